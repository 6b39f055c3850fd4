"""Threads.

Kernels release the GIL and run on plain Python threads. Unlike numba's own threading layers, these
survive a fork, may be entered from several threads at once, and do not spin while they wait.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

T = TypeVar("T")


def thread_count() -> int:
    """Every core, unless `numba.set_num_threads`, NUMBA_NUM_THREADS or OMP_NUM_THREADS asks for fewer."""
    most = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    # Asking numba before anyone has set its count would start its threads, and fix the start method
    # of multiprocessing.
    if getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False):
        if (asked := numba.get_num_threads()) < most:
            return asked
    openmp = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if openmp.isdecimal() and int(openmp) and "NUMBA_NUM_THREADS" not in os.environ:
        return min(most, int(openmp))
    return most


class _Shared:
    """What the threads of one process share. A forked child starts afresh."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="htetlib")
        self.keeper = ThreadPoolExecutor(1)  # threadpoolctl lets only the thread that set a limit lift it
        self.lock, self.solvers, self.limit = threading.Lock(), 0, ExitStack()

    def limit_blas(self) -> None:
        if any(pool["num_threads"] > 1 for pool in _blas().info()):
            self.limit.enter_context(_blas().limit(limits=1))

    def after_fork(self) -> None:
        self.limit.close()
        _Shared.__init__(self)


_shared = _Shared()
_blas = cache(lambda: ThreadpoolController().select(user_api="blas"))
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.after_fork)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, whose idle companions would spin against ours.

    The limit is process-wide, so it is set when the first thread enters and lifted when the last one leaves.
    """
    try:
        with _shared.lock:
            _shared.solvers += 1
            if _shared.solvers == 1:
                _shared.keeper.submit(_shared.limit_blas).result()
        yield
    finally:
        with _shared.lock:
            _shared.solvers -= 1
            if not _shared.solvers:
                _shared.keeper.submit(_shared.limit.close).result()


def each(function: Callable[[Any], T], items: Sequence[Any], *, worth: bool = True) -> list[T]:
    """Return `[function(item) for item in items]`, computed on all threads if that is `worth` it."""
    threads = min(thread_count(), len(items)) if worth and len(items) > 1 else 1
    if threads == 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = iter(range(len(items)))

    def work() -> None:
        for index in waiting:
            results[index] = function(items[index])

    helpers = [_shared.pool.submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        for _ in waiting:  # after Ctrl-C, leave the helpers nothing more to start
            pass
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


def slices(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into pieces of `size`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
