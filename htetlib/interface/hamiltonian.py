"""What the core asks of a theory's Hamiltonian at one cutoff."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy import sparse

from ..base.checks import raise_to
from ..base.edge import Edge
from ..fock.states import Fock, Sector
from ..fock.weights import Weights
from ..solver.problem import Operator, Tick

Built = TypeVar("Built")
# The estimated fraction by which the motion of a frame may move the mass √(E² − P²). The estimates exceed
# it before the mass has moved by a tenth, which benchmarks/alarms.py tests.
TOLERATED_SHIFT = 0.05


def fast_frame(momentum: int, emax: float, enough: float) -> str:
    return (
        f"the motion at momentum = {momentum} uses up so much of emax = {emax:g} that the mass from "
        f"E² − P² may be off by a tenth: {raise_to(enough)}, or lower the momentum"
    )


class SectorMatrix(Operator, Protocol):
    """The Hamiltonian on one sector, in the order of its positions."""

    def transposed(self) -> Self: ...

    def tocsr(self) -> sparse.csr_array: ...


class Level(NamedTuple):
    value: complex  # of the matrix
    shift: float  # from the terms that enter at first order
    sector: Sector
    residual: float
    in_full: bool  # whether it has the accuracy that was asked for, or is only known to lie high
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
    distance: float  # between their couplings


class Field(NamedTuple):
    """The matched ∫:φᵖ:/p!, which is ∂H_eff by its coupling: free(H0) + edge(H0) (weights) edge(H0)."""

    weights: Weights
    free: Callable[[np.ndarray], np.ndarray]
    edge: Callable[[np.ndarray], np.ndarray]
    nudged: Nudged | None  # if there are first-order shifts, whose derivative belongs to the diagonal


class Hamiltonian(ABC, Generic[Built]):
    """H_eff for any sector."""

    @property
    @abstractmethod
    def edge(self) -> Edge: ...

    @property
    @abstractmethod
    def interacting(self) -> bool: ...

    @property
    @abstractmethod
    def symmetric(self) -> bool: ...

    @staticmethod
    @abstractmethod
    def build(fock: Fock, tick: Tick) -> Built:
        """What is costly on a sector, and serves every Hamiltonian of this class. The core keeps it."""

    @abstractmethod
    def matrix(self, built: Built) -> SectorMatrix: ...

    @abstractmethod
    def suspects(self, fock: Fock) -> np.ndarray | None:
        """The states that may hide a low level from a search that starts at the bottom, or None."""

    @abstractmethod
    def doubts(self, levels: Sequence[Level], momentum: int) -> list[str]:
        """The reasons not to trust these levels that only the theory knows."""

    @abstractmethod
    def field(self, power: int) -> Field:
        """Raises ValueError if it has no such operator."""

    @property
    def safer_cutoff(self) -> float:
        """The one to advise if a level is doubtful, and nothing tells better."""
        return 1.5 * self.edge.emax

    @property
    def has_first_order(self) -> bool:
        """Whether some terms are kept out of the matrix."""
        return False

    def first_order(self, built: Built, vectors: np.ndarray) -> np.ndarray:
        """The shifts of the levels with these eigenvectors, from those terms."""
        return np.zeros(len(vectors))
