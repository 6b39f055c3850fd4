"""Block Davidson, for symmetric and non-symmetric matrices.

Each step diagonalises the matrix in a small search space, and adds to that space the preconditioned
residuals of the levels that are not yet good enough.
A complex pair is carried as its real and imaginary parts.
"""

from typing import NamedTuple

import numpy as np

from .problem import Eigenpairs, Goal, Operator, Tick, diagonalise
from .space import Subspace

BLOCK = 4  # corrections per product
MOST_STEPS = 150  # for each block of levels: five times what the paper's grid needs
BLOWN_UP = 1e30  # a correction this large, in units of the floor, means that the sweeps have diverged


class Coarse:
    """The block on the lowest basis states, diagonalised."""

    def __init__(self, matrix: Operator, count: int) -> None:
        self.matrix = matrix
        cheap = int(5 * (count * len(matrix)) ** (1 / 3))  # its size³ then stays a small share of the search
        self.low, block = matrix.lowest_block(max(120, 8 * count, cheap))
        self.values, self.vectors = np.linalg.eigh((block + block.T) / 2)
        # The least denominator. The 16 here and the 4 below were tuned on the paper's grid.
        self.floor = np.ptp(self.values) / 16 + np.finfo(float).tiny ** 0.5

    def precondition(self, x: np.ndarray, shifts: np.ndarray) -> None:
        """Neighbouring levels slow the search most. They lie mostly in this block, so invert it in full."""
        parts = x[:, self.low] @ self.vectors / np.maximum(self.values - shifts[:, None], self.floor / 4)
        x[:, self.low] = 0
        self.matrix.precondition(x, shifts, self.floor)
        x[:, self.low] += parts @ self.vectors.T


class Ritz(NamedTuple):
    """The best levels that a search space holds."""

    values: np.ndarray
    mixtures: np.ndarray  # [level, vector of the space], complex if a value is
    residuals: np.ndarray
    errors: np.ndarray

    @property
    def real_mixtures(self) -> np.ndarray:
        return _real_rows(self.mixtures, self.values)


def _real_rows(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(values.imag[:, None] > 0, rows.imag, rows.real)


def _errors(values: np.ndarray, vectors: np.ndarray, residuals: np.ndarray, symmetric: bool) -> np.ndarray:
    """The error of a value is its residual, projected on the part of its left eigenvector outside the space.

    That part is at most residual/gap if the matrix is symmetric. If not, we add the whole difference between
    the left and the right vector within the space, which is far more than lies outside.
    """
    count = len(residuals)
    distances = abs(values[:count, None] - values)
    distances[np.arange(count), np.arange(count)] = np.inf
    if len(values) == count or not distances.all():
        return np.full(count, np.inf)
    outside = residuals / np.maximum(distances.min(axis=1), residuals)  # a part of a unit vector
    if not symmetric:
        left = np.linalg.pinv(vectors)[:count]
        outside += np.linalg.norm(left - vectors.T[:count].conj(), axis=1)
    return residuals * outside


def _ritz(space: Subspace, frame: np.ndarray, goal: Goal, out: np.ndarray) -> Ritz:
    """The residual vectors are left in `out`."""
    symmetric = space.matrix.symmetric
    every_value, vectors = diagonalise(space.matrix_in(frame), symmetric)
    splits_a_pair = every_value[goal.count - 1].imag < 0
    count = goal.count + 1 if splits_a_pair else goal.count
    values = every_value[:count]
    mixtures = (frame @ vectors[:, :count]).T
    squares = space.residuals(
        _real_rows(mixtures, values), _real_rows(values[:, None] * mixtures, values), out
    )
    for first in np.flatnonzero(values.imag < 0):
        squares[first : first + 2] = squares[first : first + 2].sum()
    residuals = np.sqrt(squares)
    errors = _errors(every_value, vectors, residuals, symmetric) if goal.error else np.full(count, np.inf)
    return Ritz(values, mixtures, residuals, errors)


def _eigenpairs(space: Subspace, ritz: Ritz, count: int) -> Eigenpairs:
    values = ritz.values[:count]
    mixtures = ritz.mixtures[:count] if values.imag.any() else ritz.mixtures[:count].real
    vectors = mixtures @ space.vectors[: space.used]
    return Eigenpairs(values, vectors, ritz.residuals[:count], ritz.errors[:count])


def _started(matrix: Operator, coarse: Coarse, count: int, guess: np.ndarray, width: int) -> Subspace:
    """From the rows of `guess`, and from the lowest block, in case they lack a level."""
    spare = 6 if count <= 2 else 2  # a narrow search needs a longer memory
    space = Subspace(matrix, capacity=max(count + 3 * width + spare, count + len(guess) + width))
    start = space.room(count + len(guess))
    start[:count] = 0
    start[:count, coarse.low] = coarse.vectors.T[:count]
    start[count:] = guess
    space.extend(len(start))
    return space


def davidson(matrix: Operator, goal: Goal, guess: np.ndarray, tick: Tick) -> Eigenpairs | None:
    """Restarted from the current and the previous Ritz vectors. None if it stalls."""
    count = goal.count
    width = min(count, BLOCK) if count <= 6 else min(count, 2 * BLOCK)
    coarse = Coarse(matrix, count)
    space = _started(matrix, coarse, count, guess, width)
    rows = count if matrix.symmetric else count + 1  # the last level may have a complex partner
    residual_vectors = np.empty((rows, len(matrix)))
    previous = np.zeros((0, 0))
    for _ in range(MOST_STEPS * (1 + count // width)):
        tick()
        frame = space.frame()
        if frame.shape[1] < count:
            return None
        ritz = _ritz(space, frame, goal, residual_vectors)
        active = np.flatnonzero(~goal.met(ritz.values, ritz.residuals, ritz.errors))[:width]
        if not len(active):
            del residual_vectors  # makes room for the result
            return _eigenpairs(space, ritz, count)

        current = ritz.real_mixtures
        if space.used + len(active) > space.capacity:
            padded = np.pad(previous, ((0, 0), (0, space.used - previous.shape[1])))
            current = current @ space.restart(frame, np.vstack([current, padded]))
        previous = current[active]

        corrections = space.room(len(active))
        for correction, level in zip(corrections, active, strict=True):
            np.divide(residual_vectors[level], ritz.residuals[level], out=correction)
        coarse.precondition(corrections, ritz.values.real[active])
        if not max(corrections.max(), -corrections.min()) < BLOWN_UP / coarse.floor:
            return None
        space.extend(len(active))
    return None
