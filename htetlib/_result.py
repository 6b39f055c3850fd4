"""The result of a diagonalisation, and what all results share."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np

from ._theory import COUPLINGS, Phi4
from .base.checks import TruncationWarning
from .display.tables import Row, Table, Tabular, rows
from .matching.schemes import Options

Result = TypeVar("Result", bound=Any)
SECTOR = {"z2": "+d", "parity": "+d"}


def warn(result: Result) -> Result:
    for message in result.warnings:
        warnings.warn(message, TruncationWarning, stacklevel=3)
    return result


def describe(theory: Phi4, momentum: int) -> str:
    extras = {name: getattr(theory, name) for name in COUPLINGS[:-1]} | {"momentum": momentum}
    parts = [f"lam/4pi = {theory.lam / (4 * np.pi):g}, L = {theory.L:g}, m = {theory.m:g}"]
    parts += [f"{name} = {value:g}" for name, value in extras.items() if value]
    return ", ".join(parts + ["ordered on the line"] * (theory.ordering == "infinite"))


def energy_format(m: float) -> str:
    return ".7f" if 0.1 <= m <= 1e3 else ".7e"


def plain(result: Any, names: str) -> dict[str, Any]:
    """Some attributes of a result, in types that JSON takes."""
    return {name: np.asarray(getattr(result, name)).tolist() for name in names.split()}


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Tabular):
    """The lowest levels, in order of real part. Each array has one element for each level.

    Iterating gives a dict for each level, so ``pandas.DataFrame(spectrum)`` is its table.

    Attributes
    ----------
    theory, emax, scheme, momentum
        As they were asked for.
    energies
        The real parts of the levels.
    imag
        Their imaginary parts, which are zero in a healthy run.
    z2
        +1 for an even number of particles, −1 for an odd one, and 0 if the potential has odd powers.
    parity
        +1 or −1 under reflection of the circle, and 0 in a moving frame.
    residuals
        ‖Hv − Ev‖ for the unit eigenvector v of the matrix.
    sizes
        The number of basis states in each sector searched, by ``(z2, parity)``.
    vectors
        On request, the right eigenvectors, each on the :class:`Basis` of its level's sector. Each has
        unit norm, and its largest component is positive.
    warnings
        The text of each warning that was issued.
    """

    theory: Phi4
    emax: float
    scheme: str
    energies: np.ndarray
    imag: np.ndarray
    z2: np.ndarray
    parity: np.ndarray
    residuals: np.ndarray
    sizes: dict[tuple[int, int], int]
    vectors: list[np.ndarray] | None
    warnings: tuple[str, ...]
    momentum: int = 0
    _options: Options | None = None

    @property
    def gaps(self) -> np.ndarray:
        """``energies - energies[0]``."""
        return self.energies - self.energies[0]

    def __iter__(self) -> Iterator[Row]:
        level = np.arange(len(self.energies))
        yield from rows(
            level=level, energy=self.energies, gap=self.gaps, imag=self.imag, z2=self.z2, parity=self.parity
        )

    def _plain(self) -> dict[str, Any]:
        sizes = [{"z2": z2, "parity": parity, "states": n} for (z2, parity), n in self.sizes.items()]
        own = plain(self, "emax momentum energies gaps imag z2 parity residuals warnings")
        return asdict(self.theory) | own | {"sizes": sizes}

    def _table(self) -> Table:
        digits, states = energy_format(self.theory.m), sum(self.sizes.values())
        formats = (
            {"level": "d", "energy": digits, "gap": digits}
            | SECTOR
            | ({"imag": digits} if self.imag.any() else {})
        )
        title = (
            f"{self.scheme}: {describe(self.theory, self.momentum)}, emax = {self.emax:g}, {states:,} states"
        )
        return Table.of(title, self, formats, self.warnings)
