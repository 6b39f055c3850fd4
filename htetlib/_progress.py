"""Progress bars."""

import os
import sys
import warnings
from typing import Any

from ._checks import choice


def bar(progress: bool | None, total: float, description: str) -> Any:
    """A tqdm bar on stderr, or in the notebook, that appears only if the work takes over a second.

    With `progress` None it shows in terminals and notebooks, unless HTETLIB_PROGRESS is 0.
    """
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
        bar_format=layout,
    )
