"""The sets of up to four quanta that can complete a spectator to a state of one total momentum.

They are listed by their number j, then by their momentum, then by energy. So the sets that fit on a
spectator are the start of one run:

    start[j, momentum + top]     start[j, momentum + top + 1]
    ▼                            ▼
    ├── fit ──┼── too heavy ─────┤
"""

from typing import NamedTuple

import numpy as np

from ..base.threads import slices
from .halves import Modes
from .rows import KINDS

MOST_QUANTA = 4
CANDIDATES = 2**20  # tried at a time, which keeps the passing arrays below 30 MB
RIGHT, LEFT = 0, 1


class Quanta(NamedTuple):
    start: np.ndarray  # [j, momentum + top], where no mode reaches `top`
    modes: np.ndarray  # [set, RIGHT or LEFT, quantum] its |k|, or 0 if it does not move that way
    energy: np.ndarray  # [set]
    kind: np.ndarray  # [set] its place in `KINDS`
    zeros: np.ndarray  # [set] the number of zero modes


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
        kind=np.concatenate([_kinds(sets.modes) for sets in by_number]),
        zeros=np.concatenate([np.sum(sets.modes == 0, axis=1, dtype=np.uint8) for sets in by_number]),
    )
