"""The limit of infinite cutoff."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import htetlib as ht
from htetlib.analysis.extrapolation import limit

THEORY = ht.Phi4(4 * math.pi, 10)


def test_errors_cover_a_higher_cutoff():
    low, high = ht.extrapolate(THEORY, 19, levels=3), ht.extrapolate(THEORY, 23, levels=3)
    assert np.all(abs(low.energies - high.energies) < 2 * low.energy_errors)
    assert np.all(abs(low.gaps - high.gaps) <= 2 * low.gap_errors)
    assert 0 == high.gap_errors[0] < high.gap_errors[1] < low.gap_errors[1] < 2e-4
    assert list(high.z2) == [1, -1, 1] and high.sequences["nnlo"].shape == (5, 3)
    assert_allclose(high.plot().get_lines()[0].get_ydata(), np.diff(high.sequences["nnloc"])[:, 0])


def test_weak_coupling_against_the_series_on_the_line():
    """M² = 1 − 3g²/2 + (9/π + 63ζ(3)/2π³) g³ + O(g⁴), with g = λ/24."""
    g = 0.005
    found = ht.extrapolate(ht.Phi4(24 * g, 12), 20)
    assert_allclose(
        found.gaps[1] ** 2, 1 - 1.5 * g**2 + (9 / math.pi + 63 * 1.2020569 / (2 * math.pi**3)) * g**3, 3e-8
    )


def test_free_levels_are_followed_in_their_sectors():
    found = ht.extrapolate(ht.Phi4(0, 10), 16, levels=12)
    assert_allclose(found.energies, ht.Basis(L=10, emax=8).energies[:12], atol=1e-9)
    assert -1 in found.parity


def test_a_cutoff_too_low_warns():
    with pytest.warns(ht.TruncationWarning, match="do not support a fit"):
        ht.extrapolate(ht.Phi4(12 * math.pi, 10), 18)


def test_a_kink_in_the_data_is_noticed():
    cutoffs = np.arange(20.0, 25)
    data = np.tile(1 + 50 / (cutoffs - 0.6 * math.pi)[:, None, None] ** 4, (1, 2, 1))
    value, error, sound = limit(THEORY, cutoffs, data)
    assert_allclose(value, 1, 1e-10)
    assert sound and error < 2e-7
    data += 1e-4 * np.array([0, 0, 1, 0, 0])[:, None, None]
    _, error, sound = limit(THEORY, cutoffs, data)
    assert not sound or error > 1e-4
