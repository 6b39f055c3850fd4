"""Everything that determines a spectrum: what it will cost, and its solution."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._levels import Search, free_counts
from ._result import Spectrum
from ._theory import check_theory
from ._workspace import Workspace
from .base.checks import flag, number
from .base.memory import available_memory
from .display.progress import Progress, Shown, bar
from .fock import size
from .fock.states import Circle, Sector
from .interface.hamiltonian import Hamiltonian
from .interface.options import Options, Selection
from .interface.theory import Theory

OVERHEAD = 3000  # the time that the smallest spectrum takes, in that of a state
ALWAYS_KEPT = 5e7  # bytes: operators this small are kept, in case the search returns to their sector


class Plan(NamedTuple):
    hamiltonian: Hamiltonian
    counts: dict[Sector, int]  # a guess at the levels in each sector


@dataclass(frozen=True)
class Point:
    theory: Theory
    emax: float
    options: Options
    wanted: Selection

    @classmethod
    def of(cls, theory: object, emax: object, options: Options, wanted: Selection) -> "Point":
        """From what a user gave. Raises ValueError for what is wrong at every cutoff."""
        point = cls(check_theory(theory), number("emax", emax), options, wanted)
        point.theory._check(options)
        wanted.sectors(point.theory._z2_broken_by)
        return point

    @property
    def circle(self) -> Circle:
        return Circle(self.theory.L, self.emax, self.theory._basis_mass, momenta=(self.wanted.momentum,))

    @property
    def sectors(self) -> tuple[Sector, ...]:
        return self.wanted.sectors(self.theory._z2_broken_by)

    @property
    def work(self) -> float:
        """Its weight in a progress bar."""
        return self.cost().states + OVERHEAD

    def cost(self, builds: int = 1) -> size.Cost:
        """Of solving one sector, while the operators of `builds` sectors are kept."""
        return self.theory._cost(self.circle, self.sectors[0], self.options, self.wanted.levels, builds)

    def require(self, here: bool = True) -> None:
        """Refuse what no machine could index, and with `here` what this process cannot hold."""
        size.require(self.circle, self.cost(), here=here)

    def guessed_counts(self) -> dict[Sector, int]:
        """Raises ValueError if there are fewer states than levels."""
        return free_counts(self.theory.L, self.emax, self.circle.m, self.wanted, self.sectors)

    def plan(self, here: bool = True) -> Plan:
        """Raises what can be foreseen."""
        self.require(here)
        return Plan(self.theory._hamiltonian(self.emax, self.options), self.guessed_counts())

    def solve(self, workspace: Workspace, progress: Shown, vectors: bool = False) -> Spectrum:
        vectors = flag("vectors", vectors)
        workspace.move_to(self.circle, type(self.theory))
        plan = self.plan(here=not workspace.prepared)
        if not workspace.prepared:
            memory = self.cost(builds=len(self.sectors)).memory
            workspace.keep = memory < ALWAYS_KEPT or (workspace.lasting and memory < available_memory() / 2)
        if isinstance(progress, Progress):
            progress = progress.step
        with bar(progress, 1, f"emax = {self.emax:g}") as shown, size.allocating(self.circle):
            search = Search(workspace, plan.hamiltonian, self.wanted, vectors, shown)
            levels = search.run(plan.counts)
        energies = np.array([level.energy for level in levels])
        return Spectrum(
            theory=self.theory,
            emax=self.emax,
            scheme=self.options.scheme,
            energies=energies.real,
            imag=energies.imag,
            z2=np.array([level.sector.z2 for level in levels]),
            parity=np.array([level.sector.parity for level in levels]),
            residuals=np.array([level.residual for level in levels]),
            sizes={(sector.z2, sector.parity): search.sizes[sector] for sector in self.sectors},
            vectors=[level.vector for level in levels if level.vector is not None] or None,
            warnings=search.doubts(levels),
            momentum=self.wanted.momentum,
            _options=self.options,
        )
