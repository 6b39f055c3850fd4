"""How results look: their tables, the style of their plots, and progress bars."""

import os
import sys
import threading
import unicodedata
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .checks import choice, integer, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
if TYPE_CHECKING:
    from tqdm import tqdm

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


class Look(NamedTuple):
    label: str
    color: str
    marker: str
    linestyle: str


# The markers and lines of the first five are the paper's. The colours are Okabe and Ito's.
STYLE = {
    "raw": Look("Raw", "#555555", "*", "-."),
    "lo": Look("LO", "#E69F00", "o", "--"),
    "resummed": Look("Resummed", "#CC79A7", "v", "-"),
    "nlo": Look("NLO", "#009E73", "s", ":"),
    "nnloc": Look("NNLoc", "#0072B2", "^", "-"),
    "nnlo": Look("NNLO", "#D55E00", "D", "-"),
    "limit": Look("Limit", "#000000", "o", "-"),
}
LABELS = {
    "emax": r"$E_{\max}$",
    "lam": r"$\lambda$",
    "L": "$L$",
    "m": "$m$",
    "momentum": r"momentum, in units of $2\pi/L$",
}


def style(scheme: str) -> dict[str, Any]:
    """Return the look of a scheme as keywords of `plot`."""
    return STYLE[scheme]._asdict()


def axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    """The given axes or new ones, with labels."""
    if ax is None:
        import matplotlib.pyplot as plt  # slow to import, and most runs never plot

        _, ax = plt.subplots(layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def colour(n: int) -> str:
    """Return the colour of the n-th curve, in a plot whose colours do not tell the scheme."""
    return f"C{n}"


def levels_of(level: object, highest: int) -> list[int]:
    levels = list(dict.fromkeys(integer("level", asked, 0, highest) for asked in listed(level)))
    if not levels:
        raise ValueError("level must not be empty")
    return levels


def quantity_of(levels: Collection[int], quantity: str | None, others: Collection[str] = ()) -> str:
    """What is drawn of the levels."""
    default = "gap" if all(levels) else "energy"
    return choice("quantity", quantity or default, ("gap", "energy", *others))


def level_label(levels: Sequence[int], quantity: str, momenta: Collection[int]) -> str:
    """Label the axis of these levels. In a moving frame a gap is not the ΔE of the rest frame."""
    level = levels[0] if len(levels) == 1 else "n"
    if quantity == "imag":
        return rf"Im $E_{{{level}}}$"
    if quantity.startswith("element_"):
        return rf"$\langle {level}|O|{quantity.removeprefix('element_')}\rangle$"
    if not any(momenta):
        return rf"$\Delta E_{{{level}}}$" if quantity == "gap" else rf"$E_{{{level}}}$"
    symbol = rf"$E_{{{level}}}(P) - E_0(P)$" if quantity == "gap" else rf"$E_{{{level}}}(P)$"
    if len(momenta) > 1:
        return symbol
    (momentum,) = momenta
    return f"{symbol}, at momentum {momentum}"


def band(ax: "Axes", value: float, error: float, is_named: bool = True) -> "Axes":
    """Mark a limit, and finish the plot."""
    ax.axhspan(
        value - error, value + error, color="0.8", label="limit, one error each way" if is_named else None
    )
    ax.axhline(value, color="0.3", linewidth=0.8)
    ax.legend(fontsize="small")
    return ax


LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


@dataclass(frozen=True)
class Progress:
    """A bar, or none, of which this work is a `share`."""

    bar: "tqdm | None" = None
    share: float = 1.0

    def part(self, share: float) -> "Progress":
        return Progress(self.bar, self.share * share)

    @property
    def step(self) -> "Progress":
        """Return the bar for work that only keeps a larger job's clock running."""
        return self.part(0)

    def __call__(self, done: float) -> None:
        if self.bar is None:
            return
        self.bar.update(min(done * self.share, self.bar.total - self.bar.n))

    def reach(self, done: float, text: str) -> None:
        """Move the whole bar on to so much work, if its parts have reported less."""
        if self.bar is not None:
            self.bar.set_postfix_str(text, refresh=False)
            self(max(done - self.bar.n, 0))


Shown = bool | Progress | None  # the user's choice, or the bar of a larger job


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@cache
def _tqdm() -> type["tqdm"]:
    """Return a bar with no monitor thread, and without the lock that fixes multiprocessing's start method."""
    with warnings.catch_warnings(action="ignore"):  # of a notebook that has no widgets
        from tqdm.auto import tqdm as automatic

    return type("Bar", (automatic,), {"monitor_interval": 0, "_lock": threading.RLock(), "_instances": set()})


@contextmanager
def bar(progress: Shown, total: float, title: str) -> Iterator[Progress]:
    """Open a bar on stderr, or in the notebook, that appears only if the work takes over a second.

    With `progress` None it shows in terminals and notebooks, unless HTETLIB_PROGRESS is 0.
    """
    if isinstance(progress, Progress):
        yield progress
        return
    if choice("progress", progress, (True, False, None)) is None:
        watched = _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
        progress = watched and os.environ.get("HTETLIB_PROGRESS") != "0"
    if not progress:
        yield Progress()
        return
    stream = sys.stdout if _in_notebook() else sys.stderr  # a notebook paints stderr red
    # Without `nrows`, a terminal that reports no size would hide the bar.
    with _tqdm()(
        total=total, file=stream, desc=title, delay=1, leave=False, miniters=0, nrows=20, bar_format=LAYOUT
    ) as meter:
        yield Progress(meter)
        meter.n = total  # the shares add up to a little less, and a notebook shows that as a failure, in red
