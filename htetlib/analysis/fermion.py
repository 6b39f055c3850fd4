"""The three lowest levels on a circle as those of a Majorana fermion with two interactions. Here m = 1.

With Ê = E − ΛL and R = L + αÊ, each level obeys Ê = e(R) + (β/3) q(R) q′(R). Here e is its energy in the free
theory of mass M on the circle R, and q its charge of spin 3. TT̄ gives α, and the next deformation β.
M is negative in the broken phase.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from ..base.checks import ConvergenceError
from ..matching.quadrature import half_line


def free(level: int, M: float, R: float) -> np.ndarray:
    """e and q of the vacuum (0), the lowest odd level (1), and the lowest pair (2)."""
    x, dx = half_line()
    omega = np.hypot(x / R, M)
    sea = np.log(-np.expm1(-R * omega)) if level == 1 else np.log1p(np.exp(-R * omega))
    sea *= dx / (math.pi * R)
    own = (0.0, max(M, 0.0), math.hypot(M, math.pi / R))[level]  # the energy of each of `level` particles
    charge = level * (4 * own**3 - 3 * M**2 * own) + 3 * sea @ (4 * omega**2 - 3 * M**2)
    return np.array([level * own - sea.sum(), charge])


def _mismatch(L: float, energies: np.ndarray, *parameters: float) -> list[float]:
    (M, density, alpha, beta), found = parameters, []
    for level, energy in enumerate(energies - density * L):
        R = abs(L + alpha * energy)
        (e, q), step = free(level, M, R), 1e-3 * R
        slope = (free(level, M, R + step) - free(level, M, R - step))[1] / (2 * step)
        found.append(energy - e - beta / 3 * q * slope)
    return found


def _solve(equations: Callable[[np.ndarray], list[float]], start: list[float]) -> np.ndarray:
    found = scipy.optimize.least_squares(equations, start, x_scale="jac", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    if not abs(found.fun).max() < 1e-9:
        raise ConvergenceError("the levels fit no fermion: raise effort")
    return found.x


def on_one_circle(L: float, energies: np.ndarray, beta: float = 0.0) -> np.ndarray:
    """M, Λ and α from the three levels."""
    odd, pair = energies[1:] - energies[0]
    M = odd - math.pi / (4 * L) * math.exp(-odd * L)
    alpha = (math.pi / math.sqrt(abs(pair**2 / 4 - M**2)) - L) / pair
    return _solve(lambda x: _mismatch(L, energies, *x, beta), [M, energies[0] / L, alpha])


def spin_three(lengths: list[float], energies: list[np.ndarray]) -> float:
    """The β with which two circles give the same α."""
    one, other = map(on_one_circle, lengths, energies)

    def equations(x: np.ndarray) -> list[float]:
        return [y for i in (0, 1) for y in _mismatch(lengths[i], energies[i], *x[2 * i : 2 * i + 2], *x[4:])]

    return float(_solve(equations, [*one[:2], *other, 0.0])[-1])
