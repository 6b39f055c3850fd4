"""The errors of `infinite_volume`, and its best figures. Both commands resume.

python benchmarks/volume.py calibration    lower efforts against a long run (30 minutes)
python benchmarks/volume.py critical       the critical coupling (10 minutes)
"""

import sys
import time
import warnings

from record import COVERAGE, coverage, kept, on_each_core, publish, shown

import htetlib as ht

COUPLINGS = 3.9, 3.5, 3, 2.7, 2.3, 2, 1.6, 1, 0.6, 0.15
NAMES = "mass", "energy density"
LONG, CRITICAL_EFFORT = 4, 10


def run(g4, effort):
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=ht.TruncationWarning):
        found = ht.infinite_volume(24 * g4, effort=effort)
    return {
        "mass": (found.masses[-1], found.mass_error),
        "energy density": (found.energy_density, found.energy_density_error),
        "circles": dict(zip(map(str, found.lengths), found.masses, strict=True)),
        "warned": bool(found.warnings),
        "seconds": time.perf_counter() - start,
    }


def calibration():
    found = iter(on_each_core(run, [(g4, effort) for effort in (LONG, 1, 0.1) for g4 in COUPLINGS]))
    runs = {effort: [next(found) for _ in COUPLINGS] for effort in (LONG, 1, 0.1)}
    rows = []
    for effort in 1, 0.1:
        for name in NAMES:
            pairs = zip(runs[effort], runs[LONG], strict=True)
            z = [abs(own[name][0] - long[name][0]) / own[name][1] for own, long in pairs]
            rows.append([effort, name, *coverage(z)[1:]])
    warned = ", ".join(f"{sum(x['warned'] for x in own)} at effort {effort}" for effort, own in runs.items())
    note = f"Each row has {len(COUPLINGS)} theories, against effort {LONG}. Warnings: {warned}."
    publish("volume_calibration", "volume.py calibration", ["Effort", "", *COVERAGE], rows, note)
    rows = [
        [
            g4,
            *(shown(*long[name]) for name in NAMES),
            *(f"{own[name][1]:.0e}".replace("-0", "−") for name in NAMES),
        ]
        for g4, own, long in sorted(zip(COUPLINGS, runs[1], runs[LONG], strict=True))
    ]
    header = ["$g_4$", "$M$", r"$\Lambda$", r"$\delta M$", r"$\delta\Lambda$"]
    publish("volume", "volume.py calibration", header, rows)


def critical():
    """Two default runs find the slope and roughly the zero. A long run there corrects it.

    The error is twice that of the mass, whose bias is one-sided.
    """
    (below, _), (above, _) = (kept(run, g4, 1)["mass"] for g4 in (2.75, 2.8))
    slope = (above - below) / 0.05
    near = round(2.75 - below / slope, 3)
    rows = []
    for effort in 1, CRITICAL_EFFORT:
        found = kept(run, near, effort)
        mass, error = found["mass"]
        circles = ", ".join(f"{near - M / slope:.5f} at {L}" for L, M in found["circles"].items())
        rows.append(
            [effort, shown(near - mass / slope, -2 * error / slope), circles, f"{found['seconds']:.0f} s"]
        )
    publish("critical", "volume.py critical", ["Effort", "$g_c$", "From each circle $L$", "Time"], rows)


if __name__ == "__main__":
    {"calibration": calibration, "critical": critical}.get("".join(sys.argv[1:]), lambda: sys.exit(__doc__))()
