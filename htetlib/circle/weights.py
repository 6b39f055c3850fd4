"""The coefficients of an operator Σ_n w_n :φⁿ(0):/n!, in the form that the kernels read.

Between a row state of free energy E′ and a column state of free energy E, a monomial of n legs has

    w_n = plain + column E + column_squared E² + row E′ + both E′E + row_squared E′² + momentum_squared Σk²,

where Σk² runs over its legs. Each of the seven is an array over n.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..base.compiler import helper

# The field that multiplies each pair of powers of (E′, E).
BY_POWERS = {
    (0, 0): "plain",
    (0, 1): "column",
    (0, 2): "column_squared",
    (1, 0): "row",
    (1, 1): "both",
    (2, 0): "row_squared",
}


class Weights(NamedTuple):
    plain: np.ndarray
    column: np.ndarray
    column_squared: np.ndarray
    row: np.ndarray
    both: np.ndarray
    row_squared: np.ndarray
    momentum_squared: np.ndarray

    @classmethod
    def zeros(cls, highest: int) -> "Weights":
        """Return zero weights for the powers of the field from 0 to `highest`."""
        return cls(*np.zeros((len(cls._fields), highest + 1)))

    def of_energies(self, row_power: int, column_power: int) -> np.ndarray:
        return getattr(self, BY_POWERS[row_power, column_power])

    def up_to(self, highest: int) -> "Weights":
        return Weights(*(field[: highest + 1] for field in self))

    def at_energy(self, energy: float) -> "Weights":
        """Evaluate each term between two states of this energy, so that all have one dimension."""
        terms = {name: getattr(self, name) * energy ** sum(powers) for powers, name in BY_POWERS.items()}
        return self._replace(**terms)

    def transposed(self) -> "Weights":
        return self._replace(
            column=self.row,
            row=self.column,
            column_squared=self.row_squared,
            row_squared=self.column_squared,
        )

    @property
    def symmetric(self) -> bool:
        return np.array_equal(self, self.transposed())

    @property
    def local(self) -> bool:
        """Whether every w_n is a plain number."""
        return not np.any(self._replace(plain=np.zeros_like(self.plain)))

    @property
    def used(self) -> np.ndarray:
        """[n] whether w_n has any term."""
        return np.any(self, axis=0)

    def on_diagonal(self, n: int, energy: np.ndarray) -> np.ndarray | float:
        """w_n between equal energies, without its Σk²."""
        if self.local:
            return self.plain[n]
        return weight_of(self, n, energy, energy, 0.0)


@helper
def weight_of(w: Weights, n: int, row_energy: Any, column_energy: Any, squares: Any) -> Any:
    """Evaluate w_n, for numbers or for arrays."""
    value = w.plain[n] + w.momentum_squared[n] * squares
    value = value + column_energy * (w.column[n] + column_energy * w.column_squared[n])
    return value + row_energy * (w.row[n] + column_energy * w.both[n] + row_energy * w.row_squared[n])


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


def weights_of(terms: Iterable[Term], L: float, m: float, highest: int, steps: int = 1) -> Weights:
    """Sum the terms that hold a field.

    At a fixed momentum, an integral is L times the operator at a point.
    """
    weights = Weights.zeros(highest)
    for term in terms:
        n, value = term.fields, L * term.coefficient
        if term.weight:  # Σω² = Σp² + n m², and there are `steps` mode numbers in a momentum of 2π/L
            weights.momentum_squared[n] += value * (2 * math.pi / (steps * L)) ** 2
            if term.weight == "Omega":
                weights.plain[n] += value * n * m**2
        elif n:
            weights.of_energies(term.left, term.right)[n] += value
    return weights
