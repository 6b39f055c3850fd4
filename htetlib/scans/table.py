"""The table that a scan returns."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from ..base.checks import choice, doubt, flag, integer
from ..display import plots
from ..display.tables import Row, Table, Tabular
from ..matching.schemes import MATCHINGS, SCHEMES
from . import file
from .columns import ALLOWED, COLUMNS, SETTINGS, THEORY
from .format import encode, parse

VARIANTS = list(product(SCHEMES, MATCHINGS))


def _filter(name: str, values: Any) -> Callable[[Row], bool]:
    """A value that no row could have is refused, lest it match nothing in silence."""
    kind = COLUMNS[choice("column", name, tuple(COLUMNS))]
    wanted = [0 if x is None and name.startswith("only_") else x for x in listed(values)]
    for x in wanted:
        if name in ALLOWED:
            choice(name, x, ALLOWED[name] + (name == "scheme") * tuple(map(":".join, VARIANTS)))
        elif not isinstance(x, str if kind is str else Real | np.bool_):
            raise ValueError(f"{name} must be {'text' if kind is str else 'a number'} or a list, got {x!r}")
    if name == "scheme":
        return lambda row: row[name] in wanted or f"{row[name]}:{row['matching']}" in wanted
    return lambda row: any(math.isclose(row[name], x) if kind is float else row[name] == x for x in wanted)


def listed(values: Any) -> Iterable[Any]:
    if getattr(values, "ndim", 1) == 0:
        return [values.item()]
    return values if isinstance(values, Iterable) and not isinstance(values, str) else [values]


class Scan(Tabular, list):
    """A list of dicts, one for each level, which ``pandas.DataFrame`` takes as it is.

    Attributes
    ----------
    failures
        One message, with the cause, for each point that could not be computed.
    """

    def __init__(self, rows: Iterable[Row] = (), failures: Iterable[str] = ()) -> None:
        super().__init__(rows)
        self.failures = tuple(failures)

    def where(self, **values: Any) -> "Scan":
        """Returns the rows whose columns have these values, or one of a list of values.

        Floats are compared to nine digits. A scheme may name its matching, as in ``"lo:discrete"``.
        Raises ValueError for a column or a value that no scan can have.
        """
        filters = [_filter(name, value) for name, value in values.items()]
        return Scan(row for row in self if all(passes(row) for passes in filters))

    def column(self, name: str) -> np.ndarray:
        """Returns one column as an array. Raises ValueError if there is no such column."""
        choice("column", name, tuple(COLUMNS))
        return np.array([row[name] for row in self])

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a scan file, which :func:`scan` can resume.

        Raises FileExistsError, unless `overwrite` is set, if the file has rows that this would lose.
        """
        target = file.ScanFile("path", path)
        with target.lock:
            if not flag("overwrite", overwrite) and target.has_more_than(self):
                raise FileExistsError(f"{target.path} holds other data: pass overwrite=True to replace it")
            target.replace(encode(self))

    def _varying(self, names: Iterable[str] = SETTINGS) -> list[str]:
        return [name for name in names if len({row[name] for row in self}) > 1]

    def _abscissa(self, x: str | None) -> str:
        numbers = [name for name in ("emax", *COLUMNS) if COLUMNS[name] in (int, float)]
        varying = [name for name in numbers if name in self._varying() and name != "levels"]
        return choice("x", x or next(iter(varying), "emax"), tuple(dict.fromkeys(numbers)))

    def _split(self, names: Sequence[str], order: Any = list) -> list[tuple[str, "Scan"]]:
        """The rows for each value of these columns, under a title that tells it from the others."""
        found: dict[tuple[Any, ...], Scan] = {}
        for row in self:
            found.setdefault(tuple(row[name] for name in names), Scan()).append(row)
        return [(", ".join(map(_setting, names, own)), found[own]) for own in order(found)]

    def _by_theory(self, x: str) -> list[tuple[str, "Scan"]]:
        return self._split([name for name in self._varying(THEORY) if name != x], sorted)

    def plot(
        self, level: int = 1, *, x: str | None = None, quantity: str | None = None, ax: Any = None
    ) -> Any:
        """Plot a level, with one curve for each scheme and each other setting. Returns the axes.

        `x` is any column of numbers. The default is the cutoff, or else the first column that varies.
        `quantity` is "gap" or "energy". The default is the gap, and the energy for level 0. A cross marks
        a point with a warning. Raises ValueError if no row has the level.
        """
        if not self:
            raise ValueError("the scan has no rows to plot")
        rows = self.where(level=integer("level", level, 0, self.column("level").max()))
        x, varying = rows._abscissa(x), rows._varying()
        ax, quantity = plots.level_axes(ax, x, level, quantity)
        variants = rows._split([name for name in varying if name not in (x, "scheme", "matching", "levels")])
        for (scheme, matching), (n, (variant, own)) in product(VARIANTS, enumerate(variants)):
            curve = Scan(sorted(own.where(scheme=scheme, matching=matching), key=lambda row: row[x]))
            style: dict[str, Any] = dict(plots.STYLE[scheme])
            if variant:  # the marker still tells the scheme
                style |= {"label": f"{style['label']}, {variant}", "color": f"C{n}"}
            if matching == "discrete" and "matching" in varying:
                style |= {"label": style["label"] + ", discrete", "markerfacecolor": "white"}
            if curve:
                ax.plot(curve.column(x), curve.column(quantity), markersize=4, linewidth=1.2, **style)
        if doubtful := Scan(row for row in rows if row["warning"]):
            ax.plot(doubtful.column(x), doubtful.column(quantity), "kx", label="with a warning")
        ax.legend(fontsize="small")
        return ax

    def _table(self, whole: bool = False) -> Table:
        names = [*self._varying(), "level", "energy", "gap", "z2", "parity"]
        shown = self if whole or len(self) <= 40 else [*self[:10], {}, *self[-10:]]
        formats = {name: ".8g" if COLUMNS[name] is float else "" for name in names}
        cells = [[format(row[name], formats[name]) if row else "..." for name in names] for row in shown]
        return Table(f"scan of {len(self)} levels", names, cells, self.failures)


def _setting(name: str, value: Any) -> str:
    if name == "lam":
        return rf"$\lambda/4\pi$ = {value / (4 * math.pi):g}"
    return f"{name} = {value:g}" if type(value) is float else f"{name} = {value}"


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
