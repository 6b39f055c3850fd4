"""Plots of a scan: which rows make one curve, and how it is drawn."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from ..base import display
from ..base.checks import choice
from ..base.display import Row, texts
from .columns import (
    FIRST_THEORY,
    VARIANTS,
    is_field,
    is_result,
    library_fields,
    measures,
    names_in,
    value_of,
    varying,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OWN_LOOK = "scheme", "matching"  # these have markers and labels of their own
MOST_NAMED = 60  # curves. A longer legend would hide the plot.


class Group(NamedTuple):
    title: str  # that tells it from the others
    rows: list[Row]


def abscissa(rows: Sequence[Row], x: str | None) -> str:
    names = dict.fromkeys(["emax", *names_in(rows), *library_fields(), *measures()])
    numbers = [name for name in names if not any(isinstance(row.get(name), str | bool) for row in rows)]
    if not x:
        settings = [name for name in numbers if not is_result(name) and name != "levels"]
        x = next(iter(varying(rows, settings)), "emax")
    x = choice("x", x, numbers)
    if any(value_of(row, x) is None for row in rows):
        raise ValueError(f"x must be a column that every row has, and some lack {x}: choose one theory first")
    return x


def _is_measure(rows: Sequence[Row], name: str) -> bool:
    return name in measures() and not any(name in row for row in rows)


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
    if _is_measure(rows, x):
        x = measures()[x].column
    names: list[str] = []
    for name in varying(rows):
        if name in (x, "levels", *OWN_LOOK):
            continue
        fixed_by_x = _is_function(rows, name, of=[x, *names, *OWN_LOOK])
        fixes_x = _is_function(rows, x, of=[name, *names, *OWN_LOOK])
        if not (fixed_by_x and (fixes_x or name == "emax")):
            names.append(name)
    return names


def _captions(rows: Sequence[Row], name: str) -> dict[object, str]:
    """Return a caption for each value of a setting. A coupling is given in its first other unit."""
    values = {row[name] for row in rows if name in row}
    units = library_fields()[name].units if name in library_fields() else ()
    if units and all(row.get("theory", FIRST_THEORY) == FIRST_THEORY for row in rows if name in row):
        unit = units[0]
        shown = texts([value / unit.size for value in values])
        return {value: f"{unit.symbol} = {shown[value / unit.size]}" for value in values}
    before = "" if name == "theory" else f"{name} = "
    return {value: before + text.replace("$", r"\$") for value, text in texts(values).items()}


def _groups(rows: Sequence[Row], names: Sequence[str]) -> list[Group]:
    """A title names only what differs within its own theory, and that theory if there are others."""
    by_name: dict[object, list[Row]] = {}
    for row in rows:
        by_name.setdefault(row.get("theory"), []).append(row)
    groups: dict[str, Group] = {}
    for members in by_name.values():
        named = [name for name in names if name in members[0]]
        differing = ["theory"] if len(by_name) > 1 else []
        differing += varying(members, named)
        captions = {name: _captions(members, name) for name in differing}
        for row in members:
            title = ", ".join(captions[name][row[name]] for name in differing if name in row)
            groups.setdefault(title, Group(title, [])).rows.append(row)
    return list(groups.values())


def by_theory(rows: Sequence[Row], x: str) -> list[Group]:
    """Group the rows by their theory, in the order of its settings."""
    names = [name for name in separating(rows, x) if is_field(name)]
    ordered = sorted(rows, key=lambda row: [row["theory"], *(row[name] for name in names if name in row)])
    return _groups(ordered, names)


def draw(rows: Sequence[Row], levels: Sequence[int], x: str, quantity: str, ax: "Axes | None") -> "Axes":
    xlabel = measures()[x].unit.symbol if _is_measure(rows, x) else display.LABELS.get(x, x)
    ax = display.axes(ax, xlabel, display.level_label(levels, quantity, {row["momentum"] for row in rows}))
    error = f"{quantity}_error"

    def along(curve: Sequence[Row], name: str) -> list[float]:
        return [value_of(row, name) for row in sorted(curve, key=lambda row: value_of(row, x))]

    first = [row for row in rows if row["level"] == min(levels)]
    one_scheme = [row for row in first if row["scheme"] != "limit"] or first  # a limit has its own options
    names = [name for name in separating(first, x) if is_field(name) or varying(one_scheme, [name])]
    groups = _groups(rows, [*names, "level"])
    has_both_matchings = bool(varying(rows, ["matching"]))
    for (scheme, matching), (n, group) in product(VARIANTS, enumerate(groups)):
        curve = [row for row in group.rows if row["scheme"] == scheme and row["matching"] == matching]
        if not curve:
            continue
        style = display.style(scheme)
        if group.title:  # the marker still tells the scheme
            style["label"] += f", {group.title}"
            style["color"] = display.colour(n)
        if matching == "discrete" and has_both_matchings:
            style["label"] += ", discrete"
            style["markerfacecolor"] = "white"
        places, values = along(curve, x), along(curve, quantity)
        ax.plot(places, values, markersize=4, linewidth=1.2, **style)
        if all(error in row for row in curve):
            ax.errorbar(places, values, along(curve, error), fmt="none", ecolor=style["color"])
    if doubtful := [row for row in rows if row["warning"]]:
        ax.plot(along(doubtful, x), along(doubtful, quantity), "kx", label="with a warning")
    if isinstance(value_of(rows[0], x), int):
        ax.locator_params(axis="x", integer=True)
    if len(groups) <= MOST_NAMED:
        ax.legend(fontsize="small")
    return ax
