"""The second-order operator table, for a loop of hard lines between any two vertices.

A loop of k lines has the phase space ρ_k, and M(n, α) = ∫dW ρ_k Θ⁽ⁿ⁾(W − emax) / W^α. Its vertices keep
a and b soft legs. Over the ways to attach those n = a + b legs, the energy x that leaves one vertex has
⟨x⟩ = Δ/2 and ⟨x²⟩ = uΔ² + vΣω², with Δ = E_f − E_i, v = ab/n(n − 1) and u = 1/2 − v. The momentum through
the loop has ⟨P²⟩ = vΣp². The rows are the expansion of Θ(W + E_f − x − emax)/(W − x).

The paper's table is the case of φ⁴: (k, v) = (2, 1/3) for H4, (3, 1/2) for H2, and k = 4 for the identity.
"""

from collections.abc import Callable
from typing import NamedTuple

Moments = Callable[[int, int], float]


class Term(NamedTuple):
    """coefficient × H0^left O H0^right / n!, where O is ∫:φⁿ: of so many `fields`, or the identity.

    The `weight` "Omega" multiplies each monomial by Σω² over its legs, and "P" by Σp².
    """

    coefficient: float
    fields: int
    left: int = 0
    weight: str = ""
    right: int = 0

    @property
    def operator(self) -> str:
        if not self.fields:
            return "1"
        return f"{self.weight}{self.fields}H{self.fields}" if self.weight else f"H{self.fields}"

    @property
    def is_constant(self) -> bool:
        return not self.fields and not self.left


class Formula(NamedTuple):
    """A term of order emax^-order. `value(M, u, v)` multiplies the strength of each loop."""

    order: int
    left: int
    weight: str
    right: int
    value: Callable[[Moments, float, float], float]


def curvature(M: Moments) -> float:
    """The coefficient of x²."""
    return M(0, 3) - M(1, 2) + M(2, 1) / 2


# fmt: off
PAPER = (
    # order left weight right
    Formula(2, 0, "",      0, lambda M, u, v: M(0, 1)),
    Formula(3, 1, "",      0, lambda M, u, v: (M(1, 1) + M(0, 2)) / 2),
    Formula(3, 0, "",      1, lambda M, u, v: (M(1, 1) - M(0, 2)) / 2),
    Formula(4, 2, "",      0, lambda M, u, v: M(1, 2) / 2 + u * curvature(M)),
    Formula(4, 0, "",      2, lambda M, u, v: u * curvature(M)),
    Formula(4, 1, "",      1, lambda M, u, v: (M(2, 1) - M(1, 2)) / 2 - 2 * u * curvature(M)),
    Formula(4, 0, "Omega", 0, lambda M, u, v: v * curvature(M)),
)

# A momentum P through the loop turns ρ(W) into ρ(√(W² − P²)).
LOOP_MOMENTUM = Formula(4, 0, "P", 0, lambda M, u, v: v * (M(1, 2) / 2 - M(0, 3)))

# Minus the probability, per unit of energy, that a loop at the cutoff is under way.
UNDER_WAY = Formula(4, 0, "", 0, lambda M, u, v: M(1, 2))
# fmt: on
