"""Plots of a scan: which rows make one curve, and how it is drawn."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from ..base.checks import choice
from ..display import plots
from ..display.tables import Row, texts
from .columns import COLUMNS, DEFINED, MEASURES, SETTINGS, THEORY, varying
from .select import VARIANTS, value_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NUMBERS = ("emax", *(name for name, kind in COLUMNS.items() if kind in (int, float) and name != "emax"))
OWN_LOOK = "scheme", "matching"  # these have markers and labels of their own


class Group(NamedTuple):
    title: str  # that tells it from the others
    rows: list[Row]


def abscissa(rows: Sequence[Row], x: str | None) -> str:
    if not x:
        candidates = varying(rows, [name for name in NUMBERS if name in SETTINGS and name != "levels"])
        x = candidates[0] if candidates else "emax"
    x = choice("x", x, (*NUMBERS, *MEASURES))
    if any(value_of(row, x) is None for row in rows):
        raise ValueError(f"x must be a column that every row has, and some lack {x}: choose one theory first")
    return x


def _is_function(rows: Sequence[Row], name: str, of: Sequence[str]) -> bool:
    """Whether rows that agree in some columns always agree in this one."""
    seen: dict[tuple[object, ...], object] = {}
    for row in rows:
        given = tuple(row.get(other) for other in of)
        if seen.setdefault(given, row.get(name)) != row.get(name):
            return False
    return True


def separating(rows: Sequence[Row], x: str) -> list[str]:
    """The settings that tell one curve from another.

    One that only follows x does not: a cutoff that is chosen for each circle, or a coupling that changes
    in step with another.
    """
    x = MEASURES[x].column if x in MEASURES else x
    found: list[str] = []
    for name in varying(rows):
        if name in (x, "levels", *OWN_LOOK):
            continue
        fixed_by_x = _is_function(rows, name, of=[x, *found, *OWN_LOOK])
        fixes_x = _is_function(rows, x, of=[name, *found, *OWN_LOOK])
        if not (fixed_by_x and (fixes_x or name == "emax")):
            found.append(name)
    return found


def _captions(rows: Sequence[Row], name: str) -> dict[object, str]:
    """By the value of a setting. A coupling is given in its first other unit, if it has one."""
    values = {row[name] for row in rows if name in row}
    if name in DEFINED and DEFINED[name].units:
        unit = DEFINED[name].units[0]
        shown = texts([value / unit.size for value in values])
        return {value: f"{unit.symbol} = {shown[value / unit.size]}" for value in values}
    return {value: f"{name} = {text}" for value, text in texts(values).items()}


def _groups(rows: Sequence[Row], names: Sequence[str]) -> list[Group]:
    captions = {name: _captions(rows, name) for name in names}
    found: dict[str, Group] = {}
    for row in rows:
        title = ", ".join(captions[name][row[name]] for name in names if name in row)
        found.setdefault(title, Group(title, [])).rows.append(row)
    return list(found.values())


def by_theory(rows: Sequence[Row], x: str) -> list[Group]:
    """In the order of their settings."""
    names = [name for name in separating(rows, x) if name in ("theory", *THEORY)]
    return _groups(sorted(rows, key=lambda row: [row[name] for name in names if name in row]), names)


def draw(rows: Sequence[Row], level: int, x: str, quantity: str, ax: "Axes | None") -> "Axes":
    xlabel = MEASURES[x].unit.symbol if x in MEASURES else plots.LABELS.get(x, x)
    ax = plots.axes(ax, xlabel, plots.level_label(level, quantity, {row["momentum"] for row in rows}))

    def coordinates(own: Sequence[Row]) -> tuple[list[float], list[float]]:
        ordered = sorted(own, key=lambda row: value_of(row, x))
        return [value_of(row, x) for row in ordered], [row[quantity] for row in ordered]

    groups = _groups(rows, separating(rows, x))
    has_both_matchings = bool(varying(rows, ["matching"]))
    for (scheme, matching), (n, group) in product(VARIANTS, enumerate(groups)):
        curve = [row for row in group.rows if row["scheme"] == scheme and row["matching"] == matching]
        if not curve:
            continue
        style = plots.style(scheme)
        if group.title:  # the marker still tells the scheme
            style["label"] += f", {group.title}"
            style["color"] = f"C{n}"
        if matching == "discrete" and has_both_matchings:
            style["label"] += ", discrete"
            style["markerfacecolor"] = "white"
        ax.plot(*coordinates(curve), markersize=4, linewidth=1.2, **style)
    if doubtful := [row for row in rows if row["warning"]]:
        ax.plot(*coordinates(doubtful), "kx", label="with a warning")
    if COLUMNS.get(x) is int:
        ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="small")
    return ax
