"""The limit of infinite cutoff."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import k0

import htetlib as ht
from htetlib.analysis.fit import limit

THEORY = ht.Phi4(4 * math.pi, 10)
CUTOFFS = 24 - 0.4 * math.pi * np.arange(8)[::-1]
X = CUTOFFS - 0.6 * math.pi  # the middle of the edge


def fit(values):
    return [x[0] for x in limit(THEORY._convergence, X, np.tile(values[:, None, None], (1, 2, 1)), 1.0)]


def test_errors_cover_a_higher_cutoff():
    low, high = ht.extrapolate(THEORY, 19, levels=3), ht.extrapolate(THEORY, 22, levels=3)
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


def test_powers_and_an_alternation_are_fitted_exactly():
    value, error, sound = fit(1 + 50 / X**4 - 200 / X**5 + 30 * (-1) ** np.arange(8) / X**7)
    assert_allclose([value, error], [1, 1e-7], atol=1e-10)
    assert sound


@pytest.mark.parametrize("term", [X**-7, X**-8, np.log(X) / X**4, np.log(X) / X**5, np.log(X) ** 2 / X**5])
def test_the_error_has_the_size_of_a_term_that_the_fit_lacks(term):
    value, error, _ = fit(1e4 * term)
    assert 0.15 < abs(value) / error < 1.5


def test_the_error_is_made_of_the_last_term_and_of_the_drift():
    """A sixth power is fitted exactly in both windows. A jump in the first point moves only one."""

    def constant(x, values, *powers):
        design = np.transpose([*(x**-n for n in (0, *powers)), (-1) ** np.arange(6) * x**-7])
        return np.linalg.lstsq(design / abs(design).max(axis=0), values)[0][0]

    sixth, jump = 1e4 / X**6, 1e-5 * np.eye(8)[0]
    assert_allclose(fit(sixth)[1] - 1e-7, 0.4 * abs(constant(X[2:], sixth[2:], 4, 5)), 1e-6)
    assert_allclose(fit(jump)[1] - 1e-7, 0.5 * abs(constant(X[:6], jump[:6], 4, 5, 6)), 1e-6)


def test_scatter_that_the_fit_cannot_see_is_noticed():
    """It is orthogonal to every term in both windows, so it changes neither the value nor the error."""
    design = np.array([*(X**-n for n in (0, 4, 5, 6)), (-1) ** np.arange(8) * X**-7])
    design /= abs(design).max(axis=1, keepdims=True)
    high, low = np.arange(8) >= 2, np.arange(8) < 6
    constraints = [*(design * high), np.pad(np.linalg.pinv(design[:, low].T)[0], (0, 2)), np.eye(8)[0]]
    _, error, sound = fit(1e-6 * np.linalg.svd(constraints)[2][-1])
    assert error < 2e-7 and not sound


def test_on_a_small_circle_both_schemes_know_of_winding():
    """Without it, "nnloc" would be off by a term in emax⁻², which is 6e-5 here."""
    found = ht.extrapolate(ht.Phi4(6, 2), 68, levels=1, z2=1, parity=1)
    assert all(abs(own[-1, 0] - found.energies[0]) < 5e-6 for own in found.sequences.values())
