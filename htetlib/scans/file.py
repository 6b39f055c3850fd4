"""The scan file on disk. It survives being killed, and may be shared by several scans."""

import errno
import os
import shutil
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from ..base.checks import warn
from ..base.display import Row
from ..core.point import SIGNATURE
from .columns import FORMAT, UNSIGNED, Key, all_completed, encode, header, in_order, key, names_in
from .reading import Contents, parse

LARGEST = 2 * 10**9  # bytes: ten million rows, whose reading would take tens of gigabytes
ENDING = 200  # bytes at the end of a file by which it is known again. They hold a checksum.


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
    """Return each level of a point once, or nothing if one is missing."""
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


def _has_locks(path: str) -> bool:
    """Test for locks, which some network file systems lack. There filelock fails or waits for ever."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with open(path, "ab") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


class _Known(NamedTuple):
    """How far a file is known to be in our own form."""

    header: bytes = b""
    length: int = 0
    ending: bytes = b""  # the bytes that end there

    def extended(self, data: bytes) -> "_Known":
        return _Known(self.header, self.length + len(data), data[-ENDING:])


class ScanFile:
    """The rows of a file that other scans may be adding to. None is ever removed, unless it is replaced."""

    def __init__(self, name: str, path: str | os.PathLike, expected: Iterable[str] = ()) -> None:
        """Open a file that will need the `expected` columns."""
        self.path = location(name, path).resolve()
        if not self.path.parent.is_dir():
            raise ValueError(f"{name} must be in an existing folder, and {self.path.parent} is not one")
        self.columns = in_order(expected)
        self.points: dict[Key, list[Row]] = {}
        self.outdated = False  # whether it has rows of an earlier format
        self._known = _Known()
        self._last_read: tuple[bytes | None, list[Row]] = None, []
        self._replacements: dict[Key, list[Row]] = {}  # for points that lacked some rows
        self._replaced = 0

    @cached_property
    def lock(self) -> AbstractContextManager[object]:
        if _has_locks(f"{self.path}.lock"):
            return FileLock(f"{self.path}.lock")
        warn(f"the file system of {self.path} has no locks, so only one scan at a time may write to it")
        return nullcontext()

    def _parse(self, data: bytes) -> list[Row]:
        path = self.path
        contents = parse(data, path, self.columns)
        if contents.altered:
            raise ValueError(f"{altered(path, contents)}, so it cannot be resumed: scan to a new file")
        if UNSIGNED in contents.versions:
            raise ValueError(f"{path} has no checksums, so it cannot be resumed: rewrite it with Scan.save")
        if contents.foreign:
            raise ValueError(f"{path} has {contents.foreign[0]} that resuming would lose: scan to a new file")
        self.outdated = min(contents.versions, default=FORMAT) < FORMAT
        return contents.rows

    def _data(self) -> bytes:
        return read(self.path) if self.path.exists() else b""

    def _rows(self, data: bytes) -> list[Row]:
        """Read the whole file, unless it is as it was when it was last read."""
        if data != self._last_read[0]:
            self._last_read = data, self._parse(data)
            self.points = by_point(self._last_read[1])
        return self._last_read[1]

    def load(self) -> None:
        self._rows(self._data())

    def has_more_than(self, rows: list[Row]) -> bool:
        try:
            stored = self._parse(self._data())
        except ValueError:  # whatever it holds, it is no scan that could be kept whole
            return True
        if not stored:
            return False
        given = {frozenset(row.items()) for row in rows}
        return any(frozenset(row.items()) not in given for row in stored)

    def save(self, rows: Iterable[Row], overwrite: bool) -> None:
        plain = all_completed(rows)
        columns = names_in(plain)
        data = header(columns) + encode(plain, columns)
        with self.lock:
            if not overwrite and self._data() != data and self.has_more_than(plain):
                raise FileExistsError(f"{self.path} holds other data: pass overwrite=True to replace it")
            self.replace(data)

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
        """Return what follows the known part, or None if its header or its end has changed."""
        known = self._known
        if not known.length or not self.path.exists():
            return None
        with open(self.path, "rb") as file:
            if file.read(len(known.header)) != known.header:
                return None
            file.seek(known.length - len(known.ending))
            return file.read() if file.read(len(known.ending)) == known.ending else None

    def _read_on(self) -> bool:
        """Take in what others have appended, if that is all that happened."""
        tail = self._appended()
        if not tail:
            return tail is not None
        try:
            rows = self._parse(header(self.columns) + tail)
        except ValueError:  # the whole file will give the cause, with the right line
            return False
        if encode(rows, self.columns) != tail:
            return False
        for row in rows:
            self.points.setdefault(key(row), []).append(row)
        self._known = self._known.extended(tail)
        return True

    def _header_order(self, data: bytes) -> list[str]:
        """List the columns of a header that is ours, so that two writers do not keep reordering them."""
        names = data[: data.find(b"\n")].decode(errors="replace").split(",")
        columns = names[: -len(SIGNATURE)]
        is_ours = names[-len(SIGNATURE) :] == list(SIGNATURE) and all(map(str.isidentifier, columns))
        return columns if is_ours and columns == in_order(columns) else []

    def tidy(self) -> None:
        """Rewrite the file if it is torn, older or in another dialect, or lacks columns or replacements."""
        with self.lock:
            data = self._data()
            rows = self._rows(data)
            self._last_read = None, []
            if self._replacements:
                rows = [row for row in rows if key(row) not in self._replacements]
                rows += [row for levels in self._replacements.values() for row in levels]
                self.points = by_point(rows)
            self.columns = in_order([*self._header_order(data), *names_in(rows), *self.columns])
            clean = header(self.columns) + encode(rows, self.columns)
            if clean != data:
                self.replace(clean)
            self._known = _Known(header(self.columns)).extended(clean)
            self._replacements = {}

    def add(self, rows: list[Row]) -> None:
        point = key(rows[0])
        with self.lock:
            if rows[0].keys() - set(self.columns) or not self._read_on():
                self.columns = in_order([*self.columns, *rows[0]])
                self.tidy()
            if whole(self.points.get(point, [])):
                return
            if point in self.points:
                self._replacements[point] = rows
                self._replaced += 1
                if self._replaced.bit_count() == 1:  # ever more rarely, as each time costs the whole file
                    return self.tidy()
            data = encode(rows, self.columns)
            _write(self.path, data, "ab")
            self.points[point] = list(rows)
            self._known = self._known.extended(data)

    def finish(self) -> None:
        if self._replacements:
            self.tidy()
