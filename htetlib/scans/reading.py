"""Reading a scan file, after people have saved it again: its encoding, its headers and its records.

Reading the rows under one header, after people have moved, added and saved its columns.
"""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

from ..base.display import Row
from ..core.model import LIBRARY
from ..core.point import SIGNATURE
from .columns import (
    ALLOWED,
    COMMON,
    EMPTY,
    FIRST_THEORY,
    FIXED,
    FORMAT,
    KINDS,
    UNSIGNED,
    Stored,
    checksum,
    columns_in,
    defaults_of,
    fields_of,
    header,
    in_order,
    is_field,
    is_of_limit,
    library_fields,
    unquoted,
)

CHECK = re.compile("c[0-9a-f]{8}")
CHECK_LENGTH = 9
TRUTH = {"true": "1", "false": "0"}
MOST_WAYS = 256  # to tell our columns from a user's of the same names: eight such pairs
INDEX = re.compile(
    r"|Unnamed: [\d.]+|X(\.\d+)?|\.\.\.\d+|V1|index|level_0"
)  # as pandas and R name row numbers
ZERO = re.compile(r"0([.,]0*)?")
RELEASE = re.compile(r"v\d[\w.+]*")
NEEDED = [name for name in columns_in(1) if name in COMMON and name != "warning"]  # by every format

Places = dict[str, int]  # where each column stands


class Reading(NamedTuple):
    row: Stored
    version: int
    used: set[int]  # the places of its cells


class _Merit(IntEnum):
    """Of a way to place the columns. The best is the least."""

    PASSES_CHECK = 0
    FAILS_CHECK = 1
    HAS_NO_CHECK = 2
    UNREADABLE = 3


def version_of(cell: str) -> int:
    """A spreadsheet may have made it 2.0, or 2,0."""
    found = re.fullmatch(r"(\d{1,9})([.,]0*)?", cell)
    return int(found[1]) if found else UNSIGNED


def _is_empty(cell: str) -> bool:
    return cell.lower() in EMPTY


def _value(name: str, kind: type, cell: str, allowed: tuple[str, ...]) -> object:
    if allowed and cell not in allowed:
        raise ValueError(f"{name} is {cell!r}, not one of {', '.join(allowed)}")
    if name == "warning" and (_is_empty(cell) or ZERO.fullmatch(cell)):
        return ""
    if kind is str:
        return unquoted(cell)
    if name == "k_uv" and re.fullmatch(r"\d{1,3}[.,]\d{3}", cell):
        raise ValueError(f"{name} is {cell!r}, which is ambiguous: save it with no thousands separator")
    text = TRUTH.get(cell.lower(), cell) if kind is bool else cell.replace(",", ".")
    with suppress(ValueError):
        value = float(text)
        if math.isfinite(value) and kind(value) == value:
            return kind(value)
    expected = "0 or 1" if kind is bool else f"a valid {kind.__name__}"
    raise ValueError(f"{name} is {cell!r}, not {expected}")


def _guessed_kind(cell: str) -> type:
    with suppress(ValueError):
        float(cell.replace(",", "."))
        return float
    return bool if cell.lower() in TRUTH else str


def _listed_kinds(cell: str) -> dict[str, type]:
    """From the cell of `own_columns`."""
    found: dict[str, type] = {}
    for part in cell.split():
        name, _, kind = part.partition(":")
        if not name.isidentifier() or name in COMMON or (kind and kind not in KINDS):
            raise ValueError(f"own_columns has {part!r}, which is no column")
        found[name] = KINDS[kind or "float"]
    return found


def _signed_version(cells: dict[str, str]) -> int:
    version, check = cells.get("format", ""), cells.get("check")
    if check is None or not (version_of(version) or (version and CHECK.fullmatch(check))):
        return UNSIGNED
    if len(check) != CHECK_LENGTH:
        raise ValueError(f"check is {check!r}, not c and eight hex digits")
    if not version_of(version):
        raise ValueError(f"format is {version!r}, not a version")
    return version_of(version)


def _unsigned_columns(cells: dict[str, str]) -> int:
    """The format whose columns a row with no checksum has. An early one may have a user's `theory`."""
    theory = cells.get("theory", "")
    if fields_of(theory):
        return FORMAT
    is_whole = cells.keys() >= COMMON.keys() - {"warning"} and _guessed_kind(cells["accuracy"]) is float
    return FORMAT if theory and is_whole else 2


def _own_kinds(cells: dict[str, str], theory: str, version: int) -> dict[str, type]:
    """The columns of a row that are not common to all."""
    if version >= FORMAT or (version == UNSIGNED and not _is_empty(cells.get("own_columns", ""))):
        if "own_columns" not in cells:
            raise ValueError(f"format {version} needs the column own_columns")
        return _listed_kinds(cells["own_columns"])
    found = {name: own.kind for name, own in fields_of(theory).items()}
    if version == UNSIGNED:
        filled = [name for name, cell in cells.items() if not _is_empty(cell) and not INDEX.fullmatch(name)]
        own = [name for name in filled if is_field(name) and name.isidentifier() and not found]
        if cells["scheme"] == "limit":
            own += filter(is_of_limit, filled)
        found |= {name: _guessed_kind(cells[name]) for name in own}
    elif not found:
        raise ValueError(f"theory is {theory!r}, which format {version} does not know")
    return found


class Layout:
    """Where our columns stand under one header. A user's column may have one of our names."""

    def __init__(self, header: list[str]) -> None:
        self.header = header
        self.candidates: dict[str, list[int]] = {}
        for name in dict.fromkeys([*COMMON, *SIGNATURE, *library_fields(), *header]):
            exact = [i for i, own in enumerate(header) if own == name]
            other_case = [i for i, own in enumerate(header) if own != name and own.lower() == name.lower()]
            is_ours = name in COMMON or name in SIGNATURE or name in library_fields()
            if exact or other_case:
                self.candidates[name] = exact + other_case if is_ours else exact[:1]
        self.missing = [name for name in NEEDED if name not in self.candidates]
        self.places: Places = {}
        self.used: set[int] = set()  # by any row
        self.filled: set[int] = set()  # the places where a row has a cell that it does not use
        self.zeroed: set[int] = set()  # the same for a 0, with which people fill empty cells

    def _ways(self) -> Iterator[Places]:
        for chosen in islice(product(*self.candidates.values()), MOST_WAYS):
            yield dict(zip(self.candidates, chosen, strict=True))

    def _merit(self, places: Places, cells: list[str]) -> _Merit:
        try:
            reading = self._read(places, cells)
        except ValueError:
            return _Merit.UNREADABLE
        if reading.version == UNSIGNED:
            return _Merit.HAS_NO_CHECK
        return _Merit.FAILS_CHECK if reading.row.altered else _Merit.PASSES_CHECK

    def settle(self, cells: list[str]) -> None:
        """Choose the places by the first row."""
        self.places = min(self._ways(), key=lambda places: self._merit(places, cells))

    @property
    def strangers(self) -> list[str]:
        """The columns that hold something which the rows do not."""
        zeroed = {i for i in self.zeroed - self.used if self.header[i] not in library_fields()}
        names = [self.header[i] for i in sorted(self.filled | zeroed)]
        return [f"a column {name!r}" if name else "a column with no name" for name in names]

    def is_torn(self, cells: list[str]) -> bool:
        """Whether a row ends before its checksum does."""
        if "check" not in self.places or "format" not in self.places:
            return False
        check, version = self.places["check"], self.places["format"]
        if len(cells) <= max(check, version):
            return True
        return bool(version_of(cells[version])) and len(cells[check]) < CHECK_LENGTH

    def read(self, cells: list[str]) -> Reading:
        reading = self._read(self.places, cells)
        self.used |= reading.used
        for i, (name, cell) in enumerate(zip(self.header, cells, strict=False)):
            is_row_number = INDEX.fullmatch(name) and cell.isdecimal()
            if i not in reading.used and not _is_empty(cell) and not is_row_number:
                (self.zeroed if ZERO.fullmatch(cell) else self.filled).add(i)
        return reading

    def _read(self, places: Places, cells: list[str]) -> Reading:
        if any(cells[len(self.header) :]):
            raise ValueError("a cell lies outside the named columns")
        named = {name: cells[i] for name, i in places.items() if i < len(cells)}
        if any(name not in named for name in places if name in COMMON or name in SIGNATURE):
            raise ValueError("the row is incomplete")
        version = _signed_version(named)
        columns = version or _unsigned_columns(named)
        if columns < FORMAT:  # a column that has a later name is a user's
            ours = [*columns_in(columns), "format", "check"]
            named = {name: named[name] for name in ours if name in named}
        theory = unquoted(named.get("theory", FIRST_THEORY))
        kinds = COMMON | _own_kinds(named, theory, version)
        for name in kinds.keys() - named.keys():  # a user's field, under a header in another case
            if others := [own for own in named if own.lower() == name.lower() and own not in kinds]:
                named[name] = named[others[0]]
                places = places | {name: places[others[0]]}
        fields = fields_of(theory)
        defaults = defaults_of(theory) | {"theory": theory, "warning": ""}

        row = Stored()
        for name in in_order(kinds):
            may_lack = name == "warning" or FIXED.get(name, UNSIGNED) > max(version, 1)
            if may_lack and name in defaults and _is_empty(named.get(name, "")):
                row[name] = defaults[name]
            elif name not in named:
                raise ValueError(f"format {version or FORMAT} needs the column {name}")
            else:
                allowed = fields[name].allowed if name in fields else ALLOWED.get(name, ())
                row[name] = _value(name, kinds[name], named[name], allowed)
        if RELEASE.fullmatch(named.get("htetlib_version", "")):
            row.version = named["htetlib_version"]
        row.altered = version != UNSIGNED and named["check"] != checksum(row, version)
        return Reading(row, version, used={places[name] for name in (*row, *SIGNATURE) if name in named})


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
