"""Results as tables."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

Row = dict[str, Any]


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    cells: Sequence[Sequence[str]]
    warnings: Sequence[str] = ()

    def text(self) -> str:
        lines = self.header, *self.cells
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)


def rows(**columns: Any) -> list[Row]:
    """From an array for each column."""
    lists = [column.tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


class Tabular:
    """Prints as a table: plain text in a terminal, HTML in a notebook."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        table = self._table()
        return "\n".join([table.title, table.text(), *(f"warning: {note}" for note in table.warnings)])

    def _repr_html_(self) -> str:
        title, header, cells, notes = self._table()

        def line(tag: str, own: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in own) + "</tr>"

        body = "".join(line("td", row) for row in cells)
        table = f'<table class="dataframe"><thead>{line("th", header)}</thead><tbody>{body}</tbody></table>'
        return f"<p>{escape(title)}</p>{table}" + "".join(f"<p>Warning: {escape(note)}</p>" for note in notes)
