"""Infinite volume."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import k1

import htetlib as ht
from htetlib.cli.commands import main
from htetlib.phi4 import fermion, volume
from htetlib.phi4.fermion import FiniteSize

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def moderate():
    """g4 = 1.2 m², with m = 2."""
    return ht.infinite_volume(24 * 1.2 * 4, m=2, effort=0.1)


def test_weak_coupling_against_the_series():
    g, found = 0.005, ht.infinite_volume(24 * 0.005, effort=0.1)
    assert abs(found.mass - math.sqrt(1 - 1.5 * g**2 + 4.086 * g**3)) < found.mass_error < 1e-6
    series = -0.0508832 * g**2 + 0.0416485 * g**3
    assert abs(found.energy_density - series) < found.energy_density_error < 1e-7


def test_against_a_large_circle(moderate):
    """There the particle feels only one exchange around the circle, and the vacuum one loop."""
    M, L = moderate.mass / 2, 8
    large = ht.extrapolate(ht.Phi4(24 * 1.2, L, ordering="infinite"), 28, parity=1)
    casimir = M / math.pi * k1(M * L)
    assert abs(large.energies[0] + casimir - L * moderate.energy_density / 4) < 2 * large.energy_errors[0]
    assert M + casimir / 2 < large.gaps[1] < M + 2 * casimir
    assert large.gap_errors[1] < casimir / 5
    assert not moderate.broken and moderate.mass_error < 1e-4


def test_the_result_is_a_table_and_a_plot(moderate):
    assert pd.DataFrame(moderate).columns.tolist() == [
        *("L", "mass", "energy_density", "mass_error", "energy_density_error", "broken", "lam", "m"),
        *("theory", "warning"),
    ]
    first, _, last = moderate
    assert (last["mass"], last["mass_error"]) == (moderate.mass, moderate.mass_error)
    assert first["mass_error"] == last["mass_error"] + abs(first["mass"] - last["mass"])
    assert f"infinite  {moderate.mass:.6f}" in repr(moderate) and "<table" in moderate._repr_html_()
    assert_allclose(moderate.plot("energy_density").get_lines()[0].get_ydata(), moderate.energy_densities)
    assert [x.theory for x in moderate.extrapolations] == [
        ht.Phi4(moderate.lam, L, 2, ordering="infinite") for L in moderate.lengths
    ]


def test_the_command_in_the_broken_phase(capsys):
    """The bound is from github.com/AntoineTilloy/RcmpsCore.jl, which is variational."""
    assert main("infinite-volume --g4 3 --effort 0.1 --json".split()) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["broken"] and found["mass"] == -found["masses"][-1]
    assert -0.389834 - 1e-4 < found["energy_density"] < -0.389834 + found["energy_density_error"]
    assert found["mass_error"] < 1e-4 and found["energy_density_error"] < 5e-5


def test_the_command_makes_a_table_of_couplings(capsys):
    assert main("infinite-volume --g4 0,0.02 --effort 0.1".split()) == 0
    *_, free, weak = capsys.readouterr().out.splitlines()
    assert "1.000000" in free and "0.99971" in weak


def test_the_printed_mass_has_the_sign_of_the_rows(moderate):
    broken = replace(moderate, masses=-moderate.masses, broken=True)
    assert f"{list(broken)[-1]['mass']:.6f}" == f"-{moderate.mass:.6f}" in repr(broken)
    assert "minus the mass of the kink" in repr(broken)


@pytest.mark.parametrize(
    ("g4", "below", "above"),
    [(0.1, FiniteSize.NONE, FiniteSize.TT), (0.6, FiniteSize.TT, FiniteSize.SPIN_THREE)],
)
def test_the_two_laws_agree_at_each_switch(g4, below, above):
    assert (volume.formula_at(24 * g4, 1), volume.formula_at(24 * g4 * 1.00001, 1)) == (below, above)
    found = ht.infinite_volume(24 * g4, effort=0.1)
    circles = [volume._in_units_of(1, own) for own in found.extrapolations]
    first, second = (fermion.in_infinite_volume(circles, law) for law in (below, above))
    assert first.values[-1].mass == found.mass
    differences = abs(np.subtract(first.values[-1], second.values[-1]))
    assert np.all(differences < np.hypot(first.error, second.error))
    assert max(first.error.mass, second.error.mass) < 1e-5


def test_the_mass_sets_the_units(moderate):
    circles = [volume._in_units_of(2, own) for own in moderate.extrapolations]
    assert_allclose([own.L for own in circles], 2 * moderate.lengths)
    assert_allclose(circles[-1].errors[1:], moderate.extrapolations[-1].gap_errors[1:] / 2)
    estimate = fermion.in_infinite_volume(circles, FiniteSize.SPIN_THREE)
    assert_allclose([moderate.mass_error / 2, moderate.energy_density_error / 4], estimate.error)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"lam": 97}, "at most 4"),
        ({"lam": 25, "m": 0.5}, "at most 4"),
        ({"lam": -1}, "lam"),
        ({"lam": 1, "m": 0}, "m must"),
        ({"lam": 1, "effort": 1e3}, "effort"),
        ({"lam": 1, "effort": math.nan}, "effort"),
    ],
)
def test_input_out_of_range_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ht.infinite_volume(**arguments)


def test_the_sequences_have_the_constant_of_the_heavier_basis(moderate):
    found = moderate.extrapolations[0]
    for energies in found.sequences.values():
        assert_allclose(energies[-1], found.energies, atol=5e-3)


def test_a_mass_within_two_errors_of_zero_warns():
    with pytest.warns(ht.TruncationWarning, match="the phase is not known"):
        ht.infinite_volume(24 * 2.7749, effort=0.1)
