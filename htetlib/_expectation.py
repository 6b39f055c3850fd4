"""Expectation values, for the terms that enter a level at first order only."""

import math

import numpy as np
from scipy import sparse

from ._build import Elements
from ._matrix import Operators
from ._threads import kernel


def field_power(n: int, operators: Operators, rows: np.ndarray, parity: int, vector: np.ndarray) -> float:
    """⟨ψ|∫:φⁿ:|ψ⟩ = L Σ_j C(n, j) ⟨Aʲψ|Aⁿ⁻ʲψ⟩, where A is the annihilating part of φ(0).

    ψ is held as a sparse matrix, right-movers by (left-movers, zero modes), so that A is a product
    from the left plus a product from the right.
    """
    fock, L = operators.fock, operators.L
    leg = 1 / np.sqrt(2 * L * fock.omega)
    halves, depth = len(fock.occupation), int(fock.zeros.max()) + 1
    half, k = np.nonzero(fock.occupation)
    mover = sparse.csr_array(
        (leg[k] * np.sqrt(fock.occupation[half, k]), (fock.removed[half, k], half)), (halves, halves)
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


@kernel
def _by_step(
    elements: Elements, energy: np.ndarray, state: np.ndarray, rows: np.ndarray, parity: float
) -> np.ndarray:
    start, column, value, _, pair_column, pair_value, diagonal = elements
    sums, sign = np.zeros((2, int(energy[rows].max()) + 2)), np.array([2.0, 2 * parity])

    def add(operator: int, row: int, code: int, element: float) -> None:
        where = energy[row] - energy[code >> 1]
        below, amount = int(where), sign[code & 1] * state[row] * element * state[code >> 1]
        sums[operator, below] += amount * (below + 1 - where)
        sums[operator, below + 1] += amount * (where - below)

    for row in rows:
        sums[0, 0] += state[row] ** 2 * diagonal[row, 0]
        sums[1, 0] += state[row] ** 2 * diagonal[row, 2]
        for at in range(start[row, 0], start[row + 1, 0]):
            add(1, row, column[at], value[at])
        for at in range(start[row, 1], start[row + 1, 1]):
            add(0, row, pair_column[at], pair_value[at, 0])
            add(1, row, pair_column[at], pair_value[at, 2])
    return sums


def by_energy_step(
    operators: Operators, rows: np.ndarray, parity: int, vector: np.ndarray, step: float
) -> np.ndarray:
    """⟨H2⟩ and ⟨H4⟩, each split by the change of free energy, over the points 0, step, 2 step…"""
    energy = operators.fock.energy / step
    state = np.zeros(len(energy))
    total = 0.0
    for part in (vector.real, vector.imag)[: 1 + np.iscomplexobj(vector)]:
        state[rows] = part
        total += _by_step(operators.elements, energy, state, rows, float(parity))
    return np.asarray(total)
