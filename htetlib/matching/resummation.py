"""The two chains of bubbles that the paper sums to all orders, in the local approximation."""

import math
from typing import NamedTuple

import numpy as np

from ..base.modes import frequency
from ..base.quadrature import half_line, unit_interval
from . import finite_volume, phase_space

LAST_RAPIDITY = 18  # beyond that of the spectator, where the loop has fallen by e³⁶


class Link(NamedTuple):
    """One link of a chain, in the full theory and in the truncated one."""

    full: np.ndarray | float
    truncated: np.ndarray | float

    def chain(self, coupling: float) -> np.ndarray | float:
        """The geometric series x/(1 − x) of the full theory, less that of the truncated one."""
        full, truncated = coupling * self.full, coupling * self.truncated
        return (full - truncated) / ((1 - full) * (1 - truncated))


class Links(NamedTuple):
    bubble: Link  # ∫dk / (ω² 2ω)
    loop: Link  # [k] ∫dq / (ω_q ω_{k+q} W), beside a spectator k
    measure: np.ndarray  # [k] dk/ω of that spectator


class Resummed(NamedTuple):
    coupling: float  # δλ
    mass: float  # δm²


def _discrete(L: float, m: float, emax: float, k_uv: int) -> Links:
    step = 2 * math.pi / L
    bubble = step * finite_volume.uncut(2, 1, L, m, k_uv).sum()
    above = finite_volume.moment(2, 0, 1, emax, L, m, k_uv)
    omega = frequency(np.arange(-k_uv, k_uv + 1), L, m)
    below = finite_volume.states_below(3, emax, L, m)
    loop = Link(
        full=step * omega * finite_volume.uncut(3, 1, L, m, k_uv),
        truncated=step * omega * np.bincount(below.first + k_uv, below.weight / below.energy, len(omega)),
    )
    return Links(Link(bubble, bubble - above), loop, measure=step / omega)


def _continuum(m: float, emax: float) -> Links:
    E = emax / m
    bubble = phase_space.moment(2, 0, 1, 0.0)
    above = phase_space.moment(2, 0, 1, E)
    # Beyond the momentum `last` of the spectator, no pair fits below the cutoff.
    last = math.sqrt(((E**2 - 3) / (2 * E)) ** 2 - 1)
    t, dt = unit_interval(24)
    x, dx = half_line()
    k = last * np.concatenate([t, 1 + x])
    dk = last * np.concatenate([dt, dx])
    omega = np.hypot(k, 1)

    def pair(rapidity: np.ndarray) -> np.ndarray:
        """The loop, up to this relative rapidity of its two lines."""
        energy = np.hypot(k[:, None], 2 * np.cosh(rapidity[:, None] * t))
        return rapidity * ((4 / (energy * (omega[:, None] + energy))) @ dt) / m**2

    reach = np.arccosh(np.sqrt(np.maximum(E * (E - 2 * omega) + 1, 4)) / 2)
    return Links(
        bubble=Link(bubble / m**2, (bubble - above) / m**2),
        loop=Link(full=pair(np.log(omega) + LAST_RAPIDITY), truncated=pair(reach)),
        measure=2 * dk / omega,
    )


def resummed(lam: float, L: float, m: float, emax: float, k_uv: int | None) -> Resummed:
    """Return δλ and δm² of chapter 2, from sums up to the mode `k_uv`, or without it from integrals."""
    links = _discrete(L, m, emax, k_uv) if k_uv else _continuum(m, emax)
    four_legs = links.bubble.chain(-lam / (16 * math.pi))
    two_legs = np.dot(links.measure, links.loop.chain(-3 * lam / (16 * math.pi)))
    return Resummed(coupling=float(6 * lam * four_legs), mass=float(lam / (18 * math.pi) * two_legs))
