"""The search space of Davidson's method, and its image under the matrix.

It is not orthogonalised. Its small Gram matrix is, which saves two passes over the long vectors in each step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..base.threads import each, slices
from .problem import Operator

CHUNK = 2**12  # components handled at a time, so that each pass over the vectors stays in cache
DEPENDENT = 1e-7  # a direction with less weight in the Gram matrix has lost half of its digits


class Overlaps(NamedTuple):
    """[old or new vector v, new vector u]"""

    gram: np.ndarray  # v · u
    columns: np.ndarray  # v · Hu
    rows: np.ndarray  # Hv · u


class Subspace:
    def __init__(self, matrix: Operator, capacity: int) -> None:
        self.matrix = matrix
        self.capacity = capacity
        self.used = 0
        self.vectors, self.images = np.empty((2, capacity, len(matrix)))
        self.gram, self.projected = np.zeros((2, capacity, capacity))

    def _by_chunk(self, function: Callable[[slice], object]) -> list:
        chunks = slices(len(self.matrix), CHUNK)
        return each(function, chunks, worth=len(chunks) > 3)

    def room(self, count: int) -> np.ndarray:
        """The next rows, to be filled before `extend`."""
        return self.vectors[self.used : self.used + count]

    def extend(self, count: int) -> None:
        """Take in the next rows."""
        end = self.used + count
        new = slice(self.used, end)
        self.matrix.apply(self.vectors[new], self.images[new])

        def overlaps(part: slice) -> Overlaps:
            vectors, images = self.vectors[:end, part], self.images[:end, part]
            columns = vectors @ images[new].T
            rows = columns if self.matrix.symmetric else images @ vectors[new].T
            return Overlaps(gram=vectors @ vectors[new].T, columns=columns, rows=rows)

        total = Overlaps(*np.sum(self._by_chunk(overlaps), axis=0))
        self.gram[:end, new] = total.gram
        self.gram[new, :end] = total.gram.T
        self.projected[:end, new] = total.columns
        self.projected[new, :end] = total.rows.T
        self.used = end

    def frame(self) -> np.ndarray:
        """Columns c with cᵀ gram c = 1, spanning all but the nearly dependent directions."""
        gram = self.gram[: self.used, : self.used]
        norms = np.sqrt(np.diag(gram)) + np.finfo(float).tiny
        weights, directions = np.linalg.eigh(gram / norms / norms[:, None])
        sound = weights > DEPENDENT
        return directions[:, sound] / np.sqrt(weights[sound]) / norms[:, None]

    def matrix_in(self, frame: np.ndarray) -> np.ndarray:
        return frame.T @ self.projected[: self.used, : self.used] @ frame

    def residuals(self, ritz: np.ndarray, rotated: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write ritz·images − rotated·vectors to `out`, and return the squared norms."""

        def squares(part: slice) -> np.ndarray:
            vectors, images = self.vectors[: self.used, part], self.images[: self.used, part]
            residual = np.subtract(ritz @ images, rotated @ vectors, out=out[: len(ritz), part])
            return np.einsum("ij,ij->i", residual, residual)

        return np.sum(self._by_chunk(squares), axis=0)

    def restart(self, frame: np.ndarray, keep: np.ndarray) -> np.ndarray:
        """Keep only the span of these combinations. Returns the matrix that takes others to the new basis."""
        old = slice(self.used)
        gram = self.gram[old, old].copy()
        # QR keeps the tiny difference of two Ritz vectors.
        orthonormal, _ = scipy.linalg.qr(frame.T @ gram @ keep.T, mode="economic", check_finite=False)
        basis = (frame @ orthonormal).T
        new = slice(len(basis))
        for square in self.gram, self.projected:
            square[new, new] = basis @ square[old, old] @ basis.T

        def combine(part: slice) -> None:
            for rows in self.vectors, self.images:
                rows[new, part] = basis @ rows[old, part]

        self._by_chunk(combine)
        self.used = len(basis)
        return gram @ basis.T
