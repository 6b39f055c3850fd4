"""The local third order, from the vacuum energy in a constant background field.

Shifting φ → φ + φc gives the vertex with p legs the strength V⁽ᵖ⁾(φc). The V³ term of the vacuum energy
density is then a polynomial Σ e_n φcⁿ/n!, and what the cutoff takes from e_n is the coefficient of
∫:φⁿ:/n!. These are the equations `shifted-vertices` and `third-order` of book/07_order.md.

One-particle intermediate states are soft, but must be kept. The second-order terms have the final
state's energy in their denominators, and beside such a state they make up for the diagrams with the
linear vertex in the middle. Without them, c_4 and c_6 gain a spurious part of order 1/(m emax³).

The sums run over the first-order vacuum, ψ_p = f²/W on p = 1 to 4 particles of energy W, with m = 1.

The third order joins two such states through a vertex. They share s lines, and the vertex takes the rest:

    ψ_p ●━━━━━━━━━● ψ_q       s shared lines
         ╲       ╱
          ╲━━●━━╱             p − s and q − s lines

So each ψ is first summed over the lines that the vertex takes. Every line has the factor 1/2Lω.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from math import factorial
from typing import NamedTuple

import numpy as np

from ..circle.weights import Term
from ..core.modes import frequency, highest_mode
from ..core.space import CutoffFunction
from .second_order import Formula, Loops


class VacuumMoments(NamedTuple):
    """[p] the sum of ψ_p, against each of these."""

    plain: np.ndarray
    energy: np.ndarray
    energy_squared: np.ndarray
    omega_squared: np.ndarray  # Σω² over the particles
    momentum_squared: np.ndarray  # Σp²


class VacuumSums(NamedTuple):
    joined: np.ndarray  # [p, q, s]
    moments: VacuumMoments


class _Lines(NamedTuple):
    """The totals of several lines of a diagram, for each choice of their modes."""

    momentum: np.ndarray
    energy: np.ndarray
    omega_squared: np.ndarray
    measure: np.ndarray


class _FirstOrder:
    def __init__(self, L: float, cutoff: CutoffFunction) -> None:
        self.L = L
        self.cutoff = cutoff
        self.top = highest_mode(L, cutoff.emax, 1.0)
        self.closing = frequency(np.arange(-3 * self.top, 3 * self.top + 1), L, 1.0)
        self.moments = VacuumMoments(*np.zeros((5, 5)))

    def last_omega(self, momentum: np.ndarray) -> np.ndarray:
        """Return the frequency of the line that balances this momentum of the other lines."""
        return self.closing[momentum + 3 * self.top]

    def close(self, p: int, lines: _Lines) -> np.ndarray:
        """ψ_p on p − 1 given lines, times the factor of the last. Adds its share of the moments."""
        last = self.last_omega(lines.momentum)
        W = lines.energy + last
        psi = self.cutoff.kept(W) / (W * 2 * self.L * last)
        weighted = lines.measure * psi
        omega_squared = lines.omega_squared + last**2
        self.moments.plain[p] += weighted.sum()
        self.moments.energy[p] += np.sum(weighted * W)
        self.moments.energy_squared[p] += np.sum(weighted * W**2)
        self.moments.omega_squared[p] += np.sum(weighted * omega_squared)
        self.moments.momentum_squared[p] += np.sum(weighted * (omega_squared - p))
        return psi


def _four_particles(vacuum: _FirstOrder, one: _Lines, two: _Lines, joined: np.ndarray) -> np.ndarray:
    """ψ_4 on two lines, summed over the others. Fills in the sums that share three lines."""
    cutoff = vacuum.cutoff
    fits = np.triu(two.energy + vacuum.last_omega(two.momentum) <= cutoff.emax)
    orders = 2 - np.eye(len(fits))  # of two lines, which give the same
    pairs = _Lines(*(field[fits] for field in two._replace(measure=orders * two.measure)))
    on_pairs = np.zeros_like(pairs.energy)
    for k, omega, _, line in zip(*one, strict=True):
        if k < 0:  # its mirror image gives the same
            continue
        copies = 2 if k else 1
        energy = pairs.energy + omega + vacuum.last_omega(pairs.momentum + k)
        inside = np.flatnonzero(energy <= cutoff.emax + 1e-6)
        three = _Lines(
            momentum=pairs.momentum[inside] + k,
            energy=pairs.energy[inside] + omega,
            omega_squared=pairs.omega_squared[inside] + omega**2,
            measure=copies * line * pairs.measure[inside],
        )
        psi = vacuum.close(4, three)
        on_pairs[inside] += copies / 2 * line * psi
        joined[4, 4, 3] += three.measure @ psi**2
        at_rest = three.momentum == 0
        psi_of_three = cutoff.kept(three.energy[at_rest]) / three.energy[at_rest]
        joined[3, 4, 3] += (three.measure * psi)[at_rest] @ psi_of_three
    joined[4, 3, 3] = joined[3, 4, 3]
    on_two = np.zeros_like(two.energy)
    on_two[fits] = on_two.T[fits] = on_pairs
    return on_two + on_two[::-1, ::-1]


@lru_cache(maxsize=512)
def sums(L: float, cutoff: CutoffFunction) -> VacuumSums:
    vacuum = _FirstOrder(L, cutoff)
    k = np.arange(-vacuum.top, vacuum.top + 1)
    omega = frequency(k, L, 1.0)
    line = 1 / (2 * L * omega)
    one = _Lines(k, omega, omega**2, line)
    two = _Lines(
        np.add.outer(k, k), np.add.outer(omega, omega), np.add.outer(omega**2, omega**2), np.outer(line, line)
    )

    joined = np.zeros((5, 5, 4))
    on_two = {
        2: np.diag(vacuum.close(2, one) / line)[::-1],  # its two lines have opposite momenta
        3: vacuum.close(3, two),
        4: _four_particles(vacuum, one, two, joined),
    }
    on_one = {p: psi @ line for p, psi in on_two.items()}
    on_one[1] = np.where(k == 0, cutoff.kept(omega), 0)
    moments = vacuum.moments
    for moment in moments.plain, moments.energy, moments.energy_squared, moments.omega_squared:
        moment[1] = line @ on_one[1]  # one particle at rest, with W = ω = 1

    for p, q in product(on_two, repeat=2):
        joined[p, q, 2] = np.sum(two.measure * on_two[p] * on_two[q])
    for p, q in product(on_one, repeat=2):
        joined[p, q, 1] = line @ (on_one[p] * on_one[q])
        joined[p, q, 0] = (line @ on_one[p]) * (line @ on_one[q])
    return VacuumSums(joined, moments)


FACTORIALS = np.array([factorial(n) for n in range(10)])  # three vertices have up to nine soft legs
LEGS = (1, 2, 3, 4)
HIGHEST_INDUCED = 6  # powers of the field past this have soft lines only, and do not depend on the cutoff
FAR = 1600.0  # L × the least cutoff that stands in for infinity. Its sums take a quarter of a second.


def _vertex(loops: Loops, legs: int) -> np.ndarray:
    """V⁽ᵖ⁾(φc), by powers of φc."""
    return loops.couplings[legs:] / FACTORIALS[: 5 - legs]


def _sums_of(loops: Loops) -> VacuumSums:
    m = loops.m
    return sums(loops.L * m, CutoffFunction(loops.cutoff.emax / m, loops.cutoff.width / m))


def three_vertices(loops: Loops) -> np.ndarray:
    """The part of e_n that comes from three insertions of V, indexed by n."""
    joined = _sums_of(loops).joined
    e = np.zeros(len(FACTORIALS))
    for p, q, shared in product(LEGS, LEGS, range(4)):
        middle = p + q - 2 * shared
        if shared <= min(p, q) and middle in LEGS:
            outer = np.convolve(_vertex(loops, p), _vertex(loops, q))
            vertices = np.convolve(outer, _vertex(loops, middle))
            symmetry = factorial(shared) * factorial(p - shared) * factorial(q - shared)
            e[: len(vertices)] += vertices * joined[p, q, shared] / symmetry
    return e * FACTORIALS * (loops.L / loops.m) ** 2


def _moment_of(loops: Loops, term: Term) -> np.ndarray:
    """[p] the sum of ψ_p against the factor that a term has between it and the vacuum."""
    moments, m = _sums_of(loops).moments, loops.m
    if term.weight == "Omega":
        return moments.omega_squared * m
    if term.weight == "P":
        return moments.momentum_squared * m
    return [moments.plain / m, moments.energy, moments.energy_squared * m][term.left + term.right]


def mixed(loops: Loops, terms: Sequence[Term]) -> np.ndarray:
    """The part of e_n that comes from V beside a second-order term, in either order."""
    e = np.zeros(len(FACTORIALS))
    for term in terms:
        sides = [term.left, term.right].count(0)  # on which the vacuum can stand, where H0 vanishes
        moment = _moment_of(loops, term)
        for p in LEGS[: term.fields]:
            soft = term.fields - p
            vertex = _vertex(loops, p)
            joined = sides * term.coefficient * moment[p] / (factorial(p) * factorial(soft))
            e[soft : soft + len(vertex)] -= joined * vertex
    return e * FACTORIALS * loops.L


def energy_density(loops: Loops, rows: Sequence[Formula]) -> np.ndarray:
    """e_n in the truncated theory that has these second-order rows, indexed by n."""
    return three_vertices(loops) + mixed(loops, loops.terms(rows, fewest=1))


def _uncut_density(loops: Loops, rows: Sequence[Formula]) -> np.ndarray:
    """e_n with no cutoff. What is missing at a far one falls like its fourth power, up to logarithms."""
    far = FAR / loops.L
    while far < 4 * loops.cutoff.emax:
        far *= 1.25  # in steps, so that a series of cutoffs shares its sums
    nearer, farther = (CutoffFunction.of(emax, loops.L, smooth=True) for emax in (0.75 * far, far))
    ratio = (farther.middle / nearer.middle) ** 4
    at_nearer = energy_density(replace(loops, cutoff=nearer), rows)
    at_farther = energy_density(replace(loops, cutoff=farther), rows)
    return (ratio * at_farther - at_nearer) / (ratio - 1)


def local_terms(loops: Loops, rows: Sequence[Formula]) -> list[Term]:
    """Return the local third order. A constant field is periodic, so the periodic circle always serves."""
    loops = replace(loops, antiperiodic=False)
    missing = _uncut_density(loops, rows) - energy_density(loops, rows)
    terms = loops.local(missing[: HIGHEST_INDUCED + 1])
    has_odd_powers = loops.couplings[1::2].any()
    return [term for term in terms if has_odd_powers or term.fields % 2 == 0]
