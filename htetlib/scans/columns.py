"""The columns of a scan. They follow from the settings of the theories, the options and the selection.

A row has the settings of its own theory, and lacks those that only other theories have.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from .._point import Point
from .._result import Spectrum
from .._theory import THEORIES
from ..base.settings import Unit, settings_of
from ..display.tables import Row, texts
from ..interface.options import Options, Selection

Key = tuple[object, ...]  # the settings of a point


class Measure(NamedTuple):
    """A column in another unit, which no row stores."""

    column: str
    unit: Unit


# A level has a z2 and a parity of its own, so those that were asked for get other names. 0 means both.
_RENAMED = {"z2": "only_z2", "parity": "only_parity"}
OWN = {name: settings_of(kind) for name, kind in THEORIES.items()}
THEORY = {name: setting for own in OWN.values() for name, setting in own.items()}
OPTIONS = {
    _RENAMED.get(name, name): own for name, own in (settings_of(Options) | settings_of(Selection)).items()
}
DEFINED = THEORY | OPTIONS
SETTINGS = ("theory", *THEORY, "emax", *OPTIONS)
RESULTS = {
    "level": int,
    "energy": float,
    "gap": float,
    "imag": float,
    "z2": int,
    "parity": int,
    "warning": str,
}

# The type of each column, in their order.
COLUMNS: dict[str, type] = {"theory": str}
COLUMNS |= {name: own.kind for name, own in THEORY.items()}
COLUMNS |= {"emax": float}
COLUMNS |= {name: own.kind for name, own in OPTIONS.items()}
COLUMNS |= RESULTS

ALLOWED = {"theory": tuple(THEORIES)} | {name: own.allowed for name, own in DEFINED.items() if own.allowed}
DEFAULTS: Row = {name: own.default or own.kind() for name, own in DEFINED.items() if not own.required}
DEFAULTS["theory"] = next(iter(THEORIES))  # the only one that older files knew
MEASURES = {unit.name: Measure(name, unit) for name, own in DEFINED.items() for unit in own.units}


def columns_of(theory: str) -> list[str]:
    return [name for name in COLUMNS if name in OWN[theory] or name not in THEORY]


def completed(row: Row) -> Row:
    """With a default for each setting that it lacks, as a row from an earlier release does."""
    names = columns_of((DEFAULTS | row)["theory"])
    if lacking := [name for name in names if name not in row and name not in DEFAULTS]:
        raise ValueError(f"a row of a scan needs the column {lacking[0]}")
    return {name: row[name] if name in row else DEFAULTS[name] for name in names}


def settings(point: Point) -> Row:
    theory = type(point.theory).__name__
    values = {"theory": theory, "emax": point.emax} | asdict(point.theory) | asdict(point.options)
    for name, value in asdict(point.wanted).items():
        values[_RENAMED.get(name, name)] = 0 if value is None else value
    return {name: values[name] for name in columns_of(theory) if name in SETTINGS}


def key(row: Row) -> Key:
    return tuple(row.get(name) for name in SETTINGS)


def rows_of(point: Point, found: Spectrum) -> list[Row]:
    own = settings(point)
    return [own | level | {"warning": "; ".join(found.warnings)} for level in found]


def varying(rows: Sequence[Row], names: Sequence[str] = SETTINGS) -> list[str]:
    return [name for name in names if len({row.get(name) for row in rows}) > 1]


def descriptions(points: Sequence[Point]) -> dict[Point, str]:
    """A text for each point that tells it from the others, and names all that is special in its theory."""
    rows = list(map(settings, points))
    always = {"emax", "scheme", *varying(rows)} - {"matching"}
    shown = {name: texts([row[name] for row in rows if name in row]) for name in SETTINGS}

    def is_named(name: str, value: object) -> bool:
        return name in always or (name in (*THEORY, "momentum") and value != DEFAULTS.get(name))

    def described(row: Row) -> str:
        parts = {name: shown[name][value] for name, value in row.items() if is_named(name, value)}
        parts["scheme"] += f":{row['matching']}"
        return " ".join(f"{name}={text}" for name, text in parts.items())

    return dict(zip(points, map(described, rows), strict=True))
