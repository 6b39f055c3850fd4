"""The two chains of bubbles that the paper sums to all orders, in the local approximation."""

import math

import numpy as np

from ..base.modes import frequency
from . import finite_volume, phase_space
from .quadrature import half_line, unit_interval


def _chain(full: np.ndarray, low: np.ndarray) -> np.ndarray:
    """The geometric series x/(1 − x) of the full theory, less that of the truncated one."""
    return (full - low) / ((1 - full) * (1 - low))


def _discrete(L: float, m: float, emax: float, k_uv: int) -> tuple[np.ndarray, ...]:
    step = 2 * math.pi / L
    bubble = step * finite_volume.uncut(2, 1, L, m, k_uv).sum()
    above = finite_volume.moment(2, 0, 1, emax, L, m, k_uv)
    omega = frequency(np.arange(-k_uv, k_uv + 1), L, m)
    first, energy, weight = finite_volume.states_below(3, emax, L, m)
    full = step * omega * finite_volume.uncut(3, 1, L, m, k_uv)
    low = step * omega * np.bincount(first + k_uv, weight / energy, len(omega))
    return np.array([bubble, bubble - above]), np.array([full, low]), step / omega


def _continuum(m: float, emax: float) -> tuple[np.ndarray, ...]:
    E = emax / m
    bubble, above = phase_space.moment(2, 0, 1, 0.0), phase_space.moment(2, 0, 1, E)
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
    return np.array([bubble, bubble - above]) / m**2, loops / m**2, 2 * dk / omega


def resummed(lam: float, L: float, m: float, emax: float, k_uv: int | None) -> np.ndarray:
    """δλ and δm², from sums up to the mode `k_uv`, or without it from integrals.

    Each route gives, for the full and the truncated theory, the bubble ∫dk / (ω² 2ω) and the loop
    ∫dq / (ω_q ω_{k+q} W) beside a spectator k, and then the measure dk/ω of that spectator.
    """
    bubbles, loops, measure = _discrete(L, m, emax, k_uv) if k_uv else _continuum(m, emax)
    X, NG = -lam / (16 * math.pi) * bubbles, -3 * lam / (16 * math.pi) * loops
    return np.array([6 * lam * _chain(*X), lam / (18 * math.pi) * measure @ _chain(*NG)])
