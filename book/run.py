"""Run the chapters side by side, on every core.

python book/run.py cache FOLDER    keep the outputs in a cache, from which Jupyter Book builds the site
python book/run.py store [03 …]    store them in the paired notebooks, which nbval compares against
"""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import jupytext
import nbformat
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from nbclient import NotebookClient

BOOK = Path(__file__).parent
CHAPTERS = sorted(BOOK.glob("[0-9]*.md"))
SLOWEST = "05 21 15 09 19 20 12 18 14 08 16 17 02 11 13 06".split()  # first, so that the cores end together
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def rank(path):
    number = path.name[:2]
    return SLOWEST.index(number) if number in SLOWEST else len(SLOWEST)


def kernel_environment(kernels):
    """The variables that give each of so many kernels its share of the cores."""
    threads = str(max(CORES // kernels, 1))
    return {
        "NUMBA_NUM_THREADS": threads,
        "OMP_NUM_THREADS": threads,
        "HTETLIB_PROGRESS": "0",
        # With these, glibc reuses the memory of large arrays, which saves a few per cent in page faults.
        "MALLOC_MMAP_MAX_": "0",
        "MALLOC_TRIM_THRESHOLD_": str(2**31),
    }


def execute(chapter):
    """The notebook with its outputs, and the seconds that it took. An error in a cell is raised."""
    start = time.perf_counter()
    notebook = jupytext.read(chapter)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # stable, for readable diffs
    NotebookClient(
        notebook,
        timeout=None,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": BOOK}},
        extra_arguments=["--log-level=ERROR"],
    ).execute()
    return notebook, time.perf_counter() - start


def run(chapters, keep):
    """Pass each chapter and its notebook to `keep`. Return the names of those that failed."""
    kernels = min(CORES, len(chapters))
    os.environ.update(kernel_environment(kernels))
    failed = []
    pool = ThreadPoolExecutor(kernels)
    try:
        running = {pool.submit(execute, chapter): chapter for chapter in sorted(chapters, key=rank)}
        for done, future in enumerate(as_completed(running), 1):
            chapter = running[future]
            if error := future.exception():
                failed.append(chapter.name)
                outcome = f"failed\n{error}"
            else:
                notebook, seconds = future.result()
                keep(chapter, notebook)
                outcome = f"{seconds:.0f} s"
            print(f"[{done}/{len(chapters)}] {chapter.name}: {outcome}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)  # after Ctrl-C, no further chapter starts
    return failed


def cache(folder):
    notebooks = get_cache(folder)
    notebooks.clear_cache()

    def keep(chapter, notebook):
        notebooks.cache_notebook_bundle(CacheBundleIn(notebook, str(chapter)))

    return run(CHAPTERS, keep)


def store(*numbers):
    def keep(chapter, notebook):
        notebook.metadata.pop("language_info", None)
        nbformat.write(notebook, chapter.with_suffix(".ipynb"))
        chapter.touch()  # jupytext may refuse to open a notebook that is newer than its text

    chosen = [chapter for chapter in CHAPTERS if chapter.name.startswith(numbers or "")]
    if not chosen:
        sys.exit(f"no chapter starts with {' or '.join(numbers)}")
    return run(chosen, keep)


if __name__ == "__main__":
    commands = {"cache": cache, "store": store}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    print(f"Running chapters on {CORES} cores, the slowest first.", flush=True)
    if failed := commands[sys.argv[1]](*sys.argv[2:]):
        sys.exit(f"These chapters failed: {', '.join(failed)}")
