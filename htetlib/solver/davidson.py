"""Block Davidson, for symmetric and non-symmetric matrices.

Each step diagonalises the matrix in a small search space, and adds to that space the preconditioned
residuals of the levels that are not yet good enough.
A complex pair is carried as its real and imaginary parts.

The search space is not orthogonalised. Its small Gram matrix is, which saves two passes over the long vectors
in each step.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..base.compiler import reduction
from ..base.threads import each, slices
from .problem import Eigenpairs, Goal, Operator, Tick, diagonalise

CHUNK = 2**13  # components handled at a time, so that each pass over the vectors stays in cache
STRIP = 2**9  # components of a residual that stay in the fastest cache while it is summed
THIN = 4  # new vectors. For so few, matmul keeps the GIL, and is several times slower than memory.
DEPENDENT = 1e-7  # a direction with less weight in the Gram matrix has lost half of its digits


class Overlaps(NamedTuple):
    """[old or new vector v, new vector u]"""

    gram: np.ndarray  # v · u
    columns: np.ndarray  # v · Hu
    rows: np.ndarray  # Hv · u


@reduction
def _dots(old: np.ndarray, new: np.ndarray, begin: int, end: int, out: np.ndarray) -> None:
    """Write the scalar products of the rows of two arrays, over a range of their components."""
    for i in range(len(old)):
        for j in range(len(new)):
            total = 0.0
            for k in range(np.uint64(begin), np.uint64(end)):
                total += old[i, k] * new[j, k]
            out[i, j] = total


class Combination(NamedTuple):
    """weights @ rows"""

    weights: np.ndarray
    rows: np.ndarray


@reduction
def _difference(first: Combination, second: Combination, begin: int, end: int, out: np.ndarray) -> None:
    """Write the difference of two combinations, over a range of their components."""
    for start in range(begin, end, STRIP):
        strip = range(np.uint64(start), np.uint64(min(start + STRIP, end)))
        for i in range(len(out)):
            for k in strip:
                out[i, k] = 0.0
            for j in range(len(first.rows)):
                plus = first.weights[i, j]
                minus = second.weights[i, j]
                for k in strip:
                    out[i, k] += plus * first.rows[j, k] - minus * second.rows[j, k]


def _is_thin(rows: np.ndarray) -> bool:
    return len(rows) <= THIN and rows.shape[1] > 2 * CHUNK


def _products(old: np.ndarray, new: np.ndarray, part: slice) -> np.ndarray:
    if not _is_thin(new):
        return old[:, part] @ new[:, part].T
    out = np.empty((len(old), len(new)))
    _dots(old, new, part.start, part.stop, out)
    return out


class Subspace:
    def __init__(self, matrix: Operator, capacity: int) -> None:
        self.matrix = matrix
        self.capacity = capacity
        self.used = 0
        self.vectors, self.images = np.empty((2, capacity, len(matrix)))
        self.gram, self.projected = np.zeros((2, capacity, capacity))

    def _by_chunk(self, function: Callable[[slice], object]) -> list:
        chunks = slices(len(self.matrix), CHUNK)
        return each(function, chunks, worth=len(chunks) > 2)

    def room(self, count: int) -> np.ndarray:
        """The next rows, to be filled before `extend`."""
        return self.vectors[self.used : self.used + count]

    def extend(self, count: int) -> None:
        """Take in the next rows."""
        end = self.used + count
        new = slice(self.used, end)
        self.matrix.apply(self.vectors[new], self.images[new])

        def overlaps(part: slice) -> Overlaps:
            vectors, images = self.vectors[:end], self.images[:end]
            columns = _products(vectors, images[new], part)
            rows = columns if self.matrix.symmetric else _products(images, vectors[new], part)
            return Overlaps(gram=_products(vectors, vectors[new], part), columns=columns, rows=rows)

        total = Overlaps(*np.sum(self._by_chunk(overlaps), axis=0))
        self.gram[:end, new] = total.gram
        self.gram[new, :end] = total.gram.T
        self.projected[:end, new] = total.columns
        self.projected[new, :end] = total.rows.T
        self.used = end

    def frame(self) -> np.ndarray:
        """Columns c with cᵀ gram c = 1, spanning all but the nearly dependent directions."""
        gram = self.gram[: self.used, : self.used]
        norms = np.sqrt(np.diag(gram)) + np.finfo(float).tiny
        weights, directions = np.linalg.eigh(gram / norms / norms[:, None])
        sound = weights > DEPENDENT
        return directions[:, sound] / np.sqrt(weights[sound]) / norms[:, None]

    def matrix_in(self, frame: np.ndarray) -> np.ndarray:
        return frame.T @ self.projected[: self.used, : self.used] @ frame

    def residuals(self, ritz: np.ndarray, rotated: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write ritz·images − rotated·vectors to `out`, and return the squared norms."""
        images = Combination(np.ascontiguousarray(ritz), self.images[: self.used])
        vectors = Combination(np.ascontiguousarray(rotated), self.vectors[: self.used])
        residual = out[: len(ritz)]

        def squares(part: slice) -> np.ndarray:
            if _is_thin(residual):
                _difference(images, vectors, part.start, part.stop, residual)
            else:
                image = ritz @ images.rows[:, part]
                np.subtract(image, rotated @ vectors.rows[:, part], out=residual[:, part])
            return np.einsum("ij,ij->i", residual[:, part], residual[:, part])

        return np.sum(self._by_chunk(squares), axis=0)

    def restart(self, frame: np.ndarray, keep: np.ndarray) -> np.ndarray:
        """Keep only the span of these combinations. Returns the matrix that takes others to the new basis."""
        old = slice(self.used)
        gram = self.gram[old, old].copy()
        # QR keeps the tiny difference of two Ritz vectors.
        orthonormal, _ = scipy.linalg.qr(frame.T @ gram @ keep.T, mode="economic", check_finite=False)
        basis = (frame @ orthonormal).T
        new = slice(len(basis))
        for square in self.gram, self.projected:
            square[new, new] = basis @ square[old, old] @ basis.T

        def combine(part: slice) -> None:
            for rows in self.vectors, self.images:
                rows[new, part] = basis @ rows[old, part]

        self._by_chunk(combine)
        self.used = len(basis)
        return gram @ basis.T


BLOCK = 4  # corrections per product
MOST_STEPS = 150  # for each block of levels: five times what the paper's grid needs
DECOUPLED = 1e-7  # an overlap so small that only a conservation law explains it
PRESENT = 0.5  # the weight of a vector in the guess, from which it needs no product of its own
ROUGH = 5e-3  # the residual of a guess, over the range of the diagonal
BLOWN_UP = 1e30  # a correction this large, in units of the floor, means that the sweeps have diverged


class Coarse:
    """The block on the lowest basis states, diagonalised."""

    def __init__(self, matrix: Operator, count: int, is_start: bool) -> None:
        self.matrix = matrix
        scale = (count * len(matrix)) ** (1 / 3)  # its size³ then stays a small share of the search
        cheap = int((5 if is_start else 3) * scale)
        self.low, block = matrix.lowest_block(max(120, 8 * count, cheap))
        self.values, self.vectors = np.linalg.eigh((block + block.T) / 2)
        # The least denominator. The 16 here and the 4 below were tuned on the paper's grid.
        self.floor = np.ptp(self.values) / 16 + np.finfo(float).tiny ** 0.5

    def lacking(self, guess: np.ndarray, count: int) -> np.ndarray:
        """Return the combinations of its `count` lowest vectors that hardly overlap these unit rows."""
        lowest = self.vectors.T[:count]
        overlaps = lowest @ guess[:, self.low].T
        weights, directions = np.linalg.eigh(overlaps @ overlaps.T)
        return directions.T[weights < PRESENT] @ lowest

    def may_hide_a_level(self, pairs: Eigenpairs, goal: Goal) -> bool:
        """Tell whether a low vector of the block lies in an invariant subspace that the search never entered.

        A free field has such subspaces. The other states lower its level about as far as any that was found.
        """
        levels = pairs.values.real
        lowering = (self.values[: len(levels)] - levels).max()
        candidates = self.vectors[:, self.values - 2 * lowering < levels[goal.wanted - 1] - goal.residual]
        overlaps = np.linalg.norm(pairs.vectors[:, self.low] @ candidates, axis=0)
        return bool((overlaps < DECOUPLED).any())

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
    """Start a search space from the rows of `guess`, and from the low vectors of the block that they lack."""
    lacking = coarse.lacking(guess, count)
    spare = 6 if count <= 2 else 2  # a narrow search needs a longer memory
    space = Subspace(matrix, capacity=max(count + 3 * width + spare, len(lacking) + len(guess) + width))
    start = space.room(len(lacking) + len(guess))
    start[: len(lacking)] = 0
    start[: len(lacking), coarse.low] = lacking
    start[len(lacking) :] = guess
    space.extend(len(start))
    return space


def _from_lower_part(matrix: Operator, goal: Goal) -> np.ndarray:
    """Return a guess from the levels below a lower cutoff, roughly solved. It may have no rows."""
    if part := matrix.lower_part():
        kept, lower = part
        rough = Goal(goal.count, goal.wanted, residual=ROUGH * np.ptp(lower.diagonal))
        if pairs := davidson(lower, rough, np.zeros((0, len(lower))), lambda done: None):
            guess = np.zeros((goal.count, len(matrix)))
            guess[:, kept] = pairs.vectors.real
            return guess
    return np.zeros((0, len(matrix)))


def davidson(matrix: Operator, goal: Goal, guess: np.ndarray, tick: Tick) -> Eigenpairs | None:
    """Iterate, with restarts from the current and the previous Ritz vectors. Returns None if it fails."""
    count = goal.count
    width = min(count, BLOCK) if count <= 6 else min(count, 2 * BLOCK)
    guess = guess if len(guess) else _from_lower_part(matrix, goal)
    jobs: list[Callable] = [matrix.prepare, partial(Coarse, matrix, count, is_start=not len(guess))]
    _, coarse = each(lambda job: job(), jobs, worth=len(matrix) > 2 * CHUNK)
    space = _started(matrix, coarse, count, guess, width)
    del guess
    rows = count if matrix.symmetric else count + 1  # the last level may have a complex partner
    residual_vectors = np.empty((rows, len(matrix)))
    previous = np.zeros((0, 0))
    remaining, digits = 1.0, 0.0  # of the work, and of the residual
    for _ in range(MOST_STEPS * (1 + count // width)):
        frame = space.frame()
        if frame.shape[1] < count:
            return None
        ritz = _ritz(space, frame, goal, residual_vectors)
        lacking = np.log(np.maximum(ritz.residuals[: goal.wanted] / goal.residual, 1)).sum()
        digits = max(digits, lacking, 1e-3)
        tick(max(remaining - lacking / digits, 0))
        remaining = min(remaining, lacking / digits)
        active = np.flatnonzero(~goal.met(ritz.values, ritz.residuals, ritz.errors))[:width]
        if not len(active):
            del residual_vectors  # makes room for the result
            pairs = _eigenpairs(space, ritz, count)
            return None if coarse.may_hide_a_level(pairs, goal) else pairs

        current = ritz.real_mixtures
        if space.used + len(active) > space.capacity:
            padded = np.pad(previous, ((0, 0), (0, space.used - previous.shape[1])))
            current = current @ space.restart(frame, np.vstack([current, padded]))
        previous = current[active]

        corrections = space.room(len(active))
        for correction, level in zip(corrections, active, strict=True):
            np.divide(residual_vectors[level], ritz.residuals[level], out=correction)
        coarse.precondition(corrections, ritz.values.real[active])
        if not scipy.linalg.blas.dasum(corrections.ravel()) < BLOWN_UP / coarse.floor:
            return None
        space.extend(len(active))
    return None
