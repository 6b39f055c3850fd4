"""The local third order, from the vacuum energy in a constant background field.

Shifting φ → φ + φc gives the vertex with p legs the strength V⁽ᵖ⁾(φc). The V³ term of the vacuum energy
density is then a polynomial Σ e_n φcⁿ/n!, and what the cutoff takes from e_n is the coefficient of
∫:φⁿ:/n!.

One-particle intermediate states are soft, but must be kept. The second-order terms have the final
state's energy in their denominators, and beside such a state they make up for the diagrams with the
linear vertex in the middle. Without them, c_4 and c_6 gain a spurious part of order 1/(m emax³).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from math import factorial

import numpy as np

from ..base.modes import frequency, highest_mode
from .edge import Edge
from .second_order import Loops
from .table import Row, Term

FACTORIALS = np.array([factorial(n) for n in range(10)])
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
        W = energy[inside] + omega[i]
        psi = closed(4, total[inside] + k[i], W, squares[inside] + omega[i] ** 2, measure)
        four[inside] += copies / 2 * line[i] * psi
        joined[4, 4, 3] += measure @ psi**2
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


def _vertex(loops: Loops, legs: int) -> np.ndarray:
    """V⁽ᵖ⁾(φc), by powers of φc."""
    return loops.couplings[legs:] / FACTORIALS[: 5 - legs]


def _sums_of(loops: Loops) -> tuple[np.ndarray, np.ndarray]:
    m = loops.m
    return _sums(loops.L * m, Edge(loops.edge.emax / m, loops.edge.width / m))


def three_vertices(loops: Loops) -> np.ndarray:
    """The part of e_n that comes from three insertions of V, indexed by n."""
    joined, e = _sums_of(loops)[0], np.zeros(10)
    for p, q, shared in product(LEGS, LEGS, range(4)):
        middle = p + q - 2 * shared
        if shared <= min(p, q) and 1 <= middle <= 4:
            vertices = np.convolve(np.convolve(_vertex(loops, p), _vertex(loops, q)), _vertex(loops, middle))
            lines = factorial(shared) * factorial(p - shared) * factorial(q - shared)
            e[: len(vertices)] += vertices * joined[p, q, shared] / lines
    return e * FACTORIALS * (loops.L / loops.m) ** 2


def mixed(loops: Loops, terms: Sequence[Term]) -> np.ndarray:
    """The part of e_n that comes from V beside a second-order term, in either order."""
    moments, e = _sums_of(loops)[1], np.zeros(10)
    for coefficient, left, weight, fields, right in terms:
        which = {"Omega": 3, "P": 4}.get(weight, left + right)
        sides = (left == 0) + (right == 0)  # the vacuum stands on one side of the term, where H0 vanishes
        for p in LEGS[:fields]:
            joined = sides * coefficient * moments[p, which] * loops.m ** (min(which, 2) - 1)
            joined /= factorial(p) * factorial(fields - p)
            e[fields - p : fields + 5 - 2 * p] -= joined * _vertex(loops, p)
    return e * FACTORIALS * loops.L


def energy_density(loops: Loops, rows: Sequence[Row]) -> np.ndarray:
    """e_n in the truncated theory that has these second-order rows, indexed by n."""
    return three_vertices(loops) + mixed(loops, loops.terms(rows, fewest=1))


def local_terms(loops: Loops, rows: Sequence[Row]) -> list[Term]:
    """Powers past φ⁶ have soft lines only, and do not depend on the cutoff."""
    far = FAR / loops.L
    while far < 4 * loops.edge.emax:
        far *= 1.25
    # What is still missing at the far cutoff falls like its fourth power, up to logarithms.
    edges = [Edge.of(cutoff, loops.L, smooth=True) for cutoff in (0.75 * far, far)]
    nearer, farther = (energy_density(replace(loops, edge=edge), rows) for edge in edges)
    ratio = ((far - edges[0].width / 2) / (0.75 * far - edges[0].width / 2)) ** 4
    c = (ratio * farther - nearer) / (ratio - 1) - energy_density(loops, rows)
    return loops.local(c)[: 7 : 1 if loops.couplings[1::2].any() else 2]
