"""The text of a scan file, as it is written, and what each earlier format had."""

import csv
import io
import zlib
from collections.abc import Iterable

from ..display.tables import Row
from .columns import COLUMNS, DEFAULTS, OWN, THEORY, completed

FORMAT = 3
UNSIGNED = 0  # stands for the format of a row that has no checksum
# The format that added each column. An older row gets the column's default.
SINCE = {"linear": 2, "quadratic": 2, "cubic": 2, "winding": 2, "momentum": 2, "theory": 3, "accuracy": 3}
SINCE |= {name: 3 for name in THEORY if name not in OWN[DEFAULTS["theory"]]}
SIGNATURE = ["format", "check"]
HEADER = [*COLUMNS, *SIGNATURE]
FORMULA = "=", "+", "-", "@"  # a spreadsheet would run text that begins like this


def columns_in(version: int) -> list[str]:
    return [name for name in COLUMNS if SINCE.get(name, 1) <= version]


def _cell(row: Row, name: str) -> str:
    """It is empty for a setting of another theory."""
    if name not in row:
        return ""
    value, kind = row[name], COLUMNS[name]
    if kind is str:
        return f"'{value}" if value.startswith(FORMULA) else value
    if kind is float:
        return str(float(value) + 0.0)
    return str(int(value))


def checksum(row: Row, version: int) -> str:
    """It begins with a letter, so that no spreadsheet rounds it."""
    cells = [_cell(row, name) for name in columns_in(version) if name != "warning"]
    return f"c{zlib.crc32(','.join(cells).encode()):08x}"


def encode(rows: Iterable[Row], header: bool = True) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(HEADER)
    for row in map(completed, rows):
        cells = [_cell(row, name) for name in COLUMNS]
        writer.writerow([*cells, FORMAT, checksum(row, FORMAT)])
    return text.getvalue().encode()
