"""The library's version, and a digest of its sources, which tells whether two copies of it are the same."""

import hashlib
import re
from functools import cache
from pathlib import Path

VERSION = "0.4.0"
ROOT = Path(__file__).parent.parent
# from <dots><module> import <names>, where the names may run over several lines in brackets
RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def _text(path: Path) -> str:
    """Line ends read alike on every system."""
    return path.read_text(encoding="utf-8")


@cache
def _imported(path: Path) -> tuple[Path, ...]:
    """The files of the library that this one imports."""
    places = []
    for dots, module, names in RELATIVE_IMPORT.findall(_text(path)):
        place = path.parents[len(dots) - 1].joinpath(*module.split("."))
        if place.is_dir():
            places += [place / name for name in re.findall(r"\w+", names)]
        else:
            places.append(place)
    files = (place.with_suffix(".py") for place in places)
    return tuple(file for file in files if file.is_file())


@cache
def fingerprint(start: Path = ROOT / "__init__.py") -> str:
    """A digest of a source file and of all that it imports. So a stray file in the folder has no part."""
    reached = {start}
    waiting = [start]
    while waiting:
        new = set(_imported(waiting.pop())) - reached
        reached |= new
        waiting += new
    return digest("".join(sorted(map(_text, reached))).encode())
