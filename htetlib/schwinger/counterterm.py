"""The leading matching of the cosine: its state-dependent vacuum counterterm, exactly on the circle.

The interaction takes the vacuum to each state W at rest. Beside spectators of energy E the cutoff keeps only
the share k(W + E) of that state, so they get

    δH(E) = − Σ_W |⟨W|V|0⟩|² [1 − k(W + E)] / W.

The sum with the 1 is an integral over the distance between two cosines, and the one with k needs only states
below the cutoff. The first diverges like the vacuum energy of a free Dirac fermion, which is taken off.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import k0

from ..base.quadrature import half_line, unit_interval
from ..circle.factors import log_norms
from ..circle.states import Circle, Fock
from ..core.space import Sector

BETA = math.sqrt(4 * math.pi)
REACH = 40  # μ × the distance beyond which an image of the propagator is below the last bit


class VacuumStates(NamedTuple):
    """The states at rest but the vacuum, by energy. A state and its mirror image count as one."""

    energy: np.ndarray
    weight: np.ndarray  # |⟨W| :exp(iβφ(0)): |0⟩|² / W
    odd: np.ndarray  # whether it has an odd number of quanta


def vacuum_states(L: float, emax: float, m: float) -> VacuumStates:
    """List the states at rest. Each quantum has the factor β leg_k, and each mode 1/√n_k!."""
    fock = Fock(Circle(L, max(emax, m / 2), m), 0, Sector(z2=0, parity=1))
    halves = fock.halves
    log_legs = 2 * np.log(BETA * halves.leg)
    log_factorials = log_norms(halves) - 2 * halves.occupation @ np.log(halves.leg)
    zeros = np.arange(fock.states.zeros.max() + 1)
    log_squares = fock.total(halves.occupation @ log_legs - log_factorials, log_legs[0])
    log_squares -= np.cumsum(np.log(np.maximum(zeros, 1)))[fock.states.zeros]
    order = fock.by_energy[1:]
    energy = fock.energy[order]
    squares = np.exp(log_squares) / fock.share**2
    return VacuumStates(
        energy, weight=squares[order] / energy, odd=fock.total(halves.size, 1)[order] % 2 == 1
    )


class Integrals(NamedTuple):
    """Two integrals over 0 < x < L and τ > 0, with μ = 1. Each has the factor (g_L/g)²."""

    opposite: float  # of exp(β²G) − 1, cut at r > a, less its divergence 4π e^(−2γ) ln(1/a)
    alike: float  # of exp(−β²G) − 1


def _integrands(size: float, x: np.ndarray, tau: np.ndarray) -> np.ndarray:
    images = math.ceil(REACH / size)
    exponent = 2 * k0(np.hypot(x, tau))  # β²G
    ordering = 0.0
    for n in range(1, images + 1):
        exponent = exponent + 2 * (k0(np.hypot(x + n * size, tau)) + k0(np.hypot(x - n * size, tau)))
        ordering += 4 * k0(n * size)
    return math.exp(-ordering) * np.expm1([exponent, -exponent])


@lru_cache(maxsize=256)
def integrals(size: float) -> Integrals:
    """Integrate at μL = `size`, over a quarter disc, the strip above, and the rest of the half cylinder."""
    radius = min(size / 2, 1.0)
    t, dt = unit_interval(10)
    u, du = half_line(12)
    angle, dangle = np.pi / 2 * t[:, None], np.pi / 2 * dt

    near = t > 1e-9  # closer in, what is left after the subtraction is below the last bit
    r, dr = radius * t[near], radius * dt[near]
    divergence = 4 * math.exp(-2 * np.euler_gamma)
    disc = r * _integrands(size, r * np.cos(angle), r * np.sin(angle))
    disc[0] -= divergence / r
    total = disc @ dr @ dangle
    total[0] += np.pi / 2 * divergence * math.log(radius)

    height = radius * np.sin(angle)
    total += (height * _integrands(size, radius * np.cos(angle), height + u)) @ du @ dangle
    rest = min(size / 2, REACH) - radius
    total += _integrands(size, radius + rest * t[:, None], u) @ du @ (rest * dt)
    return Integrals(*(2 * total).tolist())


def whole_sum(mass: float, L: float, m: float, cos_2theta: float) -> float:
    """Σ |⟨W|V|0⟩|²/W over all states, plus the vacuum energy of a free fermion. `m` is the boson's mass."""
    if not mass:
        return 0.0
    parts = integrals(m * L)
    strength = (mass * math.exp(np.euler_gamma) / (2 * math.pi)) ** 2  # (g/μ)²
    free_fermion = -(mass**2) / (2 * math.pi) * (math.log(2 * m) - math.log(mass) - np.euler_gamma + 1 / 2)
    return L * (strength * (parts.opposite + cos_2theta * parts.alike) / 2 + free_fermion)
