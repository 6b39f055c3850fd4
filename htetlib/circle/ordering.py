"""A quartic potential, and the exact identities that write one Hamiltonian in terms of another field or mass.

Normal ordering refers to a vacuum. If ⟨:φ²:⟩ = z in a new one, then in the new ordering

    :φ²: → :φ²: + z,      :φ³: → :φ³: + 3z φ,      :φ⁴: → :φ⁴: + 6z :φ²: + 3z².

These are the equations `contraction` and `reordering` of the book's chapter on infinite volume.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ..core.modes import casimir, winding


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
    """The couplings of φⁿ/n! after the replacement above. Element 0 is a density of energy."""
    changed = couplings.copy()
    changed[:3] += couplings[2:] * z / 2
    changed[0] += couplings[4] * z**2 / 8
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
def absorbing_mass(lam: float, size: float) -> float:
    """The basis mass μ that takes up the φ² term from reordering φ⁴ from infinite volume to the circle.

    It solves μ² = 1 + λz/2, with m = 1 and L = `size`.
    """

    def mismatch(log_square: float) -> float:
        z = winding(size * math.exp(log_square / 2)) - log_square / (4 * math.pi)
        return math.expm1(log_square) - lam * z / 2

    highest = math.log1p(lam * winding(size) / 2)  # z only falls as μ grows
    if highest < 1e-100:  # too small to bracket, and to matter
        return 1.0
    return math.exp(scipy.optimize.brentq(mismatch, 0, 2 * highest, xtol=1e-16, maxiter=500) / 2)
