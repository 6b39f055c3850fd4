"""The second-order operator table, for a loop of hard lines between any two vertices.

A loop of k lines has the phase space ρ_k, and M(n, α) = ∫dW ρ_k Θ⁽ⁿ⁾(W − emax) / W^α. Its vertices keep
a and b soft legs. Over the ways to attach those n = a + b legs, the energy x that leaves one vertex has
⟨x⟩ = Δ/2 and ⟨x²⟩ = uΔ² + vΣω², with Δ = E_f − E_i, v = ab/n(n − 1) and u = 1/2 − v. The momentum through
the loop has ⟨P²⟩ = vΣp². The rows are the expansion of Θ(W + E_f − x − emax)/(W − x).

The paper's table is the case of φ⁴: (k, v) = (2, 1/3) for H4, (3, 1/2) for H2, and k = 4 for the identity.
Chapter 3 of the book derives it, and chapter 7 adds the loop momentum.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..circle.weights import Term
from ..core.modes import winding
from ..core.space import CutoffFunction
from . import finite_volume, phase_space

Moments = Callable[[int, int], float]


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


LEGS = 4  # of the largest vertex
BUBBLE_BINS = 400  # of the energy of a vacuum bubble, whose sum is then good to 1e-5
VACUUM_ORDER = 3  # that of the first row in H0 alone, whose winding the whole vacuum counterterm takes


@lru_cache(maxsize=4096)
def _moment(
    cutoff: CutoffFunction, L: float, m: float, k_uv: int | None, lines: int, n: int, alpha: int
) -> float:
    if k_uv:
        return finite_volume.moment(lines, n, alpha, cutoff.emax, L, m, k_uv)
    total = sum(
        sharp.weight * phase_space.moment(lines, n, alpha, sharp.emax / m) for sharp in cutoff.as_sharp()
    )
    return total / m ** (1 + alpha + n)


class Loop(NamedTuple):
    """The shape of a diagram, as far as the table cares."""

    lines: int  # the hard ones
    fields: int  # the soft legs of both vertices
    v: float  # as in the table


@dataclass(frozen=True)
class Loops:
    """The hard loops of V = Σ couplings[n] φⁿ/n!. With `k_uv` they are sums over modes; without, integrals.

    A soft line between the two vertices can wind around the circle, which the integrals miss. That is of
    order exp(−mL), but falls no faster with the cutoff than the rest. Rows up to the order `wound` get it.
    """

    couplings: np.ndarray
    L: float
    m: float
    cutoff: CutoffFunction
    k_uv: int | None = None
    wound: int = 0
    antiperiodic: bool = False

    def local(self, values: np.ndarray) -> list[Term]:
        """Σ values[n] ∫:φⁿ:/n!, as terms."""
        return [Term(value if n else value * self.L, fields=n) for n, value in enumerate(values.tolist())]

    def strengths(self, order: int) -> dict[Loop, float]:
        """−(V⁽ᵏ⁾)²/k! and the measure of the loop, for the rows of this order."""
        g = self.couplings.tolist()
        z = winding(self.L * self.m, self.antiperiodic) if order <= self.wound else 0.0
        strengths: dict[Loop, float] = defaultdict(float)
        for lines, winding_lines, a, b in product((4, 3, 2), range(3 if z else 1), range(3), range(3)):
            late = lines + winding_lines + a  # the legs of each vertex
            early = lines + winding_lines + b
            if max(late, early) > LEGS:
                continue
            if not g[late] * g[early] and not late == early == LEGS:  # those of φ⁴ are listed even at λ = 0
                continue
            fields = a + b
            measure = 1 / (math.factorial(lines) * 2**lines * (2 * math.pi) ** (lines - 1))
            vertices = g[late] * g[early] * math.comb(fields, a)
            images = z**winding_lines / math.factorial(winding_lines)
            volume = 1 if fields else self.L  # an operator brings its own integral
            v = a * b / (fields * (fields - 1)) if a and b else 0.0
            strengths[Loop(lines, fields, v)] -= volume * measure * vertices * images
        return strengths

    def terms(self, rows: Iterable[Formula], fewest: int = 0) -> list[Term]:
        """One term for each operator that has at least so many fields."""
        coefficients: dict[Term, float] = defaultdict(float)  # by the term with a coefficient of 1
        strengths = lru_cache(self.strengths)
        for row in rows:
            for loop, strength in strengths(row.order).items():
                if loop.fields < fewest:
                    continue
                moments = partial(_moment, self.cutoff, self.L, self.m, self.k_uv, loop.lines)
                value = row.value(moments, 1 / 2 - loop.v, loop.v)
                if value and loop.fields:
                    coefficients[Term(1.0, loop.fields, row.left, row.weight, row.right)] += strength * value
                elif value:
                    coefficients[Term(1.0, fields=0, left=row.left + row.right)] += strength * value
        return [term._replace(coefficient=coefficient) for term, coefficient in coefficients.items()]

    def vacuum_counterterm(self, energy: np.ndarray) -> np.ndarray:
        """The terms in H0 alone but the constant, to all orders: spectators use up part of the cutoff."""
        total = np.zeros_like(energy)
        m = self.m
        for loop, strength in self.strengths(VACUUM_ORDER).items():
            if loop.fields:
                continue
            tail = phase_space.tail(loop.lines, self.cutoff.emax / m)
            for sharp in self.cutoff.as_sharp():
                gained = tail((sharp.emax - energy) / m) - tail(np.array(sharp.emax / m))
                total += sharp.weight * strength / m**2 * gained
        return total

    def restored_by_counterterm(self) -> float:
        """Return the part of the disconnected term that `vacuum_counterterm` has too, per unit probability.

        That counterterm also acts on the states that hold a hard loop, and gives them back each soft vacuum
        bubble that the cutoff blocks there. A bubble of energy W is blocked over the range D(W) + W/2.
        """
        total = 0.0
        m, cutoff = self.m, self.cutoff
        for loop, strength in self.strengths(VACUUM_ORDER).items():
            if loop.fields:
                continue
            threshold = loop.lines * m
            bounds = threshold + (cutoff.emax - threshold) * np.linspace(0, 1, BUBBLE_BINS + 1) ** 2
            in_bin = -np.diff(phase_space.tail(loop.lines, cutoff.emax / m)(bounds / m)) / m**2  # ∫ρ/W
            W = (bounds[:-1] + bounds[1:]) / 2
            total += strength * in_bin @ (cutoff.kept(W) * (cutoff.blocked(W) + W / 2))
        return total
