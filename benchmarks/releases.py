"""What users wait for, in the last commit and in an earlier release. Keep the machine quiet.

python benchmarks/releases.py 6d059f1   an hour on two cores; it resumes

Each commit is cloned to a temporary folder, and installed there as the README says.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from textwrap import indent

from record import ROOT, publish, timed

CLONES = Path(tempfile.gettempdir()) / "htetlib-releases"

EXAMPLE = "import math, htetlib as ht; ht.spectrum(ht.Phi4(4 * math.pi, 10), 16, scheme='nnloc', levels=3)"
PROGRAM = """
import math, resource, time
import htetlib as ht
theory = ht.Phi4(4 * math.pi, 10)
ht.spectrum(theory, 16, scheme="nnlo", smooth=True)  # load the kernels
{prepare}
times = []
while sum(times) <= {seconds}:
    start = time.perf_counter()
{job}
    times.append(time.perf_counter() - start)
print(min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
"""
# One point of 20 levels is copied to 5,000 couplings, and saved in the release's own format.
LARGE_SCAN = """
import os, pandas
couplings = [n / 1000 for n in range(1, 5001)]
if not os.path.exists("large.csv"):
    point = pandas.DataFrame(ht.scan(theory, 12, "raw", levels=20))
    pandas.concat([point.assign(lam=lam) for lam in couplings]).to_csv("copies.csv")
    ht.read_scan("copies.csv").save("large.csv")
"""
READ_SAVE_RESUME = """
ht.read_scan("large.csv").save("saved.csv")
ht.scan([ht.Phi4(lam, 10) for lam in couplings], 12, "raw", levels=20, out="saved.csv")
os.remove("saved.csv")
"""
SECTOR = "ht.spectrum(theory, 27, levels=3, z2=1, parity=1, {})"
SHORT_CALLS = {  # the untimed code of each job, and the timed
    "Three raw levels of 225,033 states": ("", SECTOR.format("scheme='raw'")),
    "The same in smooth NNLO": ("", SECTOR.format("scheme='nnlo', smooth=True")),
}
LONG_CALLS = {
    "`infinite_volume` at $g_4 = 0.5$": ("", "ht.infinite_volume(12)"),
    "`infinite_volume` at $g_4 = 2$": ("", "ht.infinite_volume(48)"),
    "`infinite_volume` at $g_4 = 4$": ("", "ht.infinite_volume(96)"),
    "Reading, saving and resuming a scan of 100,000 rows": (LARGE_SCAN, READ_SAVE_RESUME),
}


def run(clone, *command, **environment):
    """What the command prints. Its errors go to the terminal."""
    variables = os.environ | environment
    finished = subprocess.run(command, cwd=clone, env=variables, stdout=subprocess.PIPE)
    if finished.returncode:
        sys.exit(f"{finished.stdout.decode()}\n{command[0]} failed in {clone}")
    return finished.stdout


def installed(revision):
    commit = run(ROOT, "git", "rev-parse", revision).decode().strip()
    clone = CLONES / commit
    if not clone.exists():
        run(ROOT, "git", "clone", "--quiet", "--no-checkout", ROOT, clone)
    run(clone, "git", "checkout", "--quiet", commit)
    run(clone, "make", "setup")
    return clone


def call(clone, prepare, job, seconds=0):
    """The best time of a job that is repeated for so many seconds, and the peak memory in GB."""
    program = PROGRAM.format(prepare=prepare, job=indent(job, "    "), seconds=seconds)
    printed = run(clone, ".venv/bin/python", "-c", program)
    return tuple(map(float, printed.split()))


def first_call(clone):
    with tempfile.TemporaryDirectory() as cache:
        return timed(run, clone, ".venv/bin/python", "-c", EXAMPLE, NUMBA_CACHE_DIR=cache)[0], None


def make(clone, target):
    return timed(run, clone, "make", target)[0], None


def resumed(log, key, measure, *args):
    """The measurement, taken only if an interrupted run has not left it in the log."""
    taken = json.loads(log.read_text(encoding="utf-8")) if log.exists() else {}
    if key not in taken:
        taken[key] = list(measure(*args))  # as JSON gives it back
        log.write_text(json.dumps(taken), encoding="utf-8")
    return taken[key]


def compared(name, clones, measure, *args, repeats=2):
    """A row of the table. The two commits take turns, and each counts with its best time."""
    log = CLONES / f"{clones[0].name}_{clones[1].name}.json"
    turns = [
        [resumed(log, f"{name}, {clone.name}, {turn}", measure, clone, *args) for clone in clones]
        for turn in range(repeats)
    ]
    (before, _), (now, _) = (min(times) for times in zip(*turns, strict=True))
    _, peak = turns[-1][-1]  # the first turn may also compile
    row = [
        name,
        f"{before:.4g} s" if before > 999 else f"{before:.3g} s",
        f"{now:.3g} s",
        f"{now / before:.2f}",
    ]
    row.append(f"{peak:.2f} GB" if peak else "")
    print(*row, flush=True)
    return row


def main(release):
    clones = installed(release), installed("HEAD")
    # A second of a shared machine varies most, and so the short calls take more turns.
    rows = [
        compared(name, clones, partial(call, seconds=5), *code, repeats=8)
        for name, code in SHORT_CALLS.items()
    ]
    rows += [compared(name, clones, call, *code, repeats=4) for name, code in LONG_CALLS.items()]
    rows.append(compared("The README's example in a new install", clones, first_call))
    rows += [compared(f"`make {target}`", clones, make, target, repeats=1) for target in ("book", "test")]
    header = ["Job", f"Release {release}", "Now", "Ratio", "Peak memory now"]
    publish("releases", f"releases.py {release}", header, rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
