"""A space of free states below a cutoff, its sectors, and whether they fit in memory.

The circle is one such space, and a theory may bring another.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .checks import TooLargeError
from .memory import OVERRIDE, available_memory
from .modes import SLACK

TRIFLE = 2e7  # bytes that are not worth asking the system about


class Sector(NamedTuple):
    """The two quantum numbers. Each is +1 or −1, or 0 where both values are kept."""

    z2: int
    parity: int


class Cost(NamedTuple):
    states: float  # in one sector
    memory: float  # bytes
    most: float = np.inf  # the states that the engine can number


class SectorStates(ABC):
    """The basis of one sector. Each state has a *position*, and their order is the same at every cutoff."""

    sector: Sector
    momentum: int

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def energy(self) -> np.ndarray:
        """[position] the free energy."""

    @abstractmethod
    def carried(self, vectors: np.ndarray, source: Self) -> np.ndarray:
        """Rows on another basis as rows on this one, less the states that it lacks.

        A state is the same if it has the same occupation numbers, whatever the cutoff, the mass and the size.
        """

    @cached_property
    def by_energy(self) -> np.ndarray:
        """The positions in the order that users see."""
        return np.argsort(self.energy, kind="stable")

    def stored(self, vectors: np.ndarray) -> np.ndarray:
        """Vectors along the last axis, from the order that users see to that of the positions."""
        reordered = np.empty(vectors.shape, np.result_type(vectors, float))
        reordered[..., self.by_energy] = vectors
        return reordered

    def lowest(self, size: int) -> np.ndarray:
        """The positions of the `size` states of lowest energy, and of any that tie with the last."""
        if size >= len(self):
            return np.arange(len(self))
        return np.flatnonzero(self.energy <= np.partition(self.energy, size - 1)[size - 1])


@dataclass(frozen=True)
class Space(ABC):
    """The states of a free field of mass m, in a volume of side L. It lists nothing until it is asked."""

    L: float
    emax: float
    m: float

    @abstractmethod
    def states(self, momentum: int, sector: Sector) -> SectorStates: ...

    @property
    def limit(self) -> float:
        return self.emax * SLACK

    def refusal(self, cause: str, remedy: str = "lower emax or L") -> TooLargeError:
        return TooLargeError(f"emax = {self.emax:g} at L = {self.L:g} {cause}: {remedy}")

    def require_index(self, count: int, most: int) -> None:
        """Refuse a true number of states that an index cannot hold."""
        if count > most:
            raise self.refusal(f"has {count:,} states, and the limit is {most:,}")

    def require(self, cost: Cost, here: bool = True, remedy: str = "lower emax or L") -> None:
        """Refuse what no machine could index, and with `here` what this process cannot hold."""
        if cost.states > 1e300:
            raise self.refusal(f"needs over 1e300 states, and the limit is {cost.most:.2g} states")
        need = f"needs about {cost.states:.2g} states and {cost.memory / 1e9:.3g} GB"
        if cost.states > cost.most:
            raise self.refusal(f"{need}, and the limit is {cost.most:.2g} states")
        if here and cost.memory > TRIFLE and cost.memory > (free := available_memory()):
            raise self.refusal(
                f"{need}, and {free / 1e9:.3g} GB is free", f"{remedy}, or set {OVERRIDE} if there is more"
            )

    @contextmanager
    def allocating(self) -> Iterator[None]:
        """The estimate can fall short, and memory can go elsewhere after the check."""
        try:
            yield
        except TooLargeError:
            raise
        except MemoryError as error:
            raise self.refusal(f"ran out of memory ({error})") from None
