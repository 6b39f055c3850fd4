"""What one spectrum leaves for the next: the operators of its cutoff, and its eigenvectors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .base.modes import SLACK
from .display.progress import Progress
from .fock.states import Circle, Fock, Sector
from .interface.hamiltonian import Hamiltonian


class Prepared(NamedTuple):
    fock: Fock
    built: object  # by a Hamiltonian, for any other of its class


class _Solved(NamedTuple):
    emax: float
    energy: np.ndarray  # [state]
    vectors: np.ndarray  # [level, state]


class Workspace:
    """Unless `keep` is set, only one sector's operators are in memory at a time.

    A `lasting` workspace serves many spectra, and so has it set whenever memory is ample.
    """

    def __init__(self, lasting: bool = False) -> None:
        self.lasting = lasting
        self.keep = False
        self.circle = Circle(1.0, 1.0, 1.0, momenta=())  # which no spectrum has
        self.kind: type | None = None
        self.prepared: dict[Sector, Prepared] = {}
        self._solved: dict[Sector, _Solved] = {}

    def move_to(self, circle: Circle, kind: type) -> None:
        """`kind` is the class of the theory."""
        if circle == self.circle and kind is self.kind:
            return
        if replace(circle, emax=self.circle.emax) != self.circle:
            self._solved = {}
        self.circle = circle
        self.kind = kind
        self.prepared = {}

    def prepare(self, hamiltonian: Hamiltonian, sector: Sector, progress: Progress) -> Prepared:
        if sector not in self.prepared:
            if not self.keep:
                self.prepared = {}
            fock = Fock(self.circle, self.circle.momenta[0], sector)
            self.prepared[sector] = Prepared(fock, hamiltonian.build(fock, lambda: progress(text="building")))
        return self.prepared[sector]

    def remember(self, fock: Fock, vectors: np.ndarray) -> None:
        self._solved[fock.sector] = _Solved(fock.circle.emax, fock.energy, vectors)

    def guess(self, fock: Fock, count: int) -> np.ndarray:
        """Up to so many of the last eigenvectors. States keep their order when the cutoff changes."""
        nothing = np.zeros((0, len(fock)))
        if fock.sector not in self._solved:
            return nothing
        last = self._solved[fock.sector]
        shared_before = last.energy <= fock.circle.limit
        shared_now = fock.energy <= last.emax * SLACK
        if shared_before.sum() != shared_now.sum():  # rounding has moved a state across a cutoff
            return nothing
        vectors = last.vectors[:count]
        guess = np.zeros((len(vectors), len(fock)))
        guess[:, shared_now] = vectors[:, shared_before].real
        return guess
