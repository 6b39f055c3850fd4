"""The effective Hamiltonian: where the terms of a scheme meet the operators of a basis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from operator import call
from typing import Any

import numpy as np

from ._theory import Phi4, check_theory
from .base.threads import each
from .fock.matrix import Matrix, Operators
from .fock.point import Spectators
from .fock.product import TERMS
from .matching.schemes import ORDER, Options
from .matching.second_order import Loops
from .matching.table import UNDER_WAY, Term

HIGHEST = 6  # the power of the field. Those past 4 enter a level at first order.
# By the order of a scheme, the λ/emax² at which it has taken about a quarter off the coupling of the
# states at the cutoff. In NNLoc they sink at three times this.
SINKING = {0: math.inf, 2: 1.0, 3: 0.3, 4: 0.15}


def weights(terms: Iterable[Term], L: float, m: float) -> np.ndarray:
    """The terms that hold a field, as the weights of `fock.product`."""
    table = np.zeros((HIGHEST + 1, len(TERMS) + 1))
    for coefficient, left, weight, n, right in terms:
        if weight:  # Σω² = n m² + (2π/L)² Σk²
            table[n, -1] += coefficient * (2 * math.pi / L) ** 2
            table[n, 0] += coefficient * n * m**2 * (weight == "Omega")
        elif n:
            table[n, TERMS.index((left, right))] += coefficient
    return L * table


@dataclass(frozen=True)
class Hamiltonian:
    """H0 + (terms in H0 alone) + f (V + the other terms) f, for any sector. f is the edge."""

    loops: Loops  # with the circle-ordered couplings, the circle and the edge
    constant: float
    options: Options

    @classmethod
    def of(cls, theory: Phi4, emax: float, options: Options) -> "Hamiltonian":
        theory, constant = check_theory(theory).on_circle()
        return cls(options.loops(theory, emax), constant, options)

    @cached_property
    def terms(self) -> list[Term]:
        return self.loops.local(self.loops.couplings) + self.options.terms(self.loops)

    @cached_property
    def weights(self) -> np.ndarray:
        return weights(self.terms, self.loops.L, self.loops.m)

    @property
    def has_first_order(self) -> bool:
        return self.options.scheme == "nnlo" and bool(self.loops.couplings.any())

    def free(self, energy: np.ndarray) -> np.ndarray:
        """The part that is a function of H0."""
        tower, total = self.options.vacuum_tower, self.constant + energy
        for term in self.terms:
            if not term.fields and not (tower and term.left):
                total += term.coefficient * energy**term.left
        return total + self.loops.tower(energy) if tower else total

    def edge(self, energy: np.ndarray) -> np.ndarray:
        return np.sqrt(self.loops.edge.kept(energy))

    def matrix(self, operators: Operators) -> Matrix:
        energy = operators.fock.energy
        return Matrix(operators, self.weights[:5], self.free(energy), self.edge(energy))

    def suspects(self, energy: np.ndarray) -> np.ndarray | None:
        """The states that may hide a low level: those near the cutoff if the corrections there are so large
        that they may sink, and all of them if a barrier in the potential hides a second well."""
        g, emax = self.loops.couplings, self.loops.edge.emax
        mass2 = self.loops.m**2 + g[2]
        turning = np.roots([g[4] / 6, g[3] / 2, mass2, g[1]]) if g[3] and mass2 > 0 else np.zeros(0)
        if np.isreal(turning).sum() == 3:
            return np.ones(len(energy), bool)
        return energy > emax / 2 if abs(g[2:]).max() > SINKING[ORDER[self.options.scheme]] * emax**2 else None

    def first_order(self, operators: Operators, vectors: np.ndarray) -> np.ndarray:
        """The shifts of these levels from the terms of "nnlo" that are kept out of the matrix.

        Two are φ⁵ and φ⁶. The other is disconnected: while a hard loop is under way, the cutoff blocks soft
        transitions that the full theory allows.
        """
        loops, fock = self.loops, operators.fock
        edge, spectators = self.edge(fock.energy), Spectators(fock.circle, fock.index.z2, fock.index.parity)
        potential = Matrix(operators, weights(self.terms[:5], loops.L, loops.m)[:5], fock.energy, edge)
        step = max(loops.edge.width, loops.m) / 128
        table = loops.edge.blocked(step * np.arange(int(fock.energy.max() / step) + 2))
        jobs: list[Any] = [partial(spectators.expectations, fock, edge * x, HIGHEST) for x in vectors]
        found = each(call, jobs + [partial(potential.by_step, x, step, table) for x in vectors])
        density, blocked = np.array(found[: len(vectors)]), np.array(found[len(vectors) :])
        density[:, 0] = 1 / loops.L  # a term in the identity has the length in its coefficient
        under_way = -loops.L * sum(x.coefficient * density[:, x.fields] for x in loops.terms([UNDER_WAY]))
        return density[:, 5:] @ self.weights[5:, 0] + under_way * blocked
