"""A space of free states below a cutoff, its sectors, and whether they fit in memory.

The circle is one such space, and a theory may bring another.

The cutoff function f is a step at emax, or a ramp that ends there.

f² 1 ──────────────╮
                    ╲         f² = t − sin(2πt)/2π,   t = (emax − H0)/width
   0 ────────────────╰─── H0
            emax − width  emax
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..base.checks import TooLargeError
from ..base.memory import OVERRIDE, available_memory
from .modes import SLACK, period

TRIFLE = 2e7  # bytes that are not worth asking the system about


class Sector(NamedTuple):
    """The two quantum numbers. Each is +1 or −1, or 0 where both values are kept."""

    z2: int
    parity: int


EVEN, ODD = Sector(z2=1, parity=1), Sector(z2=-1, parity=1)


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


PERIODS = 3  # a whole number, so that the shells of pairs (k, −k) average out across the ramp
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_ACROSS = (_NODES + 1) / 2  # values of t


class SharpCutoff(NamedTuple):
    emax: float
    weight: float


class CutoffFunction(NamedTuple):
    emax: float
    width: float

    @classmethod
    def of(cls, emax: float, L: float, smooth: bool) -> "CutoffFunction":
        return cls(emax, PERIODS * period(L) if smooth else 0.0)

    @property
    def middle(self) -> float:
        return self.emax - self.width / 2

    def require_room(self, least: float, what: str, scheme: str) -> None:
        """Refuse a cutoff unless the ramp begins above the energy `least`, which is `what` in words."""
        lowest = least + self.width
        if self.emax <= lowest:
            parts = [what] if least else []
            if self.width:
                parts.append(f"the width {self.width:g} of the smooth cutoff")
            raise ValueError(
                f"emax must exceed {lowest:g} ({' plus '.join(parts)}) for scheme {scheme!r}, "
                f"got {self.emax:g}"
            )

    def kept(self, energy: np.ndarray) -> np.ndarray:
        """f², the weight of a free state in the interaction."""
        if not self.width:
            return np.where(energy <= self.emax * SLACK, 1.0, 0.0)
        t = np.clip((self.emax - energy) / self.width, 0, 1)
        wave = np.sin(2 * np.pi * t, out=np.zeros_like(t), where=t < 1)
        return np.maximum(t - wave / (2 * np.pi), 0)

    def factor(self, energy: np.ndarray) -> np.ndarray:
        """f, which stands on each side of the interaction."""
        return np.sqrt(self.kept(energy))

    def kept_sum(self, energies: np.ndarray, weights: np.ndarray, spectators: np.ndarray) -> np.ndarray:
        """Σ weight × f²(energy + E), for each E in `spectators`. The energies rise.

        Across the ramp f² = t − sin(2πt)/2π is a sum of products, so a few running sums serve every E.
        """
        room = self.emax - spectators

        def running(factor: np.ndarray | float) -> np.ndarray:
            return np.concatenate([[0], np.cumsum(weights * factor)])

        plain = running(1.0)
        if not self.width:
            return plain[np.searchsorted(energies, self.emax * SLACK - spectators, "right")]
        begin = np.searchsorted(energies, room - self.width)
        end = np.searchsorted(energies, room)

        def across(sums: np.ndarray) -> np.ndarray:
            return sums[end] - sums[begin]

        rate = 2 * np.pi / self.width
        ramp = (room * across(plain) - across(running(energies))) / self.width
        wave = np.sin(rate * room) * across(running(np.cos(rate * energies)))
        wave -= np.cos(rate * room) * across(running(np.sin(rate * energies)))
        return plain[begin] + ramp - wave / (2 * np.pi)

    def as_sharp(self) -> list[SharpCutoff]:
        """Sharp cutoffs and their weights. To second order, the ramp is their average."""
        if not self.width:
            return [SharpCutoff(self.emax, 1.0)]
        sharp = self.emax - self.width * _ACROSS
        weights = _WEIGHTS * (1 - np.cos(2 * np.pi * _ACROSS))
        weights /= weights.sum()
        return list(map(SharpCutoff, sharp.tolist(), weights.tolist()))

    def blocked(self, step: np.ndarray) -> np.ndarray:
        """D: the range of energy over which the cutoff blocks a transition that changes H0 by `step`.

        D = ∫dE [(f₁² + f₂²)/2 − f₁² f₂²], with f₁ at E and f₂ at E + step. It is step/2 if sharp.
        """
        energy = self.emax - self.width * _ACROSS
        within = (1 - self.kept(energy - step[:, None])) * self.kept(energy)
        return step / 2 + self.width / 2 * within @ _WEIGHTS
