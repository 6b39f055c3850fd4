"""Matrix elements, and the exact identities between potentials and between frames."""

import math
from dataclasses import replace

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose
from scipy.integrate import quad

import htetlib as ht

NAMES = "linear", "quadratic", "cubic", "lam"
PURE, MIXED = ht.Phi4(15, 5), ht.Phi4(15, 5, linear=0.3, quadratic=-0.2, cubic=2)


def solved(theory, emax=9.5, scheme="raw", **options):
    return ht.spectrum(theory, emax, scheme=scheme, **{"levels": 4, "vectors": True} | options)


def states(found):
    bases = (
        ht.Basis(L=5, emax=found.emax, z2=x["z2"], parity=x["parity"], momentum=found.momentum) for x in found
    )
    return np.array(
        [slow.embedding(basis) @ vector for basis, vector in zip(bases, found.vectors, strict=True)]
    )


@pytest.mark.filterwarnings("ignore::htetlib.TruncationWarning")
@pytest.mark.parametrize("theory", [PURE, MIXED])
@pytest.mark.parametrize(("final", "initial"), [(0, 0), (1, 0), (-1, 2)])
def test_raw_elements_against_the_slow_operators(theory, final, initial):
    bra, ket = (
        solved(theory, momentum=final, levels=12),
        solved(theory, momentum=initial, levels=11 - 3 * initial),
    )
    for power in 1, 2, 3, 4:
        expected = states(bra) @ slow.operator(f"H{power}", 5, 9.5, 1.0, initial, final) @ states(ket).T / 5
        assert_allclose(ht.matrix_elements(bra, ket, power=power), expected, atol=1e-11)


@pytest.mark.parametrize("power", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("theory", "options"),
    [
        (MIXED, {"scheme": "lo", "matching": "discrete"}),
        (PURE, {"scheme": "nlo", "vacuum_tower": True, "momentum": 1}),
        (MIXED, {"scheme": "nnloc", "smooth": True, "winding": True}),
        (MIXED, {"scheme": "nnlo", "smooth": True}),
        (PURE, {"scheme": "nnlo"}),
    ],
)
def test_the_diagonal_is_the_derivative_of_the_level(theory, options, power):
    name, step, found = NAMES[power - 1], 1e-4, solved(theory, 18, **options)
    up, down = (
        solved(replace(theory, **{name: getattr(theory, name) + h}), 18, **options) for h in (step, -step)
    )
    elements = ht.matrix_elements(found, found, power=power)
    assert_allclose(
        np.diag(elements) * 5 / math.factorial(power), (up.energies - down.energies) / (2 * step), atol=2e-6
    )
    assert_allclose(elements, elements.T, atol=1e-8)


@pytest.mark.filterwarnings("ignore::htetlib.TruncationWarning")
@pytest.mark.parametrize(
    ("theory", "emax", "options"),
    [
        (ht.Phi4(68.0687, 8.1014, linear=-2.0438), 10.7318, {"levels": 3, "momentum": 2, "smooth": True}),
        (ht.Phi4(75.0543, 3.7637, cubic=3.3), 21.5773, {"levels": 7, "smooth": True}),
        (ht.Phi4(25.6193, 7.447, quadratic=-1.297, cubic=0.05), 7.3631, {"levels": 6}),
    ],
)
def test_the_diagonal_follows_levels_that_lie_close_or_change_places(theory, emax, options):
    step = 1e-5
    found, up, down = (
        solved(replace(theory, linear=theory.linear + h), emax, "nnlo", **options) for h in (0, step, -step)
    )
    slopes = (up.energies - down.energies) / (2 * step)
    assert_allclose(np.diag(ht.matrix_elements(found, found, power=1)) * theory.L, slopes, rtol=1e-4)


def test_the_operator_has_the_normal_ordering_of_the_theory():
    theory, options = (
        ht.Phi4(10, 2, ordering="infinite", cubic=2),
        {"scheme": "nnlo", "smooth": True, "winding": True},
    )
    found = solved(theory, 50, levels=2, **options)
    for power, name in enumerate(NAMES, 1):
        up, down = (
            ht.spectrum(replace(theory, **{name: getattr(theory, name) + h}), 50, levels=2, **options)
            for h in (1e-3, -1e-3)
        )
        expected = (up.energies - down.energies) / 2e-3 * math.factorial(power) / 2
        assert_allclose(np.diag(ht.matrix_elements(found, found, power)), expected, atol=1e-4)


def test_matched_elements_converge_faster_also_between_frames():
    def elements(scheme, emax):
        bra, ket = (solved(ht.Phi4(15, 3), emax, scheme, momentum=P, levels=3, smooth=True) for P in (1, 0))
        return np.concatenate([ht.matrix_elements(own, ket, 4).ravel() for own in (bra, ket)])

    best = elements("nnloc", 48)
    raw, lo, nlo = (np.linalg.norm(elements(scheme, 33) - best) for scheme in ("raw", "lo", "nlo"))
    # Each scheme gains one power of the cutoff, against the energies of these levels, which are about 3.
    assert raw > 10 * lo and lo > 6 * nlo
    assert nlo < 1e-3 * np.linalg.norm(best)


def test_weak_coupling_against_the_series_on_the_line():
    g, L = 0.01, 12
    found = [solved(ht.Phi4(24 * g, L), emax, "nnlo", smooth=True, levels=2) for emax in (14, 18)]
    assert_allclose(ht.matrix_elements(found[1], found[1], 2)[0, 0], 0.101766 * g**2 - 0.263774 * g**3, 3e-3)
    residues = [2 * own.gaps[1] * L * ht.matrix_elements(own, own, 1)[0, 1] ** 2 for own in found]
    residue = np.polyfit((np.array([14, 18]) - math.pi / 2) ** -4, residues, 1)[1]  # off the diagonal
    assert_allclose(residue - 1, -0.0809453 * g**2 + 0.341795 * g**3, 1e-2)


def test_spectra_that_do_not_belong_together():
    found = solved(PURE, scheme="lo")
    for other, message in [
        (solved(MIXED, scheme="lo"), "same theory"),
        (solved(PURE, 10, "lo"), "same emax"),
        (solved(PURE), "same scheme"),
        (solved(PURE, scheme="lo", matching="discrete"), "same matching"),
        (ht.spectrum(PURE, 9.5, scheme="lo"), "vectors=True"),
        (found.energies, "must be a Spectrum"),
    ]:
        with pytest.raises(ValueError, match=message):
            ht.matrix_elements(found, other, 2)
    spurious = slow.quietly(solved, ht.Phi4(20 * math.pi, 10), 12, "nnloc", levels=8)
    with pytest.raises(ValueError, match="complex"):
        ht.matrix_elements(spurious, spurious, 2)
    with pytest.raises(ValueError, match="power must be"):
        ht.matrix_elements(found, found, 5)
    with pytest.raises(ValueError, match="no matched operators"):
        ht.matrix_elements(*[solved(PURE, scheme="resummed")] * 2, 2)


@pytest.mark.slow
def test_a_particle_has_one_mass_in_every_frame():
    def spread(scheme, emax):
        def lowest(**which):
            return ht.spectrum(ht.Phi4(12, 12), emax, scheme=scheme, smooth=True, levels=1, **which).energies[
                0
            ]

        vacuum = lowest(z2=1)
        return np.ptp([(lowest(z2=-1, momentum=n) - vacuum) ** 2 - (math.pi * n / 6) ** 2 for n in range(3)])

    raw = spread("raw", 18)
    assert all(spread(scheme, 18) < raw / 10 for scheme in ("nlo", "nnloc", "nnlo"))
    assert spread("nnlo", 18) < spread("nnlo", 14) / 2.5


@pytest.mark.parametrize("scheme", ["lo", "nlo", "nnloc", "nnlo"])
def test_a_mass_term_whose_matrix_is_symmetric_in_every_scheme(scheme):
    found = ht.spectrum(
        ht.Phi4(0, 4, quadratic=0.5), 28, scheme=scheme, smooth=True, levels=2, z2=1, vectors=True
    )
    assert_allclose(abs(ht.matrix_elements(found, found, 2)[0, 1]), 1 / math.sqrt(48), atol=1e-5)


@pytest.mark.parametrize(
    ("theory", "coupling"),
    [
        (ht.Phi4(12, 5, ordering="circle", cubic=1), "lam"),
        (ht.Phi4(12, 5, ordering="infinite", cubic=1), "quadratic"),
        (ht.Schwinger(0.2, 9, theta=1), "mass"),
        (ht.Schwinger(0.2, 9, theta=1), "theta"),
        (ht.Schwinger(0.2, 9), "mass"),
    ],
)
def test_a_coupling_gives_the_slope_of_each_level(theory, coupling):
    def at(step):
        moved = replace(theory, **{coupling: getattr(theory, coupling) + step})
        return ht.spectrum(moved, 13, scheme="lo", smooth=True, levels=3, vectors=True)

    slopes = (at(1e-4).energies - at(-1e-4).energies) / (2e-4 * theory.L)
    assert_allclose(np.diag(ht.matrix_elements(at(0), at(0), coupling=coupling)), slopes, atol=1e-7)


def test_theta_joins_the_two_sectors_where_charge_conjugation_holds():
    def elements(theta):
        found = ht.spectrum(
            ht.Schwinger(0.2, 9, theta=theta), 12, scheme="lo", smooth=True, levels=3, vectors=True
        )
        return ht.matrix_elements(found, found, "theta")

    assert abs(elements(0)[0, 1]) > 1e-2
    assert_allclose(abs(elements(0)), abs(elements(1e-7)), atol=1e-6)


def test_the_massless_condensate_on_a_circle():
    """Sachs and Wipf's, from its integral."""
    mu, L = 1 / math.sqrt(math.pi), 4
    integral, _ = quad(lambda t: 1 / -math.expm1(mu * L * math.cosh(t)), 0, 5)
    found = ht.extrapolate(ht.Schwinger(0, L), 40, coupling="mass", levels=1)
    assert_allclose(found.elements[0, 0], -mu * math.exp(np.euler_gamma + 2 * integral) / (2 * math.pi), 1e-9)


def test_a_levels_own_basis():
    theory = ht.Phi4(48, 6, ordering="infinite")
    found = ht.spectrum(theory, 16.5, scheme="raw", levels=2, vectors=True)
    for level, vector in enumerate(found.vectors):
        H = found.basis(level).hamiltonian(theory, scheme="raw")
        assert_allclose(H @ vector, found.energies[level] * vector, atol=1e-7)
