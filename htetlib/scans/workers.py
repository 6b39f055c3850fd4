"""Who computes the points of a scan: this process, or an executor's workers."""

import asyncio
import threading
from collections.abc import Generator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from itertools import groupby
from queue import SimpleQueue
from typing import Any

from ..analysis.extrapolation import LimitPoint, fitted
from ..base.display import Progress, Row
from ..base.sources import library_digest
from ..core.point import Point
from ..core.search import Search
from .columns import completed

Outcome = list[Row] | str  # the rows of a point, or why it has none
OTHER_VERSION = "a worker has another version of htetlib: install the same one on every machine"


class _Worker(threading.local):
    """Each thread keeps the operators and the eigenvectors of its latest task."""

    def __init__(self) -> None:
        self.search = Search(lasting=True)


_worker = _Worker()


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor or a Dask Client, got {executor!r}")
    return executor


def _solve(point: Point, search: Search, progress: Progress) -> Outcome:
    try:
        if isinstance(point, LimitPoint):
            search.release()
            return list(map(completed, fitted(point, progress.step)))
        return list(map(completed, search.solve(point, progress)))
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _task(points: list[Point], version: str) -> list[Outcome]:
    if version != library_digest():
        return [OTHER_VERSION] * len(points)
    return [_solve(point, _worker.search, Progress()) for point in points]


def _cause(error: BaseException) -> str:
    if isinstance(error, ImportError | AttributeError) and "htetlib" in str(error):
        return f"{OTHER_VERSION} ({error})"
    if isinstance(error, CancelledError | asyncio.CancelledError | BrokenExecutor | OSError | RuntimeError):
        return f"the executor has stopped, or its scheduler cannot be reached ({type(error).__name__})"
    return f"{type(error).__name__}: {error}"


def outcomes(
    points: list[Point], executor: Executor | None, progress: Progress
) -> Generator[tuple[Point, Outcome]]:
    """Each point as it finishes. A task is every scheme of one theory, cutoff and frame, for warm starts."""
    if executor is None:
        search = Search(lasting=True)
        yield from ((point, _solve(point, search, progress)) for point in points)
        return
    tasks: dict[Future[list[Outcome]], list[Point]] = {}
    try:
        for _, group in groupby(points, lambda point: (point.model, point.emax, point.wanted)):
            own = list(group)
            try:
                tasks[executor.submit(_task, own, library_digest())] = own
            except Exception as error:
                yield from ((point, _cause(error)) for point in own)
        # `as_completed` would wait for ever for a future that the executor cancels without running it.
        finished = SimpleQueue[Future[list[Outcome]]]()
        for future in tasks:
            future.add_done_callback(finished.put)
        for _ in tasks:
            future = finished.get()
            try:
                results = future.result()
            except (Exception, asyncio.CancelledError) as error:
                results = [_cause(error)] * len(tasks[future])
            yield from zip(tasks[future], results, strict=True)
    finally:
        for future in tasks:
            future.cancel()
