"""What passes between the core and a theory: the options, the Hamiltonian and the form of its error.

It knows no particular theory, and no particular space of states.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..base.checks import choice, flag, integer, number, raise_to, sign
from ..base.settings import Settings, setting
from ..solver.problem import Operator, Tick
from .space import Cost, CutoffFunction, Sector

SCHEMES = ("raw", "lo", "resummed", "nlo", "nnloc", "nnlo")
MATCHINGS = ("continuum", "discrete")
MOST_LEVELS = 2000
MOST_MOMENTUM = 10**6
Built = TypeVar("Built")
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
    """The values of a symmetry that are searched. `broken_by` is empty if the symmetry holds."""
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

    def __post_init__(self) -> None:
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
    """Of the error in one kind of quantity."""

    terms: Sequence[Power]  # the most important first
    alternative: Sequence[Power]  # others, that could be right too
    alternating: Sequence[Power]  # these change sign from each cutoff to the next
    drift: float  # the error, as a fraction of how far the limit moves when the fit ends earlier,
    form_dependence: float  # and of its distance from the alternative's
    spare: int = 0  # cutoffs beyond one for each term. With any, the fit is by least squares.


class Convergence(NamedTuple):
    """How a theory approaches the infinite cutoff, and how far a fit of that can be trusted."""

    options: Options  # of the sequence that is fitted
    accuracy: float  # that is asked of the solver. What it really leaves must survive the fit.
    spacing: float  # of the cutoffs
    width: float  # of their smooth cutoff
    lowest: Form | None  # of the energy of the lowest level, or None if only gaps have a limit
    gaps: Form
    elements: Form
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
        """Its natural size."""

    def cost(self, space: Any) -> Cost: ...

    def images(self, bra: Any, ket: Any, vectors: np.ndarray, transposed: bool) -> np.ndarray | None:
        """Of rows on the states `ket`, on the states `bra`. None if they vanish by symmetry."""


class Hamiltonian(ABC, Generic[Built]):
    """H_eff at one cutoff, for any sector. Its `states` are those of its theory's space."""

    cutoff: CutoffFunction

    @property
    @abstractmethod
    def interacting(self) -> bool: ...

    @staticmethod
    @abstractmethod
    def build(states: Any, tick: Tick) -> Built:
        """What is costly on a sector, and serves every Hamiltonian of this class. The core keeps it."""

    @abstractmethod
    def matrix(self, built: Built) -> Operator:
        """In the order of the positions."""

    @property
    def symmetric(self) -> bool:
        """False if any of its matrices may not be."""
        return True

    def remote_states(self, states: Any) -> np.ndarray | None:
        """The states that may hide a low level from a search that starts at the bottom, or None."""
        return None

    def warnings(self, levels: Sequence[Level], momentum: int) -> list[str]:
        """The reasons not to trust these levels that only the theory knows."""
        return []

    @property
    def safer_cutoff(self) -> float:
        """The one to advise if a level is doubtful, and nothing tells better."""
        return 1.5 * self.cutoff.emax

    def observable(self, which: int | str) -> Observable:
        """:φᵖ: for a number p, and the derivative of the density of H_eff for the name of a coupling.

        Raises ValueError if it has no such operator.
        """
        raise ValueError("this theory has no matrix elements, as no operator is matched to it")

    @property
    def has_first_order(self) -> bool:
        """Whether some terms are kept out of the matrix."""
        return False

    def first_order(self, built: Built, vectors: np.ndarray) -> np.ndarray:
        """The shifts of the levels with these eigenvectors, from those terms."""
        return np.zeros(len(vectors))

    def nudged(self, which: int | str) -> Nudged | None:
        """If there are such shifts, whose derivative belongs to the diagonal of an observable."""
        return None
