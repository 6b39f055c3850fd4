"""A field with φ(x + L) = −φ(x)."""

import math
from functools import partial

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose
from test_memory import peak_of

import htetlib as ht
from htetlib.cli.commands import main
from htetlib.core.model import Options, Selection
from htetlib.core.point import Point

Twisted = partial(ht.Phi4, boundary="antiperiodic")
L, EMAX, M = 6.0, 10.5, 1.1


@pytest.mark.parametrize(("momentum", "parity"), [(0, 1), (0, -1), (0, None), (1, None), (-2, None)])
def test_states_and_operators_against_the_slow_twin(momentum, parity):
    basis = ht.Basis(L=L, emax=EMAX, m=M, momentum=momentum, parity=parity, boundary="antiperiodic")
    U = slow.embedding(basis)
    assert parity or U.shape[0] == U.shape[1] > 20
    assert [basis.index(state) for state in basis] == list(range(len(basis)))
    for name in "H2", "H4", "P4H4", "Omega2H2", *["H6"] * (parity == 1):
        expected = U.T @ slow.operator(name, L, EMAX, M, momentum, offset=0.5) @ U
        assert_allclose(basis.operator(name).toarray(), expected, atol=1e-9)
        assert_allclose(basis.operator(name, stored=False) @ np.eye(len(basis)), expected, atol=1e-9)


def test_an_even_power_between_two_frames():
    rest, moving = (ht.Basis(L=L, emax=EMAX, m=M, momentum=P, boundary="antiperiodic") for P in (0, 1))
    expected = slow.operator("H2", L, EMAX, M, 0, final=1, offset=0.5) / L
    assert_allclose(
        rest.field(2, to=moving).toarray(), slow.embedding(moving).T @ expected @ slow.embedding(rest)
    )


@pytest.mark.parametrize("scheme", ["raw", "lo", "resummed", "nlo", "nnloc"])
def test_the_search_finds_the_levels_of_the_dense_matrix(scheme):
    theory = Twisted(30, 5, ordering="infinite")
    found = ht.spectrum(theory, 21, scheme=scheme, parity=1, levels=3, smooth=True)
    H = found.basis().hamiltonian(theory, scheme=scheme, smooth=True).tocsr().toarray()
    assert len(H) > 300 and list(found.z2) == [1, 1, 1]
    assert_allclose(found.energies, np.sort(np.linalg.eigvals(H).real)[:3], atol=1e-8)


def test_the_free_field_with_its_vacuum_energy():
    """The sums over modes are cut off by exp(−ω/Λ), and their integrals are subtracted."""
    size, mass = 3.0, 1.25
    omega = np.hypot(np.pi * np.arange(1, 10**6, 2) / size, mass)
    p, dp = np.linspace(0, 2e4, 2 * 10**6, retstep=True)
    casimir = omega @ np.exp(-omega / 500) - size / (2 * np.pi) * np.trapezoid(
        np.hypot(p, mass) * np.exp(-np.hypot(p, mass) / 500), dx=dp
    )
    density = (mass**2 - 1 - mass**2 * math.log(mass**2)) / (8 * math.pi)
    found = ht.extrapolate(Twisted(0, size, ordering="infinite", quadratic=mass**2 - 1), 56, parity=1)
    assert_allclose(found.gaps[1], 2 * omega[0], atol=2e-7)
    assert_allclose(found.energies[0], casimir + size * density, atol=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("ordering", ["circle", "infinite"])
def test_the_limit_does_not_depend_on_the_basis_mass(ordering):
    limits = []
    for m in 1.1, 1.7:
        theory, constant = Twisted(48, 3, ordering=ordering).rebased(m)
        found = ht.extrapolate(theory, 68, parity=1)
        limits.append([found.energies + constant, found.energy_errors])
    (one, error), (other, other_error) = limits
    assert np.all(abs(one - other) < 2 * np.hypot(error, other_error)) and max(error) < 1e-4


@pytest.mark.slow
def test_the_splitting_of_the_two_sectors_is_the_mass():
    """In the Ising field theory E_σ − E_μ = M on every circle, and `infinite_volume` has no twist."""
    odd = ht.extrapolate(ht.Phi4(24 * 2.7, 4, ordering="infinite"), 50, z2=-1, parity=1, levels=1)
    twisted = ht.extrapolate(Twisted(24 * 2.7, 4, ordering="infinite"), 50, parity=1, levels=1)
    mass = slow.quietly(ht.infinite_volume, 24 * 2.7, effort=0.1).mass
    assert odd.energies[0] - twisted.energies[0] == pytest.approx(mass, rel=0.03)


@pytest.mark.parametrize("momentum", [0, 1])
def test_an_element_is_the_slope_of_its_level(momentum):
    options = {"scheme": "nnlo", "smooth": True, "levels": 2, "vectors": True, "momentum": momentum}
    lower, found, upper = (
        ht.spectrum(Twisted(20, 5, ordering="infinite", quadratic=q), 22, **options) for q in (-1e-3, 0, 1e-3)
    )
    slopes = (upper.energies - lower.energies) / (2e-3 * 5)
    assert_allclose(np.diag(ht.matrix_elements(found, found, power=2)) / 2, slopes, atol=1e-6)


@pytest.mark.parametrize(("size", "emax", "momentum"), [(10, 24, 0), (3, 72, 0), (20, 15, 0), (6, 36, 3)])
def test_sizes_and_memory(size, emax, momentum):
    theory = Twisted(1, size)
    wanted = {"momentum": momentum, "parity": None if momentum else 1, "levels": 2, "accuracy": 1e-3}
    ht.spectrum(theory, 12, scheme="nnlo", levels=2)  # loads the kernels
    found, peak = peak_of(lambda: slow.quietly(ht.spectrum, theory, emax, scheme="nnlo", **wanted))
    cost = Point.of(theory, emax, Options("nnlo"), Selection(**wanted)).cost()
    assert 1 < cost.memory / peak < 2.5
    assert 0.7 < cost.states / sum(found.sizes.values()) < 1.5


def test_the_command_and_the_file(tmp_path):
    path = tmp_path / "s.csv"
    command = f"scan --lam 3 --L 5 --emax 12 --scheme lo --levels 2 --out {path}".split()
    assert main(command) == main([*command, "--boundary", "antiperiodic"]) == 0
    table = ht.read_scan(path).where(boundary="antiperiodic")
    assert_allclose(
        table.column("energy"), ht.Series(12).spectrum(Twisted(3, 5), 12, scheme="lo").energies[:2]
    )


def test_a_kink_between_far_wells_warns():
    found = slow.quietly(ht.spectrum, Twisted(1, 8, quadratic=-3), 12, scheme="raw", levels=1)
    assert "a kink does not fit" in found.warnings[0]


def vectors_of(theory):
    return ht.spectrum(theory, 9, scheme="raw", levels=1, vectors=True)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: Twisted(1, 5, cubic=1), "would not be periodic"),
        (lambda: Twisted(1, 5).shifted(1), "a constant is not antiperiodic"),
        (lambda: ht.spectrum(Twisted(1, 5), 9, scheme="raw", z2=-1), "no whole multiple"),
        (lambda: ht.spectrum(Twisted(1, 5), 9, scheme="lo", matching="discrete"), "the sums are periodic"),
        (lambda: ht.matrix_elements(*[vectors_of(Twisted(1, 5))] * 2, power=1), "no whole multiple"),
        (lambda: vectors_of(Twisted(1, 5)).aligned(vectors_of(ht.Phi4(1, 5))), "same boundary"),
        (lambda: vectors_of(Twisted(1, 5)).basis().operator("H3"), "no whole multiple"),
        (lambda: vectors_of(Twisted(1, 5)).basis().annihilation(1), "no whole multiple"),
        (lambda: ht.Basis(L=5, emax=9).hamiltonian(Twisted(1, 5), scheme="raw"), "boundary='antiperiodic'"),
        (lambda: ht.Basis(L=5, emax=9, boundary="twisted"), "boundary must be one of"),
    ],
)
def test_what_is_refused(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()
