"""The threaded kernels that add vectors along the links of the torus, for up to four vectors at once."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.compiler import helper, kernel
from ..base.simd import DOUBLE, Buffer, load, prefetch, store, zero
from ..base.threads import each, thread_count
from .spectators import Layers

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
