"""Arnoldi's method from a random vector, by ARPACK: slower than Davidson's for few levels, but blind to none.

A few of its steps also tell whether some states can form an eigenvector below a given level.

After k steps of Arnoldi's method from a random unit vector v, let p be the polynomial whose roots are the
Ritz values. If they all lie above the level, then |p| only grows below it. So an eigenvector down there has

    overlap with v  ≤  ‖p(H) v‖ / |p(level)|.

A random vector overlaps each eigenvector by about 1/√n. Once the bound is far smaller, there is none.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from ..base.checks import ConvergenceError, TooLargeError
from ..base.memory import available_memory
from .problem import Operator, Tick, in_order

MOST_RESTARTS = 400
MOST_ELEMENTS = 2**31 - 1  # ARPACK indexes its vectors together, with a 32-bit integer
# ARPACK's tolerance is relative to the eigenvalue. So the spectrum is scaled to about ±1, and moved here.
OFFSET = 4.0
TOLERANCE = 1e-12  # at 1e-6 it missed degenerate levels


def _memory(size: int, count: int, vectors: int) -> float:
    """ARPACK's vectors and a copy, and then each eigenvector: real, complex, and complex again in order."""
    return size * (16.0 * vectors + 40 * (count + 2) + 400)  # and the buffers of a product


def _require(matrix: Operator, count: int, vectors: int) -> None:
    size = len(matrix)
    need = f"Arnoldi's method needs {vectors} vectors of {size:,} states"
    remedy = "ask for fewer levels, or lower emax or L"
    if size * vectors > MOST_ELEMENTS:
        raise TooLargeError(f"{need}, and ARPACK holds {MOST_ELEMENTS:,} numbers at most: {remedy}")
    memory = _memory(size, count, vectors) * (2 if matrix.is_complex else 1)
    if memory > 1e8 and memory > (free := available_memory()):
        raise TooLargeError(f"{need}, or {memory / 1e9:.3g} GB, and {free / 1e9:.3g} GB is free: {remedy}")


def arnoldi(
    matrix: Operator, count: int, tick: Tick, stored: sparse.csr_array | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest values, and their vectors as rows. `stored` may be the same matrix, for faster products."""
    size = len(matrix)
    vectors = min(2 * count + 30, size)
    _require(matrix, count, vectors)
    scale = np.abs(matrix.diagonal).max()

    def product(x: np.ndarray) -> np.ndarray:
        tick(0)
        x = x.ravel()
        image = matrix.apply(x[None])[0] if stored is None else stored @ x
        return image / scale + OFFSET * x

    is_lanczos = matrix.symmetric and not matrix.is_complex
    try:
        values, columns = (eigsh if is_lanczos else eigs)(
            LinearOperator((size, size), product, dtype=complex if matrix.is_complex else float),
            k=count if is_lanczos else count + 1,  # the last level may have a complex partner
            which="SA" if is_lanczos else "SR",
            v0=np.random.default_rng(0).standard_normal(size),
            ncv=vectors,
            tol=TOLERANCE,
            maxiter=MOST_RESTARTS,
        )
    except ArpackError as error:
        raise ConvergenceError(
            f"the eigensolver did not converge on {size:,} states, whose energies reach {scale:.1e}: {error}"
        ) from error
    values, columns = in_order((values - OFFSET) * scale, columns, scale)
    return values[:count], columns.T[:count]


UNLIKELY = 0.01  # the bound, in units of 1/√n. It is also about the chance of so small an overlap.
MOST_PROBING_STEPS = 90  # after which the question is left open.


def may_lie_below(matrix: Operator, remote: np.ndarray, level: float, tick: Tick) -> bool:
    """Return False only if the block on the `remote` states has no eigenvalue below the level.

    The other states can push it further down, but a search that starts from them then finds it too.
    """
    size = int(remote.sum())
    steps = min(MOST_PROBING_STEPS, size)
    basis = np.empty((steps + 1, size))
    hessenberg = np.zeros((steps + 1, steps))
    start = np.random.default_rng(0).standard_normal(size)
    basis[0] = start / np.linalg.norm(start)
    padded = np.zeros((1, len(matrix)))
    for k in range(1, steps + 1):
        tick(0)
        padded[0, remote] = basis[k - 1]
        image = matrix.apply(padded)[0, remote]
        hessenberg[:k, k - 1] = basis[:k] @ image
        image -= hessenberg[:k, k - 1] @ basis[:k]
        hessenberg[k, k - 1] = np.linalg.norm(image)

        ritz = np.linalg.eigvals(hessenberg[:k, :k])
        distances = abs(ritz - level)
        if not distances.all():
            return True
        with np.errstate(over="ignore", invalid="ignore"):  # a bound that is not finite proves nothing
            bound = np.prod(np.diag(hessenberg, -1)[:k] / distances)
        if bound * np.sqrt(size) < UNLIKELY:
            # Not sooner: if the matrix is not symmetric, a Ritz value may pass below the spectrum on its way.
            return bool(ritz.real.min() <= level)
        if not hessenberg[k, k - 1]:
            break
        basis[k] = image / hessenberg[k, k - 1]
    return True
