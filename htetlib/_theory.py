"""The theory: its coupling, its circle and its mass."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
import scipy

from ._checks import choice, number

ORDERINGS = ("circle", "infinite")


@dataclass(frozen=True)
class Phi4:
    """H = H0 + (λ/4!) ∫ :φ⁴: dx on a circle of circumference L.

    Parameters
    ----------
    lam
        The coupling λ ≥ 0, of dimension mass². The paper quotes λ/4π, and others g4 = λ/24.
    L
        The circumference.
    m
        The mass.
    ordering
        ``"circle"`` normal-orders in the modes of the circle, as the paper does. ``"infinite"``
        normal-orders as on the line, so that one theory is put on every circle and the energies
        include the Casimir term.
    """

    lam: float
    L: float
    m: float = 1.0
    _: KW_ONLY
    ordering: str = "circle"

    def __post_init__(self) -> None:
        for name in "lam", "L", "m":
            object.__setattr__(self, name, number(name, getattr(self, name), inclusive=name == "lam"))
        object.__setattr__(self, "ordering", choice("ordering", self.ordering, ORDERINGS))

    def on_circle(self) -> tuple["Phi4", float]:
        """The same Hamiltonian, exactly, as a circle-ordered theory plus a constant energy.

        Its mass is the one that the Fock basis uses.
        """
        if self.ordering == "circle":
            return self, 0.0
        lam, L, m = self.lam, self.L, self.m

        def contraction(log_ratio: float) -> float:
            """⟨:φ²:⟩ in the vacuum of the circle whose mass² is m² exp(log_ratio)."""
            return winding(L * m * math.exp(log_ratio / 2)) - log_ratio / (4 * math.pi)

        highest = math.log1p(lam * contraction(0) / (2 * m**2))
        log_ratio = highest and scipy.optimize.brentq(
            lambda x: math.expm1(x) - lam * contraction(x) / (2 * m**2), 0, 2 * highest, xtol=1e-16
        )
        mass, z, shift = m * math.exp(log_ratio / 2), contraction(log_ratio), m**2 * math.expm1(log_ratio)
        density = shift / (8 * math.pi) - m**2 * log_ratio / (8 * math.pi) - shift * winding(L * mass) / 2
        return Phi4(lam, L, mass), L * (density + lam * z**2 / 8) + _casimir(L * mass) / L


def winding(size: float) -> float:
    """⟨φ²⟩ on a circle with mL = `size`, less its value on the line."""
    return _thermal(lambda x: np.exp(-x) / -np.expm1(-x), size) / math.pi


def _casimir(size: float) -> float:
    """L × the vacuum energy of the free field on the circle."""
    return _thermal(lambda x: x * np.log(-np.expm1(-x)), size) / math.pi


def _thermal(function: Callable[[float], float], size: float) -> float:
    """∫ function(mL cosh y) dy over positive rapidities y."""
    end = math.acosh(1 + 50 / size)
    return scipy.integrate.quad(lambda y: function(size * math.cosh(y)), 0, end, epsabs=1e-16, epsrel=1e-12)[
        0
    ]


def check_theory(theory: object) -> Phi4:
    if not isinstance(theory, Phi4):
        raise ValueError(f"theory must be a Phi4, such as Phi4(lam=12.0, L=10), got {theory!r}")
    return theory
