"""Run the chapters, and store their outputs in the paired notebooks that nbval compares against."""

import os
import sys
import time
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient

BOOK = Path(__file__).parent.parent / "book"
CHAPTERS = sorted(BOOK.glob("[0-9]*.md"))


def refresh(chapter):
    notebook = jupytext.read(chapter)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # stable, for readable diffs
    where = {"metadata": {"path": BOOK}}
    NotebookClient(
        notebook, timeout=None, record_timing=False, coalesce_streams=True, resources=where
    ).execute()
    notebook.metadata.pop("language_info", None)
    nbformat.write(notebook, chapter.with_suffix(".ipynb"))
    chapter.touch()  # jupytext may refuse to open a notebook that is newer than its text


if __name__ == "__main__":
    os.environ["HTETLIB_PROGRESS"] = "0"
    for chapter in CHAPTERS:
        if chapter.name.startswith(tuple(sys.argv[1:]) or ""):
            start = time.perf_counter()
            refresh(chapter)
            print(f"{chapter.name}: {time.perf_counter() - start:.0f} s", flush=True)
