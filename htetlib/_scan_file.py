"""The scan file: a CSV that survives being killed, shared, and saved again by a spreadsheet."""

import codecs
import csv
import io
import math
import os
import re
import shutil
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from ._checks import TruncationWarning
from ._scan_table import COLUMNS, Point, Row, Scan
from ._schemes import MATCHINGS, SCHEMES
from ._theory import ORDERINGS

FORMAT = 1
HEADER = [*COLUMNS, "format", "check"]
KEYWORDS = {"scheme": SCHEMES, "matching": MATCHINGS, "ordering": ORDERINGS}
LARGEST = 2 * 10**9  # bytes


def _cells(row: Row) -> list[str]:
    """A row as text. The last cell is a checksum, with a letter so that no spreadsheet rounds it."""
    cells = [
        str(int(row[name]) if kind is bool else row[name] + 0.0 if kind is float else row[name])
        for name, kind in COLUMNS.items()
    ]
    return [*cells, str(FORMAT), f"c{zlib.crc32(','.join(cells[:-1]).encode()):08x}"]


def _encode(lines: Iterable[list[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue().encode()


def _value(name: str, cell: str) -> Any:
    kind = COLUMNS.get(name, int)
    if kind is str:
        if name in KEYWORDS and cell not in KEYWORDS[name]:
            raise ValueError(f"{name} is {cell!r}, not one of {', '.join(KEYWORDS[name])}")
        return cell
    if name == "k_uv" and re.fullmatch(r"\d{1,3}[.,]\d{3}", cell):
        raise ValueError(f"{name} is {cell!r}, which is ambiguous: save it with no thousands separator")
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or kind(value) != value:
        raise ValueError(
            f"{name} is {cell!r}, not {'0 or 1' if kind is bool else 'a valid ' + kind.__name__}"
        )
    return kind(value)


class Contents(NamedTuple):
    rows: list[Row]
    altered: list[int]  # the lines that fail their checksum
    extra: list[str]  # columns that are not ours


def _parse(data: bytes, path: Path) -> Contents:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if _encode([HEADER]).decode().startswith(text):  # killed before the first point
        return Contents([], [], [])
    lines = [
        (n, line)
        for n, line in enumerate(text.splitlines(), 1)
        if line.strip(' \t,;"\x1a') and line[:4] != "sep="
    ]
    first = lines[0][1][:10_000] if lines else ""
    delimiter = max(",;\t", key=first.count)

    def split(line: str) -> list[str]:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]

    ours = {name.lower(): name for name in HEADER}
    header = [ours.get(name.lower(), name) for name in split(first)]
    # A later format may have other columns, so its number is looked at before they are.
    for _, line in lines[1:] if "format" in header else ():
        version = dict(zip(header, split(line[:10_000]), strict=False)).get("format", "")
        if version.isdecimal() and int(version) > FORMAT:
            raise ValueError(
                f"{path} has scan format {version}, and this htetlib reads format {FORMAT}: upgrade htetlib"
            )
    if missing := [name for name in HEADER if header.count(name) != 1]:
        more = " and others" * (len(missing) > 3)
        raise ValueError(
            f"{path} is not a scan file: its first line must name, once each, {', '.join(missing[:3])}{more}"
        )

    found = Contents([], [], [name for name in header if name and name not in HEADER])
    for n, line in lines[1:]:
        try:
            values = split(line)
            cells = dict(zip(header, values, strict=False))
            if not cells.keys() >= set(HEADER) or len(cells["check"]) != 9:
                if n == lines[-1][0] and text.endswith(line):  # torn by a kill or a full disk
                    break
                if cells.keys() >= set(HEADER):
                    raise ValueError(f"check is {cells['check']!r}, not c and eight hex digits")
                raise ValueError("the row is incomplete")
            if any(
                value and not name for name, value in zip(header + [""] * len(values), values, strict=False)
            ):
                raise ValueError("a cell lies outside the named columns")
            row = {name: _value(name, cells[name]) for name in COLUMNS}
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}, line {n}: {error}") from None
        found.rows.append(row)
        if cells["check"] != _cells(row)[-1]:
            found.altered.append(n)
    return found


def _read(path: Path) -> bytes:
    if path.exists() and (not path.is_file() or path.stat().st_size > LARGEST):
        raise ValueError(
            f"{path} is not a scan file: it must be a regular file of at most {LARGEST / 1e9:g} GB"
        )
    return path.read_bytes()


def _whole_points(rows: list[Row]) -> dict[Point, list[Row]]:
    points: dict[Point, dict[int, Row]] = {}
    for row in rows:
        points.setdefault(Point.of(row), {})[row["level"]] = row
    return {point: [own[n] for n in sorted(own)] for point, own in points.items() if len(own) == point.levels}


def _altered(path: Path, lines: list[int]) -> str:
    where = f"{path}: {len(lines)} rows, from line {lines[0]},"
    return f"{where} differ from what was computed (rounded by a spreadsheet?)"


def read_scan(path: str | os.PathLike) -> Scan:
    """Read a scan file. Rounded numbers and points that lack some levels are read with a warning."""
    path = Path(path)
    rows, altered, _ = _parse(_read(path), path)
    if altered:
        warnings.warn(_altered(path, altered), TruncationWarning, stacklevel=2)
    elif len(rows) != sum(map(len, _whole_points(rows).values())):
        warnings.warn(f"{path} has points with missing or repeated levels", TruncationWarning, stacklevel=2)
    return Scan(rows)


class ScanFile:
    """The finished points of a file that other scans may be adding to."""

    def __init__(self, path: str | os.PathLike) -> None:
        self.path = Path(path).resolve()
        if not self.path.parent.is_dir():
            raise ValueError(f"out must be in an existing folder, and {self.path.parent} is not one")
        self._lock = FileLock(f"{self.path}.lock")
        self._seen: tuple[int, ...] | None = None
        self._load()

    def _stamp(self) -> tuple[int, ...]:
        status = self.path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def _load(self) -> bytes:
        data = _read(self.path) if self.path.exists() else b""
        rows, altered, extra = _parse(data, self.path)
        if altered:
            raise ValueError(f"{_altered(self.path, altered)}, so it cannot be resumed: scan to a new file")
        if extra:
            raise ValueError(
                f"{self.path} has a column {extra[0]!r} that resuming would lose: scan to a new file"
            )
        self.points = _whole_points(rows)
        return data

    def tidy(self) -> None:
        """Take in what others wrote, and rewrite the file if it is torn or in another dialect."""
        with self._lock:
            if self.path.exists() and self._stamp() == self._seen:
                return
            data = self._load()
            clean = _encode([HEADER, *(_cells(row) for rows in self.points.values() for row in rows)])
            if data != clean:
                draft = Path(f"{self.path}.tmp")
                try:
                    _write(draft, clean, "wb")
                    if self.path.exists():
                        shutil.copymode(self.path, draft)
                    draft.replace(self.path)
                finally:
                    draft.unlink(missing_ok=True)
            self._seen = self._stamp()

    def add(self, point: Point, rows: list[Row]) -> None:
        with self._lock:
            self.tidy()
            if point not in self.points:
                _write(self.path, _encode(map(_cells, rows)), "ab")
                self.points[point], self._seen = rows, self._stamp()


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
