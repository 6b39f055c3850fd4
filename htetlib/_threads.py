"""Compilation and threads.

Kernels release the GIL and run on plain Python threads. Unlike numba's own threading layers, these
survive a fork, may be entered from several threads at once, and do not spin while they wait.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numba

T = TypeVar("T")


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at the first call, and keep the machine code on disk if any place is writable."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def thread_count() -> int:
    """Every core, unless NUMBA_NUM_THREADS or `numba.set_num_threads` asks for fewer."""
    return numba.get_num_threads()


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="htetlib")


def each(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Return `[function(item) for item in items]`, computed on all threads."""
    if len(items) < 2 or thread_count() == 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = iter(range(len(items)))

    def work() -> None:
        for index in waiting:
            results[index] = function(items[index])

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(thread_count(), len(items)) - 1)]
    try:
        work()
    finally:
        for _ in waiting:  # after Ctrl-C, leave the helpers nothing more to start
            pass
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


def slices(length: int, size: int, first: int = 0) -> list[slice]:
    """Cut `range(first, length)` into pieces of `size`."""
    return [slice(start, min(start + size, length)) for start in range(first, length, size)]
