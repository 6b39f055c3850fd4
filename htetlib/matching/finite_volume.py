"""The matching integrals as sums over the modes of the circle, and the factor β̂."""

import math
from functools import lru_cache

import numpy as np
import scipy
from scipy.special import k1

from ..base.checks import number
from ..base.modes import SLACK, frequency, highest_mode, period
from .quadrature import half_line


@lru_cache(maxsize=16)
def uncut(particles: int, power: int, L: float, m: float, k_uv: int) -> np.ndarray:
    """Σ 1/(Πω W^power) at rest with every |k| ≤ k_uv, for each momentum of the first particle.

    1/W^power is a Laplace transform, under which the other particles are a convolution.
    """
    omega = frequency(np.arange(-k_uv, k_uv + 1), L, m)
    length, centre = scipy.fft.next_fast_len(particles * 2 * k_uv + 1, real=True), (particles - 1) * k_uv
    total = np.zeros_like(omega)
    for x, dx in zip(*half_line(24), strict=True):
        if 1e-20 < x < 40:
            line = np.exp(-x / m * omega) / omega
            others = scipy.fft.irfft(scipy.fft.rfft(line, length) ** (particles - 1), length)
            total += dx * x ** (power - 1) / m**power * line * others[centre - k_uv : centre + k_uv + 1]
    return total


def states_below(particles: int, emax: float, L: float, m: float) -> tuple[np.ndarray, ...]:
    """First momentum, energy and 1/Πω of each ordered set of modes at rest below the cutoff."""
    modes = np.arange(-highest_mode(L, emax, m), highest_mode(L, emax, m) + 1)
    first = total = modes
    energy = frequency(modes, L, m)
    weight = 1 / energy
    for left in range(particles - 2, 0, -1):
        omega = frequency(modes, L, m)
        least = energy[:, None] + omega + frequency(total[:, None] + modes, L, left * m)
        old, new = np.nonzero(least <= emax * SLACK)
        first, total = first[old], total[old] + modes[new]
        energy, weight = energy[old] + omega[new], weight[old] / omega[new]
    omega = frequency(total, L, m)
    kept = energy + omega <= emax * SLACK
    return first[kept], (energy + omega)[kept], (weight / omega)[kept]


def moment(particles: int, n: int, power: int, emax: float, L: float, m: float, k_uv: int) -> float:
    """The sum that tends to (−d/dE)ⁿ ∫_E^∞ ρ / W^power, for n = 0 or 1.

    A δ function has no value on a discrete spectrum. It is replaced by the raised cosine
    cos²(πx/2w)/w on |x| < w = 4π/L, whose sum over levels spaced by w is constant.
    """
    w = period(L)
    _, energy, weight = states_below(particles, emax + n * w, L, m)
    weight = weight / energy**power
    if n == 0:
        total = uncut(particles, power, L, m, k_uv).sum() - weight.sum()
    else:
        total = weight @ (np.cos(np.pi / 2 * np.maximum((energy - emax) / w, -1)) ** 2 / w)
    return float(total * (2 * math.pi / L) ** (particles - 1))


def beta_hat(emax: float, ell: float, m: float = 1.0) -> float:
    """The paper's finite-volume factor on β₁: (E³/4π) ∫₀^ℓ cos(k*x) x K₁(x) dx, with 2ω(k*) = E.

    `ell` is half the circumference. Returns a float, which tends to 1 as ℓ → ∞. Raises ValueError unless
    emax > 2m and `ell` is positive.

    >>> round(beta_hat(10, 5), 6)
    0.763252
    """
    m = number("m", m)
    E, ell = number("emax", emax, 2 * m) / m, number("ell", ell) * m
    # The integral to infinity gives exactly 1, so only the smooth remainder is computed.
    wave = math.sqrt(E**2 / 4 - 1)
    beyond = scipy.integrate.quad(
        lambda x: x * k1(x), ell, ell + 60, weight="cos", wvar=wave, epsabs=1e-14, limit=200
    )[0]
    return 1 - E**3 / (4 * math.pi) * beyond
