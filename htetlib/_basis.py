"""The truncated basis and its operators, for users who want the matrices."""

import operator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from . import _size
from ._build import AHEAD
from ._checks import choice, number, sign
from ._fock import fock_space, select
from ._hamiltonian import Hamiltonian, weights
from ._matrix import Matrix, Operators
from ._schemes import Options
from ._table import FIELDS, Term
from ._theory import Phi4, check_theory

OPERATORS = ("H0", *(name for name, fields in FIELDS.items() if fields in (2, 4)))


class Basis:
    """The Fock states of zero momentum and free energy ≤ `emax`, in order of that energy.

    `z2` (+1 for an even number of particles) and `parity` (k → −k) are +1, −1, or None for both.
    ``basis[i]`` gives the occupation numbers ``{k: n}`` of a state. With a parity, it stands for
    the normalised sum or difference of that state and its mirror image.

    >>> basis = Basis(L=10, emax=3, z2=1, parity=1)
    >>> list(basis)
    [{}, {0: 2}, {-1: 1, 1: 1}]
    >>> basis.label(2)
    '|-1 1⟩'

    Attributes
    ----------
    energies
        The free energy of each state.
    """

    def __init__(
        self, *, L: float, emax: float, m: float = 1.0, z2: int | None = None, parity: int | None = None
    ):
        self.L, self.emax, self.m = number("L", L), number("emax", emax), number("m", m)
        self.z2, self.parity = sign("z2", z2), sign("parity", parity)
        self._share = 0.5 ** ((z2 is not None) + (parity is not None))
        _size.require(self.L, self.emax, self.m, self._share)
        self._fock = fock_space(self.L, self.emax, self.m, self.z2, parity is not None)
        rows = select(self._fock, self.emax, self.parity)
        self._rows = rows[np.argsort(self._fock.energy[rows], kind="stable")]
        self.energies = self._fock.energy[self._rows]

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"Basis(L={self.L:g}, emax={self.emax:g}, m={self.m:g}, z2={self.z2}, parity={self.parity})"

    def __getitem__(self, index: int) -> dict[int, int]:
        fock, row = self._fock, self._rows[operator.index(index)]
        counts = [
            *fock.occupation[fock.left[row], :0:-1],
            fock.zeros[row],
            *fock.occupation[fock.right[row], 1:],
        ]
        return {k: int(n) for k, n in enumerate(counts, 1 - len(fock.omega)) if n}

    def label(self, index: int) -> str:
        """A state as a ket that lists the mode number of each particle."""
        modes = [k for k, n in self[index].items() for _ in range(n)]
        mirror = [-k for k in reversed(modes)]
        one, other = (f"|{' '.join(map(str, ket)) or 'vac'}⟩" for ket in (modes, mirror))
        if self.parity is None or modes == mirror:
            return one
        return f"({one} {'+' if self.parity == 1 else '−'} {other})/√2"

    @cached_property
    def _operators(self) -> Operators:
        return Operators.of(self._fock, self.L)

    def operator(self, name: str) -> sparse.csr_array:
        """One operator as a sparse matrix, with no coupling and no factorial.

        "H0" is the free Hamiltonian, and "H2" and "H4" are ∫:φ²: and ∫:φ⁴:. "Omega2H2" and
        "Omega4H4" weight each monomial by Σω² over its legs, and "P2H2" and "P4H4" by Σp².
        """
        if choice("name", name, OPERATORS) == "H0":
            return sparse.diags_array(self.energies, format="csr")
        _size.require(self.L, self.emax, self.m, self._share, builds=6)
        w = weights([Term({2: 2.0, 4: 24.0}[FIELDS[name]], 0, name, 0)], self.L, self.m)[:, 0, 0]
        e, size = self._operators.elements, len(self._fock.energy)

        def triangle(values: np.ndarray, columns: np.ndarray, start: np.ndarray) -> sparse.csr_array:
            signed = np.where(columns & 1, (self.parity or 1) * values, values)
            return sparse.csr_array((signed, columns >> 1, start.copy()), (size, size))

        lower = triangle(e.pair_value @ w, e.pair_column, e.start[:, 1])
        if FIELDS[name] == 4:
            lower = lower + triangle(e.value * (w[2] + w[3] * e.k2), e.column[:-AHEAD], e.start[:, 0])
        lower = lower[self._rows][:, self._rows]
        return sparse.csr_array(lower + lower.T + sparse.diags_array(e.diagonal[self._rows] @ w))

    def hamiltonian(
        self,
        theory: Phi4,
        *,
        scheme: str,
        matching: str = "continuum",
        vacuum_term: bool = True,
        k_uv: int = 1000,
        smooth: bool = False,
        vacuum_tower: bool = False,
    ) -> LinearOperator:
        """H_eff on this basis. The arguments are those of :func:`spectrum`.

        For "nnlo" it lacks the terms that :func:`spectrum` adds to each level at first order.
        """
        options = Options(scheme, matching, vacuum_term, k_uv, smooth, vacuum_tower)
        hamiltonian = Hamiltonian.of(check_theory(theory), self.emax, options)
        L, m = hamiltonian.theory.L, hamiltonian.theory.m
        if (L, m) != (self.L, self.m):
            raise ValueError(f"theory needs a basis with L={L!r} and m={m!r}, not {self!r}")
        stored = np.argsort(self._rows)  # the product is several times faster in the order of storage
        matrix = hamiltonian.matrix(self._operators, self._rows[stored], self.parity or 1)
        transpose = matrix.transposed()

        def product(x: np.ndarray, by: Matrix = matrix) -> np.ndarray:
            if np.iscomplexobj(x):
                return product(x.real, by) + 1j * product(x.imag, by)
            x = x.reshape(len(self), -1)
            y = np.empty(x.shape)
            y[stored] = by.apply(np.array(x[stored].T, float, order="C")).T
            return y

        def adjoint(x: np.ndarray) -> np.ndarray:
            return product(x, transpose)

        return LinearOperator((len(self), len(self)), product, adjoint, product, float, adjoint)
