"""Where the mass vanishes, with a budget of its error. Each command resumes.

python benchmarks/critical.py phi4         the critical coupling g4 (six minutes)
python benchmarks/critical.py schwinger    the critical m/e at θ = π (five minutes)

Both use the law as the book builds it, in book/ising.py. A rough search finds where to make the long runs.
"""

import math
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from record import BOSON, ROOT, cutoff_for, on_each_core, publish, run_one_of, shown, small, timed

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
    largest: float  # the circle on which the cutoff errs about as much as the law
    states: list[int]  # on each circle
    basis_mass: float
    other_masses: list[float]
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
    return {
        "L": L,
        "energies": found.energies + constant,
        "energy_errors": found.energy_errors,
        "gap_errors": found.gap_errors,
        "seconds": seconds,
    }


def computed(jobs):
    """For each job, what book/ising.py reads of an extrapolation."""
    return [
        SimpleNamespace(theory=SimpleNamespace(L=own["L"]), **{key: np.array(own[key])[()] for key in own})
        for own in on_each_core(three_levels, jobs)
    ]


def mass_on(circle, beta):
    return ising.on_one_circle(circle.theory.L, circle.energies, beta).mass


def beta_of(circles):
    return ising.on_two_circles([own.theory.L for own in circles], [own.energies for own in circles]).beta


def search(name):
    """Nearly the zero, the slope of the mass there, and how far off that slope may be."""
    model = MODELS[name]
    jobs = [(name, x, share, ROUGH, model.basis_mass) for x in model.search for share in SHARES[:2]]
    found = computed(jobs)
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
    jobs += [(name, start, SHARES[i], model.states[i], model.basis_mass) for i in (1, 0)]
    jobs += [(name, start, 1.0, most // 10, model.basis_mass)]
    found = computed(jobs)
    largest, *rebased, middle, smallest, coarse = found

    beta = beta_of([middle, largest])
    mass = mass_on(largest, beta)
    critical = start - per_mass * mass

    def moved(circle, beta=beta):
        return -per_mass * (mass_on(circle, beta) - mass)

    rows = []
    errors = []

    def line(source, change, shifts, error):
        errors.append(abs(error))
        signed = ", ".join(("+" if shift > 0 else "") + small(shift, 1) for shift in shifts)
        rows.append([source, change, signed, small(abs(error), 1) if error else "none"])

    line("Cutoff", "a tenth of the states", [moved(coarse)], per_mass * ising.error_of_mass(largest, beta))
    circles = [moved(smallest), moved(middle)]
    drift = max(abs(circles[1]), abs(circles[0] - circles[1]) / 4)
    line("Circle", f"$L$ = {smallest.L:.3g} and {middle.L:.3g}, for {largest.L:.3g}", circles, drift)
    other_beta = moved(largest, beta_of([smallest, middle]))
    line("Spin three", r"$\beta$ from the two smaller circles", [other_beta], other_beta)
    line("", "the term left out", [moved(largest, 0.0)], 0)
    if rebased:
        shifts = [moved(own) for own in rebased]
        masses = " and ".join(map(str, model.other_masses))
        line("Basis mass", f"{masses}, for {model.basis_mass}", shifts, max(np.abs(shifts)))
    interpolation = slope_error * (critical - start)
    line("Interpolation", "the slope of a chord, for that of a cubic", [interpolation], interpolation)

    total = np.linalg.norm(errors)
    minutes = sum(own.seconds for own in found) / 60
    note = (
        f"With these errors in quadrature, **${model.symbol}$ = {shown(critical, total)}**. The largest "
        f"circle has {most:,} states in a sector, and all runs take {minutes:.0f} minutes of one core."
    )
    for authors, text, value, error in model.published:
        distance = abs(value - critical) / math.hypot(error, total)
        side = "above" if value > critical else "below"
        note += f" The {text} of {authors} lies {distance:.1f} combined errors {side} it."
    header = ["Source", "What is changed", f"${model.symbol}$ moves by", "Counted as error"]
    publish(f"critical_{name}", f"critical.py {name}", header, rows, note)


if __name__ == "__main__":
    run_one_of({name: lambda name=name: budget(name) for name in MODELS}, __doc__)
