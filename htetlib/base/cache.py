"""A disk cache for kernels that can only ever cost a compilation.

numba's own cache watches one source file for each kernel, trusts what it reads, and lets two processes
give one file name to different signatures. Here each signature has a file of its own, with a checksum,
and its name holds a digest of every source that the kernel can use.

This leans on private parts of numba. `compiler` imports it under a guard, and does without it if need be.
"""

import inspect
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from .sources import digest, fingerprint

CHECKSUM = len(digest(b""))  # bytes at the start of each file


class _Store:
    """Takes the place of numba's index and data files."""

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self.folder = folder
        self.name = name
        self.stamp = stamp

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


class Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        python = self._impl.filename_base.rpartition(".")[2]
        sources = fingerprint(Path(inspect.getfile(function)))
        self._cache_file: Any = _Store(
            folder=Path(self.cache_path),
            name=f"{function.__module__}.{function.__name__}.{python}",
            stamp=digest(f"{sources} {numba.__version__}".encode()),
        )

    def load_overload(self, *args: object) -> Any:
        with suppress(Exception):
            return super().load_overload(*args)

    def save_overload(self, *args: object) -> None:
        with suppress(Exception):
            super().save_overload(*args)
