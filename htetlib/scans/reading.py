"""Reading a scan file, after people have saved it again: its encoding, its headers and its records."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

from .._theory import LIBRARY
from ..display.tables import Row
from .columns import COMMON, fields_of, in_order
from .format import EMPTY, FORMAT, columns_in, header
from .layout import NEEDED, Layout, version_of

TITLE_LINES = 100  # that may stand above the header
DELIMITERS = ",;\t"
HEADER_LIKE = 6  # cells with our names, which mark the header of a second file that was joined to the first


@dataclass
class Contents:
    rows: list[Row] = field(default_factory=list)
    altered: list[int] = field(default_factory=list)  # the lines that fail their checksum
    foreign: list[str] = field(default_factory=list)  # what the rows do not hold, and a rewrite would lose
    versions: set[int] = field(default_factory=set)


class _Record(NamedTuple):
    line: int  # its last, from 1
    cells: list[str]


class _Start(NamedTuple):
    skipped: int  # lines above the header
    delimiter: str


def _records(lines: Iterable[str], start: _Start) -> Iterator[_Record]:
    reader = csv.reader(islice(lines, start.skipped, None), delimiter=start.delimiter, skipinitialspace=True)
    for record in reader:
        cells = [cell.strip().strip("\ufeff\x1a") for cell in record]  # the marks of a file's start and end
        yield _Record(start.skipped + reader.line_num, cells)


def _check_version(version: int, path: Path) -> None:
    if version > FORMAT:
        raise ValueError(f"{path} has scan format {version}, which is newer than {FORMAT}: upgrade htetlib")


def _find_header(lines: list[str], path: Path) -> _Start:
    fewest = NEEDED
    for skipped, delimiter in product(range(min(len(lines), TITLE_LINES)), DELIMITERS):
        start = _Start(skipped, delimiter)
        try:
            top, *rest = islice(_records(lines[: skipped + TITLE_LINES], start), 2)
        except csv.Error:
            continue
        # A later format may have other columns, so its number is looked at before they are.
        first = dict(zip(top.cells, rest[0].cells, strict=False)) if rest else {}
        if first.get("check", "").startswith("c"):
            _check_version(version_of(first.get("format", "")), path)
        missing = Layout(top.cells).missing
        if not missing:
            return start
        fewest = min(fewest, missing, key=len)
    names = ", ".join(fewest[:3]) + (" and others" if len(fewest) > 3 else "")
    raise ValueError(f"{path} is not a scan file: it has no header that names {names}")


def _decoded(data: bytes) -> str:
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")


def _is_unborn(data: bytes, expected: list[str]) -> bool:
    """Whether a scan, perhaps one with the expected columns, was killed before it had written its header."""
    earlier = [",".join([*columns_in(version), "format,check"]).encode() for version in range(1, FORMAT)]
    current = [header(in_order(fields_of(theory))) for theory in LIBRARY]
    return any(line.startswith(data) for line in [*earlier, *current, header(expected)])


def _take(layout: Layout, record: _Record, may_be_torn: bool, found: Contents) -> None:
    """Add one record to the contents."""
    cells = record.cells
    if cells[0].startswith("#") and not any(cells[1:]):
        found.foreign.append(f"a comment on line {record.line}")
        return
    if not layout.places:
        layout.settle(cells)
    if may_be_torn and layout.is_torn(cells):
        return
    reading = layout.read(cells)
    found.rows.append(reading.row)
    found.versions.add(reading.version)
    if reading.row.altered:
        found.altered.append(record.line)


def parse(data: bytes, path: Path, expected: Iterable[str] = ()) -> Contents:
    found = Contents()
    if _is_unborn(data, in_order(expected)) or not (text := _decoded(data)):
        return found
    lines = io.StringIO(text, newline="").readlines()
    start = _find_header(lines, path)
    if any(line.strip(' \t\r\n,;"') and not line.startswith("sep=") for line in lines[: start.skipped]):
        found.foreign.append("text above the header")
    # A kill or a full disk can leave the last line unfinished.
    unfinished = None if text.endswith(("\n", "\r")) else len(lines)

    layouts: list[Layout] = []
    record = _Record(start.skipped, [])
    try:
        for record in _records(lines, start):
            if not layouts or len(COMMON.keys() & record.cells) >= HEADER_LIKE:
                layouts.append(Layout(record.cells))
                if layouts[-1].missing:
                    raise ValueError(f"this header lacks {layouts[-1].missing[0]}")
            elif any(cell.lower() not in EMPTY for cell in record.cells):
                _take(layouts[-1], record, record.line == unfinished, found)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}, line {record.line}: {error}") from None
    _check_version(max(found.versions, default=0), path)
    found.foreign += [column for layout in layouts for column in layout.strangers]
    return found
