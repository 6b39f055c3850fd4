"""The finite-size spectrum of the deformed Ising field theory, and the splitting of its dual levels."""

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


class Levels(NamedTuple):
    """The three lowest levels of one circle, at infinite cutoff."""

    L: float
    energies: np.ndarray
    errors: np.ndarray  # of the vacuum energy, and of the two gaps

    @classmethod
    def of(cls, found, constant=0.0):
        errors = np.array([found.energy_errors[0], *found.gap_errors[1:]])
        return cls(found.theory.L, found.energies + constant, errors)


def free(level, M, R):
    """The energy e and the charge q of a level of the free fermion."""
    omega = np.hypot(NODES / R, M)
    if level == ODD:
        vacuum = np.log(-np.expm1(-R * omega)) * WEIGHTS / (np.pi * R)
    else:
        vacuum = np.log1p(np.exp(-R * omega)) * WEIGHTS / (np.pi * R)
    pair = np.hypot(M, np.pi / R)
    particles = np.array({VACUUM: [], ODD: [max(M, 0)], PAIR: [pair, pair]}[level])
    energy = particles.sum() - vacuum.sum()
    charge = np.sum(4 * particles**3 - 3 * M**2 * particles)
    charge += 3 * vacuum @ (4 * omega**2 - 3 * M**2)
    return energy, charge


def mismatch(L, energies, fermion):
    """By how much the three levels miss the finite-size formula."""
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
    found = least_squares(equations, start, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    if not abs(found.fun).max() < 1e-9:
        raise ValueError(
            "no fermion has these levels: use larger circles, or a coupling nearer the critical one"
        )
    return found.x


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


def error_of_mass(levels, beta):
    """The errors of the three levels, carried through the formula."""
    L, energies, errors = levels
    moves = np.diag(errors)
    moves[VACUUM] = errors[VACUUM]
    moved = [on_one_circle(L, energies + move, beta).mass for move in moves]
    return np.linalg.norm(np.subtract(moved, on_one_circle(L, energies, beta).mass))


def remaining_drift(lengths, values):
    """How much further the values would move beyond the last circle, if they converged only like 1/L².

    Each step between neighbouring circles gives an estimate. The largest is taken.
    """
    inverse = np.asarray(lengths) ** -2.0
    return abs(np.diff(values) / np.diff(inverse)).max() * inverse[-1]


# The terms lnᵏE/Eⁿ of a fit, as (n, k), and the powers of 1/E that alternate from one cutoff to the next.
GAP_TERMS = (5, 0), (5, 1), (6, 0)
ALTERNATIVE_TERMS = (5, 0), (5, 1), (5, 2)
ALTERNATING = 6, 8


class Splitting(NamedTuple):
    """The lowest odd level less the lowest antiperiodic one, at each cutoff of their extrapolations."""

    middles: np.ndarray  # of the smooth cutoffs
    values: np.ndarray

    @classmethod
    def of(cls, periodic, twisted):
        odd = list(periodic.z2).index(-1)
        values = periodic.all_sequences["nnlo"][:, odd] - twisted.all_sequences["nnlo"][:, 0]
        return cls(periodic.all_cutoffs - 6 * np.pi / periodic.theory.L, values)

    def limit(self):
        """Return the limit and its error, by the rule that `extrapolate` has for a gap."""
        value = constant_of(*self)
        earlier = [constant_of(self.middles[:-steps], self.values[:-steps]) for steps in (1, 2)]
        drift = np.abs(np.subtract(earlier, value)).max()
        return value, np.hypot(drift, value - constant_of(*self, ALTERNATIVE_TERMS)) / 2 + 1e-7


def constant_of(middles, values, terms=GAP_TERMS, alternating=ALTERNATING):
    """Return the constant of the curve with these terms through the highest cutoffs."""
    count = 1 + len(terms) + len(alternating)
    x = middles[-count:] / middles[-1]
    columns = [x**0, *(np.log(x) ** k / x**n for n, k in terms)]
    columns += [(-1) ** np.arange(count) / x**n for n in alternating]
    return np.linalg.solve(np.transpose(columns), values[-count:])[0]
