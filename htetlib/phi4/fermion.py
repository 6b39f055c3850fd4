"""From the three lowest levels on circles to the mass and the vacuum energy in infinite volume, at m = 1.

The levels are read as those of a Majorana fermion with two interactions. With Ê = E − ΛL and R = L + αÊ, each
level obeys

    Ê = e(R) + (β/3) q(R) q′(R).

Here e is its energy in the free theory of mass M on the circle R, and q = Σ(4ω³ − 3M²ω) its charge of spin 3.
TT̄ gives α, and the next deformation β. M is negative in the broken phase. This is the equation
`finite-size` of the book's chapter on infinite volume.
"""

import math
from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
import scipy

from ..base.checks import ConvergenceError
from ..base.quadrature import half_line

VACUUM, ODD, PAIR = range(3)  # the levels
SOLVED = 1e-9  # the largest mismatch of a solution, far below the error of any level
STEP = 1e-3  # of R, for the derivative of the charge
# The error in infinite volume, as fractions of the drift between circles and of the levels' errors.
# benchmarks/volume.py tests them on couplings that had no part in their choice.
DRIFT = 0.5
TRUNCATION = 1.0
SLOWING = 4  # by how much a drift is expected to shrink from one pair of circles to the next


class Fermion(NamedTuple):
    mass: float  # M
    density: float  # Λ
    alpha: float
    beta: float


class Measured(NamedTuple):
    L: float
    energies: np.ndarray  # of the three levels
    errors: np.ndarray = np.zeros(3)  # of the vacuum energy, and of the two gaps


class Free(NamedTuple):
    energy: float  # e
    charge: float  # q


def free(level: int, M: float, R: float) -> Free:
    """Return the free vacuum, lowest odd level or lowest pair. The odd level has periodic fermions."""
    x, dx = half_line()
    omega = np.hypot(x / R, M)
    logarithm = np.log(-np.expm1(-R * omega)) if level == ODD else np.log1p(np.exp(-R * omega))
    vacuum = logarithm * dx / (math.pi * R)
    particles = {VACUUM: [], ODD: [max(M, 0.0)], PAIR: 2 * [math.hypot(M, math.pi / R)]}[level]
    return Free(
        energy=sum(particles) - vacuum.sum(),
        charge=sum(4 * energy**3 - 3 * M**2 * energy for energy in particles)
        + 3 * vacuum @ (4 * omega**2 - 3 * M**2),
    )


def _mismatch(circle: Measured, fermion: Fermion) -> list[float]:
    mismatches = []
    for level, energy in enumerate(circle.energies - fermion.density * circle.L):
        R = abs(circle.L + fermion.alpha * energy)
        here = free(level, fermion.mass, R)
        larger = free(level, fermion.mass, R * (1 + STEP))
        smaller = free(level, fermion.mass, R * (1 - STEP))
        slope = (larger.charge - smaller.charge) / (2 * STEP * R)
        mismatches.append(energy - here.energy - fermion.beta / 3 * here.charge * slope)
    return mismatches


def _solve(equations: Callable[..., list[float]], start: Sequence[float]) -> list[float]:
    solution = scipy.optimize.least_squares(
        lambda unknowns: equations(*unknowns), start, x_scale="jac", xtol=1e-15, ftol=1e-15, gtol=1e-15
    )
    if not abs(solution.fun).max() < SOLVED:
        raise ConvergenceError("the levels fit no fermion: raise effort")
    return solution.x.tolist()


def _first_guess(circle: Measured) -> Fermion:
    L, energies, _ = circle
    odd_gap, pair_gap = energies[1:] - energies[VACUUM]
    mass = odd_gap - math.pi / (4 * L) * math.exp(-odd_gap * L)  # right for M = 0, and for a large ML
    momentum = math.sqrt(abs(pair_gap**2 / 4 - mass**2))  # of each in the pair, which is π/R
    return Fermion(mass, density=energies[VACUUM] / L, alpha=(math.pi / momentum - L) / pair_gap, beta=0.0)


def on_one_circle(circle: Measured, beta: float = 0.0) -> Fermion:
    """M, Λ and α from the three levels."""

    def equations(mass: float, density: float, alpha: float) -> list[float]:
        return _mismatch(circle, Fermion(mass, density, alpha, beta))

    guess = _first_guess(circle)
    mass, density, alpha = _solve(equations, [guess.mass, guess.density, guess.alpha])
    return Fermion(mass, density, alpha, beta)


def spin_three(one: Measured, other: Measured) -> float:
    """The β with which two circles give the same α. Each keeps an M and a Λ of its own."""

    def equations(
        M1: float, density1: float, M2: float, density2: float, alpha: float, beta: float
    ) -> list[float]:
        on_first = _mismatch(one, Fermion(M1, density1, alpha, beta))
        return on_first + _mismatch(other, Fermion(M2, density2, alpha, beta))

    first, second = on_one_circle(one), on_one_circle(other)
    *_, beta = _solve(equations, [first.mass, first.density, second.mass, second.density, second.alpha, 0.0])
    return beta


class FiniteSize(Enum):
    """What is assumed of the levels on a circle."""

    NONE = "they are those of infinite volume"
    TT = "a fermion with the interaction TT̄"
    SPIN_THREE = "a fermion with TT̄ and the interaction of spin three"


class Bulk(NamedTuple):
    mass: float  # negative in the broken phase
    density: float


class Estimate(NamedTuple):
    values: list[Bulk]  # from each circle. The last is the result.
    error: Bulk


def _from_one(circle: Measured, formula: FiniteSize, beta: float) -> Bulk:
    if formula is FiniteSize.NONE:
        vacuum, odd, _ = circle.energies
        return Bulk(mass=odd - vacuum, density=vacuum / circle.L)
    fermion = on_one_circle(circle, beta)
    return Bulk(mass=fermion.mass, density=fermion.density)


def _truncation_error(circle: Measured, formula: FiniteSize, beta: float) -> np.ndarray:
    """The errors of the levels, carried through the finite-size formula."""
    central = _from_one(circle, formula, beta)
    moves = np.diag(circle.errors)
    moves[0] = circle.errors[0]  # with the vacuum energy, every level moves
    moved = [_from_one(circle._replace(energies=circle.energies + move), formula, beta) for move in moves]
    return np.linalg.norm(np.subtract(moved, central), axis=0)


def in_infinite_volume(circles: Sequence[Measured], formula: FiniteSize) -> Estimate:
    """Estimate M and Λ, with errors, from three circles in order of size."""
    _, middle, largest = circles
    beta = spin_three(middle, largest) if formula is FiniteSize.SPIN_THREE else 0.0
    values = [_from_one(circle, formula, beta) for circle in circles]
    first_step, second_step = abs(np.diff(values, axis=0))
    drift = np.maximum(first_step / SLOWING, second_step)  # the second can vanish by accident
    error = np.hypot(DRIFT * drift, TRUNCATION * _truncation_error(largest, formula, beta))
    return Estimate(values, Bulk(*error.tolist()))
