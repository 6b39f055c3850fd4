"""The product of the dense matrix M = Tᵀ (−1)^N T with up to four vectors, where T = exp(βA).

A is the annihilating part of φ(0), and N the number of quanta. T is a product over the modes, and each factor
is triangular in one occupation number. So it can sweep a vector in place, and no matrix is stored. The vector
then lives on the *spectators*, as in `circle.spectators`: every state that is part of a basis state.

                 left half ──▶
               ┌───────────────────┐     1. down each column:   T of the right-movers
       right   │ ▪ ▪ ▪ ▪ ▪ ▪ ▪ ▪ ▪ │     2. along each row:     T of the left-movers, the sign, the whole
       half    │ ▪ ▪ ▪ ▪ ▪ ▪       │                            factor of the zero mode, and Tᵀ
         │     │ ▪ ▪ ▪ ▪           │     3. up each column:     Tᵀ of the right-movers
         ▼     └───────────────────┘

Each ▪ is a tower in the zero mode, with one SIMD register for each of its states. Columns are independent of
each other, and so are rows, so threads share one buffer.

The order of the moves matters, since they work in place. Take one mode, whose halves 0, 1 and 2 hold that
many quanta, with α = β leg. T x must be

    x₀ + α x₁ + (α²/√2) x₂,        x₁ + √2 α x₂,        x₂.

The moves go by the momentum of their source: 1 → 0 first, and then 2 → 1 and 2 → 0. So x₁ gives its old value
to x₀ before it receives from x₂. Tᵀ takes the same groups from last to first, with source and target swapped:
x₂ receives the old x₀ and x₁, and only then does x₁ receive from x₀. Different modes commute.

The zero mode is not swept. With many quanta its Tᵀ (−1)^N T would cancel to no digit at all.
"""

from typing import NamedTuple

import numpy as np

from ..base.compiler import helper, kernel
from ..base.simd import DOUBLE, Buffer, load, store, zero


class Moves(NamedTuple):
    """The elements of T between halves, beside its unit diagonal: target += factor × source.

    They come in groups of one mode and one momentum of the source. Groups go by mode, and then by momentum,
    so that a half gives before it receives. Within a group the sources go by energy.
    """

    start: np.ndarray  # [group]
    momentum: np.ndarray  # [group]
    source: np.ndarray
    target: np.ndarray
    factor: np.ndarray


class Grid(NamedTuple):
    """The positions of the spectators' towers."""

    offset: np.ndarray  # [right, momentum of left] + left numbers the pairs of halves
    end: np.ndarray  # [right, momentum of left] the first left half that no longer fits
    first: np.ndarray  # [pair] the position of its tower
    bounds: np.ndarray  # [momentum] its first half
    momentum: np.ndarray  # [half]
    size: np.ndarray  # [half] its number of particles
    total_momentum: int  # of the basis
    # With a parity, only the spectators whose right half has no more momentum than the left one are listed.
    # The sweeps never lead from the others back to those.
    folded: bool


class Columns(NamedTuple):
    """Some consecutive left halves of one momentum."""

    momentum: int
    begin: int
    end: int


class Tower(NamedTuple):
    first: int
    length: int


@helper
def _place(buffer: Buffer, position: int) -> int:
    return DOUBLE * len(buffer.lanes) * position


@helper
def _tower(grid: Grid, pair: int) -> Tower:
    first = grid.first[np.uint64(pair)]
    return Tower(first, grid.first[np.uint64(pair + 1)] - first)


@helper
def _move(grid: Grid, buffer: Buffer, source: int, target: int, factor: float, transposed: bool) -> None:
    """Add a multiple of the tower of one pair to that of another. The source is never the longer."""
    tower = _tower(grid, source)
    giver, taker = tower.first, grid.first[np.uint64(target)]
    if transposed:
        giver, taker = taker, giver
    for zeros in range(tower.length):
        given = load(buffer.memory, _place(buffer, giver + zeros), buffer.lanes)
        before = load(buffer.memory, _place(buffer, taker + zeros), buffer.lanes)
        store(buffer.memory, _place(buffer, taker + zeros), before + factor * given)


@helper
def _group(moves: Moves, step: int, transposed: bool) -> int:
    return len(moves.momentum) - 1 - step if transposed else step


@kernel
def sweep_columns(grid: Grid, moves: Moves, buffer: Buffer, columns: Columns, transposed: bool) -> None:
    """Apply T of the right-movers, or its transpose. These are steps 1 and 3 above."""
    p = np.uint64(columns.momentum)
    for step in range(len(moves.momentum)):
        group = _group(moves, step, transposed)
        if moves.momentum[group] > columns.momentum + grid.total_momentum:  # above the basis states
            continue
        for move in range(np.uint64(moves.start[group]), np.uint64(moves.start[group + 1])):
            source, target = moves.source[move], moves.target[move]
            end = min(columns.end, grid.end[source, p])
            if end <= columns.begin:
                break
            source_offset, target_offset = grid.offset[source, p], grid.offset[target, p]
            for left in range(columns.begin, end):
                _move(
                    grid, buffer, source_offset + left, target_offset + left, moves.factor[move], transposed
                )


@helper
def _sweep_row(grid: Grid, moves: Moves, buffer: Buffer, right: int, transposed: bool) -> None:
    least = grid.momentum[right] if grid.folded else 0
    offset, ends = grid.offset[right], grid.end[right]
    for step in range(len(moves.momentum)):
        group = _group(moves, step, transposed)
        p = np.uint64(moves.momentum[group])
        for move in range(np.uint64(moves.start[group]), np.uint64(moves.start[group + 1])):
            source, target = moves.source[move], moves.target[move]
            if source >= ends[p]:
                break
            target_momentum = np.uint32(grid.momentum[target])
            if target_momentum >= least:
                pairs = offset[p] + source, offset[target_momentum] + target
                _move(grid, buffer, pairs[0], pairs[1], moves.factor[move], transposed)


@helper
def _mix_tower(
    buffer: Buffer, tower: Tower, zero_mode: np.ndarray, weight: float, scratch: np.ndarray
) -> None:
    for zeros in range(tower.length):
        register = load(buffer.memory, _place(buffer, tower.first + zeros), buffer.lanes)
        store(scratch, _place(buffer, zeros), weight * register)
    for after in range(tower.length):
        total = zero(buffer.lanes)
        for before in range(tower.length):
            total = total + zero_mode[after, before] * load(scratch, _place(buffer, before), buffer.lanes)
        store(buffer.memory, _place(buffer, tower.first + after), total)


@kernel
def sweep_rows(
    grid: Grid, moves: Moves, buffer: Buffer, rights: np.ndarray, zero_mode: np.ndarray, scratch: np.ndarray
) -> None:
    """Take step 2 above. `zero_mode` is that mode's factor of M, and `scratch` holds the longest tower."""
    for right in rights:
        _sweep_row(grid, moves, buffer, right, False)
        for p in range(grid.end.shape[1]):
            copies = 2.0 if grid.folded and p != grid.momentum[right] else 1.0  # for its mirror image
            for left in range(grid.bounds[p], grid.end[right, p]):
                sign = 1 - 2 * ((grid.size[right] + grid.size[left]) & 1)
                _mix_tower(
                    buffer, _tower(grid, grid.offset[right, p] + left), zero_mode, sign * copies, scratch
                )
        _sweep_row(grid, moves, buffer, right, True)


class Embedding(NamedTuple):
    """[state] where the states of a sector stand among the spectators."""

    position: np.ndarray
    mirrored: np.ndarray  # the position of its mirror image
    mirror_sign: np.ndarray  # the parity, or 0 if the state stands alone
    odd: np.ndarray  # 1 if it takes the second of two lanes for each vector, else 0


@kernel
def spread(embedding: Embedding, scale: np.ndarray, x: np.ndarray, parts: int, memory: np.ndarray) -> None:
    """Copy the rows of x into a clear `memory[position, lane]`. Each has so many `parts`, or lanes."""
    for state in range(len(scale)):
        position, mirrored = embedding.position[state], embedding.mirrored[state]
        for vector in range(len(x)):
            lane = parts * vector + embedding.odd[state]
            memory[position, lane] = scale[state] * x[vector, state]
            if embedding.mirror_sign[state]:
                memory[mirrored, lane] = embedding.mirror_sign[state] * memory[position, lane]


@kernel
def collect(
    embedding: Embedding, scale: np.ndarray, mixing: np.ndarray, memory: np.ndarray, y: np.ndarray
) -> None:
    """Add the result to the rows of y. A state takes `mixing[its own part, part]` of each part."""
    parts = len(mixing)
    for state in range(len(scale)):
        position, mirrored = embedding.position[state], embedding.mirrored[state]
        for vector in range(len(y)):
            for part in range(parts):
                lane = parts * vector + part
                both = memory[position, lane] + embedding.mirror_sign[state] * memory[mirrored, lane]
                y[vector, state] += scale[state] * mixing[embedding.odd[state], part] * both
