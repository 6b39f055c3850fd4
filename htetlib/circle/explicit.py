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
from ..base.simd import DOUBLE, Buffer, Register, load, store, zero
from .factors import Pieces
from .rows import (
    POWERS,
    Rows,
    Span,
    Spectator,
    code_of,
    entry_at,
    first_quanta,
    next_entry,
    read_head,
    row,
    state_of,
)
from .states import Index, locate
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


class Stepped(NamedTuple):
    """What `by_step` sums."""

    couplings: np.ndarray  # the plain weights of V
    amplitudes: Buffer  # [state, lane] the components of up to four vectors, times the scale
    energy: np.ndarray  # [state] in steps of the table
    table: np.ndarray  # D


@helper
def _amplitude(source: Stepped, spectator: Spectator, entry: int) -> Register:
    memory, lanes = source.amplitudes
    return spectator.numbers[code_of(entry)] * load(memory, DOUBLE * len(lanes) * state_of(entry), lanes)


@helper
def _stepped_sum(rows: Rows, spectator: Spectator, span: Span, source: Stepped, energy: float) -> Register:
    """Sum number × amplitude × D(|E − energy|) along some entries."""
    table = source.table
    total = zero(source.amplitudes.lanes)
    for place in range(span.begin, span.end):
        entry = entry_at(rows.entries, place)
        step = abs(source.energy[np.uint32(state_of(entry))] - energy)
        below = np.uint32(step)
        slope = table[below + np.uint32(1)] - table[below]
        total = total + (table[below] + (step - below) * slope) * _amplitude(source, spectator, entry)
    return total


@kernel
def by_step(rows: Rows, pieces: Pieces, source: Stepped, out: np.ndarray) -> None:
    """Write Σ x′ V x D(|E′ − E|) for each lane, over one thread's share of the spectators.

    The sum is symmetric, so each pair of entries is taken once, and doubled.
    """
    total = zero(source.amplitudes.lanes)
    for piece in range(len(pieces.first_head)):
        entry = pieces.first_entry[piece]
        for head in range(pieces.first_head[piece], pieces.end_head[piece]):
            spectator = read_head(rows, head, entry)
            entry = next_entry(spectator)
            for i in range(3):  # the shorter side of up to four legs
                shorter = row(spectator, i)
                for place in range(shorter.begin, shorter.end):
                    first = entry_at(rows.entries, place)
                    amplitude = _amplitude(source, spectator, first)
                    energy = source.energy[np.uint32(state_of(first))]
                    with_itself = source.couplings[4] * source.table[0] if i == 2 else 0.0
                    partners = with_itself * amplitude
                    for j in range(min(i + 1, 2), POWERS - i):
                        other = row(spectator, j)
                        later = Span(max(other.begin, place + 1), other.end)
                        part = _stepped_sum(rows, spectator, later, source, energy)
                        partners = partners + 2 * source.couplings[i + j] * part
                    total = total + spectator.weight * (amplitude * partners)
    store(out, 0, total)


class Lowered(NamedTuple):
    """B_j x for j = 2 or 3, whose rows the factors hold for every spectator."""

    j: int
    memory: np.ndarray  # a register for each spectator
    places: Index  # of the spectators
    momentum: np.ndarray  # [half]


@kernel
def sum_rows(rows: Rows, pieces: Pieces, amplitudes: Buffer, out: Lowered) -> None:
    """Write B_j x, over one thread's share of the spectators. The amplitudes are x times the scale."""
    memory, lanes = amplitudes
    size = DOUBLE * len(lanes)
    for piece in range(len(pieces.first_head)):
        first_entry = pieces.first_entry[piece]
        for head in range(pieces.first_head[piece], pieces.end_head[piece]):
            spectator = read_head(rows, head, first_entry)
            first_entry = next_entry(spectator)
            span = row(spectator, 2) if out.j == 2 else row(spectator, 3)
            if span.begin == span.end:
                continue
            total = zero(lanes)
            for place in range(span.begin, span.end):
                entry = entry_at(rows.entries, place)
                total = total + spectator.numbers[code_of(entry)] * load(
                    memory, size * state_of(entry), lanes
                )
            state = rows.heads[head]
            target = locate(out.places, out.momentum, state["right"], state["left"], state["zeros"])
            if target.sign:
                store(out.memory, size * target.position, target.sign * np.sqrt(spectator.weight) * total)
