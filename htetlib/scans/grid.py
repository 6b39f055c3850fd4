"""From the arguments of a scan to its points."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice, product
from typing import Any

from .._interface import Options, Selection
from .._point import Point
from .._theory import Theory, check_theory
from ..analysis.extrapolation import LIMIT, LimitPoint
from ..base.checks import choice, listed, number
from ..base.settings import settings_of
from .columns import ALLOWED

MOST_POINTS = 100_000


def check_count(points: int) -> None:
    if points > MOST_POINTS:
        raise ValueError(f"a scan takes at most {MOST_POINTS:,} points, and this grid has {points:,} or more")


def _axis(name: str, values: object) -> list[Any]:
    axis = list(islice(listed(values), MOST_POINTS + 1))  # an iterable may never end
    if not axis:
        raise ValueError(f"{name} must not be empty")
    return axis


def _variant(name: object, options: dict[str, Any]) -> Options | None:
    """Return the options that a scheme's name stands for, or None for the limit."""
    scheme, colon, matching = str(name).partition(":")
    if choice("scheme", scheme, ALLOWED["scheme"]) == LIMIT and not colon:
        return None
    named: dict[str, Any] = {"scheme": scheme, "matching": matching} if colon else {"scheme": scheme}
    return Options(**options | named)


def _require_use(variants: list[Options | None], given: dict[str, Any], operator: int | str | None) -> None:
    """Refuse an argument that no point would use."""
    if operator and None not in variants:
        raise ValueError(f"a power or a coupling needs the scheme {LIMIT!r}")
    defaults = settings_of(Options) | settings_of(Selection)
    for name, value in given.items():
        if variants == [None] and value != defaults[name].default:
            raise ValueError(f"{name}={value!r} does not apply to {LIMIT!r}, which chooses its own options")


def _distinct(theories: Iterable[object]) -> list[Theory]:
    checked = list(map(check_theory, theories))
    if any(type(theory).__hash__ is None for theory in checked):
        raise ValueError("a theory must have the decorator @dataclass(frozen=True)")
    kinds: dict[str, type] = {}
    for theory in checked:
        if kinds.setdefault(theory._name, type(theory)) is not type(theory):
            raise ValueError(f"two classes have the name {theory._name}, so their rows would be confused")
    return list(dict.fromkeys(checked))


def grid(
    theories: object,
    cutoffs: object,
    schemes: object,
    momenta: object,
    options: dict[str, Any],
    wanted: dict[str, Any],
    operator: int | str | None = None,
) -> list[Point]:
    """The distinct points. Those that can share their eigenvectors as guesses stand together.

    `options` and `wanted` are the other arguments of `Options` and of `Selection`.
    """
    axes = {"theories": theories, "cutoffs": cutoffs, "schemes": schemes, "momentum": momenta}
    values = {name: _axis(name, axis) for name, axis in axes.items()}
    check_count(math.prod(map(len, values.values())))
    variants = list(dict.fromkeys(_variant(name, options) for name in values["schemes"]))
    _require_use(variants, options | {"accuracy": wanted["accuracy"]}, operator)
    frames = dict.fromkeys(Selection(momentum=momentum, **wanted) for momentum in values["momentum"])
    rising = sorted({number("emax", emax) for emax in values["cutoffs"]})

    def lowest(theory: Theory, variant: Options | None, frame: Selection) -> Point:
        if variant:
            return Point.of(theory, rising[0], variant, frame)
        return LimitPoint.asked(theory, rising[0], replace(frame, accuracy=0.0), operator)

    spaces: dict[object, list[Point]] = {}
    for theory, frame in product(_distinct(values["theories"]), frames):
        first = [lowest(theory, variant, frame) for variant in variants]
        points = (replace(point, emax=emax) for emax, point in product(rising, first))
        spaces.setdefault(first[0].space, []).extend(points)
    ordered = [point for points in spaces.values() for point in points]
    if operator:  # a name that a kind of theory lacks is refused now
        for point in {
            type(point.theory): point for point in ordered if isinstance(point, LimitPoint)
        }.values():
            point.sequence(here=False)
    return ordered
