"""The table that a scan returns."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.checks import flag, warn
from ..display import plots
from ..display.tables import Row, Table, Tabular, texts
from . import curves, file, select
from .columns import Stored, is_result, names_in, varying
from .reading import parse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SHOWN = 40  # rows. A longer table shows only its ends.
ENDS = 10


class Scan(Tabular, list):
    """A list of dicts, one for each level, which ``pandas.DataFrame`` takes as it is.

    A sum of two, a slice and a copy are scans too. ``Scan(result)`` makes one of a :class:`Spectrum` or an
    :class:`Extrapolation`.

    Attributes
    ----------
    failures
        One message, with the cause, for each point that could not be computed.
    """

    def __init__(self, rows: Iterable[Row] = (), failures: Iterable[str] = ()) -> None:
        super().__init__(rows)
        self.failures = tuple(failures)

    def __add__(self, other: list[Any]) -> "Scan":
        if not isinstance(other, list):
            return NotImplemented
        return Scan([*self, *other], self.failures + getattr(other, "failures", ()))

    def __radd__(self, other: list[Any]) -> "Scan":
        return Scan(other) + self if isinstance(other, list) else NotImplemented

    def __iadd__(self, other: Iterable[Any]) -> "Scan":  # type: ignore[override]
        self.failures += getattr(other, "failures", ())
        self.extend(other)
        return self

    def __getitem__(self, index: Any) -> Any:
        selected = super().__getitem__(index)
        return Scan(selected) if isinstance(index, slice) else selected

    def copy(self) -> "Scan":
        return Scan(self, self.failures)

    def where(self, **values: object) -> "Scan":
        """Returns the rows whose columns have these values, or one of a list of values.

        A float finds the nearest value that agrees with it to eight digits, and one that misses narrowly gets
        a warning. 0 also finds what rounding has left of it on a grid. A scheme may name its matching, as in
        ``"lo:discrete"``. The coupling may be given as ``g4`` or ``lam_over_4pi``. Raises ValueError for a
        column or a value that this scan cannot have.
        """
        messages: list[str] = []
        tests = [select.matches(self, name, value, messages) for name, value in values.items()]
        warn(*messages[:1])
        return Scan(row for row, *passed in zip(self, *tests, strict=True) if all(passed))

    def column(self, name: str) -> np.ndarray:
        """Returns one column as an array. Raises ValueError if there is none, or some rows lack it."""
        values = select.column_of(self, name)
        if None in values:
            raise ValueError(
                f"column {name} belongs to another theory or scheme than some rows: choose with where first"
            )
        return np.array(values)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a scan file, which :func:`scan` can resume.

        Rows that failed their checksums when they were read still fail them, and give a warning.
        Raises FileExistsError, unless `overwrite` is set, if the file has rows that this would lose.
        """
        file.ScanFile("path", path).save(self, flag("overwrite", overwrite))
        if altered := sum(isinstance(row, Stored) and row.altered for row in self):
            warn(
                f"{altered} rows differ from what was computed (rounded by a spreadsheet?), so they stay "
                f"marked in {path}, which cannot be resumed"
            )

    def plot(
        self,
        level: int | Iterable[int] = 1,
        *,
        x: str | None = None,
        quantity: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot a level or several, with one curve for each scheme and each other setting. Returns the axes.

        `x` is any column of numbers, or "g4" or "lam_over_4pi". The default is the cutoff, or else the first
        column that varies. A setting that only follows `x`, such as a cutoff for each circle, starts no new
        curve. `quantity` is "gap", "energy", "imag" or a matrix element such as "element_0". The default is
        the gap, and the energy if level 0 is drawn. Limits have error bars, and a cross marks a point with a
        warning. Raises ValueError if no row has a level.
        """
        if not self:
            raise ValueError("the scan has no rows to plot")
        present = {row["level"] for row in self}
        levels = plots.levels_of(level, max(present))
        if lacking := set(levels) - present:
            raise ValueError(f"no row has the level {min(lacking)}")
        rows = self.where(level=levels)
        elements = [
            name for name in names_in(rows) if is_result(name) and name[-1].isdigit() and name != "z2"
        ]
        quantity = plots.quantity_of(levels, quantity, ["imag", *elements])
        rows = Scan(row for row in rows if quantity in row)
        return curves.draw(rows, levels, curves.abscissa(rows, x), quantity, ax)

    def _table(self, whole: bool = False) -> Table:
        settings = varying(self)
        results = ["level", "energy", "energy_error", "gap", "gap_error", "imag", "z2", "parity"]
        results += [name for name in names_in(self) if is_result(name) and name.startswith("element")]
        optional = [name for name in results if name.endswith("_error") or name == "imag"]
        results = [name for name in results if name not in optional or any(row.get(name) for row in self)]
        shown = {name: texts([row[name] for row in self if name in row], least_digits=8) for name in settings}

        def cell(row: Row, name: str) -> str:
            if name not in row:
                return ""
            if name in shown:
                return shown[name][row[name]]
            return format(row[name], ".1e" if name.endswith("_error") else ".8g")

        def line(row: Row) -> list[str]:
            return [cell(row, name) for name in header]

        header = settings + results
        if whole or len(self) <= MOST_SHOWN:
            cells = list(map(line, self))
        else:
            cells = [*map(line, self[:ENDS]), ["..."] * len(header), *map(line, self[-ENDS:])]
        return Table(f"scan of {len(self)} levels", header, cells, self.failures)


def read_scan(path: str | os.PathLike) -> Scan:
    """Read a scan file of any format so far, also after a spreadsheet or pandas has saved it.

    Returns a :class:`Scan`, with a warning if numbers were rounded, or points lack or repeat levels.
    Raises ValueError, with the line and the cause, for a file that is damaged or is no scan file.

    >>> table = read_scan("scan.csv")  # doctest: +SKIP
    """
    path = file.location("path", path)
    contents = parse(file.read(path), path)
    if contents.altered:
        warn(file.altered(path, contents))
    elif any(len(levels) != len(file.whole(levels)) for levels in file.by_point(contents.rows).values()):
        warn(f"{path} has points with missing or repeated levels")
    return Scan(contents.rows)
