"""The theory: its potential, its circle and its mass."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache

import numpy as np
import scipy

from .base.checks import Settings, choice, number, real, setting

ORDERINGS = ("circle", "infinite")
COUPLINGS = ("linear", "quadratic", "cubic", "lam")  # of φ to φ⁴
EXTREME = 1e30  # keeps the third power of every coupling within floating point


@dataclass(frozen=True)
class Phi4(Settings):
    """H = H0 + ∫ :V(φ): dx on a circle, with V = linear φ + quadratic φ²/2! + cubic φ³/3! + lam φ⁴/4!.

    Parameters
    ----------
    lam
        The coupling λ ≥ 0. The paper quotes λ/4π, and others g4 = λ/24.
    L
        The circumference.
    m
        The mass in H0.
    ordering
        ``"circle"`` normal-orders in the modes of the circle, as the paper does. ``"infinite"``
        normal-orders as on the line, so that one theory is put on every circle and the energies
        include the Casimir term.
    linear
        With `quadratic` and `cubic`, the other couplings, of either sign. Like λ, each is a mass squared.

    Raises
    ------
    ValueError
        If the potential has no minimum, or if m, mL or a coupling over m² lies beyond 10^±30.

    Examples
    --------
    >>> Phi4(24.0, L=4, cubic=-1.5).cubic
    -1.5
    """

    lam: float = setting(number, "the coupling", inclusive=True)
    L: float = setting(number, "the circumference")
    m: float = setting(number, "the mass", 1.0)
    _: KW_ONLY
    ordering: str = setting(choice, "the normal ordering, circle or infinite", "circle", allowed=ORDERINGS)
    linear: float = setting(real, "the coupling of phi", 0.0)
    quadratic: float = setting(real, "the coupling of phi^2/2", 0.0)
    cubic: float = setting(real, "the coupling of phi^3/6", 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in ("m", self.m), ("m * L", self.m * self.L):
            if not 1 / EXTREME <= value <= EXTREME:
                raise ValueError(f"{name} must be from {1 / EXTREME:g} to {EXTREME:g}, got {value:g}")
        for name in COUPLINGS:
            if abs(value := getattr(self, name)) > EXTREME * self.m**2:
                raise ValueError(f"{name} must be at most {EXTREME:g} m² in size, got {value:g}")
        if not self.lam and (self.cubic or self.m**2 + self.quadratic <= 0):
            raise ValueError(
                "the potential is unbounded below, or flat: with lam = 0, cubic must be 0 and "
                f"m² + quadratic positive, got {self.cubic:g} and {self.m**2 + self.quadratic:g}"
            )

    @property
    def _couplings(self) -> np.ndarray:
        """By the power of φ."""
        return np.array([0.0, *(getattr(self, name) for name in COUPLINGS)])

    def on_circle(self) -> tuple["Phi4", float]:
        """The same Hamiltonian, exactly, as a circle-ordered theory plus a constant energy.

        Returns that theory and that energy. Its mass is the one that the Fock basis uses.

        >>> round(Phi4(48.0, L=3, ordering="infinite").on_circle()[0].m, 4)
        1.0411
        """
        if self.ordering == "circle":
            return self, 0.0
        (log_ratio, z), L, m = self._reordering(), self.L, self.m
        mass, shift = m * math.exp(log_ratio / 2), m**2 * math.expm1(log_ratio)
        density = shift / (8 * math.pi) - m**2 * log_ratio / (8 * math.pi) - shift * winding(L * mass) / 2
        density += self.quadratic * z / 2 + self.lam * z**2 / 8
        circle = replace(self, m=mass, ordering="circle", linear=self.linear + self.cubic * z / 2)
        return circle, L * density + _casimir(L * mass) / L

    def _reordering(self) -> tuple[float, float]:
        """ln(μ²/m²) for the mass μ of the basis, and ⟨:φ²:⟩ in its vacuum."""
        return (0.0, 0.0) if self.ordering == "circle" else _absorbed(self.lam / self.m**2, self.m * self.L)


@lru_cache(maxsize=1024)
def _absorbed(lam: float, size: float) -> tuple[float, float]:
    """The basis takes up the φ² term that comes from reordering φ⁴. Here m = 1."""

    def contraction(log_ratio: float) -> float:
        return winding(size * math.exp(log_ratio / 2)) - log_ratio / (4 * math.pi)

    highest = math.log1p(lam * contraction(0) / 2)
    log_ratio = highest if highest < 1e-100 else scipy.optimize.brentq(
        lambda x: math.expm1(x) - lam * contraction(x) / 2, 0, 2 * highest, xtol=1e-16, maxiter=500
    )  # fmt: skip
    return log_ratio, contraction(log_ratio)


@lru_cache(maxsize=1024)
def winding(size: float) -> float:
    """⟨φ²⟩ on a circle with mL = `size`, less its value on the line."""
    return _thermal(lambda x: np.exp(-x) / -np.expm1(-x), size) / math.pi


def _casimir(size: float) -> float:
    """L × the vacuum energy of the free field on the circle."""
    return _thermal(lambda x: x * np.log(-np.expm1(-x)), size) / math.pi


def _thermal(function: Callable[[np.ndarray], np.ndarray], size: float) -> float:
    """∫ function(mL cosh y) dy over y > 0. It is even and analytic, so the trapezoid rule is exact."""
    y = np.linspace(0, math.acosh(1 + 50 / size), 400)
    return float(np.trapezoid(function(size * np.cosh(y)), y))


def check_theory(theory: object) -> Phi4:
    if not isinstance(theory, Phi4):
        raise ValueError(f"theory must be a Phi4, such as Phi4(lam=12.0, L=10), got {theory!r}")
    return theory
