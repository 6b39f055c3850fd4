"""Everything that determines a spectrum: whether it may be asked for, and what it will cost."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..base.checks import number
from ..base.display import Row
from ..base.settings import settings_of
from ..solver.lowest import dense_bytes
from .model import Hamiltonian, Model, Options, Selection, model_of
from .modes import frequency
from .space import Cost, Sector, Space
from .theory import Theory

OVERHEAD = 3000  # the time that the smallest spectrum takes, in that of a state

# A level has a z2 and a parity of its own, so those that were asked for get other names. 0 means both.
_RENAMED = {"z2": "only_z2", "parity": "only_parity"}
OPTIONS = {
    _RENAMED.get(name, name): setting
    for name, setting in (settings_of(Options) | settings_of(Selection)).items()
}
# The columns of every row of levels, beside those of its theory and its settings, with their types.
RESULTS = {
    "level": int,
    "energy": float,
    "gap": float,
    "imag": float,
    "z2": int,
    "parity": int,
    "warning": str,
}
LIMIT_RESULTS = re.compile(r"(energy|gap)_error|element_\d+(_error)?")  # what an extrapolation adds
SIGNATURE = (
    "own_columns",
    "htetlib_version",
    "htetlib_fingerprint",
    "format",
    "check",
)  # and what a scan file does
RESERVED = {"theory", "emax", "operator", *OPTIONS, *RESULTS, *SIGNATURE}


@lru_cache(maxsize=256)
def _free_counts(space: Space, wanted: Selection, sectors: tuple[Sector, ...]) -> dict[Sector, int]:
    least = float(frequency(wanted.momentum, space.L, space.m))
    above = 2.0 * space.m
    while True:
        lower = replace(space, emax=min(least + above, space.emax))
        energies = {sector: lower.states(wanted.momentum, sector).energy for sector in sectors}
        merged = np.sort(np.concatenate(list(energies.values())))
        if len(merged) >= wanted.levels:
            last = merged[wanted.levels - 1]
            return {sector: int(np.sum(free <= last)) for sector, free in energies.items()}
        if lower.emax == space.emax:
            limit = f"{len(merged)}, the number of states at emax = {space.emax:g}"
            raise ValueError(f"levels must be at most {limit}, got {wanted.levels}")
        above *= 1.25


@dataclass(frozen=True)
class Point:
    model: Model
    emax: float
    options: Options
    wanted: Selection

    @classmethod
    def of(cls, theory: object, emax: object, options: Options, wanted: Selection) -> "Point":
        """Make a point from a user's arguments. Raises ValueError for what is wrong at every cutoff."""
        point = cls(model_of(theory), number("emax", emax), options, wanted)
        for name in point.model.values:
            if name in RESERVED or LIMIT_RESULTS.fullmatch(name):
                kind = type(point.theory).__name__
                raise ValueError(
                    f"the field {name} of {kind} has the name of a column of every table: rename it"
                )
        point.model.check(options)
        point.model.sectors(wanted)
        return point

    @property
    def theory(self) -> Theory:
        return self.model.theory

    @property
    def settings(self) -> Row:
        """Return the settings as the columns of a table."""
        columns = {"theory": self.model.name} | self.model.values | {"emax": self.emax}
        for name, value in (vars(self.options) | vars(self.wanted)).items():
            columns[_RENAMED.get(name, name)] = 0 if value is None else value
        return columns

    @property
    def space(self) -> Space:
        return self.model.space(self.emax, (self.wanted.momentum,))

    @property
    def sectors(self) -> tuple[Sector, ...]:
        return self.model.sectors(self.wanted)

    @property
    def work(self) -> float:
        """Return the weight of this point in a progress bar."""
        return self.cost().states + OVERHEAD

    def cost(self, builds: int = 1) -> Cost:
        """Estimate the cost of solving one sector, while the operators of `builds` sectors are kept."""
        cost = self.model.cost(self.space, self.sectors[0], self.options, self.wanted.levels, builds)
        return cost._replace(memory=cost.memory + dense_bytes(cost.states, self.wanted.levels))

    def require(self, here: bool = True) -> None:
        """Refuse a false symmetry, what no machine could index, and with `here` what this one cannot hold."""
        self.space.require(self.cost(), here)
        self.model.verify()

    def guessed_counts(self) -> dict[Sector, int]:
        """How the lowest free states divide among the sectors: a first guess at how the levels do.

        Raises ValueError if there are fewer states than levels.
        """
        return _free_counts(self.space, self.wanted, self.sectors)

    def hamiltonian(self, here: bool = True) -> Hamiltonian:
        """Return H_eff, after raising every error that can be foreseen."""
        self.require(here)
        hamiltonian = self.model.hamiltonian(self.emax, self.options)
        self.guessed_counts()
        return hamiltonian
