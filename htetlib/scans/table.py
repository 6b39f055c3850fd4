"""The table that a scan returns."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.checks import doubt, flag, integer
from ..display import plots
from ..display.tables import Row, Table, Tabular, texts
from . import curves, file, select
from .columns import COLUMNS, varying
from .format import encode
from .parse import parse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SHOWN = 40  # rows. A longer table shows only its ends.
ENDS = 10


class Scan(Tabular, list):
    """A list of dicts, one for each level, which ``pandas.DataFrame`` takes as it is.

    A sum of two, a slice and a copy are scans too.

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
        found = super().__getitem__(index)
        return Scan(found) if isinstance(index, slice) else found

    def copy(self) -> "Scan":
        return Scan(self, self.failures)

    def where(self, **values: object) -> "Scan":
        """Returns the rows whose columns have these values, or one of a list of values.

        A float finds the nearest value that agrees with it to nine digits, and 0 also finds what rounding
        has left of it on a grid. A scheme may name its matching, as in ``"lo:discrete"``. The coupling may
        be given as ``g4`` or ``lam_over_4pi``. Raises ValueError for a column or a value that no scan
        can have.
        """
        tests = [select.matches(self, name, value) for name, value in values.items()]
        return Scan(row for row, *passed in zip(self, *tests, strict=True) if all(passed))

    def column(self, name: str) -> np.ndarray:
        """Returns one column as an array. Raises ValueError if there is none, or some rows lack it."""
        select.kind_of(name)
        values = [select.value_of(row, name) for row in self]
        if None in values:
            raise ValueError(
                f"column {name} belongs to another theory than some rows: choose with where first"
            )
        return np.array(values)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a scan file, which :func:`scan` can resume.

        Raises FileExistsError, unless `overwrite` is set, if the file has rows that this would lose.
        """
        target = file.ScanFile("path", path)
        with target.lock:
            if not flag("overwrite", overwrite) and target.has_more_than(self):
                raise FileExistsError(f"{target.path} holds other data: pass overwrite=True to replace it")
            target.replace(encode(self))

    def plot(
        self, level: int = 1, *, x: str | None = None, quantity: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot a level, with one curve for each scheme and each other setting. Returns the axes.

        `x` is any column of numbers, or "g4" or "lam_over_4pi". The default is the cutoff, or else the first
        column that varies. A setting that only follows `x`, such as a cutoff for each circle, starts no new
        curve. `quantity` is "gap" or "energy". The default is the gap, and the energy for level 0. A cross
        marks a point with a warning. Raises ValueError if no row has the level.
        """
        if not self:
            raise ValueError("the scan has no rows to plot")
        level = integer("level", level, 0, self.column("level").max())
        rows = self.where(level=level)
        if not rows:
            raise ValueError(f"no row has the level {level}")
        return curves.draw(rows, level, curves.abscissa(rows, x), plots.quantity_of(level, quantity), ax)

    def _table(self, whole: bool = False) -> Table:
        settings = varying(self)
        results = ["level", "energy", "gap", "z2", "parity"]
        shown = {name: texts([row[name] for row in self if name in row], least_digits=8) for name in settings}

        def line(row: Row) -> list[str]:
            cells = [shown[name][row[name]] if name in row else "" for name in settings]
            return cells + [format(row[name], ".8g" if COLUMNS[name] is float else "") for name in results]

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
        doubt(file.altered(path, contents))
    elif any(len(own) != len(file.whole(own)) for own in file.by_point(contents.rows).values()):
        doubt(f"{path} has points with missing or repeated levels")
    return Scan(contents.rows)
