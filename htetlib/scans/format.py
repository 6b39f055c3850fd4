"""The text of a scan file, as it is written, and what each earlier format had.

In format 4 each row lists its own columns, and its checksum covers those and the common ones by name. So a
file can gain the columns of any theory, and no row that it had changes its checksum.
"""

import csv
import io
import json
import re
import zlib
from collections.abc import Iterable
from contextlib import suppress

from .._point import SIGNATURE
from ..base.sources import VERSION
from ..display.tables import Row
from .columns import COMMON, KINDS, Stored, completed

FORMAT = 4
UNSIGNED = 0  # stands for the format of a row that has no checksum
SPOILT = "c00000000"  # in place of the checksum of a row that had failed its own

# Formats 1 to 3 had fixed columns. These are in their order, each with the format that added it.
FIXED = {"theory": 3, "lam": 1, "L": 1, "m": 1, "ordering": 1, "linear": 2, "quadratic": 2, "cubic": 2}
FIXED |= {"mass": 3, "e": 3, "theta": 3, "emax": 1, "scheme": 1, "matching": 1, "smooth": 1}
FIXED |= {"vacuum_term": 1, "vacuum_tower": 1, "winding": 2, "k_uv": 1, "momentum": 2}
FIXED |= {"only_z2": 1, "only_parity": 1, "levels": 1, "accuracy": 3, "level": 1, "energy": 1}
FIXED |= {"gap": 1, "imag": 1, "z2": 1, "parity": 1, "warning": 1}

# What pandas, R and spreadsheets write in an empty cell.
EMPTY = {"", "na", "nan", "n/a", "#n/a", "<na>", "none", "null"}
# Text that they would leave alone: no formula, number, date or truth value.
HARMLESS = re.compile(r"(?!(t|f|true|false|inf|infinity)$)[^\W\d].*\S|[^\W\dtf]", re.IGNORECASE)


def columns_in(version: int) -> list[str]:
    """Of a format from 1 to 3."""
    return [name for name, since in FIXED.items() if since <= version]


def quoted(text: str) -> str:
    """Any other text stands between apostrophes, with the escapes of JSON."""
    if HARMLESS.fullmatch(text) and text.isprintable() and text.lower() not in EMPTY:
        return text
    return f"'{json.dumps(text, ensure_ascii=not text.isprintable())[1:-1]}'"


def unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] == "'":
        with suppress(ValueError):
            return json.loads(f'"{cell[1:-1]}"')
    return cell


def _cell(value: object) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, float):
        return str(value + 0.0)
    return str(int(value)) if isinstance(value, int) else ""


def _cells(row: Row) -> dict[str, str]:
    return {name: "" if name == "warning" and not value else _cell(value) for name, value in row.items()}


def own_columns(row: Row) -> str:
    """Their names, each with its type unless that is float."""
    parts = []
    for name, value in row.items():
        if name not in COMMON:
            kind = next(kind for kind in KINDS if isinstance(value, KINDS[kind]))
            parts.append(name if kind == "float" else f"{name}:{kind}")
    return " ".join(parts)


def checksum(row: Row, version: int = FORMAT) -> str:
    """It begins with a letter, so that no spreadsheet rounds it."""
    cells = _cells(row)
    if version < FORMAT:
        parts = [cells.get(name, "") for name in columns_in(version) if name != "warning"]
    else:
        cells["warning"] = str(int(bool(row["warning"])))  # its text may pass through another encoding
        parts = [f"{name}={cells[name]}" for name in sorted(cells)]
    return f"c{zlib.crc32(','.join(parts).encode()):08x}"


def header(columns: list[str]) -> bytes:
    return (",".join([*columns, *SIGNATURE]) + "\n").encode()


def encode(rows: Iterable[Row], columns: list[str]) -> bytes:
    """The lines below the `header`."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in map(completed, rows):
        cells = _cells(row)
        version = row.version if isinstance(row, Stored) else f"v{VERSION}"
        check = SPOILT if isinstance(row, Stored) and row.altered else checksum(row)
        writer.writerow(
            [*(cells.get(name, "") for name in columns), own_columns(row), version, FORMAT, check]
        )
    return text.getvalue().encode()
