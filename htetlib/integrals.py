"""The infinite-volume matching integrals F, I and B, and the phase space behind them.

Each takes the number of derivatives `n`, the power `alpha`, the cutoff and the mass, and a `route`:

- ``"phase_space"`` reduces it to one integral over :func:`rho`. It takes n ≤ 12, and is good to
  1e-9 relative.
- ``"regions"`` is the route of the paper's appendix. It takes n ≤ 3, is slower, loses about a digit
  with each derivative, and serves as a check.

Each returns a float, and raises ValueError unless α ≤ 12 and emax ≤ 10⁴ m, or for a derivative at threshold.
"""

import numpy as np
from numpy.typing import ArrayLike

from .base.checks import choice, integer, number
from .matching import phase_space, regions
from .matching.schemes import LARGEST_CUTOFF

__all__ = ["B", "F", "I", "rho"]

_HIGHEST_N = {"phase_space": 12, "regions": 3}


def _integral(particles: int, n: int, alpha: float, emax: float, m: float, route: str) -> float:
    route = choice("route", route, tuple(_HIGHEST_N))
    n = integer("n", n, 0, _HIGHEST_N[route])
    spare = 2 if particles == 2 else 0  # F counts the two factors 1/ω in its power
    alpha = number("alpha", alpha, spare, inclusive=True)
    m = number("m", m)
    E = number("emax", emax, inclusive=True) / m
    if alpha > 12 or E > LARGEST_CUTOFF:
        raise ValueError(f"alpha must be <= 12 and emax <= {LARGEST_CUTOFF:g} m, got {alpha:g} and {E:g} m")
    if n > 0 and particles == E:
        raise ValueError(f"emax must differ from the threshold {particles}m, where derivatives are singular")
    power = alpha - spare
    if route == "regions":
        value = regions.integral(particles, n, alpha, E)
    else:
        value = phase_space.moment(particles, n, power, E) * (2**power if spare else 1)
    with np.errstate(over="ignore", under="ignore"):
        unit = np.float64(m) ** -(1 + power + n)
    if not 0 < unit < np.inf:
        raise ValueError(f"with m = {m:g} the integral lies beyond the range of floating point: rescale m")
    return float(value * unit)


def F(n: int, alpha: float, emax: float, m: float = 1.0, *, route: str = "phase_space") -> float:
    """The two-particle loop, ∫dk Θ⁽ⁿ⁾(2ω − emax) / ω^α, for α ≥ 2.

    >>> round(F(0, 3, 10), 10)
    0.0404082058
    """
    return _integral(2, n, alpha, emax, m, route)


def I(n: int, alpha: float, emax: float, m: float = 1.0, *, route: str = "phase_space") -> float:  # noqa: E743
    """The three-particle loop, ∫d²k Θ⁽ⁿ⁾(W − emax) / (ω₁ω₂ω₃ W^α), for α ≥ 0. W is Σω.

    >>> round(I(0, 1, 8), 8)
    0.491291
    """
    return _integral(3, n, alpha, emax, m, route)


def B(n: int, alpha: float, emax: float, m: float = 1.0, *, route: str = "phase_space") -> float:
    """The four-particle loop, ∫d³k Θ⁽ⁿ⁾(W − emax) / (ω₁ω₂ω₃ω₄ W^α), for α ≥ 0. W is Σω.

    >>> round(B(0, 1, 8), 6)
    4.588159
    """
    return _integral(4, n, alpha, emax, m, route)


def rho(particles: int, W: ArrayLike, m: float = 1.0) -> np.ndarray:
    """Phase space of 2, 3 or 4 particles at rest, ∫dⁿ⁻¹k δ(Σω − W) / Πω. Zero up to threshold.

    Returns an array of the shape of `W`.

    >>> rho(2, [1.5, 2.5]).round(4)
    array([0.    , 1.0667])
    """
    particles = integer("particles", particles, 2, 4)
    m = number("m", m)
    above = np.asarray(W, dtype=float) / m - particles
    if not np.isfinite(above).all():
        raise ValueError(f"W must be finite, got {W!r}")
    open_channel = above > 0
    density = phase_space.density(particles, np.where(open_channel, above, 1))
    return np.where(open_channel, density, 0) / m**2
