"""The table that a scan returns."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import _plots
from ._checks import choice, integer
from ._result import Spectrum, Tabular
from ._schemes import SCHEMES

Row = dict[str, Any]


class Point(NamedTuple):
    """Everything that determines a spectrum. A sector of 0 means both."""

    lam: float
    L: float
    m: float
    ordering: str
    emax: float
    scheme: str
    matching: str
    smooth: bool
    vacuum_term: bool
    vacuum_tower: bool
    k_uv: int
    only_z2: int
    only_parity: int
    levels: int

    @classmethod
    def of(cls, row: Row) -> "Point":
        return cls(*(row[name] for name in cls._fields))

    def __str__(self) -> str:
        return f"lam={self.lam:g} L={self.L:g} emax={self.emax:g} scheme={self.scheme}:{self.matching}"

    def rows(self, found: Spectrum) -> list[Row]:
        levels = zip(
            *(x.tolist() for x in (found.energies, found.gaps, found.imag, found.z2, found.parity)),
            strict=True,
        )
        return [
            self._asdict() | dict(zip(RESULTS, (n, *level, "; ".join(found.warnings)), strict=True))
            for n, level in enumerate(levels)
        ]


RESULTS = {
    "level": int,
    "energy": float,
    "gap": float,
    "imag": float,
    "z2": int,
    "parity": int,
    "warning": str,
}
COLUMNS: dict[str, type] = Point.__annotations__ | RESULTS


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
        """The rows whose columns have these values. Floats are compared to nine digits."""
        for name in values:
            choice("column", name, tuple(COLUMNS))

        def same(have: Any, want: Any) -> bool:
            return math.isclose(have, want) if isinstance(have, float) else have == want

        return Scan(row for row in self if all(same(row[name], want) for name, want in values.items()))

    def column(self, name: str) -> np.ndarray:
        """One column as an array."""
        choice("column", name, tuple(COLUMNS))
        return np.array([row[name] for row in self])

    def _varying(self) -> list[str]:
        return [name for name in Point._fields if len({row[name] for row in self}) > 1]

    def plot(self, level: int = 1, *, quantity: str | None = None, ax: Any = None) -> Any:
        """Plot a level against the cutoff, one curve for each theory and scheme. Returns the axes.

        `quantity` is "gap" or "energy". The default is the gap, and the energy for level 0. A cross
        marks a point with a warning.
        """
        if not self:
            raise ValueError("the scan has no rows to plot")
        rows = self.where(level=integer("level", level, 0, self.column("level").max()))
        ax, quantity = _plots.axes(ax, level, quantity)
        varying = rows._varying()
        others = [name for name in varying if name not in ("emax", "scheme", "matching", "levels")]
        curves: dict[tuple[str, str, str], Scan] = {}
        for row in sorted(rows, key=lambda row: (row["emax"], SCHEMES.index(row["scheme"]), row["matching"])):
            variant = "".join(f", {_setting(name, row[name])}" for name in others)
            curves.setdefault((variant, row["scheme"], row["matching"]), Scan()).append(row)
        variants = list(dict.fromkeys(variant for variant, *_ in curves))
        for (variant, scheme, matching), curve in curves.items():
            style: dict[str, Any] = _plots.STYLE[scheme] | {"label": _plots.STYLE[scheme]["label"] + variant}
            if matching == "discrete" and "matching" in varying:
                style |= {"label": style["label"] + ", discrete", "markerfacecolor": "white"}
            if len(variants) > 1:  # the marker still tells the scheme
                style["color"] = f"C{variants.index(variant)}"
            ax.plot(curve.column("emax"), curve.column(quantity), markersize=4, linewidth=1.2, **style)
        if doubtful := Scan(row for row in rows if row["warning"]):
            ax.plot(doubtful.column("emax"), doubtful.column(quantity), "kx", label="with a warning")
        ax.legend(fontsize="small")
        return ax

    def _by_theory(self) -> list[tuple[str, "Scan"]]:
        """The rows of each theory, under a title that tells it from the others."""
        names = [name for name in self._varying() if name in ("lam", "L", "m", "ordering")]
        found: dict[tuple[Any, ...], Scan] = {}
        for row in self:
            found.setdefault(tuple(row[name] for name in names), Scan()).append(row)
        return [(", ".join(map(_setting, names, key)), found[key]) for key in sorted(found)]

    def _cells(self, rows: Iterable[Row]) -> tuple[list[str], list[list[str]]]:
        header = [*self._varying(), "level", "energy", "gap", "z2", "parity"]
        cells = ([row.get(name, "...") for name in header] for row in rows)
        return header, [[f"{x:.8g}" if isinstance(x, float) else str(x) for x in line] for line in cells]

    def _table(self) -> tuple[str, Sequence[str], Sequence[Sequence[str]], Sequence[str]]:
        shown = self if len(self) <= 40 else [*self[:10], {}, *self[-10:]]
        return f"scan of {len(self)} levels", *self._cells(shown), self.failures


def _setting(name: str, value: Any) -> str:
    if name == "lam":
        return rf"$\lambda/4\pi$ = {value / (4 * math.pi):g}"
    return f"{name} = {value:g}" if type(value) is float else f"{name} = {value}"
