"""free + f ½{mass, ∫:φ²:/2} f + quartic × scale (∫:φ⁴:/24) scale, on one sector of the torus.

φ² is a small sparse matrix. φ⁴ is applied by Horner's rule, with four steps down and four up:

    at rest ──▶ spectators of the other Z2 ──▶ of the same Z2 ──▶ of the other ──▶ at rest

On the way down a vector is divided by √w, and on the way up multiplied by it. Then each step only adds
numbers along the links, and the weight w enters once, where the two ways meet.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.compiler import helper, kernel
from ..base.simd import DOUBLE, LANES, Buffer, Scratch, load, prefetch, store, zero
from ..base.threads import each, thread_count
from ..core.modes import SLACK, horner_lowered, horner_raised
from ..solver.problem import Operator
from .space import Orbits
from .spectators import FEWER, MORE, Layers

THREADED = 15_000  # rows, from which threads pay
CACHED = 2 * 10**6  # numbers in a vector. Beyond, it pays to fetch those of later links early,
AHEAD = np.uint64(96)  # and by so many links.


class Lists(NamedTuple):
    """The links of each stem, and the layers of the two vectors that they join."""

    first: np.ndarray
    links: np.ndarray
    rows: Layers
    linked: Layers

    @classmethod
    def of(cls, matrix: sparse.csr_array, rows: Layers, linked: Layers) -> "Lists":
        """Unsigned numbers spare numba the test for a negative index."""
        first = matrix.indptr.astype(np.int32, copy=False).view(np.uint32)
        links = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
        return cls(first, links, rows, linked)

    @classmethod
    def written_out(cls, matrix: sparse.csr_array) -> "Lists":
        """Take the lists of a matrix that has the zero mode's links too.

        Each vector is then a single layer.
        """
        return cls.of(matrix, *map(Layers.single, matrix.shape))


class Pass(NamedTuple):
    lists: Lists
    factor: float
    source: np.ndarray
    weights: np.ndarray = np.zeros(0)


@helper
def _linked(links: np.ndarray, entry: int, shift: int, vector: np.ndarray, stride: int) -> int:
    """Return the place in a vector to which a link leads, in bytes."""
    if vector.size > CACHED:
        later = min(entry + AHEAD, np.uint64(len(links) - 1))
        prefetch(vector, (links[later] + shift) * stride)
    return (links[entry] + shift) * stride


@kernel
def _gather(step: Pass, target: Buffer, begin: int, end: int) -> None:
    """Do the work of `gather` on this range of rows."""
    first, links, rows, linked = step.lists
    lanes = target.lanes
    stride = DOUBLE * len(lanes)
    for layer, start in enumerate(rows.start):
        shift = linked.start[layer] - linked.first[layer]
        for place in range(max(begin - start, 0), min(end - start, rows.size[layer])):
            total = zero(lanes)
            if layer:  # the link of the zero mode
                total = load(step.source, (linked.start[layer - 1] + place) * stride, lanes)
            rank = np.uint64(rows.first[layer] + place)
            for entry in range(first[rank], first[rank + np.uint64(1)]):
                total = total + load(step.source, _linked(links, entry, shift, step.source, stride), lanes)
            total = step.factor * total
            row = start + place
            if len(step.weights):
                total = total + step.weights[np.uint64(row)] * load(target.memory, row * stride, lanes)
            store(target.memory, row * stride, total)


@kernel
def _scatter(step: Pass, target: Buffer, begin: int, end: int) -> None:
    """Do the work of `scatter` on this range of the target's layers."""
    first, links, rows, linked = step.lists
    lanes = target.lanes
    stride = DOUBLE * len(lanes)
    for layer in range(begin, end):
        for place in range(linked.size[layer]):
            value = zero(lanes)
            if place < rows.size[layer + 1]:  # the link of the zero mode
                value = load(step.source, (rows.start[layer + 1] + place) * stride, lanes)
            store(target.memory, (linked.start[layer] + place) * stride, step.factor * value)

        shift = linked.start[layer] - linked.first[layer]
        for place in range(rows.size[layer]):
            value = step.factor * load(step.source, (rows.start[layer] + place) * stride, lanes)
            rank = np.uint64(rows.first[layer] + place)
            for entry in range(first[rank], first[rank + np.uint64(1)]):
                there = _linked(links, entry, shift, target.memory, stride)
                store(target.memory, there, load(target.memory, there, lanes) + value)


def _in_jobs(work: Callable[..., None], step: Pass, target: np.ndarray, ends: Sequence[int]) -> None:
    buffer = Buffer(target, lanes=(0.0,) * target.shape[1])
    each(lambda job: work(step, buffer, *job), list(pairwise(ends)))


def gather(step: Pass, target: np.ndarray) -> None:
    """target = factor × (the sum over each row's links) + weights × target, where no weights count as 0."""
    jobs = thread_count() if len(target) >= THREADED else 1
    _in_jobs(_gather, step, target, [len(target) * job // jobs for job in range(jobs + 1)])


def scatter(step: Pass, target: np.ndarray) -> None:
    """The transpose of `gather`, with no weights. A thread must have a layer to itself."""
    sizes = step.lists.rows.size
    large = int(np.count_nonzero(sizes >= THREADED))
    _in_jobs(_scatter, step, target, [*range(large + 1), len(sizes) - 1])


MOST_WITH_ALL_LANES = 2 * 10**6  # states. Beyond, a single lane saves a third of the memory.


class Powers:
    """∫:φ²:/2 and ∫:φ⁴:/24 on one sector."""

    def __init__(self, states: Orbits) -> None:
        self.states = states
        torus, z2 = states.torus, states.sector.z2
        spectators = torus.spectators
        weights, layers = spectators.weights, spectators.layers
        from_rest = spectators.neighbours(z2, states.members, FEWER)
        to_rest = spectators.neighbours(z2, states.members, MORE)
        before_rest = to_rest.T.tocsr()

        same, other = (Lists.of(spectators.links, layers[sign], layers[-sign]) for sign in (z2, -z2))
        self.down = [Lists.written_out(from_rest.T.tocsr()), other, same, Lists.written_out(to_rest)]
        self.up = [Lists.written_out(from_rest), other, same, Lists.written_out(before_rest)]
        at_rest = weights[z2][spectators.positions(z2, states.members)]
        self.weights = [at_rest, weights[-z2], weights[z2], weights[-z2]]  # before each step down
        self.root = np.sqrt(at_rest)

        # Momentum is conserved, so AᵀA is diagonal, and A² takes away a pair (k, −k).
        size = (torus.L * torus.unit) ** 2
        self.diagonal = size * (from_rest @ (weights[-z2] * np.diff(self.down[0].first))) / at_rest
        pairs = (from_rest.astype(np.int16) @ before_rest).tocoo()
        values = size / 2 * pairs.data * self.root[pairs.col] / self.root[pairs.row]
        self.pairs = sparse.csr_array((values, pairs.coords), pairs.shape)
        self._corners: dict[float, np.ndarray] = {}
        self._scratch = Scratch()

    def quartic(self, x: np.ndarray) -> np.ndarray:
        """Apply ∫:φ⁴:/24 to up to four rows."""
        lanes = LANES if len(x) > 2 else len(x)
        sizes = [*map(len, self.weights), len(self.root)]
        with self._scratch.borrowed(1, lanes * sum(sizes)) as (memory,):
            buffers = np.split(memory[: lanes * sum(sizes)].reshape(-1, lanes), np.cumsum(sizes)[:-1])

            def lower(j: int, source: np.ndarray) -> np.ndarray:
                run = scatter if self.down[j - 1] is self.up[j - 1] else gather
                run(Pass(self.down[j - 1], 1 / j, source), buffers[j])
                return buffers[j]

            def lift(j: int, source: np.ndarray, target: np.ndarray) -> None:
                gather(Pass(self.up[j - 1], 1 / j, source, self.weights[j - 1]), target)

            buffers[0][:, len(x) :] = 0
            np.divide(x, self.root, out=buffers[0].T[: len(x)])
            parts = list(horner_lowered(buffers[0], 4, lower))[::-1]
            np.multiply(x, self.root, out=parts[4].T[: len(x)])
            image = horner_raised(parts, lift)
            torus = self.states.torus
            return image.T[: len(x)] * ((torus.L * torus.unit**2) ** 2 / self.root)

    def corner(self, energy: float) -> np.ndarray:
        """The quartic term as a dense matrix, on the states up to this energy."""
        if energy not in self._corners:
            torus, z2 = replace(self.states.torus, emax=energy), self.states.sector.z2
            ranks = torus.spectators.positions(z2, torus.at_rest(z2))
            A = {sign: torus.annihilation(sign) for sign in (1, -1)}
            embedding = sparse.eye_array(A[z2].shape[1], format="csr")[:, ranks]
            B = list(horner_lowered(embedding, 4, lambda j, source: A[-z2 * (-1) ** j] @ source / j))
            half = (B[0].T @ B[4] + B[1].T @ B[3] + B[2].T @ B[2] / 2).toarray()
            self._corners[energy] = torus.L**2 * (half + half.T)
        return self._corners[energy]


@dataclass
class TorusMatrix(Operator):
    powers: Powers
    free: np.ndarray  # [state], like the next three
    cutoff_factor: np.ndarray
    mass: np.ndarray
    scale: np.ndarray
    quartic: float
    _square: sparse.csr_array = field(init=False)  # all but the quartic term

    def __post_init__(self) -> None:
        pairs = self.powers.pairs.tocoo()
        row, column = pairs.coords
        values = (
            pairs.data
            * self.cutoff_factor[row]
            * self.cutoff_factor[column]
            * (self.mass[row] + self.mass[column])
            / 2
        )
        half = sparse.csr_array((values, pairs.coords), pairs.shape)
        diagonal = self.free + self.cutoff_factor**2 * self.mass * self.powers.diagonal
        self._square = sparse.csr_array(half + half.T + sparse.diags_array(diagonal))

    def __len__(self) -> int:
        return len(self.free)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Estimate the diagonal. That of φ⁴ lies between a quarter and a half of the square of that of φ²."""
        density = self.scale * self.powers.diagonal / self.powers.states.torus.L
        return self._square.diagonal() + self.quartic * density**2 / 3

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty_like(x) if out is None else out
        width = LANES if len(self) <= MOST_WITH_ALL_LANES else 1
        for first in range(0, len(x), width):
            rows = slice(first, first + width)
            np.multiply(self.powers.quartic(self.scale * x[rows]), self.quartic * self.scale, out=out[rows])
        for row, image in zip(x, out, strict=True):
            image += self._square @ row
        return out

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        states = self.powers.states
        energy = max(states.energy[states.lowest(size)].max(), states.torus.m / 2)
        kept = np.flatnonzero(states.energy <= energy * SLACK)
        quartic = self.powers.corner(energy)
        block = self.quartic * quartic * np.outer(self.scale[kept], self.scale[kept])
        return kept, block + self._square[kept][:, kept].toarray()
