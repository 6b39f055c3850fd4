"""Ladder operators and powers of the field as sparse matrices, from one basis to another.

Both bases are embedded among their common spectators, where the annihilating part A of φ(0) is one matrix:

    :φⁿ(0):/n! = Σ_j B_jᵀ B′_{n−j},        B_j = Aʲ/j! × the embedding of a basis
"""

import math
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from ..base.threads import each
from ..core.modes import horner_lowered
from ..core.space import Cost, Sector
from . import size
from .spectators import Spectators, occupied_modes
from .states import Circle, Fock, States, list_states, positions, same_halves

BYTES_PER_SPECTATOR = 250  # measured: its row of A, while that is assembled
BYTES_PER_ELEMENT = 30  # of a product, and of the sum that takes it in


class Block(NamedTuple):
    """The states of one momentum in a basis."""

    fock: Fock
    indices: np.ndarray  # [position] its index in the basis


def _matrix(parts: Iterable[tuple[np.ndarray, ...]], shape: tuple[int, int]) -> sparse.csr_array:
    """Assemble a sparse matrix from parts that each hold values, their rows and their columns."""
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    kept = values != 0
    places = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
    return sparse.csr_array((values[kept], places), shape)


class Ladder:
    """The operators from the basis `ket` to the basis `bra`, which lie on one circle."""

    def __init__(self, bra: Sequence[Block], ket: Sequence[Block]) -> None:
        circles = [block.fock.circle for block in (*bra, *ket)]
        self.circle = Circle(
            L=circles[0].L,
            emax=max(circle.emax for circle in circles),
            m=circles[0].m,
            most=max(circle.most for circle in circles),
            antiperiodic=circles[0].antiperiodic,
            momenta=tuple(sorted({block.fock.momentum for block in (*bra, *ket)})),
        )
        estimate = size.size_of(self.circle)
        tables = size.basis_cost(self.circle, Sector(0, 0), BYTES_PER_SPECTATOR * estimate.spectators)
        self.circle.require(tables)
        self.halves = self.circle.halves
        spectators = Spectators(self.circle, Sector(0, 0))
        self.modes = occupied_modes(self.halves)
        self.index = spectators.indices[0]
        self.size = int(self.index.first[-1])
        self.circle.require_index(self.size, np.iinfo(np.int32).max)
        self.ket = self._embedding(ket)
        self.bra = self.ket if bra is ket else self._embedding(bra)

    def _embedding(self, blocks: Sequence[Block]) -> sparse.csr_array:
        parts = []
        for fock, indices in blocks:
            same_half = same_halves(self.halves, fock.halves.occupation)
            right, left, zeros = fock.states
            states = States(same_half[right], same_half[left], zeros)
            for image in fock.images_in(self.index, self.halves, states):
                parts.append((image.amplitude * np.ones(len(fock)), image.position, indices))
        return _matrix(parts, (self.size, sum(len(block.fock) for block in blocks)))

    def _lowering(self, by_mode: np.ndarray) -> sparse.csr_array:
        """Σ_k by_mode[k] a_k, where a negative k counts from the end."""
        halves = self.halves
        states = list_states(self.index, halves)
        source = np.flatnonzero(by_mode[0] * states.zeros)
        parts = [(by_mode[0] * np.sqrt(states.zeros[source]), source - 1, source)]
        for direction, side in (1, "right"), (-1, "left"):
            half = getattr(states, side)
            for mode_of in self.modes.T.astype(np.int32):  # each half's first mode, then its second…
                factor = np.where(mode_of, by_mode[direction * mode_of], 0)
                source = np.flatnonzero(factor[half])
                giver = half[source]
                k = mode_of[giver]
                lowered = States(*(part[source] for part in states))._replace(
                    **{side: halves.removed[giver, k]}
                )
                values = factor[giver] * np.sqrt(halves.occupation[giver, k])
                parts.append((values, positions(self.index, halves, lowered), source))
        return _matrix(parts, (self.size, self.size))

    def annihilated(self, k: int) -> sparse.csr_array:
        """Apply a_k to each state of `ket`. The rows are the spectators."""
        top = len(self.halves.leg)
        by_mode = np.zeros(2 * top - 1)
        if abs(k) < top:
            by_mode[k] = 1
        return self._lowering(by_mode) @ self.ket

    def power(self, n: int) -> sparse.csr_array:
        """Return :φⁿ(0):, from `ket` to `bra`."""
        leg = self.halves.leg
        lowering = self._lowering(np.concatenate([leg, leg[:0:-1]]))

        def lowered(embedding: sparse.csr_array) -> list[sparse.csr_array]:
            powers = [embedding]
            for _ in range(n):
                powers.append(lowering @ powers[-1])
            return powers

        is_square = self.bra is self.ket  # then the terms j and n − j are each other's transposes
        rows = lowered(self.bra)
        columns = rows if is_square else lowered(self.ket)
        shape = self.bra.shape[1], self.ket.shape[1]
        ways = sum(
            np.diff(rows[j].indptr).astype(float) @ np.diff(columns[n - j].indptr) for j in range(n + 1)
        )
        cost = Cost(max(shape), BYTES_PER_ELEMENT * min(ways, shape[0] * shape[1]))
        self.circle.require(cost, remedy=f"lower emax or L, or use operator('H{n}', stored=False)")

        def term(j: int) -> sparse.csr_array:
            share = 0.5 if is_square and 2 * j == n else 1.0
            return (share * math.comb(n, j) * rows[j].T).tocsr() @ columns[n - j]

        terms = each(term, range(n // 2 + 1 if is_square else n + 1))
        total = terms.pop(0)
        while terms:
            total = total + terms.pop(0)
        return sparse.csr_array(total + total.T if is_square else total)

    def polynomial(self, couplings: np.ndarray) -> sparse.csr_array:
        """Return Σ_n couplings[n] :φⁿ(0):/n! on one basis."""
        size = self.ket.shape[1]
        self.circle.require(
            Cost(size, BYTES_PER_ELEMENT * size**2), remedy="lower emax or L, or do not store it"
        )
        leg = self.halves.leg
        lowering = self._lowering(np.concatenate([leg, leg[:0:-1]]))
        lowered: Iterable[Any] = horner_lowered(
            self.ket, len(couplings) - 1, lambda j, source: lowering @ source / j
        )
        factors = list(takewhile(lambda factor: factor.nnz, lowered)) or [self.ket]
        stacked = sparse.vstack(factors, format="csr")
        mixing = scipy.linalg.hankel(couplings)[: len(factors), : len(factors)]
        return sparse.csr_array(
            stacked.T @ (sparse.kron(mixing, sparse.eye_array(self.size), "csr") @ stacked)
        )
