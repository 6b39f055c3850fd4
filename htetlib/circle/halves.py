"""Halves: the multisets of positive mode numbers, which serve as right-movers and as left-movers.

They are numbered by momentum, and then by energy:

    half         0     1      2     3        4     5       6        …
    particles    –     1      2     1 1      3     1 2     1 1 1
    momentum     0     1      2     2        3     3       3
    bounds       ^0    ^1     ^2             ^3

Quanta are the multisets of up to four modes that can complete a spectator to a state of one momentum.
They are listed by their number j, then by their momentum, then by energy. So the sets that fit on a
spectator are the start of one run:

    start[j, momentum + top]     start[j, momentum + top + 1]
    ▼                            ▼
    ├── fit ──┼── too heavy ─────┤
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.threads import slices
from ..core.modes import frequency, highest_mode, rounded_down
from ..core.space import Space
from .rows import KINDS

ANY = 2**30  # no limit on the number of particles
MANTISSA = 51  # bits of a double, less two, so that sums of up to four times the cutoff stay exact


@dataclass(frozen=True)
class Modes(Space):
    """The modes of a circle.

    A limit of `most` particles lets perturbation theory reach far higher cutoffs.
    """

    most: int = ANY
    antiperiodic: bool = False

    @property
    def steps(self) -> int:
        """Return the mode numbers in a momentum of 2π/L. An antiperiodic field has 2, and only odd modes."""
        return 2 if self.antiperiodic else 1

    def frequency(self, k: ArrayLike, quanta: int = 1) -> np.ndarray:
        """Return the least energy that so many quanta with this total mode number could have."""
        return frequency(k, self.steps * self.L, quanta * self.m)

    def _rounded(self, k: ArrayLike) -> np.ndarray:
        return rounded_down(self.frequency(k), max(self.limit, self.m), MANTISSA)

    def omega(self, k: ArrayLike) -> np.ndarray:
        """Return the frequencies of these modes, rounded so that all code agrees on which states are kept.

        A mode that the field lacks gets a frequency above the cutoff, so no state ever holds it.
        """
        is_lacking = self.antiperiodic & (np.asarray(k) % 2 == 0)
        return np.where(is_lacking, 2 * (self.limit + self.m), self._rounded(k))

    def least_energy(self, missing: np.ndarray) -> np.ndarray:
        """Return a lower bound on the energy that supplies a missing momentum."""
        return np.where(missing == 0, 0.0, self._rounded(missing))


class Halves(NamedTuple):
    """The tables of all halves. In one with a column for each mode k, column 0 means "no particle"."""

    momentum: np.ndarray  # [half]
    energy: np.ndarray  # [half]
    size: np.ndarray  # [half] the number of particles
    squares: np.ndarray  # [half] Σk²
    occupation: np.ndarray  # [half, k]
    added: np.ndarray  # [half, k] the half with one more particle in mode k, or 0 if it is not listed
    removed: np.ndarray  # [half, k] the half with one fewer
    bounds: np.ndarray  # [p] the first half of momentum p
    omega: np.ndarray  # [k]
    leg: np.ndarray  # [k] 1/√(2Lω), the factor of a mode in the field


class _Generation(NamedTuple):
    """The halves of one number of particles. Each is a half of the generation before, plus one particle."""

    parent: np.ndarray
    mode: np.ndarray  # of that particle, which is no softer than any before it
    momentum: np.ndarray
    energy: np.ndarray


def _generations(modes: Modes, momenta: Sequence[int], k: np.ndarray) -> list[_Generation]:
    omega = modes.omega(k)
    # By its momentum, the highest energy of a half that the other side can complete to a state.
    room = np.full(2 * len(k), -1.0)
    room[: len(k)] = modes.limit - np.min([modes.least_energy(k - abs(P)) for P in momenta], axis=0)

    empty = _Generation(np.zeros(1, int), mode=np.ones(1, int), momentum=np.zeros(1, int), energy=np.zeros(1))
    generations = [empty]
    while len(generations[-1].mode) and len(generations) <= modes.most:
        last = generations[-1]
        momentum = last.momentum[:, None] + k
        energy = last.energy[:, None] + omega
        fits = (energy <= room[momentum]) & (k >= last.mode[:, None])
        if len(generations) == modes.most:  # it is a whole state
            fits &= np.isin(momentum, np.abs(momenta))
        parent, mode = np.nonzero(fits)
        generations.append(_Generation(parent, mode, momentum[fits], energy[fits]))
    return generations


def list_halves(modes: Modes, momenta: Sequence[int]) -> Halves:
    """List every half of a state below the cutoff that has one of these total mode numbers."""
    highest = max(highest_mode(modes.steps * modes.L, modes.emax, modes.m, P) for P in momenta)
    k = np.arange(highest + 2)
    generations = _generations(modes, momenta, k)
    momentum = np.concatenate([generation.momentum for generation in generations])
    energy = np.concatenate([generation.energy for generation in generations])
    order = np.lexsort((energy, momentum))
    ends = np.cumsum([len(generation.mode) for generation in generations])
    numbers = np.split(np.argsort(order), ends[:-1])  # of the halves of each generation

    occupation, added, removed = np.zeros((3, len(order), len(k)), np.int32)
    added[:, 0] = np.arange(len(order))
    removed[:, 0] = np.arange(len(order))
    for generation, before, grown in zip(generations[1:], numbers, numbers[1:], strict=False):
        parent = before[generation.parent]
        occupation[grown] = occupation[parent]
        occupation[grown, generation.mode] += 1
        # To remove an older particle, take it from the parent, and add the newest one again.
        row, mode = np.nonzero(occupation[grown])
        newest = generation.mode[row]
        lesser = np.where(mode == newest, parent[row], added[removed[parent[row], mode], newest])
        removed[grown[row], mode] = lesser
        added[lesser, mode] = grown[row]

    momentum = momentum[order].astype(np.int32)
    return Halves(
        momentum=momentum,
        energy=energy[order],
        size=occupation.sum(axis=1, dtype=np.int32),
        squares=occupation @ k**2,
        occupation=occupation,
        added=added,
        removed=removed,
        bounds=np.searchsorted(momentum, np.arange(len(k) + 1)),
        omega=modes.omega(k),
        leg=1 / np.sqrt(2 * modes.L * modes.frequency(k)),
    )


MOST_QUANTA = 4
CANDIDATES = 2**20  # tried at a time, which keeps the passing arrays below 30 MB
RIGHT, LEFT = 0, 1


class Quanta(NamedTuple):
    start: np.ndarray  # [j, momentum + top], where no mode reaches `top`
    modes: np.ndarray  # [set, RIGHT or LEFT, quantum] its |k|, or 0 if it does not move that way
    energy: np.ndarray  # [set]
    squares: np.ndarray  # [set] Σk²
    kind: np.ndarray  # [set] its place in `KINDS`
    zeros: np.ndarray  # [set] the number of zero modes

    def of_size(self, j: int) -> slice:
        return slice(self.start[j, 0], self.start[j, -1])


class _Sets(NamedTuple):
    modes: np.ndarray  # [set, quantum], in rising order
    energy: np.ndarray


def _grown(sets: _Sets, modes: Modes, top: int, P: int) -> _Sets:
    """The sets of one more quantum that leave room for the rest of a state."""
    j = sets.modes.shape[1] + 1
    total = sets.modes.sum(axis=1)
    if j == MOST_QUANTA:  # B_4 only ever meets B_0, so its quanta carry no momentum
        candidates = -total[:, None]
    elif j == modes.most:  # they are a whole state
        candidates = P - total[:, None]
    else:
        candidates = np.broadcast_to(np.arange(1 - top, top), (len(total), 2 * top - 1))
    least = sets.modes[:, -1] if j > 1 else np.full(1, 1 - top)

    middle = MOST_QUANTA * top  # where momentum zero stands in the next two tables
    momenta = np.arange(-middle, middle + 1)
    omega = modes.omega(momenta)
    room = modes.limit - modes.least_energy(P - momenta)

    parents = [np.zeros(0, int)]
    added = [np.zeros(0, int)]
    for part in slices(len(total), 1 + CANDIDATES // candidates.shape[1]):
        k = candidates[part].clip(-top, top)
        fits = sets.energy[part, None] + omega[k + middle] <= room[total[part, None] + k + middle]
        row, column = np.nonzero(fits & (k >= least[part, None]) & (k < top))
        parents.append(part.start + row)
        added.append(k[row, column])
    parent = np.concatenate(parents)
    k = np.concatenate(added)
    return _Sets(np.column_stack([sets.modes[parent], k]), sets.energy[parent] + omega[k + middle])


def _kinds(modes: np.ndarray) -> np.ndarray:
    zeros = np.sum(modes == 0, axis=1)
    repeats = np.ones(len(modes), int)
    for i in range(modes.shape[1]):
        repeats *= np.sum(modes[:, : i + 1] == modes[:, i, None], axis=1)
    kinds = np.zeros(len(modes), np.uint8)
    for place, kind in enumerate(KINDS):
        kinds[(zeros == kind.zeros) & (repeats == kind.repeats)] = place
    return kinds


def _by_side(modes: np.ndarray) -> np.ndarray:
    sides = np.zeros((len(modes), 2, MOST_QUANTA), np.uint32)
    sides[:, RIGHT, : modes.shape[1]] = np.maximum(modes, 0)
    sides[:, LEFT, : modes.shape[1]] = np.maximum(-modes, 0)
    return sides


def list_quanta(modes: Modes, top: int, P: int) -> Quanta:
    """List the sets for the total momentum P, on a circle whose states have every |k| below `top`."""
    by_number = [_Sets(np.zeros((1, 0), int), np.zeros(1))]
    for j in range(1, MOST_QUANTA + 1):
        if j <= modes.most:
            by_number.append(_grown(by_number[-1], modes, top, P))
        else:
            by_number.append(_Sets(np.zeros((0, j), int), np.zeros(0)))

    start = np.zeros((len(by_number), 2 * top + 1), int)
    listed = 0
    for j, sets in enumerate(by_number):
        total = sets.modes.sum(axis=1)
        order = np.lexsort((sets.energy, total))
        start[j] = listed + np.searchsorted(total[order], np.arange(-top, top + 1))
        by_number[j] = _Sets(sets.modes[order], sets.energy[order])
        listed += len(order)
    return Quanta(
        start=start,
        modes=np.concatenate([_by_side(sets.modes) for sets in by_number]),
        energy=np.concatenate([sets.energy for sets in by_number]),
        squares=np.concatenate([np.sum(sets.modes**2, axis=1, dtype=float) for sets in by_number]),
        kind=np.concatenate([_kinds(sets.modes) for sets in by_number]),
        zeros=np.concatenate([np.sum(sets.modes == 0, axis=1, dtype=np.uint8) for sets in by_number]),
    )
