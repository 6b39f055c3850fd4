"""What the solver needs of a matrix, what it is asked for, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

# A level above the last one wanted need only be known to stay there: its residual, over its distance,
# bounds its overlap with any lower level. The solver aims at a quarter of what callers accept, so that a
# small change in that last level does not send them back.
ACCEPTED = 0.08
AIM = ACCEPTED / 4
NOISE = 1e-11  # of an eigenvalue, as a fraction of the largest

Tick = Callable[[float], object]  # called at each step, with the fraction of the work that it has done


class Operator(ABC):
    """A square matrix. Vectors are rows."""

    is_complex = False
    is_sparse = False  # whether `tocsr` is cheap, and gives faster products with a single vector

    @property
    def symmetric(self) -> bool:
        """Tell whether the matrix is symmetric, or Hermitian if it is complex."""
        return True

    @property
    def diagonal(self) -> np.ndarray:
        """Return a real approximation to the diagonal. This default suits only a small basis."""
        return np.diag(self.block_on(np.arange(len(self)))).real

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Multiply each row of the C-ordered array `x`, which is real unless the matrix is complex."""

    def block_on(self, kept: np.ndarray) -> np.ndarray:
        """The dense matrix on these positions, from a product for each."""
        columns = []
        for part in np.array_split(kept, 1 + len(kept) * len(self) // 2**21):
            units = np.zeros((len(part), len(self)), complex if self.is_complex else float)
            units[np.arange(len(part)), part] = 1
            columns.append(self.apply(units)[:, kept])
        return np.concatenate(columns).T

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions of about `size` states that make up the low levels, and the dense matrix on them.

        It need only be close, unless it is the whole.
        """
        kept = np.arange(len(self)) if size >= len(self) else np.sort(np.argsort(self.diagonal)[:size])
        return kept, self.block_on(kept)

    def lower_part(self) -> "tuple[np.ndarray, Operator] | None":
        """The positions of the states below a lower cutoff, and the matrix on them, if that is cheap."""
        return None

    def prepare(self) -> None:  # noqa: B027
        """Compute what the preconditioner will need, while another thread diagonalises the lowest block."""

    def precondition(self, x: np.ndarray, shifts: np.ndarray, floor: float) -> None:
        """Apply roughly (self − shift)⁻¹ to each row, in place. No denominator falls below `floor`."""
        for row, shift in zip(x, shifts, strict=True):
            row /= np.maximum(self.diagonal - shift, floor)

    def transposed(self) -> Self:
        """Return the transpose, which is also conjugated if the matrix is complex."""
        assert self.symmetric
        return self

    def tocsr(self) -> sparse.csr_array:
        """Through the dense matrix, which suits only a small basis."""
        return sparse.csr_array(self.lowest_block(len(self))[1] if len(self) else (0, 0))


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


def in_order(values: np.ndarray, columns: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Sort eigenpairs by real part. What is real, or a conjugate pair, to rounding is made so exactly.

    A complex matrix with an antiunitary symmetry, such as that of iφ³, has only such values.
    """
    noise = NOISE * scale
    order = np.argsort(values.real, kind="stable")
    values = values[order].astype(complex)
    values.imag[abs(values.imag) < noise] = 0
    for first in np.flatnonzero((abs(values[:-1] - values[1:].conj()) < noise) & (values.imag[1:] != 0)):
        values[first + 1] = values[first].conj()
    final = np.lexsort((values.imag, values.real))
    return values[final], columns[:, order[final]]


def rounding(matrix: Operator) -> float:
    """The residual below which rounding errors hide any progress: some hundred times the last bit."""
    return 1e-13 * float(np.abs(matrix.diagonal).max())


def search_bytes(levels: int) -> float:
    """Estimate the bytes, for each state, of the vectors in a search for so many levels."""
    return 8.0 * (36 + 8 * levels)
