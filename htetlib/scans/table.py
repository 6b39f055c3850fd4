"""The table that a scan returns, and how its rows are chosen by their values."""

import math
import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import display
from ..base.checks import choice, flag, listed, warn
from ..base.display import Row, Table, Tabular, texts
from ..core.model import LIBRARY
from ..core.result import Levels
from . import curves, file
from .columns import (
    ALLOWED,
    COMMON,
    VARIANTS,
    is_of_limit,
    is_result,
    library_fields,
    measures,
    names_in,
    origin_of,
    value_of,
    varying,
)
from .reading import parse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TYPED = 5e-8  # the relative distance at which a float is found: eight digits, as a table prints them
NARROW = 1e-4  # at which it is missed with a warning
ROUNDING = 1e-12  # and at which two are the same: what adding up a few thousand steps can lose


def column_of(rows: Sequence[Row], name: str) -> list[Any]:
    """Raises ValueError for a name that is neither the library's nor in a row."""
    if not (isinstance(name, str) and is_of_limit(name)):
        choice("column", name, list(dict.fromkeys([*names_in(rows), *library_fields(), *measures()])))
    return [value_of(row, name) for row in rows]


def nearest_to(wanted: float, rising: Sequence[float]) -> list[float]:
    """Return up to four neighbours of a value, the nearest first."""
    place = bisect_left(rising, wanted)
    return sorted(rising[max(place - 2, 0) : place + 2], key=lambda value: abs(value - wanted))


def _floats_meant(wanted: float, rising: Sequence[float]) -> Sequence[float]:
    """The nearest value, if it is near enough, and any that differ from it by rounding alone."""
    nearest, *others = nearest_to(wanted, rising)
    if math.isclose(nearest, wanted, rel_tol=TYPED):
        slack = ROUNDING * abs(nearest)
        return rising[bisect_left(rising, nearest - slack) : bisect_right(rising, nearest + slack)]
    # Zero has no digits to compare. Where a grid steps across it, the step tells what is only rounding.
    if wanted == 0 and others and abs(nearest) <= ROUNDING * abs(others[0]):
        return [nearest]
    return []


def _checked(name: str, values: object, present: set[Any]) -> list[Any]:
    """A value that no row could have is refused, lest it match nothing in silence."""
    known = library_fields().get(name)
    words = {"theory": tuple(LIBRARY), "scheme": (*ALLOWED["scheme"], *map(":".join, VARIANTS))}
    allowed = (ALLOWED | words).get(name, known.allowed if known else ())
    is_text = {isinstance(value, str) for value in present}
    is_text = is_text or {bool(allowed) or COMMON.get(name) is str or name == "operator"}
    wanted = [0 if value is None and name.startswith("only_") else value for value in listed(values)]
    for value in wanted:
        if allowed and True in is_text:
            choice(name, value, list(dict.fromkeys([*allowed, *present])))
        elif not isinstance(value, str | Real | np.bool_) or isinstance(value, str) not in is_text:
            raise ValueError(
                f"{name} must be {'text' if True in is_text else 'a number'} or a list, got {value!r}"
            )
    return wanted


def matches(rows: Sequence[Row], name: str, values: object, messages: list[str]) -> list[bool]:
    """Whether each row has one of these values in a column. Narrow misses are added to the `messages`."""
    column = column_of(rows, name)
    present = set(column) - {None}
    wanted = _checked(name, values, present)
    meant = set(wanted)
    if name == "scheme":
        return [row[name] in meant or f"{row[name]}:{row['matching']}" in meant for row in rows]
    rising = sorted(value for value in present if isinstance(value, float))
    for value in (value for value in wanted if rising and not isinstance(value, str)):
        close = _floats_meant(value, rising)
        meant.update(close)
        nearest = nearest_to(value, rising)[0]
        if not close and value not in present and math.isclose(nearest, value, rel_tol=NARROW):
            messages.append(
                f"no row has {name} = {float(value)!r}, but some have {nearest!r}: give eight digits"
            )
    return [value in meant for value in column]


MOST_SHOWN = 40  # rows. A longer table shows only its ends.
ENDS = 10


class Scan(Tabular, list):
    """A list of dicts, one for each level, which ``pandas.DataFrame`` takes as it is.

    A sum of two, a slice and a copy are scans too. ``Scan(result)`` makes one of a :class:`Spectrum`, of an
    :class:`Extrapolation`, or of a list of them. The printed table marks each row that has a warning.

    Parameters
    ----------
    rows
        The dicts, or the results to make them from.

    Attributes
    ----------
    failures
        One message, with the cause, for each point that could not be computed.
    """

    def __init__(self, rows: Iterable[Any] = (), failures: Iterable[str] = ()) -> None:
        super().__init__()
        for item in rows:
            if isinstance(item, dict):
                self.append(item)
            elif isinstance(item, Levels | list):
                self.extend(Scan(item))
            elif isinstance(item, Mapping):
                self.append(dict(item))
            else:
                raise ValueError(f"a Scan is made of rows, spectra or extrapolations, got {item!r}")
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
        """Returns the rows whose columns have these `values`, or one of a list of values.

        A float finds the nearest value that agrees with it to eight digits, and one that misses narrowly gets
        a warning. 0 also finds what rounding has left of it on a grid. A scheme may name its matching, as in
        ``"lo:discrete"``. The coupling may be given as ``g4`` or ``lam_over_4pi``. Raises ValueError for a
        column or a value that this scan cannot have.
        """
        messages: list[str] = []
        tests = [matches(self, name, value, messages) for name, value in values.items()]
        warn(*messages[:1])
        return Scan(row for row, *passed in zip(self, *tests, strict=True) if all(passed))

    def column(self, name: str) -> np.ndarray:
        """Returns the column of this `name` as an array. Raises ValueError if any row lacks it."""
        values = column_of(self, name)
        if None in values:
            raise ValueError(
                f"column {name} belongs to another theory or scheme than some rows: choose with where first"
            )
        return np.array(values)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a scan file at `path`, which :func:`scan` can resume.

        Rows that failed their checksums when they were read still fail them, and give a warning.
        Raises FileExistsError, unless `overwrite` is set, if the file has rows that this would lose.

        >>> from htetlib import Phi4, Scan, read_scan, spectrum
        >>> spectra = [spectrum(Phi4(lam=12.0, L=10), emax, scheme="lo", levels=2) for emax in (10, 12)]
        >>> Scan(spectra).save("levels.csv")
        >>> len(read_scan("levels.csv"))
        4
        """
        file.ScanFile("path", path).save(self, flag("overwrite", overwrite))
        if altered := sum(origin_of(row).altered for row in self):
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
        """Plot a `level` or several, with one curve for each scheme and each other setting.

        `x` is any column of numbers, or "g4" or "lam_over_4pi". The default is the cutoff, or else the first
        column that varies. A setting that only follows `x`, such as a cutoff for each circle, starts no new
        curve. `quantity` is "gap", "energy", "imag" or a matrix element such as "element_0". The default is
        the gap, and the energy if level 0 is drawn. Limits have error bars, and a cross marks a point with a
        warning. It draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes. Raises
        ValueError if no row has a level.

        >>> from htetlib import Phi4, scan
        >>> table = scan(Phi4(lam=12.0, L=10), range(8, 13), ["raw", "lo"], levels=2)
        >>> len(table.plot(level=1).lines)
        2
        """
        if not self:
            raise ValueError("the scan has no rows to plot")
        present = {row["level"] for row in self}
        levels = display.levels_of(level, max(present))
        if lacking := set(levels) - present:
            raise ValueError(f"no row has the level {min(lacking)}")
        rows = self.where(level=levels)
        elements = [
            name for name in names_in(rows) if is_result(name) and name[-1].isdigit() and name != "z2"
        ]
        quantity = display.quantity_of(levels, quantity, ["imag", *elements])
        rows = Scan(row for row in rows if quantity in row)
        return curves.draw(rows, levels, curves.abscissa(rows, x), quantity, ax)

    def _table(self, whole: bool = False) -> Table:
        settings = varying(self)
        results = ["level", "energy", "energy_error", "gap", "gap_error", "imag", "z2", "parity"]
        results += [name for name in names_in(self) if is_result(name) and name.startswith("element")]
        optional = [name for name in results if name.endswith("_error") or name == "imag"]
        results = [name for name in results if name not in optional or any(row.get(name) for row in self)]
        shown = {name: texts([row[name] for row in self if name in row], least_digits=8) for name in settings}

        warnings = dict.fromkeys(row["warning"] for row in self if row.get("warning"))
        notes = {text: n for n, text in enumerate(warnings, 1)}
        results += ["warning"] if notes else []

        def cell(row: Row, name: str) -> str:
            if name == "warning":
                return f"[{notes[row[name]]}]" if row.get(name) else ""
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
        listed_notes = [f"[{n}] {text}" for text, n in notes.items()]
        if not whole and len(listed_notes) > ENDS:
            listed_notes[ENDS:] = [f"{len(listed_notes) - ENDS} more stand in the column 'warning'"]
        return Table(f"scan of {len(self)} levels", header, cells, [*listed_notes, *self.failures])


def read_scan(path: str | os.PathLike) -> Scan:
    """Read the scan file at `path`, of any format, also after a spreadsheet or pandas has saved it.

    Returns a :class:`Scan`, with a warning if numbers were rounded, or points lack or repeat levels.
    Raises ValueError, with the line and the cause, for a file that is damaged or is no scan file.

    >>> from htetlib import Phi4, read_scan, scan
    >>> _ = scan(Phi4(lam=12.0, L=10), [10, 12], "lo", levels=2, out="scan.csv")
    >>> read_scan("scan.csv").where(level=1).column("gap").round(4)
    array([0.917 , 0.9147])
    """
    path = file.location("path", path)
    contents = parse(file.read(path), path)
    if contents.altered:
        warn(file.altered(path, contents))
    elif any(len(levels) != len(file.whole(levels)) for levels in file.by_point(contents.rows).values()):
        warn(f"{path} has points with missing or repeated levels")
    return Scan(contents.rows)
