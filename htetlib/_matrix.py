"""A weighted sum of the stored operators, restricted to one sector and one cutoff."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ._build import Elements, build
from ._fock import SLACK, Fock
from ._product import gather, scatter
from ._restriction import restrict
from ._smoother import Strong, strongest, sweep
from ._threads import each, slices, thread_count

LANES = 4
MOST_THREADS = 24  # each has a buffer, and beyond this the buffers outweigh the matrix
ROWS_PER_THREAD = 2000


@dataclass
class Operators:
    """What is built once for a set of Fock states, and then serves every coupling and scheme."""

    fock: Fock
    elements: Elements
    L: float

    @classmethod
    def of(cls, fock: Fock, L: float, advance: Callable[[float], object] = lambda done: None) -> "Operators":
        return cls(fock, build(fock, L, advance), L)

    def below(self, emax: float) -> "Operators":
        return Operators(*restrict(self.fock, self.elements, emax), self.L)

    @cached_property
    def strong(self) -> Strong:
        return strongest(self.elements)


@dataclass
class Matrix:
    """free + edge (Σ weights[o, a, b] H0^a O H0^b) edge, where O runs over H2, K2, H4 and K4.

    `rows` lists positions among the Fock states; `free` and `edge` are diagonal and follow that list.
    """

    operators: Operators
    rows: np.ndarray
    parity: int
    weights: np.ndarray
    free: np.ndarray
    edge: np.ndarray
    _memory: np.ndarray = field(init=False, default_factory=lambda: np.zeros(0))
    _lanes: int = field(init=False, default=0)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def symmetric(self) -> bool:
        return np.array_equal(self.weights, self.weights.transpose(0, 2, 1))

    @cached_property
    def energy(self) -> np.ndarray:
        return self.operators.fock.energy[self.rows]

    @cached_property
    def diagonal(self) -> np.ndarray:
        values = np.take(self.operators.elements.diagonal, self.rows, axis=0)
        by_power = [np.trace(self.weights[:, ::-1], power - 2, 1, 2) for power in range(3)]
        constant, linear, quadratic = np.array(by_power) @ values.T
        return self.free + self.edge**2 * (constant + self.energy * (linear + self.energy * quadratic))

    def _width(self, vectors: int) -> int:
        """Each width is compiled apart, which small matrices would never pay back."""
        return vectors if vectors <= 2 and len(self) > 10 * ROWS_PER_THREAD else LANES

    def _buffers(self, lanes: int) -> np.ndarray:
        """One row for each thread, starting on a cache line. States outside `rows` stay zero."""
        threads = min(thread_count(), MOST_THREADS, 1 + len(self) // ROWS_PER_THREAD)
        length = -(-2 * lanes * len(self.operators.fock.energy) // 8) * 8
        if len(self._memory) < threads * length + 8:
            self._memory = np.zeros(threads * length + 8)
        elif lanes != self._lanes:
            self._memory[: threads * length + 8] = 0
        self._lanes, skip = lanes, -self._memory.ctypes.data % 64 // 8
        return self._memory[skip : skip + threads * length].reshape(threads, length)

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Multiply each row of the C-ordered real array `x`."""
        out = np.empty_like(x) if out is None else out
        for group in slices(len(x), LANES):
            self._apply(x[group], out[group])
        return out

    def _apply(self, x: np.ndarray, y: np.ndarray) -> None:
        lanes = self._width(len(x))
        buffers, diagonal, zero = self._buffers(lanes), self.diagonal, (0.0,) * lanes
        stored, threads = self.operators, len(buffers)
        common = (
            stored.elements,
            stored.fock.energy,
            self.rows,
            float(self.parity),
            self.weights,
            self.edge,
            x,
        )
        each(lambda thread: scatter(*common, buffers[thread], zero, thread, threads), range(threads))
        each(
            lambda part: gather(buffers, lanes, self.rows, self.edge, diagonal, x, y, part.start, part.stop),
            slices(len(self), 2**15),
        )

    def precondition(self, x: np.ndarray, shifts: np.ndarray, floor: float) -> None:
        """Apply roughly (self − shift)⁻¹ to each row, in place. No denominator falls below `floor`."""
        common = (
            self.operators.strong,
            self.rows,
            float(self.parity),
            self.weights[2, 0, 0],
            self.edge,
            self.diagonal,
        )
        lanes = self._width(-(-len(x) // thread_count()))
        each(
            lambda group: sweep(*common, floor, shifts[group], x[group], (0.0,) * lanes),
            slices(len(x), lanes),
        )

    def transposed(self) -> "Matrix":
        return replace(self, weights=self.weights.transpose(0, 2, 1).copy())

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices of about `size` states of lowest free energy, and the matrix on them."""
        last = min(size, len(self)) - 1
        kept = np.flatnonzero(self.energy <= np.partition(self.energy, last)[last] * SLACK)
        block = replace(self, rows=self.rows[kept], free=self.free[kept], edge=self.edge[kept])
        return kept, block.apply(np.eye(len(kept))).T
