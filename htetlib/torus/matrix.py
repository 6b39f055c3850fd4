"""free + edge ½{mass, ∫:φ²:/2} edge + quartic × scale (∫:φ⁴:/24) scale, on one sector of the torus.

φ² is a small sparse matrix. φ⁴ is applied by Horner's rule, with four steps down and four up:

    at rest ──▶ spectators of the other Z2 ──▶ of the same Z2 ──▶ of the other ──▶ at rest

On the way down a vector is divided by √w, and on the way up multiplied by it. Then each step only adds
numbers along the links, and the weight w enters once, where the two ways meet.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base import horner
from ..base.compiler import kernel
from ..base.modes import SLACK
from ..base.simd import DOUBLE, Buffer, Scratch, load, store, zero
from ..base.threads import each, thread_count
from ..solver.problem import Operator
from .space import Orbits

LANES = 4
MOST_WITH_ALL_LANES = 2 * 10**6  # states. Beyond, a single lane saves a quarter of the memory.
THREADED = 40_000  # links, from which threads pay
NO_WEIGHTS = np.zeros(0)


class Lists(NamedTuple):
    """The sources of each target."""

    first: np.ndarray
    sources: np.ndarray

    @classmethod
    def of(cls, counts: sparse.csr_array) -> "Lists":
        arrays = counts.indptr, counts.indices
        return cls(*(own.astype(np.int32, copy=False).view(np.uint32) for own in arrays))


class Pass(NamedTuple):
    """target = factor × (the sum over its sources) + weights × target, where no weights count as 0."""

    lists: Lists
    factor: float
    weights: np.ndarray
    source: np.ndarray


@kernel
def gather(step: Pass, target: Buffer, begin: int, end: int) -> None:
    lanes = target.lanes
    stride = np.uint64(DOUBLE * len(lanes))
    first, sources = step.lists
    for row in range(np.uint64(begin), np.uint64(end)):
        total = zero(lanes)
        for entry in range(first[row], first[row + np.uint64(1)]):
            total = total + load(step.source, sources[entry] * stride, lanes)
        total = step.factor * total
        place = int(row * stride)
        if len(step.weights):
            total = total + step.weights[row] * load(target.memory, place, lanes)
        store(target.memory, place, total)


def _run(step: Pass, target: np.ndarray) -> None:
    buffer = Buffer(target, lanes=(0.0,) * target.shape[1])
    jobs = 1 if len(step.lists.sources) < THREADED else 4 * thread_count()
    ends = [len(target) * job // jobs for job in range(jobs + 1)]
    each(lambda job: gather(step, buffer, ends[job], ends[job + 1]), range(jobs))


class Powers:
    """∫:φ²:/2 and ∫:φ⁴:/24 on one sector."""

    def __init__(self, states: Orbits) -> None:
        self.states = states
        torus, z2 = states.torus, states.sector.z2
        counts, weights = torus.links
        torus.forget_walk()
        reverse = torus.reverse_links
        from_rest = counts[z2][states.ranks]
        to_rest = reverse[-z2][states.ranks]
        before_rest = to_rest.T.tocsr()
        self.down = list(map(Lists.of, [from_rest.T.tocsr(), reverse[-z2], reverse[z2], to_rest]))
        self.up = list(map(Lists.of, [from_rest, counts[-z2], counts[z2], before_rest]))
        at_rest = weights[z2][states.ranks]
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
        """On up to four rows."""
        lanes = LANES if len(x) > 2 else len(x)
        sizes = [len(self.root), *(len(lists.first) - 1 for lists in self.down)]
        with self._scratch.borrowed(1, lanes * sum(sizes)) as (memory,):
            buffers = np.split(memory[: lanes * sum(sizes)].reshape(-1, lanes), np.cumsum(sizes)[:-1])

            def lower(j: int, source: np.ndarray) -> np.ndarray:
                _run(Pass(self.down[j - 1], 1 / j, NO_WEIGHTS, source), buffers[j])
                return buffers[j]

            def lift(j: int, source: np.ndarray, target: np.ndarray) -> None:
                _run(Pass(self.up[j - 1], 1 / j, self.weights[j - 1], source), target)

            buffers[0][:, len(x) :] = 0
            np.divide(x, self.root, out=buffers[0].T[: len(x)])
            parts = list(horner.lowered(buffers[0], 4, lower))[::-1]
            np.multiply(x, self.root, out=parts[4].T[: len(x)])
            image = horner.raised(parts, lift)
            torus = self.states.torus
            return image.T[: len(x)] * ((torus.L * torus.unit**2) ** 2 / self.root)

    def corner(self, energy: float) -> np.ndarray:
        """The quartic term as a dense matrix, on the states up to this energy."""
        if energy not in self._corners:
            torus, z2 = replace(self.states.torus, emax=energy), self.states.sector.z2
            ranks = torus.at_rest[z2].ranks
            A = {own: torus.annihilation(own) for own in (1, -1)}
            embedding = sparse.eye_array(A[z2].shape[1], format="csr")[:, ranks]
            B = list(horner.lowered(embedding, 4, lambda j, source: A[-z2 * (-1) ** j] @ source / j))
            half = (B[0].T @ B[4] + B[1].T @ B[3] + B[2].T @ B[2] / 2).toarray()
            self._corners[energy] = torus.L**2 * (half + half.T)
        return self._corners[energy]


@dataclass
class TorusMatrix(Operator):
    powers: Powers
    free: np.ndarray  # [state], like the next three
    edge: np.ndarray
    mass: np.ndarray
    scale: np.ndarray
    quartic: float
    _square: sparse.csr_array = field(init=False)  # all but the quartic term

    def __post_init__(self) -> None:
        pairs = self.powers.pairs.tocoo()
        row, column = pairs.coords
        values = pairs.data * self.edge[row] * self.edge[column] * (self.mass[row] + self.mass[column]) / 2
        half = sparse.csr_array((values, pairs.coords), pairs.shape)
        diagonal = self.free + self.edge**2 * self.mass * self.powers.diagonal
        self._square = sparse.csr_array(half + half.T + sparse.diags_array(diagonal))

    def __len__(self) -> int:
        return len(self.free)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """That of φ⁴ lies between a quarter and a half of the square of that of φ²."""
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
