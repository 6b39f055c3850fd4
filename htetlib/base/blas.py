"""Holding BLAS to one thread, since its idle companions would spin against ours.

Some builds have one limit for the process, and others (OpenMP builds of OpenBLAS, and MKL) have one for
each thread. A keeper thread sets the limit first, and any library that still reports several threads to a
computing thread is taken to be of the second kind.

threadpoolctl lets one thread at a time control a limit of the first kind, and ignores the others. So if a
user's thread holds one, we leave it alone. A computing thread never sets one, as it would keep the control.
"""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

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
    with _process.held(), limit_here([own for own in _threaded() if not _is_per_process(own)]):
        yield
