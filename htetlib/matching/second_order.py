"""The rows of the operator table, summed over the loops of a potential."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product

import numpy as np

from .._theory import winding
from . import finite_volume, phase_space
from .edge import Edge
from .table import Row, Term


@lru_cache(maxsize=4096)
def _moment(edge: Edge, L: float, m: float, k_uv: int | None, lines: int, n: int, alpha: int) -> float:
    if k_uv:
        return finite_volume.moment(lines, n, alpha, edge.emax, L, m, k_uv)
    total = sum(weight * phase_space.moment(lines, n, alpha, cutoff / m) for cutoff, weight in edge.cutoffs())
    return total / m ** (1 + alpha + n)


@dataclass(frozen=True)
class Loops:
    """The hard loops of V = Σ couplings[n] φⁿ/n!. With `k_uv` they are sums over modes; without, integrals.

    A soft line between the two vertices can wind around the circle, which the integrals miss. That is of
    order exp(−mL), but falls no faster with the cutoff than the rest. Rows up to the order `wound` get it.
    """

    couplings: np.ndarray
    L: float
    m: float
    edge: Edge
    k_uv: int | None = None
    wound: int = 0

    def local(self, values: np.ndarray) -> list[Term]:
        """Σ values[n] ∫:φⁿ:/n!, as terms."""
        return [Term(x * (1 if n else self.L), 0, "", n, 0) for n, x in enumerate(values.tolist())]

    def strengths(self, order: int) -> dict[tuple[int, int, float], float]:
        """−(V⁽ᵏ⁾)²/k! and the measure of the loop, by its lines k, its legs n, and the table's v."""
        g, z = self.couplings.tolist(), winding(self.L * self.m) if order <= self.wound else 0.0
        found: dict[tuple[int, int, float], float] = defaultdict(float)
        for k, soft, a, b in product((4, 3, 2), range(3 if z else 1), range(3), range(3)):
            late, early, n = k + soft + a, k + soft + b, a + b
            if max(late, early) <= 4 and (g[late] * g[early] or late == early == 4):
                measure = (1 if n else self.L) / (math.factorial(k) * 2**k * (2 * math.pi) ** (k - 1))
                vertices = g[late] * g[early] * math.comb(n, a) * z**soft / math.factorial(soft)
                found[k, n, a * b / max(n * (n - 1), 1)] -= measure * vertices
        return found

    def terms(self, rows: Iterable[Row], fewest: int = 0) -> list[Term]:
        """One term for each operator that has at least so many fields."""
        found: dict[tuple[int, str, int, int], float] = defaultdict(float)
        strengths = lru_cache(self.strengths)
        for order, left, weight, right, value in rows:
            for (k, n, v), strength in strengths(order).items():
                moments = partial(_moment, self.edge, self.L, self.m, self.k_uv, k)
                if n >= fewest and (number := value(moments, 1 / 2 - v, v)):
                    found[(left, weight, n, right) if n else (left + right, "", 0, 0)] += strength * number
        return [Term(coefficient, *key) for key, coefficient in found.items()]

    def tower(self, energy: np.ndarray) -> np.ndarray:
        """The terms in H0 alone but the constant, to all orders: spectators use up part of the cutoff."""
        total, m = np.zeros_like(energy), self.m
        for (k, n, _), strength in self.strengths(3).items():
            for cutoff, weight in () if n else self.edge.cutoffs():
                tail = phase_space.tower(k, self.edge.emax / m)
                total += weight * strength / m**2 * (tail((cutoff - energy) / m) - tail(np.array(cutoff / m)))
        return total
