"""Threads: ours, and those of BLAS.

Kernels release the GIL and run on plain Python threads. Unlike numba's own threading layers, these
survive a fork, may be entered from several threads at once, and do not spin while they wait.

While they run, BLAS is held to one thread, since its idle companions would spin against ours.

Some builds have one limit for the process, and others (OpenMP builds of OpenBLAS, and MKL) have one for
each thread. A keeper thread sets the limit first, and any library that still reports several threads to a
computing thread is taken to be of the second kind.

threadpoolctl lets one thread at a time control a limit of the first kind, and ignores the others. So if a
user's thread holds one, we leave it alone. A computing thread never sets one, as it would keep the control.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import TypeVar

import numba
from threadpoolctl import LibController, ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _threaded() -> list[LibController]:
    """The libraries that would use several threads for a call from this one."""
    return [library for library in _libraries().lib_controllers if (library.num_threads or 1) > 1]


def _is_per_process(library: LibController) -> bool:
    return getattr(library, "threading_layer", None) == "pthreads"


class _Keeper(threading.Thread):
    """Holds the limit of the process, which threadpoolctl lets only the thread that set it lift."""

    def __init__(self) -> None:
        super().__init__(name="htetlib-blas", daemon=True)
        self.limit = ExitStack()
        self.holding = threading.Event()
        self.released = threading.Event()

    def run(self) -> None:
        with self.limit:
            try:
                self.limit.enter_context(_libraries().limit(limits=1))
                if any(map(_is_per_process, _threaded())):  # ignored, so what we would restore is not ours
                    self.limit.close()
            finally:
                self.holding.set()
            self.released.wait()


class _ProcessLimit:
    """Set when the first thread enters, and lifted when the last one leaves."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.keeper: _Keeper | None = None

    @contextmanager
    def held(self) -> Iterator[None]:
        try:
            with self.lock:
                self.users += 1
                if self.users == 1 and _threaded():
                    self.keeper = _Keeper()
                    with suppress(RuntimeError):  # no thread can start, as when Python is ending
                        self.keeper.start()
                        self.keeper.holding.wait()
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users and self.keeper:
                    self.keeper.released.set()
                    if self.keeper.is_alive():
                        self.keeper.join()
                    self.keeper = None

    def after_fork(self) -> None:
        """The child has none of the threads that would lift the limit."""
        if self.keeper:
            self.keeper.limit.close()
        _ProcessLimit.__init__(self)


class _ThreadLimit(threading.local):
    libraries: Sequence[LibController] = ()  # those that this thread has limited for itself


_process = _ProcessLimit()
_thread = _ThreadLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.after_fork)


def limited_here() -> Sequence[LibController]:
    """The libraries that a helper of this thread must limit too."""
    return _thread.libraries


@contextmanager
def limit_here(libraries: Sequence[LibController]) -> Iterator[None]:
    """Limit these libraries for this thread."""
    outer = _thread.libraries
    with ExitStack() as undo:
        undo.callback(setattr, _thread, "libraries", outer)
        _thread.libraries = [*outer, *libraries]
        for library in libraries:
            undo.callback(library.set_num_threads, library.num_threads)
            library.set_num_threads(1)
        yield


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS uses one thread for this one and for its helpers, and is then left as it was."""
    with _process.held(), limit_here([library for library in _threaded() if not _is_per_process(library)]):
        yield


Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """Count the cores, unless numba's own count, NUMBA_NUM_THREADS or OMP_NUM_THREADS asks for fewer."""
    most = getattr(numba.config, "NUMBA_NUM_THREADS", None) or os.cpu_count() or 1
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
    limited = limited_here()

    def limited_work() -> None:
        with limit_here(limited):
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
