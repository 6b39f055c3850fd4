"""Choosing rows by their values."""

import math
from collections.abc import Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from ..base.checks import choice, listed
from ..display.tables import Row
from ..interface.options import MATCHINGS, SCHEMES
from .columns import ALLOWED, COLUMNS, MEASURES

VARIANTS = list(product(SCHEMES, MATCHINGS))
TYPED = 1e-9  # the relative distance at which a float is found: nine digits, as a person copies them
ROUNDING = 1e-12  # and at which two are the same: what adding up a few thousand steps can lose


def kind_of(name: str) -> type:
    """The type of a column, or of one in another unit. Raises ValueError if there is none."""
    return COLUMNS.get(choice("column", name, (*COLUMNS, *MEASURES)), float)


def value_of(row: Row, name: str) -> Any:
    """None for a setting of another theory."""
    if name in MEASURES and MEASURES[name].column in row:
        column, unit = MEASURES[name]
        return row[column] / unit.size
    return row.get(name)


def _floats_meant(wanted: float, present: set[float]) -> set[float]:
    """The nearest value, if it is near enough, and any that differ from it by rounding alone."""
    by_distance = sorted(present, key=lambda value: abs(value - wanted))
    if not by_distance:
        return set()
    nearest = by_distance[0]
    if math.isclose(nearest, wanted, rel_tol=TYPED):
        return {value for value in present if math.isclose(value, nearest, rel_tol=ROUNDING)}
    # Zero has no digits to compare. Where a grid steps across it, the step tells what is only rounding.
    if wanted == 0 and len(by_distance) > 1 and abs(nearest) <= ROUNDING * abs(by_distance[1]):
        return {nearest}
    return set()


def _checked(name: str, values: object) -> list[Any]:
    """A value that no row could have is refused, lest it match nothing in silence."""
    kind = kind_of(name)
    wanted = [0 if value is None and name.startswith("only_") else value for value in listed(values)]
    for value in wanted:
        if name == "scheme":
            choice(name, value, (*SCHEMES, *map(":".join, VARIANTS)))
        elif name in ALLOWED:
            choice(name, value, ALLOWED[name])
        elif kind is str and not isinstance(value, str):
            raise ValueError(f"{name} must be text or a list, got {value!r}")
        elif kind is not str and not isinstance(value, Real | np.bool_):
            raise ValueError(f"{name} must be a number or a list, got {value!r}")
    return wanted


def matches(rows: Sequence[Row], name: str, values: object) -> list[bool]:
    """Whether each row has one of these values in a column."""
    wanted = _checked(name, values)
    if name == "scheme":
        return [row[name] in wanted or f"{row[name]}:{row['matching']}" in wanted for row in rows]
    column = [value_of(row, name) for row in rows]
    meant = set(wanted)
    if kind_of(name) is float:
        present = set(column) - {None}
        meant = {found for value in wanted for found in _floats_meant(value, present)}
    return [value in meant for value in column]
