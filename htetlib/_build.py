"""Matrix elements of H2 = ∫:φ²: and H4 = ∫:φ⁴:.

Only the monomials that lower the free energy are applied: 4 → 0, 3 → 1, and 2 → 2 towards closer
momenta. Their target is always in the basis, so one stored triangle serves every lower cutoff. A
column is stored as 2 × position + (1 if the target was mirrored), so it serves both parities too.

Ω sums ω² = m² + (2π/L)² k² over the legs of a monomial. What is stored is Σk², and K2 and K4 name
H2 and H4 with that weight.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from ._fock import Fock
from ._threads import each, kernel, slices, thread_count

State = tuple[Any, Any, Any]  # right-movers, left-movers, zero modes
AHEAD = 64  # the kernels prefetch this many entries ahead, so the columns are padded
inline = numba.njit(inline="always")


class Elements(NamedTuple):
    """Compressed rows. Removing a pair (k, -k) is kept apart: all four operators can do that."""

    start: np.ndarray  # [row, (quartic, pair)] first entry of each kind; 64 bits
    column: np.ndarray
    value: np.ndarray  # H4
    k2: np.ndarray  # Σk²
    pair_column: np.ndarray
    pair_value: np.ndarray  # [entry, (H2, K2, H4, K4)]
    diagonal: np.ndarray  # [row, (H2, K2, H4, K4)]


def allocate(start: np.ndarray, diagonal: np.ndarray, squares: Any) -> Elements:
    """Room for the entries that `start` counts. `squares` is the type of Σk²."""
    entries, pairs = start[-1]
    return Elements(
        start, np.zeros(entries + AHEAD, np.uint32), np.empty(entries), np.empty(entries, squares),
        np.empty(pairs, np.uint32), np.empty((pairs, 4)), diagonal,
    )  # fmt: skip


@inline
def _step(table: np.ndarray, state: State, k: int, change: int) -> State:
    right, left, zeros = state
    return table[right, max(k, 0)], table[left, max(-k, 0)], zeros + change * (k == 0)


@inline
def _locate(
    state: State, offset: np.ndarray, first: np.ndarray, shift: int, folded: bool
) -> tuple[int, float]:
    """The stored column of a state, and the norm of its parity projection."""
    right, left, zeros = state
    mirrored = folded & (left > right)
    pair = offset[left] + right if mirrored else offset[right] + left
    norm = np.sqrt(2.0) if folded & (left == right) else 1.0
    return 2 * (first[pair] + (zeros >> shift)) + mirrored, norm


@kernel
def _rows(fock: Fock, out: Elements, L: float, begin: int, end: int, fill: bool) -> None:
    """Write the entries of some rows, or with `fill` off only count them."""
    omega, count, added, removed, offset, first, rights, lefts, zero_modes, _, shift, folded = fock
    start, column, value, k2, pair_column, pair_value, diagonal = out
    top = len(omega) - 1
    leg = np.empty(2 * top + 1)  # this and n are indexed by k + top
    for k in range(-top, top + 1):
        leg[k + top] = 1 / np.sqrt(2 * L * omega[abs(k)])
    n = np.zeros(2 * top + 1, np.int64)
    modes = np.empty(2 * top + 1, np.int64)

    for row in range(begin, end):
        state = np.int64(rights[row]), np.int64(lefts[row]), np.int64(zero_modes[row])
        occupied = 0
        for k in range(-top, top + 1):
            n[k + top] = count[state[0], k] if k > 0 else count[state[1], -k] if k else state[2]
            modes[occupied] = k
            occupied += n[k + top] > 0
        at, pair_at = (start[row, 0], start[row, 1]) if fill else (0, 0)
        scale = 24 * L / (np.sqrt(2.0) if folded and state[0] == state[1] else 1.0)
        h2 = k2h2 = h4 = k2h4 = 0.0

        # Annihilate a <= b <= c. An amplitude gathers leg × √n for each operator, divided by the
        # factorial of each repeat, so that 4! × amplitude counts the orderings of the monomial.
        for i in range(occupied):
            a = modes[i]
            amp1, state1 = leg[a + top] * np.sqrt(n[a + top]), _step(removed, state, a, -1)
            h2 += 2 * L * amp1**2
            k2h2 += 2 * L * amp1**2 * 2 * a * a
            n[a + top] -= 1
            for j in range(i if n[a + top] else i + 1, occupied):
                b = modes[j]
                amp2 = amp1 * leg[b + top] * np.sqrt(n[b + top]) * (0.5 if a == b else 1.0)
                state2, squares = _step(removed, state1, b, -1), a * a + b * b
                h4 += 24 * L * amp2**2
                k2h4 += 24 * L * amp2**2 * 2 * squares
                n[b + top] -= 1

                if fill:  # 2 → 2
                    for s in range(1, (b - a) // 2 + 1):
                        p, q = a + s, b - s
                        root = np.sqrt((n[p + top] + 1) * (n[q + top] + 1 + (p == q)))
                        amp = leg[p + top] * leg[q + top] * root * (0.5 if p == q else 1.0)
                        target = _step(added, _step(added, state2, p, 1), q, 1)
                        column[at], norm = _locate(target, offset, first, shift, folded)
                        value[at], k2[at] = scale * norm * amp2 * amp, squares + p * p + q * q
                        at += 1
                else:
                    at += (b - a) // 2

                if a + b == 0:  # 2 → 0, alone or beside a spectator c
                    if fill:
                        pair_column[pair_at], norm = _locate(state2, offset, first, shift, folded)
                        amp, plain, weighted = scale * norm * amp2, 0.0, 0.0
                        for c in modes[:occupied]:
                            spectator = leg[c + top] ** 2 * n[c + top] / (1 + (c == a) + (c == b))
                            plain += spectator
                            weighted += spectator * (squares + 2 * c * c)
                        pair_value[pair_at, 0], pair_value[pair_at, 1] = amp / 12, amp / 12 * squares
                        pair_value[pair_at, 2], pair_value[pair_at, 3] = amp * plain, amp * weighted
                    pair_at += 1

                for third in range(j if n[b + top] else j + 1, occupied):
                    c = modes[third]
                    q = a + b + c
                    merges = (q != a) & (q != b) & (q != c)  # otherwise it is the case above
                    vanishes = -q >= c and n[top - q] > (-q == c)
                    if not fill:
                        at += merges + vanishes
                        continue
                    amp3 = amp2 * leg[c + top] * np.sqrt(n[c + top]) / (1 + (c == b) + (c == a))
                    amp3 *= scale * leg[q + top]
                    state3, legs = _step(removed, state2, c, -1), squares + c * c + q * q
                    if merges:  # 3 → 1
                        target = _step(added, state3, q, 1)
                        column[at], norm = _locate(target, offset, first, shift, folded)
                        value[at], k2[at] = norm * amp3 * np.sqrt(n[q + top] + 1), legs
                        at += 1
                    if vanishes:  # 4 → 0
                        target = _step(removed, state3, -q, -1)
                        column[at], norm = _locate(target, offset, first, shift, folded)
                        amp = np.sqrt(n[top - q] - (-q == c)) / (1 + (-q == c) + (-q == b) + (-q == a))
                        value[at], k2[at] = norm * amp3 * amp, legs
                        at += 1
                n[b + top] += 1
            n[a + top] += 1

        if fill:
            diagonal[row, 0], diagonal[row, 1] = h2, k2h2
            diagonal[row, 2], diagonal[row, 3] = h4, k2h4
        else:
            start[row + 1, 0], start[row + 1, 1] = at, pair_at


def build(fock: Fock, L: float, advance: Callable[[float], object] = lambda done: None) -> Elements:
    """All matrix elements. `advance` is told, now and then, what fraction of the work is done."""
    size = len(fock.energy)
    start, diagonal = np.zeros((size + 1, 2), np.int64), np.empty((size, 4))
    squares = np.uint16 if 4 * len(fock.omega) ** 2 < 2**16 else np.uint32

    def run(elements: Elements, fill: bool) -> None:
        for slab in slices(size, 2**17 * thread_count()):
            pieces = slices(slab.stop, 2**12, slab.start)
            each(lambda rows: _rows(fock, elements, L, rows.start, rows.stop, fill), pieces)
            advance(0.2 + 0.8 * slab.stop / size if fill else 0.2 * slab.stop / size)

    run(allocate(start, diagonal, squares), False)
    np.cumsum(start, axis=0, out=start)
    elements = allocate(start, diagonal, squares)
    run(elements, True)
    return elements
