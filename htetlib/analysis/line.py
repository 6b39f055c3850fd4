"""From the levels on three circles to the mass and the vacuum energy on the line, with errors, at m = 1."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from . import fermion
from .fermion import Measured

# The error, as shares of the drift between circles and of the levels' errors. They were fixed before
# benchmarks/volume.py tested them.
DRIFT = 0.5
TRUNCATION = 1.0
SLOWING = 4  # by how much a drift is expected to shrink from one pair of circles to the next


class Law(Enum):
    """What is assumed of the levels on a circle."""

    NONE = "they are those of the line"
    TT = "a fermion with the interaction TT̄"
    SPIN_THREE = "a fermion with TT̄ and the interaction of spin three"


class Circle(NamedTuple):
    """The three lowest levels on a circle."""

    L: float
    energies: np.ndarray
    errors: np.ndarray  # of the vacuum energy, and of the two gaps

    @property
    def measured(self) -> Measured:
        return Measured(self.L, self.energies)


class Line(NamedTuple):
    mass: float  # negative in the broken phase
    density: float


class Estimate(NamedTuple):
    values: list[Line]  # from each circle. The last is the result.
    error: Line


def _from_one(circle: Measured, law: Law, beta: float) -> Line:
    if law is Law.NONE:
        vacuum, odd, _ = circle.energies
        return Line(mass=odd - vacuum, density=vacuum / circle.L)
    found = fermion.on_one_circle(circle, beta)
    return Line(mass=found.mass, density=found.density)


def _truncation_error(circle: Circle, law: Law, beta: float) -> np.ndarray:
    """The errors of the levels, carried through the law."""
    central = _from_one(circle.measured, law, beta)
    moves = np.diag(circle.errors)
    moves[0] = circle.errors[0]  # with the vacuum energy, every level moves
    moved = [_from_one(Measured(circle.L, circle.energies + move), law, beta) for move in moves]
    return np.linalg.norm(np.subtract(moved, central), axis=0)


def on_the_line(circles: Sequence[Circle], law: Law) -> Estimate:
    """From three circles, the smallest first."""
    _, middle, largest = circles
    beta = fermion.spin_three(middle.measured, largest.measured) if law is Law.SPIN_THREE else 0.0
    values = [_from_one(circle.measured, law, beta) for circle in circles]
    first_step, second_step = abs(np.diff(values, axis=0))
    drift = np.maximum(first_step / SLOWING, second_step)  # the second can vanish by accident
    error = np.hypot(DRIFT * drift, TRUNCATION * _truncation_error(largest, law, beta))
    return Estimate(values, Line(*error.tolist()))
