"""The infinite-volume matching integrals F, I and B, and the phase space behind them.

Each takes the number of derivatives `n`, the power `alpha`, the cutoff `emax`, the mass `m`, and a `route`:

- ``"phase_space"`` reduces it to one integral over :func:`rho`. It takes n ≤ 12, and is good to
  1e-9 relative.
- ``"regions"`` is the route of the paper's appendix. It takes n ≤ 3, is slower, loses about a digit
  with each derivative, and serves as a check.

Each returns a float, and raises ValueError unless α ≤ 12 and emax ≤ 10⁴ m, or for a derivative at threshold.

The matching integrals by the route of the paper's first appendix, with m = 1.

The last momentum q is traded for the total energy z, in regions where z(q) is monotonic, so that
the step function becomes a limit of integration. Derivatives in the cutoff then come from a
Chebyshev interpolant. This shares no formula with the phase-space route, and so checks it.
"""

import math
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .base.checks import choice, integer, number
from .base.quadrature import half_line, unit_interval
from .phi4 import phase_space
from .phi4.schemes import LARGEST_CUTOFF

NODES = 24  # of the interpolant. It spans 0.4 of the way to the threshold, where that gives every digit.


def _omega(k: np.ndarray) -> np.ndarray:
    return np.hypot(k, 1)


def _momentum(omega: float) -> float:
    return math.sqrt(max(omega**2 - 1, 0))


def _rule(*breaks: float, density: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule from the first break to infinity, cut at the others, where the integrand has kinks."""
    t, dt = unit_interval(density)
    x, dx = half_line(density)
    lengths = np.diff(breaks)
    scale = 1 + abs(breaks[-1])
    nodes = [a + length * t for a, length in zip(breaks, lengths, strict=False)]
    weights = [length * dt for length in lengths]
    return np.concatenate([*nodes, breaks[-1] + scale * x]), np.concatenate([*weights, scale * dx])


def _pair(k: np.ndarray, spent: np.ndarray, excess: np.ndarray, alpha: float) -> np.ndarray:
    """J / (ω(q) ω(k + q) z^α) for two particles of total momentum k, beside the energy `spent`.

    z lies `excess` above its minimum, which is at q = −k/2. J = |dq/dz| is the same on both sides.
    """
    least = np.hypot(k, 2)
    s = least + excess  # ω(q) + ω(k + q)
    free = excess * (s + least)  # s² − k² − 4, without the cancellation
    velocity = np.sqrt(free / (free + 4))  # q = −k/2 ± s × velocity / 2
    jacobian = velocity / 2 + 2 * s**2 / (velocity * (free + 4) ** 2)
    omegas = free / 4 + 1 + k**2 / (free + 4)
    return jacobian / omegas * (spent + s) ** -alpha


def _upwards(k: np.ndarray, spent: np.ndarray, start: np.ndarray, alpha: float, density: int) -> np.ndarray:
    """∫ dz of `_pair`, from `start` above the minimum to infinity."""
    x, dx = half_line(density)
    scale = (start + 2 / np.hypot(k, 2)) ** 0.5 * (start + 1) ** 0.5
    excess = start[..., None] + scale[..., None] * x
    return scale * (_pair(k[..., None], spent[..., None], excess, alpha) @ dx)


def _two(alpha: float, E: float) -> float:
    k, dk = _rule(_momentum(E / 2), density=16)
    return 2 * dk @ _omega(k) ** -alpha


def _three(alpha: float, E: float) -> float:
    """The paper's regions U (q > 0), L< (−k/2 < q < 0) and L> (q < −k/2)."""
    k_star = k_last = 0.0
    if E > 3:
        k_star = _momentum((E - 1) / 2)  # W(k, 0) = E
        k_last = _momentum((E**2 - 3) / (2 * E))  # W(k, −k/2) = E
    k, dk = _rule(0, k_star, k_last, density=20)
    spent = _omega(k)
    cut = np.maximum(E - spent - np.hypot(k, 2), 0)
    at_rest = 2 * k**2 / ((spent + 1) * (spent + 1 + np.hypot(k, 2)))  # the excess at q = 0
    t, dt = unit_interval(20)
    width = np.maximum(at_rest - cut, 0)[:, None]
    excess = np.maximum(cut[:, None] + width * t, 1e-200)
    upper = _upwards(k, spent, np.maximum(cut, at_rest), alpha, 20)
    inner = (width * _pair(k[:, None], spent[:, None], excess, alpha)) @ dt
    outer = _upwards(k, spent, cut, alpha, 20)
    return 2 * dk @ ((upper + inner + outer) / spent)


def _four(alpha: float, E: float) -> float:
    """Integrate over the regions of `_three` beside two spectators, with k ≥ 0 and |p| ≤ k."""
    t, dt = unit_interval(8)

    def reach(k: np.ndarray, side: int) -> np.ndarray:
        """The ends of the range of p in which the step function cuts the integral over z."""
        s = E - _omega(k)
        mass2 = np.maximum(s**2 - k**2, 9)
        return (-k * (mass2 - 3) + side * s * np.sqrt((mass2 - 9) * (mass2 - 1))) / (2 * mass2)

    # The range shrinks to a point at `last`; its ends meet p = k and p = −k at `same` and `opposite`.
    last = same = opposite = 0.0
    if E > 4:
        last = _momentum((E**2 - 8) / (2 * E))
        same = _momentum(E / 4)
        opposite = _momentum(E / 2 - 1)
    k, dk = _rule(*sorted([0, same, opposite, last]), density=8)
    low, high = (np.clip(reach(k, side), -k, k) for side in (-1, 1))
    cuts = np.sort([-k, low, high, 0 * k, k], axis=0)
    width = np.diff(cuts, axis=0)[..., None]
    p = cuts[:-1, :, None] + width * t
    total = k[:, None] + p
    spent = _omega(k)[:, None] + _omega(p)
    cut = np.maximum(E - spent - np.hypot(total, 2), 0)
    over_p = (width * _upwards(total, spent, cut, alpha, 8) / _omega(p)) @ dt
    return 8 * dk @ (over_p.sum(axis=0) / _omega(k))  # sign of k, order of k and p, two regions


_STEP_INTEGRAL = {2: _two, 3: _three, 4: _four}


@lru_cache(maxsize=64)
def _interpolant(particles: int, alpha: float, E: float) -> "scipy.interpolate.BarycentricInterpolator":
    j = np.arange(NODES + 1)
    nodes = E + 0.4 * (E - particles) * np.cos(np.pi * j / NODES)
    weights = (-1.0) ** j * np.where(j % NODES, 1, 0.5)
    return scipy.interpolate.BarycentricInterpolator(
        nodes, [_STEP_INTEGRAL[particles](alpha, x) for x in nodes], wi=weights
    )


def _by_regions(particles: int, n: int, alpha: float, E: float) -> float:
    """F, I or B for 2, 3 or 4 particles."""
    if n == 0:
        return float(_STEP_INTEGRAL[particles](alpha, E))
    if particles >= E:
        return 0.0
    return (-1) ** n * float(_interpolant(particles, alpha, E).derivative(E, n))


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
        value = _by_regions(particles, n, alpha, E)
    else:
        value = phase_space.moment(particles, n, power, E) * (2**power if spare else 1)
    with np.errstate(over="ignore", under="ignore"):
        unit = np.float64(m) ** -(1 + power + n)
    if not 0 < unit < np.inf:
        raise ValueError(f"with m = {m:g} the integral lies beyond the range of floating point: rescale m")
    return float(value * unit)


def F(n: int, alpha: float, emax: float, m: float = 1.0, *, route: str = "phase_space") -> float:
    """The two-particle loop, ∫dk Θ⁽ⁿ⁾(2ω − emax) / ω^α, for α ≥ 2.

    `n`, `alpha`, `emax`, `m` and `route` are described with this module.

    >>> from htetlib.integrals import F
    >>> round(F(0, 3, 10), 10)
    0.0404082058
    """
    return _integral(2, n, alpha, emax, m, route)


def I(n: int, alpha: float, emax: float, m: float = 1.0, *, route: str = "phase_space") -> float:  # noqa: E743
    """The three-particle loop, ∫d²k Θ⁽ⁿ⁾(W − emax) / (ω₁ω₂ω₃ W^α), for α ≥ 0. W is Σω.

    `n`, `alpha`, `emax`, `m` and `route` are described with this module.

    >>> from htetlib.integrals import I
    >>> round(I(0, 1, 8), 8)
    0.491291
    """
    return _integral(3, n, alpha, emax, m, route)


def B(n: int, alpha: float, emax: float, m: float = 1.0, *, route: str = "phase_space") -> float:
    """The four-particle loop, ∫d³k Θ⁽ⁿ⁾(W − emax) / (ω₁ω₂ω₃ω₄ W^α), for α ≥ 0. W is Σω.

    `n`, `alpha`, `emax`, `m` and `route` are described with this module.

    >>> from htetlib.integrals import B
    >>> round(B(0, 1, 8), 6)
    4.588159
    """
    return _integral(4, n, alpha, emax, m, route)


def rho(particles: int, W: ArrayLike, m: float = 1.0) -> np.ndarray:
    """Phase space of 2, 3 or 4 particles at rest, ∫dⁿ⁻¹k δ(Σω − W) / Πω. Zero up to threshold.

    `particles` is their number, `m` their mass, and `W` their energy. Returns an array of the shape of `W`.

    >>> from htetlib.integrals import rho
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
