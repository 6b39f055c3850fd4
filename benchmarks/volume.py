"""The errors of `infinite_volume`, against long runs: python benchmarks/volume.py (ten minutes; it resumes).

The circles, the basis and the error were chosen at other couplings.
"""

from record import COVERAGE, coverage, on_each_core, publish, shown, small

import htetlib as ht

COUPLINGS = 4, 3.2, 2.7, 2.4, 2, 1.5, 1, 0.5
NAMES = "mass", "energy density"
LONG = 4  # the effort
EFFORTS = LONG, 1, 0.1


def on_the_line(g4, effort):
    found = ht.infinite_volume(24 * g4, effort=effort)
    return {
        "mass": (found.masses[-1], found.mass_error),
        "energy density": (found.energy_density, found.energy_density_error),
        "warned": bool(found.warnings),
    }


def deviation(own, long):
    (value, error), (better, _) = own, long
    return (value - better) / error


if __name__ == "__main__":
    found = iter(on_each_core(on_the_line, [(g4, effort) for effort in EFFORTS for g4 in COUPLINGS]))
    runs = {effort: [next(found) for _ in COUPLINGS] for effort in EFFORTS}

    rows = []
    for effort in EFFORTS[1:]:
        for name in NAMES:
            pairs = zip(runs[effort], runs[LONG], strict=True)
            rows.append([effort, name, *coverage([deviation(own[name], long[name]) for own, long in pairs])])
    warned = ", ".join(
        f"{sum(own['warned'] for own in runs[effort])} at effort {effort}" for effort in EFFORTS
    )
    note = f"Each row has {len(COUPLINGS)} couplings, against effort {LONG}. Warnings: {warned}."
    publish("volume_calibration", "volume.py", ["Effort", "", *COVERAGE], rows, note)

    rows = []
    for g4, own, long in zip(COUPLINGS, runs[1], runs[LONG], strict=True):
        rows.append(
            [g4, *(shown(*long[name]) for name in NAMES), *(small(own[name][1], 1) for name in NAMES)]
        )
    header = ["$g_4$", "$M$", r"$\Lambda$", r"$\delta M$", r"$\delta\Lambda$"]
    publish("volume", "volume.py", header, rows[::-1])
