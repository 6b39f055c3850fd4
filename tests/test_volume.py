"""Infinite volume, and the fermion's law behind it."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import k1, zeta

import htetlib as ht
from htetlib.analysis import fermion
from htetlib.cli.commands import main


@pytest.fixture(scope="module")
def moderate():
    """g4 = 1.2 m², with m = 2."""
    return ht.infinite_volume(24 * 1.2 * 4, m=2, effort=0.1)


def test_a_massless_fermion_has_the_ising_dimensions_and_charges():
    e, q = np.transpose([fermion.free(level, 0, 2 * math.pi) for level in range(3)])
    assert_allclose(e + 1 / 24, [0, 1 / 8, 1], atol=1e-12)
    # Minus half of Σ4ω³ over all modes, by zeta functions.
    sea = -4 * np.array([-7 / 8, 1, -7 / 8]) * zeta(-3)
    assert_allclose(q, sea + [0, 0, 1], atol=1e-12)


@pytest.mark.parametrize("M", [0.7, -0.4])
def test_a_massive_fermion_against_bessel_functions(M):
    n = np.arange(1, 60)
    sea = [-abs(M) / math.pi * np.sum(sign ** (n + 1) * k1(n * abs(M) * 3) / n) for sign in (-1, 1)]
    expected = sea[0], max(M, 0) - sea[1], sea[0] + 2 * math.hypot(M, math.pi / 3)
    assert_allclose([fermion.free(level, M, 3)[0] for level in range(3)], expected, atol=1e-12)


def test_a_pair_with_a_phase_shift_gives_back_its_parameters():
    """On a large circle the law is pL + αM² sinh θ + βM⁶ sinh 3θ = π, to first order in β."""
    M, alpha, beta, lengths = 1.0, 0.6, -1e-4, [24.0, 28.0]

    def levels(L):
        def phase(y):
            return M * math.sinh(y) * L + alpha * M**2 * math.sinh(2 * y) + beta * math.sinh(6 * y)

        return (
            np.array([0, M, 2 * M * math.cosh(brentq(lambda y: phase(y) - math.pi, 0, 1, xtol=1e-15))])
            - 0.2 * L
        )

    assert_allclose(fermion.on_one_circle(24, levels(24), beta), [M, -0.2, alpha], 1e-6)
    assert_allclose(fermion.spin_three(lengths, list(map(levels, lengths))), beta, 0.05)


def test_weak_coupling_against_the_series():
    g, found = 0.005, ht.infinite_volume(24 * 0.005, effort=0.1)
    assert abs(found.mass - math.sqrt(1 - 1.5 * g**2 + 4.086 * g**3)) < found.mass_error < 1e-6
    series = -0.0508832 * g**2 + 0.0416485 * g**3
    assert abs(found.energy_density - series) < found.energy_density_error < 1e-7


def test_against_a_large_circle(moderate):
    """There the particle feels only one exchange around the circle, and the vacuum one loop."""
    large, M, L = (
        ht.extrapolate(ht.Phi4(24 * 1.2, 8, ordering="infinite"), 28, parity=1),
        moderate.mass / 2,
        8,
    )
    casimir = M / math.pi * k1(M * L)
    assert abs(large.energies[0] + casimir - L * moderate.energy_density / 4) < 2 * large.energy_errors[0]
    assert M - large.gap_errors[1] < large.gaps[1] < M + 2 * casimir
    assert not moderate.broken and moderate.mass_error < 1e-4


def test_the_result_is_a_table_and_a_plot(moderate):
    assert pd.DataFrame(moderate).columns.tolist() == ["L", "mass", "energy_density"]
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
    assert -0.39 < found["energy_density"] < -0.389834 + found["energy_density_error"]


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
