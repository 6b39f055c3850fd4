"""How numba compiles the kernels. Whatever is private to numba is optional here, and only buys speed."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def _known(**options: bool) -> dict[str, bool]:
    """Return those of these undocumented options that this numba has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels allocate nothing, so they can do without reference counts, which would cost more than the work.
_KERNEL: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_KERNEL |= _known(_nrt=False, no_cfunc_wrapper=True)
_HELPER: dict[str, Any] = _KERNEL | _known(forceinline=True, no_cpython_wrapper=True)


def helper(function: Function) -> Function:
    """A function that only kernels call. It is inlined, so its records and its call cost nothing."""
    return cast(Function, numba.njit(**_HELPER)(function))


def kernel(function: Function) -> Function:
    """Compile at the first call, and keep the machine code on disk if any place is writable."""
    compiled: Any = numba.njit(**_KERNEL)(function)
    with suppress(Exception):
        from .cache import Cache

        compiled._cache = Cache(function)
    return compiled
