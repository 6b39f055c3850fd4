"""Frozen dataclasses whose fields check and describe themselves.

A setting is defined once, as such a field. The scan file and the command read it from there.
"""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from .checks import Check, flag, integer, real

OURS = "htetlib"  # the key in a field's metadata, which leaves every other key to users
LONGEST_TEXT = 10_000  # characters, which a cell of a CSV file holds even with every one escaped
PLAIN = "a float, an int, a bool or a string"
LARGEST_INTEGER = 2**53  # which a table of floats still holds exactly


class Unit(NamedTuple):
    """Another measure of a setting, which is the setting divided by `size`."""

    name: str
    size: float
    meaning: str
    symbol: str  # in TeX


class Setting(NamedTuple):
    name: str
    kind: type  # float, int, bool or str
    default: object  # or MISSING
    check: Check
    about: str
    allowed: tuple[str, ...]  # empty unless it is one of a few words
    units: tuple[Unit, ...]

    @property
    def required(self) -> bool:
        return self.default is MISSING


class _Declared(NamedTuple):
    check: Check
    limits: dict[str, Any]
    about: str = ""
    units: tuple[Unit, ...] = ()


def setting(
    check: Check, about: str, default: object = MISSING, units: tuple[Unit, ...] = (), **limits: object
) -> Any:
    """Declare a field of `Settings`. The `limits` are passed on to its `check`."""
    return field(default=default, metadata={OURS: _Declared(check, limits, about, units)})


@dataclass(frozen=True, eq=False)
class Settings:
    """The base of a frozen dataclass. A field that `setting` did not make need only be of a plain type."""

    def __post_init__(self, *_: object) -> None:
        """Check each field. A subclass may pass on an InitVar that it does not use."""
        for setting in settings_of(type(self)).values():
            object.__setattr__(self, setting.name, setting.check(setting.name, getattr(self, setting.name)))


def _plain(name: str, value: object, annotation: object) -> object:
    """Return a user's field as the type that it is declared to be, or else as that of its value."""
    if isinstance(value, np.generic):
        value = value.item()
    kind = getattr(annotation, "__name__", annotation)  # which is text under postponed annotations
    if kind not in ("float", "int", "bool", "str"):
        kind = type(value).__name__
    if kind == "float":
        return real(name, value)
    if kind == "int":
        return integer(name, value, -LARGEST_INTEGER, LARGEST_INTEGER)
    if kind == "bool":
        return flag(name, value)
    if kind == "str" and isinstance(value, str):
        if len(value) > LONGEST_TEXT:
            raise ValueError(f"{name} must have at most {LONGEST_TEXT:,} characters, got {len(value):,}")
        return str(value)
    raise ValueError(f"{name} must be {'a string' if kind == 'str' else PLAIN}, got {value!r}")


def settings_of(kind: type) -> dict[str, Setting]:
    """Return the settings of a class by name. The result is shared, and must not be changed."""
    return _settings_of(kind)


@lru_cache(maxsize=64)
def _settings_of(kind: Any) -> dict[str, Setting]:
    settings = {}
    for member in fields(kind):
        if member.init and member.name != "symmetries":  # which a user's theory may have given a type
            declared = member.metadata.get(OURS, _Declared(_plain, {"annotation": member.type}))
            settings[member.name] = Setting(
                name=member.name,
                kind=member.type if isinstance(member.type, type) else int,  # `int | None` is our only union
                default=member.default,
                check=partial(declared.check, **declared.limits),
                about=declared.about,
                allowed=declared.limits.get("allowed", ()),
                units=declared.units,
            )
    return settings


def arguments_for(kind: type[Settings], values: Mapping[str, object]) -> dict[str, Any]:
    """Select the `values` that are settings of this kind."""
    return {name: values[name] for name in settings_of(kind) if name in values}
