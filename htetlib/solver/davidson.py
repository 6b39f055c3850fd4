"""Block Davidson, for symmetric and non-symmetric matrices."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.linalg

from ..base.threads import each, slices

BLOCK = 4  # corrections per product
CHUNK = 2**12  # components handled at a time, so that each pass over the vectors stays in cache
MOST_STEPS = 150  # for each block of levels

Tolerance = Callable[[np.ndarray], np.ndarray]
Tick = Callable[[], object]  # called at each step


class Operator(Protocol):
    @property
    def symmetric(self) -> bool: ...
    @property
    def diagonal(self) -> np.ndarray: ...
    def __len__(self) -> int: ...
    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray: ...
    def precondition(self, x: np.ndarray, shifts: np.ndarray, floor: float) -> None: ...
    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]: ...


class Eigenpairs(NamedTuple):
    values: np.ndarray  # complex, by real part
    vectors: np.ndarray  # unit rows; complex only if a value is
    residuals: np.ndarray  # ‖Hv − Ev‖


def diagonalise(matrix: np.ndarray, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix) if symmetric else np.linalg.eig(matrix)
    order = np.lexsort((values.imag, values.real))
    return values[order].astype(complex), vectors[:, order]


class Space:
    """The search space and its image. It is not orthogonalised: its small Gram matrix is, which saves two
    passes over the long vectors in each step."""

    def __init__(self, matrix: Operator, capacity: int) -> None:
        self.matrix, self.used = matrix, 0
        self.vectors, self.images = np.empty((2, capacity, len(matrix)))
        self.gram, self.projected = np.zeros((2, capacity, capacity))

    def _summed(self, function: Callable[[slice], Any]) -> np.ndarray:
        chunks = slices(len(self.matrix), CHUNK)
        return np.sum(each(function, chunks, worth=len(chunks) > 3), axis=0)

    def extend(self, count: int) -> None:
        """Take in the next rows of `vectors`."""
        new, end = slice(self.used, self.used + count), self.used + count
        self.matrix.apply(self.vectors[new], self.images[new])

        def overlaps(part: slice) -> np.ndarray:
            v, av = self.vectors[:end, part], self.images[:end, part]
            columns = v @ av[new].T
            return np.array([v @ v[new].T, columns, columns if self.matrix.symmetric else av @ v[new].T])

        gram, columns, rows = self._summed(overlaps)
        self.gram[:end, new], self.gram[new, :end] = gram, gram.T
        self.projected[:end, new], self.projected[new, :end] = columns, rows.T
        self.used = end

    def frame(self) -> np.ndarray:
        """Columns c with cᵀ gram c = 1, spanning all but the nearly dependent directions."""
        gram = self.gram[: self.used, : self.used]
        norms = np.sqrt(np.diag(gram)) + np.finfo(float).tiny
        weights, directions = np.linalg.eigh(gram / norms / norms[:, None])
        sound = weights > 1e-7
        return directions[:, sound] / np.sqrt(weights[sound]) / norms[:, None]

    def residuals(self, ritz: np.ndarray, rotated: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write ritz·images − rotated·vectors to `out`, and return the squared norms."""

        def squares(part: slice) -> np.ndarray:
            v, av = self.vectors[: self.used, part], self.images[: self.used, part]
            r = np.subtract(ritz @ av, rotated @ v, out=out[: len(ritz), part])
            return np.einsum("ij,ij->i", r, r)

        return self._summed(squares)

    def restart(self, frame: np.ndarray, keep: np.ndarray) -> np.ndarray:
        """Keep only the span of these combinations. Returns the matrix that takes others to the new basis."""
        gram = self.gram[: self.used, : self.used].copy()
        # QR keeps the tiny difference of two Ritz vectors.
        basis = (frame @ scipy.linalg.qr(frame.T @ gram @ keep.T, mode="economic", check_finite=False)[0]).T
        for square in self.gram, self.projected:
            square[: len(basis), : len(basis)] = basis @ square[: self.used, : self.used] @ basis.T

        def combine(part: slice) -> float:
            for rows in self.vectors, self.images:
                rows[: len(basis), part] = basis @ rows[: self.used, part]
            return 0.0

        self._summed(combine)
        self.used = len(basis)
        return gram @ basis.T


class Coarse:
    """The block on the lowest basis states, diagonalised. It is as large as stays cheap beside the search."""

    def __init__(self, matrix: Operator, count: int) -> None:
        self.matrix, cheap = matrix, int(5 * (count * len(matrix)) ** (1 / 3))
        self.low, block = matrix.lowest_block(max(120, 8 * count, cheap))
        self.values, self.vectors = np.linalg.eigh((block + block.T) / 2)
        self.floor = np.ptp(self.values) / 16 + np.finfo(float).tiny ** 0.5

    def precondition(self, x: np.ndarray, shifts: np.ndarray) -> None:
        """Neighbouring levels slow the search most. They lie mostly in this block, so invert it in full."""
        parts = x[:, self.low] @ self.vectors / np.maximum(self.values - shifts[:, None], self.floor / 4)
        x[:, self.low] = 0
        self.matrix.precondition(x, shifts, self.floor)
        x[:, self.low] += parts @ self.vectors.T


def davidson(
    matrix: Operator, count: int, tolerance: Tolerance, guess: np.ndarray, tick: Tick
) -> Eigenpairs | None:
    """Restarted from the current and the previous Ritz vectors. None if it stalls.

    It starts from the rows of `guess`, and from the lowest block, in case they lack a level. A complex pair
    is carried as its real and imaginary parts.
    """
    width = min(count, BLOCK * (1 + (count > 6)))
    capacity = max(count + 2 + 3 * width + 4 * (count <= 2), count + len(guess) + width)
    space, residual = Space(matrix, capacity), np.empty((count + 1, len(matrix)))
    coarse = Coarse(matrix, count)
    space.vectors[:count] = 0
    space.vectors[:count, coarse.low] = coarse.vectors.T[:count]
    space.vectors[count : count + len(guess)] = guess
    space.extend(count + len(guess))

    previous = np.zeros((0, 0))
    for _ in range(MOST_STEPS * (1 + count // width)):
        tick()
        used, frame = space.used, space.frame()
        values, small = diagonalise(frame.T @ space.projected[:used, :used] @ frame, matrix.symmetric)
        if len(values) < count:
            return None
        wanted = count + (values[count - 1].imag < 0)  # never split a complex pair
        values, exact = values[:wanted], (frame @ small[:, :wanted]).T
        ritz = _real_rows(exact, values)
        squares = space.residuals(ritz, _real_rows(values[:, None] * exact, values), residual)
        pairs = np.flatnonzero(values.imag < 0)
        squares[pairs] = squares[pairs + 1] = squares[pairs] + squares[pairs + 1]

        active = np.flatnonzero(np.sqrt(squares) > tolerance(values.real))[:width]
        if not len(active):
            del residual
            mixture = exact[:count] if values[:count].imag.any() else exact[:count].real
            return Eigenpairs(values[:count], mixture @ space.vectors[:used], np.sqrt(squares[:count]))
        if used + len(active) > capacity:
            padded = np.pad(previous, ((0, 0), (0, used - previous.shape[1])))
            ritz = ritz @ space.restart(frame, np.vstack([ritz, padded]))
        previous, new = ritz[active], space.vectors[space.used : space.used + len(active)]
        for row, level in zip(new, active, strict=True):
            np.divide(residual[level], np.sqrt(squares[level]), out=row)
        coarse.precondition(new, values.real[active])
        if not max(new.max(), -new.min()) < 1e30 / coarse.floor:  # the preconditioner has blown up
            return None
        space.extend(len(active))
    return None


def _real_rows(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(values.imag[:, None] > 0, rows.imag, rows.real)
