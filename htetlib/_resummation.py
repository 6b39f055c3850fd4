"""The two chains of bubbles that the paper sums to all orders, in the local approximation."""

import math

import numpy as np

from . import _finite_volume, _phase_space
from ._fock import frequency
from ._quadrature import half_line, unit_interval
from ._theory import Phi4


def _chain(full: np.ndarray, low: np.ndarray) -> np.ndarray:
    """The geometric series x/(1 − x) of the full theory, less that of the truncated one."""
    return (full - low) / ((1 - full) * (1 - low))


def _discrete(theory: Phi4, emax: float, k_uv: int) -> tuple[np.ndarray, ...]:
    L, m = theory.L, theory.m
    step = 2 * math.pi / L
    bubble = step * _finite_volume.uncut(2, 1, L, m, k_uv).sum()
    above = _finite_volume.moment(2, 0, 1, emax, L, m, k_uv)
    omega = frequency(np.arange(-k_uv, k_uv + 1), L, m)
    first, energy, weight = _finite_volume.states_below(3, emax, L, m)
    full = step * omega * _finite_volume.uncut(3, 1, L, m, k_uv)
    low = step * omega * np.bincount(first + k_uv, weight / energy, len(omega))
    return np.array([bubble, bubble - above]), np.array([full, low]), step / omega


def _continuum(theory: Phi4, emax: float) -> tuple[np.ndarray, ...]:
    E = emax / theory.m
    bubble, above = _phase_space.moment(2, 0, 1, 0.0), _phase_space.moment(2, 0, 1, E)
    # Beyond the momentum `last` of the spectator, no pair fits below the cutoff.
    last = math.sqrt(((E**2 - 3) / (2 * E)) ** 2 - 1)
    (t, dt), (x, dx) = unit_interval(24), half_line()
    k, dk = np.concatenate([last * t, last * (1 + x)]), last * np.concatenate([dt, dx])
    omega = np.hypot(k, 1)

    def pair(rapidity: np.ndarray) -> np.ndarray:
        energy = np.hypot(k[:, None], 2 * np.cosh(rapidity[:, None] * t))
        return rapidity * ((4 / (energy * (omega[:, None] + energy))) @ dt)

    reach = np.arccosh(np.sqrt(np.maximum(E * (E - 2 * omega) + 1, 4)) / 2)
    loops = np.array([pair(np.log(omega) + 18), pair(reach)])
    return np.array([bubble, bubble - above]) / theory.m**2, loops / theory.m**2, 2 * dk / omega


def resummed(theory: Phi4, emax: float, matching: str, k_uv: int) -> np.ndarray:
    """δλ and δm².

    Each route gives, for the full and the truncated theory, the bubble ∫dk / (ω² 2ω) and the loop
    ∫dq / (ω_q ω_{k+q} W) beside a spectator k, and then the measure dk/ω of that spectator.
    """
    lam = theory.lam
    bubbles, loops, measure = (
        _discrete(theory, emax, k_uv) if matching == "discrete" else _continuum(theory, emax)
    )
    X, NG = -lam / (16 * math.pi) * bubbles, -3 * lam / (16 * math.pi) * loops
    return np.array([6 * lam * _chain(*X), lam / (18 * math.pi) * measure @ _chain(*NG)])
