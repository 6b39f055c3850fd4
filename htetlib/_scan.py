"""Grids of theories, cutoffs and schemes."""

import os
import threading
import warnings
from collections.abc import Generator, Iterable
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import asdict, fields
from itertools import islice, product
from typing import Any

from . import _size
from ._checks import TooLargeError, TruncationWarning, integer, number, sign
from ._progress import Step, bar
from ._scan_file import ScanFile
from ._scan_table import Point, Row, Scan
from ._schemes import Options
from ._spectrum import MOST_LEVELS, Series
from ._theory import Phi4, check_theory

MOST_POINTS = 100_000

Circle = tuple[float, float]  # L, and the mass of the basis
_worker = threading.local()  # an executor's worker keeps the operators of its latest circle


def _listed(name: str, values: Any) -> list[Any]:
    single = isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    found = [values] if single else list(islice(values, MOST_POINTS + 1))
    if not found:
        raise ValueError(f"{name} must not be empty")
    return found


def check_count(points: int) -> None:
    if points > MOST_POINTS:
        raise ValueError(f"a scan takes at most {MOST_POINTS:,} points, and this grid has {points:,} or more")


def grid(
    theories: Any,
    cutoffs: Any,
    schemes: Any,
    *,
    levels: int,
    z2: int | None,
    parity: int | None,
    **options: Any,
) -> dict[Circle, list[Point]]:
    """The distinct points, by the circle whose operators they share."""
    theories, cutoffs, schemes = (
        _listed("theories", theories),
        _listed("cutoffs", cutoffs),
        _listed("schemes", schemes),
    )
    check_count(len(theories) * len(cutoffs) * len(schemes))
    shared: dict[str, Any] = {"levels": integer("levels", levels, 1, MOST_LEVELS)}
    shared |= {"only_z2": sign("z2", z2) or 0, "only_parity": sign("parity", parity) or 0}
    variants = []
    for name in schemes:
        scheme, _, matching = str(name).partition(":")
        own: dict[str, Any] = {"matching": matching} if matching else {}
        variants.append(asdict(Options(scheme, **options | own)))
    cutoffs = sorted({number("emax", emax) for emax in cutoffs})
    circles: dict[Circle, list[Point]] = {}
    for theory in dict.fromkeys(map(check_theory, theories)):
        points = (
            Point(**asdict(theory), emax=emax, **variant, **shared)
            for emax, variant in product(cutoffs, variants)
        )
        circles.setdefault((theory.L, theory.on_circle()[0].m), []).extend(dict.fromkeys(points))
    return circles


def _solve(point: Point, series: Series, afresh: bool, progress: bool | Step) -> list[Row]:
    theory = Phi4(point.lam, point.L, point.m, ordering=point.ordering)
    options = {option.name: getattr(point, option.name) for option in fields(Options)}
    options |= {"levels": point.levels, "z2": point.only_z2 or None, "parity": point.only_parity or None}
    try:
        found = series._compute(theory, point.emax, afresh=afresh, progress=progress, **options)
    except TooLargeError:  # the operators may still fit one Z2 at a time
        found = Series._single(point.emax)._compute(theory, point.emax, progress=progress, **options)
    return point.rows(found)


def _solve_on_worker(point: Point, top: float) -> list[Row]:
    if not hasattr(_worker, "series") or _worker.series.emax != top:
        _worker.series = Series(top)
    return _solve(point, _worker.series, afresh=True, progress=False)


def _outcomes(
    groups: list[list[Point]], executor: Executor | None, afresh: bool, progress: Step
) -> Generator[tuple[Point, list[Row] | Exception], None, None]:
    """Each point as it finishes, with its rows or with the reason that it has none."""
    futures = {}
    try:
        for points in groups:
            series = Series(max(point.emax for point in points))
            for point in points:
                try:
                    if executor is None:
                        yield point, _solve(point, series, afresh, progress)
                    else:
                        futures[executor.submit(_solve_on_worker, point, series.emax)] = point
                except Exception as error:
                    yield point, error
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except Exception as error:
                yield futures[future], error
    finally:
        for future in futures:
            future.cancel()


def scan(
    theories: Phi4 | Iterable[Phi4],
    cutoffs: float | Iterable[float],
    schemes: str | Iterable[str],
    *,
    matching: str = "continuum",
    levels: int = 6,
    z2: int | None = None,
    parity: int | None = None,
    vacuum_term: bool = True,
    k_uv: int = 1000,
    smooth: bool = False,
    vacuum_tower: bool = False,
    out: str | os.PathLike | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Scan:
    """The spectrum at every combination of a theory, a cutoff and a scheme, up to 100,000 of them.

    The operators are built once for each circle. A point that fails does not stop the others: it is
    reported in a warning and in ``failures``. Other arguments are those of :func:`spectrum`.

    Parameters
    ----------
    schemes
        A scheme may name its own matching, as in ``"lo:discrete"``.
    out
        A CSV file. Each point is added as it finishes, and the points already there are not
        computed again. The table returned holds this grid only.
    executor
        Any ``concurrent.futures.Executor``. Each of its workers builds its own operators.

    Examples
    --------
    >>> table = scan(Phi4(lam=12.0, L=10), [10, 12], ["raw", "lo"], levels=2)
    >>> table.where(scheme="lo", level=1).column("gap").round(4)
    array([0.917 , 0.9147])
    """
    circles = grid(
        theories, cutoffs, schemes, matching=matching, levels=levels, z2=z2, parity=parity,
        vacuum_term=vacuum_term, k_uv=k_uv, smooth=smooth, vacuum_tower=vacuum_tower,
    )  # fmt: skip
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
    file = None if out is None else ScanFile(out)
    done = dict(file.points) if file else {}
    groups: list[list[Point]] = []
    work: dict[Point, float] = {}  # a rough cost, for the progress bar
    for (L, m), points in circles.items():
        if missing := [point for point in points if point not in done]:
            top = max(point.emax for point in missing)
            _size.require(L, top, m, levels=levels, here=executor is None)
            groups.append(missing)
            work |= {
                point: (point.emax / top) ** 10 * _size.estimate(L, top, m).states + 1e4 for point in missing
            }
    if file:
        file.tidy()

    # What goes to a file starts from no earlier eigenvector, so that resuming changes no digit.
    failures, afresh = [], file is not None
    with (
        bar(progress, sum(work.values()), "scan") as shown,
        closing(_outcomes(groups, executor, afresh, Step(shown))) as outcomes,
    ):
        for count, (point, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, Exception):
                failures.append(f"{point} failed: {type(outcome).__name__}: {outcome}")
                warnings.warn(failures[-1], TruncationWarning, stacklevel=2)
            else:
                done[point] = outcome
                if file:
                    file.add(point, outcome)
            shown.set_postfix_str(f"{count} of {len(work)} points", refresh=False)
            shown.update(work[point])

    table = Scan(
        (row for points in circles.values() for point in points for row in done.get(point, ())), failures
    )
    if doubtful := [row for row in table if row["warning"] and not row["level"]]:
        first = f"{Point.of(doubtful[0])}: {doubtful[0]['warning']}"
        warnings.warn(
            f"{len(doubtful)} points carry a warning. The first is {first}", TruncationWarning, stacklevel=2
        )
    return table
