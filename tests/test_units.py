"""No result depends on the unit of mass, over the whole range that is allowed."""

import math
from functools import cache

import numpy as np
import pytest
import slow
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import htetlib as ht

pytestmark = pytest.mark.slow


def quartic(m):
    return ht.Phi4(24 * m**2, 5 / m, m)


def tilted(m):
    couplings = {"linear": 0.1 * m**2, "quadratic": 0.3 * m**2, "cubic": m**2}
    return ht.Phi4(12 * m**2, 5 / m, m, ordering="infinite", **couplings)


def schwinger(m):
    return ht.Schwinger(0.2 * m, 9 / m, m, theta=1)


def levels_and_elements(theory, powers, **options):
    def result(m):
        found = ht.spectrum(theory(m), 14 * m, levels=3, vectors=True, **options)
        elements = [ht.matrix_elements(found, found, power) for power in powers]
        return [found.energies / m, *elements, found.vectors[1][:5], len(found.warnings)]

    return result


def limits(theory, emax, **options):
    def result(m):
        found = slow.quietly(ht.extrapolate, theory(m), emax * m, parity=1, **options)
        parts = [found.energies, found.energy_errors, found.gap_errors, found.cutoffs]
        elements = [found.elements, found.element_errors] if options else []
        return [*(part / m for part in parts), *elements, len(found.warnings)]

    return result


def coefficients(m):
    found = []
    for (left, name, right), value in ht.corrections(tilted(m), 14 * m, scheme="nnlo").items():
        dimension = 1 if name == "1" else 2 * name.startswith("H")
        found.append(value / m ** (dimension - left - right))
    return found


def matrices(m):
    basis = ht.Basis(L=5 / m, emax=7 * m, m=m)
    H = basis.hamiltonian(quartic(m), scheme="nnloc").tocsr() / m
    return [H.toarray(), basis.operator("H3").toarray() * m, basis.operator("Omega4H4").toarray() / m]


def other_forms(m):
    forms = tilted(m).on_circle(), tilted(m).shifted(0.3), tilted(m).rebased(1.4 * m)
    return [[own.m / m, own.linear / m**2, own.quadratic / m**2, constant / m] for own, constant in forms]


def integrals(m):
    return [
        ht.integrals.F(2, 3, 10 * m, m) * m**4,
        ht.integrals.I(1, 2, 10 * m, m) * m**4,
        ht.integrals.B(3, 1, 10 * m, m) * m**5,
        ht.integrals.rho(4, 10 * m, m) * m**2,
        ht.beta_hat(10 * m, 5 / m, m),
    ]


def rows(m):
    table = ht.scan([quartic(m), schwinger(m)], [13 * m, 14 * m], "lo", levels=2, accuracy=1e-8)
    return [table.where(emax=14 * m).column("gap") / m]


def bilinears(m):
    found = ht.spectrum(schwinger(m), 12 * m, scheme="lo", smooth=True, levels=2, vectors=True)
    return [ht.matrix_elements(found, found, name) / m**n for name, n in (("mass", 1), ("theta", 2))]


def torus(m):
    found = slow.quietly(ht.extrapolate, ht.Phi4Torus(8 * m, 3 / m, m**2, m), 23 * m)
    return [found.gaps / m, found.gap_errors / m, len(found.warnings)]


def ladders(m):
    basis = ht.Basis(L=5 / m, emax=5 * m, m=m, momentum=[0, 1])
    return [basis.annihilation(1).toarray(), basis.field(3, 0.7 / m).toarray().imag]


RESULTS = {
    "bilinears": bilinears,
    "torus": torus,
    "ladders": ladders,
    "raw": levels_and_elements(quartic, [1], scheme="raw"),
    "nlo, discrete": levels_and_elements(quartic, [2], scheme="nlo", matching="discrete", k_uv=50),
    "resummed": levels_and_elements(quartic, [], scheme="resummed"),
    "nnloc": levels_and_elements(quartic, [2, 4], scheme="nnloc"),
    "nnlo": levels_and_elements(tilted, [1, 3], scheme="nnlo", smooth=True, vacuum_tower=True, momentum=1),
    "schwinger": levels_and_elements(schwinger, [1], scheme="lo", smooth=True),
    "limit": limits(quartic, 25, power=2),
    "schwinger limit": limits(schwinger, 13, power=1),
    "coefficients": coefficients,
    "matrices": matrices,
    "other forms": other_forms,
    "integrals": integrals,
    "scan": rows,
}


@cache
def at_unit_mass(name):
    return RESULTS[name](1.0)


@pytest.mark.parametrize("name", RESULTS)
@settings(max_examples=3)
@given(exponent=st.floats(-29, 29))
@example(exponent=-29.9)
@example(exponent=-5)
@example(exponent=29.7)
def test_every_result_scales(name, exponent):
    for scaled, expected in zip(RESULTS[name](10.0**exponent), at_unit_mass(name), strict=True):
        assert_allclose(scaled, expected, rtol=1e-5, atol=3e-6)


@pytest.mark.parametrize("m", [1e-30, 1e29])
def test_infinite_volume_scales(m):
    def result(m):
        found = ht.infinite_volume(24 * m**2, m, effort=0.1)
        return [found.mass / m, found.energy_density / m**2, found.lengths[-1] * m]

    assert_allclose(result(m), result(1.0), atol=1e-6)


def test_the_highest_derivative_of_an_integral_does_not_overflow():
    expected = math.log(abs(ht.integrals.B(12, 12, 10)))
    assert np.log(abs(ht.integrals.B(12, 12, 1e-9, 1e-10))) == pytest.approx(expected + 250 * math.log(10))
    with pytest.raises(ValueError, match="beyond the range of floating point"):
        ht.integrals.B(12, 12, 1e-29, 1e-30)
