"""Are the errors of `extrapolate` honest, and its limits unbiased? Each command resumes.

python benchmarks/calibration.py phi4         levels of quartic potentials (six minutes)
python benchmarks/calibration.py elements     their matrix elements (five minutes)
python benchmarks/calibration.py schwinger    levels and the field of the Schwinger model (four minutes)
python benchmarks/calibration.py bilinears    its condensate and the pseudoscalar density (three minutes)
python benchmarks/calibration.py twisted      antiperiodic levels, and their distance from the odd one (two
minutes) python benchmarks/calibration.py best         the best levels at L = 10 (two minutes)

Each theory is extrapolated once from a low cutoff, and once from six times as many states. The theories are
drawn at random, and none of them took part in choosing the fit or its error.
"""

import math
import sys
from dataclasses import replace

import numpy as np
from record import BOSON, COVERAGE, ROOT, coverage, cutoff_for, on_each_core, publish, run_one_of, shown

import htetlib as ht

sys.path.append(str(ROOT / "book"))
import ising

KINDS = ["circle ordering", "infinite ordering", "moving frame", "shifted or re-based"]
ANGLES = [r"$\theta = 0$", r"$\theta = \pi$", "another angle"]
LEVELS = ["$E_0$", r"$\Delta E_1$", r"$\Delta E_2$"]
THEORIES = 40
STATES = 12_000, 72_000  # in a sector


def draw(index):
    """A quartic potential and its frame, for L from 2 to 12 and g4 up to 4."""
    kind = KINDS[index % len(KINDS)]
    random = np.random.default_rng([20, index])
    L = 2 * 6 ** random.uniform()
    lam = 24 * random.uniform(0.1, 4)
    either = ["circle", "infinite"][index // len(KINDS) % 2]
    if kind == "circle ordering":
        return ht.Phi4(lam, L), 0
    if kind == "infinite ordering":
        return ht.Phi4(lam, L, ordering="infinite"), 0
    if kind == "moving frame":
        return ht.Phi4(lam, L, ordering=either), int(random.integers(1, 3))
    if either == "circle":
        return ht.Phi4(lam, L).shifted(random.uniform(0.1, 0.4))[0], 0
    return ht.Phi4(lam, L, ordering=either).rebased(random.uniform(0.8, 1.6))[0], 0


def draw_schwinger(index):
    """For μL from 3 to 12 and masses up to 0.6. One in four is in a moving frame."""
    random = np.random.default_rng([22, index])
    L = 3 * 4 ** random.uniform() / BOSON
    theta = [0, math.pi, random.uniform(0.2, 3)][index % len(ANGLES)]
    return ht.Schwinger(random.uniform(0.02, 0.6), L, theta=theta), int(index % 4 == 3)


def frame_and_cutoff(theory, momentum, states):
    frame = {"momentum": momentum, "parity": None if momentum else 1}
    if isinstance(theory, ht.Phi4):
        m, has_z2 = theory.on_circle()[0].m, not theory.cubic
    else:
        m, has_z2 = BOSON, theory.theta in (0, math.pi)
    return frame, cutoff_for(states, theory.L, m, z2=1 if has_z2 else None, **frame)


def limits(theory, momentum, states, levels, power=None):
    """The lowest level and the gaps, and the sizes of the elements that do not vanish by symmetry."""
    frame, emax = frame_and_cutoff(theory, momentum, states)
    found = ht.extrapolate(theory, emax, levels=levels, power=power, **frame)
    result = {
        "levels": [[found.energies[0], *found.gaps[1:]], [found.energy_errors[0], *found.gap_errors[1:]]],
        "warned": bool(found.warnings),
    }
    if power:
        allowed = np.triu(found.element_errors[:2, :2] > 0)
        result["elements"] = [abs(found.elements[:2, :2][allowed]), found.element_errors[:2, :2][allowed]]
    return result


def phi4_levels(index, states):
    return limits(*draw(index), states, levels=3)


def phi4_elements(index, states):
    try:
        return limits(*draw(index), states, levels=2, power=[1, 2, 1, 4, 1][index % 5])
    except (ValueError, ht.ConvergenceError):  # a spurious eigenvalue lies among the levels
        return None


def schwinger_levels(index, states):
    return limits(*draw_schwinger(index), states, levels=3, power=1)


def schwinger_bilinears(index, states):
    return limits(*draw_schwinger(index), states, levels=2, power=["mass", "theta"][index // 3 % 2])


def compare(function, count):
    """For each theory, its results from the low cutoff and from the high one."""
    found = on_each_core(function, [(index, states) for states in STATES[::-1] for index in range(count)])
    return list(zip(found[count:], found[:count], strict=True))


def deviations(pair, name):
    (low, errors), (high, _) = (own[name] for own in pair)
    return np.subtract(low, high) / errors


def row(title, pairs, name, which=slice(None)):
    return [title, len(pairs), *coverage(np.hstack([deviations(pair, name)[which] for pair in pairs]))]


def unwarned(pairs):
    return [(low, high) for low, high in pairs if not low["warned"]]


def warning_note(pairs):
    low, high = np.sum([[own["warned"] for own in pair] for pair in pairs], axis=0)
    few, many = STATES
    return f"With {few:,} states in a sector, {low} of {len(pairs)} theories warn. With {many:,}, {high} do."


def level_rows(pairs, kinds):
    rows = [row(name, pairs, "levels", level) for level, name in enumerate(LEVELS)]
    rows += [row(name, pairs[kind :: len(kinds)], "levels") for kind, name in enumerate(kinds)]
    return [*rows, row("no warning", unwarned(pairs), "levels")]


def phi4():
    pairs = compare(phi4_levels, THEORIES)
    note = f"The rows below the first three pool those quantities. {warning_note(pairs)}"
    publish("calibration", "calibration.py phi4", ["", "Theories", *COVERAGE], level_rows(pairs, KINDS), note)


def elements():
    tried = compare(phi4_elements, 16)
    pairs = [pair for pair in tried if all(pair)]
    rows = [row("all", pairs, "elements"), row("no warning", unwarned(pairs), "elements")]
    note = rf"The elements of $\phi$, $\phi^2$ or $\phi^4$ among the two lowest levels. {warning_note(pairs)}"
    if len(pairs) < len(tried):
        note += f" For {len(tried) - len(pairs)} more, the library asks for a higher cutoff."
    publish("elements", "calibration.py elements", ["", "Theories", *COVERAGE], rows, note)


def schwinger():
    pairs = compare(schwinger_levels, 30)
    rows = [*level_rows(pairs, ANGLES), row(r"elements of $\phi$", pairs, "elements")]
    note = f"The four rows below the first three pool those quantities. {warning_note(pairs)}"
    publish("schwinger_calibration", "calibration.py schwinger", ["", "Theories", *COVERAGE], rows, note)


def bilinears():
    pairs = compare(schwinger_bilinears, 24)
    rows = [
        row(name, [pair for index, pair in enumerate(pairs) if index // 3 % 2 == kind], "elements")
        for kind, name in enumerate(["`mass`", "`theta`"])
    ]
    rows.append(row("no warning", unwarned(pairs), "elements"))
    note = f"The matrix elements among the two lowest levels. {warning_note(pairs)}"
    publish("bilinears", "calibration.py bilinears", ["", "Theories", *COVERAGE], rows, note)


def twisted_levels(index, states):
    """For L from 2 to 8 and g4 up to 4, on a basis up to 1.6 times as heavy. One in four is moving."""
    random = np.random.default_rng([38, index])
    L, lam = 2 * 4 ** random.uniform(), 24 * random.uniform(0.1, 4)
    theory, _ = ht.Phi4(lam, L, ordering="infinite", boundary="antiperiodic").rebased(random.uniform(1, 1.6))
    result = limits(theory, int(index % 4 == 3), states, levels=2)
    _, emax = frame_and_cutoff(theory, 0, states)
    odd = ht.extrapolate(replace(theory, boundary="periodic"), emax, levels=1, z2=-1, parity=1)
    lowest = ht.extrapolate(theory, emax, levels=1, parity=1)
    splitting = (
        odd.energies[0] - lowest.energies[0],
        math.hypot(odd.energy_errors[0], lowest.energy_errors[0]),
    )
    is_long = len(odd.all_cutoffs) >= 8
    return result | {
        "apart": splitting,
        "together": ising.Splitting.of(odd, lowest).limit() if is_long else None,
    }


def twisted():
    pairs = compare(twisted_levels, 32)
    rows = [row(name, pairs, "levels", level) for level, name in enumerate(LEVELS[:2])]
    rows += [row("moving frame", pairs[3::4], "levels"), row("no warning", unwarned(pairs), "levels")]
    fitted = [pair for pair in pairs if pair[0]["together"]]
    for name, key, chosen in ("from two limits", "apart", pairs), ("from one fit", "together", fitted):
        rows.append(
            [
                rf"$E_\sigma - E_\mu$, {name}",
                len(chosen),
                *coverage([deviations(pair, key) for pair in chosen]),
            ]
        )
    note = f"The third and the fourth row pool the first two. {warning_note(pairs)}"
    publish("twisted_calibration", "calibration.py twisted", ["", "Theories", *COVERAGE], rows, note)


def best_at(coupling):
    found = ht.extrapolate(ht.Phi4(4 * math.pi * coupling, 10), 30, parity=1)
    return [
        coupling,
        shown(found.energies[0], found.energy_errors[0]),
        shown(found.gaps[1], found.gap_errors[1]),
    ]


def best():
    publish(
        "best",
        "calibration.py best",
        [r"$\lambda/4\pi$", "$E_0$", "Gap"],
        on_each_core(best_at, [(1,), (3,)]),
    )


if __name__ == "__main__":
    run_one_of({own.__name__: own for own in (phi4, elements, schwinger, bilinears, twisted, best)}, __doc__)
