"""Fock states of zero momentum, stored as (right-movers, left-movers, number of zero modes).

Both kinds of movers come from one short list of *halves*: multisets of positive mode numbers. A
state pairs two halves of equal momentum, so its position follows from two table look-ups, with no
search and no hash, and states that the interaction connects lie close together in memory.
"""

import math
from typing import NamedTuple

import numpy as np

# A state of zero modes sits exactly on an integer cutoff, and must be kept despite rounding.
SLACK = 1 + 1e-12


class Fock(NamedTuple):
    """The states below a cutoff. Column 0 of each table of halves means "no particle"."""

    omega: np.ndarray  # [k] frequency of the modes k and -k
    occupation: np.ndarray  # [half, k]
    added: np.ndarray  # [half, k] the half with one more particle in mode k
    removed: np.ndarray  # [half, k] the half with one fewer
    offset: np.ndarray  # [right] + left numbers the pairs of halves
    first: np.ndarray  # [pair] position of the state with the fewest zero modes
    right: np.ndarray  # [state]
    left: np.ndarray  # [state]
    zeros: np.ndarray  # [state]
    energy: np.ndarray  # [state]
    shift: int  # 1 if Z2 is fixed, so that the zero modes come in steps of two
    folded: bool  # whether only one of two mirror images is listed, the one with left <= right


def frequency(k: np.ndarray, L: float, m: float) -> np.ndarray:
    return np.hypot(2 * np.pi * k / L, m)


def highest_mode(L: float, emax: float, m: float) -> int:
    """The largest k for which the pair (k, -k) fits below the cutoff."""
    return int(L * m / (2 * math.pi) * math.sqrt(max((emax * SLACK / (2 * m)) ** 2 - 1, 0)))


def _halves(omega: list[float], limit: float, most: int) -> list[tuple[int, float, tuple[int, ...]]]:
    """(momentum, energy, modes) of each half that leaves room for one opposite particle."""
    found: list[tuple[int, float, tuple[int, ...]]] = [(0, 0.0, ())]
    for momentum, energy, modes in found:
        for k in range(modes[-1] if modes else 1, len(omega) - momentum):
            if energy + omega[k] + omega[momentum + k] > limit or len(modes) + 2 > most:
                break
            found.append((momentum + k, energy + omega[k], (*modes, k)))
    return sorted(found)


def _ranges(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lay ranges end to end. Return their starts, and each element's range and place in it."""
    starts = np.cumsum(lengths) - lengths
    owner = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    return starts, owner, (np.arange(len(owner)) - starts[owner]).astype(np.int32)


def fock_space(L: float, emax: float, m: float, z2: int | None, folded: bool, most: int = 2**30) -> Fock:
    """Perturbation theory needs only a few particles, and `most` lets it reach far higher cutoffs."""
    limit = emax * SLACK
    omega = frequency(np.arange(highest_mode(L, emax, m) + 1), L, m)
    momenta, energies, halves = zip(*_halves(omega.tolist(), limit, most), strict=True)
    momentum, energy = np.array(momenta), np.array(energies)

    index = {modes: i for i, modes in enumerate(halves)}
    count = np.zeros((len(halves), len(omega)), np.int32)
    added, removed = count.copy(), count.copy()
    added[:, 0] = removed[:, 0] = np.arange(len(halves))
    for i, modes in enumerate(halves):
        for k in set(modes):
            at = modes.index(k)
            j = index[modes[:at] + modes[at + 1 :]]
            count[i, k], removed[i, k], added[j, k] = modes.count(k), j, i

    # Halves are sorted by momentum, then energy: the partners of each are a run of the list.
    bounds = np.searchsorted(momentum, np.arange(len(omega) + 1))
    partners = np.concatenate(
        [np.searchsorted(group, limit - group, "right") for group in np.split(energy, bounds[1:-1])]
    )
    if folded:
        partners = np.minimum(partners, np.arange(len(halves)) - bounds[momentum] + 1)
    starts, right, place = _ranges(partners)
    left = (bounds[momentum][right] + place).astype(np.int32)

    sizes = count.sum(axis=1, dtype=np.int32)
    moving, particles = energy[right] + energy[left], sizes[right] + sizes[left]
    shift = int(z2 is not None)
    fewest = (particles + (z2 == -1)) & shift
    room = np.minimum(((limit - moving) / m).astype(int), most - particles)
    first, pair, place = _ranges(np.maximum(((room - fewest) >> shift) + 1, 0))
    zeros = fewest[pair] + (place << shift)
    return Fock(
        omega, count, added, removed, starts - bounds[momentum], first,
        right[pair], left[pair], zeros, moving[pair] + m * zeros, shift, folded,
    )  # fmt: skip


def select(fock: Fock, emax: float, parity: int | None) -> np.ndarray:
    """Positions of the states of one parity below a cutoff."""
    kept = fock.energy <= emax * SLACK
    if parity == -1:
        kept &= fock.right != fock.left
    return np.flatnonzero(kept)
