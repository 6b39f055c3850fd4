"""Finding the states of one basis in another, whose cutoff, mass or circle may differ.

A state is the same if it has the same occupation numbers.
"""

from collections.abc import Mapping

import numpy as np

from .halves import Halves
from .states import Fock, States, positions

MISSING = -1


def _half_of(halves: Halves, counts: Mapping[int, int]) -> int:
    """The half with `counts[k]` particles in each mode k > 0."""
    half = 0
    for k, count in sorted(counts.items()):
        for _ in range(count):
            half = halves.added[half, k] if k < len(halves.omega) else 0
            if not half:
                return MISSING
    return int(half)


def _find(fock: Fock, states: States) -> tuple[np.ndarray, np.ndarray]:
    """The position of each state or MISSING, and its sign in the listed combination of mirror images."""
    halves, (z2, parity) = fock.halves, fock.sector
    right, left, zeros = states
    particles = halves.size[right] + halves.size[left] + zeros
    energy = halves.energy[right] + halves.energy[left] + zeros * halves.omega[0]
    present = (right != MISSING) & (left != MISSING)
    present &= halves.momentum[right] - halves.momentum[left] == fock.momentum
    present &= (energy <= fock.circle.limit) & (particles <= fock.circle.most)
    if z2:
        present &= (-1) ** particles == z2
    if parity < 0:
        present &= right != left
    signs = np.where(left > right, parity or 1, 1)
    if parity:
        right, left = np.maximum(right, left), np.minimum(right, left)
    found = np.full(len(zeros), MISSING)
    found[present] = positions(fock.index, halves, States(right[present], left[present], zeros[present]))
    return found, signs


def position_of(fock: Fock, counts: Mapping[int, int]) -> int:
    """The position of the state with `counts[k]` particles in each mode k, or MISSING."""
    right = _half_of(fock.halves, {k: count for k, count in counts.items() if k > 0})
    left = _half_of(fock.halves, {-k: count for k, count in counts.items() if k < 0})
    found, _ = _find(fock, States(np.array([right]), np.array([left]), np.array([counts.get(0, 0)])))
    return int(found[0])


def carried(vectors: np.ndarray, source: Fock, target: Fock) -> np.ndarray:
    """Rows on one basis as rows on another of the same sector, less the states that it lacks."""
    occupations = ({int(k): int(row[k]) for k in np.flatnonzero(row)} for row in source.halves.occupation)
    same_half = np.array([_half_of(target.halves, counts) for counts in occupations])
    right, left, zeros = source.states
    found, signs = _find(target, States(same_half[right], same_half[left], zeros))
    shared = found != MISSING
    result = np.zeros((len(vectors), len(target)), vectors.dtype)
    result[:, found[shared]] = signs[shared] * vectors[:, shared]
    return result
