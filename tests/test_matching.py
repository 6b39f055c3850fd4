"""The coefficients, against sums over states and against direct integration."""

import math
from itertools import combinations

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq

import htetlib as ht
from htetlib import _finite_volume, _second_order, _third_order
from htetlib._edge import Edge

THEORY = ht.Phi4(4 * math.pi, 10)


def hard_loop(particles, emax, P):
    """∫ Θ(W − emax) / (Πω W) over the momenta of particles that carry P in all, by direct integration."""

    def pair(total, spent):
        def energy(q):
            return spent + math.hypot(q + total / 2, 1) + math.hypot(q - total / 2, 1)

        def integrand(q):
            return 2 / (math.hypot(q + total / 2, 1) * math.hypot(q - total / 2, 1) * energy(q))

        start = 0 if energy(0) >= emax else brentq(lambda q: energy(q) - emax, 0, emax, xtol=1e-14)
        peak = max(start, abs(total) / 2)
        return sum(
            quad(integrand, *ends, epsabs=1e-14, epsrel=1e-10)[0] for ends in ((start, peak), (peak, np.inf))
        )

    if particles == 2:
        return pair(P, 0)

    def room(k):
        return emax - math.hypot(k, 1) - math.hypot(P - k, 2)

    ends = -3000, brentq(room, -emax, 0), 0, brentq(room, 0, emax), 3000
    pieces = zip(ends, ends[1:], strict=False)
    return sum(
        quad(lambda k: pair(P - k, math.hypot(k, 1)) / math.hypot(k, 1), *x, epsrel=1e-9)[0] for x in pieces
    )


@pytest.mark.parametrize(
    ("particles", "local", "momentum", "share"), [(2, "H4", "P4H4", 3), (3, "H2", "P2H2", 2)]
)
def test_momentum_terms_against_finite_momentum(particles, local, momentum, share):
    c, P = ht.corrections(THEORY, 14, scheme="nnlo"), 0.3
    lo = ht.corrections(THEORY, 14, scheme="lo")[0, local, 0]
    direct = hard_loop(particles, 14, P) / hard_loop(particles, 14, 0) - 1
    assert_allclose(share * P**2 * c[0, momentum, 0] / lo, direct, 2e-3)


@pytest.mark.parametrize("legs", [(0.2, 0.3, -0.1, 0.5), (-0.3, -0.2, -0.4, 0.1), (0.3, -0.5), (0.2, 0.4)])
def test_table_is_the_expansion_of_the_matching_condition(legs):
    """The error against the unexpanded loop is cubic in the soft energies."""
    n, emax = len(legs), 20
    c = ht.corrections(THEORY, emax, scheme="nnloc")

    def loop(final, x):
        return quad(
            lambda W: ht.integrals.rho(4 - n // 2, W) / (W - x),
            emax - final + x,
            np.inf,
            epsabs=1e-15,
            epsrel=1e-12,
        )[0]

    def error(size):
        s, final = size * np.array(legs), size
        exact = (
            c[0, f"H{n}", 0] * np.mean([loop(final, sum(x)) for x in combinations(s, n // 2)]) / loop(0, 0)
        )
        table = sum(
            value * final**a * (final - s.sum()) ** b for (a, name, b), value in c.items() if name == f"H{n}"
        )
        return exact - table - c[0, f"Omega{n}H{n}", 0] * s @ s

    assert_allclose(error(0.1) / error(0.05), 8, 0.03)


def test_second_order_matching_by_brute_force():
    """The sum over the states between two cutoffs, for the vacuum, one particle, and a scattering."""
    theory, low, high = ht.Phi4(3.0, 2.0), 40, 60

    def brute(z2, final, initial):
        basis = ht.Basis(L=theory.L, emax=high, z2=z2)
        V, energies = theory.lam / 24 * basis.operator("H4"), basis.energies
        f, i = (next(n for n, state in enumerate(basis) if state == wanted) for wanted in (final, initial))
        paths = (V[[f]].toarray() * V[[i]].toarray())[0]
        return np.sum(paths[energies > low] / (energies[f] - energies[energies > low]))

    def loop(particles, final, x):
        """The kernel Θ(W + E_f − x − emax)/(W − x), summed on the circle between the cutoffs."""
        _, W, weight = _finite_volume.states_below(particles, high + 5, theory.L, 1.0)
        return np.sum((weight / (W - x))[(low < W + final - x) & (W + final - x <= high)])

    lo = [ht.corrections(theory, emax, scheme="lo", matching="discrete") for emax in (low, high)]
    one, two, four = (
        (lo[0][0, name, 0] - lo[1][0, name, 0]) / loop(n, 0, 0)
        for n, name in ((4, "1"), (3, "H2"), (2, "H4"))
    )
    assert_allclose(brute(1, {}, {}), one * loop(4, 0, 0), 1e-9)
    assert_allclose(
        brute(-1, {0: 1}, {0: 1}), one * loop(4, 1, 0) + two * (loop(3, 1, 1) + loop(3, 1, -1)) / 4, 1e-9
    )
    assert_allclose(brute(1, {}, {0: 4}), four * loop(2, 0, -2) / (4 * theory.L * math.sqrt(24)), 1e-9)


@pytest.mark.parametrize("scheme", ["nlo", "resummed"])
def test_sums_tend_to_integrals(scheme):
    def deviation(L):
        sums, integrals = (
            ht.corrections(ht.Phi4(10, L), 8, scheme=scheme, matching=matching, k_uv=20_000)
            for matching in ("discrete", "continuum")
        )
        return max(abs(sums[key] / integrals[key] - 1) for key in sums)

    assert deviation(120) < 0.05 < deviation(6)  # what is left is the height of one step


@pytest.mark.parametrize("matching", ["discrete", "continuum"])
def test_resummation_reduces_to_lo(matching):
    resummed, lo = (
        ht.corrections(ht.Phi4(1e-7, 10, 1.3), 12, scheme=s, matching=matching) for s in ("resummed", "lo")
    )
    assert resummed == pytest.approx(lo, rel=1e-7, abs=0)


def test_vacuum_tower_is_the_shifted_integral():
    theory, basis = ht.Phi4(20, 10, 1.2), ht.Basis(L=10, emax=11, m=1.2, z2=1, parity=1)
    change = slow.dense(basis, theory, scheme="lo", vacuum_tower=True) - slow.dense(
        basis, theory, scheme="lo"
    )
    tower = np.array([ht.integrals.B(0, 1, max(11 - energy, 0), 1.2) for energy in basis.energies])
    constant = ht.corrections(theory, 11, scheme="lo")[0, "1", 0]
    assert_allclose(change, np.diag(constant * (tower / tower[0] - 1)), atol=1e-10)


@pytest.mark.parametrize("smooth", [False, True])
def test_three_vertices_against_perturbation_theory_with_matrices(smooth):
    """The background field by brute force: φ³ and φ are commutators of φ⁴ with the zero mode."""
    L, emax, field = 5.0, 13.0, 0.7
    edge, basis = Edge.of(emax, L, smooth), ht.Basis(L=L, emax=emax + 4)
    index = {tuple(state.items()): i for i, state in enumerate(basis)}
    a = np.zeros((len(basis), len(basis)))
    for state, i in index.items():
        if n := dict(state).get(0):
            a[index[tuple((k, c - (k == 0)) for k, c in state if (k, c) != (0, 1))], i] = math.sqrt(n)
    H4, H2 = basis.operator("H4").toarray(), basis.operator("H2").toarray()
    H3, H1 = math.sqrt(2 * L) / 4 * (a @ H4 - H4 @ a), math.sqrt(L / 2) * (a + a.T)
    V = H4 / 24 + field * H3 / 6 + field**2 * H2 / 4 + field**3 * H1 / 6
    first = np.append(0, edge.kept(basis.energies[1:]) / basis.energies[1:]) * V[0]
    series = sum(e * field**n / math.factorial(n) for n, e in enumerate(_third_order.three_vertices(L, edge)))
    assert_allclose(series, first @ V @ first / L, 1e-11)


def test_third_order_vacuum_energy_of_the_line():
    """27 ζ(3) g4³ / 8π⁴, in closed form."""
    found = _third_order.energy_density(ht.Phi4(24, 14), Edge.of(110, 14, True))[0]
    assert_allclose(found, 27 * 1.2020569032 / (8 * math.pi**4), 2e-4)


def test_third_order_coefficients_fall_like_the_fourth_power():
    near, far = (
        _third_order.local_terms(THEORY, Edge.of(emax + 0.6 * math.pi, 10, True)) for emax in (20, 40)
    )
    powers = [math.log2(a.coefficient / b.coefficient) for a, b in zip(near, far, strict=True)]
    assert_allclose(powers[2:], 4, atol=0.25)  # φ⁴ and φ⁶; the others have more logarithms
    assert min(powers) > 3.1


def test_winding_terms_mend_a_small_circle():
    theory, edge = ht.Phi4(10, 3), Edge.of(80, 3, True)
    for plain in _second_order.complete(theory, edge)[:2]:
        key, cutoffs = plain[1:], np.linspace(80 - edge.width, 80, 241)
        weights = 1 - np.cos(np.linspace(0, 2 * np.pi, 241))
        exact = np.average(
            [ht.corrections(theory, E, scheme="lo", matching="discrete")[key] for E in cutoffs],
            weights=weights,
        )
        mended = sum(x.coefficient for x in _second_order.complete(theory, edge) if x[1:] == key)
        assert abs(mended - exact) < 0.15 * abs(plain.coefficient - exact)


@pytest.mark.parametrize("step", [0.0, 1.0, 3.0, 9.0])
def test_blocked_range(step):
    edge, energy = Edge.of(20, 10, True), np.linspace(0, 25, 50_001)
    one, other = edge.kept(energy), edge.kept(energy + step)
    assert_allclose(
        edge.blocked(np.array([step])), np.trapezoid((one + other) / 2 - one * other, energy), 1e-3
    )
