"""The vacuum diagrams of the full theory on the torus, with two or three vertices. Here L = 1.

G is the Euclidean propagator, and each integral covers the torus and all of time. The sunset ∫G³ diverges,
and is taken in the MS-bar scheme at the scale μ = 1/L.

G is the term G0 = exp(−mr)/4πr, plus its images. Those are summed under an integral over the proper time s,
where they factorise. The weight s turns G into the convolution G∗G, and s²/2 into G∗G∗G.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import erfc

from ..base.quadrature import half_line, unit_interval

NEGLIGIBLE = 36.0  # an exponent
DENSITY = 9  # of the nodes in each direction of space, which leaves about 1e-8
SPARSE = 5  # and in momentum space, where nothing is singular
SCREENING = 24.0  # the extra mass with which G0³ is negligible outside the torus
# Momenta, in units of 2π/L, are summed up to about this, and integrated beyond, with a smooth change between.
SUMMED = 6.0
BLUR = 1.2


def _heat(x: np.ndarray, s: np.ndarray) -> np.ndarray:
    """[x, s] the heat kernel of the line."""
    return np.exp(-(x[:, None] ** 2) / (4 * s)) / np.sqrt(4 * np.pi * s)


def _image_sums(m: float, x: np.ndarray, tau: np.ndarray, powers: int) -> np.ndarray:
    """[power, pair, τ] G, G∗G and so on, less the term with no winding. The pairs (x, y) are a triangle."""
    step = 0.2
    s = np.exp(np.arange(math.log(1 / (16 * NEGLIGIBLE)), math.log(1 + NEGLIGIBLE / m**2), step))
    windings = np.arange(1, 2 + math.sqrt(4 * NEGLIGIBLE * s[-1]))
    direct = _heat(x, s)
    wound = np.sum([_heat(x + n, s) + _heat(x - n, s) for n in windings], axis=0)
    a, b = np.triu_indices(len(x))
    plane = wound[a] * (direct + wound)[b] + direct[a] * wound[b]
    time = step * s * np.exp(-(m**2) * s) * _heat(tau, s)
    return np.array([plane @ (time * s**power / math.factorial(power)).T for power in range(powers)])


def sunset_in_space(m: float) -> float:
    """∫G0³ in infinite volume."""
    return (0.5 - math.log(3 * m)) / (16 * math.pi**2)


@lru_cache(maxsize=256)
def at_origin(m: float) -> tuple[float, float, float]:
    """G in MS-bar, which is ⟨φ²⟩, and G∗G and G∗G∗G."""
    images = _image_sums(m, np.zeros(1), np.zeros(1), powers=3).ravel()
    return tuple(images + [-m / (4 * np.pi), 1 / (8 * np.pi * m), 1 / (32 * np.pi * m**3)])


class Diagrams:
    """A name tells the numbers of lines between the vertices."""

    def __init__(self, m: float) -> None:
        self.m = m
        self.tadpole, self.bubble, self.triangle = at_origin(m)

    @cached_property
    def _in_space(self) -> tuple[float, float, float]:
        """∫G³, ∫G² (G∗G) and ∫G³ (G∗G − its value at the origin), from 0 ≤ x ≤ y and τ ≥ 0."""
        m = self.m
        x, dx = (rule / 2 for rule in unit_interval(DENSITY))
        tau, dtau = (rule / m for rule in half_line(DENSITY))
        is_needed = (tau > 1e-12) & (m * tau < NEGLIGIBLE)
        x, dx, tau, dtau = x[x > 1e-12], dx[x > 1e-12], tau[is_needed], dtau[is_needed]
        a, b = np.triu_indices(len(x))
        area = np.where(a == b, 4, 8) * dx[a] * dx[b]
        r = np.sqrt((x[a] ** 2 + x[b] ** 2)[:, None] + tau**2)
        images, twice = _image_sums(m, x, tau, powers=2)
        direct = np.exp(-m * r) / (4 * np.pi * r)
        G = direct + images
        screened = direct * np.exp(-SCREENING * r)
        excess = images - direct * np.expm1(-SCREENING * r)  # G − screened, with no cancellation
        twice += np.exp(-m * r) / (8 * np.pi * m)

        def integral(values: np.ndarray) -> float:
            return float(2 * area @ (values @ dtau))

        square = G * G
        sunset = integral(excess * (square + G * screened + screened**2)) + sunset_in_space(m + SCREENING)
        return sunset, integral(square * twice), integral(square * G * (twice - self.bubble))

    @property
    def sunset(self) -> float:
        return self._in_space[0]

    @property
    def one_one_two(self) -> float:
        return self._in_space[1]

    def one_one_three(self, sunset: float) -> float:
        """Return the diagram that holds a divergent sunset, which is given at the scale that is wanted."""
        return self._in_space[2] + self.bubble * sunset

    def _far_bubble(self, p: np.ndarray) -> np.ndarray:
        """The transform of G², where at most one line winds, and is soft."""
        wound = self.tadpole + self.m / (4 * np.pi)
        return np.arctan(p / (2 * self.m)) / (4 * np.pi * p) + 2 * wound / (p**2 + self.m**2)

    def _bubble(self, k: tuple[int, int], p: np.ndarray) -> np.ndarray:
        """Transform G² exactly, by a Feynman parameter u. `p` is the length of the whole three-momentum."""
        u, du = (rule / 2 for rule in unit_interval(SPARSE))
        mass = np.sqrt(self.m**2 + u * (1 - u) * p[:, None] ** 2)
        reach = NEGLIGIBLE / (2 * self.m)
        a, b = np.mgrid[: int(reach) + 2, : int(reach) + 2].reshape(2, -1)[:, 1:]
        distance = np.hypot(a, b)
        phases = np.cos(2 * np.pi * k[0] * np.outer(u, a)) * np.cos(2 * np.pi * k[1] * np.outer(u, b))
        phases *= np.where(a * b, 4, 2)
        wound = np.einsum("pun,un->pu", np.exp(-np.minimum(mass[..., None] * distance, 100)), phases)
        return np.arctan(p / (2 * self.m)) / (4 * np.pi * p) + 2 * wound / (8 * np.pi * mass) @ du

    @cached_property
    def one_two_two(self) -> float:
        """Σ_k ∫dω/2π B(p)²/(p² + m²), where B is the transform of G²."""
        t, dt = half_line(SPARSE)
        t, dt = t[(t > 1e-9) & (t < 1e4)], dt[(t > 1e-9) & (t < 1e4)]

        def over_frequency(k: float, bubble: Callable[[np.ndarray], np.ndarray]) -> float:
            scale = math.hypot(2 * np.pi * k, self.m)
            p = np.hypot(2 * np.pi * k, scale * t)
            return scale / np.pi * (bubble(p) ** 2 / (p**2 + self.m**2)) @ dt

        total = 0.0
        for a, b in combinations_with_replacement(range(int(SUMMED + 4 * BLUR) + 1), 2):
            k = math.hypot(a, b)
            if k < SUMMED + 4 * BLUR:
                images = (2 if a else 1) * (2 if b else 1) * (1 if a == b else 2)
                share = erfc((k - SUMMED) / BLUR) / 2
                total += images * share * over_frequency(k, partial(self._bubble, (a, b)))
        for k, dk in zip(*(SUMMED * rule for rule in half_line(20)), strict=True):
            if 1e-3 < k < 1e12:
                share = erfc((SUMMED - k) / BLUR) / 2
                total += 2 * np.pi * k * dk * share * over_frequency(k, self._far_bubble)
        return total


@lru_cache(maxsize=64)
def diagrams(size: float) -> Diagrams:
    """Return the diagrams of a torus with mL = `size`."""
    return Diagrams(size)
