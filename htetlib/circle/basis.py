"""The truncated basis and its operators, for users who want the matrices."""

import copy
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any, overload

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ..base.checks import choice, flag, integer, listed, number, real, sign, warn, within
from ..core.model import (
    HIGHEST_POWER,
    Convergence,
    FreePower,
    Model,
    Options,
    Selection,
    Solved,
    model_of,
    not_on_circle,
)
from ..core.modes import period
from ..core.space import CutoffFunction, Sector
from ..core.theory import Theory, check_size
from . import size
from .halves import ANY
from .ladder import Block, Ladder
from .matrix import MOST_LEGS, FieldPowers, Matrix
from .spectators import HighPower
from .states import MISSING, MOST_LISTED, Circle, Fock, position_of
from .unstored import BlockMatrix, Unstored
from .weights import Term, weights_of

MOST_MOMENTA = 1001
BOUNDARIES = ("periodic", "antiperiodic")
NO_ODD_STATES = "an odd number of antiperiodic quanta has a momentum that is no whole multiple of 2π/L"
State = dict[Any, int]  # the number of particles in each mode

_TERMS = [
    *(Term(math.factorial(n), fields=n) for n in range(1, HIGHEST_POWER + 1)),
    *(Term(math.factorial(n), fields=n, weight=weight) for weight in ("Omega", "P") for n in (2, 3, 4)),
]
OPERATORS = {term.operator: term for term in _TERMS}


def _ket(modes: list[int]) -> str:
    return f"|{' '.join(map(str, modes)) or 'vac'}⟩"


def require_even(is_even: bool, what: str) -> None:
    if not is_even:
        raise ValueError(f"{what} is not offered with boundary='antiperiodic', as {NO_ODD_STATES}")


def _is_forbidden(n: int, ket: "Basis", bra: "Basis") -> bool:
    """Tell whether a symmetry forbids :φⁿ:(0) between two bases."""
    z2 = (ket.z2 or 0) * (bra.z2 or 0) * (-1) ** n
    return z2 < 0 or (ket.parity or 0) * (bra.parity or 0) < 0


class Basis:
    """The Fock states of a given total momentum and free energy ≤ `emax`, in order of that energy.

    ``basis[i]`` gives the occupation numbers ``{k: n}`` of a state, and a slice gives a list of them. With a
    parity, a state stands for the normalised sum or difference of itself and its mirror image.

    Parameters
    ----------
    L, m
        The circumference, and the mass of the free field.
    emax
        The cutoff on the free energy.
    z2
        +1 for an even number of particles, −1 for an odd one, or None (or 0, as results report it) for both.
    parity
        +1 or −1 under the reflection x → −x, or None (or 0) for both. It needs zero momentum.
    momentum
        In units of 2π/L. Several, such as ``range(-4, 5)``, give one basis that holds them all.
    particles
        The most particles in a state. A few are enough for perturbation theory, at far higher cutoffs.
    boundary
        ``"periodic"``, or ``"antiperiodic"`` for φ(x + L) = −φ(x). The modes k are then ±0.5, ±1.5 and so on.
        The momentum stays a whole number, so every state is even, and there are no odd operators.

    Attributes
    ----------
    energies
        The free energy of each state.
    momenta
        The total momentum of each state.

    Raises
    ------
    ValueError
        If an argument is not allowed, such as a parity in a moving frame.
    TooLargeError
        If the states, or later their operators, cannot fit in memory.

    Examples
    --------
    >>> from htetlib import Basis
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
        momentum: int | Iterable[int] = 0,
        particles: int | None = None,
        boundary: str = "periodic",
    ):
        self.L = number("L", L)
        self.m = number("m", m)
        check_size(self.L, self.m)
        self.emax = number("emax", emax)
        self.z2 = sign("z2", z2) or None
        self.boundary = choice("boundary", boundary, BOUNDARIES)
        antiperiodic = self.boundary == "antiperiodic"
        if antiperiodic:
            require_even(self.z2 != -1, "z2=-1")
            self.z2 = 1
        self.parity = sign("parity", parity) or None
        frames = [self._selection(frame).momentum for frame in islice(listed(momentum), MOST_MOMENTA + 1)]
        if not 0 < len(set(frames)) == len(frames) <= MOST_MOMENTA:
            raise ValueError(f"momentum must be from 1 to {MOST_MOMENTA} distinct integers, got {momentum!r}")
        self.momentum = frames[0] if len(frames) == 1 else tuple(frames)
        self.particles = None if particles is None else integer("particles", particles, 1, ANY)

        circle = Circle(
            self.L,
            self.emax,
            self.m,
            most=self.particles or ANY,
            antiperiodic=antiperiodic,
            momenta=tuple(frames),
        )
        sector = Sector(self.z2 or 0, self.parity or 0)
        cost = size.basis_cost(circle, sector, extra=size.BYTES_PER_STATE * (len(frames) - 1))
        circle.require(cost._replace(most=MOST_LISTED))
        with circle.allocating():
            self._hold([Fock(circle, frame, sector) for frame in frames])

    @classmethod
    def _of(cls, fock: Fock) -> "Basis":
        """Wrap the states of a search. The basis keeps its operators, which the next theory may want too."""
        basis = cls.__new__(cls)
        basis.L = fock.circle.L
        basis.m = fock.circle.m
        basis.emax = fock.circle.emax
        basis.z2 = fock.sector.z2 or None
        basis.parity = fock.sector.parity or None
        basis.momentum = fock.momentum
        basis.particles = None
        basis.boundary = BOUNDARIES[fock.circle.antiperiodic]
        basis._hold([fock])
        basis._kept = {}
        return basis

    def _lent(self) -> "Basis":
        """Copy the basis for a user's `interaction`. It shares the operators, but no public array."""
        basis = copy.copy(self)
        basis.energies = self.energies.copy()
        basis.momenta = self.momenta.copy()
        basis._vanished = []
        return basis

    def _report_zero(self, name: str, remedy: str) -> list[str]:
        """Return the warning for a matrix that is zero only because its images leave the basis.

        Inside an `interaction` it is noted instead, since a symmetry may be the cause.
        """
        text = f"{name} is zero here, because every state that it gives lies outside the basis: {remedy}"
        if self._vanished is None:
            return [text]
        self._vanished.append(text)
        return []

    def _hold(self, focks: list[Fock]) -> None:
        energies = np.concatenate([fock.energy for fock in focks])
        order = np.argsort(energies, kind="stable")
        indices = np.empty_like(order)
        indices[order] = np.arange(len(order))
        sizes = list(map(len, focks))
        self.energies = energies[order]
        self.momenta = np.repeat([fock.momentum for fock in focks], sizes)[order]
        self._blocks = list(map(Block, focks, np.split(indices, np.cumsum(sizes)[:-1])))
        self._circle = focks[0].circle
        self._built: dict[Callable[..., Any], list[Any]] = {}
        self._kept: dict[str, sparse.csr_array] | None = None
        self._vanished: list[str] | None = None
        self._free = self.energies.copy()  # which no user can change

    def _selection(self, momentum: int) -> Selection:
        return Selection(momentum=momentum, z2=self.z2, parity=self.parity)

    def _block_of(self, momentum: float) -> Block | None:
        return next((block for block in self._blocks if block.fock.momentum == momentum), None)

    @cached_property
    def _positions(self) -> np.ndarray:
        """Return the position of each state within the block of its momentum."""
        positions = np.empty(len(self), int)
        for block in self._blocks:
            positions[block.indices] = np.arange(len(block.fock))
        return positions

    def __len__(self) -> int:
        return len(self.energies)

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
        if self._circle.antiperiodic:
            parts.append("boundary='antiperiodic'")
        return f"Basis({', '.join(parts)})"

    @overload
    def __getitem__(self, index: int) -> State: ...

    @overload
    def __getitem__(self, index: slice) -> list[State]: ...

    def __getitem__(self, index: int | slice) -> State | list[State]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        position = self._positions[operator.index(index)]
        block = self._block_of(self.momenta[operator.index(index)])
        assert block
        states, occupation = block.fock.states, block.fock.halves.occupation
        left_movers = occupation[states.left[position], :0:-1]
        right_movers = occupation[states.right[position], 1:]
        counts = [*left_movers, states.zeros[position], *right_movers]
        state = {k: int(n) for k, n in enumerate(counts, -len(left_movers)) if n}
        return {k / 2: n for k, n in state.items()} if self._circle.antiperiodic else state

    def __iter__(self) -> Iterator[State]:
        return (self[i] for i in range(len(self)))

    def __contains__(self, state: Any) -> bool:
        try:
            return self[self.index(state)] == state
        except ValueError:
            return False

    def _mode_number(self, k: object) -> int:
        if not self._circle.antiperiodic:
            return integer("a mode", k, -ANY, ANY)
        if within("a mode", k, -ANY, ANY) % 1 != 0.5:
            raise ValueError(
                f"a mode of an antiperiodic field must be one of ±0.5, ±1.5 and so on, got {k!r}"
            )
        return round(2 * real("a mode", k))

    def index(self, state: Mapping[Any, int]) -> int:
        """Returns the index of the `state` with the occupation numbers ``{k: n}``.

        With a parity, a state and its mirror image have the same index. Raises ValueError if it is not here.
        """
        if not isinstance(state, Mapping):
            raise ValueError(f"state must be a dict of occupation numbers, such as {{0: 2}}, got {state!r}")
        counts = {self._mode_number(k): integer("an occupation", n, 0, ANY) for k, n in state.items()}
        block = self._block_of(sum(k * n for k, n in counts.items()) / self._circle.steps)
        if not block or (position := position_of(block.fock, counts)) == MISSING:
            raise ValueError(f"the state {dict(state)} is not in {self!r}")
        return int(block.indices[position])

    def label(self, index: int) -> str:
        """Returns the state of this `index` as a ket that lists the mode number of each particle."""
        modes = [k for k, n in self[index].items() for _ in range(n)]
        mirror = [-k for k in reversed(modes)]
        if self.parity is None or modes == mirror:
            return _ket(modes)
        return f"({_ket(modes)} {'+' if self.parity == 1 else '−'} {_ket(mirror)})/√2"

    def _build(self, build: Callable[..., Any], memory: float) -> list[Any]:
        """Build the operators of each block once. They take so many bytes there."""
        if build not in self._built:
            cost = size.basis_cost(self._circle, self._blocks[0].fock.sector)
            self._circle.require(cost._replace(memory=memory * len(self._blocks)))
            with self._circle.allocating():
                self._built[build] = [build(block.fock, lambda done: None) for block in self._blocks]
        return self._built[build]

    def _unstored(self, term: Term) -> BlockMatrix:
        if term.fields > MOST_LEGS:
            return BlockMatrix([HighPower(block.fock, term.fields) for block in self._blocks], self._blocks)
        factors = size.factor_bytes(size.size_of(self._circle))
        memory = size.basis_cost(self._circle, self._blocks[0].fock.sector, factors).memory
        weights = weights_of([term], self.L, self.m, MOST_LEGS, self._circle.steps)
        matrices = [
            Matrix(built, weights, free=np.zeros(len(built.fock)), cutoff_factor=np.ones(len(built.fock)))
            for built in self._build(FieldPowers.of, memory)
        ]
        return BlockMatrix(matrices, self._blocks)

    def _stored(self, term: Term) -> sparse.csr_array:
        if term.fields <= MOST_LEGS:
            matrix = self._unstored(term).tocsr()
            return sparse.csr_array(matrix + matrix.T) / 2  # symmetric to the last bit
        parts = []
        with self._circle.allocating():
            for block in self._blocks:
                alone = [block._replace(indices=np.argsort(block.fock.by_energy))]
                parts.append(Ladder(alone, alone).power(term.fields))
                parts[-1].data *= self.L
            if len(parts) == 1:
                return parts[0]
            order = np.argsort(np.concatenate([np.sort(block.indices) for block in self._blocks]))
            return sparse.block_diag(parts, format="csr")[order][:, order]

    def operator(self, name: str, *, stored: bool = True) -> Any:
        """Returns the operator of this `name` as a sparse matrix, with no coupling and no factorial.

        "H0" is the free Hamiltonian, and "H1" to "H12" are ∫:φⁿ:. "Omega2H2" to "Omega4H4" weight each
        monomial by Σω² over its legs, and "P2H2" to "P4H4" by Σp². An odd power raises ValueError on a
        basis of one Z2, where it has no elements.

        If `stored` is False it is a ``LinearOperator``, which stores no matrix and so reaches far larger
        bases. It can be multiplied by a number, and added to a sparse matrix or to another such operator.

        >>> from htetlib import Basis
        >>> float(Basis(L=2, emax=3).operator("H1")[0, 1])
        1.0
        """
        stored = flag("stored", stored)
        if choice("name", name, ("H0", *OPERATORS)) == "H0":
            free = sparse.diags_array(self._free.copy(), format="csr")
            return free if stored else Unstored(aslinearoperator(free))
        term = OPERATORS[name]
        require_even(not (self._circle.antiperiodic and term.fields % 2), name)
        if self.z2 and term.fields % 2:
            raise ValueError(
                f"{name} changes z2, so it needs a basis with z2=None, and a theory without that symmetry"
            )
        if not stored:
            return self._unstored(term)
        if self._kept is None:
            return self._stored(term)
        if name not in self._kept:
            self._kept[name] = self._stored(term)
        return self._kept[name].copy()

    def _ladder(self, to: "Basis | None") -> Ladder:
        to = self if to is None else to
        if not isinstance(to, Basis) or not self._has_modes(to.L, to.m) or to.boundary != self.boundary:
            raise ValueError(
                f"to must be a Basis with L={self.L!r} and m={self.m!r}, and this boundary, got {to!r}"
            )
        return Ladder(to._blocks, self._blocks)

    def annihilation(self, k: int, to: "Basis | None" = None) -> sparse.csr_array:
        """Returns the annihilation operator of the mode `k`, as a sparse matrix from this basis to `to`.

        By default that is this basis. It must have the same L and m, and may differ in all else. The operator
        lowers the momentum by k and changes Z2, and what it takes out of `to` is dropped, with a warning if
        that is everything. Its transpose is the creation operator, from `to` to this basis.

        >>> from htetlib import Basis
        >>> basis = Basis(L=10, emax=5, momentum=range(-2, 3))
        >>> round(float(basis.annihilation(1)[basis.index({1: 1}), basis.index({1: 2})]), 4)  # √2
        1.4142
        """
        require_even(not self._circle.antiperiodic, "annihilation")
        k = integer("k", k, -ANY, ANY)
        with self._circle.allocating():
            ladder = self._ladder(to)
            images = ladder.annihilated(k)
            matrix = sparse.csr_array(ladder.bra.T.tocsr() @ images)
        if images.nnz and not matrix.nnz:
            remedy = f"pass `to`, a Basis whose momentum is lower by {k}, with z2=None and parity=None"
            if self._vanished is not None and k and to in (None, self):
                raise ValueError(f"annihilation({k}) leaves the basis of an interaction, so {remedy}")
            warn(*self._report_zero(f"annihilation({k})", remedy))
        return matrix

    def field(self, n: int, x: float = 0.0, to: "Basis | None" = None) -> sparse.csr_array:
        """Returns :φⁿ: at the place `x`, for `n` from 1 to 12, as a sparse matrix from this basis to `to`.

        `to` is as in :meth:`annihilation`. The field is φ(x) = Σ (a_k exp(2πikx/L) + h.c.)/√(2Lω_k). So the
        matrix is real at x = 0, and elsewhere an element has the phase exp(2πi (P − P′) x/L), where P is the
        momentum of its column and P′ that of its row.

        >>> from htetlib import Basis
        >>> basis = Basis(L=2, emax=5, momentum=range(-1, 2))
        >>> round(float(basis.field(1)[0, basis.index({0: 1})]), 4)  # 1/√(2mL)
        0.5
        """
        n = integer("n", n, 1, HIGHEST_POWER)
        require_even(not (self._circle.antiperiodic and n % 2), f"field({n})")
        angle = 2 * math.pi * math.remainder(real("x", x), self.L) / self.L
        with self._circle.allocating():
            power = self._ladder(to).power(n)
            if not power.nnz and min(power.shape) and _is_forbidden(n, self, self if to is None else to):
                warn(*self._report_zero(f"field({n})", "take a basis with z2=None, or pass `to`"))
            if not x:
                return power
            rows = np.exp(-1j * angle * (self if to is None else to).momenta)
            columns = np.exp(1j * angle * self.momenta)
            phases = np.repeat(rows, np.diff(power.indptr)) * columns[power.indices]
            return sparse.csr_array((power.data * phases, power.indices, power.indptr), power.shape)

    def _has_modes(self, L: float, m: float) -> bool:
        return L == self.L and math.isclose(m, self.m, rel_tol=1e-14)  # a mass may be computed in two ways

    def _require_suited(self, model: Model) -> None:
        if not isinstance(model, CircleModel):
            raise not_on_circle(model.theory)
        if model.boundary != self.boundary:
            raise ValueError(f"theory needs a basis with boundary={model.boundary!r}, not {self!r}")
        L, m = model.theory.L, model.basis_mass
        if not self._has_modes(L, m):
            message = f"theory needs a basis with L={L!r} and m={m!r}, not {self!r}"
            if L == self.L and hasattr(model.theory, "rebased"):
                message += (
                    ". To put it on this basis, as for a quench, use theory.on_circle()[0].rebased(basis.m): "
                    "each step returns a theory and a constant energy"
                )
            raise ValueError(message)
        model.sectors(self._selection(self._blocks[0].fock.momentum))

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
    ) -> BlockMatrix:
        """Returns H_eff on this basis, whose cutoff and sector it takes.

        It is symmetric for "raw", "lo" and "resummed". From "nlo" on it is **not**, and ``eigsh`` or ``eigh``
        would give wrong levels in silence: use ``eigs`` or ``eig``. It lacks the terms that :func:`spectrum`
        adds to each level at first order, in "nnlo" and for a :class:`Potential`. The matrix of a Potential
        is always symmetric, and suits a basis of any mass.

        Parameters
        ----------
        theory
            Any theory on this circle.
        scheme, matching, vacuum_term, k_uv, smooth, vacuum_tower, winding
            As for :func:`spectrum`.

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
        >>> from htetlib import Basis, Phi4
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
        return self._matrix_of(model_of(theory), options)

    def _matrix_of(self, model: Model, options: Options) -> BlockMatrix:
        model.check(options)
        model = model.on_basis(self.m) if isinstance(model, CircleModel) else model
        hamiltonian = model.hamiltonian(self.emax, options)
        self._require_suited(model)
        model.verify()
        cost = model.cost(self._circle, self._blocks[0].fock.sector, Options("raw"), levels=0, builds=1)
        built = self._build(hamiltonian.build, cost.memory)
        return BlockMatrix(list(map(hamiltonian.matrix, built)), self._blocks)


class CircleModel(Model[Solved]):
    """The model of a theory whose states are those of a `Basis`."""

    @property
    def boundary(self) -> str:
        return "periodic"

    @property
    def antiperiodic(self) -> bool:
        return self.boundary == "antiperiodic"

    def sectors(self, wanted: Selection) -> tuple[Sector, ...]:
        if not self.antiperiodic:
            return super().sectors(wanted)
        require_even(wanted.z2 != -1, "z2=-1")
        return tuple(sector._replace(z2=1) for sector in super().sectors(wanted) if sector.z2 >= 0)

    def on_basis(self, m: float) -> "CircleModel":
        """Return the model for a user's basis of this mass. Most models suit only their own."""
        return self

    def convergence_of(self, scheme: str, form: FreePower, accuracy: float) -> Convergence:
        """Describe a smooth sequence whose error has no known form."""
        L = self.theory.L
        return Convergence(
            options=Options(scheme, smooth=True),
            accuracy=accuracy,
            spacing=period(L),
            width=CutoffFunction.of(0, L, smooth=True).width,
            lowest=form,
            gaps=form,
            elements=form,
            least_energy=4 * self.basis_mass,
        )

    def space(self, emax: float, momenta: tuple[int, ...]) -> Circle:
        return Circle(self.theory.L, emax, self.basis_mass, antiperiodic=self.antiperiodic, momenta=momenta)

    def basis(self, emax: float, momentum: int, sector: Sector) -> Basis:
        return Basis(
            L=self.theory.L,
            emax=emax,
            m=self.basis_mass,
            z2=sector.z2,
            parity=sector.parity,
            momentum=momentum,
            boundary=self.boundary,
        )
