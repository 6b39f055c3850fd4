"""Argument checks, and the library's warning and error types."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Check = Callable[..., object]  # takes a name and a value, and returns the value in its plain form


class TruncationWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


class ConvergenceError(RuntimeError):
    """The eigensolver did not reach its tolerance."""


class TooLargeError(MemoryError, ValueError):
    """The request cannot fit in the memory that this process may use."""


def warn(*messages: str) -> None:
    """Warn at the line that called the public function which calls this."""
    for message in messages:
        warnings.warn(message, TruncationWarning, stacklevel=3)


def raise_to(emax: float) -> str:
    """The advice that ends a warning. The cutoff is rounded up to two digits."""
    unit = 10.0 ** (max(math.floor(math.log10(emax)), -300) - 1)
    return f"raise emax to about {(math.floor(emax / unit) + 1) * unit:g}"


def least_cutoff(is_enough: Callable[[float], bool], emax: float) -> float:
    """The first cutoff from this one on that is enough, to a twentieth."""
    for _ in range(3000):  # sixty decades, as far as a coupling may lie from the mass
        if is_enough(emax):
            break
        emax *= 1.05
    return emax


def real(name: str, value: object) -> float:
    """Return `value` as a finite float of either sign."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if math.isfinite(value):
                return float(value) + 0.0  # which turns −0 into 0
    kind = "real" if isinstance(value, complex) else "finite"
    raise ValueError(f"{name} must be a {kind} number, got {value!r}")


def number(name: str, value: object, lowest: float = 0.0, *, inclusive: bool = False) -> float:
    """Return `value` as a finite float above `lowest`."""
    checked = real(name, value)
    if checked < lowest or (checked == lowest and not inclusive):
        relation = ">=" if inclusive else ">"
        raise ValueError(f"{name} must be a finite number {relation} {lowest:g}, got {value!r}")
    return checked


def within(name: str, value: object, lowest: float, highest: float) -> float:
    checked = real(name, value)
    if not lowest <= checked <= highest:
        raise ValueError(f"{name} must be from {lowest:g} to {highest:g}, got {checked:.10g}")
    return checked


def integer(name: str, value: object, lowest: int, highest: float = math.inf) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and lowest <= int(value) <= highest:
        return int(value)
    bound = f">= {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
    raise ValueError(f"{name} must be an integer {bound}, got {value!r}")


def choice(name: str, value: object, allowed: Sequence[T]) -> T:
    """Return the member of `allowed` that equals `value`."""
    if value is None or np.isscalar(value):
        for option in allowed:
            if value == option:
                return option
    raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")


def flag(name: str, value: object) -> bool:
    return choice(name, value, (True, False))


def sign(name: str, value: object) -> int | None:
    """The value of a symmetry: None asks for both, and results report 0 where it does not hold."""
    return choice(name, value, (1, -1, None, 0))


def listed(values: Any) -> Iterable[Any]:
    """What a user gave as one value or as several."""
    if getattr(values, "ndim", 1) == 0:
        return [values.item()]
    if isinstance(values, Iterable) and not isinstance(values, str):
        return values
    return [values]
