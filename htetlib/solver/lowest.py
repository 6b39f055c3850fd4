"""The eigenvalues of lowest real part: which method finds them, and how far to trust it.

Davidson's method is the fastest for few levels, Arnoldi's on the stored matrix for many, and a dense solve
for a large share of them all. benchmarks/levels.py times the three, and the limits here are where they cross.
"""

import math

import numpy as np
import scipy.linalg

from ..base.checks import ConvergenceError, TooLargeError
from ..base.memory import available_memory
from ..base.threads import serial_blas
from .arnoldi import arnoldi, may_lie_below
from .davidson import davidson
from .problem import NOISE, Eigenpairs, Goal, Operator, Tick, diagonalise, in_order

# Sizes up to which a dense matrix is diagonalised: always, in place of Arnoldi's method, and if either
# method has stalled.
DENSE = 160
DENSE_FOR_ARNOLDI = 600
DENSE_FOR_RESCUE = 3000
ROOM = 12  # states for each level, below which a search space would fill most of the basis
FEW = 7  # levels, for which Davidson's method is always the fastest
MOST_STORED = 80_000  # states. On more, a product with the stored matrix is the slower one.
DENSE_BYTES = 32  # for each element


def _measured(matrix: Operator, values: np.ndarray, vectors: np.ndarray) -> Eigenpairs:
    if matrix.is_complex and matrix.symmetric:
        # ARPACK has no Hermitian routine, and its general one leaves degenerate vectors oblique.
        frame = np.ascontiguousarray(np.linalg.qr(vectors.T).Q.T)
        image = matrix.apply(frame)
        values, mixing = diagonalise(frame.conj() @ image.T, symmetric=True)
        vectors, image = mixing.T @ frame, mixing.T @ image
    elif matrix.is_complex:
        image = matrix.apply(np.ascontiguousarray(vectors))
    elif values.imag.any():
        image = 1j * matrix.apply(np.ascontiguousarray(vectors.imag))
        image += matrix.apply(np.ascontiguousarray(vectors.real))
    else:
        vectors = np.ascontiguousarray(vectors.real)
        image = matrix.apply(vectors)
    factors = values if values.imag.any() else values.real
    residuals = np.linalg.norm(image - factors[:, None] * vectors, axis=1)
    return Eigenpairs(values, vectors, residuals, errors=np.full(len(values), np.inf))


def _dense(matrix: Operator, count: int) -> Eigenpairs:
    _, whole = matrix.lowest_block(len(matrix))
    scale = abs(np.diag(whole)).max()
    if not matrix.symmetric:
        values, columns = np.linalg.eig(whole)
    elif len(whole) > DENSE and len(whole) > 4 * count:
        values, columns = scipy.linalg.eigh(whole, subset_by_index=(0, count - 1), check_finite=False)
    else:
        values, columns = np.linalg.eigh(whole)
    values, columns = in_order(values, columns, scale if matrix.is_complex else 0.0)
    return _measured(matrix, values[:count], columns.T[:count])


def _in_full(goal: Goal) -> int:
    """The levels to ask of a method that finds each in full. It needs fewer beyond the wanted ones."""
    return min(goal.count, goal.wanted + 3 + goal.wanted // 32)


def _is_dense_fastest(size: float, goal: Goal, symmetric: bool) -> bool:
    if size <= max(DENSE, 3 * goal.count):
        return True
    crossing = min(20 * goal.wanted - 100, 13 * goal.wanted + 500)
    if size > ROOM * goal.count and (goal.wanted <= FEW or size > crossing):
        return False
    if not symmetric and goal.wanted > FEW and size > 8 * goal.wanted:
        return False
    return size <= DENSE_FOR_RESCUE or DENSE_BYTES * size**2 < available_memory()


def dense_bytes(size: float, levels: int) -> float:
    """Estimate the memory of a dense solve, if a search for so many levels would choose one."""
    goal = Goal(count=levels + 1 + levels // 4, wanted=levels, residual=0.0)
    return DENSE_BYTES * size**2 if size < 1e6 and _is_dense_fastest(size, goal, symmetric=True) else 0.0


def _from_stored(matrix: Operator, goal: Goal, tick: Tick) -> Eigenpairs | None:
    """Run Arnoldi's method on the stored matrix. Returns None if it does not fit, or a level is missing.

    One Krylov space holds a degenerate level only once. By Cauchy's interlacing theorem the levels then lie
    above those of the block on the lowest states, if the coupling is too weak to have split them.
    """
    count = _in_full(goal)
    try:
        pairs = _measured(matrix, *arnoldi(matrix, count, tick, stored=matrix.tocsr()))
    except (TooLargeError, ConvergenceError):
        return None
    _, block = matrix.lowest_block(count)
    bounds = scipy.linalg.eigvalsh((block + block.T) / 2)[:count]
    is_whole = (pairs.values.real <= bounds + NOISE * abs(matrix.diagonal).max()).all()
    return pairs if is_whole else None


def _search(
    matrix: Operator, goal: Goal, guess: np.ndarray, remote: np.ndarray | None, tick: Tick
) -> Eigenpairs:
    size = len(matrix)
    if _is_dense_fastest(size, goal, matrix.symmetric):
        return _dense(matrix, _in_full(goal))
    head_start = 2 if len(guess) else 1
    are_many = goal.wanted > head_start * max(FEW, math.sqrt(size) / 4)
    if are_many and matrix.is_sparse and size <= MOST_STORED and (pairs := _from_stored(matrix, goal, tick)):
        return pairs
    with serial_blas():
        if not matrix.is_complex and (remote is None or not remote.all()):
            pairs = davidson(matrix, goal, guess, tick)
            if pairs and (remote is None or not may_lie_below(matrix, remote, pairs.values[-1].real, tick)):
                return pairs
        if size <= (DENSE_FOR_RESCUE if remote is None else DENSE_FOR_ARNOLDI):
            return _dense(matrix, goal.count)
        try:
            return _measured(matrix, *arnoldi(matrix, goal.count, tick))
        except ConvergenceError:
            if size > DENSE_FOR_RESCUE:
                raise
            return _dense(matrix, goal.count)


def lowest(
    matrix: Operator,
    goal: Goal,
    guess: np.ndarray,
    remote: np.ndarray | None = None,
    tick: Tick = lambda done: None,
) -> Eigenpairs:
    """The lowest eigenpairs, starting from the rows of `guess`.

    `remote` is None, or marks basis states that may form low eigenvectors with nothing in common with the
    low basis states. A preconditioned search can miss those. Unless the remote alone stay above the
    levels found, Arnoldi's method from a random vector is used instead.
    """
    pairs = _search(matrix, goal, guess, remote, tick)
    if not goal.met(pairs.values, pairs.residuals, pairs.errors).all():
        raise ConvergenceError(f"the eigensolver stopped at a residual of {pairs.residuals.max():.1e}")
    return pairs
