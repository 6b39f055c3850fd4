"""F, I and B, each by two routes."""

import math

import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import k0

import htetlib as ht
from htetlib.integrals import B, F, I, rho


@pytest.mark.parametrize("particles", [2, 3, 4])
@pytest.mark.parametrize("r", [0.1, 1.5])
def test_bessel_identity(particles, r):
    def integrand(u):
        W = particles + u**2
        return 4 * u * W * rho(particles, W) * k0(W * r)

    assert_allclose(
        quad(integrand, 0, math.sqrt(40 / r), epsabs=0, epsrel=1e-11)[0], (2 * k0(r)) ** particles, 1e-10
    )


@pytest.mark.parametrize("particles", [3, 4])
@pytest.mark.parametrize("above", [0.01, 0.5, 30, 1e4])
def test_one_more_particle_is_an_integral_over_its_rapidity(particles, above):
    W = particles + above
    reach = math.acosh((W**2 + 1 - (particles - 1) ** 2) / (2 * W))

    def integrand(u):  # y = reach − u², which leaves the others this much more than their least mass²
        spare = 4 * W * math.sinh(reach - u**2 / 2) * math.sinh(u**2 / 2)
        return 4 * u * rho(particles - 1, math.sqrt((particles - 1) ** 2 + spare))

    assert_allclose(rho(particles, W), quad(integrand, 0, math.sqrt(reach), epsabs=0, epsrel=1e-9)[0], 1e-8)


@pytest.mark.parametrize("particles", [2, 3, 4])
def test_phase_space_tends_to_its_leading_logarithm(particles):
    """Two particles take nearly all the energy, and the others fill the rapidities between them."""
    W, n = 1e21, particles
    assert_allclose(rho(n, W), 2 * n * (n - 1) * (2 * math.log(W)) ** (n - 2) / W**2, 1e-3)


@pytest.mark.parametrize(
    ("integral", "alpha", "emax"), [(F, 3, 5), (F, 5.5, 40), (I, 1, 4.5), (I, 3, 30), (B, 1, 10)]
)
@pytest.mark.slow
def test_routes_agree(integral, alpha, emax):
    for n in range(4):
        assert_allclose(integral(n, alpha, emax, route="regions"), integral(n, alpha, emax), 1e-8)


@pytest.mark.parametrize("integral", [F, I, B])
@pytest.mark.parametrize("n", [1, 2, 5, 12])
@pytest.mark.parametrize(("low", "high"), [(9, 11), (8000, 10_000)])
def test_each_is_the_derivative_of_the_last(integral, n, low, high):
    change = quad(lambda emax: integral(n, 3, emax), low, high, epsabs=0, epsrel=1e-10)[0]
    assert_allclose(change, integral(n - 1, 3, low) - integral(n - 1, 3, high), 1e-8)


def test_closed_forms():
    assert_allclose(F(0, 3, 10), 2 - 2 * math.sqrt(1 - 4 / 100), 1e-12)
    assert_allclose(F(1, 3, 10), 8 / (100 * math.sqrt(96)), 1e-12)
    assert_allclose([F(0, 3, 0), I(0, 1, 2), I(1, 1, 2)], [2, I(0, 1, 3, route="regions"), 0], 1e-10)


@pytest.mark.parametrize(("integral", "dimension"), [(F, 4), (I, 6), (B, 6)])
def test_mass_scaling(integral, dimension):
    assert_allclose(integral(2, 3, 0.12, m=0.01), integral(2, 3, 12) / 0.01**dimension, 1e-10)


@pytest.mark.parametrize(
    ("emax", "ell", "printed"),
    [(10, 5, "0.763252"), (25, 5, "-0.145361"), (13, 10, "1.00476"), (30, 10, "0.975158")],
)
def test_beta_hat_table_of_the_paper(emax, ell, printed):
    assert f"{ht.beta_hat(emax, ell):.6g}" == printed
