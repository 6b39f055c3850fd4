"""free + f (amplitude × :cos(βφ(0) − θ):) f on one sector, where f is the cutoff function.

By `exponential`, the cosine has the elements Re(e^(−iθ) i^(N + N′)) M. Write i^N = ± i^(N mod 2). The signs
go into the vectors, and what is left depends only on whether N and N′ are odd:

                 N even     N odd
    N′ even      cos θ      sin θ
    N′ odd       sin θ     −cos θ

Where Z2 holds, that is one number. Elsewhere the even and the odd part of a vector are swept apart.
"""

import cmath
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.simd import Buffer, Scratch
from ..base.threads import each, slices
from ..solver.problem import Operator
from . import sweeps
from .exponential import CLEARED, Exponential

LANES = 4


class Angle(NamedTuple):
    cos: float
    sin: float

    def turned(self, by: float) -> "Angle":
        phase = complex(*self) * cmath.exp(1j * by)
        return Angle(phase.real, phase.imag)


@dataclass
class CosineMatrix(Operator):
    """A matrix that threads may share. The cosine is bounded, so the diagonal is its preconditioner."""

    exponential: Exponential
    amplitude: float
    angle: Angle
    free: np.ndarray  # [state]
    cutoff_factor: np.ndarray  # [state]
    _scratch: Scratch = field(init=False, default_factory=Scratch)

    def __len__(self) -> int:
        return len(self.free)

    @cached_property
    def _signs(self) -> np.ndarray:
        """The sign of i^N for each state, times the cutoff function."""
        return np.where(self.exponential.particles % 4 < 2, self.cutoff_factor, -self.cutoff_factor)

    @cached_property
    def _scale(self) -> np.ndarray:
        return self._signs * self.exponential.fock.share

    @property
    def _table(self) -> np.ndarray:
        cos, sin = self.angle
        return self.amplitude * np.array([[cos, sin], [sin, -cos]])

    @cached_property
    def _mixing(self) -> np.ndarray:
        """The part of that table which this sector has."""
        z2 = self.exponential.fock.sector.z2
        parities = {0: [0, 1], 1: [0], -1: [1]}[z2]
        return self._table[np.ix_(parities, parities)]

    @cached_property
    def diagonal(self) -> np.ndarray:
        return (
            self.free + self.amplitude * self.angle.cos * self.cutoff_factor**2 * self.exponential.diagonal()
        )

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.multiply(self.free, x, out=out)
        with self._scratch.borrowed(1, LANES * self.exponential.spectators) as (memory,):
            for group in slices(len(x), LANES // len(self._mixing)):
                self._add_cosine(x[group], out[group], memory)
        return out

    def _add_cosine(self, x: np.ndarray, y: np.ndarray, memory: np.ndarray) -> None:
        exponential = self.exponential
        parts = len(self._mixing)
        lanes = LANES if parts * len(x) > 2 else 2
        used = memory[: lanes * exponential.spectators]
        each(lambda part: used[part].fill(0), slices(len(used), CLEARED))
        sweeps.spread(exponential.embedding, self._scale, x, parts, used.reshape(-1, lanes))
        exponential.sweep(Buffer(used, lanes=(0.0,) * lanes))
        sweeps.collect(exponential.embedding, self._scale, self._mixing, used.reshape(-1, lanes), y)

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        kept = self.exponential.fock.lowest(size)
        block = self.exponential.block(kept)
        odd = self.exponential.particles[kept] % 2
        signs = self._signs[kept]
        return kept, block * self._table[np.ix_(odd, odd)] * np.outer(signs, signs) + np.diag(self.free[kept])
