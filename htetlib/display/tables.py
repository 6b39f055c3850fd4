"""Results as tables."""

import sys
import unicodedata
from collections.abc import Collection, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

Row = dict[str, Any]  # each column has a type of its own
SPELLINGS = {"−": "-", "×": "x", "√": "sqrt", "≤": "<=", "≥": ">=", "⟨": "<", "⟩": ">"}


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    cells: Sequence[Sequence[str]]
    warnings: Sequence[str] = ()

    def text(self) -> str:
        lines = [self.header, *self.cells]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)


def rows(**columns: np.ndarray) -> list[Row]:
    """Make the rows of a table from an array for each column."""
    lists = [column.tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def texts(values: Collection[Any], least_digits: int = 6) -> dict[Any, str]:
    """A text for each value, with floats as short as still tells them apart."""
    distinct = set(values)
    for digits in range(least_digits, 18):
        shown = {
            value: f"{value:.{digits}g}" if isinstance(value, float) else str(value) for value in distinct
        }
        if len(set(shown.values())) == len(shown):
            break
    return shown


def _spelt(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    if name.startswith("SUPERSCRIPT"):
        return f"^{unicodedata.digit(character, '-')}"
    return SPELLINGS.get(character, character.encode("ascii", "backslashreplace").decode())


def printable(text: str) -> str:
    """Spell out the symbols of a text, if the standard output cannot take them."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeError:
        return "".join(character if character.isascii() else _spelt(character) for character in text)
    return text


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


class Tabular:
    """Prints as a table: plain text in a terminal, HTML in a notebook."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        table = self._table()
        notes = [f"warning: {note}" for note in table.warnings]
        return printable("\n".join([table.title, table.text(), *notes]))

    def _repr_html_(self) -> str:
        table = self._table()
        head = _html_row("th", table.header)
        body = "".join(_html_row("td", row) for row in table.cells)
        notes = "".join(f"<p>Warning: {escape(note)}</p>" for note in table.warnings)
        return (
            f"<p>{escape(table.title)}</p>"
            f'<table class="dataframe"><thead>{head}</thead><tbody>{body}</tbody></table>{notes}'
        )
