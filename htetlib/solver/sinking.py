"""Whether some states can form an eigenvector below a given level. That costs far less than finding it.

After k steps of Arnoldi's method from a random unit vector v, let p be the polynomial whose roots are the
Ritz values. If they all lie above the level, then |p| only grows below it. So an eigenvector down there has

    overlap with v  ≤  ‖p(H) v‖ / |p(level)|.

A random vector overlaps each eigenvector by about 1/√n. Once the bound is far smaller, there is none.
"""

import numpy as np

from .problem import Operator, Tick

UNLIKELY = 0.01  # the bound, in units of 1/√n. It is also about the chance of so small an overlap.
MOST_PROBING_STEPS = 90  # after which the question is left open.


def may_sink(matrix: Operator, suspects: np.ndarray, level: float, tick: Tick) -> bool:
    """False only if the block on the states that `suspects` marks stays above the level.

    The other states can push it further down, but a search that starts from them then finds it too.
    """
    size = int(suspects.sum())
    steps = min(MOST_PROBING_STEPS, size)
    basis = np.empty((steps + 1, size))
    hessenberg = np.zeros((steps + 1, steps))
    start = np.random.default_rng(0).standard_normal(size)
    basis[0] = start / np.linalg.norm(start)
    padded = np.zeros((1, len(matrix)))
    for k in range(1, steps + 1):
        tick()
        padded[0, suspects] = basis[k - 1]
        image = matrix.apply(padded)[0, suspects]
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
