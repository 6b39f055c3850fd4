"""The columns of a scan. They follow from the fields of the theory, the options and the selection."""

from dataclasses import Field, fields
from typing import Any

from .._levels import Selection
from .._result import Spectrum
from .._spectrum import Point
from .._theory import Phi4
from ..display.tables import Row
from ..matching.schemes import Options

Key = tuple[Any, ...]  # the settings of a point

# A level has a z2 and a parity of its own, so those that were asked for get other names. 0 means both.
_RENAMED = {"z2": "only_z2", "parity": "only_parity"}
FIELDS: dict[str, Field[Any]] = {
    _RENAMED.get(own.name, own.name): own
    for settings in (Phi4, Options, Selection)
    for own in fields(settings)
}
THEORY = tuple(own.name for own in fields(Phi4))
SETTINGS = (*THEORY, "emax", *(name for name in FIELDS if name not in THEORY))
COLUMNS: dict[str, Any] = {
    name: float if name == "emax" else int if name in _RENAMED.values() else FIELDS[name].type
    for name in SETTINGS
} | {"level": int, "energy": float, "gap": float, "imag": float, "z2": int, "parity": int, "warning": str}


def settings(point: Point) -> Row:
    values = vars(point.theory) | vars(point.options) | {"emax": point.emax}
    values |= {_RENAMED.get(name, name): value or 0 for name, value in vars(point.wanted).items()}
    return {name: values[name] for name in SETTINGS}


def key(row: Row) -> Key:
    return tuple(row[name] for name in SETTINGS)


def rows_of(point: Point, found: Spectrum) -> list[Row]:
    own = settings(point)
    return [own | level | {"warning": "; ".join(found.warnings)} for level in found]
