"""Compilation, with a disk cache that can only ever cost a compilation.

numba's own cache watches one source file for each kernel, trusts what it reads, and lets two processes
give one file name to different signatures. Here each signature has a file of its own, with a checksum,
and its name holds a digest of every source that a kernel can use.
"""

import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def fingerprint(*folders: str) -> str:
    """A digest of the library's sources in these folders, or in all of them."""
    root = Path(__file__).parent.parent
    paths = [path for folder in folders or ["."] for path in (root / folder).rglob("*.py")]
    return _digest(b"".join(sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in paths)))


class _Store:
    """Takes the place of numba's index and data files."""

    def __init__(self, folder: str, name: str) -> None:
        self.folder, self.name = Path(folder), name
        self.stamp = _digest(f"{fingerprint('base', 'fock')} {numba.__version__}".encode())

    def _path(self, key: Any) -> Path:
        return self.folder / f"{self.name}.{self.stamp}.{_digest(repr(key[:2]).encode())}.nbc"

    def load(self, key: Any) -> Any:
        data = self._path(key).read_bytes()
        return pickle.loads(data[16:]) if data[:16] == _digest(data[16:]).encode() else None

    def save(self, key: Any, compiled: Any) -> None:
        data, draft = serialize.dumps(compiled), self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(_digest(data).encode() + data)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)
        for path in self.folder.glob(f"{self.name}.*.nbc"):
            if self.stamp not in path.name:
                path.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        python = self._impl.filename_base.rpartition(".")[2]
        self._cache_file: Any = _Store(self.cache_path, f"{function.__module__}.{function.__name__}.{python}")

    def load_overload(self, *args: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*args)

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)


# Kernels allocate nothing, so they can do without reference counts, which would cost more than the work.
_jit: Any = partial(
    numba.njit, nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False, no_cfunc_wrapper=True
)
helper = _jit(forceinline=True, no_cpython_wrapper=True)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at the first call, and keep the machine code on disk if any place is writable."""
    compiled = _jit(function)
    with suppress(Exception):
        compiled._cache = _Cache(function)
    return compiled
