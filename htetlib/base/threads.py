"""Threads.

Kernels release the GIL and run on plain Python threads. Unlike numba's own threading layers, these
survive a fork, may be entered from several threads at once, and do not spin while they wait.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import TypeVar

import numba

from . import blas

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """Every core, unless `numba.set_num_threads`, NUMBA_NUM_THREADS or OMP_NUM_THREADS asks for fewer."""
    most = getattr(numba.config, "NUMBA_NUM_THREADS", os.cpu_count() or 1)
    # Asking numba before anyone has set its count would start its threads, and fix the start method
    # of multiprocessing.
    if getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False):
        asked = numba.get_num_threads()
        if asked < most:
            return asked
    openmp = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if openmp.isdecimal() and int(openmp) and "NUMBA_NUM_THREADS" not in os.environ:
        return min(most, int(openmp))
    return most


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="htetlib")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of the pool's threads


def _start_helpers(work: Callable[[], None], count: int) -> list[Future[None]]:
    """Once the main thread has ended the pool takes no more, and the caller works alone."""
    limited = blas.limited_here()

    def limited_work() -> None:
        with blas.limit_here(limited):
            work()

    helpers = []
    with suppress(RuntimeError):
        for _ in range(count):
            helpers.append(_pool().submit(limited_work if limited else work))
    return helpers


def each(function: Callable[[Item], Result], items: Sequence[Item], *, worth: bool = True) -> list[Result]:
    """Return `[function(item) for item in items]`, computed on all threads if that is `worth` it."""
    threads = min(thread_count(), len(items)) if worth and len(items) > 1 else 1
    if threads == 1:
        return [function(item) for item in items]
    results: dict[int, Result] = {}
    waiting = deque(enumerate(items))  # whose methods are safe among threads, with or without the GIL

    def work() -> None:
        while True:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            results[index] = function(item)

    helpers = _start_helpers(work, threads - 1)
    try:
        work()
    finally:
        waiting.clear()  # after Ctrl-C, leave the helpers nothing more to start
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[index] for index in range(len(items))]


def slices(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into pieces of `size`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
