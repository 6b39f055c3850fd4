"""The matching integrals as sums over the modes of the circle, and the factor β̂."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import k1

from ..base.checks import number
from ..base.quadrature import half_line
from ..core.modes import SLACK, frequency, highest_mode, period


class Below(NamedTuple):
    """An element for each ordered set of modes at rest below a cutoff."""

    first: np.ndarray  # the mode of its first particle
    energy: np.ndarray
    weight: np.ndarray  # 1/Πω


@lru_cache(maxsize=16)
def uncut(particles: int, power: int, L: float, m: float, k_uv: int) -> np.ndarray:
    """Σ 1/(Πω W^power) at rest with every |k| ≤ k_uv, for each momentum of the first particle.

    1/W^power is a Laplace transform, under which the other particles are a convolution.
    """
    omega = frequency(np.arange(-k_uv, k_uv + 1), L, m)
    length = scipy.fft.next_fast_len(particles * 2 * k_uv + 1, real=True)
    centre = (particles - 1) * k_uv  # where the others have no momentum
    total = np.zeros_like(omega)
    for x, dx in zip(*half_line(24), strict=True):
        if 1e-20 < x < 40:  # the other nodes add nothing in double precision
            line = np.exp(-x / m * omega) / omega
            others = scipy.fft.irfft(scipy.fft.rfft(line, length) ** (particles - 1), length)
            total += dx * x ** (power - 1) / m**power * line * others[centre - k_uv : centre + k_uv + 1]
    return total


def states_below(particles: int, emax: float, L: float, m: float) -> Below:
    top = highest_mode(L, emax, m)
    modes = np.arange(-top, top + 1)
    omega = frequency(modes, L, m)
    below = Below(first=modes, energy=omega, weight=1 / omega)
    total = modes
    for to_come in range(particles - 2, 0, -1):  # after the next one. At best they move together.
        least = below.energy[:, None] + omega + frequency(total[:, None] + modes, L, to_come * m)
        old, new = np.nonzero(least <= emax * SLACK)
        below = Below(below.first[old], below.energy[old] + omega[new], below.weight[old] / omega[new])
        total = total[old] + modes[new]
    last = frequency(total, L, m)
    kept = below.energy + last <= emax * SLACK
    return Below(below.first[kept], (below.energy + last)[kept], (below.weight / last)[kept])


def moment(particles: int, n: int, power: int, emax: float, L: float, m: float, k_uv: int) -> float:
    """The sum that tends to (−d/dE)ⁿ ∫_E^∞ ρ / W^power, for n = 0 or 1.

    A δ function has no value on a discrete spectrum. It is replaced by the raised cosine
    cos²(πx/2w)/w on |x| < w = 4π/L, whose sum over levels spaced by w is constant.
    """
    w = period(L)
    below = states_below(particles, emax + n * w, L, m)
    weight = below.weight / below.energy**power
    if n == 0:
        total = uncut(particles, power, L, m, k_uv).sum() - weight.sum()
    else:
        distance = np.maximum((below.energy - emax) / w, -1)
        total = weight @ (np.cos(np.pi / 2 * distance) ** 2 / w)
    return float(total * (2 * math.pi / L) ** (particles - 1))


def beta_hat(emax: float, ell: float, m: float = 1.0) -> float:
    """The paper's finite-volume factor on β₁: (E³/4π) ∫₀^ℓ cos(k*x) x K₁(x) dx, with 2ω(k*) = E.

    `emax` is the cutoff E, `ell` is half the circumference, and `m` is the mass. Returns a float, which tends
    to 1 as ℓ → ∞. Raises ValueError unless emax > 2m and `ell` is positive.

    >>> from htetlib import beta_hat
    >>> round(beta_hat(10, 5), 6)
    0.763252
    """
    m = number("m", m)
    E = number("emax", emax, 2 * m) / m
    ell = number("ell", ell) * m
    # The integral to infinity gives exactly 1, so only the smooth remainder is computed.
    wave = math.sqrt(E**2 / 4 - 1)
    end = ell + 60  # where K₁ has fallen by e⁶⁰
    beyond, _ = scipy.integrate.quad(
        lambda x: x * k1(x), ell, end, weight="cos", wvar=wave, epsabs=1e-14, limit=200
    )
    return 1 - E**3 / (4 * math.pi) * beyond
