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
from itertools import product
from math import factorial

import numpy as np

from ..base.edge import Edge
from .second_order import Loops
from .table import Formula, Term
from .vacuum_sums import VacuumSums, sums

FACTORIALS = np.array([factorial(n) for n in range(10)])  # three vertices have up to nine soft legs
LEGS = (1, 2, 3, 4)
HIGHEST = 6  # powers of the field past this have soft lines only, and do not depend on the cutoff
FAR = 1600.0  # L × the least cutoff that stands in for infinity. Its sums take a quarter of a second.


def _vertex(loops: Loops, legs: int) -> np.ndarray:
    """V⁽ᵖ⁾(φc), by powers of φc."""
    return loops.couplings[legs:] / FACTORIALS[: 5 - legs]


def _sums_of(loops: Loops) -> VacuumSums:
    m = loops.m
    return sums(loops.L * m, Edge(loops.edge.emax / m, loops.edge.width / m))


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
    while far < 4 * loops.edge.emax:
        far *= 1.25  # in steps, so that a series of cutoffs shares its sums
    nearer, farther = (Edge.of(cutoff, loops.L, smooth=True) for cutoff in (0.75 * far, far))
    ratio = (farther.middle / nearer.middle) ** 4
    at_nearer = energy_density(replace(loops, edge=nearer), rows)
    at_farther = energy_density(replace(loops, edge=farther), rows)
    return (ratio * at_farther - at_nearer) / (ratio - 1)


def local_terms(loops: Loops, rows: Sequence[Formula]) -> list[Term]:
    missing = _uncut_density(loops, rows) - energy_density(loops, rows)
    terms = loops.local(missing[: HIGHEST + 1])
    has_odd_powers = loops.couplings[1::2].any()
    return [term for term in terms if has_odd_powers or term.fields % 2 == 0]
