"""The Hamiltonian of a user's theory: H0, plus whatever its `interaction` returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..base.checks import choice, listed
from ..base.quadrature import STENCIL
from ..core.model import (
    Convergence,
    Hamiltonian,
    Observable,
    Options,
    inherited_model,
    model_of,
    not_on_circle,
    solves,
)
from ..core.space import Cost, CutoffFunction, Sector
from ..core.theory import Theory
from ..solver.arnoldi import MOST_PROBING_STEPS
from ..solver.problem import Operator, Tick, search_bytes
from . import size
from .basis import Basis, CircleModel
from .spectators import FieldOperator
from .states import Circle, Fock

ASYMMETRY = 1e-13  # relative, that is only rounding
TRUSTED = 120  # the lowest states. Any others might form a level of their own, as in a far well.
STEP = 1e-3  # of a coupling, for the derivative by it


def _cost(circle: Circle, sector: Sector, levels: int, builds: int) -> Cost:
    """Without the operators, each of which is refused by itself if it does not fit."""
    extra = 50 * builds + search_bytes(levels) + 8 * MOST_PROBING_STEPS
    return size.basis_cost(circle, sector, extra)


def interaction_of(theory: Theory, basis: Basis) -> Any:
    """As a CSR matrix, an array or a linear operator. Raises ValueError for anything that cannot be one."""
    with np.errstate(over="ignore"):  # the result is checked below
        found = theory.interaction(basis)
    source = f"{type(theory).__name__}.interaction"
    if sparse.issparse(found):
        found = sparse.csr_array(found)
    elif isinstance(found, np.ndarray | list):
        found = np.asarray(found)
    elif not isinstance(found, LinearOperator):
        raise ValueError(
            f"{source} must return a sparse matrix, an array or a LinearOperator, got {type(found).__name__}"
        )
    shape = len(basis), len(basis)
    if found.shape != shape:
        raise ValueError(f"{source} must have the shape {shape} of its basis, got {found.shape}")
    if np.dtype(found.dtype).kind not in "biufc":
        raise ValueError(f"{source} must hold numbers, got the type {found.dtype}")
    with np.errstate(all="ignore"):
        if not np.isfinite(np.linalg.norm(found @ np.ones(len(basis)))):
            raise ValueError(f"{source} has a NaN, an infinity or a number too large to square, on {basis!r}")
    return found


class CustomMatrix(Operator):
    """H0 + f V f, where V has its states in order of energy."""

    def __init__(self, interaction: Any, fock: Fock, cutoff_factor: np.ndarray) -> None:
        self.interaction = interaction
        self.fock = fock
        self.cutoff_factor = cutoff_factor
        self.is_opaque = isinstance(interaction, LinearOperator)
        # Two random vectors tell what kind of matrix it is, also where its elements cannot be read.
        probes = np.random.default_rng(0).standard_normal((len(fock), 2))
        images = np.asarray(interaction @ probes)
        self.is_complex = bool(images.imag.any())
        products = probes.T @ images
        self._symmetric = abs(products - products.conj().T).max() <= ASYMMETRY * np.linalg.norm(images)

    def __len__(self) -> int:
        return len(self.fock)

    @property
    def symmetric(self) -> bool:
        return bool(self._symmetric)

    def transposed(self) -> "CustomMatrix":
        if self.symmetric:
            return self
        adjoint = self.interaction.H if self.is_opaque else self.interaction.conj().T
        return CustomMatrix(adjoint, self.fock, self.cutoff_factor)

    def _plain(self, values: np.ndarray) -> np.ndarray:
        return values if self.is_complex else values.real

    @cached_property
    def diagonal(self) -> np.ndarray:
        if self.is_opaque:
            return self.fock.energy
        return self.fock.energy + self.cutoff_factor**2 * self.fock.stored(self.interaction.diagonal().real)

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        columns = (self.cutoff_factor * x)[:, self.fock.by_energy].T
        images = self._plain(np.asarray(self.interaction @ columns))
        return np.add(self.fock.energy * x, self.cutoff_factor * self.fock.stored(images.T), out=out)

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        if self.is_opaque:  # each state costs a product
            kept = self.fock.lowest(size if size >= len(self) else size // 4)
            return kept, self.block_on(kept)
        kept = self.fock.lowest(size)
        corner = self.interaction[: len(kept), : len(kept)]
        corner = corner.toarray() if sparse.issparse(corner) else corner
        order = np.argsort(self.fock.by_energy[: len(kept)])
        block = self._plain(corner)[np.ix_(order, order)] * np.outer(
            self.cutoff_factor[kept], self.cutoff_factor[kept]
        )
        return kept, block + np.diag(self.fock.energy[kept])

    def tocsr(self) -> sparse.csr_array:
        if self.is_opaque:
            return super().tocsr()
        order = np.argsort(self.fock.by_energy)
        factor = sparse.diags_array(self.cutoff_factor)
        inner = sparse.csr_array(self.interaction)[order][:, order]
        return sparse.csr_array(factor @ inner @ factor + sparse.diags_array(self.fock.energy))


@dataclass(frozen=True)
class CustomHamiltonian(Hamiltonian[Basis]):
    theory: Theory
    cutoff: CutoffFunction

    @property
    def interacting(self) -> bool:
        return True

    @property
    def symmetric(self) -> bool:
        return False

    @staticmethod
    def build(fock: Fock, tick: Tick) -> Basis:
        return Basis._of(fock)

    def matrix(self, built: Basis) -> CustomMatrix:
        fock = built._blocks[0].fock
        return CustomMatrix(interaction_of(self.theory, built), fock, self.cutoff.factor(fock.energy))

    def remote_states(self, fock: Fock) -> np.ndarray | None:
        found = np.ones(len(fock), bool)
        found[fock.lowest(TRUSTED)] = False
        return found if found.any() else None

    def observable(self, which: int | str) -> Observable:
        if isinstance(which, int):
            return FieldOperator.plain(which)
        values = model_of(self.theory).values
        couplings = [name for name in values if isinstance(values[name], float) and name not in ("L", "m")]
        return Slope(self, choice("coupling", which, couplings))


@dataclass(frozen=True)
class Slope:
    """The derivative of the interaction by a coupling, over L."""

    hamiltonian: CustomHamiltonian
    coupling: str

    symmetric = False
    unit = 1.0

    def cost(self, circle: Circle) -> Cost:
        return _cost(circle, Sector(0, 0), levels=0, builds=1)

    def images(self, bra: Fock, ket: Fock, vectors: np.ndarray, transposed: bool) -> np.ndarray | None:
        theory = self.hamiltonian.theory
        if bra.momentum != ket.momentum:
            raise ValueError(f"the operator of {self.coupling} is known between levels of one momentum only")
        if bra.sector != ket.sector:
            return None
        value = getattr(theory, self.coupling)
        step = STEP * (abs(value) or model_of(theory).basis_mass ** 2)
        basis = Basis._of(ket)
        found = np.zeros_like(vectors)
        for steps, weight in STENCIL.items():
            moved = model_of(replace(theory, **{self.coupling: value + steps * step})).theory
            if set(listed(moved.symmetries)) != set(listed(theory.symmetries)):
                raise ValueError(
                    f"{self.coupling} breaks a symmetry of the theory, so it must not be declared"
                )
            matrix = replace(self.hamiltonian, theory=moved).matrix(basis)
            if matrix.is_complex:
                raise ValueError(f"the operator of {self.coupling} is complex, and matrix elements are real")
            found += weight * (matrix.transposed() if transposed else matrix).apply(vectors)
        return found / (step * theory.L)


@solves(Theory)
class CustomModel(CircleModel[Theory]):
    """Solves a theory by calling its `interaction`. One that descends from ours keeps that basis."""

    schemes = ("raw",)
    why_no_scheme = why_no_option = "nothing is matched for it, so add any counterterms to its interaction"

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        inherited = inherited_model(theory)
        if not issubclass(inherited, CircleModel):
            raise ValueError(
                f"{type(theory).__name__} cannot have its own interaction: {not_on_circle(theory)}"
            )
        self._inherited = None if inherited is CustomModel else inherited(theory)

    @property
    def basis_mass(self) -> float:
        return self._inherited.basis_mass if self._inherited else super().basis_mass

    def hamiltonian(self, emax: float, options: Options) -> CustomHamiltonian:
        cutoff = CutoffFunction.of(emax, self.theory.L, options.smooth)
        cutoff.require_room(0.0, "", options.scheme)
        return CustomHamiltonian(self.theory, cutoff)

    def cost(self, circle: Circle, sector: Sector, options: Options, levels: int, builds: int) -> Cost:
        return _cost(circle, sector, levels, builds)

    @property
    def convergence(self) -> Convergence:
        raise ValueError(
            f"a {type(self.theory).__name__} theory cannot be extrapolated, as the form of its truncation "
            "error is not known: scan it over several cutoffs, and fit the form that you derive"
        )
