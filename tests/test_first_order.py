"""The terms that "nnlo" adds to each level, and what every scheme makes of a free field."""

import math

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose

import htetlib as ht
from htetlib.circle.matrix import FieldPowers
from htetlib.circle.spectators import SixthPower, Spectators
from htetlib.core.model import Options, model_of
from htetlib.integrals import rho


@pytest.mark.filterwarnings("ignore:.*shifted so far", "ignore:the deepest well")
@pytest.mark.parametrize(("cubic", "momentum"), [(0, 0), (6, 1)])
def test_shifts_against_dense_matrices(cubic, momentum):
    L, emax, lam = 5.0, 9.0, 9.0
    theory = ht.Phi4(lam, L, cubic=cubic)
    found = ht.spectrum(theory, emax, scheme="nnlo", levels=4, momentum=momentum, vectors=True)
    c = ht.corrections(theory, emax, scheme="nnlo")
    H = {n: slow.operator(f"H{n}", L, emax, 1.0, momentum) for n in range(1, 7)}
    free = np.array([sum(slow.omega(k, L) for k in state) for state in slow.states(L, emax, 1.0, momentum)])
    blocked = (lam / 24 * H[4] + cubic / 6 * H[3]) * abs(free[:, None] - free) / 2
    squares = {  # ∫:(V⁽ᵏ⁾)²:/k!
        2: (cubic**2 * H[2] + cubic * lam * H[3] + lam**2 / 4 * H[4]) / 2,
        3: (cubic**2 * L * np.eye(len(free)) + 2 * cubic * lam * H[1] + lam**2 * H[2]) / 6,
        4: lam**2 * L * np.eye(len(free)) / 24,
    }
    under_way = sum(
        x * rho(k, emax) / (emax**2 * 2**k * (2 * math.pi) ** (k - 1)) for k, x in squares.items()
    )
    for row, vector in zip(found, found.vectors, strict=True):
        basis = ht.Basis(L=L, emax=emax, z2=row["z2"], parity=row["parity"], momentum=momentum)
        eigenvalue, psi = (
            vector @ (basis.hamiltonian(theory, scheme="nnlo") @ vector),
            slow.embedding(basis) @ vector,
        )
        local = c[0, "H6", 0] / 720 * H[6] + c.get((0, "H5", 0), 0) / 120 * H[5]
        assert_allclose(
            row["energy"] - eigenvalue,
            psi @ local @ psi + (psi @ under_way @ psi) * (psi @ blocked @ psi),
            1e-6,
        )


def error(scheme, emax, g):
    """Asking for vectors tightens the solver, as errors of 1e-10 need."""
    found = ht.spectrum(
        ht.Phi4(0, 2, quadratic=g), emax, scheme=scheme, smooth=True, levels=2, parity=1, vectors=True
    )
    return found.gaps[1] - math.sqrt(1 + g)


def test_the_disconnected_term_mends_the_third_order_of_a_free_field():
    nnloc, nnlo = (error(scheme, 84, 0.5) - error(scheme, 84, -0.5) for scheme in ("nnloc", "nnlo"))
    assert abs(nnlo) < 0.15 * abs(nnloc)


@pytest.mark.parametrize(
    ("scheme", "sign", "power"),
    [
        ("raw", 1, 3),
        ("lo", 1, 3),
        ("nlo", 1, 4),
        ("nnloc", 1, 5),
        ("nnlo", 1, 5),
        ("nnloc", -1, 4),
        ("nnlo", -1, 5),
    ],
)
@pytest.mark.slow
def test_the_gap_of_a_free_field_converges_with_its_power(scheme, sign, power):
    """The parts that are even and odd in the coupling, one by one, since they can cancel."""
    g = 0.1 if sign > 0 else 0.3  # weak enough for the next order in g to be small
    near, far = (  # the middle of the edge is 3π lower, and the last ripple averages out over 2π
        sum(
            error(scheme, emax, g) + sign * error(scheme, emax, -g)
            for emax in math.pi * (n + np.array([2.25, 2.75, 3.25, 3.75]))
        )
        for n in (14, 24)
    )
    assert math.log(near / far) / math.log(24 / 14) == pytest.approx(power, abs=0.35)


def test_the_whole_tower_does_not_count_blocked_bubbles_twice():
    """What it restores beside a hard loop, from the states of the circle, and its effect on the vacuum."""
    L, emax = 8.0, 30.0
    basis = ht.Basis(L=L, emax=emax, z2=1, parity=1, particles=4)
    W = basis.energies[1:]
    bubbles = -(basis.operator("H4")[1:, [0]].toarray().ravel() ** 2) / W * slow.edge(W, emax, L)
    hard = np.linspace(-emax, emax, 1201)
    beside = [slow.edge(loop, emax, L) * bubbles @ (1 - slow.edge(loop + W, emax, L)) for loop in hard]
    loops = model_of(ht.Phi4(24, L)).hamiltonian(emax, Options("nnlo", smooth=True)).loops
    assert loops.restored_by_counterterm() == pytest.approx(np.trapezoid(beside, hard), rel=2e-3)

    without, with_tower = (
        ht.spectrum(ht.Phi4(24, 4), 30, scheme="nnlo", smooth=True, levels=1, vacuum_tower=on)
        for on in (False, True)
    )
    assert abs(with_tower.energies - without.energies) < 3e-5  # counted twice, the term is 1e-4


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize(
    "sector",
    [
        {"z2": 1, "parity": 1},
        {"z2": -1, "parity": -1},
        {"parity": 1},
        {"momentum": 2},
        {"z2": 1, "parity": -1, "boundary": "antiperiodic"},
    ],
    ids=str,
)
def test_the_factors_give_the_same_powers_as_horners_rule(sector, count):
    fock = ht.Basis(L=7, emax=15, **sector)._blocks[0].fock
    real, imaginary = np.random.default_rng(0).normal(size=(2, count, len(fock)))
    vectors = real + 1j * imaginary
    spectators = Spectators(fock.circle, fock.sector)
    overlaps = [spectators.overlaps(fock, np.array([x.real, x.imag]), 6) for x in vectors]
    expected = np.trace(overlaps, axis1=2, axis2=3)
    powers = FieldPowers(fock)
    found = SixthPower(powers.factors, powers.density()).expectations(vectors)
    assert_allclose(found, expected, rtol=1e-10, atol=1e-12)
