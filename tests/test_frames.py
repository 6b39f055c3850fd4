"""Moving frames: where the motion uses up the cutoff, a warning says so."""

import math

import pytest
import slow

import htetlib as ht

pytestmark = pytest.mark.slow

THEORY = ht.Phi4(24, 8)


@pytest.mark.parametrize("scheme", ["lo", "resummed", "nlo", "nnloc", "nnlo"])
@pytest.mark.parametrize("options", [{"smooth": True}, {"vacuum_tower": True}], ids=str)
def test_the_warning_comes_before_the_mass_has_moved_by_a_tenth(scheme, options):
    options = options | {"scheme": scheme, "accuracy": 1e-6}
    rest = ht.spectrum(THEORY, 20, levels=2, parity=1, **options)
    warned, moved = [], []
    for momentum in 1, 4, -6, 8, 11, 14, 17:
        found = slow.quietly(ht.spectrum, THEORY, 20, levels=1, z2=-1, momentum=momentum, **options)
        square = (found.energies[0] - rest.energies[0]) ** 2 - (2 * math.pi * momentum / 8) ** 2
        moved.append(abs(math.sqrt(max(square, 0)) / rest.gaps[1] - 1) > 0.1)
        warned.append(any("the motion at momentum" in text for text in found.warnings))
    assert moved[-1] and not warned[0]
    assert all(warning for warning, far in zip(warned, moved, strict=True) if far)


def test_a_free_particle_may_move_as_fast_as_it_fits():
    found = ht.spectrum(ht.Phi4(0, 8), 20, scheme="nnlo", levels=1, momentum=25)
    assert found.energies[0] == pytest.approx(math.hypot(1, 2 * math.pi * 25 / 8))


def test_an_extrapolation_in_a_fast_frame_warns():
    with pytest.warns(ht.TruncationWarning) as caught:
        ht.extrapolate(THEORY, 26, levels=1, z2=-1, momentum=12)
    assert any("the motion" in str(warning.message) for warning in caught)


def test_what_a_result_reports_can_be_asked_for():
    theory = ht.Phi4(5, 6, cubic=1)
    found = ht.spectrum(theory, 12, scheme="lo", momentum=1, levels=2)
    again = ht.spectrum(theory, 12, scheme="lo", momentum=1, levels=2, z2=found.z2[0], parity=found.parity[0])
    assert list(again.energies) == list(found.energies)
