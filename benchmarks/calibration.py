"""Are the errors of `extrapolate` honest? python benchmarks/calibration.py (20 minutes; it resumes).

Each theory is extrapolated once from a low cutoff, and once from six times as many states. The theories are
drawn at random. The form of the error was chosen on others: L = 2, 3, 5, 8, 12 with g4 = 0.5, 1.5, 2.8, 4,
but for the hardest of those, and seven more, some with other frames and potentials.
"""

import math
import warnings

import numpy as np
from record import COVERAGE, coverage, on_each_core, publish, shown

import htetlib as ht

KINDS = ["circle ordering", "line ordering", "moving frame", "shifted or re-based"]
THEORIES = 48
STATES = 12_000, 72_000  # in a sector


def draw(index):
    """A theory and its frame, for L from 2 to 12 and g4 up to 4."""
    kind, random = index % len(KINDS), np.random.default_rng([12, index])
    L, lam = 2 * 6 ** random.uniform(), 24 * random.uniform(0.1, 4)
    ordering = ["circle", "infinite"][kind if kind < 2 else index // 4 % 2]
    if kind < 3:
        return ht.Phi4(lam, L, ordering=ordering), int(random.integers(1, 3)) * (kind == 2)
    if ordering == "circle":
        return ht.Phi4(lam, L).shifted(random.uniform(0.1, 0.4))[0], 0
    return ht.Phi4(lam, L, ordering=ordering).rebased(random.uniform(0.8, 1.6))[0], 0


def cutoff_for(theory, momentum, states):
    """Where a sector has so many states."""
    sector = {"momentum": momentum, "parity": None if momentum else 1, "z2": None if theory.cubic else 1}
    emax = 8.0
    while len(ht.Basis(L=theory.L, emax=emax, m=theory.on_circle()[0].m, **sector)) < states:
        emax *= 1.01
    return emax


def levels(index, states):
    theory, momentum = draw(index)
    frame = {"momentum": momentum, "parity": None if momentum else 1}
    emax = cutoff_for(theory, momentum, states)
    with warnings.catch_warnings(action="ignore", category=ht.TruncationWarning):
        found = ht.extrapolate(theory, emax, levels=3, **frame)
    return {
        "values": [found.energies[0], *found.gaps[1:]],
        "errors": [found.energy_errors[0], *found.gap_errors[1:]],
        "warned": bool(found.warnings),
    }


def best(coupling):
    found = ht.extrapolate(ht.Phi4(4 * math.pi * coupling, 10), 30, parity=1)
    pairs = (found.energies[0], found.energy_errors[0]), (found.gaps[1], found.gap_errors[1])
    return [coupling, *(shown(*pair) for pair in pairs)]


if __name__ == "__main__":
    found = on_each_core(levels, [(i, states) for states in STATES for i in range(THEORIES)])
    low, high = found[:THEORIES], found[THEORIES:]
    z = np.array(
        [abs(np.subtract(a["values"], b["values"])) / a["errors"] for a, b in zip(low, high, strict=True)]
    )
    warned, kinds = np.array([x["warned"] for x in low]), np.arange(THEORIES) % len(KINDS)
    rows = [
        [name, *coverage(own)]
        for name, own in zip(["$E_0$", r"$\Delta E_1$", r"$\Delta E_2$"], z.T, strict=True)
    ]
    groups = {name: kinds == i for i, name in enumerate(KINDS)} | {"no warning": ~warned}
    rows += [[name, own.sum(), *coverage(z[own].ravel())[1:]] for name, own in groups.items()]
    note = (
        f"The last five rows pool the three quantities. With {STATES[0]:,} states in a sector, "
        f"{warned.sum()} of the {THEORIES} theories warn. "
        f"With {STATES[1]:,}, {sum(x['warned'] for x in high)} do."
    )
    publish("calibration", "calibration.py", ["", "Theories", *COVERAGE], rows, note)
    publish("best", "calibration.py", [r"$\lambda/4\pi$", "$E_0$", "Gap"], on_each_core(best, [(1,), (3,)]))
