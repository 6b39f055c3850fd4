"""Choosing rows by their values."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from .._interface import MATCHINGS
from .._theory import LIBRARY
from ..base.checks import choice, listed
from ..display.tables import Row
from .columns import ALLOWED, COMMON, is_of_limit, library_fields, measures, names_in

VARIANTS = list(product(ALLOWED["scheme"], MATCHINGS))
TYPED = 5e-8  # the relative distance at which a float is found: eight digits, as a table prints them
NARROW = 1e-4  # at which it is missed with a warning
ROUNDING = 1e-12  # and at which two are the same: what adding up a few thousand steps can lose


def value_of(row: Row, name: str) -> Any:
    """Return a column of a row, in any of its units, or None if the column belongs to another theory."""
    if name not in row and name in measures() and isinstance(row.get(measures()[name].column), Real):
        column, unit = measures()[name]
        return row[column] / unit.size
    return row.get(name)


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
