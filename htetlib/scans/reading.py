"""Reading a scan file, after people have moved, added and saved its columns.

bytes ── records ── a Sheet under each header ── a Batch of like records ── its columns ── rows
"""

import codecs
import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import islice, pairwise, product, repeat
from operator import itemgetter, ne
from pathlib import Path
from typing import Any, NamedTuple

from ..analysis.extrapolation import LIMIT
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
    SELF_DESCRIBED,
    UNSIGNED,
    Columns,
    Origin,
    Stored,
    cells_of,
    checksums,
    columns_in,
    defaults_of,
    fields_of,
    header,
    in_order,
    is_field,
    is_of_limit,
    library_fields,
    mapped,
    stored,
    transposed,
    unquoted,
)

TITLE_LINES = 100  # that may stand above the header
DELIMITERS = ",;\t"
HEADER_LIKE = 6  # cells with our names, which mark the header of a second file that was joined to the first
NEEDED = [name for name in columns_in(1) if name in COMMON and name != "warning"]  # by every format
CHECK = re.compile("c[0-9a-f]{8}")
CHECK_LENGTH = 9
TRUTH = {"true": "1", "false": "0"}
# The names that pandas and R give to a column of row numbers.
INDEX = re.compile(r"|Unnamed: [\d.]+|X(\.\d+)?|\.\.\.\d+|V1|index|level_0")
ZERO = re.compile(r"0([.,]0*)?")
INTEGER = re.compile(r"-?(0|[1-9]\d{0,15})")
DECIMAL = re.compile(rf"{INTEGER.pattern}(\.\d+)?([eE][+-]\d+)?")
RELEASE = re.compile(r"v\d[\w.+]*")
FINGERPRINT = re.compile(r"f-?\d[.,]\d+e[+-]\d+")


@dataclass
class Contents:
    rows: list[Row] = field(default_factory=list)
    altered: list[int] = field(default_factory=list)  # the lines that fail their checksum
    foreign: list[str] = field(default_factory=list)  # what the rows do not hold, and a rewrite would lose
    versions: set[int] = field(default_factory=set)


class Record(NamedTuple):
    line: int  # its last, from 1
    cells: tuple[str, ...]  # which the garbage collector then leaves alone


class Damage(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")


def _bare(cell: str) -> str:
    """Strip a cell of spaces, and of the marks of a file's start and end."""
    return cell.strip().strip("\ufeff\x1a")


def _is_empty(cell: str) -> bool:
    return cell.lower() in EMPTY


def _version_of(cell: str) -> int:
    """Read the number of a format, which a spreadsheet may have made 2.0 or 2,0."""
    match = re.fullmatch(r"(\d{1,9})([.,]0*)?", cell)
    return int(match[1]) if match else UNSIGNED


def _value(name: str, kind: type, allowed: tuple[str, ...], cell: str) -> object:
    if allowed and cell not in allowed:
        raise ValueError(f"{name} is {cell!r}, not one of {', '.join(allowed)}")
    if kind is str:
        is_blank = name == "warning" and (_is_empty(cell) or ZERO.fullmatch(cell))
        return "" if is_blank else unquoted(cell)
    if name == "k_uv" and re.fullmatch(r"\d{1,3}[.,]\d{3}", cell):
        raise ValueError(f"{name} is {cell!r}, which is ambiguous: save it with no thousands separator")
    try:
        value = float((TRUTH.get(cell.lower(), cell) if kind is bool else cell).replace(",", "."))
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and kind(value) == value):
        raise ValueError(
            f"{name} is {cell!r}, not {'0 or 1' if kind is bool else f'a valid {kind.__name__}'}"
        )
    return kind(value)


def _fingerprint(cell: str) -> float | None:
    return float(cell[1:].replace(",", ".")) if FINGERPRINT.fullmatch(cell) else None


def _listed_kinds(cell: str) -> dict[str, type]:
    """Read the names and the types in a cell of `own_columns`."""
    kinds: dict[str, type] = {}
    for part in cell.split():
        name, _, kind = part.partition(":")
        if not name.isidentifier() or name in COMMON or (kind and kind not in KINDS):
            raise ValueError(f"own_columns has {part!r}, which is no column")
        kinds[name] = KINDS[kind or "float"]
    return kinds


@cache
def _written_headers() -> list[list[str]]:
    """List the headers that any release writes for one of the library's theories."""
    headers = [[*columns_in(version), "format", "check"] for version in range(1, SELF_DESCRIBED)]
    for signature in SIGNATURE, [name for name in SIGNATURE if name != "htetlib_fingerprint"]:
        headers += [[*in_order(fields_of(theory)), *signature] for theory in LIBRARY]
    return headers


class Sheet:
    """The records under one header."""

    def __init__(self, cells: list[str], delimiter: str) -> None:
        self.header = list(map(_bare, cells))
        self.delimiter = delimiter
        self.records: list[Record] = []
        self.used: set[int] = set()  # the places that any row has read
        self._places: dict[str, int | None] = {}
        lower = {name.lower() for name in self.header}
        self.missing = [name for name in NEEDED if name not in lower]

    def _has_neighbour(self, name: str, place: int) -> bool:
        padded = ["", *self.header, ""]
        pairs = {(padded[place], name), (name, padded[place + 2])}
        return any(pairs & set(pairwise(written)) for written in _written_headers())

    def place(self, name: str) -> int | None:
        """Find a column by its name, or else by that name in another case.

        Of several columns with one name, ours is the one that still has a neighbour that we gave it.
        """
        if name not in self._places:
            places = [i for i, title in enumerate(self.header) if title == name]
            places = places or [i for i, title in enumerate(self.header) if title.lower() == name.lower()]
            if len(places) > 1:
                places = [i for i in places if self._has_neighbour(name, i)]
                if len(places) != 1:
                    raise ValueError(f"the header has several columns named {name}: rename those you added")
            self._places[name] = places[0] if places else None
        return self._places[name]

    def cell(self, record: Record, name: str) -> str:
        place = self.place(name)
        return "" if place is None or place >= len(record.cells) else _bare(record.cells[place])

    def is_torn(self, record: Record) -> bool:
        """Tell whether a record ends before its checksum does."""
        check, version = self.place("check"), self.place("format")
        if check is None or version is None:
            return False
        if len(record.cells) <= max(check, version):
            return True
        return (
            bool(_version_of(self.cell(record, "format"))) and len(self.cell(record, "check")) < CHECK_LENGTH
        )

    def batches(self) -> list["Batch"]:
        """Group the records that must have the same columns."""
        width = len(self.header)
        names = "theory", "scheme", "levels", "operator", "own_columns", "format"
        places = [place for place in map(self.place, names) if place is not None]
        kind_of, check = itemgetter(*places), self.place("check")
        batches = defaultdict(list)
        for record in self.records:
            if len(record.cells) != width:
                if any(map(_bare, record.cells[width:])):
                    raise Damage(record.line, "a cell lies outside the named columns")
                if any(name in COMMON or name in SIGNATURE for name in self.header[len(record.cells) :]):
                    raise Damage(record.line, "the row is incomplete")
                record = Record(record.line, (record.cells + ("",) * width)[:width])
            batches[kind_of(record.cells), check is not None and len(record.cells[check])].append(record)
        return [Batch(self, records) for records in batches.values()]


class Batch:
    """Records of one theory and one format, which are read a column at a time."""

    def __init__(self, sheet: Sheet, records: list[Record]) -> None:
        self.sheet = sheet
        self.lines = [record.line for record in records]
        self.cells = transposed((record.cells for record in records), len(sheet.header))
        self.first = partial(sheet.cell, records[0])
        self.used: set[int] = set()

    @cached_property
    def version(self) -> int:
        version, check = self.first("format"), self.first("check")
        is_signed = _version_of(version) or (version and CHECK.fullmatch(check))
        if self.sheet.place("check") is None or not is_signed:
            return UNSIGNED
        if len(check) != CHECK_LENGTH:
            raise ValueError(f"check is {check!r}, not c and eight hex digits")
        if not _version_of(version):
            raise ValueError(f"format is {version!r}, not a version")
        return _version_of(version)

    @cached_property
    def layout(self) -> int:
        """Return the format whose columns the rows have. An early one may have a user's `theory`."""
        if self.version or fields_of(self.first("theory")):
            return self.version or FORMAT
        is_whole = all(self.first(name) for name in COMMON if name != "warning")
        return FORMAT if is_whole and DECIMAL.fullmatch(self.first("accuracy").replace(",", ".")) else 2

    def _place(self, name: str) -> int | None:
        """Find a column, unless it is a user's that has a name of a later format."""
        if self.layout < SELF_DESCRIBED and name not in (*columns_in(self.layout), "format", "check"):
            return None
        return self.sheet.place(name)

    def _column(self, name: str, read: Callable[[str], Any]) -> list[Any]:
        """Read each cell of a column. A column that is not there has empty cells."""
        place = self._place(name)
        if place is None:
            return [read("")] * len(self.lines)
        self.used.add(place)
        column = self.cells[place]

        def checked(cell: str) -> Any:
            try:
                return read(_bare(cell))
            except ValueError as error:
                raise Damage(self.lines[column.index(cell)], error) from None

        return mapped(checked, column)

    def _guessed_kind(self, name: str) -> type | None:
        """Tell the type of a column from how pandas writes each, or return None if it is empty."""
        cells = set(self._column(name, str))
        filled = {cell for cell in cells if not _is_empty(cell) or cell in ("none", "null")}
        numbers = filled if self.sheet.delimiter == "," else {cell.replace(",", ".") for cell in filled}
        if not filled:
            return None
        if all(cell.lower() in TRUTH for cell in filled):
            return bool
        return float if all(map(DECIMAL.fullmatch, numbers)) else str

    def _unlisted_kinds(self, theory: str) -> dict[str, type]:
        """Find the own columns of rows that do not list them, such as those of `pandas.DataFrame(scan)`."""
        kinds = {name: setting.kind for name, setting in fields_of(theory).items()}
        if self.version and not kinds:
            raise ValueError(f"theory is {theory!r}, which format {self.version} does not know")
        if self.version or self.layout < SELF_DESCRIBED:
            return kinds
        before_theory = self.sheet.header[: self.sheet.place("theory")]
        common = set(map(self.sheet.place, COMMON))
        for place, name in enumerate(self.sheet.header):
            is_row_number = INDEX.fullmatch(name) and name in before_theory
            is_users = is_field(name) and name.isidentifier() and not fields_of(theory) and not is_row_number
            is_ours = is_of_limit(name) and self.first("scheme") == LIMIT
            if (is_users or is_ours) and place not in common and (kind := self._guessed_kind(name)):
                kinds[name] = kind
        return kinds

    def _values(self, theory: str, name: str, kind: type, is_listed: bool) -> list[Any]:
        fields, defaults = fields_of(theory), defaults_of(theory) | {"theory": theory, "warning": ""}
        allowed = fields[name].allowed if name in fields else ALLOWED.get(name, ())
        is_later = FIXED.get(name, math.inf) > max(self.version, 1)
        may_lack = name in defaults and (name == "warning" or is_later)
        is_guessed = not is_listed and name not in fields and name not in COMMON
        if not may_lack and self._place(name) is None:
            raise ValueError(f"format {self.version or FORMAT} needs the column {name}")

        def read(cell: str) -> object:
            if may_lack and _is_empty(cell):
                return defaults[name]
            if is_guessed and kind is str:
                return cell
            return None if is_guessed and _is_empty(cell) else _value(name, kind, allowed, cell)

        return self._column(name, read)

    def rows(self) -> list[Stored]:
        theory = unquoted(self.first("theory")) if self._place("theory") is not None else FIRST_THEORY
        is_listed = self.layout >= SELF_DESCRIBED and not _is_empty(self.first("own_columns"))
        if self.version >= SELF_DESCRIBED and not is_listed:
            raise ValueError(f"format {self.version} needs the column own_columns")
        kinds = COMMON | (
            _listed_kinds(self.first("own_columns")) if is_listed else self._unlisted_kinds(theory)
        )
        columns: Columns = {name: self._values(theory, name, kind, is_listed) for name, kind in kinds.items()}

        signature = {name: self._column(name, str) for name in SIGNATURE}
        altered = [False] * len(self.lines)
        if self.version:
            altered = list(map(ne, signature["check"], checksums(cells_of(columns), self.version)))
        versions = mapped(lambda cell: cell if RELEASE.fullmatch(cell) else "", signature["htetlib_version"])
        fingerprints = mapped(_fingerprint, signature["htetlib_fingerprint"])
        origins = mapped(Origin._make, list(zip(versions, fingerprints, altered, strict=True)))

        later = {name: setting for name, setting in fields_of(theory).items() if name not in kinds}
        columns |= {name: [setting.default] * len(self.lines) for name, setting in later.items()}
        names = in_order([*fields_of(theory), *kinds])
        by_row = zip(*(columns[name] for name in names), strict=True)
        items: Iterable[Any] = map(zip, repeat(names), by_row)
        if not is_listed and any(None in column for column in columns.values()):
            items = ([item for item in row if item[1] is not None] for row in items)
        self.sheet.used |= self.used
        return list(map(stored, items, origins))

    def unread(self) -> set[int]:
        """Find the places that hold something which the rows do not. People fill empty cells with 0."""
        places = set()
        for place, name in enumerate(self.sheet.header):
            if place not in self.used:
                cells = {cell for cell in map(_bare, set(self.cells[place])) if not _is_empty(cell)}
                is_row_number = INDEX.fullmatch(name) and all(map(str.isdecimal, cells))
                is_other_theorys = place in self.sheet.used or name in library_fields()
                is_filled_in = is_other_theorys and all(map(ZERO.fullmatch, cells))
                if cells and not is_row_number and not is_filled_in:
                    places.add(place)
        return places


def _check_version(version: int, path: Path) -> None:
    if version > FORMAT:
        raise ValueError(f"{path} has scan format {version}, which is newer than {FORMAT}: upgrade htetlib")


def _find_header(lines: list[str], path: Path) -> tuple[int, str]:
    """Return the number of lines above the header, and its delimiter."""
    fewest = NEEDED
    for skipped, delimiter in product(range(min(len(lines), TITLE_LINES)), DELIMITERS):
        reader = csv.reader(
            lines[skipped : skipped + TITLE_LINES], delimiter=delimiter, skipinitialspace=True
        )
        try:
            top, *rest = islice(reader, 2)
        except csv.Error:
            continue
        sheet = Sheet(top, delimiter)
        # A later format may have other columns, so its number is looked at before they are.
        first = dict(zip(sheet.header, map(_bare, rest[0]), strict=False)) if rest else {}
        if first.get("check", "").startswith("c"):
            _check_version(_version_of(first.get("format", "")), path)
        if not sheet.missing:
            return skipped, delimiter
        fewest = min(fewest, sheet.missing, key=len)
    names = ", ".join(fewest[:3]) + (" and others" if len(fewest) > 3 else "")
    raise ValueError(f"{path} is not a scan file: it has no header that names {names}")


def _sheets(lines: list[str], skipped: int, delimiter: str, contents: Contents) -> list[Sheet]:
    """Sort the records under their headers, without blank rows, comments and a last row that is torn."""
    reader = csv.reader(lines[skipped:], delimiter=delimiter, skipinitialspace=True)
    sheets = [Sheet(next(reader), delimiter)]
    copies: dict[str, str] = {}  # most cells repeat, and one copy of each stays in the cache
    try:
        for cells in reader:
            record = Record(skipped + reader.line_num, tuple(map(copies.setdefault, cells, cells)))
            if len(cells) > len(NEEDED) and CHECK.fullmatch(cells[-1]):  # as it was written
                sheets[-1].records.append(record)
                continue
            bare = list(map(_bare, cells))
            if len(COMMON.keys() & bare) >= HEADER_LIKE and not any(map(DECIMAL.fullmatch, bare)):
                sheets.append(Sheet(cells, delimiter))
                if sheets[-1].missing:
                    raise ValueError(f"this header lacks {sheets[-1].missing[0]}")
            elif bare and bare[0].startswith("#") and not any(bare[1:]):
                contents.foreign.append(f"a comment on line {record.line}")
            elif not all(map(_is_empty, bare)):
                is_unfinished = record.line == len(lines) and not lines[-1].endswith(("\n", "\r"))
                if not (is_unfinished and sheets[-1].is_torn(record)):  # as by a kill or a full disk
                    sheets[-1].records.append(record)
    except (ValueError, csv.Error) as error:
        raise Damage(skipped + reader.line_num, error) from None
    return sheets


def _read_sheet(sheet: Sheet, contents: Contents) -> None:
    """Add the rows under one header to the contents."""
    by_line: dict[int, Stored] = {}
    line = sheet.records[0].line
    try:
        batches = sheet.batches()
        for batch in batches:
            line = batch.lines[0]
            by_line.update(zip(batch.lines, batch.rows(), strict=True))
            contents.versions.add(batch.version)
    except Damage:
        raise
    except ValueError as error:
        raise Damage(line, error) from None
    lines = sorted(by_line)
    contents.rows += map(by_line.__getitem__, lines)
    contents.altered += [line for line in lines if by_line[line].origin.altered]
    for place in sorted(set().union(*(batch.unread() for batch in batches))):
        name = sheet.header[place]
        contents.foreign.append(f"a column {name!r}" if name else "a column with no name")


def _is_unborn(data: bytes, expected: list[str]) -> bool:
    """Tell whether a scan, perhaps with the expected columns, was killed while it wrote its header."""
    lines = [header(expected), *(",".join(names).encode() for names in _written_headers())]
    return any(line.startswith(data) for line in lines)


def parse(data: bytes, path: Path, expected: Iterable[str] = ()) -> Contents:
    contents = Contents()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    if not text or _is_unborn(data, in_order(expected)):
        return contents
    lines = io.StringIO(text, newline="").readlines()
    skipped, delimiter = _find_header(lines, path)
    if any(line.strip(' \t\r\n,;"') and not line.startswith("sep=") for line in lines[:skipped]):
        contents.foreign.append("text above the header")
    try:
        for sheet in _sheets(lines, skipped, delimiter, contents):
            if sheet.records:
                _read_sheet(sheet, contents)
    except Damage as error:
        raise ValueError(f"{path}, {error}") from None
    _check_version(max(contents.versions, default=0), path)
    return contents
