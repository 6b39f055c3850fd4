"""The text of a scan file: how it is written, and how it is read after people have saved it again."""

import codecs
import csv
import io
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, product
from typing import Any, NamedTuple

from ..display.tables import Row
from .columns import ALLOWED, COLUMNS, FIELDS

FORMAT = 2
# The format that added a column. An older row gets the column's default.
SINCE = {"linear": 2, "quadratic": 2, "cubic": 2, "winding": 2, "momentum": 2}
HEADER = [*COLUMNS, "format", "check"]
REQUIRED = [name for name in COLUMNS if name not in SINCE]
CHECK = "c[0-9a-f]{8}"
TITLE_LINES = 100
TRUTH = {"true": "1", "false": "0"}


def _cell(name: str, value: Any) -> str:
    kind = COLUMNS[name]
    if kind is str:  # a spreadsheet would run what begins like a formula
        return "'" * value.startswith(("=", "+", "-", "@")) + value
    return str(float(value) + 0.0 if kind is float else int(value))


def checksum(row: Row, version: int) -> str:
    """It begins with a letter, so that no spreadsheet rounds it."""
    names = [name for name in COLUMNS if name != "warning" and SINCE.get(name, 1) <= version]
    return f"c{zlib.crc32(','.join(_cell(name, row[name]) for name in names).encode()):08x}"


def encode(rows: Iterable[Row], header: bool = True) -> bytes:
    text = io.StringIO()
    lines = ([*(_cell(name, row[name]) for name in COLUMNS), FORMAT, checksum(row, FORMAT)] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([*[HEADER] * header, *lines])
    return text.getvalue().encode()


def _value(name: str, cell: str) -> Any:
    if name in ALLOWED and cell not in ALLOWED[name]:
        raise ValueError(f"{name} is {cell!r}, not one of {', '.join(ALLOWED[name])}")
    if (kind := COLUMNS[name]) is str:
        return cell
    if name == "k_uv" and re.fullmatch(r"\d{1,3}[.,]\d{3}", cell):
        raise ValueError(f"{name} is {cell!r}, which is ambiguous: save it with no thousands separator")
    with suppress(ValueError):
        value = float(TRUTH.get(cell.lower(), cell) if kind is bool else cell.replace(",", "."))
        if math.isfinite(value) and kind(value) == value:
            return kind(value)
    raise ValueError(f"{name} is {cell!r}, not {'0 or 1' if kind is bool else 'a valid ' + kind.__name__}")


class Contents(NamedTuple):
    rows: list[Row]
    altered: list[int]  # the lines that fail their checksum
    foreign: list[str]  # what the rows do not hold, and a rewrite would lose
    versions: set[int]


class _Layout:
    """Where our columns stand under one header. A user's column may have one of our names."""

    def __init__(self, header: list[str]) -> None:
        self.header = header
        order = sorted(range(len(header)), key=lambda i: header[i] not in HEADER)  # exact names first
        places = {name: [i for i in order if header[i].lower() == name.lower()] for name in HEADER}
        self.candidates = {name: own for name, own in places.items() if own}
        self.missing = [name for name in REQUIRED if name not in self.candidates]
        self.places: dict[str, int] = {}

    def settle(self, cells: list[str]) -> None:
        """Take a way to read the first row that passes its checksum, or else one that can be read."""
        ways: list[tuple[int, int, dict[str, int]]] = []
        for choice in islice(product(*self.candidates.values()), 256):
            places = dict(zip(self.candidates, choice, strict=True))
            given = {name: cells[i] for name, i in places.items() if i < len(cells)}
            version, check = given.get("format", ""), given.get("check")
            ours = check is not None and (version.isdecimal() or (version and re.fullmatch(CHECK, check)))
            if not ours and len(cells) >= len(self.header):
                places = {name: i for name, i in places.items() if name in COLUMNS}
            elif version == "1":
                places = {name: i for name, i in places.items() if name not in SINCE}
            self.places, rank = places, 3
            with suppress(ValueError):
                _, signed, altered = self.read(cells)
                rank = altered if signed else 2
            ways.append((rank, len(ways), places))
        self.places = min(ways)[2]

    def read(self, values: list[str]) -> tuple[Row, int, bool]:
        """The row, its format (0 if it has no checksum), and whether it was altered."""
        if len(values) <= max(self.places.values()):
            raise ValueError("the row is incomplete")
        if any(values[len(self.header) :]):
            raise ValueError("a cell lies outside the named columns")
        cells, version = {name: values[i] for name, i in self.places.items()}, 0
        if cells.keys() >= {"format", "check"}:
            if len(cells["check"]) != 9:
                raise ValueError(f"check is {cells['check']!r}, not c and eight hex digits")
            if not (version := _version(cells["format"])):
                raise ValueError(f"format is {cells['format']!r}, not a version")
            if lacking := [name for name, since in SINCE.items() if since <= version and name not in cells]:
                raise ValueError(f"format {version} needs the column {lacking[0]}")
        given = {name for name, cell in cells.items() if cell or SINCE.get(name, 0) <= version}
        row = {name: _value(name, cells[name]) if name in given else FIELDS[name].default for name in COLUMNS}
        return row, version, bool(version) and cells["check"] != checksum(row, version)


def _version(cell: str) -> int:
    return int(found[1]) if (found := re.fullmatch(r"(\d{1,9})([.,]0*)?", cell)) else 0


def _records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for record in reader:
        yield reader.line_num, [cell.strip().strip("\ufeff\x1a") for cell in record]


def _find_header(lines: list[str], path: object) -> tuple[int, str]:
    """Its line and its delimiter."""
    fewest = REQUIRED
    for start, delimiter in product(range(min(len(lines), TITLE_LINES)), ",;\t"):
        with suppress(csv.Error):
            records = [own for _, own in islice(_records(lines[start : start + TITLE_LINES], delimiter), 2)]
            # A later format may have other columns, so its number is looked at before they are.
            first = dict(zip(records[0], records[-1], strict=False))
            if first.get("check", "").startswith("c"):
                _check_version(_version(first.get("format", "")), path)
            if not (missing := _Layout(records[0]).missing):
                return start, delimiter
            fewest = min(fewest, missing, key=len)
    more = " and others" * (len(fewest) > 3)
    raise ValueError(f"{path} is not a scan file: it has no header that names {', '.join(fewest[:3])}{more}")


def _check_version(version: int, path: object) -> None:
    if version > FORMAT:
        raise ValueError(f"{path} has scan format {version}, which is newer than {FORMAT}: upgrade htetlib")


def parse(data: bytes, path: object) -> Contents:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    found = Contents([], [], [], set())
    if any(",".join(names).startswith(text) for names in (HEADER, REQUIRED + HEADER[-2:])):
        return found  # killed before the first point
    lines = io.StringIO(text, newline="").readlines()
    start, delimiter = _find_header(lines, path)
    if any(line.strip(' \t\r\n,;"') and not line.startswith("sep=") for line in lines[:start]):
        found.foreign.append("text above the header")
    layout, n = _Layout([]), 0
    try:
        for n, cells in _records(lines[start:], delimiter):
            if not layout.header or len(set(REQUIRED).intersection(cells)) > 5:  # files may be joined
                layout = _Layout(cells)
                if layout.missing:
                    raise ValueError(f"this header lacks {layout.missing[0]}")
            elif any(cells):
                torn = start + n == len(lines) and not text.endswith(("\n", "\r"))
                _take(layout, cells, torn, start + n, found)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}, line {start + n}: {error}") from None
    _check_version(max(found.versions, default=0), path)
    return found


def _take(layout: _Layout, cells: list[str], torn: bool, line: int, found: Contents) -> None:
    """Add one record to the contents. A kill or a full disk can leave the last one `torn`."""
    if not any(cells[1:]) and cells[0].startswith("#"):
        return found.foreign.append(f"a comment on line {line}")
    if not layout.places:
        layout.settle(cells)
        others = [name for i, name in enumerate(layout.header) if i not in layout.places.values()]
        found.foreign.extend(f"a column {name!r}" for name in others if name)
    check = layout.places.get("check")
    if torn and check is not None and (len(cells) <= check or len(cells[check]) < 9):
        return None
    row, version, altered = layout.read(cells)
    if not found.foreign and any(cell and not name for name, cell in zip(layout.header, cells, strict=False)):
        found.foreign.append("a column with no name")
    found.rows.append(row)
    found.versions.add(version)
    return found.altered.extend([line] * altered)
