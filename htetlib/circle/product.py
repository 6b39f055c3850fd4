"""The product of Σ_n w_n :φⁿ(0):/n! with up to four vectors, from the factors.

    y = Σ_t Σ_{i,j} w_{i+j} (row of B_i at t)ᵀ (row of B_j at t) x

So for each spectator t we sum x along its rows, and add the results to y along the same rows. The rows of B_0
and B_1 have a single entry, so one visit to another row serves both directions. Only B_2ᵀ B_2 needs two.

The cost is in fetching x and y at scattered places. So each thread has a buffer of its own, where the x and y
of a state, for all the vectors, share a cache line and move as one SIMD register each:

    buffer   … │ x x x x  y y y y │ x x x x  y y y y │ …
                     state s           state s + 1

A weight may depend on the energies of the two states, and on the Σk² of the legs. Given the quanta that an
entry adds, it is a quadratic in the energy of the spectator, whose coefficients are in a small `table`. That
is None if every weight is a plain number. numba then compiles a kernel without those branches, but only where
it is an argument by itself, and so it is in no record.
"""

from typing import NamedTuple

import numpy as np

from ..base.compiler import helper, kernel
from ..base.simd import DOUBLE, Buffer, Register, lane, load, opaque, prefetch, store, zero
from .factors import Factors, Pieces
from .rows import (
    AHEAD,
    CODE_BITS,
    MEETINGS,
    POWERS,
    Rows,
    Span,
    Spectator,
    code_of,
    entry_at,
    first_quanta,
    has_row,
    next_entry,
    read_head,
    row,
    state_of,
)
from .weights import Weights, weight_of

GATHERED, SCATTERED = 0, 1  # the weight with an entry's state as the column, and as the row
BOTH = (0.0, 0.0)  # the lanes of a register that holds the two
COEFFICIENT_BYTES = DOUBLE * len(BOTH)


class WeightTable(NamedTuple):
    """The weights between the row of B_i, for i up to 2, and an entry of the same or a longer row.

    Within the row of B_2 a weight is GATHERED of the column + SCATTERED of the row + `both` × e′ e, where
    e is the energy of the quanta.
    """

    coefficients: np.ndarray  # [i, set of quanta, power 0 or 1 of the spectator's energy, direction]
    curvature: np.ndarray  # [n, direction] the coefficient of the second power
    energy: np.ndarray  # [set of quanta]
    both: float


def table_of(weights: Weights, factors: Factors) -> WeightTable:
    quanta, step = factors.quanta, factors.fock.circle.emax
    spectator = step * np.array([[-1.0], [0.0], [1.0]])  # three energies fix a quadratic
    shape = 3, len(quanta.energy), 2, len(BOTH)
    coefficients = np.zeros(shape)
    for i, j in MEETINGS:
        sets = quanta.of_size(j)
        if not weights.used[i + j]:
            continue
        own, other, squares = spectator + quanta.energy[sets], spectator, quanta.squares[sets]
        if i == 1:  # if no single quantum has this momentum, the weight is never read
            single = np.repeat(quanta.start[1, :-1], np.diff(quanta.start[j]))
            other, squares = other + quanta.energy[single], squares + quanta.squares[single]
        twice_counted = weight_of(weights, 4, other, other, 0.0) / 2 if i == 2 else 0.0
        for direction, energies in (GATHERED, (other, own)), (SCATTERED, (own, other)):
            below, middle, above = weight_of(weights, i + j, *energies, squares) - twice_counted
            coefficients[i, sets, 0, direction] = middle
            coefficients[i, sets, 1, direction] = (above - below) / (2 * step)
    curvature = weights.column_squared + weights.both + weights.row_squared
    return WeightTable(coefficients, np.column_stack([curvature, curvature]), quanta.energy, weights.both[4])


class Work(NamedTuple):
    """What one thread has at hand, at one spectator."""

    rows: Rows
    plain: tuple[float, ...]  # [n] the weights, if there is no table
    buffer: Buffer
    spectator: Spectator


class Entry(NamedTuple):
    state: int
    number: float


@helper
def _x_place(buffer: Buffer, state: int) -> int:
    return 2 * DOUBLE * len(buffer.lanes) * state


@helper
def _y_place(buffer: Buffer, state: int) -> int:
    return _x_place(buffer, state) + DOUBLE * len(buffer.lanes)


@helper
def _read(work: Work, place: int) -> Entry:
    entry = entry_at(work.rows.entries, place)
    return Entry(state_of(entry), work.spectator.numbers[code_of(entry)])


@helper
def _send_for(work: Work, place: int) -> None:
    """Prefetch the state of an entry further on. Its code only moves the place within that state."""
    coming = entry_at(work.rows.entries, place + AHEAD)
    prefetch(work.buffer.memory, _x_place(work.buffer, coming) >> CODE_BITS)


@helper
def _x(buffer: Buffer, state: int) -> Register:
    return load(buffer.memory, _x_place(buffer, state), buffer.lanes)


@helper
def _add(buffer: Buffer, state: int, increment: Register) -> None:
    place = _y_place(buffer, state)
    store(buffer.memory, place, load(buffer.memory, place, buffer.lanes) + increment)


@helper
def _linear_part(table: WeightTable, i: int, quanta: int, energy: float) -> Register:
    place = 2 * COEFFICIENT_BYTES * (i * len(table.energy) + quanta)
    slope = load(table.coefficients, place + COEFFICIENT_BYTES, BOTH)
    return load(table.coefficients, place, BOTH) + energy * slope


@helper
def _exchange(work: Work, table: WeightTable | None, i: int, j: int) -> None:
    """Apply the elements between the single entry of B_i and the row of B_j, in both directions."""
    buffer, spectator = work.buffer, work.spectator
    _send_for(work, spectator.bounds[i])
    single = _read(work, spectator.bounds[i])
    factor = spectator.weight * single.number
    if table is None:
        factor *= work.plain[i + j]
    else:
        curvature = load(table.curvature, COEFFICIENT_BYTES * (i + j), BOTH)
        curved = spectator.energy * spectator.energy * curvature
    x = factor * _x(buffer, single.state)
    total = zero(buffer.lanes)
    span = row(spectator, j)
    quanta = first_quanta(work.rows, spectator, j)
    for place in range(span.begin, span.end):
        _send_for(work, place)
        entry = _read(work, place)
        gathered = scattered = entry.number
        if table is not None:
            weights = entry.number * (_linear_part(table, i, quanta, spectator.energy) + curved)
            gathered, scattered = lane(weights, GATHERED), lane(weights, SCATTERED)
            quanta += 1
        total = total + gathered * _x(buffer, entry.state)
        _add(buffer, entry.state, scattered * x)
    _add(buffer, single.state, factor * total)


@helper
def _within_pairs(work: Work, table: WeightTable | None) -> None:
    """Apply B_2ᵀ B_2: sum x along the row, and then add the sums to y along it."""
    buffer, spectator = work.buffer, work.spectator
    span = row(spectator, 2)
    shift = first_quanta(work.rows, spectator, 2) - span.begin
    plain = weighted = by_energy = zero(buffer.lanes)
    for place in range(span.begin, span.end):
        _send_for(work, place)
        entry = _read(work, place)
        x = entry.number * _x(buffer, entry.state)
        plain = plain + x
        if table is not None:
            weights = _linear_part(table, 2, place + shift, spectator.energy)
            weighted = weighted + lane(weights, GATHERED) * x
            by_energy = by_energy + table.energy[np.uint64(place + shift)] * x
    plain = spectator.weight * plain
    if table is None:
        shared = work.plain[4] * plain
        if has_row(spectator, 1):  # the same two visits then serve the exchange with B_1
            single = _read(work, spectator.bounds[1])
            factor = work.plain[3] * single.number
            shared = shared + spectator.weight * factor * _x(buffer, single.state)
            _add(buffer, single.state, factor * plain)
    else:
        curved = spectator.energy * spectator.energy * table.curvature[4, GATHERED]
        shared = spectator.weight * weighted + curved * plain
        by_energy = spectator.weight * table.both * by_energy
    for place in range(span.begin, span.end):
        entry = _read(work, place)
        increment = shared
        if table is not None:
            weights = _linear_part(table, 2, place + shift, spectator.energy)
            increment = increment + lane(weights, SCATTERED) * plain
            increment = increment + table.energy[np.uint64(place + shift)] * by_energy
        _add(buffer, entry.state, entry.number * increment)


@kernel
def scatter(
    rows: Rows, pieces: Pieces, plain: tuple[float, ...], table: WeightTable | None, buffer: Buffer
) -> None:
    """One thread's share of the product, in its buffer. It leaves out the diagonal B_0ᵀ B_0 and B_1ᵀ B_1."""
    for piece in range(len(pieces.first_head)):
        entry = pieces.first_entry[piece]
        for head in range(pieces.first_head[piece], pieces.end_head[piece]):
            spectator = read_head(rows, head, entry)
            entry = next_entry(spectator)
            work = Work(rows, plain, buffer, spectator)
            if has_row(spectator, 1):
                _exchange(work, table, 1, 3)
            if has_row(spectator, 2):
                _within_pairs(work, table)
                if table is not None and has_row(spectator, 1):
                    _exchange(work, table, 1, 2)
            if has_row(spectator, 0):
                for j in range(1, POWERS):
                    if has_row(spectator, j):
                        _exchange(work, table, 0, j)


@kernel
def spread(x: np.ndarray, scale: np.ndarray, buffer: Buffer) -> None:
    """Copy the rows of x into a buffer, each state times its scale, and clear its y."""
    for state in range(len(scale)):
        store(buffer.memory, _x_place(buffer, state), zero(buffer.lanes))
        store(buffer.memory, _y_place(buffer, state), zero(buffer.lanes))
        for vector in range(len(x)):
            buffer.memory[np.uint64(_x_place(buffer, state) // DOUBLE + opaque(vector))] = (
                scale[state] * x[vector, state]
            )


@kernel
def collect(
    buffers: Buffer, scale: np.ndarray, diagonal: np.ndarray, x: np.ndarray, y: np.ndarray, states: Span
) -> None:
    """y = diagonal × x + scale × the sum over the threads, each of which has a row of the memory."""
    threads, length = buffers.memory.shape
    for state in range(states.begin, states.end):
        total = zero(buffers.lanes)
        for thread in range(threads):
            place = DOUBLE * length * thread + _y_place(buffers, state)
            total = total + load(buffers.memory, opaque(place), buffers.lanes)
        index = np.uint64(state)
        for vector in range(len(x)):
            y[vector, index] = diagonal[index] * x[vector, index] + scale[index] * lane(total, opaque(vector))
