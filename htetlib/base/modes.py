"""The modes of a free field on a circle."""

import math
from typing import Any

import numpy as np

# A state of zero modes sits exactly on an integer cutoff, and must be kept despite rounding.
SLACK = 1 + 1e-12


def frequency(k: Any, L: float, m: float) -> Any:
    return np.hypot(2 * np.pi * k / L, m)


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
    if mass < 2 * m:
        return abs(momentum) * (mass >= m)
    recoil = L * emax * SLACK / (4 * math.pi) * math.sqrt(1 - (2 * m / mass) ** 2)
    return max(abs(momentum), int(abs(momentum) / 2 + recoil))
