"""What the benchmarks share: results that survive a restart, and the tables that the book includes."""

import json
import math
import os
import platform
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

ROOT = Path(__file__).parent.parent
KEPT = ROOT / ".measurements"  # delete it after changing the library


def kept(function, *args):
    """`function(*args)`, computed only if no earlier run has stored it."""
    path = KEPT / f"{'_'.join(map(str, (function.__name__, *args)))}.json"
    if not path.exists():
        KEPT.mkdir(exist_ok=True)
        path.with_suffix(".tmp").write_text(
            json.dumps(function(*args), default=lambda value: value.tolist()), "utf-8"
        )
        path.with_suffix(".tmp").replace(path)
    return json.loads(path.read_text(encoding="utf-8"))


def on_each_core(function, jobs):
    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return [future.result() for future in [pool.submit(kept, function, *job) for job in jobs]]


def machine():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text(encoding="utf-8")) if info.exists() else None
    memory = psutil.virtual_memory().total / 2**30
    return f"{os.cpu_count()} cores of {found[1] if found else platform.processor()}, {memory:.0f} GiB"


def shown(value, error):
    """As 0.1234(56)."""
    digits = 1 - math.floor(math.log10(error))
    return f"{value:.{digits}f}({error * 10**digits:.0f})".replace("-", "−")


def coverage(deviations):
    """Table cells for deviations in units of the error."""
    z = np.array(deviations)
    return [len(z), f"{np.mean(z < 1):.0%}", f"{np.mean(z < 2):.0%}", f"{np.median(z):.2f}", f"{z.max():.1f}"]


COVERAGE = ["In 1 error", "In 2", "Median", "Worst"]


def publish(name, command, header, rows, note=""):
    """Print a table, and write it where the book finds it."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    lines = [re.sub(r"(?<=\d) (?=(s|GB) )", "&nbsp;", line) for line in lines]  # keep a unit with its number
    lines += ["", note, ""] if note else [""]
    text = "\n".join([*lines, f"*Written by `python benchmarks/{command}`, on {machine()}.*\n"])
    (ROOT / "book" / "measured" / f"{name}.md").write_text(text, encoding="utf-8")
    print(text, flush=True)
