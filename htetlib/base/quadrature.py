"""Fixed double-exponential rules. They are vectorised, and indifferent to endpoint singularities.

`density` is the number of nodes for each unit of t. The range of t ends where an inverse square root at 0, or
a tail in 1/x², would add less than the last bit.
"""

from functools import cache

import numpy as np


@cache
def unit_interval(density: int = 12) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1). Nodes near 0 keep their relative precision."""
    t = np.arange(-round(3.9 * density), round(3.1 * density) + 1) / density
    x = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    return x, np.pi * np.cosh(t) * x / (1 + np.exp(np.pi * np.sinh(t))) / density


@cache
def half_line(density: int = 16) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, ∞), for an integrand of scale 1 that falls like 1/x² or faster."""
    t = np.arange(-round(4.5 * density), round(3.9 * density) + 1) / density
    x = np.exp(np.pi / 2 * np.sinh(t))
    return x, np.pi / 2 * np.cosh(t) * x / density


# The weights of a first derivative, by the number of steps. It is exact up to the fourth degree.
STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
