"""The coefficients, against sums over states and against direct integration."""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq

import htetlib as ht
from htetlib.core.model import Options, model_of
from htetlib.core.space import CutoffFunction
from htetlib.phi4 import finite_volume, third_order
from htetlib.phi4.second_order import LOOP_MOMENTUM, PAPER

THEORY = ht.Phi4(4 * math.pi, 10)
GENERAL = {"linear": 0.7, "quadratic": -0.4, "cubic": 3.0}


def loops_of(theory, emax, smooth=True):
    return model_of(theory).hamiltonian(emax, Options("nnlo", smooth=smooth)).loops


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
        _, W, weight = finite_volume.states_below(particles, high + 5, theory.L, 1.0)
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
    """The sums are a staircase in the cutoff. Averaged over its steps, every coefficient agrees."""
    theory = ht.Phi4(10, 40)
    cutoffs = 8 + 6 * 4 * math.pi / 40 * (np.arange(61) / 60 - 0.5)
    weights = 1 - np.cos(np.linspace(0, 2 * np.pi, 61))

    def averaged(matching):
        each = [ht.corrections(theory, E, scheme=scheme, matching=matching, k_uv=3000) for E in cutoffs]
        return {key: np.average([own[key] for own in each], weights=weights) for key in each[0]}

    assert averaged("discrete") == pytest.approx(averaged("continuum"), rel=5e-3)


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


@pytest.mark.parametrize("scheme", ["nlo", "nnloc"])
def test_vacuum_tower_of_any_potential_begins_like_the_table(scheme):
    theory, basis = ht.Phi4(5, 2, quadratic=2, cubic=4), ht.Basis(L=2, emax=40, particles=1)
    table, tower = (
        slow.dense(basis, theory, scheme=scheme, vacuum_tower=on, winding=True)[1, 1] for on in (False, True)
    )
    first = ht.corrections(theory, 40, scheme=scheme, winding=True)[1, "1", 0]
    assert 0 < (tower - table) / first < {"nlo": 0.04, "nnloc": 0.002}[scheme]


def test_the_table_as_the_paper_prints_it():
    E, lam, R = 17, THEORY.lam, THEORY.L / (2 * math.pi)
    F, I, B = (lambda n, alpha, f=f: f(n, alpha, E) for f in (ht.integrals.F, ht.integrals.I, ht.integrals.B))  # noqa: E741
    pi = math.pi
    printed = {  # Maestri, Rodini and Pasquini, table II, without the factor −λ²
        (0, "1", 0): R / (1536 * pi**2) * B(0, 1),
        (0, "H2", 0): I(0, 1) / (96 * pi**2),
        (0, "H4", 0): 3 * F(0, 3) / (16 * pi),
        (1, "1", 0): R / (384 * (2 * pi) ** 2) * B(1, 1),
        (1, "H2", 0): (I(0, 2) + I(1, 1)) / (192 * pi**2),
        (1, "H4", 0): 3 * (F(0, 4) + 2 * F(1, 3)) / (64 * pi),
        (0, "H2", 1): (-I(0, 2) + I(1, 1)) / (192 * pi**2),
        (0, "H4", 1): 3 * (-F(0, 4) + 2 * F(1, 3)) / (64 * pi),
        (2, "1", 0): R / (768 * (2 * pi) ** 2) * B(2, 1),
        (2, "H2", 0): I(1, 2) / (192 * pi**2),
        (2, "H4", 0): (F(0, 5) + 4 * F(1, 4) + 2 * F(2, 3)) / (128 * pi),
        (0, "H4", 2): (F(0, 5) - 2 * F(1, 4) + 2 * F(2, 3)) / (128 * pi),
        (1, "H2", 1): (-I(1, 2) + I(2, 1)) / (192 * pi**2),
        (1, "H4", 1): (-F(0, 5) - F(1, 4) + 4 * F(2, 3)) / (64 * pi),
        (0, "Omega2H2", 0): (2 * I(0, 3) - 2 * I(1, 2) + I(2, 1)) / (384 * pi**2),
        (0, "Omega4H4", 0): (F(0, 5) - 2 * F(1, 4) + 2 * F(2, 3)) / (64 * pi),
    }
    assert ht.corrections(THEORY, E, scheme="nnloc") == pytest.approx(
        {k: -(lam**2) * x for k, x in printed.items()}
    )


@cache
def hard_and_soft(emax, momentum, most):
    basis, soft = (
        ht.Basis(L=3, emax=E, momentum=momentum, particles=n)
        for E, n in ((emax, most), (6 if most > 5 else 9, 3))
    )
    listed = [basis[i] for i in range(np.sum(basis.energies <= soft.emax + 1e-9))]
    vectors = np.zeros((len(basis), len(soft)))
    vectors[[listed.index(state) for state in soft], range(len(soft))] = 1
    return basis, soft, vectors


def second_order(theory, emax, momentum, scheme, most=7):
    """On the lowest states: what the scheme has at order V², plus the sum over the hard states that it keeps.

    That total cannot depend on the cutoff. Its change is the error of the scheme.
    """
    basis, soft, vectors = hard_and_soft(emax, momentum, most)
    V, energy, low = (
        (basis.hamiltonian(theory, scheme="raw") @ vectors).T,
        basis.energies,
        soft.energies[:, None],
    )
    total = V * slow.edge(energy, emax, 3) * (energy > 20) / np.minimum(low - energy, -1) @ V.T
    weak = ht.Phi4(theory.lam * 1e-6, 3, quadratic=theory.quadratic * 1e-6, cubic=theory.cubic * 1e-6)
    for (a, name, b), c in ht.corrections(
        weak, emax, scheme=scheme, smooth=True, winding=scheme != "raw"
    ).items():
        if name[-1] in "1234":
            matrix = (
                np.eye(len(soft))
                if name == "1"
                else soft.operator(name).toarray() / math.factorial(int(name[-1]))
            )
            total += 1e12 * c * low**a * matrix * low.T**b
    return total


@pytest.mark.parametrize("momentum", [0, 1])
@pytest.mark.parametrize(
    "couplings", [(0, 0, 1), (1, 0, 0), (0, 1, 1e-9), (1, 0, 1), (1, 1, 1e-9), (0, 1, 1)], ids=str
)
def test_each_pair_of_vertices_against_the_states_above_the_cutoff(couplings, momentum):
    theory, errors = ht.Phi4(couplings[2], 3, quadratic=couplings[0], cubic=couplings[1]), []
    for scheme in "raw", "lo", "nlo", "nnlo":
        low, high = (second_order(theory, 4 * math.pi / 3 * n, momentum, scheme) for n in (14, 17))
        errors.append(np.linalg.norm(high - low))
    assert np.all(np.divide(errors[1:], errors[:-1]) < 0.2), errors


@pytest.mark.parametrize(
    ("momentum", "other"), [(0, {-1: 1, 1: 1}), (0, {-2: 1, 1: 2}), (1, {0: 1, 1: 1})], ids=str
)
def test_momentum_terms_on_particles_that_move(momentum, other):
    """From a state with movers to a light one. NNLoc has an error of order emax⁻⁴ there."""
    theory, cutoffs = ht.Phi4(1, 3, cubic=2), 4 * math.pi / 3 * np.array([18, 22, 26, 30])
    row = int(sum(other.values()) == 3)  # φ⁴ joins three particles to one
    column = list(ht.Basis(L=3, emax=9, momentum=momentum, particles=3)).index(other)
    totals = [
        [second_order(theory, E, momentum, x, most=5)[row, column] for x in ("nnloc", "nnlo")]
        for E in cutoffs
    ]
    nnloc, nnlo = np.linalg.solve((100 / (cutoffs[:, None] - 2 * math.pi)) ** [0, 4, 5, 6], totals)[1]
    assert abs(nnlo / nnloc) < 0.3


def shifted(theory, field):
    """The couplings of V(φ + field), but for the constant."""
    g = np.polynomial.Polynomial(model_of(theory).couplings / [1, 1, 2, 6, 24])
    return ht.Phi4(theory.lam, theory.L, **{name: g.deriv(n)(field) for n, name in enumerate(GENERAL, 1)})


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("extra", [{}, GENERAL])
def test_third_order_against_perturbation_theory_with_matrices(smooth, extra):
    """The background field by brute force. Its legs carry no energy, so they only lower each power."""
    theory, emax, field = ht.Phi4(2.0, 5.0, **extra), 13.0, 0.7
    basis, loops = ht.Basis(L=5, emax=emax, particles=4), loops_of(theory, emax, smooth)
    V, energy = slow.potential(shifted(theory, field), basis.operator).toarray(), basis.energies
    first = np.append(0, slow.edge(energy[1:], emax, 5, smooth) / energy[1:]) * V[0]
    powers = field ** np.arange(10) / third_order.FACTORIALS
    assert_allclose(third_order.three_vertices(loops) @ powers, first @ V @ first / 5, 1e-11)

    terms, beside = loops.terms([*PAPER, LOOP_MOMENTUM], fewest=1), 0
    for c, n, left, weight, right in terms:
        for legs in range(1, n + 1):
            weights = {
                "": 1,
                "Omega": [sum(slow.omega(k, 5) ** 2 * x for k, x in state.items()) for state in basis],
            }
            weights["P"] = np.subtract(weights["Omega"], [sum(state.values()) for state in basis])
            row = basis.operator(f"H{legs}")[[0]].toarray()[0] / math.factorial(legs) * weights[weight]
            sides = energy**left * 0**right + energy**right * 0**left
            beside -= c * powers[n - legs] * first @ (row * sides) / 5
    assert_allclose(third_order.mixed(loops, terms) @ powers, beside, 1e-11)


def test_third_order_vacuum_energy_of_the_line():
    """27 ζ(3) g4³ / 8π⁴, in closed form."""
    loops = loops_of(ht.Phi4(24, 9), 110)
    found = third_order.energy_density(
        replace(loops, L=14, cutoff=CutoffFunction.of(110, 14, True)), [*PAPER, LOOP_MOMENTUM]
    )[0]
    assert_allclose(found, 27 * 1.2020569032 / (8 * math.pi**4), 2e-4)


def test_third_order_of_a_mass_term_in_closed_form():
    """The Bogoliubov vacuum has the term Σ g³/32ω⁵, of which the pairs above the cutoff are missing."""
    terms = (
        ht.corrections(ht.Phi4(0, 12, quadratic=g), 30, scheme="nnlo", smooth=True)[0, "1", 0]
        for g in (0.5, -0.5)
    )
    edge = CutoffFunction.of(30, 12, True)

    def missing(k):
        w = math.hypot(k, 1)
        return (1 - edge.kept(np.array(2 * w)) ** 2) / (32 * w**5)

    pairs = 12 / math.pi * (quad(missing, 10, 15)[0] + quad(missing, 15, np.inf)[0])
    assert_allclose(np.subtract(*terms) / 2 / 0.5**3, pairs, 1e-3)


def test_the_odd_terms_of_the_third_order_follow_from_a_shift():
    """If V(φ) becomes V(φ + c), then so must the local potential that it gives."""
    c = 0.4

    def potential(shift):
        def table(g):
            theory = ht.Phi4(g, 6, linear=g * shift**3 / 6, quadratic=g * shift**2 / 2, cubic=g * shift)
            return ht.corrections(theory, 24, scheme="nnlo", smooth=True)

        one, two = table(1), table(2)
        keys = [(0, f"H{n}" if n else "1", 0) for n in range(7)]
        third = np.array([two.get(key, 0) - 4 * one.get(key, 0) for key in keys]) / 4
        return np.polynomial.Polynomial(third / [6, *(math.factorial(n) for n in range(1, 7))])

    expected = potential(0)(np.polynomial.Polynomial([c, 1])).coef
    assert abs(expected[1::2]).min() > 1e-9
    assert_allclose(potential(c).coef, expected, 1e-5)


def test_third_order_coefficients_fall_like_the_fourth_power():
    near, far = (
        third_order.local_terms(loops_of(THEORY, emax + 0.6 * math.pi), [*PAPER, LOOP_MOMENTUM])
        for emax in (20, 40)
    )
    powers = [math.log2(a.coefficient / b.coefficient) for a, b in zip(near, far, strict=True)]
    assert_allclose(powers[2:], 4, atol=0.25)  # φ⁴ and φ⁶; the others have more logarithms
    assert min(powers) > 3.1


@pytest.mark.parametrize("options", [{"scheme": "nnlo"}, {"scheme": "lo", "winding": True}])
@pytest.mark.parametrize("extra", [{}, {"quadratic": 1e-4, "cubic": -1e-4}])
def test_winding_terms_mend_a_small_circle(options, extra):
    theory, cutoffs = ht.Phi4(1e-4, 1.5, **extra), np.linspace(160 - 8 * math.pi, 160, 241)
    sums = [ht.corrections(theory, E, scheme="lo", matching="discrete", k_uv=4000) for E in cutoffs]
    plain, mended = (ht.corrections(theory, 160, smooth=True, **own) for own in ({"scheme": "lo"}, options))
    for key in (key for key in plain if key[1] in ("1", "H1", "H2")):
        exact = np.average([own[key] for own in sums], weights=1 - np.cos(np.linspace(0, 2 * np.pi, 241)))
        assert abs(mended[key] - exact) < 0.03 * abs(plain[key] - exact), key


@pytest.mark.parametrize("step", [0.0, 1.0, 3.0, 9.0])
def test_blocked_range(step):
    edge, energy = CutoffFunction.of(20, 10, True), np.linspace(0, 25, 50_001)
    one, other = edge.kept(energy), edge.kept(energy + step)
    assert_allclose(
        edge.blocked(np.array([step])), np.trapezoid((one + other) / 2 - one * other, energy), 1e-3
    )
