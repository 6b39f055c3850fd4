"""What the core asks of a theory: a free boson on a circle, plus some interaction.

A theory is a public object, so these members begin with an underscore. The core calls them all the same.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..base.settings import Settings
from ..fock.size import Cost
from ..fock.states import Circle, Sector
from .convergence import Convergence
from .hamiltonian import Hamiltonian
from .options import Options


@dataclass(frozen=True)
class Theory(Settings, ABC):
    """Its fields are its settings. The first is the coupling that tells it from other theories."""

    if TYPE_CHECKING:

        @property
        def L(self) -> float:
            """The circumference, which is a field of each theory."""

    @property
    @abstractmethod
    def _basis_mass(self) -> float:
        """The mass of the free boson whose states are the basis. It is the unit of every tolerance."""

    @property
    @abstractmethod
    def _z2_broken_by(self) -> str:
        """Empty if φ → −φ is a symmetry. If not, the end of the sentence "z2 is no symmetry …"."""

    @property
    @abstractmethod
    def _title(self) -> str:
        """Its settings, for the head of a table."""

    @property
    @abstractmethod
    def _convergence(self) -> Convergence: ...

    @abstractmethod
    def _check(self, options: Options) -> None:
        """Raise ValueError, with the reason, for a scheme or an option that it lacks at every cutoff."""

    @abstractmethod
    def _hamiltonian(self, emax: float, options: Options) -> Hamiltonian:
        """Raises ValueError if the cutoff does not suit the options."""

    @abstractmethod
    def _cost(self, circle: Circle, sector: Sector, options: Options, levels: int, builds: int) -> Cost:
        """Of finding so many levels in a sector, while the operators of `builds` such sectors are kept."""
