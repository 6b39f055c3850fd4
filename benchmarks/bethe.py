"""The exact levels of the sinh-Gordon model at m = 1, as the chapter on a theory of your own builds them."""

import numpy as np
from scipy.special import gamma


def exact_mass(b2):
    """Of the particle, with b² = β²/8π.

    A negative b² gives the lightest breather of the sine-Gordon model.
    """
    strength = (np.exp(np.euler_gamma) / 2) ** (2 * b2) * gamma(1 + b2) / gamma(1 - b2) / 16
    B = b2 / (1 + b2)
    return 4 * np.sqrt(np.pi) * strength ** (1 / (2 + 2 * b2)) / (gamma(1 / (2 + 2 * b2)) * gamma(1 + B / 2))


def exact_level(b2, L, particles):
    """Of the vacuum, or of one particle at rest, by the thermodynamic Bethe ansatz."""
    M, s = exact_mass(b2), np.sin(np.pi * b2 / (1 + b2))
    theta, step = np.linspace(-6, 6, 1 + round(60 / s), retstep=True)
    apart = np.subtract.outer(theta, theta)
    kernel = step * s * np.cosh(apart) / (np.pi * (np.sinh(apart) ** 2 + s**2))
    source = ((np.cosh(theta) - s) / (np.cosh(theta) + s)) ** particles * np.exp(-M * L * np.cosh(theta))
    logarithm = np.zeros_like(theta)
    for _ in range(60):
        logarithm = np.log1p(source * np.exp(kernel @ logarithm))
    density = M**2 / (8 * s) - (1 + 1 / b2) / (8 * np.pi)
    return density * L + particles * M - M / (2 * np.pi) * step * np.cosh(theta) @ logarithm
