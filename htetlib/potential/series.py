"""The Taylor series of a user's potential, and the reasons to refuse one.

The Fourier coefficients of V on a circle |φ| = R in the complex plane are a_n Rⁿ. An entire function has none
of negative order, so those that appear measure the rounding, or show a singularity inside. Each a_n is taken
from the circle on which it is the most precise. All values here are in units of the mass squared.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import factorial

Function = Callable[[np.ndarray], np.ndarray]

RADII = 0.51, 1.02, 2.04, 4.08, 8.16, 16.32  # not round, so that no circle passes through a pole
TERMS = 128  # and as many of negative order
SIGNIFICANT = 20  # times the noise, that a coefficient must reach
ANALYTIC = 1e-7  # the most noise, as a fraction of the largest value on a circle
EXACT = 1e7  # times the noise. A series that ends so abruptly is a polynomial.
NEGLIGIBLE = 1e-12  # of an energy density
FARTHEST_WELL = 50.0


class Taylor(NamedTuple):
    couplings: np.ndarray  # of φⁿ/n!, up to the fourth power at least
    is_polynomial: bool


def _on_circle(potential: Function, radius: float) -> tuple[np.ndarray, float]:
    """Return a_n Rⁿ, and its noise. Raises ValueError with the reason if V has no series there."""
    with np.errstate(all="ignore"):
        values = potential(radius * np.exp(1j * np.pi * np.arange(2 * TERMS) / TERMS))
        largest = abs(values).max()
        series, negative = np.split(np.fft.fft(values) / len(values), 2)
    noise = max(abs(negative).max(), np.finfo(float).eps * largest / 4)
    if noise <= ANALYTIC * (largest + 1) < math.inf:
        if abs(series.imag).max() > SIGNIFICANT * noise + NEGLIGIBLE * largest:
            raise ValueError(
                "is not real for a real field: write a complex one as the `interaction` of a Theory"
            )
        return series.real, noise
    if largest > 1e12:
        raise ValueError(f"grows too fast for its series, as it reaches {largest:.0e} m² at |φ| = {radius:g}")
    raise ValueError(f"is not analytic: it has a pole, a cut or a kink within |φ| ≤ {radius:g}")


def taylor(potential: Function) -> Taylor:
    """Expand a potential. The message of a ValueError continues the sentence "the potential …"."""
    powers = np.arange(TERMS)
    circles = [_on_circle(potential, radius) for radius in RADII]
    scales = np.array(RADII)[:, None] ** powers
    noises = np.array([noise for _, noise in circles])[:, None] / scales
    best = noises.argmin(axis=0), powers
    terms, noise = (np.array([series for series, _ in circles]) / scales)[best], noises[best]
    terms[abs(terms) <= SIGNIFICANT * noise] = 0
    degree = int(np.flatnonzero(terms).max(initial=0))

    field = np.linspace(-RADII[-1], RADII[-1], 1001) * 0.9
    with np.errstate(all="ignore"):
        missed = abs(potential(field) - np.polyval(terms[::-1], field))
    if not (missed <= ANALYTIC * (1 + np.polyval(abs(terms[::-1]), abs(field)))).all():
        raise ValueError("is not analytic: its Taylor series misses it on the real axis, as for abs or where")
    couplings = (terms * factorial(powers))[: max(degree, 4) + 1]
    return Taylor(couplings, is_polynomial=abs(terms[degree]) >= EXACT * noise[degree] or degree < 10)


def check_growth(series: Taylor) -> None:
    """Refuse a series whose second order diverges. A loop of p lines adds about (V⁽ᵖ⁾)²/(4π)ᵖ to it."""
    loops = series.couplings**2 / (4 * math.pi) ** np.arange(len(series.couplings))
    if not series.is_polynomial and loops[-2:].max() > 1e-8 * loops[2:].max():
        raise ValueError(
            "grows too fast for its series: the second order in V converges only if V grows more slowly than "
            "exp(β|φ|) in the complex plane, with β² well below 4π"
        )


def check_minimum(potential: Function, series: Taylor) -> None:
    """Refuse a potential whose sum with the mass term falls, or stays flat, for ever."""
    if series.is_polynomial:
        total = series.couplings + np.eye(len(series.couplings))[2]
        total[2] *= abs(total[2]) > NEGLIGIBLE
        degree = np.flatnonzero(total).max(initial=0)
        has_minimum = degree >= 2 and degree % 2 == 0 and total[degree] > 0
    else:
        near = np.linspace(-FARTHEST_WELL, FARTHEST_WELL, 20_001)
        with np.errstate(all="ignore"):  # an overflow is no minimum
            inner, outer = (potential(field).real + field**2 / 2 for field in (near, 20 * near))
        least = np.nanmin(inner)
        ends = inner[:2000], inner[-2000:]
        has_minimum = np.nanmin(outer) > least - 1e-3 and not any((end < least + 1e-9).all() for end in ends)
        has_minimum &= not (inner[[0, -1]] == least).any()
    if not has_minimum:
        raise ValueError("has no minimum: with the mass term m²φ²/2 of H0, it is unbounded below, or flat")


def degree_for(couplings: np.ndarray, field: float) -> int:
    """Return the lowest degree at which the series is complete, for fields up to this size."""
    powers = np.arange(len(couplings))
    tails = np.cumsum((abs(couplings) * (field**powers / factorial(powers)))[::-1])[::-1]
    return int(np.flatnonzero(tails > NEGLIGIBLE).max(initial=0))


def bounded_degree(couplings: np.ndarray, field: float) -> int:
    """Return that degree, raised until the part that is left out can make no well of its own."""
    degree = max(degree_for(couplings, field), 4)
    while degree < len(couplings) - 1 and (degree % 2 or couplings[degree] <= 0):
        degree += 1
    return degree
