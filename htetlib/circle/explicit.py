"""Kernels that take the elements of Σ_n w_n :φⁿ(0):/n! one at a time, where `product` sums whole rows.

An entry a in a spectator's row i and an entry b in its row j make the element

    ⟨a| … |b⟩ = w_{i+j} × weight of the spectator × (number × scale)(a) × (number × scale)(b).

                       row j:  b b b b b
              row i:  a        · · · · ·
                      a        · · · · ·
"""

from typing import NamedTuple

import numpy as np

from ..base.compiler import helper, kernel
from ..base.simd import DOUBLE, LANES, Buffer, Lanes, Register, load, store, zero
from .factors import Pieces
from .halves import Quanta
from .rows import (
    MEETINGS,
    POWERS,
    Rows,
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
from .states import Index, bounds_of, locate, ranges
from .weights import Weights, weight_of


class Weighted(NamedTuple):
    weights: Weights
    used: np.ndarray  # [n] whether w_n has any term
    energy: np.ndarray  # [set of quanta]
    squares: np.ndarray  # [set of quanta]
    scale: np.ndarray  # [state]


class Elements(NamedTuple):
    """Matrix elements by row and column. Several may share a place, and then add up."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def empty(cls, count: int) -> "Elements":
        return cls(np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count))


class End(NamedTuple):
    """The row state or the column state of an element."""

    state: int
    amplitude: float
    energy: float
    squares: float  # of the quanta that it adds to the spectator


@helper
def _end(rows: Rows, operator: Weighted, spectator: Spectator, j: int, place: int) -> End:
    entry = entry_at(rows.entries, place)
    quanta = np.uint64(first_quanta(rows, spectator, j) + place - spectator.bounds[j])
    amplitude = spectator.numbers[code_of(entry)] * operator.scale[state_of(entry)]
    energy = spectator.energy + operator.energy[quanta]
    return End(state_of(entry), amplitude, energy, operator.squares[quanta])


@kernel
def list_elements(rows: Rows, operator: Weighted, out: Elements) -> int:
    """Write the elements, or only count them if `out` is empty."""
    count = 0
    entry = 0
    for head in range(len(rows.heads)):
        spectator = read_head(rows, head, entry)
        entry = next_entry(spectator)
        for i in range(POWERS):
            for j in range(POWERS - i):
                kept_apart = i == j and i < 2
                if kept_apart or not operator.used[i + j]:
                    continue
                down, across = row(spectator, i), row(spectator, j)
                for a in range(down.begin, down.end):
                    for b in range(across.begin, across.end):
                        if len(out.value):
                            bra = _end(rows, operator, spectator, i, a)
                            ket = _end(rows, operator, spectator, j, b)
                            squares = bra.squares + ket.squares
                            weight = weight_of(operator.weights, i + j, bra.energy, ket.energy, squares)
                            out.row[count] = bra.state
                            out.column[count] = ket.state
                            out.value[count] = weight * spectator.weight * bra.amplitude * ket.amplitude
                        count += 1
    return count


class PairWeights(NamedTuple):
    """A weight for each pair of entries of one spectator, which depends only on their two sets of quanta."""

    first: np.ndarray  # [j, set of up to two quanta] where its weights with the row of B_j begin
    values: np.ndarray


def step_weights(quanta: Quanta, couplings: np.ndarray, step: float, table: np.ndarray) -> PairWeights:
    """Tabulate V × D(|E′ − E|), from D at 0, step… A pair of different entries stands for both orders."""
    first = np.zeros((POWERS, quanta.of_size(2).stop), int)
    parts: list[np.ndarray] = []
    for i, j in MEETINGS:
        sets = quanta.of_size(i)
        column = ranges(quanta.start[i] - sets.start).owner
        bounds = bounds_of(np.diff(quanta.start[j])[column])
        owner, place = ranges(bounds)
        one, other = sets.start + owner, quanta.start[j, column[owner]] + place
        D = np.interp(abs(quanta.energy[one] - quanta.energy[other]) / step, np.arange(len(table)), table)
        first[j, sets] = sum(map(len, parts)) + bounds[:-1]
        parts.append(np.where(one == other, 1, 2) * couplings[i + j] * D)
    return PairWeights(first, np.concatenate(parts))


@helper
def _amplitude(rows: Rows, spectator: Spectator, amplitudes: Buffer, place: int) -> Register:
    """Return number × amplitude at an entry. The amplitudes are up to four vectors, times the scale."""
    entry = entry_at(rows.entries, place)
    memory, lanes = amplitudes
    return spectator.numbers[code_of(entry)] * load(memory, DOUBLE * len(lanes) * state_of(entry), lanes)


@helper
def _pair_sum(
    rows: Rows, spectator: Spectator, amplitudes: Buffer, weights: PairWeights, i: int, j: int
) -> Register:
    """Sum over the entries of the row of B_i, and over those of the row of B_j that come no earlier."""
    total = zero(amplitudes.lanes)
    shorter, longer = row(spectator, i), row(spectator, j)
    for place in range(shorter.begin, shorter.end):
        quanta = first_quanta(rows, spectator, i) + place - shorter.begin
        shift = weights.first[j, np.uint64(quanta)] - longer.begin
        partners = zero(amplitudes.lanes)
        for later in range(max(longer.begin, place), longer.end):
            weight = weights.values[np.uint64(later + shift)]
            partners = partners + weight * _amplitude(rows, spectator, amplitudes, later)
        total = total + _amplitude(rows, spectator, amplitudes, place) * partners
    return total


@kernel
def sum_pairs(rows: Rows, pieces: Pieces, amplitudes: Buffer, weights: PairWeights, out: np.ndarray) -> None:
    """Write Σ x′ × weight × x for each lane, over one thread's share of the spectators."""
    total = zero(amplitudes.lanes)
    for piece in range(len(pieces.first_head)):
        entry = pieces.first_entry[piece]
        for head in range(pieces.first_head[piece], pieces.end_head[piece]):
            spectator = read_head(rows, head, entry)
            entry = next_entry(spectator)
            pairs = _pair_sum(rows, spectator, amplitudes, weights, 2, 2)
            if has_row(spectator, 1):
                pairs = pairs + _pair_sum(rows, spectator, amplitudes, weights, 1, 3)
                pairs = pairs + _pair_sum(rows, spectator, amplitudes, weights, 1, 2)
            if has_row(spectator, 0):
                for j in range(1, POWERS):
                    pairs = pairs + _pair_sum(rows, spectator, amplitudes, weights, 0, j)
            total = total + spectator.weight * pairs
    store(out, 0, total)


class Lowered(NamedTuple):
    """Where B_j x goes."""

    memory: np.ndarray  # a register for each spectator
    places: Index  # of the spectators
    room: np.ndarray  # [`Spectator.column`] the highest energy of a spectator at which it is wanted


@helper
def _row_sum(rows: Rows, spectator: Spectator, amplitudes: Buffer, j: int) -> Register:
    total = zero(amplitudes.lanes)
    span = row(spectator, j)
    for place in range(span.begin, span.end):
        total = total + _amplitude(rows, spectator, amplitudes, place)
    return total


@helper
def _keep(rows: Rows, head: int, spectator: Spectator, lanes: Lanes, total: Register, out: Lowered) -> None:
    if spectator.energy > out.room[np.uint64(spectator.column)]:
        return
    state = rows.heads[np.uint64(head)]
    target = locate(out.places, rows.momentum, state["right"], state["left"], state["zeros"])
    if target.sign:
        factor = target.sign * np.sqrt(spectator.weight)
        store(out.memory, DOUBLE * len(lanes) * target.position, factor * total)


@helper
def _add_to(powers: np.ndarray, n: int, lanes: Lanes, term: Register) -> None:
    place = DOUBLE * LANES * n
    store(powers, place, load(powers, place, lanes) + term)


@kernel
def sum_rows(
    rows: Rows, pieces: Pieces, amplitudes: Buffer, lowered: tuple[Lowered, ...], powers: np.ndarray
) -> None:
    """Write B_0 x to B_3 x, over one thread's share of the spectators.

    To powers[n, lane] it adds the terms B_i x · B_j x of :φⁿ(0):/n! that the factors hold: those of
    `MEETINGS`, and those of B_3 with B_2 and with itself.
    """
    lanes = amplitudes.lanes
    for piece in range(len(pieces.first_head)):
        entry = pieces.first_entry[piece]
        for head in range(pieces.first_head[piece], pieces.end_head[piece]):
            spectator = read_head(rows, head, entry)
            entry = next_entry(spectator)
            once, twice = spectator.weight, 2 * spectator.weight
            first = second = third = zero(lanes)
            if has_row(spectator, 2):
                second = _row_sum(rows, spectator, amplitudes, 2)
                _keep(rows, head, spectator, lanes, second, lowered[2])
                _add_to(powers, 4, lanes, once * second * second)
            if has_row(spectator, 3):
                third = _row_sum(rows, spectator, amplitudes, 3)
                _keep(rows, head, spectator, lanes, third, lowered[3])
                _add_to(powers, 5, lanes, twice * second * third)
                _add_to(powers, 6, lanes, once * third * third)
            if has_row(spectator, 1):
                first = _amplitude(rows, spectator, amplitudes, spectator.bounds[1])
                _keep(rows, head, spectator, lanes, first, lowered[1])
                _add_to(powers, 3, lanes, twice * first * second)
                _add_to(powers, 4, lanes, twice * first * third)
            if has_row(spectator, 0):
                own = _amplitude(rows, spectator, amplitudes, spectator.bounds[0])
                _keep(rows, head, spectator, lanes, own, lowered[0])
                _add_to(powers, 1, lanes, twice * own * first)
                _add_to(powers, 2, lanes, twice * own * second)
                _add_to(powers, 3, lanes, twice * own * third)
                _add_to(powers, 4, lanes, twice * own * _row_sum(rows, spectator, amplitudes, 4))
