"""A packed copy of the part of a build that lies below a lower cutoff.

The product could use those rows where they are. But a few rows scattered through a large build defeat
the caches and the prefetching, and take twice as long.
"""

import numpy as np

from ._build import Elements, allocate
from ._fock import Fock, select
from ._threads import each, kernel, slices


@kernel
def _copy(old: Elements, new: Elements, rows: np.ndarray, position: np.ndarray, begin: int, end: int) -> None:
    start, column, value, k2, pair_column, pair_value, _ = old
    for i in range(begin, end):
        to = np.uint64(new.start[i, 0])
        for at in range(np.uint64(start[rows[i], 0]), np.uint64(start[rows[i] + 1, 0])):
            new.column[to] = 2 * position[column[at] >> 1] + (column[at] & 1)
            new.value[to], new.k2[to] = value[at], k2[at]
            to += np.uint64(1)
        for pair, at in enumerate(range(start[rows[i], 1], start[rows[i] + 1, 1]), new.start[i, 1]):
            new.pair_column[pair] = 2 * position[pair_column[at] >> 1] + (pair_column[at] & 1)
            for operator in range(4):
                new.pair_value[pair, operator] = pair_value[at, operator]


def restrict(fock: Fock, old: Elements, emax: float) -> tuple[Fock, Elements]:
    """States and entries keep their order, so that every result is the same to the last digit."""
    rows = select(fock, emax, None)
    position = np.zeros(len(fock.energy) + 1, np.int32)
    position[rows + 1] = 1
    np.cumsum(position, out=position)

    start = np.zeros((len(rows) + 1, 2), np.int64)
    np.cumsum(old.start[rows + 1] - old.start[rows], axis=0, out=start[1:])
    new = allocate(start, old.diagonal[rows], old.k2.dtype)
    each(lambda part: _copy(old, new, rows, position, part.start, part.stop), slices(len(rows), 2**13))
    by_state = {name: getattr(fock, name)[rows] for name in ("right", "left", "zeros", "energy")}
    return fock._replace(first=position[fock.first], **by_state), new
