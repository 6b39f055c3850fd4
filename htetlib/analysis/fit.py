"""The limit of a sequence in the cutoff, and its error.

The cutoffs are one shell period apart, so that the last ripple of the edge is in phase.

    cutoffs       1   2   3   4   5   6   7   8
    the fit               ├───────────────────┤        its constant is the limit
    earlier       ├───────────────────┤                how far that moves is the drift
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..interface.theory import Convergence, Term

POINTS = 8  # cutoffs that are computed
WINDOW = 6  # that enter one fit
FEWEST = 5  # that are accepted, with a warning
NOISE = 1e-7  # the solver's own error, magnified by the fit, in units of the mass
SCATTER = 1 / 20  # the largest residual of a sound fit, as a share of the error


class Fit(NamedTuple):
    limit: np.ndarray
    residual: np.ndarray  # the worst


class Limit(NamedTuple):
    """An element for each quantity."""

    value: np.ndarray
    error: np.ndarray
    sound: np.ndarray  # whether the data support the fit


def _fit(middles: np.ndarray, data: np.ndarray, terms: Sequence[Term], alternating: Term) -> Fit:
    """Of data[cutoff, …], by least squares."""
    x = middles / middles[-1]
    signs = (-1) ** np.arange(len(x))
    design = np.column_stack([np.ones(len(x)), *(term(x) for term in terms), signs * alternating(x)])
    coefficients = np.tensordot(np.linalg.pinv(design), data, 1)
    residuals = data - np.tensordot(design, coefficients, 1)
    return Fit(limit=coefficients[0], residual=abs(residuals).max(axis=0))


def limit(law: Convergence, middles: np.ndarray, data: np.ndarray, unit: float) -> Limit:
    """Of data[cutoff, scheme, quantity], whose edges have these middles. `unit` is its natural size."""
    highest, lowest = slice(-WINDOW, None), slice(WINDOW)
    full = _fit(middles[highest], data[highest], law.terms, law.alternating)
    earlier = _fit(middles[lowest], data[lowest], law.terms, law.alternating)
    shorter = _fit(middles[highest], data[highest], law.terms[:-1], law.alternating)

    drift = (full.limit - earlier.limit)[-1]
    last_term = abs(full.limit - shorter.limit).max(axis=0)
    error = np.hypot(law.drift * drift, law.last_term * last_term)
    error += np.where(data.any(axis=(0, 1)), NOISE * unit, 0)
    is_free = not law.least_energy
    high_enough = is_free or (len(middles) == POINTS and middles[highest][0] >= law.least_energy)
    return Limit(
        value=full.limit[-1], error=error, sound=(full.residual[-1] <= SCATTER * error) & high_enough
    )
