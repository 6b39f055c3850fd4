"""Do the warnings come when they must, and only then? python benchmarks/alarms.py (five minutes; it resumes).

Frames: random theories and schemes, in every frame until the mass is off by a third.
Wells: random tilted double wells, against the same theory expanded about each of its minima.
Heavy fermions: random Schwinger theories at low cutoffs, against a high one.
Ordinary calls: the theories of calibration.py, at its lower cutoff, in every scheme.
"""

import math

import numpy as np
from calibration import STATES, THEORIES, draw, frame_and_cutoff
from record import BOSON, cutoff_for, on_each_core, publish

import htetlib as ht

SCHEMES = ["lo", "nlo", "nnloc", "nnlo"]
SAMPLES = 40


def says(found, words):
    return any(words in text for text in found.warnings)


def frames(index):
    random = np.random.default_rng([18, index])
    L = random.uniform(6, 12)
    theory = ht.Phi4(24 * 10 ** random.uniform(-1, 0.3), L)
    emax = 3 + random.uniform(105, 150) / L
    if index % 3 == 1:
        theory, _ = theory.shifted(random.uniform(0, 0.3))
    if index % 3 == 2:
        theory, _ = theory.rebased(random.uniform(0.9, 1.3))
    options = {"scheme": SCHEMES[index % 4], "smooth": bool(random.integers(2)), "accuracy": 1e-6}
    options["vacuum_tower"] = bool(random.random() < 0.25)
    return moved_masses(theory, emax, options, step=1)


def schwinger_frames(index):
    random = np.random.default_rng([24, index])
    L = random.uniform(8, 13) / BOSON  # a smaller circle moves the mass by itself
    theta = [0, math.pi, random.uniform(0, 3)][index % 3]
    theory = ht.Schwinger(random.uniform(0.03, 0.4), L, theta=theta)
    emax = cutoff_for(random.uniform(1500, 6000), L, BOSON, z2=1, parity=1)
    return moved_masses(theory, emax, {"scheme": "lo", "smooth": bool(index % 2), "accuracy": 1e-6}, step=2)


def moved_masses(theory, emax, options, step):
    """For each frame, how far the mass has moved, and whether a warning says so."""
    L = theory.L
    rest = ht.spectrum(theory, emax, levels=2, parity=1, **options)
    found = []
    for momentum in range(1, int(0.9 * emax * L / (2 * math.pi)), step):
        moving = ht.spectrum(theory, emax, levels=1, momentum=momentum, **options)
        square = (moving.energies[0] - rest.energies[0]) ** 2 - (2 * math.pi * momentum / L) ** 2
        moved = abs(math.sqrt(max(square, 0)) / rest.gaps[1] - 1)
        found.append([moved, says(moving, "the motion")])
        if moved > 1 / 3:
            break
    return found


def wells(index):
    """By how much the lowest level lies above the vacuum, and whether a warning says so."""
    random = np.random.default_rng([23, index])
    lam, L = 10 ** random.uniform(-0.3, 1), random.uniform(2, 9)
    theory = ht.Phi4(lam, L, cubic=math.sqrt(lam * random.uniform(2.7, 4)))
    emax = 4 + random.uniform(90, 130) / L
    far, constant = theory.shifted(min(np.roots([lam / 6, theory.cubic / 2, 1]).real))
    options = {"scheme": ["raw", *SCHEMES][index % 5], "levels": 1, "parity": 1}
    here = ht.spectrum(theory, emax, **options)
    there = ht.spectrum(far, emax, **options).energies[0] + constant
    return [[max(here.energies[0] - there, 0), says(here, "well")]]


def fermions(index):
    """At each low cutoff, how far a gap is off, as a share of itself or of μ, and whether anything warns."""
    random = np.random.default_rng([21, index])
    L = 1.5 * 8 ** random.uniform() / BOSON
    top = cutoff_for(15_000, L, BOSON, parity=1)
    heaviest = min(math.sqrt(0.05 * 2 * math.pi * top / L), 0.05 * top)  # that the high cutoff can take
    theta = [0, math.pi, random.uniform(0, 3)][index % 3]
    theory = ht.Schwinger(heaviest * random.uniform(0.1, 1), L, theta=theta)
    wanted = {"levels": 3, "parity": 1, "accuracy": 1e-4}
    best = ht.spectrum(theory, top, scheme="lo", **wanted).gaps
    found = []
    for share in 0.15, 0.2, 0.3, 0.4, 0.55:
        low = ht.spectrum(theory, share * top, scheme=["raw", "lo"][index % 2], **wanted)
        found.append([max(abs(low.gaps - best) / np.maximum(best, BOSON)), bool(low.warnings)])
    return found


def ordinary(index):
    theory, momentum = draw(index)
    frame, emax = frame_and_cutoff(theory, momentum, STATES[0])
    frame |= {"levels": 3, "accuracy": 1e-5}
    spectra = [ht.spectrum(theory, emax, scheme=scheme, smooth=True, **frame) for scheme in ["raw", *SCHEMES]]
    return [[says(own, "the motion"), says(own, "well")] for own in spectra]


def warned_between(samples, low, high):
    errors, warned = np.concatenate(samples).T
    inside = (low <= errors) & (errors < high)
    return f"{warned[inside].sum():.0f} of {inside.sum()}"


if __name__ == "__main__":
    rows = []
    kinds = {
        r"A frame moves the mass of $\phi^4$ by the fraction": frames,
        "A frame moves the mass of the Schwinger boson by the fraction": schwinger_frames,
        "The vacuum lies lower by": wells,
        r"A Schwinger gap is off, as a fraction of the larger of itself and $\mu$, by": fermions,
    }
    for name, function in kinds.items():
        samples = on_each_core(function, [(i,) for i in range(SAMPLES)])
        rows.append(
            [name, *(warned_between(samples, *ends) for ends in ((0, 0.01), (0.01, 0.1), (0.1, np.inf)))]
        )
    alarms = np.array(on_each_core(ordinary, [(i,) for i in range(THEORIES)]))
    frame_alarms, well_alarms = alarms.sum(axis=(0, 1))
    note = (
        f"Each cell counts the spectra that warn. Of {5 * THEORIES} ordinary spectra, on the theories of the "
        f"calibration in five schemes, {frame_alarms} warn of their frame and {well_alarms} of a well."
    )
    publish("alarms", "alarms.py", ["", "below 0.01", "0.01 to 0.1", "above 0.1"], rows, note)
