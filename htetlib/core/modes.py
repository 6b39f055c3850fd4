"""The free field: its modes, its vacuum and its powers.

Horner's rule applies a power of the field one quantum at a time, in any space of states.
With A the annihilating part of φ(0), and B_j = Aʲ/j!, it is :φⁿ(0):/n! = Σ_j B_jᵀ B_{n−j}.

    ket ── A ──▶ B_1 ket ── A/2 ──▶ B_2 ket ── …          each is a vector over the spectators
                  weights mix these into parts[j]
    bra ◀── Aᵀ ── parts[1] ◀── Aᵀ/2 ── parts[2] ◀── …
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# A state of zero modes sits exactly on an integer cutoff, and must be kept despite rounding.
SLACK = 1 + 1e-12


def frequency(k: ArrayLike, L: float, m: float) -> np.ndarray:
    return np.hypot(2 * np.pi * np.asarray(k) / L, m)


def rounded_down(energies: np.ndarray, largest: float, bits: int) -> np.ndarray:
    """Round energies to so many bits of the `largest`, so that their sums are exact in any order."""
    grain = 2.0 ** (math.ceil(math.log2(largest)) - bits)
    return np.floor(energies / grain) * grain


def twisted(function: Callable[[float], Any], L: float) -> Any:
    """Return a sum over antiperiodic modes, given that over the periodic ones on a circle of any size.

    A circle of twice the size has the modes of both kinds.
    """
    return function(2 * L) - function(L)


def period(L: float) -> float:
    """The spacing 4π/L at which pairs (k, −k) cross the cutoff."""
    return 4 * math.pi / L


def rest_energy(L: float, emax: float, momentum: int) -> float:
    """The largest invariant mass below the cutoff."""
    P = 2 * math.pi * abs(momentum) / L
    return math.sqrt(max(emax * SLACK - P, 0)) * math.sqrt(emax * SLACK + P)


def highest_mode(L: float, emax: float, m: float, momentum: int = 0) -> int:
    """The largest |k| in a state below the cutoff: that of a particle recoiling from one other."""
    mass = rest_energy(L, emax, momentum)
    if mass < m:
        return 0
    if mass < 2 * m:
        return abs(momentum)
    recoil = L * emax * SLACK / (4 * math.pi) * math.sqrt(1 - (2 * m / mass) ** 2)
    return max(abs(momentum), int(abs(momentum) / 2 + recoil))


def _thermal(function: Callable[[np.ndarray], np.ndarray], size: np.ndarray) -> np.ndarray:
    """∫ function(size × cosh y) dy over y > 0. It is even and analytic, so the trapezoid rule is exact."""
    y = np.linspace(0, np.arccosh(1 + 50 / size), 400)  # up to where the integrand has fallen by e⁵⁰
    return np.trapezoid(function(size * np.cosh(y)), y, axis=0)


def windings(sizes: np.ndarray) -> np.ndarray:
    """⟨φ²⟩ on circles with these values of mL, less its value in infinite volume: Σ_{n>0} K0(nmL)/π."""
    return _thermal(lambda x: np.exp(-x) / -np.expm1(-x), sizes) / math.pi


@lru_cache(maxsize=1024)
def winding(size: float, antiperiodic: bool = False) -> float:
    """Return `windings` for one circle. For an antiperiodic field the terms alternate in sign."""
    if antiperiodic:
        return twisted(lambda length: length * winding(length), size) / size
    return float(windings(np.array(size)))


def casimir(L: float, m: float, antiperiodic: bool = False) -> float:
    """The vacuum energy of the free field on the circle, less L times its density in infinite volume."""
    if antiperiodic:
        return twisted(partial(casimir, m=m), L)
    return float(_thermal(lambda x: x * np.log(-np.expm1(-x)), np.array(m * L))) / math.pi / L


class GasModes(NamedTuple):
    """The modes of a gas. Each listed one stands for `stride` of them."""

    k: np.ndarray  # the mode number along one direction
    omega: np.ndarray
    stride: int = 1


class BoseGas:
    """Free bosons whose mean energy is a cutoff. They are about as many as the Fock states below it."""

    def __init__(self, energy: float, modes_at: Callable[[float], GasModes]) -> None:
        """`modes_at(β)` lists the modes that matter at the temperature 1/β."""
        self.energy = energy
        low, high = -25.0, 5.0  # ln β. Bisecting here keeps scipy.optimize, slow to import, out of start-up.
        for _ in range(16):
            middle = (low + high) / 2
            self.beta = math.exp(middle)
            self.modes = modes_at(self.beta)
            self.occupation = 1 / np.expm1(np.minimum(self.beta * self.modes.omega, 700))
            if self._total(self.occupation * self.modes.omega) > energy:
                low = middle
            else:
                high = middle

    def _total(self, by_mode: np.ndarray) -> float:
        return self.modes.stride * float(by_mode.sum())

    @property
    def occupied(self) -> float:
        """Return the mean number of distinct modes in a state."""
        return self._total(self.occupation / (1 + self.occupation))

    def log_states(self, dimensions: int) -> float:
        """Estimate the logarithm of the number of states at rest up to the energy, by a saddle point."""
        entropy = self._total(np.log1p(self.occupation)) + self.beta * self.energy
        variance = 2 * math.pi * self.occupation * (1 + self.occupation)
        energy_spread = self.beta**2 * self._total(variance * self.modes.omega**2)
        momentum_spread = max(self._total(variance * self.modes.k**2), 1)
        return entropy - math.log(energy_spread * momentum_spread**dimensions) / 2


def horner_lowered(
    x: np.ndarray, highest: int, lower: Callable[[int, np.ndarray], np.ndarray]
) -> Iterator[np.ndarray]:
    """B_j x for j = 0 to `highest`. `lower(j, source)` returns A source / j."""
    yield x
    for j in range(1, highest + 1):
        x = lower(j, x)
        yield x


def horner_raised(
    parts: Sequence[np.ndarray], lift: Callable[[int, np.ndarray, np.ndarray], None]
) -> np.ndarray:
    """Σ_j B_jᵀ parts[j], by Horner's rule. `lift(j, source, target)` adds Aᵀ source / j to the target."""
    for j in reversed(range(1, len(parts))):
        lift(j, parts[j], parts[j - 1])
    return parts[0]
