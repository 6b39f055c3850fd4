"""Reading the rows under one header, after people have moved, added and saved its columns."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from itertools import islice, product
from typing import NamedTuple

from ..display.tables import Row
from .columns import ALLOWED, COLUMNS, DEFAULTS, OWN, THEORY, columns_of
from .format import FORMAT, HEADER, SIGNATURE, SINCE, UNSIGNED, checksum, columns_in

CHECK = re.compile("c[0-9a-f]{8}")
CHECK_LENGTH = 9
TRUTH = {"true": "1", "false": "0"}
MOST_WAYS = 256  # to tell our columns from a user's of the same names: eight such pairs

Places = dict[str, int]  # where each of our columns stands


class Reading(NamedTuple):
    row: Row
    version: int
    altered: bool  # whether it fails its checksum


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


def _value(name: str, cell: str) -> object:
    kind = COLUMNS[name]
    if name in ALLOWED and cell not in ALLOWED[name]:
        raise ValueError(f"{name} is {cell!r}, not one of {', '.join(ALLOWED[name])}")
    if kind is str:
        return cell
    if name == "k_uv" and re.fullmatch(r"\d{1,3}[.,]\d{3}", cell):
        raise ValueError(f"{name} is {cell!r}, which is ambiguous: save it with no thousands separator")
    text = TRUTH.get(cell.lower(), cell) if kind is bool else cell.replace(",", ".")
    with suppress(ValueError):
        value = float(text)
        if math.isfinite(value) and kind(value) == value:
            return kind(value)
    expected = "0 or 1" if kind is bool else f"a valid {kind.__name__}"
    raise ValueError(f"{name} is {cell!r}, not {expected}")


def _signed_version(cells: dict[str, str]) -> int:
    if not cells.keys() >= set(SIGNATURE):
        return UNSIGNED
    if len(cells["check"]) != CHECK_LENGTH:
        raise ValueError(f"check is {cells['check']!r}, not c and eight hex digits")
    version = version_of(cells["format"])
    if version == UNSIGNED:
        raise ValueError(f"format is {cells['format']!r}, not a version")
    return version


def _row(cells: dict[str, str], version: int) -> Row:
    def value(name: str) -> object:
        may_lack = SINCE.get(name, UNSIGNED) > version and name in DEFAULTS
        if may_lack and not cells.get(name):
            return DEFAULTS[name]
        if name not in cells:
            raise ValueError(f"format {version or FORMAT} needs the column {name}")
        return _value(name, cells[name])

    return {name: value(name) for name in columns_of(str(value("theory")))}


def _lacking(names: set[str]) -> list[str]:
    """The columns that a header would need, for the theory that it comes closest to."""
    first_format = [name for name in columns_in(1) if name not in THEORY or name in OWN[DEFAULTS["theory"]]]
    needs = [first_format, *map(columns_of, OWN)]
    return min(([name for name in needed if name not in names] for needed in needs), key=len)


class Layout:
    """Where our columns stand under one header. A user's column may have one of our names."""

    def __init__(self, header: list[str]) -> None:
        self.header = header
        self.candidates: dict[str, list[int]] = {}
        for name in HEADER:
            exact = [i for i, own in enumerate(header) if own == name]
            other_case = [i for i, own in enumerate(header) if own != name and own.lower() == name.lower()]
            if exact or other_case:
                self.candidates[name] = exact + other_case
        self.missing = _lacking(set(self.candidates))
        self.places: Places = {}

    def _without_strangers(self, places: Places, cells: list[str]) -> Places:
        """Less the columns that bear our names, but cannot be ours in a row with these cells."""
        given = {name: cells[i] for name, i in places.items() if i < len(cells)}
        version = given.get("format", "")
        has_signature = "check" in given and (
            version.isdecimal() or (version and CHECK.fullmatch(given["check"]))
        )
        if has_signature:
            ours = [*columns_in(version_of(version) or FORMAT), *SIGNATURE]
        elif len(cells) < len(self.header):  # torn off before its signature
            ours = HEADER
        elif given.get("theory") in OWN:
            ours = list(COLUMNS)
        else:  # a table from before there were several theories
            ours = columns_in(SINCE["theory"] - 1)
        return {name: i for name, i in places.items() if name in ours}

    def _ways(self, cells: list[str]) -> Iterator[Places]:
        for chosen in islice(product(*self.candidates.values()), MOST_WAYS):
            yield self._without_strangers(dict(zip(self.candidates, chosen, strict=True)), cells)

    def _merit(self, places: Places, cells: list[str]) -> _Merit:
        try:
            reading = self._read(places, cells)
        except ValueError:
            return _Merit.UNREADABLE
        if reading.version == UNSIGNED:
            return _Merit.HAS_NO_CHECK
        return _Merit.FAILS_CHECK if reading.altered else _Merit.PASSES_CHECK

    def settle(self, cells: list[str]) -> None:
        """Choose the places by the first row."""
        self.places = min(self._ways(cells), key=lambda places: self._merit(places, cells))

    @property
    def strangers(self) -> list[str]:
        """The names of the columns that are not ours."""
        return [name for i, name in enumerate(self.header) if name and i not in self.places.values()]

    def is_torn(self, cells: list[str]) -> bool:
        """Whether a row ends before its checksum does."""
        check = self.places.get("check")
        return check is not None and (len(cells) <= check or len(cells[check]) < CHECK_LENGTH)

    def read(self, cells: list[str]) -> Reading:
        return self._read(self.places, cells)

    def _read(self, places: Places, cells: list[str]) -> Reading:
        if len(cells) <= max(places.values()):
            raise ValueError("the row is incomplete")
        if any(cells[len(self.header) :]):
            raise ValueError("a cell lies outside the named columns")
        named = {name: cells[i] for name, i in places.items()}
        version = _signed_version(named)
        row = _row(named, version)
        return Reading(row, version, altered=version != UNSIGNED and named["check"] != checksum(row, version))
