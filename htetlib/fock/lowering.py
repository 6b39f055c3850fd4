"""The annihilating part A of φ(0), and its transpose, on vectors over all the spectators.

    A |right, left, zeros⟩ = Σ_k leg_k √n_k |the same, less one quantum of mode k⟩

Taking a moving quantum sends a whole tower to another, state for state. Taking a zero mode moves it down:

    source tower   zeros = 0   1   2   3                 0   1   2   3
                           │   │   │   │      k = 0:       ╱   ╱   ╱
    target tower           0   1   2   3   4             0   1   2   3
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.compiler import helper, kernel
from .halves import Halves
from .states import Index, locate


class Step(NamedTuple):
    """From the states of one Z2 to those of the other. Where there is no Z2, both are the same."""

    halves: Halves
    modes: np.ndarray  # [half] its occupied modes, and then at least one 0
    upper: Index
    lower: Index


class Vectors(NamedTuple):
    upper: np.ndarray
    lower: np.ndarray


class Removal(NamedTuple):
    """One quantum that is taken from a pair of halves."""

    mode: int  # |k|
    occupation: float  # of a moving mode, before
    right: int  # the halves that are left
    left: int


def occupied_modes(halves: Halves) -> np.ndarray:
    """The table `Step.modes`."""
    half, k = np.nonzero(halves.occupation)
    place = np.arange(len(half)) - np.searchsorted(half, half)
    modes = np.zeros((len(halves.size), place.max(initial=0) + 2), np.uint32)
    modes[half, place] = k
    return modes


@helper
def _take(step: Step, vectors: Vectors, pair: int, removal: Removal, back: bool) -> None:
    """Apply one term of A, or with `back` of its transpose, to the tower of a pair."""
    halves, upper = step.halves, step.upper
    target = locate(step.lower, halves.momentum, removal.right, removal.left, 0)
    if not target.sign:
        return
    factor = target.sign * halves.leg[removal.mode] * math.sqrt(removal.occupation)
    if upper.parity:  # a state that is its own mirror image is normalised differently
        was_its_image = upper.right[pair] == upper.left[pair]
        is_its_image = removal.right == removal.left
        if is_its_image != was_its_image:
            factor *= math.sqrt(2.0 if is_its_image else 0.5)

    first = upper.first[pair]
    stride = 1
    zeros = 0
    if upper.z2:
        movers = halves.size[upper.right[pair]] + halves.size[upper.left[pair]]
        stride = 2
        zeros = movers & 1 if upper.z2 > 0 else 1 - (movers & 1)
    if removal.mode == 0 and zeros == 0:  # the first state has no zero mode to give
        first += 1
        zeros += stride
    for place in range(upper.first[pair + 1] - first):
        element = factor if removal.mode else factor * math.sqrt(zeros + stride * place)
        above, below = np.uint64(first + place), np.uint64(target.position + place)
        if back:
            vectors.upper[above] += element * vectors.lower[below]
        else:
            vectors.lower[below] += element * vectors.upper[above]


@helper
def _is_idle(step: Step, vectors: Vectors, pair: int, back: bool) -> bool:
    """Whether a tower is empty, or holds only zeros that A need not move."""
    for state in range(step.upper.first[pair], step.upper.first[pair + 1]):
        if back or vectors.upper[np.uint64(state)] != 0:
            return False
    return True


@kernel
def lower(step: Step, vectors: Vectors, back: bool) -> None:
    """Add A × the upper vector to the lower one, or with `back` Aᵀ × the lower one to the upper."""
    halves = step.halves
    for pair in range(len(step.upper.right)):
        if _is_idle(step, vectors, pair, back):
            continue
        right, left = np.uint32(step.upper.right[pair]), np.uint32(step.upper.left[pair])
        _take(step, vectors, pair, Removal(0, 1.0, int(right), int(left)), back)
        for k in step.modes[right]:
            if not k:
                break
            removal = Removal(int(k), halves.occupation[right, k], halves.removed[right, k], int(left))
            _take(step, vectors, pair, removal, back)
        for k in step.modes[left]:
            if not k:
                break
            removal = Removal(int(k), halves.occupation[left, k], int(right), halves.removed[left, k])
            _take(step, vectors, pair, removal, back)
