"""The result of a diagonalisation, and what it shares with an extrapolation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .base.checks import doubt
from .display.tables import Row, Table, Tabular, rows
from .fock import size
from .fock.states import Circle, Fock, Sector, carried
from .interface.options import Options
from .interface.theory import Theory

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

    def __iter__(self) -> Iterator[Row]:
        own = {name: getattr(self, source) for name, source in COLUMNS.items() if hasattr(self, source)}
        yield from rows(level=np.arange(len(self.energies)), **own)

    def _titled(self, before: str, after: str) -> Table:
        frame = f", momentum = {self.momentum}" if self.momentum else ""
        digits = ".7f" if 0.1 <= self.theory._basis_mass <= 1e3 else ".7e"
        levels = list(self)
        names = [name for name in levels[0] if name != "imag"]
        if any(level.get("imag") for level in levels):
            names.append("imag")
        return Table(
            title=f"{before}: {self.theory._title}{frame}, {after}",
            header=["error" if name.endswith("_error") else name for name in names],
            cells=[[_cell(name, level[name], digits) for name in names] for level in levels],
            warnings=self.warnings,
        )


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Levels):
    """The lowest levels, in order of real part. Each array has one element for each level.

    Iterating gives a dict for each level, so ``pandas.DataFrame(spectrum)`` is its table.

    Attributes
    ----------
    theory
        As it was asked for, like ``emax``, ``scheme`` and ``momentum``.
    energies
        The real parts of the levels.
    imag
        Their imaginary parts, which are zero in a healthy run.
    z2
        +1 for an even number of particles, −1 for an odd one, and 0 if φ → −φ is no symmetry.
    parity
        +1 or −1 under reflection of the circle, and 0 in a moving frame.
    residuals
        ‖Hv − Ev‖ for the unit eigenvector v of the matrix.
    sizes
        The number of basis states in each sector searched, by ``(z2, parity)``.
    vectors
        On request, the right eigenvectors, each on the :class:`Basis` of its level's sector. Each has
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
    _options: Options | None = None

    @property
    def gaps(self) -> np.ndarray:
        """``energies - energies[0]``."""
        return self.energies - self.energies[0]

    def aligned(self, reference: "Spectrum") -> "Spectrum":
        """This spectrum, with the sign of each vector chosen to follow a nearby spectrum.

        The largest component of a vector can change places, and then its sign jumps, and so do its matrix
        elements. Here each vector gets a positive overlap with the one in `reference` that it resembles most.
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
        >>> [round(float(own.vectors[2][0]), 1) for own in (low, high, high.aligned(low))]
        [0.6, -0.6, 0.6]
        """
        found, lost = aligned(self, reference)
        if not lost.any():
            return found
        levels = ", ".join(map(str, np.flatnonzero(lost)))
        text = (
            f"nothing in the reference resembles level {levels}, whose sign is left as it was: "
            "take a nearer reference, or one with more levels"
        )
        doubt(text)
        return replace(found, warnings=(*self.warnings, text))

    def _table(self) -> Table:
        return self._titled(self.scheme, f"emax = {self.emax:g}, {sum(self.sizes.values()):,} states")


def require_vectors(name: str, spectrum: object) -> None:
    if not isinstance(spectrum, Spectrum):
        raise ValueError(f"{name} must be a Spectrum, got {type(spectrum).__name__}")
    if spectrum.vectors is None or spectrum._options is None:
        raise ValueError(f"{name} has no eigenvectors: compute it with vectors=True")


def by_sector(spectrum: Spectrum) -> dict[Sector, list[int]]:
    """The numbers of its levels."""
    found: dict[Sector, list[int]] = {}
    for level in spectrum:
        found.setdefault(Sector(level["z2"], level["parity"]), []).append(level["level"])
    return found


def stored_vectors(spectrum: Spectrum, fock: Fock) -> np.ndarray:
    """The real parts of those of a sector, as rows in the order of its positions."""
    assert spectrum.vectors is not None
    return fock.stored(np.array([spectrum.vectors[n].real for n in by_sector(spectrum)[fock.sector]]))


def _circle_of(spectrum: Spectrum) -> Circle:
    return Circle(spectrum.theory.L, spectrum.emax, spectrum.theory._basis_mass, momenta=(spectrum.momentum,))


def aligned(spectrum: Spectrum, reference: Spectrum) -> tuple[Spectrum, np.ndarray]:
    """`Spectrum.aligned`, and whether each level resembles none in the reference."""
    require_vectors("this spectrum", spectrum)
    require_vectors("reference", reference)
    if spectrum.momentum != reference.momentum:
        raise ValueError(f"reference must have the momentum {spectrum.momentum}, got {reference.momentum}")
    if spectrum.z2.any() != reference.z2.any():
        raise ValueError("reference must have the same symmetry, but only one of the two has a z2")

    overlaps = np.zeros(len(spectrum.energies))  # of each level with the one that it resembles most
    circle, other_circle = _circle_of(spectrum), _circle_of(reference)
    for sector, levels in by_sector(spectrum).items():
        if sector in by_sector(reference):
            with size.allocating(circle):
                own = Fock(circle, spectrum.momentum, sector)
                other = Fock(other_circle, spectrum.momentum, sector)
                table = (
                    stored_vectors(spectrum, own) @ carried(stored_vectors(reference, other), other, own).T
                )
            overlaps[levels] = table[np.arange(len(levels)), np.argmax(abs(table), axis=1)]

    signs = np.where(overlaps <= -FOLLOWED, -1, 1)
    vectors = [sign * vector for sign, vector in zip(signs, spectrum.vectors or [], strict=True)]
    return replace(spectrum, vectors=vectors), abs(overlaps) < FOLLOWED
