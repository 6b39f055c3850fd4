"""The fermion's law, on levels that another route makes from known parameters, and the error on the line."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import k1, kv, zeta

from htetlib.phi4 import fermion
from htetlib.phi4.fermion import Fermion, FiniteSize, Measured

WINDINGS = np.arange(1, 2000)


def charge(spin, level, M, R):
    """Σ M^s cosh(sθ) over the fermions and their sea, which here is a sum of Bessel functions."""
    signs = 1 if level == 1 else (-1) ** (WINDINGS + 1)
    bessel = np.sum(signs * kv(spin, WINDINGS * abs(M) * R) / WINDINGS)
    sea = spin * abs(M) ** spin / math.pi * bessel * (-1 if level == 1 else 1) * (-1) ** ((spin + 1) // 2)
    rapidities = [[], [0.0] if M > 0 else [], 2 * [math.asinh(math.pi / (abs(M) * R))]][level]
    return sea + sum(abs(M) ** spin * math.cosh(spin * theta) for theta in rapidities)


def levels(known, L):
    def one(level):
        def mismatch(energy):
            R, h = L + known.alpha * energy, 1e-4
            q = [charge(3, level, known.mass, R + step) for step in (-h, 0, h)]
            return energy - charge(1, level, known.mass, R) - known.beta / 3 * q[1] * (q[2] - q[0]) / (2 * h)

        return brentq(mismatch, -0.5, 3, xtol=1e-14) + known.density * L

    return np.array([one(level) for level in range(3)])


def circles(known, lengths=(2.5, 3, 3.5), errors=(0, 0, 0)):
    return [Measured(L, levels(known, L), np.array(errors, float)) for L in lengths]


KNOWN = [
    Fermion(0.35, -0.157, 0.45, -0.004),
    Fermion(-0.3, -0.55, 0.3, 0.001),
    Fermion(0.02, -0.3, 0.5, -0.002),
]


def test_a_massless_fermion_has_the_ising_dimensions_and_charges():
    e, q = np.transpose([fermion.free(level, 0, 2 * math.pi) for level in range(3)])
    assert_allclose(e + 1 / 24, [0, 1 / 8, 1], atol=1e-12)
    # Minus half of Σ4ω³ over all modes, by zeta functions.
    sea = -4 * np.array([-7 / 8, 1, -7 / 8]) * zeta(-3)
    assert_allclose(q, sea + [0, 0, 1], atol=1e-12)


@pytest.mark.parametrize("M", [0.7, -0.4])
def test_a_massive_fermion_against_bessel_functions(M):
    for level in range(3):
        assert_allclose(fermion.free(level, M, 3), [charge(spin, level, M, 3) for spin in (1, 3)], atol=1e-11)
    assert_allclose(fermion.free(0, M, 40).energy, -abs(M) / math.pi * k1(40 * abs(M)), 1e-6)


def test_a_pair_with_a_phase_shift_gives_back_its_parameters():
    """On a large circle the law is pL + αM² sinh θ + βM⁶ sinh 3θ = π, to first order in β."""
    M, alpha, beta = 1.0, 0.6, -1e-4

    def measured(L):
        def phase(y):
            return M * math.sinh(y) * L + alpha * M**2 * math.sinh(2 * y) + beta * math.sinh(6 * y)

        pair = 2 * M * math.cosh(brentq(lambda y: phase(y) - math.pi, 0, 1, xtol=1e-15))
        return Measured(L, np.array([0, M, pair]) - 0.2 * L)

    assert_allclose(fermion.on_one_circle(measured(24), beta), [M, -0.2, alpha, beta], 1e-6)
    assert_allclose(fermion.spin_three(measured(24), measured(28)), beta, 0.05)


@pytest.mark.parametrize("known", KNOWN)
def test_known_parameters_come_back_from_small_circles(known):
    data = circles(known)
    assert_allclose(fermion.spin_three(data[1], data[2]), known.beta, 1e-4)
    assert_allclose(fermion.on_one_circle(data[0], known.beta), known, atol=1e-6)
    estimate = fermion.in_infinite_volume(data, FiniteSize.SPIN_THREE)
    assert_allclose(estimate.values, 3 * [known[:2]], atol=1e-8)
    assert max(estimate.error) < 1e-8
    assert abs(fermion.in_infinite_volume(data, FiniteSize.TT).values[-1].mass - known.mass) > 1e-5


def without_a_law(masses, densities, errors=(0, 0, 0)):
    data = [
        Measured(L, density * L + np.array([0, mass, 2 * mass]), np.array(errors, float))
        for L, mass, density in zip((8, 9, 10), masses, densities, strict=True)
    ]
    return fermion.in_infinite_volume(data, FiniteSize.NONE)


def test_half_the_last_step_between_circles_is_an_error():
    found = without_a_law([1, 1.001, 1.003], [-0.1, -0.1, -0.1004])
    assert_allclose(found.values[-1], [1.003, -0.1004])
    assert_allclose(found.error, [0.001, 0.0002])


def test_a_last_step_that_vanishes_gives_way_to_the_one_before():
    assert_allclose(without_a_law([1.008, 1, 1], [-0.108, -0.1, -0.1]).error, [0.001, 0.001])


def test_the_errors_of_the_levels_add_in_quadrature_to_the_drift():
    """An error of the vacuum energy moves every level, and so no gap."""
    found = without_a_law([1, 1, 1.006], [0, 0, 0], errors=(0.01, 0.004, 0.1))
    assert_allclose(found.error, [0.005, 0.001])


def test_the_errors_of_the_levels_are_carried_through_the_law():
    """Against the spread of the masses from levels that scatter by those errors."""
    known, errors = KNOWN[0], np.array([3e-6, 2e-6, 5e-6])
    data = circles(known, errors=errors)
    moves = np.random.default_rng(0).normal(size=(200, 3)) * errors
    moves[:, 1:] += moves[:, :1]
    scattered = [fermion.on_one_circle(Measured(3.5, data[-1].energies + x), known.beta)[:2] for x in moves]
    assert_allclose(
        fermion.in_infinite_volume(data, FiniteSize.SPIN_THREE).error, np.std(scattered, axis=0), 0.15
    )
