"""The eigenvalues of lowest real part: which method finds them, and how far to trust it."""

import numpy as np

from ..base.checks import ConvergenceError
from .arnoldi import arnoldi, may_sink
from .davidson import davidson
from .problem import Eigenpairs, Goal, Operator, Tick, diagonalise

# Sizes up to which a dense matrix is diagonalised, where timings crossed: always, in place of Arnoldi's
# method, and if Davidson's has stalled.
DENSE = 160
DENSE_FOR_ARNOLDI = 600
DENSE_FOR_RESCUE = 3000
ROOM = 12  # states for each level, below which a search space would fill most of the basis


def _measured(matrix: Operator, values: np.ndarray, vectors: np.ndarray) -> Eigenpairs:
    image = matrix.apply(np.ascontiguousarray(vectors.real))
    if values.imag.any():
        image = image + 1j * matrix.apply(np.ascontiguousarray(vectors.imag))
    else:
        vectors = vectors.real
    residuals = np.linalg.norm(image - values[:, None] * vectors, axis=1)
    return Eigenpairs(values, vectors, residuals, errors=np.full(len(values), np.inf))


def _dense(matrix: Operator, count: int) -> Eigenpairs:
    _, whole = matrix.lowest_block(len(matrix))
    values, vectors = diagonalise(whole, matrix.symmetric)
    return _measured(matrix, values[:count], vectors.T[:count])


def _search(
    matrix: Operator, goal: Goal, guess: np.ndarray, suspects: np.ndarray | None, tick: Tick
) -> Eigenpairs:
    if len(matrix) <= max(DENSE, ROOM * goal.count):
        return _dense(matrix, goal.count)
    if suspects is None or not suspects.all():
        found = davidson(matrix, goal, guess, tick)
        if found and (suspects is None or not may_sink(matrix, suspects, found.values[-1].real, tick)):
            return found
    if len(matrix) <= (DENSE_FOR_RESCUE if suspects is None else DENSE_FOR_ARNOLDI):
        return _dense(matrix, goal.count)
    return _measured(matrix, *arnoldi(matrix, goal.count, tick))


def lowest(
    matrix: Operator,
    goal: Goal,
    guess: np.ndarray,
    suspects: np.ndarray | None = None,
    tick: Tick = lambda: None,
) -> Eigenpairs:
    """The lowest eigenpairs, starting from the rows of `guess`.

    `suspects` is None, or marks basis states that may form low eigenvectors with nothing in common with the
    low basis states. A preconditioned search can miss those. Unless the suspects alone stay above the
    levels found, Arnoldi's method from a random vector is used instead.
    """
    found = _search(matrix, goal, guess, suspects, tick)
    if not goal.met(found.values, found.residuals, found.errors).all():
        raise ConvergenceError(f"the eigensolver stopped at a residual of {found.residuals.max():.1e}")
    return found
