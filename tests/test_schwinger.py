"""The Schwinger model, as its users meet it. Its matrix is tested in test_cosine.py."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import htetlib as ht
from htetlib.cli.commands import main

MU = 1 / math.sqrt(math.pi)
CONDENSATE = MU * math.exp(np.euler_gamma) / (2 * math.pi)
THEORY = ht.Schwinger(0.2, 8)


def levels(theory, emax=10, **options):
    return ht.spectrum(theory, emax, **{"scheme": "lo", "smooth": True, "levels": 3} | options)


@pytest.mark.parametrize(("theta", "sign"), [(0, 1), (math.pi, -1)])
def test_the_vector_mass_against_perturbation_theory(theta, sign):
    x = 0.001
    gap = ht.extrapolate(ht.Schwinger(x * MU, 24, theta=theta), 9, parity=1).gaps[1]
    second_order = ((gap / MU) ** 2 - 1 - sign * 2 * math.exp(np.euler_gamma) * x) / x**2
    assert_allclose(second_order, 3.388, atol=0.06)


def test_a_light_fermion_has_the_known_condensate_and_field():
    mass, theta, L = 1e-5, 1.0, 24
    found = levels(ht.Schwinger(mass, L, theta=theta), 6, levels=1, vectors=True)
    free = levels(ht.Schwinger(0, L), 6, levels=1)
    assert_allclose((free.energies - found.energies) / (mass * L), CONDENSATE * math.cos(theta), 1e-3)
    field = MU * ht.matrix_elements(found, found, power=1)
    assert_allclose(field, 2 * math.pi * mass * CONDENSATE * math.sin(theta), 1e-3)


def test_the_field_is_the_slope_of_the_energy_in_theta():
    def limit(theta, **more):
        return ht.extrapolate(ht.Schwinger(0.2, 8, theta=theta), 18, levels=1, parity=1, **more)

    slope = (limit(1.51).energies[0] - limit(1.49).energies[0]) / (0.02 * 8)
    found = limit(1.5, power=1)
    assert abs(MU * found.elements[0, 0] - 2 * math.pi * slope) < 2 * found.element_errors[0, 0] < 1e-4


def test_the_errors_cover_a_higher_cutoff():
    low, high = (ht.extrapolate(THEORY, emax, levels=3, parity=1) for emax in (18, 23))
    assert np.all(abs(low.energies - high.energies) < 2 * low.energy_errors)
    assert high.energy_errors.max() < 1e-5
    assert list(high.sequences) == ["lo"] and list(high.z2) == [1, -1, 1]
    curve, limit = high.plot().get_lines()
    assert_allclose(curve.get_xydata().T, [high.cutoffs, np.diff(high.sequences["lo"])[:, 0]])
    assert limit.get_ydata()[0] == high.gaps[1]


def test_a_subnormal_mass_is_as_good_as_none():
    assert_allclose(*(levels(ht.Schwinger(mass, 10), 9, levels=2).energies for mass in (1e-310, 0)))


def test_a_moving_meson_has_the_mass_of_one_at_rest():
    theory = ht.Schwinger(0.1, 16)
    rest = ht.extrapolate(theory, 12, parity=1)
    moving = ht.extrapolate(theory, 12, levels=1, z2=-1, momentum=1)
    energy = moving.energies[0] - rest.energies[0]
    assert_allclose(math.sqrt(energy**2 - (2 * math.pi / 16) ** 2), rest.gaps[1], atol=3e-5)


def test_the_charge_sets_the_units_and_theta_is_an_angle():
    plain = levels(ht.Schwinger(0.2, 8, theta=1)).energies
    assert_allclose(levels(ht.Schwinger(0.6, 8 / 3, 3, theta=1), 30).energies, 3 * plain, atol=1e-8)
    assert_allclose(levels(ht.Schwinger(0.2, 8, theta=4 * math.pi - 1)).energies, plain, atol=1e-8)


def test_charge_conjugation_holds_only_at_multiples_of_pi():
    at_pi, near = (levels(ht.Schwinger(0.2, 8, theta=theta)) for theta in (-3 * math.pi, math.pi + 1e-6))
    assert list(at_pi.z2) == [1, -1, 1] and not near.z2.any()
    assert_allclose(at_pi.energies, near.energies, atol=1e-8)
    with pytest.raises(ValueError, match="multiple of π"):
        levels(near.theory, z2=1)


def test_a_series_and_a_basis_give_the_same_levels():
    series = ht.Series(12)
    for theory in THEORY, ht.Phi4(1, 8, MU), ht.Schwinger(0.2, 8, theta=math.pi):
        found = series.spectrum(theory, 10, scheme="lo", smooth=True, levels=3, z2=1, parity=1)
        H = ht.Basis(L=8, emax=10, m=MU, z2=1, parity=1).hamiltonian(theory, scheme="lo", smooth=True)
        assert_allclose(found.energies, np.linalg.eigvalsh(H @ np.eye(H.shape[0]))[:3], atol=1e-9)
    assert pickle.loads(pickle.dumps(found)).theory == theory


def test_one_file_holds_both_theories_and_resumes(tmp_path):
    path = tmp_path / "scan.csv"
    ht.scan([THEORY, ht.Phi4(1, 8)], [8], "lo", levels=2, out=path)
    before = path.read_bytes()
    table = ht.scan([THEORY, ht.Schwinger(0.2, 8, theta=1)], [8, 9], "lo", levels=2, out=path)
    assert path.read_bytes().startswith(before)
    stored = ht.read_scan(path)
    assert len(stored) == 10 and list(stored.where(mass=0.2, theta=1)) == list(table.where(theta=1))
    assert_allclose(
        stored.where(theta=0, emax=8).column("energy"), levels(THEORY, 8, smooth=False).energies[:2]
    )
    pd.DataFrame(stored).to_csv(tmp_path / "pandas.csv", index=False)
    assert list(ht.read_scan(tmp_path / "pandas.csv")) == list(stored)
    assert_allclose(table.where(emax=9).plot(x="theta").get_lines()[0].get_xdata(), [0, 1])


def test_the_commands(tmp_path, capsys):
    assert main("spectrum --mass 0.2 --L 8 --emax 10 --scheme lo --smooth --levels 3 --json".split()) == 0
    printed = json.loads(capsys.readouterr().out)
    assert_allclose(printed["energies"], levels(THEORY).energies)
    assert main("extrapolate --mass 0.2 --L 8 --emax 18 --parity 1".split()) == 0
    assert f"{ht.extrapolate(THEORY, 18, parity=1).gaps[1]:.7f}" in capsys.readouterr().out
    path, picture = tmp_path / "scan.csv", tmp_path / "gap.png"
    assert main([*"scan --mass 0.1,0.2 --theta 0,1 --L 8 --emax 8 --scheme lo --out".split(), str(path)]) == 0
    assert main(["plot", str(path), "--x", "mass", "--out", str(picture)]) == 0
    assert len(ht.read_scan(path).where(level=0)) == 4 and picture.stat().st_size
    assert main("spectrum --mass 0.2 --cubic 1 --L 8 --emax 10 --scheme lo".split()) == 2
    assert "--cubic" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mass": -1}, "mass"),
        ({"mass": "0.2"}, "mass"),
        ({"L": 0.01}, "L"),
        ({"e": 0}, "e must"),
        ({"theta": math.nan}, "theta"),
        ({"theta": 1e4}, "theta"),
    ],
)
def test_a_bad_theory_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ht.Schwinger(**{"mass": 0.2, "L": 8} | arguments)


@pytest.mark.parametrize(
    "option",
    [
        {"scheme": "nlo"},
        {"scheme": "resummed"},
        {"matching": "discrete", "smooth": False},
        {"winding": True},
        {"vacuum_tower": True},
        {"vacuum_term": False},
        {"k_uv": 500},
    ],
)
def test_an_option_of_phi4_is_refused_with_its_reason(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}.*Schwinger theory.*: "):
        levels(THEORY, **option)


def test_what_has_no_meaning_or_no_room_is_refused():
    with pytest.raises(ValueError, match="power must be 1"):
        ht.extrapolate(THEORY, 18, power=2)
    with pytest.raises(ValueError, match="Phi4"):
        ht.corrections(THEORY, 10, scheme="lo")
    with pytest.raises(ht.TooLargeError):
        levels(THEORY, 80)


@pytest.mark.parametrize("scheme", ["raw", "lo"])
def test_a_heavy_fermion_at_a_low_cutoff_warns(scheme):
    with pytest.warns(ht.TruncationWarning) as caught:
        levels(ht.Schwinger(2, 8), scheme=scheme)
    assert any("too heavy" in str(warning.message) for warning in caught)
