"""What the core knows of a theory: the `Model` that solves it, and the `Hamiltonian` at one cutoff.

    Theory ── model_of ──▶ Model ─┬─ space, sectors, cost, convergence
                                  └─ hamiltonian(emax, Options) ── build ── matrix

This file knows no particular theory, and no particular space of states.
"""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..base.checks import choice, flag, integer, listed, number, raise_to, sign
from ..base.settings import Settings, setting, settings_of
from ..solver.problem import Operator, Tick
from .space import Cost, CutoffFunction, Sector, Space
from .theory import Theory, check_fields, check_size, hidden_input

SCHEMES = ("raw", "lo", "resummed", "nlo", "nnloc", "nnlo")
MATCHINGS = ("continuum", "discrete")
MOST_LEVELS = 2000
HIGHEST_POWER = 12  # of the field, in an operator that users can ask for
MOST_MOMENTUM = 10**6
Built = TypeVar("Built")
Solved = TypeVar("Solved", bound=Theory)
ModelClass = TypeVar("ModelClass", bound="type[Model]")
COARSEST = 1e-3  # the accuracy, beyond which levels could change places unnoticed


@dataclass(frozen=True)
class Options(Settings):
    """Everything beside the theory and the cutoff that defines an effective Hamiltonian."""

    scheme: str = setting(choice, ", ".join(SCHEMES), allowed=SCHEMES)
    matching: str = setting(choice, " or ".join(MATCHINGS), "continuum", allowed=MATCHINGS)
    smooth: bool = setting(flag, "a smooth cutoff function", False)
    vacuum_term: bool = setting(flag, "the identity term", True)
    vacuum_tower: bool = setting(flag, "sum the terms in H0 alone to all orders", False)
    winding: bool = setting(flag, "let soft lines wind around the circle in every term", False)
    k_uv: int = setting(integer, "the last mode of discrete sums", 1000, lowest=1, highest=100_000)

    @property
    def corrected(self) -> bool:
        return self.scheme != "raw"

    @property
    def discrete(self) -> bool:
        return self.matching == "discrete" and self.corrected


def _values(name: str, asked: int | None, broken_by: str) -> list[int]:
    """List the values of a symmetry that are searched. `broken_by` is empty if the symmetry holds."""
    if broken_by:
        if asked:
            raise ValueError(f"{name} is no symmetry {broken_by}: leave it out")
        return [0]
    if asked == 0:
        raise ValueError(f"{name} must be one of 1, -1, None here: 0 means that there is no such symmetry")
    return [asked] if asked else [1, -1]


@dataclass(frozen=True)
class Selection(Settings):
    """Which levels are wanted, and how well."""

    momentum: int = setting(
        integer, "the momentum, in units of 2pi/L", 0, lowest=-MOST_MOMENTUM, highest=MOST_MOMENTUM
    )
    z2: int | None = setting(sign, "1 or -1, for one sector only", None)
    parity: int | None = setting(sign, "1 or -1, for one sector only", None)
    levels: int = setting(integer, "the number of levels", 6, lowest=1, highest=MOST_LEVELS)
    accuracy: float = setting(
        number,
        "the error that the solver may leave, in units of the mass; 0 for the least",
        0.0,
        inclusive=True,
    )

    def __post_init__(self, *_: object) -> None:
        super().__post_init__()
        self._parities()
        if self.accuracy > COARSEST:
            raise ValueError(f"accuracy must be at most {COARSEST:g}, got {self.accuracy:g}")

    def _parities(self, broken_by: str = "") -> list[int]:
        if self.momentum:
            broken_by = "at a nonzero momentum, which it reverses"
        return _values("parity", self.parity, broken_by)

    def sectors(self, z2_broken_by: str, parity_broken_by: str) -> tuple[Sector, ...]:
        z2s = _values("z2", self.z2, z2_broken_by)
        return tuple(Sector(z2, parity) for z2, parity in product(z2s, self._parities(parity_broken_by)))


class Power(NamedTuple):
    """lnᵏE / Eⁿ, where E is the effective cutoff."""

    power: int
    logarithms: int = 0

    def __call__(self, energy: np.ndarray) -> np.ndarray:
        return np.log(energy) ** self.logarithms / energy**self.power


class Form(NamedTuple):
    """The form of the truncation error in one kind of quantity."""

    terms: Sequence[Power]  # the most important first
    alternative: Sequence[Power]  # others, that could be right too
    alternating: Sequence[Power]  # these change sign from each cutoff to the next
    drift: float  # the error, as a fraction of how far the limit moves when the fit ends earlier,
    form_dependence: float  # and of its distance from the alternative's
    spare: int = 0  # cutoffs beyond one for each term. With any, the fit is by least squares.


class FreePower(NamedTuple):
    """An error b/Eᵖ whose power is not known, and is fitted."""

    slowest: float  # the power below which a sequence is not trusted to converge
    fastest: float  # and above which it is taken to pass through an accidental zero
    drift: float  # the error, as a fraction of how far the limit moves when the fit ends earlier,
    step: float  # and of the distance that the fit has to carry the sequence


class Convergence(NamedTuple):
    """How a theory approaches the infinite cutoff, and how far a fit of that can be trusted."""

    options: Options  # of the sequence that is fitted
    accuracy: float  # that is asked of the solver. What it really leaves must survive the fit.
    spacing: float  # of the cutoffs
    width: float  # of their smooth cutoff
    lowest: Form | FreePower | None  # of the energy of the lowest level, or None if only gaps have a limit
    gaps: Form | FreePower
    elements: Form | FreePower
    least_energy: (
        float  # at the middle of the highest smooth cutoff. Below it the error was sometimes too small.
    )
    beside: Sequence[Options] = ()  # of sequences that are only shown beside it


# The estimated fraction by which the motion of a frame may move the mass √(E² − P²). The estimates exceed
# it before the mass has moved by a tenth, which benchmarks/alarms.py tests.
TOLERATED_SHIFT = 0.05


def fast_frame(momentum: int, emax: float, enough: float) -> str:
    return (
        f"the motion at momentum = {momentum} uses up so much of emax = {emax:g} that the mass from "
        f"E² − P² may be off by a tenth: {raise_to(enough)}, or lower the momentum"
    )


def odd_vacuum(splitting: float, advice: str) -> str:
    return (
        f"the lowest odd level lies {splitting:.1e} below the even one, though the true vacuum is even. So "
        f"the truncation error exceeds their splitting, which means nothing: {advice}, or lower L"
    )


class Level(NamedTuple):
    value: complex  # of the matrix
    shift: float  # from the terms that enter at first order
    sector: Sector
    residual: float
    in_full: bool  # whether it has the accuracy that was asked for, or is only known to lie high
    is_faulty: bool  # whether it is complex, though the matrix is real
    blurred: bool  # whether rounding has kept it far from that accuracy
    free_energy: float  # ⟨H0⟩
    vector: np.ndarray | None

    @property
    def energy(self) -> complex:
        return self.value + self.shift


class Nudged(NamedTuple):
    """The Hamiltonian with a little less and a little more of an operator."""

    lower: "Hamiltonian"
    upper: "Hamiltonian"
    distance: float  # between their couplings, times the volume


class Observable(Protocol):
    """The density of an operator, as it is matched to a Hamiltonian."""

    @property
    def symmetric(self) -> bool: ...

    @property
    def unit(self) -> float:
        """Return the natural size of its matrix elements."""

    def cost(self, space: Any) -> Cost: ...

    def images(self, bra: Any, ket: Any, vectors: np.ndarray, transposed: bool) -> np.ndarray | None:
        """Apply it to rows on the states `ket`, giving rows on `bra`, or None if symmetry forbids."""


class Hamiltonian(ABC, Generic[Built]):
    """H_eff at one cutoff, for any sector. Its `states` are those of its theory's space."""

    cutoff: CutoffFunction
    has_even_vacuum = True  # as for any real potential, whose ground state has no node

    @property
    @abstractmethod
    def interacting(self) -> bool: ...

    @staticmethod
    @abstractmethod
    def build(states: Any, tick: Tick) -> Built:
        """Build the costly part of a sector, which serves every Hamiltonian of this class."""

    @abstractmethod
    def matrix(self, built: Built) -> Operator:
        """Return the matrix, with the states in the order of their positions."""

    @property
    def symmetric(self) -> bool:
        """Return False if any of its matrices may not be symmetric."""
        return True

    def remote_states(self, states: Any) -> np.ndarray | None:
        """Select any states that may hide a low level from a search that starts at the lowest states."""
        return None

    def warnings(self, levels: Sequence[Level], momentum: int) -> list[str]:
        """List the reasons not to trust these levels that only the theory knows."""
        return []

    @property
    def safer_cutoff(self) -> float:
        """Return the cutoff to advise if a level is doubtful, and nothing tells better."""
        return 1.5 * self.cutoff.emax

    def observable(self, which: int | str) -> Observable:
        """Return :φᵖ: for a number p, and the derivative of the density of H_eff for a coupling's name.

        Raises ValueError if it has no such operator.
        """
        raise ValueError("this theory has no matrix elements, as no operator is matched to it")

    @property
    def has_first_order(self) -> bool:
        """Tell whether some terms are kept out of the matrix."""
        return False

    def first_order(self, built: Built, vectors: np.ndarray) -> np.ndarray:
        """Return the shifts that those terms give to the levels with these eigenvectors."""
        return np.zeros(len(vectors))

    def nudged(self, which: int | str) -> Nudged | None:
        """Return two nearby Hamiltonians, if the derivative of such shifts belongs to an observable."""
        return None


def have_changed(one: float | None, other: float | None) -> bool:
    """Tell whether two fingerprints are known, and differ by more than another processor's rounding."""
    return one is not None and other is not None and not math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-14)


def not_on_circle(theory: Theory) -> ValueError:
    return ValueError(
        f"a Basis holds the states of a circle, and {type(theory).__name__} does not live on one"
    )


class Model(ABC, Generic[Solved]):
    """How one theory is solved: in which space, by which schemes, at what cost, and with which error.

    Two models are equal if their theories have one class and equal fields, whatever `==` says of those.
    """

    schemes: ClassVar[Collection[str]]
    why_no_scheme: ClassVar[str] = ""
    options: ClassVar[Collection[str]] = ("smooth",)  # any other must keep its default
    why_no_option: ClassVar[str] = ""

    def __init__(self, theory: Solved) -> None:
        self.theory = theory
        self.values = {name: getattr(theory, name) for name in settings_of(type(theory))}
        self._key = type(theory), *self.values.values()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return repr(self.theory)

    @property
    def basis_mass(self) -> float:
        """Return the mass of the free boson whose states are the basis, which is the unit of tolerances."""
        return self.theory.m  # type: ignore[attr-defined]

    @property
    def name(self) -> str:
        """Return the theory's name in a table. The name of a theory of the library stands for it alone."""
        kind = type(self.theory)
        is_namesake = LIBRARY.get(kind.__name__, kind) is not kind
        return f"{kind.__module__}.{kind.__name__}" if is_namesake else kind.__name__

    @property
    def title(self) -> str:
        """Describe the theory for the head of a table."""
        parts = [type(self.theory).__name__]
        for name, value in self.values.items():
            parts.append(f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}")
        return ", ".join(parts)

    def broken_by(self, symmetry: str) -> str:
        """Finish the sentence "z2 is no symmetry …", for a symmetry that the theory lacks."""
        return f"of {type(self.theory).__name__}, whose `symmetries` do not name it"

    @cached_property
    def symmetries(self) -> frozenset[str]:
        return frozenset(listed(self.theory.symmetries))

    def verify(self) -> None:
        """Raise ValueError if the theory lacks a symmetry that it declares."""
        genuine = ancestor_of(self.theory).symmetries.fget(self.theory)  # type: ignore[attr-defined]
        if false := self.symmetries - set(genuine):
            raise ValueError(f"{min(false)} is no symmetry of {self!r}: take it out of `symmetries`")

    def fingerprint(self) -> float | None:
        """Return a number that changes with what a user's code computes, or None if it is not known.

        The library's code needs none, and a subclass that leaves that code alone has the number 0.
        """
        return None if type(self.theory) in _MODELS else 0.0

    def coupling(self, name: str) -> str:
        """Check that a user's theory can be differentiated by the field of this name."""
        kind = type(self.theory)
        floats = [name for name, value in self.values.items() if isinstance(value, float)]
        if cause := hidden_input(kind):
            raise ValueError(f"{name} cannot be varied, as {kind.__name__} has {cause}")
        return choice("coupling", name, [name for name in floats if name not in ("L", "m")])

    def sectors(self, wanted: Selection) -> tuple[Sector, ...]:
        """List the sectors that are searched. Raises ValueError if there is none for this selection."""
        symmetries = self.symmetries
        return wanted.sectors(
            *("" if name in symmetries else self.broken_by(name) for name in Sector._fields)
        )

    def check(self, options: Options) -> None:
        """Raise ValueError, with the reason, for a scheme or an option that is lacking at every cutoff."""
        kind = f"a {type(self.theory).__name__} theory"
        if options.scheme not in self.schemes:
            allowed = " or ".join(map(repr, self.schemes))
            raise ValueError(
                f"scheme must be {allowed} for {kind}, got {options.scheme!r}: {self.why_no_scheme}"
            )
        for name, option in settings_of(Options).items():
            value = getattr(options, name)
            if not option.required and name not in self.options and value != option.default:
                raise ValueError(f"{name}={value!r} does not apply to {kind}: {self.why_no_option}")

    @abstractmethod
    def space(self, emax: float, momenta: tuple[int, ...]) -> Space: ...

    def basis(self, emax: float, momentum: int, sector: Sector) -> Any:
        """Return the `Basis` that users see. Raises ValueError if the space has none."""
        raise not_on_circle(self.theory)

    @abstractmethod
    def hamiltonian(self, emax: float, options: Options) -> Hamiltonian:
        """Return H_eff, for options that `check` allows. Raises ValueError if the cutoff does not suit."""

    @abstractmethod
    def cost(self, space: Any, sector: Sector, options: Options, levels: int, builds: int) -> Cost:
        """Estimate a search for so many levels in a sector, while `builds` sectors keep their operators."""

    @property
    @abstractmethod
    def convergence(self) -> Convergence: ...


_MODELS: dict[type[Theory], type[Model]] = {}
LIBRARY: dict[str, type[Theory]] = {}  # the theories that need no subclass, by name


def solves(kind: type) -> Callable[[ModelClass], ModelClass]:
    """Register a model for every theory whose `interaction` is that of this class."""

    def register(model: ModelClass) -> ModelClass:
        _MODELS[kind] = model
        if not inspect.isabstract(kind):
            LIBRARY[kind.__name__] = kind
        return model

    return register


def ancestor_of(theory: Theory) -> type[Theory]:
    """Return the nearest of the library's classes from which a theory descends."""
    return next(base for base in type(theory).__mro__ if base in _MODELS)


def inherited_model(theory: Theory) -> type[Model]:
    """Return the model of that ancestor, which defines the basis also where the interaction is replaced."""
    return _MODELS[ancestor_of(theory)]


def model_of(theory: object) -> Model:
    """Check a theory, and find its model by the `interaction` that its class resolves to."""
    if not isinstance(theory, Theory):
        raise ValueError(
            "theory must be a Phi4, a Schwinger or another Theory, such as Phi4(lam=12.0, L=10), got "
            f"{theory!r}"
        )
    kind = type(theory)
    if kind in _MODELS:
        return _MODELS[kind](theory)
    check_fields(theory)
    ancestor = ancestor_of(theory)
    model = _MODELS[ancestor if kind.interaction is ancestor.interaction else Theory](theory)
    try:
        check_size(theory.L, model.basis_mass)
    except AttributeError as error:
        raise ValueError(f"a theory needs the fields L and m, which give its basis: {error}") from None
    if unknown := [name for name in listed(theory.symmetries) if name not in Sector._fields]:
        raise ValueError(f"symmetries may name 'z2' and 'parity' only, got {unknown[0]!r}")
    return model
