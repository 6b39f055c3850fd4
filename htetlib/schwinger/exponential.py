"""The matrix free + f (amplitude × :cos(βφ(0) − θ):) f on one sector, where f is the cutoff function.

With T = exp(βA) as in `sweeps`, and N the number of quanta,

    :exp(iβφ(0)): = i^N M i^N,        M = Tᵀ (−1)^N T,

so M is real and symmetric. It is a product of one factor for each half and one for the zero mode.

The cosine has the elements Re(e^(−iθ) i^(N + N′)) M. Write i^N = ± i^(N mod 2). The signs
go into the vectors, and what is left depends only on whether N and N′ are odd:

                 N even     N odd
    N′ even      cos θ      sin θ
    N′ odd       sin θ     −cos θ

Where Z2 holds, that is one number. Elsewhere the even and the odd part of a vector are swept apart.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import eval_laguerre, gammaln

from ..base.simd import LANES, Buffer, Scratch
from ..base.threads import each, slices
from ..circle import size
from ..circle.halves import Halves
from ..circle.ordering import VacuumStates, vacuum_states
from ..circle.states import Circle, Fock, States
from ..core.space import Cost, Sector
from ..solver.problem import Operator
from . import sweeps
from .sweeps import Columns, Embedding, Grid, Moves

BETA = math.sqrt(4 * math.pi)
COLUMNS = 16  # that one task sweeps together: their towers then stay in the cache. Timed on 200,000 states.
ROW_TASKS = 64
CLEARED = 2**19  # doubles that a thread clears at a time
SMALL = 3000  # states, below which threads did not pay when timed
BYTES_PER_ELEMENT = 48  # of a dense block, while it is made


class _Lowerings(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    factor: np.ndarray


def _elements_of_mode(halves: Halves, k: int) -> _Lowerings:
    """List exp(α a_k), with α = β leg_k. It takes j of n quanta with the factor α^j √(n!/(n − j)!)/j!."""
    source = np.flatnonzero(halves.occupation[:, k])
    last = _Lowerings(source, target=source, factor=np.ones(len(source)))
    by_count = []
    for j in range(1, halves.occupation[:, k].max() + 1):
        quanta = halves.occupation[last.target, k]
        factor = last.factor * BETA * halves.leg[k] * np.sqrt(quanta) / j
        more = quanta > 0
        last = _Lowerings(last.source[more], halves.removed[last.target[more], k], factor[more])
        by_count.append(last)
    joined = _Lowerings(*map(np.concatenate, zip(*by_count, strict=True)))
    order = np.argsort(joined.source, kind="stable")
    return _Lowerings(*(field[order] for field in joined))


def _moves(halves: Halves, by_mode: list[_Lowerings]) -> Moves:
    nothing = _Lowerings(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    joined = _Lowerings(*map(np.concatenate, zip(nothing, *by_mode, strict=True)))
    mode = np.repeat(np.arange(len(by_mode)), [len(moves.source) for moves in by_mode])
    momentum = halves.momentum[joined.source]
    _, start = np.unique(mode * len(halves.omega) + momentum, return_index=True)
    return Moves(
        start=np.append(start, len(mode)),
        momentum=momentum[start],
        source=joined.source.astype(np.uint32),
        target=joined.target.astype(np.uint32),
        factor=joined.factor,
    )


def zero_mode_factor(alpha: float, most: int) -> np.ndarray:
    """Return the zero mode's factor of M, which is (−1)ⁿ α^d √(n!/(n + d)!) L_n^d(α²) from n to n + d.

    The recurrence of the Laguerre polynomials, with their norm taken in, is stable.
    """
    factor = np.zeros((most + 1, most + 1))
    d = np.arange(most + 1)
    before = np.zeros(most + 1)
    current = np.exp(d * math.log(alpha) - gammaln(d + 1) / 2)
    for n in range(most + 1):
        factor[n, n:] = factor[n:, n] = (-1) ** n * current[: most + 1 - n]
        following = (2 * n + 1 + d - alpha**2) * current - np.sqrt(n * (n + d)) * before
        before, current = current, following / np.sqrt((n + 1) * (n + 1 + d))
    return factor


def spectator_count(circle: Circle, sector: Sector) -> float:
    """Estimate the spectators. They have both values of Z2, and a parity halves their number."""
    estimate = size.size_of(circle)
    return estimate.states * estimate.spectators * (0.5 if sector.parity else 1)


class Exponential:
    """M on one sector."""

    def __init__(self, fock: Fock) -> None:
        self.fock = fock
        circle, halves = fock.circle, fock.halves
        folded = bool(fock.sector.parity)

        def reserved(momentum: np.ndarray) -> np.ndarray:
            cost = circle.least_energy(momentum - fock.momentum)
            return np.where(momentum > 0, np.inf, cost) if folded else cost

        index = circle.indices(reserved, [0], parity=0)[0]
        starts = index.offset + halves.bounds[:-1]
        partners = np.diff(starts.ravel(), append=len(index.right)).reshape(starts.shape)
        self.grid = Grid(
            offset=index.offset,
            end=halves.bounds[:-1] + partners,
            first=index.first,
            bounds=halves.bounds,
            momentum=halves.momentum,
            size=halves.size,
            total_momentum=fock.momentum,
            folded=folded,
        )
        self.spectators = int(index.first[-1])

        self.particles = fock.total(halves.size, 1)
        images = fock.images_in(index, halves, fock.states)
        position, mirrored = images[0].position, images[-1].position
        self.embedding = Embedding(
            position=position.astype(np.uint64),
            mirrored=mirrored.astype(np.uint64),
            mirror_sign=np.where(mirrored == position, 0, fock.sector.parity).astype(np.int8),
            odd=np.zeros(len(fock), np.int8) if fock.sector.z2 else (self.particles % 2).astype(np.int8),
        )
        occupied = np.flatnonzero(halves.occupation.any(axis=0))
        self._by_mode = [_elements_of_mode(halves, k) for k in occupied.tolist()]
        self.moves = _moves(halves, self._by_mode)
        self.zero_mode = zero_mode_factor(BETA * halves.leg[0], int(np.diff(index.first).max(initial=1)) - 1)
        self._blocks: dict[int, np.ndarray] = {}

    @cached_property
    def vacuum_states(self) -> VacuumStates:
        """List the states at rest that fit below the cutoff beside a state of this sector."""
        circle = self.fock.circle
        return vacuum_states(circle.L, circle.emax - self.fock.energy.min(initial=circle.emax), circle.m)

    def _columns(self) -> Iterator[Columns]:
        ends = self.grid.end.max(axis=0)
        for momentum, (begin, end) in enumerate(zip(self.grid.bounds.tolist(), ends.tolist(), strict=False)):
            for part in slices(end - begin, COLUMNS):
                yield Columns(momentum, begin + part.start, begin + part.stop)

    def sweep(self, buffer: Buffer) -> None:
        """Apply M to the vectors in a buffer."""
        grid, moves = self.grid, self.moves
        worth = len(self.fock) > SMALL
        columns = list(self._columns())
        tasks = ROW_TASKS if worth else 1
        rights = [np.arange(first, len(grid.size), tasks) for first in range(tasks)]

        def rows(share: np.ndarray) -> None:
            scratch = np.empty(len(self.zero_mode) * len(buffer.lanes))
            sweeps.sweep_rows(grid, moves, buffer, share, self.zero_mode, scratch)

        each(lambda share: sweeps.sweep_columns(grid, moves, buffer, share, False), columns, worth=worth)
        each(rows, rights)
        each(lambda share: sweeps.sweep_columns(grid, moves, buffer, share, True), columns, worth=worth)

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of :exp(iβφ(0)):, but for the overlap of a state with its mirror image."""
        halves, states = self.fock.halves, self.fock.states
        by_half = eval_laguerre(halves.occupation, (BETA * halves.leg) ** 2).prod(axis=1)
        by_zeros = np.diag(self.zero_mode) * (-1) ** np.arange(len(self.zero_mode))
        return by_half[states.right] * by_half[states.left] * by_zeros[states.zeros]

    def _between_halves(self, wanted: np.ndarray) -> np.ndarray:
        """The factor of M among some halves."""
        sizes = self.fock.halves.size
        lowered = sparse.eye_array(len(sizes), format="csc")[:, wanted]
        for source, target, factor in self._by_mode:
            lowered = lowered + sparse.csc_array((factor, (target, source)), (len(sizes),) * 2) @ lowered
        return (lowered.T @ sparse.diags_array((-1.0) ** sizes) @ lowered).toarray()

    def _dense(self, kept: np.ndarray) -> np.ndarray:
        fock = self.fock
        fock.circle.require(Cost(len(fock), BYTES_PER_ELEMENT * len(kept) ** 2))
        states = States(*(field[kept] for field in fock.states))
        wanted, places = np.unique([states.right, states.left], return_inverse=True)
        right, left = places.reshape(2, -1)
        half = self._between_halves(wanted)
        movers = half[np.ix_(right, right)] * half[np.ix_(left, left)]
        if fock.sector.parity:
            movers += fock.sector.parity * half[np.ix_(right, left)] * half[np.ix_(left, right)]
            norm = np.where(right == left, math.sqrt(0.5), 1)  # such a state has just been counted twice
            movers *= np.outer(norm, norm)
        return movers * self.zero_mode[np.ix_(states.zeros, states.zeros)]

    def block(self, kept: np.ndarray) -> np.ndarray:
        """M as a dense matrix, on the lowest states. One that a search starts from is kept."""
        if len(kept) == len(self.fock):
            return self._dense(kept)
        if len(kept) not in self._blocks:
            self._blocks = {len(kept): self._dense(kept)}
        return self._blocks[len(kept)]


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
