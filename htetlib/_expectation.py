"""Expectation values of ∫:φⁿ:, without its matrix."""

import math

import numpy as np
from scipy import sparse

from ._fock import Fock


def field_power(n: int, fock: Fock, L: float, rows: np.ndarray, parity: int, vector: np.ndarray) -> float:
    """⟨ψ|∫:φⁿ:|ψ⟩ = L Σ_j C(n, j) ⟨Aʲψ|Aⁿ⁻ʲψ⟩, where A is the annihilating part of φ(0).

    ψ is held as a sparse matrix, right-movers by (left-movers, zero modes), so that A is a product
    from the left plus a product from the right.
    """
    leg = 1 / np.sqrt(2 * L * fock.omega)
    halves, depth = len(fock.count), int(fock.zeros.max()) + 1
    half, k = np.nonzero(fock.count)
    mover = sparse.csr_array(
        (leg[k] * np.sqrt(fock.count[half, k]), (fock.removed[half, k], half)), (halves, halves)
    )
    zero = sparse.diags_array(leg[0] * np.sqrt(np.arange(1.0, depth)), offsets=1, shape=(depth, depth))
    others = sparse.csr_array(sparse.kronsum(zero, mover).T)

    right, left, zeros = fock.right[rows], fock.left[rows], fock.zeros[rows]
    amplitude = vector / np.where(right == left, 2, math.sqrt(2))
    where = np.concatenate([right, left]), np.concatenate([left * depth + zeros, right * depth + zeros])
    state = sparse.csr_array(
        (np.concatenate([amplitude, parity * amplitude]), where), (halves, halves * depth)
    )

    lowered, total = [], 0.0
    for j in range(n + 1):
        if j:
            state = mover @ state + state @ others
        if 2 * j <= n:
            lowered.append(state)
        if 2 * j >= n:
            total += (
                (1 + (2 * j > n)) * math.comb(n, j) * lowered.pop().conj().multiply(state).data.sum().real
            )
    return L * total
