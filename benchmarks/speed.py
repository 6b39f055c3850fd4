"""Time and peak memory. Each row is measured in a process of its own, so keep the machine quiet.

python benchmarks/speed.py jobs       the jobs that releases.py lacks (a minute)
python benchmarks/speed.py scaling    the gap up to emax = 38 (three minutes, 14 GB; it resumes)
python benchmarks/speed.py schwinger  the Schwinger model, up to five million states (three minutes)
python benchmarks/speed.py grid       the authors' grid at L = 15 (ten minutes; it resumes)
"""

import math
import resource
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

from record import BOSON, cutoff_for, kept, publish, run_one_of, shown, timed

import htetlib as ht

THEORY = ht.Phi4(4 * math.pi, 10)
HEADER = ["Time", "Peak memory"]


def sector(scheme="raw", theory=THEORY, **changes):
    return ht.spectrum(theory, 27, scheme=scheme, **{"levels": 3, "z2": 1, "parity": 1} | changes)


def gap(emax):
    found = ht.spectrum(THEORY, emax, scheme="raw", levels=2, parity=1)
    return found.sizes[1, 1], found.gaps[1]


def grid_at(coupling):
    schemes = "raw lo lo:discrete resummed:discrete nlo nlo:discrete nnloc".split()
    theory = ht.Phi4(4 * math.pi * coupling, 15)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        table = ht.scan(theory, range(8, 22), schemes, levels=20, vacuum_term=False, out=f"{folder}/grid.csv")
    points = table.where(level=0)
    return len(points), len(points) - len(points.where(warning=""))


# The function, and how many runs to take the best of.
JOBS = {
    "Three levels in NNLoc": (lambda: sector("nnloc"), 5),
    "Raw, at momentum 1": (lambda: sector(momentum=1, parity=None), 3),
    "Raw, with `cubic=1`": (lambda: sector(theory=replace(THEORY, cubic=1), z2=None), 3),
    "`extrapolate`: three levels, $g_4 = 2.77$, $L = 3.5$, $E_{\\max} = 61$": (
        lambda: ht.extrapolate(ht.Phi4(24 * 2.77, 3.5, ordering="infinite"), 61, levels=3, parity=1),
        1,
    ),
}


def named(name):
    function, repeats = JOBS[name]
    return min(timed(function)[0] for _ in range(repeats))


def measured(function, *args):
    ht.spectrum(THEORY, 16, scheme="nnlo")  # load the kernels
    seconds, result = timed(function, *args)
    unit = 1 if sys.platform == "darwin" else 1024  # bytes
    peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    return seconds, f"{peak:.2f} GB", result


def apart(function, *args):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(measured, function, *args).result()


def jobs():
    rows = []
    for name in JOBS:
        _, peak, seconds = apart(named, name)
        rows.append([name, f"{seconds:.3g} s", peak])
    code = "import htetlib as ht; ht.spectrum(ht.Phi4(12, 10), 16, scheme='nnloc')"
    seconds, _ = timed(subprocess.run, [sys.executable, "-c", code], check=True)
    rows.append([r"A new process at $E_{\max} = 16$, once the kernels are compiled", f"{seconds:.2g} s", ""])
    publish("jobs", "speed.py jobs", ["Job", *HEADER], rows)


def cost_of_gap(emax):
    seconds, peak, (states, value) = apart(gap, emax)
    return [emax, f"{states:,}", f"{value:.7f}", f"{seconds:.3g} s", peak]


def scaling():
    rows = [kept(cost_of_gap, emax) for emax in (20, 24, 30, 34, 38)]
    publish("scaling", "speed.py scaling", [r"$E_{\max}$", "States in a sector", "Gap", *HEADER], rows)


def three_levels(theory, emax, scheme):
    """The states in the sector, and the best of a few times."""
    wanted = {"scheme": scheme, "levels": 3, "z2": 1, "parity": 1}
    seconds, found = timed(ht.spectrum, theory, emax, **wanted)
    if seconds < 10:
        seconds = min(timed(ht.spectrum, theory, emax, **wanted)[0] for _ in range(3))
    return found.sizes[1, 1], seconds


def vector_mass():
    """The difference between two circles counts as an error."""
    smaller, larger = (
        ht.extrapolate(ht.Schwinger(0.25, L), emax, parity=1) for L, emax in ((13, 20), (14.5, 19.5))
    )
    return shown(larger.gaps[1], math.hypot(larger.gap_errors[1], larger.gaps[1] - smaller.gaps[1]))


def schwinger():
    L = 10 / BOSON
    model = ht.Schwinger(0.25, L)
    quartic = ht.Phi4(4 * math.pi * BOSON**2, L, BOSON)
    rows = []
    for name, theory, states, scheme in [
        (r"Raw $\phi^4$ on the same basis", quartic, 2e5, "raw"),
        ("LO", model, 2e5, "lo"),
        ("LO", model, 2.1e6, "lo"),
        ("LO", model, 5.3e6, "lo"),
    ]:
        emax = cutoff_for(states, L, BOSON, z2=1, parity=1)
        _, peak, (count, seconds) = apart(three_levels, theory, emax, scheme)
        rows.append([f"{name}: three levels of {count:,} states", f"{seconds:.3g} s", peak])
    seconds, peak, mass = apart(vector_mass)
    rows.append([rf"The vector mass on the line, from two circles: {mass}", f"{seconds:.3g} s", peak])
    publish("schwinger_jobs", "speed.py schwinger", ["Job", *HEADER], rows)


def cost_of_grid(coupling):
    seconds, peak, counts = apart(grid_at, coupling)
    return [coupling, *counts, f"{seconds:.0f} s", peak]


def grid():
    rows = [kept(cost_of_grid, coupling) for coupling in (1, 3, 5)]
    publish("grid", "speed.py grid", [r"$\lambda/4\pi$", "Points", "With a warning", *HEADER], rows)


if __name__ == "__main__":
    run_one_of({"jobs": jobs, "scaling": scaling, "schwinger": schwinger, "grid": grid}, __doc__)
