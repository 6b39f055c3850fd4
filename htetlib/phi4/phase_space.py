"""Phase space ρ_n(W) = ∫ dⁿ⁻¹k δ(ω_1 + … + ω_n − W) / (ω_1 … ω_n) at rest, with m = 1."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy
from scipy.special import elliprf, gamma, poch

from ..base.quadrature import half_line

# Derivatives come from Cauchy's formula, on a circle that reaches this far towards the nearest
# singularity of ρ_n. With 72 points on it, the error is about REACH⁷² = 2e-19.
SINGULARITY = {2: 2.0, 3: 1.0, 4: 4.0}
REACH = 0.55
CIRCLE = np.exp(2j * np.pi * np.arange(37) / 72)  # the upper half; ρ is real on the real axis


def _elliptic(x: np.ndarray) -> np.ndarray:
    """K at the complementary modulus x. One step of Landen's transformation keeps x² off the branch cut."""
    return elliprf(0, x, (1 + x) ** 2 / 4)


def density(particles: int, above: np.ndarray) -> np.ndarray:
    """ρ_n at W = n + `above`, real or complex. Passing the excess keeps the threshold precise."""
    W = particles + above
    if particles == 2:
        return 4 / (W * np.sqrt(above) * np.sqrt(W + 2))
    if particles == 3:
        root = np.sqrt((W - 1) ** 3 * (W + 3))
        return 16 * _elliptic(4 * np.sqrt(W) / root) / root
    # A cut of the banana graph, which factorises: Primo and Tancredi, arXiv:1704.05465.
    a = np.arctan(4 / np.sqrt(above * (W + 4))) / 2 + np.arcsin(2 / W)
    b = np.arcsin(64 / W**4 / np.sin(2 * a)) / 2
    sines = _elliptic(np.sin(a)) * _elliptic(np.sin(b))
    cosines = _elliptic(np.cos(a)) * _elliptic(np.cos(b))
    return 32 * (sines - cosines) / W**2


@lru_cache(maxsize=4096)
def _on_tail(particles: int, E: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes W and weights for ∫_E^∞ dW ρ(W)."""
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
    inverse_power = poch(power, j) / gamma(j + 1) / E ** (power + j)
    return float(math.factorial(n - 1) * (rho[:n] / (-radius) ** j) @ inverse_power[::-1])


@lru_cache(maxsize=64)
def tail(particles: int, highest: float) -> Callable[[np.ndarray], np.ndarray]:
    """∫_E^∞ ρ/W as a fast function of an array of cutoffs E up to `highest`."""
    root = np.linspace(1e-9, math.sqrt(highest - particles), 800)  # the integrand is smooth in √(W − n)
    rate = 2 * root * density(particles, root**2) / (particles + root**2)
    below = scipy.interpolate.CubicSpline(root, rate).antiderivative()
    total = moment(particles, 0, 1, 0.0)
    return lambda E: total - below(np.sqrt(np.maximum(E - particles, 0)))
