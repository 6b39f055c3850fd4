"""The law of the fermion, as the chapter on infinite volume builds it, for the chapters that follow."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

VACUUM, ODD, PAIR = range(3)
STEPS = np.linspace(-4, 3, 141)  # for integrals over pR = exp(t − exp(−t)), which crowds its points at zero
NODES = np.exp(STEPS - np.exp(-STEPS)) * 2
WEIGHTS = NODES * (1 + np.exp(-STEPS)) * (STEPS[1] - STEPS[0])


class Fermion(NamedTuple):
    mass: float
    density: float
    alpha: float
    beta: float


def free(level, M, R):
    """The energy e and the charge q of a level of the free fermion."""
    omega = np.hypot(NODES / R, M)
    if level == ODD:
        sea = np.log(-np.expm1(-R * omega)) * WEIGHTS / (np.pi * R)
    else:
        sea = np.log1p(np.exp(-R * omega)) * WEIGHTS / (np.pi * R)
    pair = np.hypot(M, np.pi / R)
    particles = np.array({VACUUM: [], ODD: [max(M, 0)], PAIR: [pair, pair]}[level])
    energy = particles.sum() - sea.sum()
    charge = np.sum(4 * particles**3 - 3 * M**2 * particles)
    charge += 3 * sea @ (4 * omega**2 - 3 * M**2)
    return energy, charge


def mismatch(L, energies, fermion):
    """By how much the three levels miss the law."""
    misses = []
    for level, energy in enumerate(energies - fermion.density * L):
        R = L + fermion.alpha * energy
        e, q = free(level, fermion.mass, R)
        _, q_above = free(level, fermion.mass, 1.001 * R)
        _, q_below = free(level, fermion.mass, 0.999 * R)
        slope = (q_above - q_below) / (0.002 * R)
        misses.append(energy - e - fermion.beta * q * slope / 3)
    return misses


def solve(equations, start):
    return least_squares(equations, start, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=1e-14).x


def on_one_circle(L, energies, beta=0.0):
    """M, Λ and α from the three levels, at a given β."""
    start = [0.0, energies[VACUUM] / L, 0.1 * L]
    return Fermion(*solve(lambda x: mismatch(L, energies, Fermion(*x, beta)), start), beta)


def on_two_circles(lengths, energies):
    """The fermion of the second circle, with the β for which both circles give the same α."""

    def difference(beta):
        first, second = (on_one_circle(L, own, beta[0]) for L, own in zip(lengths, energies, strict=True))
        return [first.alpha - second.alpha]

    return on_one_circle(lengths[1], energies[1], solve(difference, [0.0])[0])


def error_of_mass(found, beta):
    """The errors of an extrapolation's three levels, carried through the law."""
    L, energies = found.theory.L, found.energies
    moves = np.diag(found.gap_errors)
    moves[VACUUM] = found.energy_errors[VACUUM]
    moved = [on_one_circle(L, energies + move, beta).mass for move in moves]
    return np.linalg.norm(np.subtract(moved, on_one_circle(L, energies, beta).mass))
