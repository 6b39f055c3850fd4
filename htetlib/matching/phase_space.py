"""Phase space ρ_n(W) = ∫ dⁿ⁻¹k δ(ω_1 + … + ω_n − W) / (ω_1 … ω_n) at rest, with m = 1."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy
from scipy.special import ellipkm1, elliprf, factorial, poch

from .quadrature import half_line, unit_interval

# Derivatives come from Cauchy's formula, on a circle that reaches this far towards the nearest
# singularity of ρ_n.
SINGULARITY = {2: 2.0, 3: 1.0, 4: 4.0}
REACH = 0.55
CIRCLE = np.exp(2j * np.pi * np.arange(37) / 72)  # the upper half; ρ is real on the real axis


def density(particles: int, above: np.ndarray) -> np.ndarray:
    """ρ_n at W = n + `above`, real or complex. Passing the excess keeps the threshold precise."""
    W = particles + above
    if particles == 2:
        return 4 / (W * np.sqrt(above) * np.sqrt(W + 2))
    if particles == 3:
        D = (W - 1) ** 3 * (W + 3)
        if np.iscomplexobj(W):
            return 16 * elliprf(0, 16 * W / D, 1) / np.sqrt(D)
        return 16 * ellipkm1(16 * W / D) / np.sqrt(D)
    # The fourth particle has rapidity y, |y| < Y, and leaves the mass M to the other three.
    t, weights = unit_interval(16 if np.abs(W).max(initial=0) < 30 else 40)
    Y = 2 * np.arcsinh(np.sqrt(above * (W + 2) / (4 * W)))[..., None]
    M = np.sqrt(9 + 4 * W[..., None] * np.sinh(Y * (1 - t / 2)) * np.sinh(Y * t / 2))
    return 2 * (Y * density(3, M - 3)) @ weights


@lru_cache(maxsize=4096)
def _on_tail(particles: int, E: float) -> tuple[np.ndarray, np.ndarray]:
    x, weights = half_line()
    above = max(E - particles, 0) + max(E, particles) * x
    return particles + above, max(E, particles) * weights * density(particles, above)


@lru_cache(maxsize=4096)
def _taylor(particles: int, E: float) -> tuple[float, np.ndarray]:
    """A radius r, and the coefficients of ρ(E + r x) in powers of x."""
    radius = REACH * (E - SINGULARITY[particles])
    return radius, np.fft.irfft(np.conj(density(particles, E - particles + radius * CIRCLE)))


def moment(particles: int, n: int, power: float, E: float) -> float:
    """(−d/dE)ⁿ of ∫_E^∞ dW ρ(W) / W^power."""
    if n == 0:
        W, weights = _on_tail(particles, E)
        return float(weights @ W**-power)
    if particles > E:
        return 0.0
    if n == 1:
        return float(density(particles, np.array(E - particles)) * E**-power)
    radius, rho = _taylor(particles, E)
    j = np.arange(n, dtype=float)
    inverse_power = poch(power, j) / factorial(j) / E ** (power + j)
    return float(factorial(n - 1) * (rho[:n] / (-radius) ** j) @ inverse_power[::-1])


@lru_cache(maxsize=64)
def tower(particles: int, highest: float) -> Callable[[np.ndarray], np.ndarray]:
    """∫_E^∞ ρ/W as a fast function of an array of cutoffs E up to `highest`."""
    root = np.linspace(1e-9, math.sqrt(highest - particles), 800)  # the integrand is smooth in √(W − n)
    rate = 2 * root * density(particles, root**2) / (particles + root**2)
    below, total = scipy.interpolate.CubicSpline(root, rate).antiderivative(), moment(particles, 0, 1, 0.0)
    return lambda E: total - below(np.sqrt(np.maximum(E - particles, 0)))
