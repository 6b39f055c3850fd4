"""From the arguments of a scan to its points."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice, product
from typing import Any

from .._point import Point
from .._theory import check_theory
from ..base.checks import listed, number
from ..interface.options import Options, Selection

MOST_POINTS = 100_000


def check_count(points: int) -> None:
    if points > MOST_POINTS:
        raise ValueError(f"a scan takes at most {MOST_POINTS:,} points, and this grid has {points:,} or more")


def _axis(name: str, values: object) -> list[Any]:
    found = list(islice(listed(values), MOST_POINTS + 1))  # an iterable may never end
    if not found:
        raise ValueError(f"{name} must not be empty")
    return found


def _variant(name: object, options: dict[str, Any]) -> Options:
    scheme, colon, matching = str(name).partition(":")
    own: dict[str, Any] = {"scheme": scheme, "matching": matching} if colon else {"scheme": scheme}
    return Options(**options | own)


def grid(
    theories: object,
    cutoffs: object,
    schemes: object,
    momenta: object,
    options: dict[str, Any],
    wanted: dict[str, Any],
) -> list[Point]:
    """The distinct points. Those that can share their eigenvectors as guesses stand together.

    `options` and `wanted` are the other arguments of `Options` and of `Selection`.
    """
    axes = {"theories": theories, "cutoffs": cutoffs, "schemes": schemes, "momentum": momenta}
    values = {name: _axis(name, own) for name, own in axes.items()}
    check_count(math.prod(map(len, values.values())))
    variants = dict.fromkeys(_variant(name, options) for name in values["schemes"])
    frames = dict.fromkeys(Selection(momentum=momentum, **wanted) for momentum in values["momentum"])
    rising = sorted({number("emax", emax) for emax in values["cutoffs"]})

    circles: dict[tuple[float, float, int], list[Point]] = {}
    for theory, frame in product(dict.fromkeys(map(check_theory, values["theories"])), frames):
        lowest = [Point.of(theory, rising[0], variant, frame) for variant in variants]
        points: Iterable[Point] = (replace(point, emax=emax) for emax, point in product(rising, lowest))
        circles.setdefault((theory.L, theory._basis_mass, frame.momentum), []).extend(points)
    return [point for points in circles.values() for point in points]
