"""The kernel of the cosine against its slow twin, and its matching against sums over states."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose
from scipy.integrate import dblquad
from scipy.special import k0, k1

import htetlib as ht
from htetlib.schwinger import exponential, hamiltonian

MU = 1 / math.sqrt(math.pi)
L, EMAX = 9.0, 6.2
WINDINGS = np.arange(1, 200)


def coupling(mass, L):
    """g_L L"""
    return (
        mass * MU * math.exp(np.euler_gamma) / (2 * math.pi) * math.exp(-2 * k0(WINDINGS * MU * L).sum()) * L
    )


def casimir(L):
    return -MU / math.pi * np.sum(k1(WINDINGS * MU * L) / WINDINGS)


def potential(theory, emax, momentum=0):
    """Less its constant, on `slow.states`."""
    cosine = (np.exp(-1j * theory.theta) * slow.exponential(theory.L, emax, MU, momentum)).real
    return -coupling(theory.mass, theory.L) * (cosine - math.cos(theory.theta) * np.eye(len(cosine)))


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    ("theta", "z2", "parity", "momentum"),
    [
        (0, 1, 1, 0),
        (0, -1, -1, 0),
        (math.pi, -1, 1, 0),
        (-3 * math.pi, 1, None, 0),
        (0, None, 1, 0),
        (1.1, None, 1, 0),
        (2.5, None, -1, 0),
        (math.pi, -1, None, 1),
        (-0.7, None, None, -2),
        (0.4, None, None, 7),
    ],
)
def test_the_hamiltonian_against_its_slow_twin(theta, z2, parity, momentum, smooth):
    theory = ht.Schwinger(0.3, L, theta=theta)
    basis = ht.Basis(L=L, emax=EMAX, m=MU, z2=z2, parity=parity, momentum=momentum)
    U, f = slow.embedding(basis), np.sqrt(slow.edge(basis.energies, EMAX, L, smooth))
    constant = casimir(L) - coupling(0.3, L) * math.cos(theta)
    expected = np.diag(basis.energies + constant) + np.outer(f, f) * (
        U.T @ potential(theory, EMAX, momentum) @ U
    )
    H = basis.hamiltonian(theory, scheme="raw", smooth=smooth)
    assert_allclose(H @ np.eye(len(basis)), expected, atol=1e-11)
    assert_allclose(H.tocsr().toarray(), expected, atol=1e-11)
    assert H.symmetric

    # "lo" adds to each state the vacuum's transitions that the cutoff has taken.
    at_rest = np.array([sum(slow.omega(k, L, MU) for k in state) for state in slow.states(L, EMAX, MU)])[1:]
    weights = potential(theory, EMAX)[0, 1:] ** 2 / at_rest
    kept = slow.edge(basis.energies[:, None] + at_rest, EMAX, L, smooth) @ weights
    added = np.diag(slow.dense(basis, theory, scheme="lo", smooth=smooth) - expected)
    assert_allclose(added, kept - hamiltonian.whole_sum(0.3, L, MU, math.cos(2 * theta)), atol=1e-11)


@pytest.mark.parametrize(("theta", "z2"), [(0, 1), (1, None)])
def test_every_width_and_thread_share_of_the_product(theta, z2):
    basis = ht.Basis(L=L, emax=11, m=MU, z2=z2, parity=1)
    H = basis.hamiltonian(ht.Schwinger(0.3, L, theta=theta), scheme="lo")
    x = np.random.default_rng(0).normal(size=(len(basis), 7))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exponential, "SMALL", 0)
        patch.setattr(exponential, "COLUMNS", 3)
        products = [H @ x[:, :columns] for columns in (7, 1, 2, 3, 4)]
    expected = H.tocsr() @ x
    for product in products:
        assert_allclose(product, expected[:, : product.shape[1]], atol=1e-9)


@pytest.mark.parametrize("most", [1, 2, 4])
@pytest.mark.parametrize(("parity", "momentum"), [(1, 0), (None, 2)])
def test_a_limit_on_the_particles_selects_a_block(most, parity, momentum):
    theory = ht.Schwinger(0.3, L, theta=1)
    whole, few = (
        ht.Basis(L=L, emax=7, m=MU, parity=parity, momentum=momentum, particles=n) for n in (None, most)
    )
    kept = [whole.index(state) for state in few]
    expected = slow.dense(whole, theory, scheme="lo")[np.ix_(kept, kept)]
    assert_allclose(slow.dense(few, theory, scheme="lo"), expected, atol=1e-11)


@pytest.mark.parametrize("sector", [{"parity": -1}, {"momentum": 30}])
def test_an_empty_sector(sector):
    H = ht.Basis(L=L, emax=2, m=MU, **sector).hamiltonian(ht.Schwinger(0.3, L), scheme="lo")
    assert H.tocsr().shape == (0, 0) and (H @ np.zeros(0)).shape == (0,)


@pytest.mark.parametrize(("after", "before"), [(300, 300), (280, 300), (0, 40), (150, 290)])
def test_the_zero_mode_keeps_its_digits_where_the_sum_cancels(after, before):
    """Against that sum, with 200 digits. Its terms reach 10⁶⁰."""
    with localcontext(prec=200):
        factorial = [Decimal(math.factorial(n)) for n in range(301)]
        terms = [
            (-1) ** n
            * Decimal(5) ** (after + before - 2 * n)
            / (factorial[n] * factorial[after - n] * factorial[before - n])
            for n in range(after + 1)
        ]
        expected = float(sum(terms) * (factorial[after] * factorial[before]).sqrt())
    assert_allclose(exponential.zero_mode_factor(5.0, 300)[after, before], expected, 1e-10)


@pytest.mark.parametrize("size", [0.5, 4.0])
def test_the_integrals_against_plain_quadrature(size):
    """The divergence is taken off with a Gaussian here, whose integral is known."""
    images, strength, width = size * np.arange(-80, 81), 4 * math.exp(-2 * np.euler_gamma), size / 12
    ordering = math.exp(-4 * k0(WINDINGS * size).sum())

    def integrand(angle, r, sign):
        x, tau = r * math.cos(angle), r * math.sin(angle)
        value = ordering * math.expm1(sign * 2 * k0(np.hypot(x + images, tau)).sum())
        return 2 * r * (value - (strength * math.exp(-((r / width) ** 2)) / r**2 if sign > 0 else 0))

    def integral(sign):
        def strip(r):
            return math.acos(min(size / 2 / r, 1))

        ends = (0, size / 2), (size / 2, 40)
        return sum(dblquad(integrand, *own, strip, math.pi / 2, (sign,), epsabs=1e-7)[0] for own in ends)

    gaussian = math.pi * strength * (math.log(width) - np.euler_gamma / 2)
    assert_allclose(hamiltonian.integrals(size), [integral(1) + gaussian, integral(-1)], atol=1e-6)


@pytest.mark.parametrize("theta", [0, 1.0])
def test_the_constant_against_the_sum_over_states(theta):
    """What is left of it is the energy of the free fermion's pairs above the cutoff, which is a logarithm."""
    mass, circle = 0.01, 5.0
    theory, rest = ht.Schwinger(mass, circle, theta=theta), []
    cutoffs = np.array([22, 26, 30.0])
    for emax in cutoffs:
        basis = ht.Basis(L=circle, emax=emax, m=MU, parity=1)
        vacuum = 1.0 * (basis.energies == 0)
        lo, raw = (
            vacuum @ (basis.hamiltonian(theory, scheme=s, smooth=True) @ vacuum) for s in ("lo", "raw")
        )
        t = (np.arange(100) + 0.5) / 100
        log_cutoff = np.average(np.log(emax - 12 * math.pi / circle * t), weights=np.sin(np.pi * t) ** 2)
        rest.append((lo - raw) / (circle * mass**2 / (2 * math.pi)) - (log_cutoff - math.log(mass) + 1 / 2))
    assert abs(np.polyfit((cutoffs - 6 * math.pi / circle) ** -2.0, rest, 1)[1]) < 3e-3
