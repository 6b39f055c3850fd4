"""A cheap stand-in for (H − E)⁻¹: Gauss–Seidel sweeps over the largest entries of H4 only.

About a seventh of the entries carry most of the coupling. Sweeping over them halves the number of
products that the eigensolver needs, compared with dividing by the diagonal.
"""

from typing import NamedTuple

import numpy as np

from ._build import AHEAD, Elements
from ._simd import Lanes, axpy, load, prefetch, store
from ._threads import each, kernel, slices

STRONG = 2.0  # an entry is kept if it is this many times the mean of its row
DAMPING = 0.85  # at strong coupling the sweeps overshoot, and this saves a tenth of the products


class Strong(NamedTuple):
    start: np.ndarray
    column: np.ndarray
    value: np.ndarray


@kernel
def _pick(elements: Elements, out: Strong, begin: int, end: int, fill: bool) -> None:
    start, column, value, _, pair_column, pair_value, _ = elements
    for row in range(begin, end):
        first, last = np.uint64(start[row, 0]), np.uint64(start[row + 1, 0])
        least = 0.0
        for at in range(first, last):
            least += abs(value[at])
        least *= STRONG / (last - first)
        to = out.start[row] if fill else 0
        for at in range(first, last):
            if fill and to < out.start[row + 1]:  # always writing is faster than a branch
                out.column[to], out.value[to] = column[at], value[at]
            to += abs(value[at]) > least
        for at in range(start[row, 1], start[row + 1, 1]):
            if fill:
                out.column[to], out.value[to] = pair_column[at], pair_value[at, 2]
            to += 1
        if not fill:
            out.start[row + 1] = to


def strongest(elements: Elements) -> Strong:
    start = np.zeros(len(elements.start), np.int64)

    def run(entries: int, fill: bool) -> Strong:
        out = Strong(start, np.zeros(entries + AHEAD, np.uint32), np.empty(entries, np.float32))
        each(lambda rows: _pick(elements, out, rows.start, rows.stop, fill), slices(len(start) - 1, 2**13))
        return out

    run(0, False)
    np.cumsum(start, out=start)
    return run(start[-1], True)


@kernel
def sweep(
    strong: Strong,
    rows: np.ndarray,
    parity: float,
    coupling: float,
    edge: np.ndarray,
    diagonal: np.ndarray,
    floor: float,
    shifts: np.ndarray,
    x: np.ndarray,
    zero: Lanes,
) -> None:
    """Replace each row of x by (D + Tᵀ)⁻¹ D (D + T)⁻¹ x, with D = max(diagonal − shift, floor).

    `rows` must ascend. T holds the entries that point at an earlier row, which most do.
    """
    start, column, value = strong
    lanes, sign = len(zero), DAMPING * np.array([coupling, coupling * parity])
    work = np.zeros(lanes * len(start))
    for i, row in enumerate(rows):
        total = load(work, row, zero)
        for at in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            prefetch(work, column[at + np.uint64(AHEAD)] >> 1, zero)
            total = axpy(
                value[at] * sign[np.uint32(column[at] & 1)], load(work, column[at] >> 1, zero), total
            )
        store(work, row, total)
        for lane in range(len(x)):
            x[lane, i] = (x[lane, i] - edge[i] * work[lanes * row + lane]) / max(
                diagonal[i] - shifts[lane], floor
            )
            work[lanes * row + lane] = edge[i] * x[lane, i]
    work[:] = 0
    for i in range(len(rows) - 1, -1, -1):
        row = rows[i]
        for lane in range(len(x)):
            x[lane, i] -= edge[i] * work[lanes * row + lane] / max(diagonal[i] - shifts[lane], floor)
            work[lanes * row + lane] = edge[i] * x[lane, i]
        own = load(work, row, zero)
        for at in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            prefetch(work, column[np.int64(at) - AHEAD] >> 1, zero)  # wraps round into the padding
            other, v = column[at] >> 1, value[at] * sign[np.uint32(column[at] & 1)]
            store(work, other, axpy(v, own, load(work, other, zero)))
