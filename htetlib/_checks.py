"""Argument checks, and the library's warning and error types."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np


class TruncationWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


class ConvergenceError(RuntimeError):
    """The eigensolver did not reach its tolerance."""


class TooLargeError(MemoryError, ValueError):
    """The request cannot fit in this machine's memory."""


def number(name: str, value: Any, lowest: float = 0.0, *, inclusive: bool = False) -> float:
    """Return `value` as a finite float above `lowest`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not real or value < lowest or (value == lowest and not inclusive):
        bound = f"{'>=' if inclusive else '>'} {lowest:g}"
        raise ValueError(f"{name} must be a finite number {bound}, got {value!r}")
    return float(value)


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


def flag(name: str, value: Any) -> bool:
    return choice(name, value, (True, False))


def sign(name: str, value: Any) -> int | None:
    return choice(name, value, (1, -1, None))
