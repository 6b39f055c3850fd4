"""The result of a diagonalisation, and how results print."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from html import escape
from typing import Any

import numpy as np

from ._theory import Phi4


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in (header, *rows))


class Tabular:
    """Prints as a table: plain text in a terminal, HTML in a notebook."""

    def _table(self) -> tuple[str, Sequence[str], Sequence[Sequence[str]], Sequence[str]]:
        """The title, the header, the rows and any warnings."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, header, rows, notes = self._table()
        return "\n".join([title, text_table(header, rows), *(f"warning: {note}" for note in notes)])

    def _repr_html_(self) -> str:
        title, header, rows, notes = self._table()

        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line("td", row) for row in rows)
        table = f'<table class="dataframe"><thead>{line("th", header)}</thead><tbody>{body}</tbody></table>'
        return f"<p>{escape(title)}</p>{table}" + "".join(f"<p>Warning: {escape(note)}</p>" for note in notes)


def describe(theory: Phi4) -> str:
    ordering = ", ordered on the line" * (theory.ordering == "infinite")
    return f"lam/4pi = {theory.lam / (4 * np.pi):g}, L = {theory.L:g}, m = {theory.m:g}{ordering}"


def energy_format(theory: Phi4) -> str:
    return ".7f" if 0.1 <= theory.m <= 1e3 else ".7e"


def plain(result: Any, names: str) -> dict[str, Any]:
    """The theory and some attributes of a result, in types that JSON takes."""
    return asdict(result.theory) | {
        name: np.asarray(getattr(result, name)).tolist() for name in names.split()
    }


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Tabular):
    """The lowest levels, in order of real part. Each array has one element for each level.

    Attributes
    ----------
    energies
        The real parts of the levels.
    imag
        Their imaginary parts, which are zero in a healthy run.
    z2
        +1 for an even number of particles, −1 for an odd one.
    parity
        +1 or −1, under reflection of the circle.
    residuals
        ‖Hv − Ev‖ for the unit eigenvector v of the matrix.
    sizes
        The number of basis states in each sector searched, by ``(z2, parity)``.
    vectors
        On request, the right eigenvectors, each on the :class:`Basis` of its level's sector.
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

    @property
    def gaps(self) -> np.ndarray:
        """``energies - energies[0]``."""
        return self.energies - self.energies[0]

    def _plain(self) -> dict[str, Any]:
        sizes = [{"z2": z2, "parity": parity, "states": n} for (z2, parity), n in self.sizes.items()]
        return plain(self, "emax energies gaps imag z2 parity residuals warnings") | {"sizes": sizes}

    def _table(self) -> tuple[str, Sequence[str], Sequence[Sequence[str]], Sequence[str]]:
        digits = energy_format(self.theory)
        columns = {
            "level": [str(n) for n in range(len(self.energies))],
            "energy": [format(x, digits) for x in self.energies],
            "gap": [format(x, digits) for x in self.gaps],
            "z2": [f"{x:+d}" for x in self.z2],
            "parity": [f"{x:+d}" for x in self.parity],
        }
        if self.imag.any():
            columns["imag"] = [format(x, digits) for x in self.imag]
        states = sum(self.sizes.values())
        title = f"{self.scheme}: {describe(self.theory)}, emax = {self.emax:g}, {states:,} states"
        return title, list(columns), list(zip(*columns.values(), strict=True)), self.warnings
