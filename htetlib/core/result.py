"""The result of a diagonalisation, and what it shares with an extrapolation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.checks import integer, warn
from ..base.display import Row, Table, Tabular, rows
from .model import Model, Options, Selection, model_of
from .point import Point
from .space import Sector, SectorStates
from .theory import Theory

# Each column that a table of levels may have, and the attribute that holds it.
COLUMNS = {
    "energy": "energies",
    "energy_error": "energy_errors",
    "gap": "gaps",
    "gap_error": "gap_errors",
    "imag": "imag",
    "z2": "z2",
    "parity": "parity",
}
FOLLOWED = 0.5  # the least overlap at which a vector is taken to continue another


def _cell(name: str, value: float, digits: str) -> str:
    if name == "level":
        return str(value)
    if name in Sector._fields:
        return f"{value:+d}" if value else "0"
    return format(value, ".1e" if name.endswith("_error") else digits)


class Levels(Tabular):
    """A result that has a row for each level."""

    theory: Theory
    energies: np.ndarray
    momentum: int
    warnings: tuple[str, ...]

    @property
    def _model(self) -> Model:
        return model_of(self.theory)

    @property
    def _settings(self) -> Row:
        raise NotImplementedError

    def _levels(self) -> list[Row]:
        columns = {name: getattr(self, source) for name, source in COLUMNS.items() if hasattr(self, source)}
        return rows(level=np.arange(len(self.energies)), **columns)

    def __iter__(self) -> Iterator[Row]:
        shared = self._settings | {"warning": "; ".join(self.warnings)}
        for level in self._levels():
            yield level | {"imag": level.get("imag", 0.0)} | shared

    def _titled(self, before: str, after: str) -> Table:
        frame = f", momentum = {self.momentum}" if self.momentum else ""
        digits = ".7f" if 0.1 <= self._model.basis_mass <= 1e3 else ".7e"
        levels = self._levels()
        names = [name for name in levels[0] if name != "imag"]
        if any(level.get("imag") for level in levels):
            names.append("imag")
        return Table(
            title=f"{before}: {self._model.title}{frame}, {after}",
            header=["error" if name.endswith("_error") else name for name in names],
            cells=[[_cell(name, level[name], digits) for name in names] for level in levels],
            warnings=self.warnings,
        )


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Levels):
    """The lowest levels, in order of real part. Each array has one element for each level.

    Iterating gives a dict for each level, with the theory, the settings and the warnings, as in a
    :class:`Scan`. So ``pandas.DataFrame(spectrum)`` is its table, and ``Scan(spectrum).save(path)`` stores
    it.

    Attributes
    ----------
    theory
        As it was asked for, like ``emax``, ``scheme`` and ``momentum``.
    energies
        The real parts of the levels.
    imag
        Their imaginary parts. For the library's theories, one that is not zero comes with a warning.
    z2
        +1 for an even number of particles, −1 for an odd one, and 0 if φ → −φ is no symmetry.
    parity
        +1 or −1 under reflection of the circle, and 0 in a moving frame.
    residuals
        ‖Hv − Ev‖ for the unit eigenvector v of the matrix.
    sizes
        The number of basis states in each sector searched, by ``(z2, parity)``.
    vectors
        On request, the right eigenvectors, each on the :meth:`basis` of its level. Each has
        unit norm, and its largest component is positive, unless :meth:`aligned` chose its sign.
    warnings
        The text of each warning that was issued.
    """

    theory: Theory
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
    _point: Point | None = None

    @property
    def gaps(self) -> np.ndarray:
        """``energies - energies[0]``."""
        return self.energies - self.energies[0]

    @property
    def _settings(self) -> Row:
        wanted = Selection(momentum=self.momentum, levels=len(self.energies))
        return (self._point or Point(self._model, self.emax, Options(self.scheme), wanted)).settings

    def basis(self, level: int = 0) -> Any:
        """Returns the :class:`Basis` on which the vector of a `level` is given.

        It has the level's sector and momentum, and the mass that was really used. That differs from the
        theory's ``m`` for a :class:`Phi4` with ``ordering="infinite"``.

        >>> from htetlib import Phi4, spectrum
        >>> spectrum(Phi4(48, 3, ordering="infinite"), 12, scheme="lo").basis(1)
        Basis(L=3, emax=12, m=1.04111, z2=-1, parity=1)
        """
        level = integer("level", level, -len(self.energies), len(self.energies) - 1)
        sector = Sector(int(self.z2[level]), int(self.parity[level]))
        return self._model.basis(self.emax, self.momentum, sector)

    def aligned(self, reference: "Spectrum") -> "Spectrum":
        """This spectrum, with the sign of each vector chosen to follow a nearby spectrum.

        The largest component of a vector can change places, and then its sign jumps, and so do its matrix
        elements. Here each vector gets a positive overlap with the one in `reference` that it resembles most,
        through its phase if it is complex.
        The two may differ in the cutoff, the scheme, the couplings, the mass and the circle. Along a series,
        align each spectrum with the aligned one before it.

        Returns
        -------
        Spectrum
            With a :class:`TruncationWarning` if a level resembles none in `reference`. It keeps its sign.

        Raises
        ------
        ValueError
            If either lacks vectors, or their momenta or symmetries differ.

        Examples
        --------
        >>> from htetlib import Phi4, spectrum
        >>> low, high = (spectrum(Phi4(72, 5), emax, scheme="nnloc", vectors=True) for emax in (20, 22))
        >>> [round(float(each.vectors[2][0]), 1) for each in (low, high, high.aligned(low))]
        [0.6, -0.6, 0.6]
        """
        turned, lost = aligned(self, reference)
        if not lost.any():
            return turned
        levels = ", ".join(map(str, np.flatnonzero(lost)))
        text = (
            f"nothing in the reference resembles level {levels}, whose sign is left as it was: "
            "take a nearer reference, or one with more levels"
        )
        warn(text)
        return replace(turned, warnings=(*self.warnings, text))

    def _table(self) -> Table:
        return self._titled(self.scheme, f"emax = {self.emax:g}, {sum(self.sizes.values()):,} states")


def require_vectors(name: str, spectrum: object) -> None:
    if not isinstance(spectrum, Spectrum):
        raise ValueError(f"{name} must be a Spectrum, got {type(spectrum).__name__}")
    if spectrum.vectors is None or spectrum._point is None:
        raise ValueError(f"{name} has no eigenvectors: compute it with vectors=True")


def by_sector(spectrum: Spectrum) -> dict[Sector, list[int]]:
    """The numbers of its levels."""
    levels: dict[Sector, list[int]] = {}
    for level, sector in enumerate(map(Sector, spectrum.z2.tolist(), spectrum.parity.tolist())):
        levels.setdefault(sector, []).append(level)
    return levels


def stored_vectors(spectrum: Spectrum, states: SectorStates) -> np.ndarray:
    """Return the eigenvectors of one sector, as rows in the order of its positions."""
    assert spectrum.vectors is not None
    return states.stored(np.array([spectrum.vectors[n] for n in by_sector(spectrum)[states.sector]]))


def aligned(spectrum: Spectrum, reference: Spectrum) -> tuple[Spectrum, np.ndarray]:
    """`Spectrum.aligned`, and whether each level resembles none in the reference."""
    require_vectors("this spectrum", spectrum)
    require_vectors("reference", reference)
    if spectrum.momentum != reference.momentum:
        raise ValueError(f"reference must have the momentum {spectrum.momentum}, got {reference.momentum}")
    for name in Sector._fields:
        if getattr(spectrum, name).any() != getattr(reference, name).any():
            raise ValueError(f"reference must have the same symmetry, but only one of the two has a {name}")
    space, other_space = (
        result._model.space(result.emax, (result.momentum,)) for result in (spectrum, reference)
    )
    if type(space) is not type(other_space):
        raise ValueError("reference must be of a theory in the same number of dimensions")
    if getattr(space, "antiperiodic", False) != getattr(other_space, "antiperiodic", False):
        raise ValueError("reference must have the same boundary")

    overlaps = np.zeros(len(spectrum.energies), complex)  # of each level with the one that it resembles most
    for sector, levels in by_sector(spectrum).items():
        if sector in by_sector(reference):
            with space.allocating():
                states = space.states(spectrum.momentum, sector)
                other = other_space.states(spectrum.momentum, sector)
                carried = states.carried(stored_vectors(reference, other), other)
                table = stored_vectors(spectrum, states) @ carried.conj().T
            overlaps[levels] = table[np.arange(len(levels)), np.argmax(abs(table), axis=1)]

    lost = abs(overlaps) < FOLLOWED
    phases = np.where(lost, 1, np.sign(overlaps.conj()))
    vectors = []
    for phase, vector in zip(phases, spectrum.vectors or [], strict=True):
        vectors.append(vector * (phase if np.iscomplexobj(vector) else -1 if phase.real < 0 else 1))
    return replace(spectrum, vectors=vectors), lost
