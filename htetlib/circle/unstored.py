"""The matrices that users get with no stored elements, as SciPy's linear operators."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..solver.problem import Operator
from .ladder import Block


class Unstored(LinearOperator):
    """A linear operator that can be added to a sparse matrix or an array, as can its multiples and sums."""

    def __init__(self, inner: LinearOperator) -> None:
        super().__init__(inner.dtype, inner.shape)
        self._inner = inner

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        return self._inner.matmat(x)

    def _adjoint(self) -> "Unstored":
        return Unstored(self._inner.H)

    def _transpose(self) -> "Unstored":
        return Unstored(super()._transpose())

    def conj(self) -> "Unstored":
        return self.H.T

    def __add__(self, other: Any) -> "Unstored":
        if not np.isscalar(other):
            return Unstored(super().__add__(aslinearoperator(other)))
        if other != 0:  # where `sum` starts
            raise ValueError("a number cannot be added to an operator: multiply it by scipy.sparse.eye_array")
        return self

    __radd__ = __add__

    def __rsub__(self, other: Any) -> "Unstored":
        return -self + other

    def __neg__(self) -> "Unstored":
        return Unstored(super().__neg__())

    def dot(self, other: Any) -> Any:
        product = super().dot(aslinearoperator(other) if sparse.issparse(other) else other)
        return Unstored(product) if isinstance(product, LinearOperator) else product

    def __rmul__(self, other: Any) -> Any:
        if np.isscalar(other):
            return self * other
        return Unstored(aslinearoperator(other) @ self) if sparse.issparse(other) else super().__rmul__(other)

    def __pow__(self, power: int) -> "Unstored":
        return Unstored(super().__pow__(power))

    def __truediv__(self, other: Any) -> "Unstored":
        return Unstored(super().__truediv__(other))


class BlockMatrix(Unstored):
    """A matrix for each momentum of a basis, with the states in order of energy."""

    def __init__(self, matrices: Sequence[Operator], blocks: Sequence[Block]) -> None:
        size = sum(map(len, matrices))
        kind = complex if any(matrix.is_complex for matrix in matrices) else float
        LinearOperator.__init__(self, np.dtype(kind), (size, size))
        self._matrices = matrices
        self._blocks = blocks
        self.symmetric = all(matrix.symmetric for matrix in matrices)

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(x) and self.dtype == float:
            # In one product, which takes four vectors for about the price of one.
            real, imaginary = np.hsplit(self._matmat(np.hstack([x.real, x.imag])), 2)
            return real + 1j * imaginary
        columns = np.asarray(x, self.dtype)
        images = np.empty_like(columns)
        for matrix, block in zip(self._matrices, self._blocks, strict=True):
            if len(matrix):
                images[block.indices] = matrix.apply(np.ascontiguousarray(columns[block.indices].T)).T
        return images

    @cached_property
    def _conjugate(self) -> "BlockMatrix":
        return BlockMatrix([matrix.transposed() for matrix in self._matrices], self._blocks)

    def _adjoint(self) -> "BlockMatrix":
        return self._conjugate

    def _transpose(self) -> Unstored:
        return self._conjugate if self.dtype == float else super()._transpose()

    def tocsr(self) -> sparse.csr_array:
        order = np.argsort(np.concatenate([block.indices for block in self._blocks]))
        with self._blocks[0].fock.circle.allocating():
            parts = [matrix.tocsr() for matrix in self._matrices]
            whole = parts[0] if len(parts) == 1 else sparse.block_diag(parts, format="csr")
            return whole[order][:, order]
