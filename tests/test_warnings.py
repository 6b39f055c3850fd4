"""Each clause of each warning, where it is the only one that holds, and the cutoff that it advises."""

import math
import re
from functools import partial

import pytest
import slow

import htetlib as ht

pytestmark = pytest.mark.slow

levels = partial(slow.quietly, ht.spectrum, parity=1, levels=2)
limit = partial(slow.quietly, ht.extrapolate, parity=1)
lowest = partial(levels, levels=1)
NO_FIT = "do not support a fit"

# The call, its theory, its cutoff, and words of the warning. The advised cutoff ends these warnings.
CURED = {
    "too many pairs": (partial(levels, scheme="lo", smooth=True), ht.Schwinger(0.45, 20), 9, "too heavy"),
    "a heavy fermion": (partial(levels, scheme="lo"), ht.Schwinger(1.0, 3), 13, "too heavy"),
    "no pair": (partial(levels, scheme="lo"), ht.Phi4(1, 0.5), 20, "no pair"),
    "a fast frame": (partial(lowest, scheme="lo", parity=0, momentum=4), ht.Phi4(24, 5), 14, "the motion"),
    "spurious": (partial(levels, scheme="nnloc"), ht.Phi4(80, 5), 12, "states at the cutoff"),
    "a far well": (partial(lowest, scheme="raw"), ht.Phi4(0.06, 0.5, cubic=-0.43), 40, "deepest well"),
    "few cutoffs": (limit, ht.Phi4(1, 10), 13, NO_FIT),
    "a strong coupling": (limit, ht.Phi4(40, 10), 19, NO_FIT),
}
ALONE = CURED | {
    "pairs in a limit": (limit, ht.Schwinger(0.51, 16), 14, NO_FIT),
    "pairs on a large circle": (
        partial(levels, scheme="lo", smooth=True),
        ht.Schwinger(0.55, 20),
        9,
        "too heavy",
    ),
    "blurred": (partial(lowest, scheme="raw"), ht.Phi4(0, 3, quadratic=1e15), 9, "rounding"),
}


@pytest.mark.parametrize("name", ALONE)
def test_each_warning_comes_by_itself(name):
    call, theory, emax, words = ALONE[name]
    (warning,) = call(theory, emax).warnings
    assert words in warning


@pytest.mark.parametrize("name", CURED)
def test_the_advised_cutoff_is_enough(name):
    call, theory, emax, words = CURED[name]
    advised = float(re.search(r"raise emax to about ([\d.]+)", call(theory, emax).warnings[0])[1])
    assert emax < advised < 3 * emax
    assert not any(words in text for text in call(theory, advised).warnings)


def test_a_warning_of_an_extrapolation_is_not_repeated_for_each_sector():
    found = limit(ht.Schwinger(1, 10), 14)
    assert sum("too heavy" in text for text in found.warnings) == 1


def test_messages_name_what_is_supported():
    with pytest.raises(ValueError, match="cubic must be a real number"):
        ht.Phi4(1, 5, cubic=1j)
    with pytest.raises(ValueError, match="pure φ⁴ alone"):
        ht.infinite_volume(ht.Schwinger(0.2, 8))
    theory, basis = ht.Phi4(24, 3, ordering="infinite"), ht.Basis(L=3, emax=9)
    with pytest.raises(ValueError, match="rebased"):
        basis.hamiltonian(theory, scheme="lo")
    assert basis.hamiltonian(theory.on_circle()[0].rebased(basis.m)[0], scheme="lo").symmetric


@pytest.mark.parametrize("theta", [0, 2, math.pi])
def test_a_fast_frame_of_the_schwinger_model_warns_before_the_mass_has_moved_by_a_tenth(theta):
    theory, options = ht.Schwinger(0.2, 16, theta=theta), {"scheme": "lo", "smooth": True, "accuracy": 1e-6}
    rest = ht.spectrum(theory, 10.5, levels=2, parity=1, **options)
    warned, moved = [], []
    for momentum in 1, 5, -8, 11, 15, 19:
        found = lowest(theory, 10.5, parity=0, momentum=momentum, **options)
        square = (found.energies[0] - rest.energies[0]) ** 2 - (2 * math.pi * momentum / 16) ** 2
        moved.append(abs(math.sqrt(max(square, 0)) / rest.gaps[1] - 1) > 0.1)
        warned.append(any("the motion at momentum" in text for text in found.warnings))
    assert warned[-1] and not warned[0]
    assert all(warning for warning, far in zip(warned, moved, strict=True) if far)
