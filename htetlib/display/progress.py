"""Progress bars."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..base.checks import choice

if TYPE_CHECKING:
    from tqdm import tqdm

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
        """For work that only keeps a larger job's clock running."""
        return self.part(0)

    def __call__(self, done: float = 0, text: str | None = None) -> None:
        if self.bar is None:
            return
        if text and self.share:
            self.bar.set_postfix_str(text, refresh=False)
        self.bar.update(min(done * self.share, self.bar.total - self.bar.n))


Shown = bool | Progress | None  # the user's choice, or the bar of a larger job


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@cache
def _tqdm() -> type["tqdm"]:
    """With no monitor thread, and without tqdm's own lock, which fixes multiprocessing's start method."""
    from tqdm import notebook, std

    base = notebook.tqdm if _in_notebook() and find_spec("ipywidgets") else std.tqdm
    return type("Bar", (base,), {"monitor_interval": 0, "_lock": threading.RLock(), "_instances": set()})


@contextmanager
def bar(progress: Shown, total: float, title: str) -> Iterator[Progress]:
    """A bar on stderr, or in the notebook, that appears only if the work takes over a second.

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
    # Without `nrows`, a terminal that reports no size would hide the bar.
    with _tqdm()(
        total=total, desc=title, delay=1, leave=False, miniters=0, nrows=20, bar_format=LAYOUT
    ) as own:
        yield Progress(own)
        own.n = total  # the shares add up to a little less, and a notebook shows that as a failure, in red
