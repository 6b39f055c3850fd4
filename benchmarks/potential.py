"""Users' theories: are the errors of their limits honest, and how fast are they? Each command resumes.

python benchmarks/potential.py tuning     the table below, on the theories that chose the fit (not published)
python benchmarks/potential.py errors     limits against known answers (six minutes)
python benchmarks/potential.py warnings   the warning of a coupling that is too strong (a minute)
python benchmarks/potential.py jobs       time, memory and precision (a minute)
"""

import math
from dataclasses import dataclass

import numpy as np
from bethe import exact_level
from record import COVERAGE, coverage, cutoff_for, on_each_core, publish, run_one_of, shown, small
from speed import apart

import htetlib as ht

TUNING, TESTING = 370, 371  # the seeds of the two sets of theories
STATES, REFERENCE = 4_000, 60_000  # in a sector
KINDS = "sinh-Gordon", "quartic", "sextic and octic", "own `interaction`"


@dataclass(frozen=True)
class SinhGordon(ht.Potential):
    beta: float
    L: float
    m: float = 1.0

    def potential(self, phi):
        return self.m**2 * ((np.cosh(self.beta * phi) - 1) / self.beta**2 - phi**2 / 2)


@dataclass(frozen=True)
class Polynomial(ht.Potential):
    L: float
    g2: float = 0.0
    g3: float = 0.0
    g4: float = 0.0
    g6: float = 0.0
    g8: float = 0.0
    m: float = 1.0

    def potential(self, phi):
        return np.polyval([self.g8, 0, self.g6, 0, self.g4, self.g3, self.g2, 0, 0], phi)


@dataclass(frozen=True)
class Unmatched(Polynomial):
    """The same potential, of which the library knows only the matrix."""

    def interaction(self, basis):
        return super().interaction(basis)


def draw(seed, index):
    random = np.random.default_rng([seed, index])
    L = 2 * 4 ** random.uniform()
    kind = index % len(KINDS)
    if kind == 0:
        return SinhGordon(math.sqrt(8 * math.pi * random.uniform(0.02, 0.2)), L)
    quartic = {"g2": random.uniform(-0.2, 0.3), "g4": random.uniform(0.1, 2)}
    if kind == 1:
        return Polynomial(L, g3=random.uniform(0.1, 0.4) * (index // 4 % 3 == 0), **quartic)
    if kind == 2:
        g8 = random.uniform(0, 0.002) * (index // 4 % 2)
        return Polynomial(L, g4=random.uniform(0, 0.5), g6=random.uniform(0.005, 0.1), g8=g8)
    return Unmatched(L, **quartic)


def limit_of(theory, states, quartic=False):
    m = ht.spectrum(theory, 5, scheme="raw", levels=1).basis().m
    z2 = None if getattr(theory, "g3", 0) else 1
    emax = cutoff_for(states, theory.L, m, z2=z2, parity=1)
    if quartic:
        couplings = {"quadratic": 2 * theory.g2, "cubic": 6 * theory.g3}
        theory = ht.Phi4(24 * theory.g4, theory.L, ordering="infinite", **couplings)
    found = ht.extrapolate(theory, emax, parity=1)
    (sequence,) = found.all_sequences.values()
    return {
        "values": [found.energies[0], found.gaps[1]],
        "errors": [found.energy_errors[0], found.gap_errors[1]],
        "warned": bool(found.warnings),
        "middles": found.all_cutoffs - 6 * math.pi / theory.L,
        "sequence": sequence,
    }


def low(seed, index):
    return limit_of(draw(seed, index), STATES * 3 ** (index // 4 % 2))


def known(seed, index):
    """The vacuum energy and the gap: exact, or from "nnlo", or from a much higher cutoff."""
    theory = draw(seed, index)
    if isinstance(theory, SinhGordon):
        vacuum, particle = (exact_level(theory.beta**2 / (8 * math.pi), theory.L, n) for n in (0, 1))
        return {"values": [vacuum, particle - vacuum]}
    return limit_of(theory, REFERENCE, quartic=not theory.g6)


def deviations(seed, count):
    jobs = [(seed, index) for index in range(count)]
    pairs = list(zip(on_each_core(low, jobs), on_each_core(known, jobs), strict=True))
    z = np.array(
        [np.subtract(limit["values"], answer["values"]) / limit["errors"] for limit, answer in pairs]
    )
    warned = np.array([limit["warned"] for limit, _ in pairs])
    rows = [[name, count, *coverage(z[:, level])] for level, name in enumerate(["$E_0$", r"$\Delta E_1$"])]
    rows += [[name, count // len(KINDS), *coverage(z[kind :: len(KINDS)])] for kind, name in enumerate(KINDS)]
    return [*rows, ["no warning", int(np.sum(~warned)), *coverage(z[~warned])]]


def tuning():
    print(*deviations(TUNING, 40), sep="\n")


def errors():
    note = f"The rows below the first two pool those. A sector has {STATES:,} or {3 * STATES:,} states."
    publish(
        "potential_calibration",
        "potential.py errors",
        ["", "Theories", *COVERAGE],
        deviations(TESTING, 48),
        note,
    )


def trial(index):
    """The relative error of a gap from one low cutoff, and whether it warns."""
    random = np.random.default_rng([373, index])
    L, scheme = 2 * 3 ** random.uniform(), ["raw", "lo", "nlo"][index // 2 % 3]
    if index % 2:
        b2 = random.uniform(0.05, 0.33)
        theory = SinhGordon(math.sqrt(8 * math.pi * b2), L)
        gap = exact_level(b2, L, 1) - exact_level(b2, L, 0)
    else:
        theory = Polynomial(L, g4=random.uniform(0.2, 3))
        quartic = ht.Phi4(24 * theory.g4, L, ordering="infinite")
        gap = ht.spectrum(quartic, 6 + 130 / L, scheme="nnlo", smooth=True, winding=True, levels=2).gaps[1]
    found = ht.spectrum(theory, 7 + random.uniform(0, 60) / L, scheme=scheme, levels=2, parity=1)
    return abs(found.gaps[1] / gap - 1), bool(found.warnings)


def warnings():
    error, warned = np.transpose(on_each_core(trial, [(index,) for index in range(180)]))
    bands = {
        "Below 1%": error < 0.01,
        "1% to 10%": (error >= 0.01) & (error < 0.1),
        "Above 10%": error >= 0.1,
    }
    row = ["Spectra that warn", *(f"{warned[band].sum():.0f} of {band.sum()}" for band in bands.values())]
    publish("potential_alarms", "potential.py warnings", ["", *bands], [row])


def gap_of(theory, emax):
    found = ht.extrapolate(theory, emax, parity=1)
    return found.gaps[1], found.gap_errors[1]


def two_sectors(theory, emax):
    return ht.spectrum(theory, emax, scheme="nlo", smooth=True, levels=2, parity=1).sizes[1, 1]


def jobs():
    sinh, sextic = SinhGordon(math.sqrt(0.8 * math.pi), 3.5), Polynomial(3.5, g6=0.05)
    exact = exact_level(0.1, 3.5, 1) - exact_level(0.1, 3.5, 0)
    rows = []
    for name, theory, emax in ("sinh-Gordon at $b^2 = 0.1$", sinh, 52), (r"$0.05\, \phi^6$", sextic, 56):
        seconds, peak, (gap, error) = apart(gap_of, theory, emax)
        missed = f", which is {small(abs(gap - exact))} from the exact one" if theory is sinh else ""
        rows.append(
            [
                rf"The gap of {name}, from $E_{{\max}} = {emax}$: {shown(gap, error)}{missed}",
                f"{seconds:.3g} s",
                peak,
            ]
        )
    seconds, peak, states = apart(two_sectors, sextic, cutoff_for(200_000, 3.5, 1, z2=1, parity=1))
    rows.append(
        [rf"$0.05\, \phi^6$ in smooth NLO: two sectors of {states:,} states", f"{seconds:.3g} s", peak]
    )
    publish("potential_jobs", "potential.py jobs", ["Job", "Time", "Peak memory"], rows)


if __name__ == "__main__":
    run_one_of({each.__name__: each for each in (tuning, errors, warnings, jobs)}, __doc__)
