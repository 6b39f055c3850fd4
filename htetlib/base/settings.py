"""Frozen dataclasses whose fields check and describe themselves.

A setting is defined once, as such a field. The scan file and the command read it from there.
"""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, NamedTuple

from .checks import Check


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
    about: str
    allowed: tuple[str, ...]  # empty unless it is one of a few words
    units: tuple[Unit, ...]

    @property
    def required(self) -> bool:
        return self.default is MISSING


def setting(
    check: Check, about: str, default: object = MISSING, units: tuple[Unit, ...] = (), **limits: object
) -> Any:
    """A field of `Settings`. The `limits` are passed on to its `check`."""
    return field(default=default, metadata={"check": check, "limits": limits, "about": about, "units": units})


@dataclass(frozen=True)
class Settings:
    """The base of a frozen dataclass whose fields are each made by `setting`."""

    def __post_init__(self) -> None:
        for own in fields(self):
            check, limits = own.metadata["check"], own.metadata["limits"]
            object.__setattr__(self, own.name, check(own.name, getattr(self, own.name), **limits))


def settings_of(kind: type[Settings]) -> dict[str, Setting]:
    return {
        own.name: Setting(
            name=own.name,
            kind=own.type if isinstance(own.type, type) else int,  # `int | None` is the only union
            default=own.default,
            about=own.metadata["about"],
            allowed=own.metadata["limits"].get("allowed", ()),
            units=own.metadata["units"],
        )
        for own in fields(kind)
    }


def arguments_for(kind: type[Settings], values: Mapping[str, object]) -> dict[str, Any]:
    """Those of the `values` that are settings of this kind."""
    return {name: values[name] for name in settings_of(kind) if name in values}
