"""Integrals and derivatives of functions that can only be sampled.

The integrals are fixed double-exponential rules, which are indifferent to endpoint singularities.

`density` is the number of nodes for each unit of t. The range of t ends where an inverse square root at 0, or
a tail in 1/x², would add less than the last bit.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np


@cache
def unit_interval(density: int = 12) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1). Nodes near 0 keep their relative precision."""
    t = np.arange(-round(3.9 * density), round(3.1 * density) + 1) / density
    x = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    return x, np.pi * np.cosh(t) * x / (1 + np.exp(np.pi * np.sinh(t))) / density


@cache
def half_line(density: int = 16) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, ∞), for an integrand of scale 1 that falls like 1/x² or faster."""
    t = np.arange(-round(4.5 * density), round(3.9 * density) + 1) / density
    x = np.exp(np.pi / 2 * np.sinh(t))
    return x, np.pi / 2 * np.cosh(t) * x / density


# The weights of a first derivative, by the number of steps. It is exact up to the fourth degree.
STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
# The same for five consecutive points, by the first of them. The one-sided ones serve at the end of a range.
_FIVE_POINTS = {
    -2: np.array([1, -8, 0, 8, -1]) / 12,
    0: np.array([-25, 48, -36, 16, -3]) / 12,
    -4: np.array([3, -16, 36, -48, 25]) / 12,
}
RESOLVED = 1e-5  # the least change across a stencil, and the most third difference, as fractions
NOISE = 1e-13  # of a sample


class Stencil(NamedTuple):
    """A derivative is the sum of each weight times the function at its value."""

    values: list[float]
    weights: np.ndarray


def _sampled(
    sample: Callable[[list[float]], np.ndarray], value: float, step: float
) -> tuple[Stencil, np.ndarray]:
    """Sample the first stencil whose values are allowed, or raise the error of the central one."""
    errors = []
    for first, weights in _FIVE_POINTS.items():
        values = [value + (first + n) * step for n in range(5)]
        try:
            return Stencil(values, weights / step), sample(values)
        except (ValueError, ArithmeticError, AssertionError) as error:
            errors.append(error)
    raise ValueError(errors[0])


def stencil_for(sample: Callable[[list[float]], np.ndarray], name: str, value: float, unit: float) -> Stencil:
    """Choose the step of a derivative by a parameter whose scale is not known.

    `sample(values)` gives an array for each value, and a change far below `unit` in it does not matter. The
    step grows until the change stands clear of rounding, and shrinks until the third difference is small.
    """
    step = 2.0 ** max(math.frexp(value)[1] - 11, -300)  # a power of two, so that the values are evenly spaced
    best, cause, may_grow = None, None, True
    for _ in range(100):
        try:
            stencil, samples = _sampled(sample, value, step)
        except ValueError as error:
            if best:
                break
            cause, may_grow, step = error, False, step / 2**8
            continue
        size = abs(samples).max() + unit
        change = np.ptp(samples.real + samples.imag, axis=0).max()
        third = abs(np.diff(samples, 3, axis=0)).max()
        if third > max(RESOLVED * change, NOISE * size):
            best, may_grow, step = None, False, step / 8
            continue
        best = stencil
        if change > RESOLVED * size or not may_grow or step > 1e150:
            break
        step *= 2.0 ** math.ceil(math.log2(2 * RESOLVED * size / max(change, NOISE * size)))
    if best is None:
        raise ValueError(f"the theory cannot be differentiated by {name}: {cause or 'it is not smooth'}")
    return best
