"""The eigenvalues of lowest real part of a large real matrix, symmetric or not."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs
from threadpoolctl import ThreadpoolController

from ._checks import ConvergenceError
from ._threads import each, slices

DENSE = 160  # up to this size, diagonalise directly; also the size of the block that seeds a search
BLOCK = 4  # corrections per product
CHUNK = 2**13  # components handled at a time, so that each pass over the vectors stays in cache
MOST_STEPS = 150  # for each block of levels

Tolerance = Callable[[np.ndarray], np.ndarray]


class Operator(Protocol):
    @property
    def symmetric(self) -> bool: ...
    @property
    def diagonal(self) -> np.ndarray: ...
    def __len__(self) -> int: ...
    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray: ...
    def precondition(self, x: np.ndarray, shifts: np.ndarray, floor: float) -> None: ...
    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]: ...


class Eigenpairs(NamedTuple):
    values: np.ndarray  # complex, by real part
    vectors: np.ndarray  # unit rows; complex only if a value is
    residuals: np.ndarray  # ‖Hv − Ev‖


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def lowest(
    matrix: Operator,
    count: int,
    tolerance: Tolerance,
    guess: np.ndarray | None = None,
    *,
    hidden: bool = False,
    tick: Callable[[], object] = lambda: None,
) -> Eigenpairs:
    """The `count` lowest eigenpairs, each with a residual below `tolerance(real parts)`.

    `hidden` says that low eigenvectors may have nothing in common with the low basis states. A
    preconditioned search can miss those, so Arnoldi's method from a random vector is used instead.
    """
    with _blas().limit(limits=1, user_api="blas"):  # its idle threads would spin against ours
        if len(matrix) <= max(DENSE, 12 * count):
            values, vectors = _diagonalise(matrix.apply(np.eye(len(matrix))).T, matrix.symmetric)
            return _measured(matrix, values[:count], vectors.T[:count])
        found = None if hidden else davidson(matrix, count, tolerance, guess, tick)
        found = found or arnoldi(matrix, count, tick)
    if not np.all(found.residuals <= tolerance(found.values.real)):
        raise ConvergenceError(f"the eigensolver stopped at a residual of {found.residuals.max():.1e}")
    return found


def _diagonalise(matrix: np.ndarray, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix) if symmetric else np.linalg.eig(matrix)
    order = np.lexsort((values.imag, values.real))
    return values[order].astype(complex), vectors[:, order]


def _measured(matrix: Operator, values: np.ndarray, vectors: np.ndarray) -> Eigenpairs:
    image = matrix.apply(np.ascontiguousarray(vectors.real))
    if values.imag.any():
        image = image + 1j * matrix.apply(np.ascontiguousarray(vectors.imag))
    else:
        vectors = vectors.real
    return Eigenpairs(values, vectors, np.linalg.norm(image - values[:, None] * vectors, axis=1))


def arnoldi(matrix: Operator, count: int, tick: Callable[[], object] = lambda: None) -> Eigenpairs:
    def product(x: np.ndarray) -> np.ndarray:
        tick()
        return matrix.apply(np.ascontiguousarray(x.reshape(1, -1)))[0] / scale + 4 * x.ravel()

    # ARPACK's tolerance is relative to the eigenvalue, so the spectrum is scaled and moved off zero.
    size, scale = len(matrix), np.abs(matrix.diagonal).max()
    operator = LinearOperator((size, size), product, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    try:
        values, vectors = eigs(
            operator, count + 1, which="SR", v0=start, ncv=2 * count + 30, tol=1e-12, maxiter=20 * MOST_STEPS
        )
    except ArpackError as error:
        raise ConvergenceError(f"the eigensolver did not converge: {error}") from error
    order = np.lexsort((values.imag, values.real))[:count]
    return _measured(matrix, (values[order] - 4) * scale, vectors.T[order])


def davidson(
    matrix: Operator,
    count: int,
    tolerance: Tolerance,
    guess: np.ndarray | None = None,
    tick: Callable[[], object] = lambda: None,
) -> Eigenpairs | None:
    """Block Davidson, restarted from the current and the previous Ritz vectors. None if it stalls.

    The search space is not orthogonalised: its small Gram matrix is, which saves two passes over
    the long vectors in each step. A complex pair is carried as its real and imaginary parts.
    """
    size = len(matrix)
    chunks = slices(size, CHUNK)
    width = BLOCK * (1 + (count > 6)) if count > 2 else count
    capacity = count + 2 + 3 * width + 2 * (count <= 2)
    space, images = np.empty((capacity, size)), np.empty((capacity, size))
    residual = np.empty((count + 1, size))
    gram, projected = np.zeros((2, capacity, capacity))

    low, block = matrix.lowest_block(max(DENSE, 8 * count))
    low_values, low_vectors = np.linalg.eigh((block + block.T) / 2)
    floor = (low_values[-1] - low_values[0]) / 16
    space[:count] = 0
    space[:count, low] = low_vectors.T[:count]
    if guess is not None:
        space[: len(guess[:count])] = guess[:count]

    def overlaps(part: slice) -> np.ndarray:
        v, av = space[:end, part], images[:end, part]
        columns = v @ av[used:].T
        return np.array([v @ v[used:].T, columns, columns if matrix.symmetric else av @ v[used:].T])

    def residuals(part: slice) -> np.ndarray:
        r = residual[: len(ritz), part]
        np.subtract(ritz @ images[:used, part], rotated @ space[:used, part], out=r)
        return np.einsum("ij,ij->i", r, r)

    def restart(part: slice) -> None:
        space[: len(keep), part] = keep @ space[:used, part]
        images[: len(keep), part] = keep @ images[:used, part]

    used, end = 0, count
    previous = np.zeros((0, 0))
    for _ in range(MOST_STEPS * (1 + count // width)):
        tick()
        matrix.apply(space[used:end], images[used:end])
        new_gram, columns, rows = np.sum(each(overlaps, chunks), axis=0)
        gram[:end, used:end], gram[used:end, :end] = new_gram, new_gram.T
        projected[:end, used:end], projected[used:end, :end] = columns, rows.T
        used = end

        frame = _orthonormal(gram[:used, :used])
        values, small = _diagonalise(frame.T @ projected[:used, :used] @ frame, matrix.symmetric)
        if len(values) < count:
            return None
        wanted = count + (values[count - 1].imag < 0)  # never split a complex pair
        values, exact = values[:wanted], (frame @ small[:, :wanted]).T
        ritz, rotated = _real_rows(exact, values), _real_rows(values[:, None] * exact, values)
        squares = np.sum(each(residuals, chunks), axis=0)
        pairs = np.flatnonzero(values.imag < 0)
        squares[pairs] = squares[pairs + 1] = squares[pairs] + squares[pairs + 1]
        norms = np.sqrt(squares)

        unfinished = norms > tolerance(values.real)
        if not unfinished.any():
            mixture = exact[:count] if values[:count].imag.any() else exact[:count].real
            return Eigenpairs(values[:count], mixture @ space[:used], norms[:count])
        active = np.flatnonzero(unfinished)[:width]

        if used + len(active) > capacity:
            keep = np.vstack([ritz, np.pad(previous, ((0, 0), (0, used - previous.shape[1])))])
            # An orthonormal basis for these; QR keeps the tiny difference of two Ritz vectors.
            keep = (frame @ scipy.linalg.qr(frame.T @ gram[:used, :used] @ keep.T, mode="economic")[0]).T
            ritz = ritz @ gram[:used, :used] @ keep.T
            for square in gram, projected:
                square[: len(keep), : len(keep)] = keep @ square[:used, :used] @ keep.T
            each(restart, chunks)
            used = len(keep)
        previous = ritz[active]
        end = used + len(active)
        for row, level in enumerate(active, used):
            space[row] = residual[level]
        matrix.precondition(space[used:end], values.real[active], floor)
    return None


def _orthonormal(gram: np.ndarray) -> np.ndarray:
    """Columns c with cᵀ gram c = 1, spanning all but the nearly dependent directions."""
    norms = np.sqrt(np.diag(gram)) + np.finfo(float).tiny
    weights, directions = np.linalg.eigh(gram / norms / norms[:, None])
    sound = weights > 1e-7
    return directions[:, sound] / np.sqrt(weights[sound]) / norms[:, None]


def _real_rows(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(values.imag[:, None] > 0, rows.imag, rows.real)
