"""Progress bars."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import Any

from ..base.checks import choice


@dataclass(frozen=True)
class Progress:
    """A bar, or none, of which this work is a `share`. A `step` only keeps a larger job's clock running."""

    bar: Any = None
    share: float = 1.0

    @property
    def step(self) -> "Progress":
        return Progress(self.bar, 0)

    def __call__(self, done: float = 0, text: str | None = None) -> None:
        if self.bar is not None:
            if text and self.share:
                self.bar.set_postfix_str(text, refresh=False)
            self.bar.update(done * self.share)


Shown = bool | Progress | None  # the user's choice, or the bar of a larger job


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@cache
def _tqdm() -> Any:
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
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    # Without `nrows`, a terminal that reports no size would hide the bar.
    with _tqdm()(total=total, desc=title, delay=1, leave=False, miniters=0, nrows=20, bar_format=layout) as x:
        yield Progress(x)
