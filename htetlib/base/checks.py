"""Argument checks, and the library's warning and error types."""

import math
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, field, fields
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np


class TruncationWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


class ConvergenceError(RuntimeError):
    """The eigensolver did not reach its tolerance."""


class TooLargeError(MemoryError, ValueError):
    """The request cannot fit in the memory that this process may use."""


def doubt(*messages: str) -> None:
    """Warn at the line that called the public function which calls this."""
    for message in messages:
        warnings.warn(message, TruncationWarning, stacklevel=3)


def real(name: str, value: Any) -> float:
    """Return `value` as a finite float of either sign."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    numeric = isinstance(value, Real) and not isinstance(value, bool)
    if not numeric or not abs(value) <= sys.float_info.max:
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    return float(value) + 0.0


def number(name: str, value: Any, lowest: float = 0.0, *, inclusive: bool = False) -> float:
    """Return `value` as a finite float above `lowest`."""
    found = real(name, value)
    if found < lowest or (found == lowest and not inclusive):
        raise ValueError(f"{name} must be a finite number >{'=' * inclusive} {lowest:g}, got {value!r}")
    return found


def integer(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or not lowest <= value <= highest:
        bound = f">= {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
        raise ValueError(f"{name} must be an integer {bound}, got {value!r}")
    return int(value)


def choice(name: str, value: Any, allowed: Sequence[Any]) -> Any:
    """Return the member of `allowed` that equals `value`."""
    if value is None or np.isscalar(value):
        for option in allowed:
            if value == option:
                return option
    raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")


flag = partial(choice, allowed=(True, False))
sign = partial(choice, allowed=(1, -1, None))


def setting(check: Callable[..., Any], about: str, default: Any = MISSING, **limits: Any) -> Any:
    """A field of `Settings`. The scan file and the command read its check and its description."""
    return field(default=default, metadata={"check": partial(check, **limits), "about": about, **limits})


class Settings:
    """The base of a frozen dataclass whose fields are each made by `setting`."""

    def __post_init__(self) -> None:
        for own in fields(self):  # type: ignore[arg-type]
            object.__setattr__(self, own.name, own.metadata["check"](own.name, getattr(self, own.name)))

    @classmethod
    def _pick(cls, values: Mapping[str, Any]) -> Self:
        """From a mapping that may hold other names too, such as a function's `locals()`."""
        return cls(**{own.name: values[own.name] for own in fields(cls) if own.name in values})  # type: ignore[arg-type]
