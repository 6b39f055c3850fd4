"""The limit of infinite cutoff."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import k0

import htetlib as ht
from htetlib.analysis.fit import limit
from htetlib.core.model import model_of

pytestmark = pytest.mark.slow

THEORY = ht.Phi4(4 * math.pi, 10)
FORMS = model_of(THEORY).convergence
X = 24 - 0.6 * math.pi - 0.4 * math.pi * np.arange(9)[::-1]  # the middles of nine edges
SIGNS = (-1) ** np.arange(9)
LOG = np.log(X)


def fit(values, form=FORMS.gaps):
    found = limit(form, X, values, unit=1.0)
    return float(found.value), float(found.error)


def constant(values, last, *terms):
    """Of the curve with these terms and the two alternating ones, through the points up to `last`."""
    columns = np.transpose([np.ones(9), *terms, SIGNS / X**6, SIGNS / X**8])
    window = slice(last - len(terms) - 2, last + 1)
    return np.linalg.solve((columns / abs(columns).max(axis=0))[window], values[window])[0]


def test_errors_cover_a_higher_cutoff():
    low, high = (ht.extrapolate(THEORY, emax, levels=3, parity=1) for emax in (19, 22))
    assert np.all(abs(low.energies - high.energies) < 2 * low.energy_errors)
    assert np.all(abs(low.gaps - high.gaps) <= 2 * low.gap_errors)
    assert 0 == high.gap_errors[0] < high.gap_errors[1] < low.gap_errors[1] < 2e-4
    assert list(high.z2) == [1, -1, 1] and high.sequences["nnlo"].shape == (5, 3)
    assert_allclose(high.cutoffs, 22 - 0.4 * math.pi * np.arange(5)[::-1])
    assert_allclose(high.plot().get_lines()[0].get_ydata(), np.diff(high.sequences["nnloc"])[:, 0])


def test_weak_coupling_against_the_series_on_the_line():
    """M² = 1 − 3g²/2 + (9/π + 63ζ(3)/2π³) g³ + O(g⁴), with g = λ/24."""
    g = 0.005
    found = ht.extrapolate(ht.Phi4(24 * g, 12), 20)
    series = 1 - 1.5 * g**2 + (9 / math.pi + 63 * 1.2020569 / (2 * math.pi**3)) * g**3
    assert_allclose(found.gaps[1] ** 2, series, 3e-8)


def test_free_levels_are_followed_in_their_sectors():
    found = ht.extrapolate(ht.Phi4(0, 10), 16, levels=12)
    assert_allclose(found.energies, ht.Basis(L=10, emax=8).energies[:12], atol=1e-9)
    assert -1 in found.parity


def test_a_mass_term_in_a_moving_frame_has_its_exact_gap():
    found = ht.extrapolate(ht.Phi4(0, 4, quadratic=1), 42, momentum=1)
    assert abs(found.gaps[1] - math.sqrt(2)) < 2 * found.gap_errors[1] < 1e-5


def test_shifted_and_rebased_forms_give_the_pure_gap():
    lam, c, mass = 24, 0.3, 1.4
    wound = [sum(k0(n * 4 * m) for n in range(1, 20)) / math.pi for m in (mass, 1)]
    z = -math.log(mass) / (2 * math.pi) + wound[0] - wound[1]
    shifted = ht.Phi4(lam, 4, linear=c + lam * c**3 / 6, quadratic=lam * c**2 / 2, cubic=lam * c)
    rebased = ht.Phi4(lam, 4, mass, quadratic=1 - mass**2 + lam * z / 2)
    pure = ht.extrapolate(ht.Phi4(lam, 4), 42, parity=1)
    for found in (ht.extrapolate(theory, emax, parity=1) for theory, emax in ((shifted, 42), (rebased, 46))):
        assert abs(found.gaps[1] - pure.gaps[1]) < found.gap_errors[1] + pure.gap_errors[1]
        assert found.gap_errors[1] < 1e-4


@pytest.mark.parametrize(("theory", "emax"), [(ht.Phi4(12 * math.pi, 10), 18), (ht.Phi4(1, 10), 13)])
def test_a_cutoff_too_low_warns(theory, emax):
    with pytest.warns(ht.TruncationWarning, match="do not support a fit"):
        ht.extrapolate(theory, emax)


@pytest.mark.parametrize(
    ("form", "error"),
    [
        (FORMS.gaps, (50 - 20 * LOG) / X**5 + 300 / X**6 + SIGNS * (30 / X**6 + 500 / X**8)),
        (FORMS.lowest, (50 - 20 * LOG + 7 * LOG**2) / X**5 + 300 / X**6 + 30 * SIGNS / X**6),
        (FORMS.elements, (5 - 2 * LOG) / X**4 + 30 / X**5 + 30 * SIGNS / X**6),
        (
            model_of(ht.Schwinger(0.1, 10)).convergence.gaps,
            0.1 / X**2 + 1 / X**3 + SIGNS * (0.01 / X**2 + 1 / X**4),
        ),
    ],
)
def test_each_form_is_fitted_exactly(form, error):
    assert_allclose(fit(1 + error, form)[0], 1, atol=1e-10)


def test_terms_that_both_fits_have_leave_only_the_noise():
    assert_allclose(fit(1 + (50 - 20 * LOG) / X**5)[1], 1e-7, atol=1e-10)
    assert fit(np.zeros(9)) == (0, 0)


@pytest.mark.parametrize("term", [X**-7, X**-8, LOG / X**6, LOG**2 / X**5])
def test_the_error_has_the_size_of_a_term_that_the_fit_lacks(term):
    value, error = fit(1e5 * term)
    assert 0.15 < abs(value) / error < 2


def test_errors_cover_made_up_sequences():
    """Each has every term that the fit knows, and higher ones that it does not, all of natural size."""
    rng = np.random.default_rng(0)
    terms = [(LOG - 3) ** k * (3 / X) ** n for n in range(5, 9) for k in range(2)] + [SIGNS * (3 / X) ** 6]
    values, errors = np.transpose([fit(100 * rng.standard_normal(len(terms)) @ terms) for _ in range(300)])
    assert np.mean(abs(values) < 2 * errors) > 0.9 and np.median(errors / abs(values)) < 5


@pytest.mark.parametrize("point", range(1, 9))
def test_a_jump_at_any_cutoff_shows_in_the_error(point):
    assert fit(1e-5 * np.eye(9)[point])[1] > 1e-6


def test_a_step_that_only_the_nearer_window_sees_is_a_drift_too():
    """Its sizes at two points cancel in the earliest window."""
    terms = X**-5, LOG / X**5, X**-6
    first, second = np.eye(9)[1:3]
    data = 1e-5 * (second - first * constant(second, 6, *terms) / constant(first, 6, *terms))
    assert_allclose(fit(data)[1] - 1e-7, abs(constant(data, 7, *terms)) / 2, 1e-6)


def test_the_two_parts_add_in_quadrature():
    sixth, jump = 1e3 / X**6, 1e-6 * np.eye(9)[1]
    parts = [fit(own)[1] - 1e-7 for own in (sixth, jump)]
    assert 0.1 < parts[0] / parts[1] < 10
    assert_allclose(fit(sixth + jump)[1] - 1e-7, np.hypot(*parts), 1e-6)


def test_the_result_is_the_fit_of_its_own_spectra():
    found = ht.extrapolate(ht.Phi4(12, 10), 20, parity=1)
    cutoffs = 20 - 0.4 * math.pi * np.arange(9)[::-1]
    table = ht.scan(ht.Phi4(12, 10), cutoffs, "nnlo", smooth=True, winding=True, levels=2, parity=1)
    middles = cutoffs - 0.6 * math.pi
    vacuum = limit(FORMS.lowest, middles, table.where(level=0).column("energy"), 1.0)
    gap = limit(FORMS.gaps, middles, table.where(level=1).column("gap"), 1.0)
    assert_allclose(found.energies, [vacuum.value, vacuum.value + gap.value], atol=3e-7)
    assert_allclose(found.energy_errors, [vacuum.error, np.hypot(vacuum.error, gap.error)], 0.02)
    assert_allclose(found.gap_errors[1], gap.error, 0.02)


def test_elements_of_a_mass_term_have_their_exact_limits():
    """With the mass M, ⟨0|φ|1⟩ = 1/√(2LM), and ⟨:φ²:⟩ is a sum over the modes."""
    theory, M = ht.Phi4(0, 4, quadratic=1), math.sqrt(2)
    field, square = (ht.extrapolate(theory, 40, parity=1, power=power) for power in (1, 2))
    assert abs(abs(field.elements[0, 1]) - (8 * M) ** -0.5) < 2 * field.element_errors[0, 1] < 1e-5
    p = 2 * math.pi * np.arange(-20000, 20001) / 4
    exact = np.sum(1 / np.hypot(p, M) - 1 / np.hypot(p, 1)) / 8
    assert abs(square.elements[0, 0] - exact) < 2 * square.element_errors[0, 0] < 2e-5
    assert field.elements[0, 0] == field.element_errors[0, 0] == 0
    assert ht.extrapolate(theory, 36, parity=1).elements is None


def test_an_element_whose_sign_jumps_has_a_limit():
    """⟨1|φ|2⟩ is −0.297 at emax = 20, and +0.301 at 22."""
    with pytest.warns(ht.TruncationWarning, match="do not support a fit"):
        found = ht.extrapolate(ht.Phi4(72, 5), 30, levels=3, parity=1, power=1)
    assert abs(abs(found.elements[1, 2]) - 0.305) < 0.015
    assert found.element_errors[1, 2] < 0.01


def test_on_a_small_circle_both_schemes_know_of_winding():
    """Without it, "nnloc" would be off by a term in emax⁻², which is 6e-5 here."""
    found = ht.extrapolate(ht.Phi4(6, 2), 68, levels=1, z2=1, parity=1)
    assert all(abs(own[-1, 0] - found.energies[0]) < 5e-6 for own in found.sequences.values())


@pytest.mark.filterwarnings("ignore::htetlib.TruncationWarning")
def test_no_limit_depends_on_the_number_of_levels():
    """Levels 2 and 3 are of two sectors, and cross between the cutoffs and the limit."""
    fewer, more = (ht.extrapolate(ht.Phi4(24, 7.0451), 29, momentum=1, levels=count) for count in (3, 4))
    assert_allclose(fewer.energies, more.energies[:3], atol=1e-6)
    assert_allclose(fewer.gap_errors, more.gap_errors[:3], atol=1e-6)
    assert fewer.energies[2] == pytest.approx(3.03556, abs=2e-5)


@pytest.mark.filterwarnings("ignore::htetlib.TruncationWarning")
def test_levels_that_a_low_cutoff_lacks_do_not_shorten_the_others():
    theory = ht.Phi4(3, 10)
    fewer, more = (ht.extrapolate(theory, 18, z2=1, parity=-1, levels=count, power=2) for count in (1, 17))
    assert len(ht.Basis(L=10, emax=18 - 3.2 * math.pi, z2=1, parity=-1)) < 17
    assert_allclose(fewer.energy_errors, more.energy_errors[:1], atol=1e-6)
    assert_allclose(fewer.elements, more.elements[:1, :1], atol=1e-6)


def test_the_fit_can_be_redone_from_all_the_cutoffs():
    found = ht.extrapolate(THEORY, 20, parity=1)
    assert list(found.all_cutoffs[-5:]) == list(found.cutoffs) and len(found.all_cutoffs) == 9
    E = found.all_cutoffs - 0.6 * math.pi
    terms = np.transpose([E**0, E**-5, np.log(E) / E**5, E**-6, SIGNS / E**6, SIGNS / E**8])[-6:]
    gaps = np.diff(found.all_sequences["nnlo"])[-6:, 0]
    assert_allclose(np.linalg.solve(terms / abs(terms).max(axis=0), gaps)[0], found.gaps[1], 1e-9)
