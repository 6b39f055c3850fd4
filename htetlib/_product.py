"""The product of a stored triangle, and of its transpose, with up to four vectors at once.

The cost is in fetching x and y at scattered columns. So each thread works in its own buffer, where
the x and y of one state, for all the vectors, share one cache line and move as one SIMD register.
"""

import numpy as np

from ._build import AHEAD, Elements
from ._simd import Lanes, axpy, load, prefetch, store
from ._threads import kernel

ROWS_PER_TURN = 1024


@kernel
def scatter(
    elements: Elements,
    energy: np.ndarray,
    rows: np.ndarray,
    parity: float,
    weights: np.ndarray,
    edge: np.ndarray,
    x: np.ndarray,
    buffer: np.ndarray,
    zero: Lanes,
    thread: int,
    threads: int,
) -> None:
    """Accumulate one thread's share of the off-diagonal product in its buffer.

    `weights[o, a, b]` multiplies H0^a O H0^b, with O = H2, K2, H4, K4. The length of `zero` fixes
    the number of lanes at compile time.
    """
    start, column, value, k2, pair_column, pair_value, _ = elements
    lanes = len(zero)
    for i in range(len(rows)):
        for lane in range(lanes):
            buffer[2 * lanes * rows[i] + lane] = edge[i] * x[lane, i] if lane < len(x) else 0.0
            buffer[(2 * rows[i] + 1) * lanes + lane] = 0.0

    sign = np.array([1.0, parity])
    w2, w4, wk2, wk4 = weights[0], weights[2], weights[1, 0, 0], weights[3, 0, 0]
    local = wk4 == 0 and np.count_nonzero(w4) == (w4[0, 0] != 0)
    for turn in range(thread * ROWS_PER_TURN, len(rows), threads * ROWS_PER_TURN):
        for row in rows[turn : turn + ROWS_PER_TURN]:
            own, total = load(buffer, 2 * row, zero), load(buffer, 2 * row + 1, zero)
            # The weights are quadratic in the other state's energy: into this row, and out of it.
            e = energy[row]
            in0, in1, in2 = _quadratic(w4[0, 0], w4[1, 0], w4[2, 0], e), w4[0, 1] + w4[1, 1] * e, w4[0, 2]
            out0, out1, out2 = _quadratic(w4[0, 0], w4[0, 1], w4[0, 2], e), w4[1, 0] + w4[1, 1] * e, w4[2, 0]
            for at in range(np.uint64(start[row, 0]), np.uint64(start[row + 1, 0])):
                code, coming = column[at], column[at + np.uint64(AHEAD)]
                if lanes > 1:
                    prefetch(buffer, coming, zero)
                other, v = np.uint32(code >> 1), value[at] * sign[np.uint32(code & 1)]
                if local:
                    inward = outward = v * in0
                else:
                    prefetch(energy, coming >> 1, (0.0,))
                    momenta = wk4 * k2[at]
                    inward = v * _quadratic(in0 + momenta, in1, in2, energy[other])
                    outward = v * _quadratic(out0 + momenta, out1, out2, energy[other])
                total = axpy(inward, load(buffer, 2 * other, zero), total)
                store(buffer, 2 * other + 1, axpy(outward, own, load(buffer, 2 * other + 1, zero)))
            for at in range(start[row, 1], start[row + 1, 1]):
                other, s = pair_column[at] >> 1, sign[pair_column[at] & 1]
                h2, h4, f = pair_value[at, 0], pair_value[at, 2], energy[other]
                momenta = wk2 * pair_value[at, 1] + wk4 * pair_value[at, 3]
                inward = s * (momenta + h2 * _form(w2, e, f) + h4 * _form(w4, e, f))
                outward = s * (momenta + h2 * _form(w2, f, e) + h4 * _form(w4, f, e))
                total = axpy(inward, load(buffer, 2 * other, zero), total)
                store(buffer, 2 * other + 1, axpy(outward, own, load(buffer, 2 * other + 1, zero)))
            store(buffer, 2 * row + 1, total)


@kernel
def _quadratic(c0: float, c1: float, c2: float, x: float) -> float:
    return c0 + x * (c1 + x * c2)


@kernel
def _form(w: np.ndarray, final: float, initial: float) -> float:
    constant = _quadratic(w[0, 0], w[0, 1], w[0, 2], initial)
    return _quadratic(constant, w[1, 0] + w[1, 1] * initial, w[2, 0], final)


@kernel
def gather(
    buffers: np.ndarray,
    lanes: int,
    rows: np.ndarray,
    edge: np.ndarray,
    diagonal: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    begin: int,
    end: int,
) -> None:
    """Add up the threads' buffers, and the diagonal."""
    for i in range(begin, end):
        for lane in range(len(x)):
            total = 0.0
            for thread in range(len(buffers)):
                total += buffers[thread, (2 * rows[i] + 1) * lanes + lane]
            y[lane, i] = diagonal[i] * x[lane, i] + edge[i] * total
