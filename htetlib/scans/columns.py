"""The columns of a scan.

Every row has the common columns: the name of its theory, the cutoff, the options and the results. Its own
columns are the fields of its theory, and what an extrapolation adds. It lacks those of other theories.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from .._point import LIMIT_RESULTS, OPTIONS, RESULTS, SIGNATURE, Point
from .._theory import LIBRARY
from ..analysis.extrapolation import LIMIT
from ..base.settings import PLAIN, Setting, Unit, settings_of
from ..display.tables import Row, texts

Key = frozenset[tuple[str, object]]  # the settings of a point

KINDS = {kind.__name__: kind for kind in (bool, int, float, str)}
COMMON: dict[str, type] = {"theory": str, "emax": float}
COMMON |= {name: setting.kind for name, setting in OPTIONS.items()}
COMMON |= RESULTS
ALLOWED = {name: setting.allowed for name, setting in OPTIONS.items() if setting.allowed}
ALLOWED["scheme"] += (LIMIT,)
FIRST_THEORY = "Phi4"  # the only one that formats 1 and 2 knew


class Measure(NamedTuple):
    """A column in another unit, which no row stores."""

    column: str
    unit: Unit


class Stored(Row):
    """A row that was read from a file."""

    version = ""  # of the htetlib that computed it, if that is known
    altered = False  # whether it fails its checksum


def fields_of(theory: str) -> dict[str, Setting]:
    """Return the fields of the library's theory of this name, or nothing for a user's theory."""
    return settings_of(LIBRARY[theory]) if theory in LIBRARY else {}


@cache
def library_fields() -> dict[str, Setting]:
    """Collect the fields of the library's theories. A shared name goes to the first."""
    settings: dict[str, Setting] = {}
    for theory in LIBRARY:
        settings |= {name: setting for name, setting in fields_of(theory).items() if name not in settings}
    return settings


@cache
def measures() -> dict[str, Measure]:
    return {
        unit.name: Measure(name, unit) for name, setting in library_fields().items() for unit in setting.units
    }


@lru_cache(maxsize=64)
def defaults_of(theory: str) -> Row:
    every = fields_of(theory) | OPTIONS
    return {
        name: setting.default or setting.kind() for name, setting in every.items() if not setting.required
    }


@lru_cache(maxsize=4096)
def is_result(name: str) -> bool:
    return name in RESULTS or bool(LIMIT_RESULTS.fullmatch(name))


def is_of_limit(name: str) -> bool:
    return name == "operator" or (is_result(name) and name not in RESULTS)


def is_field(name: str) -> bool:
    return name not in COMMON and name not in SIGNATURE and not is_of_limit(name)


def in_order(names: Iterable[str]) -> list[str]:
    """The common columns with these others, as they stand in a table."""
    extra = [name for name in dict.fromkeys(names) if name not in COMMON]
    settings = ["theory", *filter(is_field, extra), "emax", *OPTIONS]
    return [*settings, *RESULTS, *filter(is_of_limit, extra)]


def _is_missing(value: object) -> bool:
    """Tell whether a value is how pandas fills a column of another theory."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def completed(row: Row) -> Row:
    """Return a row as a file holds it, with plain values and a default for each setting that it lacks."""
    given = {name: value for name, value in row.items() if not _is_missing(value)}
    theory = given.setdefault("theory", FIRST_THEORY)
    given = defaults_of(theory) | {"warning": ""} | given
    fields = fields_of(theory)
    extra = [*(fields or filter(is_field, given)), *filter(is_of_limit, given)]
    plain = Stored() if isinstance(row, Stored) else {}
    for name in in_order(extra):
        if name not in given:
            raise ValueError(f"a row of a scan needs the column {name}")
        value = given[name].item() if isinstance(given[name], np.generic) else given[name]
        if not isinstance(value, tuple(KINDS.values())) or not name.isidentifier():
            raise ValueError(f"the column {name!r} must have a plain name and hold {PLAIN}, got {value!r}")
        kind = fields[name].kind if name in fields else COMMON.get(name)
        plain[name] = kind(value) if kind else value
    if isinstance(plain, Stored):
        vars(plain).update(vars(row))
    return plain


def key(row: Row) -> Key:
    return frozenset(item for item in row.items() if not is_result(item[0]))


def names_in(rows: Iterable[Row]) -> list[str]:
    return in_order(name for shape in dict.fromkeys(map(tuple, rows)) for name in shape)


def varying(rows: Sequence[Row], names: Iterable[str] | None = None) -> list[str]:
    """Select the columns that differ among the rows. By default only the settings are tried."""
    if names is None:
        is_known = {row.get("theory", FIRST_THEORY) for row in rows} <= LIBRARY.keys()
        names = [name for name in names_in(rows) if not is_result(name)]
        names = [name for name in names if not (is_known and is_field(name)) or name in library_fields()]
    return [name for name in names if len({row.get(name) for row in rows}) > 1]


def descriptions(points: Sequence[Point]) -> dict[Point, str]:
    """A text for each point that tells it from the others, and names all that is special in its theory."""
    rows = [point.settings for point in points]
    always = {"emax", "scheme", *varying(rows)} - {"matching"}
    shown = {name: texts([row[name] for row in rows if name in row]) for name in names_in(rows)}

    def described(row: Row) -> str:
        defaults = defaults_of(row["theory"])
        parts = {}
        for name, value in row.items():
            is_special = (is_field(name) or name == "momentum") and value != defaults.get(name)
            if name in always or is_special:
                parts[name] = shown[name][value]
        if row["scheme"] != LIMIT:
            parts["scheme"] += f":{row['matching']}"
        return " ".join(f"{name}={text}" for name, text in parts.items())

    return dict(zip(points, map(described, rows), strict=True))
