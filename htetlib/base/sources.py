"""The library's version, and digests of its code, which tell whether two copies of it are the same."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType

import numpy as np

VERSION = "0.5.0"
PACKAGE = __name__.partition(".")[0]
CONSTANTS = int, float, str, tuple, np.dtype


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def library_digest() -> str:
    """Digest the sources that `import htetlib` loads. A stray file in the folder has no part in them."""
    loaded = sorted(name for name in list(sys.modules) if name.partition(".")[0] == PACKAGE)
    names = [name for name in loaded if not name.startswith((f"{PACKAGE}.cli", f"{PACKAGE}.__main__"))]
    return digest("".join(inspect.getsource(sys.modules[name]) for name in names).encode())


def _instructions(code: CodeType) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant


def _contents(module: ModuleType) -> Iterator[object]:
    """Yield what a kernel can use of a module: its functions, its records and its constants."""
    for name, member in list(vars(module).items()):
        function = getattr(member, "py_func", member)  # of a kernel or a helper
        if isinstance(function, FunctionType) and function.__module__ == module.__name__:
            yield name, *_instructions(function.__code__)
        elif isinstance(member, type):
            yield name, getattr(member, "_fields", ())
        elif isinstance(member, CONSTANTS) and name.isupper():
            yield name, member


@cache
def code_digest(name: str) -> str:
    """Digest the loaded code of a module, and of each module of the library from which it takes a name.

    No file is read, so a source that changes on disk cannot lend its digest to the code that is running.
    """
    reached = {name}
    waiting = [name]
    while waiting:
        members = list(vars(sys.modules[waiting.pop()]).values())
        homes = {str(getattr(member, "__module__", "")) for member in members}
        new = {home for home in homes if home.startswith(f"{PACKAGE}.")} - reached
        reached |= new
        waiting += new
    return digest(repr([list(_contents(sys.modules[home])) for home in sorted(reached)]).encode())
