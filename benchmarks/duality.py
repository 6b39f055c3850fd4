"""The critical coupling of φ⁴ by Kramers–Wannier duality: python benchmarks/duality.py (it resumes).

On each circle, the lowest odd level crosses the lowest antiperiodic one. A rough search finds where, and a
long run there corrects it. The crossings are fitted by g_c + a/L⁸ + b/L¹⁰, since the first operator that
splits the two levels has the dimension 9. This method, and every variation in the budget, was fixed before
the first run.
"""

import json
import sys
from typing import NamedTuple

import numpy as np
from critical import MODELS, beta_of, mass_on
from record import ROOT, cutoff_for, on_each_core, publish, shown, signed, small, timed
from scipy.optimize import brentq

import htetlib as ht

sys.path.append(str(ROOT / "book"))
import ising

STATES = {2.0: 150_000, 2.3: 300_000, 2.66: 500_000, 3.0: 800_000, 3.4: 1_200_000}  # by L, in a sector
FITTED = slice(1, None)  # the circles of the result
WITH_THREE_LEVELS = 2.66  # from this circle on, the finite-size formula is solved too
SEARCH = 2.7, 2.75, 2.8, 2.85
ROUGH = 10_000
BASIS_MASS, OTHER_MASSES, REBASED = 1.45, (1.2, 1.7), 3.0  # the last is the circle on which they are tried
POWERS = 8, 10


def splitting(g4, L, states, basis_mass):
    """The sequence of E_σ − E_μ, the time that it took, and the three lowest periodic levels if wanted."""
    periodic, twisted = (
        ht.Phi4(24 * g4, L, ordering="infinite", boundary=boundary).rebased(basis_mass)[0]
        for boundary in ("periodic", "antiperiodic")
    )
    emax = cutoff_for(states, L, periodic.on_circle()[0].m, z2=1, parity=1)
    has_three = L >= WITH_THREE_LEVELS and states > ROUGH and basis_mass == BASIS_MASS
    wanted = {"levels": 3} if has_three else {"levels": 1, "z2": -1}
    first, levels = timed(ht.extrapolate, periodic, emax, parity=1, **wanted)
    second, lowest = timed(ht.extrapolate, twisted, emax, parity=1, levels=1)
    return ising.Splitting.of(levels, lowest), first + second, levels.energies


class Crossing(NamedTuple):
    L: float
    start: float  # the coupling of the long run
    per_splitting: float  # dg/d(E_σ − E_μ)
    slope_error: float  # relative
    sequence: ising.Splitting
    seconds: float
    energies: np.ndarray

    def at(self, value):
        return self.start - self.per_splitting * value

    @property
    def coupling(self):
        return self.at(self.sequence.limit()[0])

    @property
    def error(self):
        return abs(self.per_splitting) * self.sequence.limit()[1]


def computed(jobs):
    """The largest first, so that the cores finish together."""
    order = sorted(jobs, key=lambda job: -job[2])
    results = dict(zip(order, on_each_core(splitting, order), strict=True))
    return [(ising.Splitting(*map(np.array, results[job][0])), *results[job][1:]) for job in jobs]


def searched():
    """For each circle: nearly the crossing, the slope there, and how far a lower degree moves that slope."""
    runs = iter(computed([(g4, L, ROUGH, BASIS_MASS) for L in STATES for g4 in SEARCH]))
    starts = {}
    for L in STATES:
        values = [next(runs)[0].limit()[0] for _ in SEARCH]
        cubic, quadratic = (np.polynomial.Polynomial.fit(values, SEARCH, degree) for degree in (3, 2))
        slope = cubic.deriv()(0)
        chord = (SEARCH[-1] - SEARCH[0]) / (values[-1] - values[0])
        slope_error = max(abs(quadratic.deriv()(0) / slope - 1), abs(chord / slope - 1))
        starts[L] = round(float(cubic(0)), 5), slope, slope_error
    return starts


def weights(crossings, powers):
    """The weight of each crossing in g_c, by least squares."""
    L, errors = np.transpose([[crossing.L, crossing.error] for crossing in crossings])
    columns = np.transpose([L**0, *(L**-power for power in powers)])
    return np.linalg.pinv(columns / errors[:, None])[0] / errors


def fitted(crossings, powers=POWERS):
    return weights(crossings, powers) @ [crossing.coupling for crossing in crossings]


def free_power(crossings):
    """The power that takes one curve through three crossings."""
    L, g = np.transpose([[crossing.L, crossing.coupling] for crossing in crossings])
    return brentq(lambda p: np.diff(np.diff(g) / np.diff(L**-p))[0], 1, 30)


def drift_of_the_formula(crossings, critical, corrected):
    """The critical coupling that the finite-size formula gives on each circle.

    The operator of dimension 9 moves E_σ and E_μ oppositely, and neither of the other two levels. So half of
    the splitting that remains at the critical point can be taken out of E_σ.
    """
    circles = []
    for crossing in crossings:
        remaining = (critical - crossing.coupling) / crossing.per_splitting
        energies = np.array(crossing.energies) - corrected * np.array([0, remaining / 2, 0])
        circles.append(ising.Levels(crossing.L, energies, np.zeros(3)))
    beta = beta_of(circles[-2:])
    per_mass = crossings[-1].per_splitting
    return [
        each.start - per_mass * mass_on(circle, beta) for each, circle in zip(crossings, circles, strict=True)
    ]


def budget():
    starts = searched()
    jobs = [(starts[L][0], L, states, BASIS_MASS) for L, states in STATES.items()]
    jobs += [(starts[REBASED][0], REBASED, STATES[REBASED], mass) for mass in OTHER_MASSES]
    runs = [Crossing(job[1], *starts[job[1]], *run) for job, run in zip(jobs, computed(jobs), strict=True)]
    crossings, rebased = runs[: len(STATES)], runs[len(STATES) :]
    used = crossings[FITTED]
    weight, critical = weights(used, POWERS), fitted(used)

    cutoff = np.linalg.norm(weight * [crossing.error for crossing in used])
    forms = MODELS["phi4"].other_fits
    by_form = [
        weight @ [crossing.at(ising.constant_of(*crossing.sequence, terms)) for crossing in used] - critical
        for terms in forms.values()
    ]
    by_mass = [run.coupling - crossings[list(STATES).index(REBASED)].coupling for run in rebased]
    power = free_power(crossings[-4:-1])
    sizes = {
        "$1/L^8$ alone on the two largest circles": fitted(crossings[-2:], [8]),
        "$1/L^6$ for $1/L^{10}$": fitted(used, [6, 8]),
        "$1/L^{12}$ too, on all five": fitted(crossings, [8, 10, 12]),
        f"one free power, {power:.1f}, on the middle three": fitted(crossings[-4:-1], [power]),
    }
    by_power = np.array(list(sizes.values())) - critical
    interpolation = abs(weight) @ [each.slope_error * abs(each.coupling - each.start) for each in used]
    masses = " and ".join(map(str, OTHER_MASSES))
    lines = [
        ("Cutoff", "the errors of the four limits", [], cutoff),
        ("Form of its fit", "; ".join(forms), by_form, max(np.abs(by_form))),
        (
            "Basis mass",
            f"{masses} in place of {BASIS_MASS}, at $L$ = {REBASED:g}",
            by_mass,
            max(np.abs(by_mass)),
        ),
        ("Power of $1/L$", "; ".join(sizes), by_power, max(abs(by_power))),
        ("Interpolation", "the slope of a parabola or a chord in place of a cubic's", [], interpolation),
    ]
    total = np.linalg.norm([line[-1] for line in lines])
    note = (
        f"With these errors in quadrature, **$g_c$ = {shown(critical, total)}**. The long runs take "
        f"{sum(run.seconds for run in runs) / 60:.0f} minutes of one core."
    )
    for authors, text, value, error in MODELS["phi4"].published:
        distance = abs(value - critical) / np.hypot(error, total)
        note += f" The {text} of {authors} lies {distance:.1f} combined standard errors from it."
    rows = [[source, change, signed(shifts), small(error, 1)] for source, change, shifts, error in lines]
    publish(
        "duality",
        "duality.py",
        ["Source", "What is changed", "$g_c$ moves by", "Counted as error"],
        rows,
        note,
    )

    large = [crossing for crossing in crossings if crossing.L >= WITH_THREE_LEVELS]
    formula = [drift_of_the_formula(large, critical, corrected) for corrected in (False, True)]
    by_circle = dict(zip((crossing.L for crossing in large), np.transpose(formula), strict=True))
    rows = [
        [each.L, f"{STATES[each.L]:,}", shown(each.coupling, each.error)]
        + ([f"{value:.6f}" for value in by_circle[each.L]] if each.L in by_circle else ["", ""])
        for each in crossings
    ]
    header = [
        "$L$",
        "States",
        "Crossing",
        "Finite-size formula",
        "The same, without the operator of dimension 9",
    ]
    publish("crossings", "duality.py", header, rows)
    figure = {"value": critical, "error": total, "by_circle": [[c.L, c.coupling, c.error] for c in crossings]}
    (ROOT / "book" / "duality.json").write_text(json.dumps(figure, indent=1), encoding="utf-8")


if __name__ == "__main__":
    budget()
