"""Where the mass vanishes, with a budget of its error. Each command resumes.

python benchmarks/critical.py phi4         the critical coupling g4 (ten minutes)
python benchmarks/critical.py schwinger    the critical m/e at θ = π (five minutes)
python benchmarks/critical.py mass         how the mass at g4 = 2 depends on the form of the fit (a minute)

All use the finite-size formula as the book builds it, in book/ising.py. A rough search finds where to make
the long runs.
"""

import json
import math
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from record import (
    BOSON,
    ROOT,
    cutoff_for,
    kept,
    on_each_core,
    publish,
    run_one_of,
    shown,
    signed,
    small,
    timed,
)

import htetlib as ht

sys.path.append(str(ROOT / "book"))
import ising

SHARES = 0.7, 0.85, 1.0  # of the largest circle
ROUGH = 15_000  # states in a sector, for the search


def phi4_at(g4, L, basis_mass):
    return ht.Phi4(24 * g4, L, ordering="infinite").rebased(basis_mass)


def schwinger_at(mass, L, basis_mass):
    return ht.Schwinger(mass, L, theta=math.pi), 0.0


class Published(NamedTuple):
    authors: str
    text: str
    value: float
    error: float


class Model(NamedTuple):
    theory: Callable
    symbol: str
    search: list[float]  # values of the parameter that enclose the zero
    largest: float  # the circle on which the errors of the cutoff and of the finite size are about equal
    states: list[int]  # on each circle
    basis_mass: float
    other_masses: list[float]
    alternating: list[int]  # the powers of 1/E in the shell oscillations
    other_fits: dict[str, list[tuple[int, int]]]  # the terms lnᵏE/Eⁿ of each, as (n, k)
    beyond: list[float]  # larger circles, as multiples of the largest, that test the drift
    published: list[Published]  # for the comparison alone


MODELS = {
    "phi4": Model(
        theory=phi4_at,
        symbol="g_c",
        search=[2.7, 2.75, 2.8, 2.85],
        largest=3.8,
        states=[300_000, 800_000, 2_000_000],
        basis_mass=1.45,
        other_masses=[1.2, 1.7],
        alternating=[6, 8],
        other_fits={
            r"with $1/E^4$ too": [(4, 0), (5, 0), (5, 1), (6, 0)],
            r"with $\ln^2E/E^5$ for $1/E^6$": [(5, 0), (5, 1), (5, 2)],
            r"with $1/E^4$ for $\ln E/E^5$": [(4, 0), (5, 0), (6, 0)],
        },
        beyond=[1.15],
        published=[
            Published("Vanhecke and others", "2.77425(8)", 11.09698 / 4, 0.00031 / 4),
            Published("Dürr and Kiel", "2.7774(6)", 11.1097 / 4, 0.0022 / 4),
        ],
    ),
    "schwinger": Model(
        theory=schwinger_at,
        symbol="m_c/e",
        search=[0.32, 0.33, 0.34, 0.35],
        largest=7.2 / BOSON,
        states=[500_000, 1_500_000, 4_000_000],
        basis_mass=BOSON,
        other_masses=[],
        alternating=[2, 4],
        other_fits={
            r"with $1/E^4$ too": [(2, 0), (3, 0), (4, 0)],
            r"with $1/E^4$ for $1/E^3$": [(2, 0), (4, 0)],
        },
        beyond=[],
        published=[
            Published("Arguello Cruz and others", "0.333561(4)", 0.333561, 4e-6),
            Published("Fujii and others", "0.333556(5)", 0.333556, 5e-6),
        ],
    ),
}


def three_levels(name, parameter, share, states, basis_mass):
    L = share * MODELS[name].largest
    theory, constant = MODELS[name].theory(parameter, L, basis_mass)
    m = theory.on_circle()[0].m if name == "phi4" else BOSON
    emax = cutoff_for(states, L, m, z2=1, parity=1)
    seconds, found = timed(ht.extrapolate, theory, emax, levels=3, parity=1)
    (sequence,) = found.all_sequences.values()
    middles = found.all_cutoffs - 6 * math.pi / L
    return [ising.Levels.of(found, constant), middles, sequence - sequence[:, :1], seconds]


class Run(NamedTuple):
    levels: ising.Levels
    middles: np.ndarray  # of the cutoff functions
    gaps: np.ndarray  # [cutoff, level]
    seconds: float


def computed(jobs):
    return [
        Run(ising.Levels(L, np.array(energies), np.array(errors)), np.array(middles), np.array(gaps), seconds)
        for (L, energies, errors), middles, gaps, seconds in on_each_core(three_levels, jobs)
    ]


def refitted(run, terms, alternating):
    """Its levels, from the curve with these terms through the highest cutoffs."""
    gaps = ising.constant_of(run.middles, run.gaps, terms, alternating)
    return ising.Levels(run.levels.L, run.levels.energies[0] + gaps, run.levels.errors)


def mass_on(circle, beta):
    return ising.on_one_circle(circle.L, circle.energies, beta).mass


def beta_of(circles):
    return ising.on_two_circles([own.L for own in circles], [own.energies for own in circles]).beta


def search(name):
    """Nearly the zero, the slope of the mass there, and how far off that slope may be."""
    model = MODELS[name]
    jobs = [(name, x, share, ROUGH, model.basis_mass) for x in model.search for share in SHARES[:2]]
    found = [run.levels for run in computed(jobs)]
    pairs = zip(found[::2], found[1::2], strict=True)
    masses = [mass_on(pair[1], beta_of(pair)) for pair in pairs]
    curve = np.polynomial.Polynomial.fit(masses, model.search, 3)
    chord = (model.search[-1] - model.search[0]) / (masses[-1] - masses[0])
    per_mass = curve.deriv()(0)
    return round(float(curve(0)), 4), per_mass, abs(chord / per_mass - 1)


def budget(name):
    model = MODELS[name]
    start, per_mass, slope_error = search(name)
    most = model.states[-1]
    jobs = [(name, start, 1.0, most, mass) for mass in (model.basis_mass, *model.other_masses)]
    jobs += [(name, start, share, most, model.basis_mass) for share in model.beyond]
    jobs += [(name, start, SHARES[i], model.states[i], model.basis_mass) for i in (1, 0)]
    jobs += [(name, start, 1.0, most // 10, model.basis_mass)]
    found = computed(jobs)
    largest, *others, middle, smallest, coarse = (run.levels for run in found)
    rebased, beyond = others[: len(model.other_masses)], others[len(model.other_masses) :]

    beta = beta_of([middle, largest])
    mass = mass_on(largest, beta)
    critical = start - per_mass * mass

    def moved(circle, beta=beta):
        return -per_mass * (mass_on(circle, beta) - mass)

    rows = []
    errors = []

    def line(source, change, shifts, error):
        errors.append(abs(error))
        rows.append([source, change, signed(shifts), small(abs(error), 1) if error else "none"])

    line("Cutoff", "a tenth of the states", [moved(coarse)], per_mass * ising.error_of_mass(largest, beta))
    shifts = []
    for terms in model.other_fits.values():
        pair = [refitted(run, terms, model.alternating) for run in (found[-3], found[0])]
        shifts.append(moved(pair[1], beta_of(pair)))
    line("Form of the fit", "; ".join(model.other_fits), shifts, max(np.abs(shifts)))
    circles = [moved(smallest), moved(middle)]
    drift = ising.remaining_drift([smallest.L, middle.L, largest.L], [*circles, 0])
    line(
        "Finite size",
        f"$L$ = {smallest.L:.3g} and {middle.L:.3g} in place of {largest.L:.3g}",
        circles,
        drift,
    )
    for own in beyond:
        error = small(abs(per_mass) * ising.error_of_mass(own, beta), 1)
        line("", f"$L$ = {own.L:.3g}, where the cutoff leaves an error of {error}", [moved(own)], 0)
    ninth = (circles[1] - circles[0]) / (SHARES[0] ** -8 - SHARES[1] ** -8)
    line("", "the whole first step is ascribed to the operator of dimension 9", [ninth], 0)
    other_beta = moved(largest, beta_of([smallest, middle]))
    line("Deformation of spin 3", r"$\beta$ from the two smaller circles", [other_beta], other_beta)
    line("", "it is left out", [moved(largest, 0.0)], 0)
    if rebased:
        shifts = [moved(own) for own in rebased]
        masses = " and ".join(map(str, model.other_masses))
        line("Basis mass", f"{masses} in place of {model.basis_mass}", shifts, max(np.abs(shifts)))
    interpolation = slope_error * (critical - start)
    line("Interpolation", "the slope of a chord in place of that of a cubic", [interpolation], interpolation)

    total = np.linalg.norm(errors)
    minutes = sum(own.seconds for own in found) / 60
    note = (
        f"With these errors in quadrature, **${model.symbol}$ = {shown(critical, total)}**. The largest "
        f"circle has {most:,} states in a sector, and all runs take {minutes:.0f} minutes of one core."
    )
    for authors, text, value, error in model.published:
        distance = abs(value - critical) / math.hypot(error, total)
        side = "above" if value > critical else "below"
        note += f" The {text} of {authors} lies {distance:.1f} combined standard errors {side} it."
    header = ["Source", "What is changed", f"${model.symbol}$ moves by", "Counted as error"]

    def drawn(x, own):
        return [x, critical + moved(own), abs(per_mass) * ising.error_of_mass(own, beta)]

    if model.beyond:  # for the book's figure
        figure = {
            "value": critical,
            "error": total,
            "by_circle": [drawn(own.L, own) for own in (smallest, middle, largest, *beyond)],
            "by_states": [drawn(most // 10, coarse), drawn(most, largest)],
        }
        (ROOT / "book" / f"critical_{name}.json").write_text(json.dumps(figure, indent=1), encoding="utf-8")
    publish(f"critical_{name}", f"critical.py {name}", header, rows, note)


def mass_by_form(g4, effort):
    """The mass and its error, and how far each other form of the fit moves it."""
    found = ht.infinite_volume(24 * g4, effort=effort)
    runs = []
    for limit in found.extrapolations[1:]:
        sequence = limit.all_sequences["nnlo"]
        middles = limit.all_cutoffs - 6 * math.pi / limit.theory.L
        runs.append(Run(ising.Levels.of(limit), middles, sequence - sequence[:, :1], 0))
    shifts = []
    for terms in MODELS["phi4"].other_fits.values():
        pair = [refitted(run, terms, ising.ALTERNATING) for run in runs]
        shifts.append(mass_on(pair[1], beta_of(pair)) - found.mass)
    return found.mass, found.mass_error, shifts


def mass_budget():
    mass, error, shifts = kept(mass_by_form, 2, 4)
    form = max(np.abs(shifts))
    rows = [
        ["Cutoff and finite size", "the error of `infinite_volume` at effort 4", "", small(error, 1)],
        ["Form of the fit", "; ".join(MODELS["phi4"].other_fits), signed(shifts), small(form, 1)],
    ]
    note = f"With these errors in quadrature, **$M$ = {shown(mass, math.hypot(error, form))}** at $g_4 = 2$."
    header = ["Source", "What is changed", "$M$ moves by", "Counted as error"]
    publish("mass_budget", "critical.py mass", header, rows, note)


if __name__ == "__main__":
    run_one_of({name: partial(budget, name) for name in MODELS} | {"mass": mass_budget}, __doc__)
