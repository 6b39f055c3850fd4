"""The product of Σ_n w_n :φⁿ(0):/n! with up to four vectors, from the factors.

    y = Σ_t Σ_{i,j} w_{i+j} (row of B_i at t)ᵀ (row of B_j at t) x

So for each spectator t we sum x along its rows, mix those sums with the weights, and add the results to y
along the same rows. A weight may depend on the energies of the two states, and on the Σk² of the legs, which
is K(s′) + K(s) − 2K(t) with K summed over a state's quanta. So a row has four sums in place of one.

The cost is in fetching x and y at scattered places. So each thread has a buffer of its own, where the x and y
of a state, for all the vectors, share a cache line and move as one SIMD register each:

    buffer   … │ x x x x  y y y y │ x x x x  y y y y │ …         charges   … │ E K │ E K │ …
                     state s           state s + 1                          s    s + 1

E and K are conserved charges of the free theory. `charges` is None if no weight needs them. numba then
compiles a kernel without those branches, but only where it is an argument by itself, and so it is in no
record.
"""

from typing import NamedTuple

import numpy as np

from ..base.compiler import helper, kernel
from ..base.simd import DOUBLE, Buffer, Lanes, Register, load, number_at, prefetch, store, zero
from .factors import Pieces
from .rows import (
    AHEAD,
    Rows,
    Span,
    Spectator,
    code_of,
    entry_at,
    has_row,
    next_entry,
    read_head,
    row,
    single_entry,
    state_of,
)
from .states import Fock
from .weights import Weights

CHARGES = np.dtype([("energy", float), ("squares", float)])
CHARGE_BYTES = CHARGES.itemsize
ENERGY_BYTE = 0
SQUARES_BYTE = DOUBLE

Charges = np.ndarray | None


def charges_of(fock: Fock) -> np.ndarray:
    """E and K of each state."""
    charges = np.empty(len(fock), CHARGES)
    charges["energy"] = fock.energy
    charges["squares"] = fock.total(fock.halves.squares)
    return charges


class Work(NamedTuple):
    """What one thread has at hand, at one spectator."""

    entries: np.ndarray
    weights: Weights
    buffer: Buffer
    spectator: Spectator


class RowSums(NamedTuple):
    """Sums of x along a row, against 1, E, E² and K. Or what is to be added to y, times the same four."""

    plain: Register
    energy: Register
    energy_squared: Register
    squares: Register


@helper
def _x_place(buffer: Buffer, state: int) -> int:
    return 2 * DOUBLE * len(buffer.lanes) * state


@helper
def _y_place(buffer: Buffer, state: int) -> int:
    return _x_place(buffer, state) + DOUBLE * len(buffer.lanes)


@helper
def _nothing(lanes: Lanes) -> RowSums:
    return RowSums(zero(lanes), zero(lanes), zero(lanes), zero(lanes))


@helper
def _visit(work: Work, charges: Charges, span: Span, gather: bool, increment: RowSums | None) -> RowSums:
    """Go along a row once. With `gather`, sum x. With an `increment`, add it to y."""
    buffer = work.buffer
    plain, by_energy, by_energy_squared, by_squares = _nothing(buffer.lanes)
    for place in range(span.begin, span.end):
        entry = entry_at(work.entries, place)
        state = state_of(entry)
        number = work.spectator.numbers[code_of(entry)]
        if gather:
            coming = state_of(entry_at(work.entries, place + AHEAD))
            prefetch(buffer.memory, _x_place(buffer, coming))
            x = number * load(buffer.memory, _x_place(buffer, state), buffer.lanes)
            plain = plain + x
            if charges is not None:
                prefetch(charges, CHARGE_BYTES * coming)
                energy = number_at(charges, CHARGE_BYTES * state + ENERGY_BYTE)
                squares = number_at(charges, CHARGE_BYTES * state + SQUARES_BYTE)
                by_squares = by_squares + squares * x
                by_energy = by_energy + energy * x
                by_energy_squared = by_energy_squared + energy * (energy * x)
        if increment is not None:
            added = increment.plain
            if charges is not None:
                energy = number_at(charges, CHARGE_BYTES * state + ENERGY_BYTE)
                squares = number_at(charges, CHARGE_BYTES * state + SQUARES_BYTE)
                added = added + squares * increment.squares
                added = added + energy * (increment.energy + energy * increment.energy_squared)
            y = load(buffer.memory, _y_place(buffer, state), buffer.lanes)
            store(buffer.memory, _y_place(buffer, state), y + number * added)
    return RowSums(plain, by_energy, by_energy_squared, by_squares)


@helper
def _mix(work: Work, charges: Charges, increment: RowSums, n: int, sums: RowSums) -> RowSums:
    """Add to the increment of one row its part from the sums of another, with which it makes n legs."""
    w, weight = work.weights, work.spectator.weight
    if charges is None:
        plain = increment.plain + weight * w.plain[n] * sums.plain
        return RowSums(plain, increment.energy, increment.energy_squared, increment.squares)
    plain = (w.plain[n] - 2 * work.spectator.squares * w.momentum_squared[n]) * sums.plain
    plain = plain + w.column[n] * sums.energy
    plain = plain + w.column_squared[n] * sums.energy_squared
    plain = plain + w.momentum_squared[n] * sums.squares
    return RowSums(
        plain=increment.plain + weight * plain,
        energy=increment.energy + weight * (w.row[n] * sums.plain + w.both[n] * sums.energy),
        energy_squared=increment.energy_squared + weight * w.row_squared[n] * sums.plain,
        squares=increment.squares + weight * w.momentum_squared[n] * sums.plain,
    )


@helper
def _one_spectator(work: Work, charges: Charges) -> None:
    """Add to each row i the rows j with i + j ≤ 4, except in the diagonal terms B_0ᵀ B_0 and B_1ᵀ B_1.

    The long rows 3 and 4 meet only rows 0 and 1. Those come first, so one visit reads and writes a long row.
    """
    spectator = work.spectator
    nothing = _nothing(work.buffer.lanes)
    sums_0 = sums_1 = sums_2 = sums_3 = nothing
    increment_0 = increment_1 = increment_2 = increment_3 = nothing
    if has_row(spectator, 0):
        sums_0 = _visit(work, charges, single_entry(spectator, 0), True, None)
        increment_1 = _mix(work, charges, increment_1, 1, sums_0)
        increment_2 = _mix(work, charges, increment_2, 2, sums_0)
        increment_3 = _mix(work, charges, increment_3, 3, sums_0)
    if has_row(spectator, 1):  # which it has whenever it has row 3
        sums_1 = _visit(work, charges, single_entry(spectator, 1), True, None)
        increment_3 = _mix(work, charges, increment_3, 4, sums_1)
        sums_3 = _visit(work, charges, row(spectator, 3), True, increment_3)
        increment_1 = _mix(work, charges, increment_1, 4, sums_3)
    if has_row(spectator, 2):
        sums_2 = _visit(work, charges, row(spectator, 2), True, None)
        if has_row(spectator, 1):
            increment_1 = _mix(work, charges, increment_1, 3, sums_2)
            increment_2 = _mix(work, charges, increment_2, 3, sums_1)
        increment_2 = _mix(work, charges, increment_2, 4, sums_2)
        _visit(work, charges, row(spectator, 2), False, increment_2)
    if has_row(spectator, 1):
        _visit(work, charges, single_entry(spectator, 1), False, increment_1)
    if has_row(spectator, 0):
        increment_4 = _mix(work, charges, nothing, 4, sums_0)
        sums_4 = _visit(work, charges, row(spectator, 4), True, increment_4)
        increment_0 = _mix(work, charges, increment_0, 1, sums_1)
        increment_0 = _mix(work, charges, increment_0, 2, sums_2)
        increment_0 = _mix(work, charges, increment_0, 3, sums_3)
        increment_0 = _mix(work, charges, increment_0, 4, sums_4)
        _visit(work, charges, single_entry(spectator, 0), False, increment_0)


@kernel
def scatter(rows: Rows, pieces: Pieces, weights: Weights, charges: Charges, buffer: Buffer) -> None:
    """One thread's share of the product, in its buffer."""
    for piece in range(len(pieces.first_head)):
        entry = pieces.first_entry[piece]
        for head in range(pieces.first_head[piece], pieces.end_head[piece]):
            spectator = read_head(rows, head, entry)
            _one_spectator(Work(rows.entries, weights, buffer, spectator), charges)
            entry = next_entry(spectator)


@kernel
def spread(x: np.ndarray, scale: np.ndarray, buffer: Buffer) -> None:
    """Copy the rows of x into a buffer, each state times its scale, and clear its y."""
    for state in range(len(scale)):
        store(buffer.memory, _x_place(buffer, state), zero(buffer.lanes))
        store(buffer.memory, _y_place(buffer, state), zero(buffer.lanes))
        for lane in range(len(x)):
            buffer.memory[np.uint64(_x_place(buffer, state) // DOUBLE + lane)] = scale[state] * x[lane, state]


@kernel
def collect(
    buffers: Buffer, scale: np.ndarray, diagonal: np.ndarray, x: np.ndarray, y: np.ndarray, states: Span
) -> None:
    """y = diagonal × x + scale × the sum over the threads, each of which has a row of the memory."""
    for lane in range(len(x)):
        for state in range(np.uint64(states.begin), np.uint64(states.end)):
            y[lane, state] = diagonal[state] * x[lane, state]
        for memory in buffers.memory:
            for state in range(states.begin, states.end):
                index = np.uint64(state)
                y[lane, index] += scale[index] * number_at(memory, _y_place(buffers, state) + DOUBLE * lane)
