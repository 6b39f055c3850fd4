"""What the states above the cutoff would have done. Here L = 1.

Each counterterm is a sum of the full theory, less the same sum over the states that the cutoff keeps. For p
lines between two vertices, beside spectators of energy x, those are

    ½ ∫Gᵖ    and    S_p(x) = p! Σ_W |⟨W| ∫:φᵖ:/p! |0⟩|² k(W + x)/W,

where W runs over the states of p quanta, and k is the cutoff function. Their difference is T_p(x). Elias-Miró
and Hardy (arXiv:2003.08405) showed that the two divergent ones, the vacuum energy and the mass, need the x.

The third order is matched on the energy density of a constant field. It needs the x too, because a vacuum
bubble may take any share of the cutoff. The book explains all of it.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..core.modes import horner_lowered
from ..core.space import CutoffFunction
from .diagrams import Diagrams, diagrams
from .space import Torus

LINES = range(1, 5)
NUDGE = 1e-3  # of the spectators' energy, for a derivative
# The third-order vacuum energy that a spectator blocks, in units of λ³ x/E, where the sums become integrals.
BLOCKED = 1 / (49152 * math.pi**2) + 1 / (16384 * math.pi**4)
# The third order is −s/E times the second. In units of λ, s is 0.33 for the coupling. The mass and the vacuum
# energy diverge, and for their slopes with E it is 0.39 and 0.51.
SHIFT = 0.4
LIGHTEST_TRIPLE = 2 * math.pi * (2 + math.sqrt(2))  # of moving quanta. Below, no sum is like an integral.


class Intermediate(NamedTuple):
    """The states of p quanta at rest, by energy."""

    energy: np.ndarray
    weight: np.ndarray  # its term in S_p, with no cutoff


class KeptSums:
    """The sums of perturbation theory over the states of up to four quanta below the cutoff."""

    def __init__(self, m: float, cutoff: CutoffFunction) -> None:
        self.cutoff = cutoff
        torus = Torus(1.0, cutoff.emax, m, most=4)
        self._A = {z2: torus.annihilation(z2) for z2 in (1, -1)}
        listed = {z2: torus.spectators.listed(z2) for z2 in (1, -1)}
        self._energy = {z2: torus.energy(members) for z2, members in listed.items()}
        self._made = {}  # ∫:φᵖ:/p! |0⟩
        self.quanta = {}
        created = np.eye(1, len(self._energy[1]))[0]
        for p in LINES:
            z2 = (-1) ** p
            created = created @ self._A[z2] / p
            self._made[p] = created * torus.tree.at_rest[listed[z2].stem]
            reached = np.flatnonzero(self._made[p])
            reached = reached[np.argsort(self._energy[z2][reached])]
            energy = self._energy[z2][reached]
            self.quanta[p] = Intermediate(energy, math.factorial(p) * self._made[p][reached] ** 2 / energy)
        self._chains: dict[float, dict[tuple[int, int, int], float]] = {}

    def second(self, p: int, x: np.ndarray | float) -> np.ndarray:
        """Return S_p(x), as it is defined above."""
        return self.cutoff.kept_sum(*self.quanta[p], np.asarray(x))

    def _lowered(self, vector: np.ndarray, p: int) -> list[np.ndarray]:
        """Return B_j × a vector with p quanta, for j = 0 to p."""
        return list(horner_lowered(vector, p, lambda j, source: self._A[-((-1) ** (p + j))] @ source / j))

    def third(self, x: float) -> dict[tuple[int, int, int], float]:
        """⟨χ_i| ∫:φⁿ:/n! |χ_j⟩ by (i, n, j), with χ_p = k(H0 + x) H0⁻¹ ∫:φᵖ:/p! |0⟩."""
        if x not in self._chains:
            lowered = {}
            for p in LINES:
                energy = self._energy[(-1) ** p]
                chi = self._made[p] * self.cutoff.kept(energy + x) / np.where(energy, energy, 1)
                lowered[p] = self._lowered(chi, p)
            self._chains[x] = {
                (i, i + j - 2 * left, j): float(lowered[i][i - left] @ lowered[j][j - left])
                for i, j in product(LINES, LINES)
                for left in range(min(i, j) + 1)  # the quanta that pass the middle vertex
                if i + j - 2 * left in LINES
            }
        return self._chains[x]


@lru_cache(maxsize=16)
def kept_sums(m: float, cutoff: CutoffFunction) -> KeptSums:
    return KeptSums(m, cutoff)


class Couplings(NamedTuple):
    """The effective Hamiltonian less H0. An array has a value for each energy of a state."""

    vacuum: np.ndarray
    mass: np.ndarray  # of ∫:φ²:/2
    quartic: float  # of ∫:φ⁴:/24, at zero energy
    slope: float  # of that with the energy


@dataclass(frozen=True)
class Counterterms:
    lam: float
    r: float
    m: float
    cutoff: CutoffFunction

    @property
    def _full(self) -> Diagrams:
        return diagrams(self.m)

    @cached_property
    def _kept(self) -> KeptSums:
        return kept_sums(self.m, self.cutoff)

    @property
    def _g(self) -> float:
        """The coupling of :φ²:/2, to first order."""
        return self.r - self.m**2 + self.lam * self._full.tadpole / 2

    @property
    def _sunset(self) -> float:
        """∫G³, at the scale λ/3 of r."""
        return self._full.sunset + (math.log(self.lam) - math.log(3)) / (16 * math.pi**2) if self.lam else 0.0

    @cached_property
    def _T2(self) -> float:
        return self._full.bubble / 2 - float(self._kept.second(2, 0.0))

    @property
    def _T2_slope(self) -> float:
        return 1 / (8 * math.pi * self.cutoff.middle**2)

    def _T3(self, x: np.ndarray | float) -> np.ndarray:
        return self._sunset / 2 - self._kept.second(3, x)

    @cached_property
    def _bare(self) -> float:
        """The coupling of :φ²:/2 that defines r at this cutoff."""
        return self._g - self.lam**2 * float(self._T3(0.0)) / 3

    def raw(self, x: np.ndarray) -> Couplings:
        return Couplings(np.zeros_like(x), np.full_like(x, self._bare), self.lam, slope=0.0)

    def leading(self, x: np.ndarray) -> Couplings:
        lam, bare, S = self.lam, self._bare, self._kept.second
        return Couplings(
            vacuum=lam**2 * (S(4, x) - S(4, 0.0)) / 24 + bare**2 * (S(2, x) - S(2, 0.0)) / 2,
            mass=self._g - lam**2 * self._T3(x) / 3 - lam * bare * self._T2,
            quartic=lam - 3 * lam**2 * self._T2,
            slope=0.0,
        )

    def next_to_leading(self, x: np.ndarray) -> Couplings:
        """The third order, continued to all orders and to the cutoff E − x that the spectators leave.

        It acts as if the hard quanta's own interaction raised their energy W by s. So we take 1/(W + s) for
        1/W − s/W² under the divergent integrals, and a geometric series for the coupling. That is a model.
        At a given x, it changes only the order 1/E².
        """
        lam, leading = self.lam, self.leading(x)
        lacking = self.third_in_full() - self.third_as_kept(0.0)
        s = max(SHIFT * lam, 1e-9)  # which keeps the free field from dividing by zero
        E = max(self.cutoff.middle, LIGHTEST_TRIPLE)
        remaining = np.maximum(E - x, LIGHTEST_TRIPLE)
        damping = E / (E + s)
        vacuum = self._blocked * E * np.log((E + s) / (remaining + s))
        mass = lacking.deriv(2)(0) * E / s * np.log1p(s / remaining)
        return Couplings(
            vacuum=leading.vacuum + vacuum,
            mass=leading.mass - lam * self._bare * self._T2_slope * x + mass,
            quartic=leading.quartic + lacking.deriv(4)(0) * damping,
            slope=-3 * lam**2 * self._T2_slope * damping**2,
        )

    @property
    def _blocked(self) -> float:
        """The slope of the third-order vacuum counterterm with x. A sharp cutoff makes the sums jump."""
        if not self.cutoff.width:
            return BLOCKED * self.lam**3 / self.cutoff.middle
        return (self.third_as_kept(-NUDGE) - self.third_as_kept(NUDGE))(0) / (2 * NUDGE)

    @cached_property
    def _vertices(self) -> list[Polynomial]:
        """The derivatives of the potential, by the constant field."""
        potential = Polynomial([0, 0, self._g / 2, 0, self.lam / 24])
        return [potential.deriv(n) for n in range(5)]

    def third_in_full(self) -> Polynomial:
        """The third order of the energy density, but for a constant."""
        full, V = self._full, self._vertices
        chain = {1: 1 / self.m**2, 2: full.bubble, 3: self._sunset}
        triangles = {
            (1, 1, 1): full.triangle,
            (1, 1, 2): full.one_one_two,
            (1, 1, 3): full.one_one_three(self._sunset),
            (1, 2, 2): full.one_two_two,
        }
        triangles |= {(0, a, b): chain[a] * chain[b] for a, b in product(chain, chain) if a <= b <= 4 - a}
        total = Polynomial([0.0])
        for (a, b, c), value in triangles.items():
            orders = {1: 1, 2: 3, 3: 6}[len({a, b, c})]
            symmetry = 6 * math.factorial(a) * math.factorial(b) * math.factorial(c) / orders
            total += V[a + b] * V[a + c] * V[b + c] * (value / symmetry)
        return total

    def third_as_kept(self, x: float) -> Polynomial:
        """Return that third order below the cutoff, beside spectators of energy x, with its counterterms."""
        lam, V = self.lam, self._vertices
        total = Polynomial([0, 0, lam**3 * self._T2 * float(self._T3(0.0)) / 6])  # which `leading` has
        for (i, n, j), value in self._kept.third(x).items():
            total += V[i] * V[n] * V[j] * value
        for p, (W, weight) in self._kept.quanta.items():
            terms = weight * self.cutoff.kept(W + x) / math.factorial(p)
            # A counterterm takes the mean of its values at the energies x and x + W.
            T2 = terms @ (self._T2 + self._T2_slope * (x + W / 2))
            T3 = terms @ (self._T3(x) + self._T3(x + W)) / 2 if p <= 2 else 0.0
            counterterm = Polynomial(
                [0, 0, -(lam**2) * T3 / 6 - lam * self._g * T2 / 2, 0, -(lam**2) * T2 / 8]
            )
            total -= 2 * V[p] * counterterm.deriv(p)
        return total
