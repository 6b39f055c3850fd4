"""The limit of a sequence in the cutoff, and its error.

The cutoffs are one shell period apart, so that the remaining shell oscillations are in phase.

    cutoffs       1   2   3   4   5   6   7   8
    the fit               ├───────────────────┤        its constant is the limit
    earlier           ├───────────────────┤
    earlier still ├───────────────────┤                how far the limit moves is its drift

The error has two parts: that drift, and the distance from an alternative fit with other terms.
Where no form is known, the power is fitted, and the second part is a fraction of the step to the limit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.model import Form, FreePower, Power

POINTS = 9  # cutoffs that are computed, if there is room
ENOUGH = 8  # that support an error
FEWEST = 5  # that are accepted, with a warning
NOISE = 1e-7  # the solver's own error, magnified by the fit, in units of the quantity
FREE_NOISE = 2e-8  # the same in a fit of three terms


class Limit(NamedTuple):
    """An element for each quantity."""

    value: np.ndarray
    error: np.ndarray


def _constant(middles: np.ndarray, data: np.ndarray, terms: Sequence[Power], form: Form) -> np.ndarray:
    """Return the constant of the fit to the end of data[cutoff, …]. A short one lacks the last terms."""
    alternating = form.alternating[: max(len(middles) - len(terms) - 1, 1)]
    terms = terms[: len(middles) - len(alternating) - 1]
    window = min(1 + len(terms) + len(alternating) + form.spare, len(middles))
    x = middles[-window:] / middles[-1]
    signs = (-1) ** np.arange(window)
    columns = [np.ones(window), *(term(x) for term in terms), *(signs * term(x) for term in alternating)]
    matrix = np.column_stack(columns)
    if window == len(columns):
        weights = np.linalg.inv(matrix)[0]
    else:  # the scatter falls like the leading term
        weights = np.linalg.pinv(matrix / terms[0](x)[:, None])[0] / terms[0](x)
    return data[-1] + np.tensordot(weights, data[-window:] - data[-1], 1)


def _power_law(form: FreePower, middles: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a and p of a + b/Eᵖ through every other one of the last five cutoffs, which are then in phase.

    The power stays within the range of the form. A sequence that turns around gets the fastest.
    """
    x = middles[-5::2, None] / middles[-1]
    earlier, later = np.diff(data[-5::2], axis=0)
    powers = np.linspace(form.fastest, form.slowest, 400)
    steps = np.diff(x**-powers, axis=0)
    ratio = np.divide(later, earlier, out=np.zeros_like(later), where=earlier != 0)
    power = np.interp(ratio, steps[1] / steps[0], powers)
    return data[-1] + later / (x[1] ** -power - 1), power


def _free_limit(form: FreePower, middles: np.ndarray, data: np.ndarray, unit: float) -> Limit:
    value, power = _power_law(form, middles, data)
    shorter = range(1, min(len(middles) - FEWEST, 2) + 1)
    earlier = [_power_law(form, middles[:-steps], data[:-steps])[0] for steps in shorter]
    drift = abs(np.subtract([value, *earlier], value)).max(axis=0)
    # The step from the last cutoff can be small by accident, so the range of the sequence bounds it from
    # below.
    is_plain = (form.slowest < power) & (power < form.fastest)
    step = np.maximum(abs(value - data[-1]), np.ptp(data[-FEWEST:], axis=0) * np.where(is_plain, 0.2, 2))
    error = np.hypot(form.drift * drift, form.step * step)
    return Limit(value, error + np.where(data.any(axis=0), FREE_NOISE * unit, 0))


def is_too_slow(form: Form | FreePower | None, middles: np.ndarray, data: np.ndarray, unit: float) -> bool:
    """Tell whether any quantity of data[cutoff, …] still moves, and more slowly than a free power allows."""
    if not isinstance(form, FreePower):
        return False
    last = data[-FEWEST:].reshape(FEWEST, -1)
    moving = last[:, np.ptp(last, axis=0) > NOISE * unit]
    return bool((_power_law(form, middles, moving)[1] <= form.slowest).any())


def _limit(form: Form | FreePower, middles: np.ndarray, data: np.ndarray, unit: float) -> Limit:
    if isinstance(form, FreePower):
        return _free_limit(form, middles, data, unit)
    value = _constant(middles, data, form.terms, form)
    earlier = [_constant(middles[:-steps], data[:-steps], form.terms, form) for steps in (1, 2)]
    drift = abs(np.subtract(earlier, value)).max(axis=0)  # either can vanish by accident
    form_dependence = value - _constant(middles, data, form.alternative, form)
    error = np.hypot(form.drift * drift, form.form_dependence * form_dependence)
    return Limit(value, error + np.where(data.any(axis=0), NOISE * unit, 0))


def lengths(data: np.ndarray) -> np.ndarray:
    """Count the cutoffs at which each quantity of data[cutoff, …] is known. It is NaN at the lower ones."""
    return np.isfinite(data).sum(axis=0)


def limit(form: Form | FreePower, middles: np.ndarray, data: np.ndarray, unit: float) -> Limit:
    """Extrapolate data[cutoff, …], whose smooth cutoffs have these middles. `unit` is its natural size.

    Each quantity is fitted at the cutoffs that it has. With too few, its limit is NaN.
    """
    known = lengths(data)
    limits = Limit(np.full(known.shape, np.nan), np.full(known.shape, np.nan))
    for length in np.unique(known[known >= FEWEST]):
        has_length = known == length
        limits.value[has_length], limits.error[has_length] = _limit(
            form, middles[-length:], data[-length:, has_length], unit
        )
    return limits
