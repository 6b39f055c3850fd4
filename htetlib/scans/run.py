"""Grids of theories, cutoffs and schemes."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import islice, product
from typing import Any

from .._levels import Selection
from .._spectrum import Point
from .._theory import Phi4, check_theory
from ..base.checks import doubt, number
from ..display.progress import bar
from ..matching.schemes import Options
from .columns import key, settings
from .file import ScanFile, whole
from .table import Scan, listed
from .workers import as_executor, outcomes

MOST_POINTS = 100_000
MOST_WARNINGS = 5  # causes of failure that are reported at once


def check_count(points: int) -> None:
    if points > MOST_POINTS:
        raise ValueError(f"a scan takes at most {MOST_POINTS:,} points, and this grid has {points:,} or more")


def grid(arguments: Mapping[str, Any]) -> list[Point]:
    """The distinct points for the arguments of `scan`, circle by circle."""
    limit = MOST_POINTS + 1  # an iterable may never end
    axes = {name: list(islice(listed(arguments[name]), limit)) for name in ("theories", "cutoffs", "schemes")}
    for name, values in axes.items():
        if not values:
            raise ValueError(f"{name} must not be empty")
    theories, cutoffs, schemes = axes.values()
    check_count(len(theories) * len(cutoffs) * len(schemes))
    names = (dict(zip(("scheme", "matching"), str(name).split(":", 1), strict=False)) for name in schemes)
    variants = dict.fromkeys(Options._pick({**arguments, **own}) for own in names)
    wanted = Selection._pick(arguments)
    cutoffs = sorted({number("emax", emax) for emax in cutoffs})
    circles: dict[tuple[float, float], list[Point]] = {}
    for theory in dict.fromkeys(map(check_theory, theories)):
        wanted.sectors(theory)
        for options in variants:
            options.check_potential(theory)
        points = (Point(theory, emax, options, wanted) for emax, options in product(cutoffs, variants))
        circles.setdefault((theory.L, theory.on_circle()[0].m), []).extend(points)
    return [point for points in circles.values() for point in points]


def scan(
    theories: Phi4 | Iterable[Phi4],
    cutoffs: float | Iterable[float],
    schemes: str | Iterable[str],
    *,
    matching: str = "continuum",
    levels: int = 6,
    z2: int | None = None,
    parity: int | None = None,
    momentum: int = 0,
    vacuum_term: bool = True,
    k_uv: int = 1000,
    smooth: bool = False,
    vacuum_tower: bool = False,
    winding: bool = False,
    out: str | os.PathLike | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Scan:
    """The spectrum at every combination of a theory, a cutoff and a scheme, up to 100,000 of them.

    Each point starts from the eigenvectors of the one before. Other arguments are those of :func:`spectrum`.

    Parameters
    ----------
    schemes
        A scheme may name its own matching, as in ``"lo:discrete"``.
    out
        A CSV file. Each point is added as it finishes, and the points already there are not
        computed again.
    executor
        Any ``concurrent.futures.Executor``, or a Dask ``Client``. Each worker builds its own operators.

    Returns
    -------
    Scan
        This grid only. A point that fails does not stop the others: it is reported in a warning and in
        ``failures``.

    Raises
    ------
    ValueError
        If an argument is not allowed, or `out` could not be kept whole.
    TooLargeError
        If a point cannot fit in memory.

    Examples
    --------
    >>> table = scan(Phi4(lam=12.0, L=10), [10, 12], ["raw", "lo"], levels=2)
    >>> table.where(scheme="lo", level=1).column("gap").round(4)
    array([0.917 , 0.9147])
    """
    points, executor = grid(locals()), as_executor(executor)
    file = None if out is None else ScanFile("out", out)
    if file:
        file.load()
    done = {point: whole(file.points.get(key(settings(point)), [])) if file else [] for point in points}
    missing = [point for point in points if not done[point]]
    for point in {(point.theory.L, point.theory.m, point.emax): point for point in missing}.values():
        point.require(here=executor is None)
    if file and (missing or not file.outdated):
        file.tidy()

    failures, causes = [], Counter[str]()
    work = {point: point.work for point in missing}
    with (
        bar(progress, sum(work.values()), "scan") as shown,
        closing(outcomes(missing, executor, shown)) as results,
    ):
        for count, (point, outcome) in enumerate(results, 1):
            if isinstance(outcome, str):
                failures.append(f"{point} failed: {outcome}")
                causes[outcome] += 1
                if causes[outcome] == 1 and len(causes) <= MOST_WARNINGS:
                    doubt(failures[-1])
            else:
                done[point] = outcome
                if file:
                    file.add(outcome)
            shown(work[point], f"{count} of {len(work)} points")

    if len(failures) > min(len(causes), MOST_WARNINGS):
        cause, count = causes.most_common(1)[0]
        doubt(f"{len(failures)} points failed, {count} of them as {cause}")
    if warned := [point for point, rows in done.items() if rows and rows[0]["warning"]]:
        first = f"{warned[0]}: {done[warned[0]][0]['warning']}"
        doubt(f"{len(warned)} points carry a warning. The first is {first}")
    return Scan((row for rows in done.values() for row in rows), failures)
