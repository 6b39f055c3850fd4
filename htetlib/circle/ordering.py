"""What holds for any potential: the same Hamiltonian in another field or mass, and its second order.

Normal ordering refers to a vacuum. If ⟨:φ²:⟩ = z in a new one, then in the new ordering

    :φ²: → :φ²: + z,      :φ³: → :φ³: + 3z φ,      :φ⁴: → :φ⁴: + 6z :φ²: + 3z².

These are the equations `contraction` and `reordering` of the book's chapter on infinite volume.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import Polynomial
from scipy.special import gammaln

from ..core.modes import casimir, winding
from ..core.space import Sector
from .states import Circle, Fock


class Vacuum(NamedTuple):
    """The free vacuum to which H0 and the normal ordering refer."""

    L: float
    m: float
    on_circle: bool  # or else that of infinite volume
    antiperiodic: bool = False

    @property
    def winding(self) -> float:
        return winding(self.L * self.m, self.antiperiodic) if self.on_circle else 0.0

    @property
    def casimir(self) -> float:
        """What the ordering takes out of H0, beside the energy of infinite volume."""
        return casimir(self.L, self.m, self.antiperiodic) if self.on_circle else 0.0


def contraction(old: Vacuum, new: Vacuum) -> float:
    """z: ⟨φ²⟩ in the new vacuum, less its value in the old."""
    return math.log(old.m / new.m) / (2 * math.pi) + new.winding - old.winding


def contracted(couplings: np.ndarray, z: float) -> np.ndarray:
    """Apply exp(z ∂²/2), the replacement above, to the couplings of φⁿ/n!. Element 0 is an energy density."""
    changed = couplings.copy()
    factor = 1.0
    for pairs in range(1, (len(couplings) + 1) // 2):
        factor *= z / (2 * pairs)
        changed[: -2 * pairs] += couplings[2 * pairs :] * factor
    return changed


def reordered(couplings: np.ndarray, old: Vacuum, new: Vacuum) -> np.ndarray:
    """The couplings that give the same Hamiltonian with the H0 and the ordering of another vacuum."""
    changed = contracted(couplings, contraction(old, new))
    mass_term = (old.m - new.m) * (old.m + new.m)
    in_infinite_volume = -mass_term / (8 * math.pi) + old.m**2 * math.log(old.m / new.m) / (4 * math.pi)
    changed[0] += in_infinite_volume + mass_term * new.winding / 2 + (new.casimir - old.casimir) / old.L
    changed[2] += mass_term
    return changed


def displaced(couplings: np.ndarray, m: float, c: float) -> np.ndarray:
    """The couplings that give the same Hamiltonian after φ → φ + c."""
    changed = np.zeros_like(couplings)
    for n, coupling in enumerate(couplings):
        for taken in range(n + 1):
            changed[n - taken] += coupling * c**taken / math.factorial(taken)
    changed[0] += m**2 * c**2 / 2
    changed[1] += m**2 * c
    return changed


@lru_cache(maxsize=1024)
def absorbing_mass(higher: tuple[float, ...], size: float) -> float:
    """Return the basis mass μ that takes up the φ² term which comes from reordering on the circle.

    `higher` are the couplings of φ⁴/4!, φ⁶/6! and so on, with m = 1 and L = `size`. For φ⁴ alone it solves
    μ² = 1 + λz/2. If the term is negative, the basis keeps its mass.
    """
    induced = Polynomial([0, *(coupling / math.factorial(n) for n, coupling in enumerate(higher, 1))])

    def mismatch(log_square: float) -> float:
        z = winding(size * math.exp(log_square / 2)) - log_square / (4 * math.pi)
        return math.expm1(log_square) - induced(max(z, 0) / 2)

    highest = math.log1p(max(induced(winding(size) / 2), 0))  # z only falls as μ grows
    if highest < 1e-100:  # too small to bracket, and to matter
        return 1.0
    while mismatch(2 * highest) < 0:  # which a negative coupling can bring about
        highest *= 2
    return math.exp(scipy.optimize.brentq(mismatch, 0, 2 * highest, xtol=1e-16, maxiter=500) / 2)


class VacuumStates(NamedTuple):
    """The states W at rest but the vacuum, by energy. A state and its mirror image count as one."""

    energy: np.ndarray
    quanta: np.ndarray
    log_weight: np.ndarray  # ln |⟨W| :exp(φ(0)): |0⟩|²/W

    def weight(self, per_quantum: float = 1.0) -> np.ndarray:
        """Return the terms of second-order perturbation theory in :exp(per_quantum × φ(0)):."""
        return np.exp(self.log_weight + 2 * math.log(per_quantum) * self.quanta)


def vacuum_states(L: float, emax: float, m: float) -> VacuumStates:
    """List the states at rest. Each quantum has the factor leg_k, and each mode 1/√n_k!."""
    fock = Fock(Circle(L, max(emax, m / 2), m), 0, Sector(z2=0, parity=1))
    halves, zeros = fock.halves, fock.states.zeros
    log_legs = 2 * np.log(halves.leg)
    by_half = halves.occupation @ log_legs - gammaln(halves.occupation + 1).sum(axis=1)
    log_squares = fock.total(by_half, log_legs[0]) - gammaln(np.arange(zeros.max() + 1) + 1)[zeros]
    order = fock.by_energy[1:]
    energy = fock.energy[order]
    log_weight = log_squares[order] - np.log(energy * fock.share[order] ** 2)
    return VacuumStates(energy, fock.total(halves.size, 1)[order], log_weight)
