"""How numba compiles the kernels, and a disk cache for them that can only ever cost a compilation.

numba's own cache watches one source file for each kernel, trusts what it reads, and lets two processes
give one file name to different signatures. Here each signature has a file of its own, with a checksum,
and its name holds a digest of all the code that the kernel can use.

Whatever is private to numba is optional here, and only buys speed.
"""

import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize  # always there, whatever they hold
from numba.extending import register_jitable

from .sources import code_digest, digest

CHECKSUM = len(digest(b""))  # bytes at the start of each file


class _Store:
    """Takes the place of numba's index and data files."""

    def __init__(self, folder: Path, name: str, module: str) -> None:
        self.folder = folder
        self.name = name
        self.module = module

    @property
    def stamp(self) -> str:
        return digest(f"{code_digest(self.module)} {numba.__version__} {_KERNEL}".encode())

    def _path(self, key: tuple[object, ...]) -> Path:
        signature, processor, *_ = key
        return self.folder / f"{self.name}.{self.stamp}.{digest(repr((signature, processor)).encode())}.nbc"

    def load(self, key: tuple[object, ...]) -> object:
        stored = self._path(key).read_bytes()
        checksum, data = stored[:CHECKSUM], stored[CHECKSUM:]
        return pickle.loads(data) if checksum == digest(data).encode() else None

    def save(self, key: tuple[object, ...], compiled: object) -> None:
        data = serialize.dumps(compiled)
        draft = self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(digest(data).encode() + data)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)
        for path in self.folder.glob(f"{self.name}.*.nbc"):
            if self.stamp not in path.name:
                path.unlink(missing_ok=True)


class Cache(getattr(caching, "FunctionCache", object)):  # type: ignore[misc]
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        python = self._impl.filename_base.rpartition(".")[2]
        self._cache_file: Any = _Store(
            folder=Path(self.cache_path),
            name=f"{function.__module__}.{function.__name__}.{python}",
            module=function.__module__,
        )

    def load_overload(self, *args: object) -> Any:
        with suppress(Exception):
            return super().load_overload(*args)

    def save_overload(self, *args: object) -> None:
        with suppress(Exception):
            super().save_overload(*args)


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
    """Declare a function that only kernels call. It is inlined, so its records and its call cost nothing.

    Unlike a jitted function, it is not compiled again for each constant that it is called with.
    """
    return cast(Function, register_jitable(**_HELPER)(function))


def kernel(function: Function, **options: Any) -> Function:
    """Compile at the first call, and keep the machine code on disk if any place is writable."""
    compiled: Any = numba.njit(**_KERNEL | options)(function)
    with suppress(Exception):
        compiled._cache = Cache(function)
    return compiled


def reduction(function: Function) -> Function:
    """Declare a kernel whose sums may be taken in any order, which lets the compiler vectorise them."""
    return kernel(function, fastmath={"contract", "reassoc"})
