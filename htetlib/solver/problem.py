"""What the solver needs of a matrix, what it is asked for, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

# A level above the last one wanted need only be known to stay there: its residual, over its distance,
# bounds its overlap with any lower level. The solver aims at a quarter of what callers accept, so that a
# small change in that last level does not send them back.
ACCEPTED = 0.08
AIM = ACCEPTED / 4

Tick = Callable[[], object]  # called at each step


class Operator(Protocol):
    """A real square matrix."""

    @property
    def symmetric(self) -> bool: ...

    @property
    def diagonal(self) -> np.ndarray:
        """It need only be close."""

    def __len__(self) -> int: ...

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Multiply each row of the C-ordered real array `x`."""

    def precondition(self, x: np.ndarray, shifts: np.ndarray, floor: float) -> None:
        """Apply roughly (self − shift)⁻¹ to each row, in place. No denominator falls below `floor`."""

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions of about `size` states that make up the low levels, and the dense matrix on them."""


class Eigenpairs(NamedTuple):
    values: np.ndarray  # complex, by real part
    vectors: np.ndarray  # unit rows; complex only if a value is
    residuals: np.ndarray  # ‖Hv − Ev‖
    errors: np.ndarray  # estimated bounds on the errors of the values


class Goal(NamedTuple):
    """The lowest `count` eigenvalues. The first `wanted`, and any others below the ceiling, in full."""

    count: int  # type: ignore[assignment]
    wanted: int
    residual: float  # a level is known in full at this residual,
    error: float = 0.0  # or at this error
    ceiling: float = -np.inf

    def in_full(self, residuals: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return (residuals <= self.residual) | (errors < self.error)

    def met(self, values: np.ndarray, residuals: np.ndarray, errors: np.ndarray) -> np.ndarray:
        distance = values.real - values.real[: self.wanted].max(initial=self.ceiling)
        return self.in_full(residuals, errors) | (residuals <= AIM * distance)


def diagonalise(matrix: np.ndarray, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
    """The values by real part, and the vectors as columns."""
    values, vectors = np.linalg.eigh(matrix) if symmetric else np.linalg.eig(matrix)
    order = np.lexsort((values.imag, values.real))
    return values[order].astype(complex), vectors[:, order]


def rounding(matrix: Operator) -> float:
    """The residual below which rounding errors hide any progress: some hundred times the last bit."""
    return 1e-13 * float(np.abs(matrix.diagonal).max())
