"""Progress bars."""

import os
import sys
import warnings
from contextlib import nullcontext
from typing import Any, NamedTuple

from ._checks import choice


class Step(NamedTuple):
    """Stands in for the bar of one step of a larger job, and keeps that job's clock running."""

    outer: Any

    def update(self, amount: float) -> None:
        self.outer.update(0)

    def set_postfix_str(self, text: str, refresh: bool) -> None:
        """The larger job keeps its own text."""


def bar(progress: bool | Step | None, total: float, description: str) -> Any:
    """A tqdm bar on stderr, or in the notebook, that appears only if the work takes over a second.

    With `progress` None it shows in terminals and notebooks, unless HTETLIB_PROGRESS is 0.
    """
    if isinstance(progress, Step):
        return nullcontext(progress)
    if choice("progress", progress, (True, False, None)) is None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        watched = hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
        progress = watched and os.environ.get("HTETLIB_PROGRESS") != "0"
    with warnings.catch_warnings():  # without ipywidgets, tqdm warns and falls back to text
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    return tqdm(
        total=total,
        desc=description,
        disable=not progress,
        delay=1,
        leave=False,
        miniters=0,
        nrows=20,  # a terminal that reports no size would hide the bar
        bar_format=layout,
    )
