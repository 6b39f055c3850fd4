"""The effective Hamiltonian: where the terms of a scheme meet the operators of a basis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._edge import Edge
from ._expectation import by_energy_step, field_power
from ._matrix import Matrix, Operators
from ._phase_space import vacuum_tower
from ._schemes import ORDER, Options
from ._second_order import evaluate
from ._table import FIELDS, LOOP_UNDER_WAY, PAPER, Term
from ._theory import Phi4

# Smaller amplitudes are half of a vector, and together move the first-order terms by under 1e-7.
NEGLIGIBLE = 1e-6
# By the order of a scheme, the λ/emax² at which it has taken about a quarter off the coupling of the
# states at the cutoff. In NNLoc they sink at three times this.
SINKING = {0: math.inf, 2: 1.0, 3: 0.3, 4: 0.15}


def weights(terms: Iterable[Term], L: float, m: float) -> np.ndarray:
    """The weights of H0^a O H0^b for the stored operators O = H2, K2, H4, K4."""
    table = np.zeros((4, 3, 3))
    for coefficient, left, operator, right in terms:
        fields = FIELDS[operator]
        if fields in (2, 4):
            coefficient /= math.factorial(fields)
            if operator.startswith("H"):
                table[fields - 2, left, right] += coefficient
            else:
                table[fields - 1, 0, 0] += coefficient * (2 * math.pi / L) ** 2
                table[fields - 2, 0, 0] += coefficient * fields * m**2 * operator.startswith("Omega")
    return table


@dataclass
class Hamiltonian:
    """H0 + (terms in H0 alone) + f (V + the other terms) f, for any sector."""

    theory: Phi4  # circle-ordered
    constant: float
    edge: Edge
    options: Options

    @classmethod
    def of(cls, theory: Phi4, emax: float, options: Options) -> "Hamiltonian":
        theory, constant = theory.on_circle()
        return cls(theory, constant, options.edge(theory, emax), options)

    @cached_property
    def terms(self) -> list[Term]:
        return [Term(self.theory.lam, 0, "H4", 0), *self.options.terms(self.theory, self.edge)]

    @cached_property
    def weights(self) -> np.ndarray:
        return weights(self.terms, self.theory.L, self.theory.m)

    @property
    def may_sink(self) -> bool:
        """Whether the corrections near the cutoff are so large that states there may sink."""
        return self.theory.lam > SINKING[ORDER[self.options.scheme]] * self.edge.emax**2

    def free(self, energy: np.ndarray) -> np.ndarray:
        """The part that is a function of H0."""
        tower = self.options.vacuum_tower
        total = self.constant + energy
        for coefficient, left, operator, _ in self.terms:
            if operator == "1" and not (tower and left):
                total += coefficient * energy**left
        if tower:
            m, factor = self.theory.m, PAPER[0].term(self.theory, lambda *_: 1.0).coefficient
            B = vacuum_tower(self.edge.emax / m)
            for cutoff, weight in self.edge.cutoffs():
                total += weight * factor / m**2 * (B((cutoff - energy) / m) - B(np.array(cutoff / m)))
        return total

    def matrix(self, operators: Operators, rows: np.ndarray, parity: int) -> Matrix:
        energy = operators.fock.energy[rows]
        return Matrix(
            operators, rows, parity, self.weights, self.free(energy), np.sqrt(self.edge.kept(energy))
        )

    def first_order(self, matrix: Matrix, vector: np.ndarray) -> float:
        """The shift of a level from the two terms of "nnlo" that are kept out of the matrix.

        One is φ⁶. The other is disconnected: while a hard loop is under way, the cutoff blocks soft
        transitions that the full theory allows.
        """
        theory = self.theory
        if self.options.scheme != "nnlo" or not theory.lam:
            return 0.0
        vector = matrix.edge * vector
        large = abs(vector) > NEGLIGIBLE
        state = matrix.operators, matrix.rows[large], matrix.parity, vector[large]
        c6 = sum(term.coefficient for term in self.terms if term.operator == "H6")
        step = max(self.edge.width, theory.m) / 128
        h2, h4 = by_energy_step(*state, step)
        loops = [term.coefficient for term in evaluate(LOOP_UNDER_WAY, theory, self.edge)]
        under_way = -np.dot(loops, [1, h2.sum() / 2, h4.sum() / 24])
        blocked = theory.lam / 24 * h4 @ self.edge.blocked(step * np.arange(len(h4)))
        return c6 / 720 * field_power(6, *state) + under_way * blocked
