"""φ⁴ in 2+1 dimensions. Each command resumes.

python benchmarks/torus.py calibration    are the errors honest, and the limits unbiased? (50 minutes)
python benchmarks/torus.py alarms         do the warnings come when they must? (a minute)
python benchmarks/torus.py critical       the Ising transition at a higher cutoff (a quarter of an hour)
python benchmarks/torus.py speed          time and memory (two minutes, 8 GB)

The theories are drawn at random, and none of them took part in choosing the fit, its error or a warning.
"""

import math
import os
import sys
from itertools import takewhile
from unittest import mock

import jupytext
import numpy as np
from record import (
    COVERAGE,
    KEPT,
    ROOT,
    coverage,
    kept,
    on_each_core,
    publish,
    run_one_of,
    shown,
    signed,
    small,
    timed,
)
from scipy.stats import sem
from speed import HEADER, apart

import htetlib as ht

CALIBRATED, ALARMED = 120, 40  # how many theories
PERIOD = 4 * np.pi  # of the shell oscillations in L × emax
LONG_RUN = 115  # L × emax, for the critical point


def draw(random, strongest):
    """λ and r at L = 1, from a little beyond the critical point to a gap of about 5."""
    lam = random.uniform(5, strongest)
    return lam, lam**2 * random.uniform(0.001, 0.003) + 30 * random.uniform() ** 2


def torus_limits(index):
    """From a low cutoff with a random basis, and from a high one with the basis that the manual advises.

    Each cutoff is drawn from whole periods. At a fixed phase, the shell oscillations would act as a bias.
    """
    random = np.random.default_rng([33, index])
    lam, r = draw(random, strongest=100)
    m = random.uniform(2, 6)

    def limit(mass, above):
        found = ht.extrapolate(ht.Phi4Torus(lam, 1, r, mass), 4 * mass + above, levels=3)
        return {"gaps": found.gaps[1:], "errors": found.gap_errors[1:], "warned": bool(found.warnings)}

    periods = random.uniform(0, 2)
    low = limit(m, 69.2 + periods * PERIOD)  # from the lowest that leaves room for eight cutoffs
    high = limit(max(low["gaps"][0], 3), 98 + random.uniform() * PERIOD)
    return {"lam": lam, "m": m, "periods": periods, "low": low, "high": high}


def calibration():
    trials = on_each_core(torus_limits, [(index,) for index in range(CALIBRATED)])

    def deviations(trial):
        return np.subtract(trial["low"]["gaps"], trial["high"]["gaps"]) / trial["low"]["errors"]

    def row(title, test=lambda trial: True, gaps=(0, 1)):
        z = np.array([deviations(trial) for trial in trials if test(trial)])[:, gaps]
        *covered, mean = coverage(z)
        scatter = sem(z.mean(axis=1))  # the gaps of one theory are not independent
        return [title, len(z), *covered, f"{mean}&nbsp;±&nbsp;{scatter:.2f}", f"{np.mean(z > 0):.0%}"]

    rows = [
        row("all"),
        row("odd gap", gaps=[0]),
        row("even gap", gaps=[1]),
        row(r"$\lambda L < 50$", lambda trial: trial["lam"] < 50),
        row(r"$\lambda L > 50$", lambda trial: trial["lam"] > 50),
        row("$mL < 4$", lambda trial: trial["m"] < 4),
        row("$mL > 4$", lambda trial: trial["m"] > 4),
        row("lower cutoffs", lambda trial: trial["periods"] < 1),
        row("higher cutoffs", lambda trial: trial["periods"] > 1),
        row("no warning", lambda trial: not trial["low"]["warned"]),
    ]
    note = (
        r"The limit under test has $L\, (E_{\max} - 4m)$ between 69 and 94. Its reference has 98 to 111, "
        "and the advised basis mass. The mean has its standard error."
    )
    header = ["", "Theories", *COVERAGE, "Too high"]
    publish("torus_calibration", "torus.py calibration", header, rows, note)


def torus_alarms(index):
    """For low cutoffs and any basis: the error of the odd gap, and which warnings come."""
    random = np.random.default_rng([29, index])
    lam, r = draw(random, strongest=120)
    best = ht.extrapolate(ht.Phi4Torus(lam, 1, r, 4), 92).gaps[1]
    found = []
    for trial in range(10):
        m = 10 ** random.uniform(0, 1)
        smooth = bool(random.integers(2))
        emax = 2.5 * m + random.uniform(40, 65)
        low = ht.spectrum(
            ht.Phi4Torus(lam, 1, r, m), emax, scheme=["lo", "nlo"][trial % 2], smooth=smooth, levels=2
        )
        kinds = [
            any(words in text for text in low.warnings)
            for words in ("", "too strong", "basis mass", "at the cutoff")
        ]
        found.append([abs(low.gaps[1] - best) / max(best, 1), *kinds])
    return found


def alarms():
    errors, *kinds = np.concatenate(on_each_core(torus_alarms, [(index,) for index in range(ALARMED)])).T
    bins = [(low <= errors) & (errors < high) for low, high in ((0, 0.01), (0.01, 0.1), (0.1, np.inf))]
    names = (
        "Any warning",
        "The coupling is too strong",
        "The basis mass does not suit",
        "A spurious eigenvalue",
    )
    rows = [
        [name, *(f"{own[inside].sum():.0f} of {inside.sum()}" for inside in bins)]
        for name, own in zip(names, kinds, strict=True)
    ]
    note = "The columns give the error of the odd gap, as a fraction of the larger of that gap and $1/L$."
    publish("torus_alarms", "torus.py alarms", ["", "below 0.01", "0.01 to 0.1", "above 0.1"], rows, note)


SHIFTS = 0.3, 0.5


def gap_with_shift(size, u, shift):
    """The model of the higher orders is no option of the library, so this reaches into it."""
    with mock.patch("htetlib.torus.counterterms.SHIFT", shift):
        return ht.extrapolate(ht.Phi4Torus(size, L=1, r=u * size**2, m=3), LONG_RUN, progress=False).gaps[1]


def moved_by_model(chapter, shift):
    """Each curve of the chapter is moved by the change of its middle point."""
    jobs = [(float(size), chapter["centre"], shift) for size in chapter["sizes"]]
    gaps = [kept(gap_with_shift, *job) for job in jobs]
    curves = zip(chapter["curves"], gaps, strict=True)
    return chapter["shift"]([curve + gap - curve(chapter["centre"]) for curve, gap in curves])


def critical():
    """The cells of the chapter, up to its error budget."""
    os.environ["MPLBACKEND"] = "agg"
    sys.path.append(str(ROOT / "book"))
    KEPT.mkdir(parents=True, exist_ok=True)
    parameters, *cells = (
        cell.source for cell in jupytext.read(ROOT / "book" / "21_ising.md").cells if cell.cell_type == "code"
    )
    found = {}
    exec(parameters, found)
    found |= {"emax": LONG_RUN, "saved": KEPT / "torus_critical.csv"}
    for cell in takewhile(lambda _: "total" not in found, cells):
        exec(cell, found)

    best = found["best"]
    by_model = [moved_by_model(found, shift) for shift in SHIFTS]
    total = math.hypot(found["total"], max(np.abs(by_model)))
    rows = [
        ["Cutoff", "each curve moves by its error", small(found["cutoff_error"], 1)],
        ["Basis", "a mass of $4/L$ in place of $3/L$", small(found["basis_shift"], 1)],
        [
            "Higher orders",
            rf"$s = {SHIFTS[0]}\lambda$ and ${SHIFTS[1]}\lambda$ in place of $0.4\lambda$",
            signed(by_model),
        ],
        *(["Size", name, small(value - best, 1)] for name, value in found["other_fits"].items()),
    ]
    note = (
        f"At $LE_{{\\max}}$ = {LONG_RUN}, with the largest shift of each source in quadrature, "
        f"**$r/\\lambda^2$ = {shown(best, total, digits=1)}**."
    )
    publish(
        "critical_torus", "torus.py critical", ["Source", "What is changed", "$u_c$ moves by"], rows, note
    )


def two_sectors():
    """Each run has a mass of its own, so that it finds nothing kept from the one before."""
    theories = [ht.Phi4Torus(12, 4, 1.5, 1 + 1e-9 * run) for run in range(6)]
    runs = [timed(ht.spectrum, theory, 23, scheme="lo", levels=2) for theory in theories]
    return min(seconds for seconds, _ in runs), f"{sum(runs[0][1].sizes.values()):,} states in all"


def odd_gap():
    seconds, found = timed(ht.extrapolate, ht.Phi4Torus(30, 1, 4, 3), 114)
    return seconds, shown(found.gaps[1], found.gap_errors[1])


def vacuum(emax):
    theory = ht.Phi4Torus(30, 1, 4, 3)
    seconds, found = timed(
        ht.spectrum, theory, emax, scheme="nlo", smooth=True, levels=1, z2=1, accuracy=1e-8
    )
    return seconds, f"{found.sizes[1, 1]:,} states"


JOBS = {
    r"LO, two sectors: $\lambda = 12$, $L = 4$, $r = 1.5$, $m = 1$, $E_{\max} = 23$": [two_sectors],
    r"`extrapolate`, the odd gap: $\lambda = 30$, $L = 1$, $r = 4$, $m = 3$, $E_{\max} = 114$": [odd_gap],
    r"NLO, the vacuum of that theory, $E_{\max} = 115$": [vacuum, 115],
    r"The same, $E_{\max} = 126.5$": [vacuum, 126.5],
}


def torus_job(index):
    name, job = list(JOBS.items())[index]
    _, peak, (seconds, result) = apart(*job)
    return [name, result, f"{seconds:.3g} s", peak]


def speed():
    rows = [kept(torus_job, index) for index in range(len(JOBS))]
    publish("torus_jobs", "torus.py speed", ["Job", "Result", *HEADER], rows)


if __name__ == "__main__":
    run_one_of({"calibration": calibration, "alarms": alarms, "critical": critical, "speed": speed}, __doc__)
