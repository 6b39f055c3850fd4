"""The Hamiltonian of a user's theory: H0, plus whatever its `interaction` returns."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..base.quadrature import Stencil, stencil_for
from ..core.model import (
    Convergence,
    FreePower,
    Hamiltonian,
    Observable,
    Options,
    inherited_model,
    not_on_circle,
    solves,
)
from ..core.modes import frequency
from ..core.space import Cost, CutoffFunction, Sector
from ..core.theory import Theory
from ..solver.arnoldi import MOST_PROBING_STEPS
from ..solver.problem import Operator, Tick, search_bytes
from . import size
from .basis import Basis, CircleModel, require_even
from .spectators import FieldOperator
from .states import Circle, Fock

ASYMMETRY = 1e-13  # relative, that is only rounding
TRUSTED = 120  # the lowest states. Any others might form a level of their own, as in a far well.
# A theory is tried out on a basis of about so many states, if one below the limit reaches a moving pair.
TRIAL_STATES = 200
MOST_TRIAL_STATES = 5000
# benchmarks/potential.py tests these numbers on theories that had no part in their choice.
FORM = FreePower(slowest=0.7, fastest=3.0, drift=0.5, step=0.15)
BREAKING = 1e-9  # the fraction of an image that must leave its sector before a symmetry counts as broken


def _cost(circle: Circle, sector: Sector, levels: int, builds: int) -> Cost:
    """Estimate the cost without the operators, each of which is refused by itself if it does not fit."""
    extra = 50 * builds + search_bytes(levels) + 8 * MOST_PROBING_STEPS
    return size.basis_cost(circle, sector, extra)


def interaction_of(theory: Theory, basis: Basis) -> Any:
    """Call `interaction` for a CSR matrix, an array or a linear operator. Raises ValueError for all else."""
    with np.errstate(over="ignore"):  # the result is checked below
        matrix = theory.interaction(basis)
    source = f"{type(theory).__name__}.interaction"
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
    elif isinstance(matrix, np.ndarray | list):
        matrix = np.asarray(matrix)
    elif not isinstance(matrix, LinearOperator):
        raise ValueError(
            f"{source} must return a sparse matrix, an array or a LinearOperator, got {type(matrix).__name__}"
        )
    shape = len(basis), len(basis)
    if matrix.shape != shape:
        raise ValueError(f"{source} must have the shape {shape} of its basis, got {matrix.shape}")
    if np.dtype(matrix.dtype).kind not in "biufc":
        raise ValueError(f"{source} must hold numbers, got the type {matrix.dtype}")
    with np.errstate(all="ignore"):
        if not np.isfinite(np.linalg.norm(matrix @ np.ones(len(basis)))):
            raise ValueError(f"{source} has a NaN, an infinity or a number too large to square, on {basis!r}")
    return matrix


class CustomMatrix(Operator):
    """H0 + f V f, where V has its states in order of energy, and f is the cutoff function."""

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
        try:
            return CustomMatrix(adjoint, self.fock, self.cutoff_factor)
        except (NotImplementedError, TypeError) as error:
            raise ValueError(
                "the interaction is not symmetric, so its LinearOperator needs an rmatvec to be transposed"
            ) from error

    def _plain(self, values: np.ndarray) -> np.ndarray:
        return values if self.is_complex else values.real

    @cached_property
    def diagonal(self) -> np.ndarray:
        if self.is_opaque:
            return self.fock.energy
        return self.fock.energy + self.cutoff_factor**2 * self.fock.stored(self.interaction.diagonal().real)

    def interacted(self, x: np.ndarray) -> np.ndarray:
        """Apply f V f alone to each row."""
        columns = (self.cutoff_factor * x)[:, self.fock.by_energy].T
        images = np.asarray(self.interaction @ columns)
        return self.cutoff_factor * self.fock.stored(
            (images if np.iscomplexobj(x) else self._plain(images)).T
        )

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.add(self.fock.energy * x, self.interacted(x), out=out)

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


def _sharp_matrix(theory: Theory, lent: Basis) -> CustomMatrix:
    fock = lent._blocks[0].fock
    return CustomMatrix(interaction_of(theory, lent), fock, np.ones(len(fock)))


@lru_cache(maxsize=16)
def _trial_bases(circle: Circle) -> dict[Sector, Basis]:
    """Return small bases on this circle: one with no symmetry, and one for each value of each symmetry.

    Their cutoff depends on L and m alone. It reaches the lightest state of odd parity, if that is affordable.
    """
    L, m = circle.L, circle.m
    emax = max(2.53 * m, min(1.01 * float(frequency([2, 1, 1], L, m).sum()), 600.5 * m))
    while size.estimate(L, emax, m).states < TRIAL_STATES:
        emax *= 1.21
    if size.estimate(L, emax, m).states > MOST_TRIAL_STATES:
        return {}
    circle = replace(circle, emax=emax)
    sectors = Sector(0, 0), Sector(1, 0), Sector(-1, 0), Sector(0, 1), Sector(0, -1)
    return {sector: Basis._of(Fock(circle, 0, sector)) for sector in sectors}


def _trial(model: "CustomModel") -> CustomMatrix | None:
    """Return the interaction on a small basis with no symmetry, or None if the theory does not allow one."""
    with suppress(Exception):  # a user's code need not work on a basis that nobody has asked for
        return _sharp_matrix(model.theory, model.trial_bases[Sector(0, 0)]._lent())
    return None


@lru_cache(maxsize=1024)
def _false_symmetries(model: "CustomModel") -> dict[str, str] | None:
    """Return the cause for each declared symmetry that fails on a small basis, or None with no trial."""
    whole = _trial(model)
    if whole is None:
        return None
    is_single = np.dtype(whole.interaction.dtype) in (np.float32, np.complex64)
    tolerance = math.sqrt(BREAKING) if is_single else BREAKING
    causes = {}
    for name, value in product(sorted(model.symmetries), (1, -1)):
        lent = model.trial_bases[Sector(0, 0)._replace(**{name: value})]._lent()
        embedding = lent._blocks[0].fock.embedding(whole.fock)
        x = np.random.default_rng(0).standard_normal((1, len(lent)))
        image = whole.interacted(x @ embedding.T)
        inside = image @ embedding
        rounding = tolerance * np.linalg.norm(image)
        if np.linalg.norm(image - inside @ embedding.T) > rounding:
            causes[name] = f"its interaction changes {name}"
        elif len(lent):
            with suppress(Exception):  # which the real basis will raise again
                folded = _sharp_matrix(model.theory, lent).interacted(x)
                if lent._vanished and np.linalg.norm(folded - inside) > rounding:
                    causes[name] = f"on a basis of one {name}, {lent._vanished[0]}"
    return causes


@dataclass(frozen=True)
class CustomHamiltonian(Hamiltonian[Basis]):
    model: "CustomModel"
    cutoff: CutoffFunction

    has_even_vacuum = False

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
        fock, lent = built._blocks[0].fock, built._lent()
        interaction = interaction_of(self.model.theory, lent)
        # Where a declared symmetry is the cause, `verify` has seen that no term is lost.
        if lent._vanished and not (any(fock.sector) and _false_symmetries(self.model) is not None):
            raise ValueError(f"in {type(self.model.theory).__name__}.interaction, {lent._vanished[0]}")
        return CustomMatrix(interaction, fock, self.cutoff.factor(fock.energy))

    def remote_states(self, fock: Fock) -> np.ndarray | None:
        remote = np.ones(len(fock), bool)
        remote[fock.lowest(TRUSTED)] = False
        return remote if remote.any() else None

    def observable(self, which: int | str) -> Observable:
        if isinstance(which, int):
            require_even(not (self.model.antiperiodic and which % 2), f"power={which}")
            return FieldOperator.plain(which)
        return Slope(self, self.model.coupling(which))


@dataclass(frozen=True)
class Slope:
    """The derivative of the interaction by a coupling, over L. It may connect two sectors."""

    hamiltonian: CustomHamiltonian
    coupling: str
    _stencils: dict[Sector, Stencil] = field(default_factory=dict)

    symmetric = False
    unit = 1.0

    def cost(self, circle: Circle) -> Cost:
        return _cost(circle, Sector(0, 0), levels=0, builds=1)

    def _model_at(self, value: float) -> "CustomModel":
        return CustomModel(replace(self.hamiltonian.model.theory, **{self.coupling: value}))

    def _sector(self, sector: Sector, values: Iterable[float]) -> Sector:
        """Drop the quantum numbers that any of these values of the coupling breaks."""
        for model in map(self._model_at, values):
            kept = model.symmetries - (_false_symmetries(model) or {}).keys()
            sector = Sector(*(number if name in kept else 0 for name, number in sector._asdict().items()))
        return sector

    def _samples(
        self, ket: Fock, vectors: np.ndarray, values: Sequence[float], transposed: bool
    ) -> tuple[Fock, np.ndarray]:
        """Apply the interaction at each value, on the smallest sector that holds all the images."""
        sector = self._sector(ket.sector, values)
        whole = ket if sector == ket.sector else Fock(ket.circle, ket.momentum, sector)
        basis, unfolded = Basis._of(whole), vectors @ ket.embedding(whole).T
        samples = []
        for value in values:
            matrix = replace(self.hamiltonian, model=self._model_at(value)).matrix(basis)
            samples.append((matrix.transposed() if transposed else matrix).interacted(unfolded))
        return whole, np.array(samples)

    def images(self, bra: Fock, ket: Fock, vectors: np.ndarray, transposed: bool) -> np.ndarray | None:
        model = self.hamiltonian.model
        if bra.momentum != ket.momentum:
            raise ValueError(f"the operator of {self.coupling} is known between levels of one momentum only")
        if ket.sector not in self._stencils:
            self._stencils[ket.sector] = stencil_for(
                lambda values: self._samples(ket, vectors[:1], values, transposed)[1],
                name=self.coupling,
                value=model.values[self.coupling],
                unit=model.basis_mass,
            )
        values, weights = self._stencils[ket.sector]
        if self._sector(bra.sector, values) != self._sector(ket.sector, values):
            return None
        whole, samples = self._samples(ket, vectors, values, transposed)
        if np.iscomplexobj(samples):
            raise ValueError(f"the operator of {self.coupling} is complex, and matrix elements are real")
        return np.tensordot(weights, samples - samples[0], 1) @ bra.embedding(whole) / model.theory.L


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

    @property
    def trial_bases(self) -> dict[Sector, Basis]:
        return _trial_bases(self.space(0.0, (0,)))

    @property
    def boundary(self) -> str:
        return self._inherited.boundary if self._inherited else super().boundary

    def verify(self) -> None:
        if self.symmetries and (causes := _false_symmetries(self)):
            name = min(causes)
            raise ValueError(f"{name} must not be among the `symmetries` of {self!r}, as {causes[name]}")

    def fingerprint(self) -> float | None:
        """Return a matrix element of the interaction between two fixed vectors of a small basis."""
        matrix = _trial(self)
        if matrix is None:
            return None
        fock = matrix.fock
        moving_right = fock.halves.size[fock.states.right]  # which tells a state from its mirror image
        phase = fock.energy / self.basis_mass + moving_right
        image = matrix.interacted(np.cos(phase)[None] + 1.5)[0]
        element = (np.sin(phase * math.e) + 1.5) @ image / self.basis_mass
        return float(element.real + math.pi * element.imag)

    def hamiltonian(self, emax: float, options: Options) -> CustomHamiltonian:
        cutoff = CutoffFunction.of(emax, self.theory.L, options.smooth)
        cutoff.require_room(0.0, "", options.scheme)
        return CustomHamiltonian(self, cutoff)

    def cost(self, circle: Circle, sector: Sector, options: Options, levels: int, builds: int) -> Cost:
        return _cost(circle, sector, levels, builds)

    @property
    def convergence(self) -> Convergence:
        return self.convergence_of("raw", FORM, accuracy=1e-9)
