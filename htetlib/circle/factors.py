"""Building the factors of the powers of the field.

Let A be the annihilating part of φ(0), and B_j = Aʲ/j!. Then

    :φⁿ(0):/n! = Σ_j B_jᵀ B_{n−j},

which is the equation `binomial` of book/01_basis.md.

A row of B_j belongs to a *spectator* t, of any momentum, and lists the basis states s that have j more
quanta. Those rows are stored, and never their products, so that one loop serves every power and every frame.

    ⟨t|B_j|s⟩ = number × σ(s)/σ(t),        σ = Π √(n_k!) leg_k^n_k over the moving modes.

The number depends only on the zero modes and on repeated quanta. So σ(s) goes into the vector, σ(t) into the
spectator's weight, and an entry holds just s and which number it takes. `rows` draws an entry, and the
whole. They are made in two passes over the right halves:

    count:  the heads and entries of each right half  ──  running sums  ──  write: each at its own place
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..base.compiler import helper, kernel
from ..base.simd import Buffer, lanes_for
from ..base.threads import Result, each, thread_count
from ..solver.problem import Tick
from .halves import LEFT, MOST_QUANTA, RIGHT, Halves, Quanta
from .rows import (
    AHEAD,
    MOST_STATES,
    NARROW_HEAD,
    POWERS,
    WIDE_HEAD,
    Lengths,
    Rows,
    entry_at,
    for_next_state,
    numbers,
    pack,
    write_head,
)
from .states import Fock, Index, locate

PIECE = 2**18  # entries that a thread of the product takes at a time: 1 MB
SHARE = 8000  # states whose rows a thread builds at a time: a few milliseconds, so Ctrl-C is felt


class Ingredients(NamedTuple):
    """What the rows are made from."""

    halves: Halves
    places: Index
    quanta: Quanta
    momentum: int
    limit: float  # on the energy of a state
    most: int  # particles in a state
    least: np.ndarray  # [missing momentum + top, `Room.parity`] the energy that a spectator needs to spare


class Target(NamedTuple):
    """The arrays into which the rows are written."""

    heads: np.ndarray  # empty in the pass that only counts
    entries: np.ndarray
    first_head: np.ndarray  # [right half]; that pass leaves each half's count in the next element
    first_entry: np.ndarray  # likewise


class Cursor(NamedTuple):
    head: int
    entry: int


class Pair(NamedTuple):
    """The moving part of a spectator."""

    right: int
    left: int
    column: int  # of `Quanta.start`, for the momentum that it lacks


class Room(NamedTuple):
    """A spectator of a tower, and what it can still gain."""

    zeros: int  # that it has
    energy: float
    quanta: int
    parity: int  # of the j that lead to the right Z2, or 0 if there is no Z2


class Pieces(NamedTuple):
    """Runs of spectators, to be shared among threads."""

    first_head: np.ndarray
    end_head: np.ndarray
    first_entry: np.ndarray

    def share(self, thread: int, threads: int) -> "Pieces":
        return Pieces(*(field[thread::threads].copy() for field in self))


@helper
def _length(source: Ingredients, pair: Pair, j: int, room: Room) -> int:
    """The length of the spectator's row of B_j."""
    quanta = source.quanta
    if (j ^ room.parity) & source.places.z2 & 1 or j > room.quanta:
        return 0
    column = np.uint64(pair.column)
    first, last = quanta.start[j, column], quanta.start[j, column + np.uint64(1)]
    end = first
    while end < last and quanta.energy[np.uint64(end)] <= room.energy:
        end += 1
    return end - first


@helper
def _entry(source: Ingredients, pair: Pair, zeros: int, j: int, added: int) -> int:
    """The entry for the state that has this set of j quanta more than the spectator."""
    halves, quanta = source.halves, source.quanta
    gained = np.uint64(added)
    right, left = np.uint32(pair.right), np.uint32(pair.left)
    for i in range(MOST_QUANTA):
        if i < j:
            right = np.uint32(halves.added[right, quanta.modes[gained, RIGHT, i]])
            left = np.uint32(halves.added[left, quanta.modes[gained, LEFT, i]])
    state = locate(source.places, halves.momentum, int(right), int(left), zeros + int(quanta.zeros[gained]))
    return pack(state.position, state.sign, int(quanta.kind[gained]))


@helper
def _write_row(
    source: Ingredients, target: Target, pair: Pair, zeros: int, j: int, length: int, entry: int
) -> int:
    """Write the row of B_j from this entry on, and return the entry after it."""
    first = source.quanta.start[j, np.uint64(pair.column)]
    for place in range(length):
        target.entries[np.uint64(entry + place)] = _entry(source, pair, zeros, j, first + place)
    return entry + length


@helper
def _write_rows(
    source: Ingredients, target: Target, pair: Pair, zeros: int, lengths: Lengths, entry: int
) -> None:
    """Write the five rows. With j spelled out, each is compiled for just its own number of quanta."""
    entry = _write_row(source, target, pair, zeros, 0, lengths[0], entry)
    entry = _write_row(source, target, pair, zeros, 1, lengths[1], entry)
    entry = _write_row(source, target, pair, zeros, 2, lengths[2], entry)
    entry = _write_row(source, target, pair, zeros, 3, lengths[3], entry)
    _write_row(source, target, pair, zeros, 4, lengths[4], entry)


@helper
def _copy_rows(
    target: Target, original: int, original_lengths: Lengths, entry: int, lengths: Lengths
) -> None:
    """Write the rows for more zero modes. Each starts as before, one state further on, and ends sooner."""
    for j in range(POWERS):
        for place in range(lengths[j]):
            before = entry_at(target.entries, original + place)
            target.entries[np.uint64(entry + place)] = for_next_state(before)
        original += original_lengths[j]
        entry += lengths[j]


@helper
def _tower(source: Ingredients, target: Target, pair: Pair, room: Room, cursor: Cursor) -> Cursor:
    """The spectators that have this pair of halves, from these zero modes upwards at a fixed Z2."""
    step = 2 if source.places.z2 else 1
    last_entry = -1
    last_lengths = (0, 0, 0, 0, 0)
    while room.energy >= source.least[np.uint64(pair.column), np.uint64(room.parity)]:
        lengths = (
            _length(source, pair, 0, room),
            _length(source, pair, 1, room),
            _length(source, pair, 2, room),
            _length(source, pair, 3, room),
            _length(source, pair, 4, room),
        )
        long_rows = lengths[2] + lengths[3] + lengths[4]
        if not long_rows and not (lengths[0] and lengths[1]):  # B_1ᵀ B_1 is diagonal, and kept apart
            break
        if len(target.entries):
            write_head(target.heads, cursor.head, pair.right, pair.left, room.zeros, lengths)
            if last_entry < 0:
                _write_rows(source, target, pair, room.zeros, lengths, cursor.entry)
            else:
                _copy_rows(target, last_entry, last_lengths, cursor.entry, lengths)
        last_entry = cursor.entry
        last_lengths = lengths
        cursor = Cursor(cursor.head + 1, cursor.entry + lengths[0] + lengths[1] + long_rows)
        energy = room.energy - step * source.halves.omega[0]
        room = Room(room.zeros + step, energy, room.quanta - step, room.parity)
    return cursor


@kernel
def _one_pass(source: Ingredients, target: Target, rights: np.ndarray) -> None:
    """Count or write the rows of the spectators with these right halves."""
    halves, z2 = source.halves, source.places.z2
    top, m = len(halves.omega), halves.omega[0]
    counting = len(target.entries) == 0
    for index in range(len(rights)):
        right = rights[index]
        cursor = Cursor(0, 0) if counting else Cursor(target.first_head[right], target.first_entry[right])
        for left_momentum in range(top):
            column = source.momentum - halves.momentum[right] + left_momentum + top
            if not 0 <= column < 2 * top:
                continue
            for left in range(halves.bounds[left_momentum], halves.bounds[left_momentum + 1]):
                spare = source.limit - halves.energy[right] - halves.energy[left]
                is_too_heavy = spare < source.least[column, 0] and spare < source.least[column, 1]
                if is_too_heavy or (source.places.parity and left > right):
                    break
                movers = halves.size[right] + halves.size[left]
                for zeros in range(2 if z2 else 1):
                    parity = (movers + zeros + (z2 < 0)) & z2 & 1
                    room = Room(zeros, spare - zeros * m, source.most - movers - zeros, parity)
                    cursor = _tower(source, target, Pair(right, left, column), room, cursor)
        if counting:
            target.first_head[right + 1] = cursor.head
            target.first_entry[right + 1] = cursor.entry


def _least_gains(quanta: Quanta, halves: Halves, z2: int) -> np.ndarray:
    """Return `Ingredients.least`: the energy of the lightest two or three quanta, or of one zero mode."""
    top = len(halves.omega)
    least = np.full((2 * top, 2), np.inf)
    for parity, start in enumerate(quanta.start[2:4]):
        columns = np.flatnonzero(np.diff(start))
        least[columns, parity] = quanta.energy[start[columns]]
    if not z2:
        least[:, 0] = least.min(axis=1)
        least[top, 0] = halves.omega[0]
    return least


def _head_type(source: Ingredients) -> np.dtype:
    longest = np.diff(source.quanta.start).max(axis=1)  # by j
    short = max(source.limit / source.halves.omega[0], longest[2])
    long = max(len(source.halves.size), longest.max())
    return NARROW_HEAD if short < 2**8 and long < 2**16 else WIDE_HEAD


def _written(source: Ingredients, rights: np.ndarray, count: int, tick: Tick) -> Target:
    """Make both passes over these right halves, each in `count` shares of about equal work."""

    def run(target: Target, shares: list[np.ndarray]) -> None:
        def one_share(share: np.ndarray) -> None:
            _one_pass(source, target, share)
            tick(0.5 / len(shares))

        each(one_share, shares)

    head = _head_type(source)
    head_counts, entry_counts = np.zeros((2, len(source.halves.size) + 1), np.int64)
    counts = Target(np.empty(0, head), np.empty(0, np.uint32), head_counts, entry_counts)
    run(counts, [rights[i::count].copy() for i in range(count)])
    target = Target(
        heads=np.empty(head_counts.sum(), head),
        entries=np.zeros(entry_counts.sum() + AHEAD, np.uint32),
        first_head=np.cumsum(head_counts),
        first_entry=np.cumsum(entry_counts),
    )
    # Shares of consecutive halves are faster to write, as each has its own pages of memory.
    cuts = np.linspace(0, entry_counts.sum(), count + 1)[1:-1]
    run(target, np.split(rights, np.searchsorted(target.first_entry[rights], cuts)))
    return target


def _pieces(target: Target) -> Pieces:
    _, first_right = np.unique(target.first_entry[:-1] // PIECE, return_index=True)
    heads = np.append(target.first_head[first_right], len(target.heads))
    return Pieces(first_head=heads[:-1], end_head=heads[1:], first_entry=target.first_entry[first_right])


def log_norms(halves: Halves) -> np.ndarray:
    """ln σ² of each half."""
    log_factorial = gammaln(np.arange(halves.size.max() + 1) + 1)
    return log_factorial[halves.occupation].sum(axis=1) + 2 * halves.occupation @ np.log(halves.leg)


@dataclass
class Factors:
    """The factors on one sector. They serve every potential and every scheme."""

    fock: Fock
    rows: Rows
    pieces: Pieces

    @classmethod
    def of(cls, fock: Fock, below: float = np.inf, tick: Tick = lambda done: None) -> "Factors":
        """Build the factors. With `below`, they connect only the states up to that energy."""
        circle, halves = fock.circle, fock.halves
        circle.require_index(len(fock), MOST_STATES)
        source = Ingredients(
            halves=halves,
            places=fock.index,
            quanta=circle.quanta[fock.momentum],
            momentum=fock.mode_sum,
            least=_least_gains(circle.quanta[fock.momentum], halves, fock.sector.z2),
            limit=min(below, circle.limit),
            most=circle.most,
        )
        rights = np.flatnonzero(halves.energy <= source.limit)
        if not len(fock):  # an absent entry reads state 0, so there must be none
            rights = rights[:0]
        count = 1 + len(fock) // SHARE if below == np.inf else 1
        target = _written(source, rights, count, tick)
        rows = Rows(
            heads=target.heads,
            entries=target.entries,
            numbers=numbers(halves.leg[0], int(source.limit // halves.omega[0])),
            inverse_norm=np.exp(-log_norms(halves)),
            energy=halves.energy,
            momentum=halves.momentum,
            mass=halves.omega[0],
            start=source.quanta.start,
            at_rest=fock.mode_sum + len(halves.omega),
            folded=bool(fock.sector.parity),
        )
        return cls(fock, rows, _pieces(target))

    @property
    def quanta(self) -> Quanta:
        return self.fock.circle.quanta[self.fock.momentum]

    @cached_property
    def scale(self) -> np.ndarray:
        """σ of each state, times its share in the combination of mirror images."""
        sigma = self.rows.inverse_norm**-0.5
        return sigma[self.fock.states.right] * sigma[self.fock.states.left] * self.fock.share

    def amplitudes(self, x: np.ndarray) -> Buffer:
        """Put up to four rows, times the scale, into a register for each state."""
        lanes = lanes_for(len(x))
        memory = np.zeros((len(self.fock), len(lanes)))
        memory[:, : len(x)] = (self.scale * x).T
        return Buffer(memory, lanes)

    def on_each_thread(self, function: Callable[[Pieces], Result]) -> list[Result]:
        threads = min(thread_count(), len(self.pieces.first_head))
        return each(function, [self.pieces.share(thread, threads) for thread in range(threads)])
