"""How the factors B_0 to B_4 lie in memory. `factors` writes them, and `product` and `explicit` read them.

Each spectator has a *head*, and five rows of entries that follow those of the spectator before it:

    heads     … │ right  left  zeros  n0 n1 n2 n3 n4 │ …
                                       │  │  │  │  └──────────────────┐
    entries   … │ B_0 │ B_1 │   B_2   │       B_3       │     B_4     │ …
                bounds[0]   bounds[2]                                 bounds[5]

The row of B_j lists the basis states that are the spectator plus j quanta. Momentum fixes a single
quantum, so the rows of B_0 and B_1 have one entry at most.

An entry of the factors: which state a spectator becomes, and which number goes with it.

It takes four bytes. `pack` is the one place that writes them, and the functions after it read them.

     31                         5   4   3       0
    ┌────────────────────────────┬─────┬─────────┐
    │    position of the state   │  −  │  kind   │
    └────────────────────────────┴─────┴─────────┘
                                 └───── code ────┘

The kind is a place in `KINDS`, or `ABSENT` where odd parity cancels the state against its mirror image.
The bit between them is set for a minus sign. Together they select a column of `numbers`.
"""

from typing import NamedTuple

import numpy as np

from ..base.compiler import helper
from ..base.simd import opaque

CODE_BITS = 5
MINUS = 0b10000
ABSENT = 0b01111
MOST_STATES = 2 ** (32 - CODE_BITS)


class Kind(NamedTuple):
    """What matters in a set of quanta, beside their modes."""

    zeros: int  # how many are zero modes
    repeats: int  # the product of the factorials of the numbers of equal quanta


# Every kind that up to four quanta can have.
KINDS = (
    *(Kind(0, repeats) for repeats in (1, 2, 4, 6, 24)),
    *(Kind(1, repeats) for repeats in (1, 2, 6)),
    *(Kind(2, repeats) for repeats in (2, 4)),
    Kind(3, 6),
    Kind(4, 24),
)


@helper
def pack(state: int, sign: int, kind: int) -> int:
    minus = MINUS if sign < 0 else 0
    absent = ABSENT if sign == 0 else 0
    return opaque(state) << CODE_BITS | minus | absent | kind


@helper
def state_of(entry: int) -> int:
    return opaque(entry >> CODE_BITS)


@helper
def code_of(entry: int) -> int:
    return entry & (MINUS | ABSENT)


@helper
def for_next_state(entry: int) -> int:
    """Move an entry one state further on. An absent one stays at state 0, which always exists."""
    step = 0 if entry & ABSENT == ABSENT else 1 << CODE_BITS
    return opaque(entry) + step


def numbers(leg: float, most_zeros: int) -> np.ndarray:
    """[zero modes of the spectator, code] the factor of the zero modes that it gains, over the repeats.

    `leg` is that of the zero mode. Zero modes stay out of σ, which hundreds of them would overflow.
    """
    zeros = np.arange(most_zeros + 1)
    table = np.zeros((len(zeros), 2**CODE_BITS))
    for code, kind in enumerate(KINDS):
        gained = zeros[:, None] + np.arange(1, kind.zeros + 1)
        table[:, code] = np.prod(leg * np.sqrt(gained), axis=1) / kind.repeats
        table[:, code | MINUS] = -table[:, code]
    return table


POWERS = 5  # B_0 to B_4
MEETINGS = (0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (1, 3), (2, 2)  # the rows i ≤ j that make up to four legs
AHEAD = 48  # entries by which the product prefetches, and the list is padded. Tuned at emax = 27.

Lengths = tuple[int, int, int, int, int]  # of the five rows


def _head(short: type, long: type) -> np.dtype:
    fields = {"right": long, "left": long, "n3": long, "n4": long, "zeros": short, "n2": short}
    return np.dtype([*fields.items(), ("n0", np.uint8), ("n1", np.uint8)], align=True)


NARROW_HEAD = _head(np.uint8, np.uint16)  # 12 bytes
WIDE_HEAD = _head(np.uint32, np.uint32)


class Rows(NamedTuple):
    heads: np.ndarray  # [spectator]
    entries: np.ndarray
    numbers: np.ndarray  # [zero modes of the spectator, code of an entry]
    inverse_norm: np.ndarray  # [half] 1/σ²
    energy: np.ndarray  # [half]
    momentum: np.ndarray  # [half]
    mass: float
    start: np.ndarray  # `Quanta.start`: the entries of a row follow one run of the sets of quanta
    at_rest: int  # its column for a spectator at rest
    folded: bool  # whether one spectator stands for its mirror image too


class Span(NamedTuple):
    """Some consecutive entries."""

    begin: int
    end: int


class Spectator(NamedTuple):
    bounds: tuple[int, int, int, int, int, int]  # of its five rows
    numbers: np.ndarray  # [code of an entry]
    weight: float  # 1/σ², or twice that if it stands for its mirror image too
    energy: float
    column: int  # of `Rows.start`, for the momentum that it lacks


@helper
def write_head(heads: np.ndarray, place: int, right: int, left: int, zeros: int, lengths: Lengths) -> None:
    head = heads[np.uint64(place)]
    head["right"] = right
    head["left"] = left
    head["zeros"] = zeros
    head["n0"] = lengths[0]
    head["n1"] = lengths[1]
    head["n2"] = lengths[2]
    head["n3"] = lengths[3]
    head["n4"] = lengths[4]


@helper
def read_head(rows: Rows, place: int, first_entry: int) -> Spectator:
    head = rows.heads[np.uint64(place)]
    right, left = head["right"], head["left"]
    after_0 = first_entry + int(head["n0"])
    after_1 = after_0 + int(head["n1"])
    after_2 = after_1 + int(head["n2"])
    after_3 = after_2 + int(head["n3"])
    after_4 = after_3 + int(head["n4"])
    copies = 2.0 if rows.folded & (right != left) else 1.0
    return Spectator(
        bounds=(first_entry, after_0, after_1, after_2, after_3, after_4),
        numbers=rows.numbers[head["zeros"]],
        weight=rows.inverse_norm[right] * rows.inverse_norm[left] * copies,
        energy=rows.energy[right] + rows.energy[left] + head["zeros"] * rows.mass,
        column=rows.at_rest - rows.momentum[right] + rows.momentum[left],
    )


@helper
def row(spectator: Spectator, j: int) -> Span:
    return Span(spectator.bounds[j], spectator.bounds[j + 1])


@helper
def first_quanta(rows: Rows, spectator: Spectator, j: int) -> int:
    """Return the set of quanta that the first entry in the row of B_j adds. The others follow in order."""
    return rows.start[j, np.uint64(spectator.column)]


@helper
def has_row(spectator: Spectator, j: int) -> bool:
    return spectator.bounds[j + 1] > spectator.bounds[j]


@helper
def next_entry(spectator: Spectator) -> int:
    """Return the place at which the rows of the next spectator begin."""
    return spectator.bounds[POWERS]


@helper
def entry_at(entries: np.ndarray, place: int) -> int:
    """An unsigned index spares numba its test for a negative one."""
    return np.int64(entries[np.uint64(place)])  # type: ignore[return-value]
