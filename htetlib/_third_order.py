"""The local third order, from the vacuum energy in a constant background field.

Shifting φ → φ + φc turns :φ⁴: into vertices with one to four legs. The λ³ term of the vacuum energy
density is then a polynomial Σ e_n φcⁿ/n!, and what the cutoff takes from e_n is the coefficient of
∫:φⁿ:/n!.

One-particle intermediate states are soft, but must be kept. The second-order terms have the final
state's energy in their denominators, and beside such a state they make up for the diagrams with the
linear vertex in the middle. Without them, c_4 and c_6 gain a spurious part of order 1/(m emax³).
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from math import factorial

import numpy as np

from . import _second_order as second_order
from ._edge import Edge
from ._fock import frequency, highest_mode
from ._table import FIELDS, Term
from ._theory import Phi4

ORDERS = (0, 2, 4, 6)
LEGS = (1, 2, 3, 4)
FAR = 1600.0  # L × the least cutoff that stands in for infinity


@lru_cache(maxsize=512)
def _sums(L: float, edge: Edge) -> tuple[np.ndarray, np.ndarray]:
    """Sums over the first-order vacuum ψ = f²/W of p = 1 to 4 particles, with m = 1.

    `joined[p, q, s]` overlaps ψ_p and ψ_q on s shared lines, each summed over its other lines.
    `moments[p]` sums ψ_p against 1, W, W², Σω² and Σp².
    """
    top = highest_mode(L, edge.emax, 1.0)
    k = np.arange(-top, top + 1)
    omega = frequency(k, L, 1.0)
    line = 1 / (2 * L * omega)
    closing = frequency(np.arange(-3 * top, 3 * top + 1), L, 1.0)  # the line fixed by conservation
    joined, moments = np.zeros((5, 5, 4)), np.zeros((5, 5))

    def closed(
        p: int, total: np.ndarray, energy: np.ndarray, squares: np.ndarray, measure: np.ndarray
    ) -> np.ndarray:
        """ψ_p on p − 1 given lines, times the factor of the last. Adds its share of the moments."""
        last = closing[total + 3 * top]
        W = energy + last
        psi = edge.kept(W) / (W * 2 * L * last)
        weighted, squares = measure * psi, squares + last**2
        moments[p] += [np.sum(weighted * x) for x in (1, W, W**2, squares, squares - p)]
        return psi

    pair = k[:, None] + k, omega[:, None] + omega, omega[:, None] ** 2 + omega**2, line[:, None] * line
    total, energy, squares, lines = pair
    two, three = closed(2, k, omega, omega**2, line), closed(3, *pair)
    four = np.zeros_like(three)
    for i in range(top, len(k)):  # the first momentum; its mirror image gives the same
        copies = 1 + (i > top)
        inside = energy + omega[i] + closing[total + k[i] + 3 * top] <= edge.emax + 1e-6
        measure = copies * line[i] * lines[inside]
        psi = closed(
            4, total[inside] + k[i], energy[inside] + omega[i], squares[inside] + omega[i] ** 2, measure
        )
        four[inside] += copies / 2 * line[i] * psi
        joined[4, 4, 3] += measure @ psi**2
        W = energy[inside] + omega[i]
        joined[3, 4, 3] += (measure * psi) @ ((total[inside] == -k[i]) * edge.kept(W) / W)
    joined[4, 3, 3] = joined[3, 4, 3]

    on_two = {2: np.diag(two / line)[::-1], 3: three, 4: four + four[::-1, ::-1]}
    on_one = {1: (k == 0) * edge.kept(omega)} | {p: psi @ line for p, psi in on_two.items()}
    moments[1] = (line @ on_one[1]) * np.array([1, 1, 1, 1, 0])
    for p, q in product(on_two, repeat=2):
        joined[p, q, 2] = np.sum(lines * on_two[p] * on_two[q])
    for p, q in product(on_one, repeat=2):
        joined[p, q, 1] = line @ (on_one[p] * on_one[q])
        joined[p, q, 0] = (line @ on_one[p]) * (line @ on_one[q])
    return joined, moments


def three_vertices(L: float, edge: Edge) -> np.ndarray:
    """The part of e_n/λ³ that comes from three insertions of V, indexed by n. m = 1."""
    joined, e = _sums(L, edge)[0], np.zeros(9)
    for p, q, shared in product(LEGS, LEGS, range(4)):
        middle = p + q - 2 * shared
        if shared <= min(p, q) and 1 <= middle <= 4:
            lines = shared, p - shared, q - shared, 4 - p, 4 - q, 4 - middle
            n = 12 - p - q - middle
            e[n] += factorial(n) * L**2 * joined[p, q, shared] / math.prod(map(factorial, lines))
    return e


def mixed(theory: Phi4, edge: Edge, terms: Sequence[Term]) -> np.ndarray:
    """The part of e_n that comes from V beside a second-order term, in either order."""
    m = theory.m
    moments, e = _sums(theory.L * m, Edge(edge.emax / m, edge.width / m))[1], np.zeros(9)
    for (coefficient, left, operator, right), p in product(terms, LEGS):
        fields = FIELDS[operator]
        if p <= fields:
            # The vacuum stands on one side of the term, where H0 vanishes.
            which = {"O": 3, "P": 4}.get(operator[0], left + right)
            weight = ((left == 0) + (right == 0)) * moments[p, which] * m ** (min(which, 2) - 1)
            n = 4 + fields - 2 * p
            lines = factorial(p) * factorial(4 - p) * factorial(fields - p)
            e[n] -= factorial(n) * theory.lam * coefficient * theory.L * weight / lines
    return e


def energy_density(theory: Phi4, edge: Edge) -> np.ndarray:
    """e_n in the truncated theory that is matched to second order, indexed by n."""
    m = theory.m
    cubic = three_vertices(theory.L * m, Edge(edge.emax / m, edge.width / m))
    return theory.lam**3 / m**4 * cubic + mixed(theory, edge, second_order.complete(theory, edge))


def local_terms(theory: Phi4, edge: Edge) -> list[Term]:
    far = FAR / theory.L
    while far < 4 * edge.emax:
        far *= 1.25
    # What is still missing at the far cutoff falls like its fourth power, up to logarithms.
    edges = [Edge.of(cutoff, theory.L, smooth=True) for cutoff in (0.75 * far, far)]
    nearer, farther = (energy_density(theory, edge) for edge in edges)
    ratio = ((far - edges[0].width / 2) / (0.75 * far - edges[0].width / 2)) ** 4
    c = (ratio * farther - nearer) / (ratio - 1) - energy_density(theory, edge)
    return [Term(float(c[n]) * (1 if n else theory.L), 0, f"H{n}" if n else "1", 0) for n in ORDERS]
