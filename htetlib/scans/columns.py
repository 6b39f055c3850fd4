"""The columns of a scan. They follow from the fields of the theory, the options and the selection."""

from dataclasses import fields
from typing import Any

from .._result import Spectrum
from .._spectrum import OPTIONS, Point
from .._theory import Phi4
from ..display.tables import Row

Key = tuple[Any, ...]  # the settings of a point

# A level has a z2 and a parity of its own, so those that were asked for get other names. 0 means both.
_RENAMED = {"z2": "only_z2", "parity": "only_parity"}
_OPTIONS = {_RENAMED.get(name, name): own for name, own in OPTIONS.items()}
THEORY = {own.name: own for own in fields(Phi4)}
FIELDS = THEORY | _OPTIONS
SETTINGS = (*THEORY, "emax", *_OPTIONS)
COLUMNS: dict[str, Any] = {name: FIELDS[name].type if name in FIELDS else float for name in SETTINGS}
COLUMNS |= dict.fromkeys(_RENAMED.values(), int)
COLUMNS |= {"level": int, "energy": float, "gap": float, "imag": float, "z2": int, "parity": int}
COLUMNS["warning"] = str
ALLOWED = {name: own.metadata["allowed"] for name, own in FIELDS.items() if "allowed" in own.metadata}


def settings(point: Point) -> Row:
    values = vars(point.theory) | vars(point.options) | {"emax": point.emax}
    values |= {_RENAMED.get(name, name): value or 0 for name, value in vars(point.wanted).items()}
    return {name: values[name] for name in SETTINGS}


def key(row: Row) -> Key:
    return tuple(row[name] for name in SETTINGS)


def rows_of(point: Point, found: Spectrum) -> list[Row]:
    own = settings(point)
    return [own | level | {"warning": "; ".join(found.warnings)} for level in found]
