"""The scan file on disk. It survives being killed, and may be shared by several scans."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from ..display.tables import Row
from .columns import Key, completed, key
from .format import FORMAT, UNSIGNED, encode
from .parse import Contents, parse

LARGEST = 2 * 10**9  # bytes: ten million rows, whose reading would take tens of gigabytes
MARK = 200  # bytes at the end of a file by which it is known again. They hold a checksum.


def location(name: str, path: str | os.PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{name} must be the path of a file, got {path!r}")
    return Path(os.path.expanduser(path))


def read(path: Path) -> bytes:
    if path.exists() and (not path.is_file() or path.stat().st_size > LARGEST):
        raise ValueError(f"{path} is not a scan file: it must be a regular file, up to {LARGEST / 1e9:g} GB")
    return path.read_bytes()


def by_point(rows: Iterable[Row]) -> dict[Key, list[Row]]:
    points: dict[Key, list[Row]] = {}
    for row in rows:
        points.setdefault(key(row), []).append(row)
    return points


def whole(rows: list[Row]) -> list[Row]:
    """Each level of a point once, or nothing if one is missing."""
    levels = {row["level"]: row for row in rows}
    wanted = range(rows[0]["levels"] if rows else 0)
    return [levels[n] for n in wanted] if all(n in levels for n in wanted) else []


def altered(path: Path, contents: Contents) -> str:
    where = f"{path}: {len(contents.altered)} rows, from line {contents.altered[0]},"
    return f"{where} differ from what was computed (rounded by a spreadsheet?)"


def _write(path: Path, data: bytes, mode: str) -> None:
    """All of the data reaches the disk, or none."""
    with open(path, mode, buffering=0) as file:
        before = file.seek(0, os.SEEK_END)
        try:
            while data:
                data = data[file.write(data) :]
            os.fsync(file.fileno())
        except BaseException:
            file.truncate(before)
            raise


class _Known(NamedTuple):
    """How far a file is known to be in our own form."""

    length: int = 0
    mark: bytes = b""  # the bytes that end there

    def extended(self, data: bytes) -> "_Known":
        return _Known(self.length + len(data), data[-MARK:])


class Loaded(NamedTuple):
    data: bytes
    rows: list[Row]


class ScanFile:
    """The rows of a file that other scans may be adding to. None is ever removed, unless it is replaced."""

    def __init__(self, name: str, path: str | os.PathLike) -> None:
        self.path = location(name, path).resolve()
        if not self.path.parent.is_dir():
            raise ValueError(f"{name} must be in an existing folder, and {self.path.parent} is not one")
        self.lock = FileLock(f"{self.path}.lock")
        self.points: dict[Key, list[Row]] = {}
        self.outdated = False  # whether it has rows of an earlier format
        self._known = _Known()

    def _parse(self, data: bytes) -> list[Row]:
        path = self.path
        contents = parse(data, path)
        if contents.altered:
            raise ValueError(f"{altered(path, contents)}, so it cannot be resumed: scan to a new file")
        if UNSIGNED in contents.versions:
            raise ValueError(f"{path} has no checksums, so it cannot be resumed: rewrite it with Scan.save")
        if contents.foreign:
            raise ValueError(f"{path} has {contents.foreign[0]} that resuming would lose: scan to a new file")
        self.outdated = min(contents.versions, default=FORMAT) < FORMAT
        return contents.rows

    def load(self) -> Loaded:
        data = read(self.path) if self.path.exists() else b""
        rows = self._parse(data)
        self.points = by_point(rows)
        return Loaded(data, rows)

    def has_more_than(self, rows: list[Row]) -> bool:
        try:
            stored = self.load().rows
        except ValueError:  # whatever it holds, it is no scan that could be kept whole
            return True
        given = {tuple(completed(row).values()) for row in rows}
        return any(tuple(row.values()) not in given for row in stored)

    def replace(self, data: bytes) -> None:
        draft = Path(f"{self.path}.tmp")
        try:
            _write(draft, data, "wb")
            if self.path.exists():
                shutil.copymode(self.path, draft)
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)

    def _appended(self) -> bytes | None:
        """What follows the known part, or None if that part has changed."""
        known = self._known
        if not known.length or not self.path.exists():
            return None
        with open(self.path, "rb") as file:
            file.seek(known.length - len(known.mark))
            return file.read() if file.read(len(known.mark)) == known.mark else None

    def _read_on(self) -> bool:
        """Take in what others have appended, if that is all that happened."""
        tail = self._appended()
        if not tail:
            return tail is not None
        try:
            rows = self._parse(encode([]) + tail)
        except ValueError:  # the whole file will give the cause, with the right line
            return False
        if encode(rows, header=False) != tail:
            return False
        for row in rows:
            self.points.setdefault(key(row), []).append(row)
        self._known = self._known.extended(tail)
        return True

    def tidy(self, point: Key | None = None, new: Iterable[Row] = ()) -> None:
        """Rewrite the file if it is torn, older or in another dialect, or to give a point new rows."""
        with self.lock:
            loaded = self.load()
            rows = [row for row in loaded.rows if key(row) != point]
            rows += new
            clean = encode(rows)
            if clean != loaded.data:
                self.replace(clean)
            self.points = by_point(rows)
            self._known = _Known().extended(clean)

    def add(self, rows: list[Row]) -> None:
        point = key(rows[0])
        with self.lock:
            if not self._read_on():
                self.tidy()
            if point not in self.points:
                data = encode(rows, header=False)
                _write(self.path, data, "ab")
                self.points[point] = list(rows)
                self._known = self._known.extended(data)
            elif not whole(self.points[point]):
                self.tidy(point, rows)
