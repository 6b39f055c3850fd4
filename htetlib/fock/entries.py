"""An entry of the factors: which state a spectator becomes, and which number goes with it.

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
    return state << CODE_BITS | minus | absent | kind


@helper
def state_of(entry: int) -> int:
    return entry >> CODE_BITS


@helper
def code_of(entry: int) -> int:
    return entry & (MINUS | ABSENT)


@helper
def for_next_state(entry: int) -> int:
    """The same entry, one state further on. An absent one stays at state 0, which always exists."""
    step = 0 if entry & ABSENT == ABSENT else 1 << CODE_BITS
    return entry + step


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
