"""What the benchmarks share: results that survive a restart, and the tables that the book includes."""

import hashlib
import inspect
import json
import math
import os
import platform
import re
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

import htetlib as ht

ROOT = Path(__file__).parent.parent


def _library_digest():
    sources = sorted(Path(inspect.getfile(ht)).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


KEPT = ROOT / ".measurements" / _library_digest()  # so that a run never resumes from another library
COVERAGE = ["Within 1σ", "Within 2σ", "Worst, in σ", "Mean, in σ"]
BOSON = 1 / math.sqrt(math.pi)  # the mass of the Schwinger model's basis, at e = 1


def kept(function, *args):
    """`function(*args)`, computed only if no earlier run of the same library and script has stored it."""
    script = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()[:8]
    path = KEPT / f"{'_'.join(map(str, (function.__name__, script, *args)))}.json"
    if not path.exists():
        with warnings.catch_warnings(action="ignore", category=ht.TruncationWarning):
            text = json.dumps(function(*args), default=lambda value: value.tolist())
        KEPT.mkdir(parents=True, exist_ok=True)
        draft = Path(f"{path}.tmp")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    return json.loads(path.read_text(encoding="utf-8"))


def on_each_core(function, jobs):
    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return [future.result() for future in [pool.submit(kept, function, *job) for job in jobs]]


def timed(function, *args, **options):
    start = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - start, result


def cutoff_for(states, L, m, **sector):
    """Where a sector has about so many states. The logarithm of their number is nearly straight in √emax."""

    def log_count(root):
        return math.log(max(len(ht.Basis(L=L, emax=root**2, m=m, **sector)), 1))

    root = math.sqrt(4 * m + 2 * math.pi * abs(sector.get("momentum", 0)) / L)
    while log_count(root) < math.log(min(states, 50_000)):
        root *= 1.03
    for _ in range(1 if states <= 50_000 else 2):
        slope = (log_count(root) - log_count(0.95 * root)) / (0.05 * root)
        root += (math.log(states) - log_count(root)) / slope
    return root**2


def machine():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text(encoding="utf-8")) if info.exists() else None
    memory = psutil.virtual_memory().total / 2**30
    return f"{os.cpu_count()} cores of {found[1] if found else platform.processor()}, {memory:.0f} GiB"


def shown(value, error, digits=2):
    """As 0.1234(56), with so many digits of the error."""
    places = digits - 1 - math.floor(math.log10(float(f"{error:.{digits - 1}e}")))
    return f"{value:.{places}f}({error * 10**places:.0f})".replace("-", "−")


def small(value, digits=0):
    """As 3e−6."""
    return f"{value:.{digits}e}".replace("e-0", "e-").replace("-", "−")


def signed(shifts):
    """As +3.0e−6, −1.2e−5."""
    return ", ".join(("+" if shift > 0 else "") + small(shift, 1) for shift in shifts)


def coverage(deviations):
    """Table cells for signed deviations in units of the error."""
    z = np.ravel(deviations)
    signed = f"{z.mean():+.2f}".replace("-", "−")
    return [f"{np.mean(abs(z) < 1):.0%}", f"{np.mean(abs(z) < 2):.0%}", f"{abs(z).max():.1f}", signed]


def publish(name, command, header, rows, note=""):
    """Print a table, and write it where the book finds it."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    lines = [re.sub(r"(?<=\d) (?=(s|GB) )", "&nbsp;", line) for line in lines]  # keep a unit with its number
    lines += ["", note, ""] if note else [""]
    text = "\n".join([*lines, f"*Written by `python benchmarks/{command}`, on {machine()}.*\n"])
    (ROOT / "book" / "measured" / f"{name}.md").write_text(text, encoding="utf-8")
    print(text, flush=True)


def run_one_of(commands, usage):
    name = "".join(sys.argv[1:])
    if name not in commands:
        sys.exit(usage)
    commands[name]()
