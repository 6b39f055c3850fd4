"""A weighted sum of the stored operators, restricted to one sector and one cutoff."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._build import Elements
from ._fock import SLACK, Fock
from ._product import gather, scatter
from ._threads import each, slices, thread_count

LANES = 4
MOST_THREADS = 24  # each has a buffer, and beyond this the buffers outweigh the matrix
ROWS_PER_THREAD = 2000


@dataclass
class Matrix:
    """free + edge (Σ weights[o, a, b] H0^a O H0^b) edge, where O runs over H2, K2, H4 and K4.

    `rows` lists positions in `fock`; `free` and `edge` are diagonal and follow that list.
    """

    fock: Fock
    elements: Elements
    rows: np.ndarray
    parity: int
    weights: np.ndarray
    free: np.ndarray
    edge: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def symmetric(self) -> bool:
        return np.array_equal(self.weights, self.weights.transpose(0, 2, 1))

    @cached_property
    def energy(self) -> np.ndarray:
        return self.fock.energy[self.rows]

    @cached_property
    def diagonal(self) -> np.ndarray:
        total = np.zeros(len(self))
        for (operator, left, right), weight in np.ndenumerate(self.weights):
            if weight:
                values = self.elements.diagonal[self.rows, operator]
                total += weight * self.energy ** (left + right) * values
        return self.free + self.edge**2 * total

    @cached_property
    def _buffers(self) -> dict[int, np.ndarray]:
        return {}

    def _buffer(self, lanes: int) -> np.ndarray:
        """One row for each thread, starting on a cache line. States outside `rows` stay zero."""
        if lanes not in self._buffers:
            self._buffers.clear()
            threads = min(thread_count(), MOST_THREADS, 1 + len(self) // ROWS_PER_THREAD)
            length = -(-2 * lanes * len(self.fock.energy) // 8) * 8
            memory = np.zeros(threads * length + 8)
            skip = -memory.ctypes.data % 64 // 8
            self._buffers[lanes] = memory[skip : skip + threads * length].reshape(threads, length)
        return self._buffers[lanes]

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Multiply each row of the C-ordered real array `x`."""
        out = np.empty_like(x) if out is None else out
        for group in slices(len(x), LANES):
            self._apply(x[group], out[group])
        return out

    def _apply(self, x: np.ndarray, y: np.ndarray) -> None:
        lanes = len(x) if len(x) <= 2 and len(self) > ROWS_PER_THREAD else LANES
        buffers, diagonal = self._buffer(lanes), self.diagonal
        common = self.elements, self.fock.energy, self.rows, float(self.parity), self.weights
        threads = len(buffers)
        each(lambda t: scatter(*common, self.edge, x, buffers[t], (0.0,) * lanes, t, threads), range(threads))
        each(
            lambda s: gather(buffers, lanes, self.rows, self.edge, diagonal, x, y, s.start, s.stop),
            slices(len(self), 2**15),
        )

    def transposed(self) -> "Matrix":
        return replace(self, weights=self.weights.transpose(0, 2, 1).copy())

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices of about `size` states of lowest free energy, and the matrix on them."""
        last = min(size, len(self)) - 1
        kept = np.flatnonzero(self.energy <= np.partition(self.energy, last)[last] * SLACK)
        block = replace(self, rows=self.rows[kept], free=self.free[kept], edge=self.edge[kept])
        return kept, block.apply(np.eye(len(kept))).T
