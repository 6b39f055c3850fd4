"""The truncated basis and its operators, for users who want the matrices."""

import math
import operator
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, overload

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from htetlib.phi4.theory import Phi4

from ._theory import check_theory
from .base.checks import choice, integer, number, sign
from .fock import size
from .fock.halves import ANY
from .fock.matrix import HIGHEST, FieldPowers, Matrix
from .fock.states import MISSING, MOST_LISTED, Circle, Fock, Sector, position_of
from .interface.hamiltonian import Hamiltonian, SectorMatrix
from .interface.options import Options, Selection
from .interface.theory import Theory
from .matching.second_order import Term
from .phi4.hamiltonian import QuarticHamiltonian, weights_of

State = dict[int, int]  # the number of particles in each mode

_TERMS = [
    *(Term(math.factorial(n), fields=n) for n in (1, 2, 3, 4)),
    *(Term(math.factorial(n), fields=n, weight=weight) for weight in ("Omega", "P") for n in (2, 3, 4)),
]
OPERATORS = {term.operator: term for term in _TERMS}


def _ket(modes: list[int]) -> str:
    return f"|{' '.join(map(str, modes)) or 'vac'}⟩"


class Basis:
    """The Fock states of one total momentum and free energy ≤ `emax`, in order of that energy.

    ``basis[i]`` gives the occupation numbers ``{k: n}`` of a state, and a slice gives a list of them. With a
    parity, a state stands for the normalised sum or difference of itself and its mirror image.

    Parameters
    ----------
    z2, parity
        +1, −1, or None (or 0, as results report it) for both. `z2` is +1 for an even number of particles.
    momentum
        In units of 2π/L.
    particles
        The most particles in a state. A few are enough for perturbation theory, at far higher cutoffs.

    Attributes
    ----------
    energies
        The free energy of each state.

    Raises
    ------
    ValueError
        If an argument is not allowed, such as a parity in a moving frame.
    TooLargeError
        If the states, or later their operators, cannot fit in memory.

    Examples
    --------
    >>> basis = Basis(L=10, emax=3, z2=1, parity=1)
    >>> basis[:]
    [{}, {0: 2}, {-1: 1, 1: 1}]
    >>> basis.label(2), basis.index({0: 2})
    ('|-1 1⟩', 1)
    """

    def __init__(
        self,
        *,
        L: float,
        emax: float,
        m: float = 1.0,
        z2: int | None = None,
        parity: int | None = None,
        momentum: int = 0,
        particles: int | None = None,
    ):
        free = Phi4(0, L, m)  # checks the two
        self.L = free.L
        self.m = free.m
        self.emax = number("emax", emax)
        self.z2 = sign("z2", z2) or None
        self.parity = sign("parity", parity) or None
        self._wanted = Selection(momentum=momentum, z2=self.z2, parity=self.parity)
        self.momentum = self._wanted.momentum
        self.particles = None if particles is None else integer("particles", particles, 1, ANY)

        circle = Circle(self.L, self.emax, self.m, most=self.particles or ANY, momenta=(self.momentum,))
        sector = Sector(self.z2 or 0, self.parity or 0)
        size.require(circle, size.basis_cost(circle, sector), most=MOST_LISTED)
        with size.allocating(circle):
            self._fock = Fock(circle, self.momentum, sector)
            self.energies = self._fock.energy[self._fock.by_energy]
        self._built: dict[type[Hamiltonian], Any] = {}

    def __len__(self) -> int:
        return len(self._fock)

    def __repr__(self) -> str:
        parts = [
            f"L={self.L:g}",
            f"emax={self.emax:g}",
            f"m={self.m:g}",
            f"z2={self.z2}",
            f"parity={self.parity}",
        ]
        parts += [
            f"{name}={getattr(self, name)}" for name in ("momentum", "particles") if getattr(self, name)
        ]
        return f"Basis({', '.join(parts)})"

    @overload
    def __getitem__(self, index: int) -> State: ...

    @overload
    def __getitem__(self, index: slice) -> list[State]: ...

    def __getitem__(self, index: int | slice) -> State | list[State]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        position = self._fock.by_energy[operator.index(index)]
        states, occupation = self._fock.states, self._fock.halves.occupation
        left_movers = occupation[states.left[position], :0:-1]
        right_movers = occupation[states.right[position], 1:]
        counts = [*left_movers, states.zeros[position], *right_movers]
        return {k: int(n) for k, n in enumerate(counts, -len(left_movers)) if n}

    def __iter__(self) -> Iterator[State]:
        return (self[i] for i in range(len(self)))

    def __contains__(self, state: Any) -> bool:
        try:
            return self[self.index(state)] == state
        except ValueError:
            return False

    def index(self, state: Mapping[int, int]) -> int:
        """Returns the index of the state with the occupation numbers ``{k: n}``.

        With a parity, a state and its mirror image have the same index. Raises ValueError if it is not here.
        """
        if not isinstance(state, Mapping):
            raise ValueError(f"state must be a dict of occupation numbers, such as {{0: 2}}, got {state!r}")
        counts = {
            integer("a mode", k, -ANY, ANY): integer("an occupation", n, 0, ANY) for k, n in state.items()
        }
        position = position_of(self._fock, counts)
        if position == MISSING:
            raise ValueError(f"the state {counts} is not in {self!r}")
        return int(self._indices[position])

    @cached_property
    def _indices(self) -> np.ndarray:
        return np.argsort(self._fock.by_energy)

    def label(self, index: int) -> str:
        """Returns a state as a ket that lists the mode number of each particle."""
        modes = [k for k, n in self[index].items() for _ in range(n)]
        mirror = [-k for k in reversed(modes)]
        if self.parity is None or modes == mirror:
            return _ket(modes)
        return f"({_ket(modes)} {'+' if self.parity == 1 else '−'} {_ket(mirror)})/√2"

    def _build(self, theory: Theory, kind: type[Hamiltonian]) -> Any:
        """What Hamiltonians of this kind need on this basis."""
        if kind not in self._built:
            circle = self._fock.circle
            size.require(circle, theory._cost(circle, self._fock.sector, Options("raw"), levels=0, builds=1))
            with size.allocating(circle):
                self._built[kind] = kind.build(self._fock, lambda: None)
        return self._built[kind]

    @property
    def _operators(self) -> FieldPowers:
        """The powers of the field, which are the operators of a quartic potential."""
        return self._build(Phi4(0, self.L, self.m), QuarticHamiltonian)

    def operator(self, name: str) -> sparse.csr_array:
        """Returns one operator as a sparse matrix, with no coupling and no factorial.

        "H0" is the free Hamiltonian, and "H1" to "H4" are ∫:φⁿ:. "Omega2H2" to "Omega4H4" weight each
        monomial by Σω² over its legs, and "P2H2" to "P4H4" by Σp². An odd power raises ValueError on a
        basis of one Z2, where it has no elements.

        >>> float(Basis(L=2, emax=3).operator("H1")[0, 1])
        1.0
        """
        if choice("name", name, ("H0", *OPERATORS)) == "H0":
            return sparse.diags_array(self.energies, format="csr")
        term = OPERATORS[name]
        if self.z2 and term.fields % 2:
            raise ValueError(f"{name} changes z2, so it needs a basis with z2=None")
        weights = weights_of([term], self.L, self.m).up_to(HIGHEST)
        matrix = Matrix(self._operators, weights, free=np.zeros(len(self)), edge=np.ones(len(self)))
        found = EffectiveHamiltonian(matrix, self._fock).tocsr()
        return sparse.csr_array(found + found.T) / 2  # symmetric to the last bit

    def hamiltonian(
        self,
        theory: Theory,
        *,
        scheme: str,
        matching: str = "continuum",
        vacuum_term: bool = True,
        k_uv: int = 1000,
        smooth: bool = False,
        vacuum_tower: bool = False,
        winding: bool = False,
    ) -> "EffectiveHamiltonian":
        """H_eff on this basis. The arguments are those of :func:`spectrum`.

        It is symmetric for "raw", "lo" and "resummed". From "nlo" on it is **not**, and ``eigsh`` or ``eigh``
        would give wrong levels in silence: use ``eigs`` or ``eig``. For "nnlo" it lacks the terms that
        :func:`spectrum` adds to each level at first order.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            It stores no matrix. Its method ``tocsr()`` gives one, and its attribute ``symmetric`` is a bool.

        Raises
        ------
        ValueError
            If the theory has another circle or mass, or breaks the Z2 of the basis.

        Examples
        --------
        >>> H = Basis(L=10, emax=8, z2=1).hamiltonian(Phi4(12.0, 10), scheme="nlo")
        >>> H.symmetric, H.tocsr().shape
        (False, (57, 57))
        """
        options = Options(
            scheme=scheme,
            matching=matching,
            smooth=smooth,
            vacuum_term=vacuum_term,
            vacuum_tower=vacuum_tower,
            winding=winding,
            k_uv=k_uv,
        )
        hamiltonian = check_theory(theory)._hamiltonian(self.emax, options)
        L, m = theory.L, theory._basis_mass
        if L != self.L or not math.isclose(m, self.m, rel_tol=1e-14):  # a mass may be computed in two ways
            message = f"theory needs a basis with L={L!r} and m={m!r}, not {self!r}"
            if L == self.L and isinstance(theory, Phi4):
                message += (
                    ". To put it on this basis, as for a quench, use theory.on_circle()[0].rebased(basis.m): "
                    "each step returns a theory and a constant energy"
                )
            raise ValueError(message)
        self._wanted.sectors(theory._z2_broken_by)
        return EffectiveHamiltonian(hamiltonian.matrix(self._build(theory, type(hamiltonian))), self._fock)


class EffectiveHamiltonian(LinearOperator):
    """A matrix, with its states in order of energy."""

    def __init__(self, matrix: SectorMatrix, fock: Fock) -> None:
        super().__init__(np.dtype(float), (len(matrix), len(matrix)))
        self._matrix = matrix
        self._fock = fock
        self.symmetric = matrix.symmetric

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(x):  # in one product, which takes four vectors for about the price of one
            real, imaginary = np.hsplit(self._matmat(np.hstack([x.real, x.imag])), 2)
            return real + 1j * imaginary
        rows = self._fock.stored(np.asarray(x, float).T)
        return self._matrix.apply(rows)[:, self._fock.by_energy].T

    @cached_property
    def _transposed(self) -> "EffectiveHamiltonian":
        return EffectiveHamiltonian(self._matrix.transposed(), self._fock)

    def _adjoint(self) -> "EffectiveHamiltonian":
        return self._transposed

    _transpose = _adjoint

    def tocsr(self) -> sparse.csr_array:
        order = self._fock.by_energy
        with size.allocating(self._fock.circle):
            return self._matrix.tocsr()[order][:, order]
