"""The columns of a scan, and how they are written in a file.

Every row has the common columns: the name of its theory, the cutoff, the options and the results. Its own
columns are the fields of its theory, and what an extrapolation adds. It lacks those of other theories.

Since format 4 each row of a file lists its own columns, and its checksum covers those and the common ones by
name. So a file can gain the columns of any theory, and no row that it had changes its checksum.

Long tables are handled a column at a time, in groups of rows that have the same columns.
"""

import csv
import io
import json
import math
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from itertools import chain, product, repeat
from numbers import Real
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..analysis.extrapolation import LIMIT
from ..base.display import Row, texts
from ..base.settings import PLAIN, Setting, Unit, settings_of
from ..base.sources import VERSION
from ..core.model import LIBRARY, MATCHINGS
from ..core.point import LIMIT_RESULTS, OPTIONS, RESULTS, SIGNATURE, Point

Key = tuple[tuple[str, ...], tuple[object, ...]]  # the names and the values of the settings of a point
Columns = dict[str, Sequence[Any]]

KINDS = {kind.__name__: kind for kind in (bool, int, float, str)}
COMMON: dict[str, type] = {"theory": str, "emax": float}
COMMON |= {name: setting.kind for name, setting in OPTIONS.items()}
COMMON |= RESULTS
ALLOWED = {name: setting.allowed for name, setting in OPTIONS.items() if setting.allowed}
ALLOWED["scheme"] += (LIMIT,)
VARIANTS = list(product(ALLOWED["scheme"], MATCHINGS))
FIRST_THEORY = "Phi4"  # the only one that formats 1 and 2 knew


class Measure(NamedTuple):
    """A column in another unit, which no row stores."""

    column: str
    unit: Unit


class Origin(NamedTuple):
    """What is known of the computation behind a row."""

    version: str = f"v{VERSION}"  # of htetlib, or empty if it is not known
    fingerprint: float | None = None  # of a user's theory, as `Model.fingerprint` gives it
    altered: bool = False  # whether the row fails its checksum


class Stored(Row):
    """A row that remembers its origin."""

    __slots__ = ("origin",)
    origin: Origin


def stored(values: Any, origin: Origin) -> Stored:
    row = Stored(values)
    row.origin = origin
    return row


def origin_of(row: Row) -> Origin:
    return getattr(row, "origin", Origin())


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


def value_of(row: Row, name: str) -> Any:
    """Return a column of a row, in any of its units, or None if the column belongs to another theory."""
    if name not in row and name in measures() and isinstance(row.get(measures()[name].column), Real):
        column, unit = measures()[name]
        return row[column] / unit.size
    return row.get(name)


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
    plain = {}
    for name in in_order(extra):
        if name not in given:
            raise ValueError(f"a row of a scan needs the column {name}")
        value = given[name].item() if isinstance(given[name], np.generic) else given[name]
        if not isinstance(value, tuple(KINDS.values())) or not name.isidentifier():
            raise ValueError(f"the column {name!r} must have a plain name and hold {PLAIN}, got {value!r}")
        kind = fields[name].kind if name in fields else COMMON.get(name)
        plain[name] = kind(value) if kind else value
    return stored(plain, row.origin) if isinstance(row, Stored) else plain


@lru_cache(maxsize=256)
def _settings_in(names: tuple[str, ...]) -> tuple[tuple[str, ...], Callable[[Row], Any]]:
    settings = tuple(sorted(name for name in names if not is_result(name)))
    return settings, itemgetter(*settings)


def key(row: Row) -> Key:
    names, values_of = _settings_in(tuple(row))
    return names, values_of(row)


def names_in(rows: Iterable[Row]) -> list[str]:
    return in_order(name for shape in dict.fromkeys(map(tuple, rows)) for name in shape)


def varying(rows: Sequence[Row], names: Iterable[str] | None = None) -> list[str]:
    """Select the columns that differ among the rows. By default only the settings are tried."""
    if names is None:
        is_known = {row.get("theory", FIRST_THEORY) for row in rows} <= LIBRARY.keys()
        names = [name for name in names_in(rows) if not is_result(name)]
        names = [name for name in names if not (is_known and is_field(name)) or name in library_fields()]
    return [name for name in names if len({row.get(name) for row in rows}) > 1]


def describer(points: Sequence[Point]) -> Callable[[Point], str]:
    """Return a function that tells a point from the others, and names all that is special in its theory."""
    rows = [point.settings for point in points]
    always = {"emax", "scheme", *varying(rows)} - {"matching"}
    shown = {name: texts([row[name] for row in rows if name in row]) for name in names_in(rows)}

    def described(point: Point) -> str:
        row = point.settings
        defaults = defaults_of(row["theory"])
        parts = {}
        for name, value in row.items():
            is_special = (is_field(name) or name == "momentum") and value != defaults.get(name)
            if name in always or is_special:
                parts[name] = shown[name][value]
        if row["scheme"] != LIMIT:
            parts["scheme"] += f":{row['matching']}"
        return " ".join(f"{name}={text}" for name, text in parts.items())

    return described


FORMAT = 5
SELF_DESCRIBED = 4  # the first format whose rows list their own columns
UNSIGNED = 0  # stands for the format of a row that has no checksum
SPOILT = "c00000000"  # in place of the checksum of a row that had failed its own

# Formats 1 to 3 had fixed columns. These are in their order, each with the format that added it.
FIXED = {"theory": 3, "lam": 1, "L": 1, "m": 1, "ordering": 1, "linear": 2, "quadratic": 2, "cubic": 2}
FIXED |= {"mass": 3, "e": 3, "theta": 3, "emax": 1, "scheme": 1, "matching": 1, "smooth": 1}
FIXED |= {"vacuum_term": 1, "vacuum_tower": 1, "winding": 2, "k_uv": 1, "momentum": 2}
FIXED |= {"only_z2": 1, "only_parity": 1, "levels": 1, "accuracy": 3, "level": 1, "energy": 1}
FIXED |= {"gap": 1, "imag": 1, "z2": 1, "parity": 1, "warning": 1}

# What pandas, R and spreadsheets write in an empty cell.
EMPTY = {"", "na", "nan", "n/a", "#n/a", "<na>", "none", "null"}
# Text that they would leave alone: no formula, number, date or truth value.
HARMLESS = re.compile(r"(?!(t|f|true|false|inf|infinity)$)[^\W\d].*\S|[^\W\dtf]", re.IGNORECASE)


def columns_in(version: int) -> list[str]:
    """List the columns of a format from 1 to 3."""
    return [name for name, since in FIXED.items() if since <= version]


def quoted(text: str) -> str:
    """Put any text that is not harmless between apostrophes, with the escapes of JSON."""
    if HARMLESS.fullmatch(text) and text.isprintable() and text.lower() not in EMPTY:
        return text
    return f"'{json.dumps(text, ensure_ascii=not text.isprintable())[1:-1]}'"


def unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] == "'":
        with suppress(ValueError):
            return json.loads(f'"{cell[1:-1]}"')
    return cell


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value + 0.0)
    return quoted(value) if isinstance(value, str) else str(int(value))  # type: ignore[call-overload]


def mapped(function: Callable[[Any], Any], column: Sequence[Any]) -> list[Any]:
    """Apply a function to a column, once for each distinct value and in their order."""
    if column.count(column[0]) == len(column):
        return [function(column[0])] * len(column)
    results = {value: function(value) for value in dict.fromkeys(column)}
    return list(map(results.__getitem__, column))


def cells_of(columns: Columns) -> Columns:
    """Write each value as a file has it."""
    cells: Columns = {name: mapped(_cell, column) for name, column in columns.items()}
    cells["warning"] = mapped(lambda text: quoted(text) if text else "", columns["warning"])
    return cells


def checksums(cells: Columns, version: int = FORMAT) -> list[str]:
    """Return the checksum of each row. It begins with a letter, so that no spreadsheet rounds it."""
    if version < SELF_DESCRIBED:
        blank = [""] * len(cells["level"])
        parts = [cells.get(name, blank) for name in columns_in(version) if name != "warning"]
    else:
        # The text of a warning may pass through another encoding, so only its presence counts.
        cells = cells | {"warning": mapped(lambda text: "1" if text else "0", cells["warning"])}
        parts = [mapped(f"{name}=".__add__, cells[name]) for name in sorted(cells)]
    lines = map(",".join, zip(*parts, strict=True))
    return [f"c{zlib.crc32(line.encode()):08x}" for line in lines]


def _own_columns(row: Row) -> str:
    """List the columns of a row that are not common to all, each with its type unless that is float."""
    parts = []
    for name, value in row.items():
        if name not in COMMON:
            kind = next(kind for kind in KINDS if isinstance(value, KINDS[kind]))
            parts.append(name if kind == "float" else f"{name}:{kind}")
    return " ".join(parts)


def _alike(rows: Sequence[Row]) -> Iterable[list[int]]:
    """Group the indices of the rows that have the same theory, and the same columns with the same types."""
    groups = defaultdict(list)
    for index, row in enumerate(rows):
        groups[row.get("theory"), *row, *map(type, row.values())].append(index)
    return groups.values()


def transposed(rows: Iterable[Iterable[Any]], width: int) -> list[tuple[Any, ...]]:
    """Return the columns of rows of this width. `zip` would keep the garbage collector busy on many rows."""
    cells = tuple(chain.from_iterable(rows))
    return [cells[place::width] for place in range(width)]


def _by_column(rows: Sequence[Row]) -> Columns:
    return dict(zip(rows[0], transposed(map(dict.values, rows), len(rows[0])), strict=True))


def all_completed(rows: Iterable[Row]) -> list[Row]:
    """Apply `completed` to the rows that need it."""
    result = list(rows)
    for group in _alike(result):
        first = result[group[0]]
        plain = completed(first)
        is_plain = [*plain, *map(type, plain.values())] == [*first, *map(type, first.values())]
        columns = _by_column([result[index] for index in group]).values()
        numbers = (column for column in columns if isinstance(column[0], float))
        if not is_plain or any(math.isnan(sum(column)) for column in numbers):
            for index in group:
                result[index] = completed(result[index])
    return result


def header(columns: list[str]) -> bytes:
    return (",".join([*columns, *SIGNATURE]) + "\n").encode()


def _fingerprint_cell(origin: Origin) -> str:
    return "" if origin.fingerprint is None else f"f{origin.fingerprint:.12e}"


def encode(rows: Sequence[Row], names: list[str]) -> bytes:
    """Write the lines below the `header`, for rows that are `completed`."""
    records: list[Any] = [None] * len(rows)
    for group in _alike(rows):
        members = [rows[index] for index in group]
        cells = cells_of(_by_column(members))
        origins = list(map(origin_of, members))
        checks = zip(origins, checksums(cells), strict=True)
        in_file = zip(
            *(cells.get(name, repeat("")) for name in names),
            repeat(_own_columns(members[0])),
            [origin.version for origin in origins],
            mapped(_fingerprint_cell, origins),
            repeat(str(FORMAT)),
            [SPOILT if origin.altered else check for origin, check in checks],
            strict=False,
        )
        for index, record in zip(group, in_file, strict=True):
            records[index] = record
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(records)
    return text.getvalue().encode()
