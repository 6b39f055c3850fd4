"""Results as tables."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

Row = dict[str, Any]


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    cells: Sequence[Sequence[str]]
    warnings: Sequence[str] = ()

    @classmethod
    def of(
        cls, title: str, rows: Iterable[Row], formats: Mapping[str, str], warnings: Sequence[str] = ()
    ) -> "Table":
        """The columns that `formats` names. An error is headed "error", since it stands beside its value."""
        header = ["error" if name.endswith("_error") else name for name in formats]
        cells = [
            [format(row[name], spec) if row else "..." for name, spec in formats.items()] for row in rows
        ]
        return cls(
            title, header, [["0" if cell == "+0" else cell for cell in line] for line in cells], warnings
        )

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.cells, strict=True)]
        return "\n".join(
            "  ".join(map(str.rjust, row, widths)).rstrip() for row in (self.header, *self.cells)
        )


def rows(**columns: Any) -> list[Row]:
    """From an array for each column."""
    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*(x.tolist() for x in columns.values()), strict=True)
    ]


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
