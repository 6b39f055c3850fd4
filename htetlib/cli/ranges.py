"""Numbers, lists and ranges, as they are typed on the command line."""

import math
import re
from argparse import ArgumentTypeError
from decimal import Decimal, localcontext

from ..base.checks import warn
from ..scans.grid import MOST_POINTS

MULTIPLE = re.compile(r"(?P<sign>[+-]?)((?P<factor>[\d.]+)\*?)?(pi|π)(/(?P<divisor>[\d.]+))?")
DIGITS = 100  # so that a float of π, and its multiples, are exact
ROUNDING = Decimal("1e-8")  # the relative distance within which a range ends on its last value
NARROW = Decimal("0.02")  # the share of a step within which it misses that with a warning


def _decimal(text: str) -> Decimal:
    multiple = MULTIPLE.fullmatch(text.strip().lower())
    if not multiple:
        return Decimal(text)
    factor = Decimal(multiple["sign"] + (multiple["factor"] or "1"))
    return factor * Decimal(math.pi) / Decimal(multiple["divisor"] or "1")


def number(text: str) -> float:
    """Read a number, which may be a multiple of π such as 3pi/4."""
    try:
        with localcontext(prec=DIGITS):
            return float(_decimal(text))
    except (ArithmeticError, ValueError):
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.5 or 3pi/4") from None


def _range(item: str, room: int) -> list[Decimal]:
    """List the values of "first", "first:last" or "first:last:step"."""
    parts = item.split(":")
    if len(parts) == 1:
        parts.append(item)
    if len(parts) == 2:
        parts.append("1")
    first, last, step = map(_decimal, parts)
    if not (step > 0 and last >= first and last.is_finite() and step.is_finite()):
        raise ValueError
    steps = (last - first) / step
    if steps >= room:
        raise ArgumentTypeError(f"a scan takes at most {MOST_POINTS:,} points, and {item!r} adds more")
    miss = abs(steps - round(steps))
    is_near = round(steps) > 0 and miss <= NARROW
    if is_near and miss * step <= ROUNDING * max(abs(first), abs(last)):
        return [*(first + n * step for n in range(round(steps))), last]
    values = [first + n * step for n in range(int(steps) + 1)]
    if is_near:
        warn(f"the range {item} ends at {float(values[-1])!r}, as its step just misses {parts[1]}")
    return values


def numbers(text: str) -> list[float]:
    """Numbers and ranges between commas. Steps are added in decimal, so 0.1:0.3:0.1 ends at 0.3."""
    values: list[float] = []
    for item in text.split(","):
        try:
            with localcontext(prec=DIGITS):
                values += map(float, _range(item, room=MOST_POINTS - len(values)))
        except (ArithmeticError, ValueError):
            raise ArgumentTypeError(
                f"{item!r} is not a finite number or a rising range such as 10:24:0.5"
            ) from None
    return values


def integers(text: str) -> list[int]:
    values = numbers(text)
    if not all(value.is_integer() for value in values):
        raise ArgumentTypeError(f"{text!r} must hold whole numbers only")
    return list(map(int, values))
