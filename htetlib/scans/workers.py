"""Who computes the points of a scan: this process, or an executor's workers."""

import asyncio
import pickle
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from itertools import groupby, repeat
from queue import SimpleQueue
from typing import Any, NamedTuple

import cloudpickle

from ..analysis.extrapolation import LimitPoint, fitted
from ..base.display import Progress, Row
from ..base.sources import library_digest
from ..core.model import Model, have_changed
from ..core.point import Point
from ..core.result import Levels
from ..core.search import Search, SharedOperators
from .columns import Origin, completed, stored

Outcome = list[Row] | str  # the rows of a point, or why it has none
Fingerprints = Callable[[Model], float | None]
OTHER_VERSION = "a worker has another version of htetlib: install the same one on every machine"


class _Worker(threading.local):
    """Each thread keeps the operators and the eigenvectors of its latest task."""

    def __init__(self) -> None:
        self.search = Search(lasting=True)
        self.limits = SharedOperators()


_worker = _Worker()


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor or a Dask Client, got {executor!r}")
    return executor


class Task(NamedTuple):
    """Every scheme of one theory, cutoff and frame. They stay together for their warm starts."""

    points: list[Point]
    fingerprint: float | None  # of the theory, in the process that started the scan


class _Parcel:
    """A task that a worker unpacks itself, so that a class which it cannot load does not end the worker."""

    def __init__(self, name: str, contents: Task | bytes) -> None:
        self.name = name  # of the theory's class
        self.contents = contents

    def __reduce__(self) -> tuple[type, tuple[str, bytes]]:
        if isinstance(self.contents, bytes):
            return _Parcel, (self.name, self.contents)
        try:
            return _Parcel, (self.name, cloudpickle.dumps(self.contents))
        except Exception:  # its methods use what cannot be sent, but a worker may find the class by name
            return _Parcel, (self.name, pickle.dumps(self.contents))

    def unpacked(self) -> Task:
        return pickle.loads(self.contents) if isinstance(self.contents, bytes) else self.contents


def _unloadable(name: str, error: BaseException) -> str:
    return (
        f"a worker cannot load the class {name} ({type(error).__name__}: {error}): define it in a module "
        "that every worker can import, from its PYTHONPATH or through Dask's Client.upload_file"
    )


def _solve(task: Task, worker: _Worker, progress: Progress) -> Iterator[Outcome]:
    origin = Origin(fingerprint=task.fingerprint)
    for point in task.points:
        try:
            if isinstance(point, LimitPoint):
                worker.search.release()
                worker.limits.prepare(point)
                levels: Levels = fitted(point, progress.part(point.work), worker.limits)
            else:
                worker.limits.release()
                levels = worker.search.solve(point, progress.part(point.work))
            outcome: Outcome = [stored(completed(row), origin) for row in levels]
        except Exception as error:
            outcome = f"{type(error).__name__}: {error}"
        yield outcome


def _work(parcel: _Parcel, version: str) -> list[Outcome] | str:
    """Solve a task in a worker, or return the reason why none of its points can be."""
    if version != library_digest():
        return OTHER_VERSION
    try:
        task = parcel.unpacked()
    except Exception as error:
        return _unloadable(parcel.name, error)
    if have_changed(task.fingerprint, task.points[0].model.fingerprint()):
        return f"a worker has another version of the class {parcel.name}: restart the workers"
    return list(_solve(task, _worker, Progress()))


def _cause(error: BaseException, name: str) -> str:
    if isinstance(error, ImportError | AttributeError) and "htetlib" in str(error):
        return f"{OTHER_VERSION} ({error})"
    if "pickle" in f"{type(error).__name__} {error}".lower() or "serialize" in str(error):
        return _unloadable(name, error)
    if isinstance(error, CancelledError | asyncio.CancelledError | BrokenExecutor | OSError | RuntimeError):
        return f"the executor has stopped, or its scheduler cannot be reached ({type(error).__name__})"
    return f"{type(error).__name__}: {error}"


def outcomes(
    points: list[Point], fingerprint_of: Fingerprints, executor: Executor | None, progress: Progress
) -> Generator[tuple[Point, Outcome]]:
    """Yield each point as it finishes."""
    groups = groupby(points, lambda point: (point.model, point.emax, point.wanted))
    tasks = (Task(list(group), fingerprint_of(model)) for (model, *_), group in groups)
    if executor is None:
        worker = _Worker()
        for task in tasks:
            yield from zip(task.points, _solve(task, worker, progress), strict=True)
        return
    submitted: dict[Future[list[Outcome] | str], Task] = {}
    try:
        for task in tasks:
            name = task.points[0].model.name
            try:
                submitted[executor.submit(_work, _Parcel(name, task), library_digest())] = task
            except Exception as error:
                yield from zip(task.points, repeat(_cause(error, name)))
        # `as_completed` would wait for ever for a future that the executor cancels without running it.
        finished = SimpleQueue[Future[list[Outcome] | str]]()
        for future in submitted:
            future.add_done_callback(finished.put)
        for _ in submitted:
            future = finished.get()
            task = submitted[future]
            try:
                results = future.result()
            except (Exception, asyncio.CancelledError) as error:
                results = _cause(error, task.points[0].model.name)
            yield from zip(
                task.points, repeat(results) if isinstance(results, str) else results, strict=False
            )
    finally:
        for future in submitted:
            future.cancel()
