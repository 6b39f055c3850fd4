"""The levels: known limits, outside values, and dense against iterative."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import htetlib as ht
from htetlib.circle.factors import Pieces
from htetlib.circle.matrix import FieldPowers, Matrix
from htetlib.core.model import SCHEMES
from htetlib.phi4.hamiltonian import QuarticHamiltonian
from htetlib.solver import arnoldi, davidson, lowest
from htetlib.solver.problem import Goal, Operator

THEORY = ht.Phi4(4 * math.pi, 10)


quietly = partial(slow.quietly, ht.spectrum)


def dense_levels(theory, emax, momentum=0, **options):
    z2s, parities = [None] if theory.cubic or theory.linear else [1, -1], [None] if momentum else [1, -1]
    sectors = [
        ht.Basis(L=theory.L, emax=emax, m=theory.m, z2=z, parity=p, momentum=momentum)
        for z in z2s
        for p in parities
    ]
    return np.sort_complex(
        np.concatenate([np.linalg.eigvals(slow.dense(b, theory, **options)) for b in sectors if len(b)])
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_free_theory_with_its_degeneracies(scheme):
    found = ht.spectrum(ht.Phi4(0, 10), 16, scheme=scheme, levels=40)
    assert_allclose(found.energies, ht.Basis(L=10, emax=16).energies[:40], atol=1e-10)
    assert np.sum(np.diff(found.energies) < 1e-10) > 3


def test_perturbation_theory():
    """E0/L = −21ζ(3) g²/16π³ and M² = 1 − 3g²/2 on the line, with g = λ/24."""
    g = 2e-4
    found = ht.spectrum(ht.Phi4(24 * g, 12), 18, scheme="nnlo", smooth=True, levels=2)
    assert_allclose(found.energies[0] / 12 / g**2, -21 * 1.2020569032 / (16 * math.pi**3), 5e-4)
    assert_allclose((found.gaps[1] ** 2 - 1) / g**2, -1.5, 2e-3)


@given(
    st.floats(0, 5),
    st.floats(4, 16),
    st.sampled_from(["raw", "lo", "nlo", "nnloc"]),
    st.integers(1, 20),
    st.booleans(),
)
@pytest.mark.slow
def test_iterative_equals_dense(g, L, scheme, levels, smooth):
    theory, emax = ht.Phi4(4 * math.pi * g, L), 52 / L**0.6
    found = quietly(theory, emax, scheme=scheme, levels=levels, smooth=smooth)
    assert_allclose(
        found.energies, dense_levels(theory, emax, scheme=scheme, smooth=smooth)[:levels].real, atol=2e-8
    )


@pytest.mark.parametrize(("emax", "message"), [(10, "at the cutoff"), (12, "complex")])
def test_sunken_and_complex_levels_are_returned_with_a_warning(emax, message):
    theory = ht.Phi4(20 * math.pi, 10)
    with pytest.warns(ht.TruncationWarning) as caught:
        found = ht.spectrum(theory, emax, scheme="nnloc", levels=8)
    assert any(message in str(warning.message) for warning in caught) and message in repr(found)
    assert_allclose(
        found.energies + 1j * found.imag, dense_levels(theory, emax, scheme="nnloc")[:8], atol=1e-8
    )


@pytest.mark.parametrize("levels", [2, 3, 4, 5])
def test_davidson_alone_finds_sunken_and_complex_levels(monkeypatch, levels):
    monkeypatch.setattr(QuarticHamiltonian, "remote_states", lambda *_: None)
    monkeypatch.setattr(lowest, "_measured", None)
    monkeypatch.setattr(davidson, "MOST_STEPS", 2000)
    theory, basis = ht.Phi4(20 * math.pi, 10), ht.Basis(L=10, emax=12, z2=-1, parity=1)
    expected = np.sort_complex(np.linalg.eigvals(slow.dense(basis, theory, scheme="nnloc")))
    found = quietly(theory, 12, scheme="nnloc", levels=levels, z2=-1, parity=1)
    assert len(basis) > lowest.DENSE and expected[:3].imag.any()
    assert_allclose(found.energies + 1j * found.imag, expected[:levels], atol=1e-5)


def test_solver_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr(davidson, "MOST_STEPS", 1)
    monkeypatch.setattr(arnoldi, "MOST_RESTARTS", 1)
    with pytest.raises(ht.ConvergenceError):
        ht.spectrum(THEORY, 18, scheme="raw")


@pytest.mark.parametrize(
    ("scheme", "matching", "levels", "tolerance"),
    [  # Maestri, Rodini and Pasquini's database, at Emax = 10
        ("raw", "continuum", (-0.43167686122, 0.29571710006, 1.18045538180), 1e-9),
        ("lo", "discrete", (-0.50918363801, 0.07430028924, 0.84413078916), 1e-9),
        ("resummed", "discrete", (-0.49760183818, 0.13302367220, 0.94174694336), 1e-9),
        ("lo", "continuum", (-0.51340409160, 0.06979953603, 0.83990895623), 4.5e-6),
        ("nlo", "continuum", (-0.56353693133, -0.08785696715, 0.53129619484), 1.35e-3),
    ],
)
def test_published_levels(scheme, matching, levels, tolerance):
    found = ht.spectrum(
        ht.Phi4(12 * math.pi, 10), 10, scheme=scheme, matching=matching, vacuum_term=False, levels=3
    )
    assert_allclose(found.energies, levels, atol=tolerance, rtol=0)


def test_value_of_rychkov_and_vitale():
    assert_allclose(ht.spectrum(ht.Phi4(24, 6), 20, scheme="raw").energies[0], -0.18712682052307628, 1e-10)


@pytest.mark.parametrize("m", [1e-9, np.float32(0.5), 3e7])
@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "nnlo", "smooth": True, "vacuum_tower": True},
        {"scheme": "nlo", "matching": "discrete"},
        {"scheme": "resummed"},
    ],
)
def test_mass_scaling(m, options):
    scale = float(m)
    scaled = ht.spectrum(
        ht.Phi4(10 * scale**2, 8 / scale, m, ordering="infinite"), 15 * scale, levels=np.int64(4), **options
    )
    assert_allclose(
        scaled.energies / scale,
        ht.spectrum(ht.Phi4(10, 8, ordering="infinite"), 15, levels=4, **options).energies,
        atol=2e-8,
    )


def test_eigenvectors():
    found = ht.spectrum(THEORY, 15, scheme="nnloc", levels=10, vectors=True)
    assert -1 in found.parity and "<table" in found._repr_html_()
    for energy, z2, parity, vector in zip(found.energies, found.z2, found.parity, found.vectors, strict=True):
        basis = ht.Basis(L=10, emax=15, z2=z2, parity=parity)
        assert found.sizes[z2, parity] == len(basis) and np.linalg.norm(vector) == pytest.approx(1)
        assert np.linalg.norm(basis.hamiltonian(THEORY, scheme="nnloc") @ vector - energy * vector) < 2e-8


def test_all_levels_of_a_tiny_basis():
    assert_allclose(
        quietly(THEORY, 4, scheme="raw", levels=8).energies, dense_levels(THEORY, 4, scheme="raw").real[:8]
    )


def test_series_keeps_its_operators_and_starts_warm(monkeypatch):
    builds, products, build, apply = [], [], FieldPowers.__init__, Matrix.apply
    monkeypatch.setattr(FieldPowers, "__init__", lambda *args: builds.append(1) or build(*args))
    monkeypatch.setattr(Matrix, "apply", lambda *args: products.append(1) or apply(*args))
    series = ht.Series(18)
    cases = [(3, 18, "nnloc"), (9, 9, "lo"), (0, 12, "raw"), (40, 15.5, "nlo"), (12, 17, "raw")]
    found = [series.spectrum(ht.Phi4(lam, 10), emax, scheme=scheme) for lam, emax, scheme in cases]
    counts = []
    for run in series.spectrum, ht.spectrum:
        products.clear(), builds.clear()
        run(ht.Phi4(12.01, 10), 17, scheme="raw")
        counts.append((len(builds), len(products)))
    assert counts[0][0] == 0 < counts[1][0] and counts[0][1] < 0.8 * counts[1][1]
    for (lam, emax, scheme), result in zip(cases, found, strict=True):
        assert_allclose(
            result.energies, ht.spectrum(ht.Phi4(lam, 10), emax, scheme=scheme).energies, atol=1e-8
        )


def threaded():
    return ht.spectrum(THEORY, 20, scheme="nnloc", levels=4).energies


def test_thread_count_changes_nothing(monkeypatch):
    """The threads are counted, as the test would say nothing if one did all the work."""
    found, share = [], Pieces.share
    for count in 1, 3:
        calls = []
        monkeypatch.setattr(
            Pieces, "share", lambda *args, calls=calls: calls.append(args[1:]) or share(*args)
        )
        for module in "base.threads", "circle.size":
            monkeypatch.setattr(f"htetlib.{module}.thread_count", lambda count=count: count)
        found.append(threaded())
        assert max(threads for _, threads in calls) == count
    assert_allclose(*found, atol=1e-8, rtol=0)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_can_compute():
    here = threaded()
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
        assert_allclose(pool.submit(threaded).result(120), here, atol=1e-8)


def test_smooth_edge_removes_the_ripple():
    cutoffs = np.linspace(16, 19, 12)

    def ripple(smooth):
        gaps = ht.scan(THEORY, cutoffs, "nnloc", smooth=smooth, levels=2).where(level=1).column("gap")
        return abs(gaps - np.polynomial.Polynomial.fit(1 / cutoffs, gaps, 2)(1 / cutoffs)).max()

    assert ripple(True) < 5e-6 and ripple(False) > 1e-4


def test_infinite_ordering_against_explicit_terms():
    """The other route keeps the mass, and adds the terms that reordering φ⁴ produces."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import eigs
    from scipy.special import k0, k1

    lam, L, n = 6.0, 1.5, np.arange(1, 60)
    z, casimir = k0(n * L).sum() / math.pi, -(k1(n * L) / n).sum() / math.pi
    basis = ht.Basis(L=L, emax=70, z2=1, parity=1)
    H = slow.dense(basis, ht.Phi4(lam, L), scheme="nlo", smooth=True) + lam * z / 4 * basis.operator("H2")
    expected = np.sort(eigs(csr_array(H), 2, which="SR")[0].real) + lam * z**2 * L / 8 + casimir
    found = ht.spectrum(ht.Phi4(lam, L, ordering="infinite"), 70, scheme="nlo", smooth=True, levels=2, z2=1)
    assert_allclose(found.energies, expected, atol=5e-5)
    assert_allclose(
        ht.spectrum(ht.Phi4(0, L, ordering="infinite"), 9, scheme="raw", levels=1).energies, casimir
    )


def test_first_order_shifts_do_not_hide_a_level():
    """Against every level there is. The eleventh is not the eleventh of the matrix."""
    theory = ht.Phi4(8 * math.pi, 10)
    every = quietly(theory, 9, scheme="nnlo", levels=len(ht.Basis(L=10, emax=9)))
    found = quietly(theory, 9, scheme="nnlo", levels=11, vectors=True)
    assert_allclose(found.energies, every.energies[:11], atol=1e-8, rtol=0)
    basis = ht.Basis(L=10, emax=9, z2=found.z2[-1], parity=found.parity[-1])
    eigenvalue = found.vectors[-1] @ (basis.hamiltonian(theory, scheme="nnlo") @ found.vectors[-1])
    assert eigenvalue > dense_levels(theory, 9, scheme="nnlo")[10].real + 1e-3


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("g", "emax", "momentum"), [(2, 9, 0), (4, 12.5, 0), (3, 11, 1)])
@pytest.mark.slow
def test_fewer_levels_are_the_start_of_more(scheme, g, emax, momentum):
    def levels(count):
        return quietly(
            ht.Phi4(4 * math.pi * g, 10), emax, scheme=scheme, levels=count, momentum=momentum
        ).energies

    many = levels(40)
    for count in 1, 2, 5, 8, 11, 17:
        assert_allclose(levels(count), many[:count], atol=1e-6)


def test_a_light_field():
    found = quietly(ht.Phi4(1, 1, 0.01), 2, scheme="raw", levels=3)
    # Only the zero mode fits below the cutoff, so this is an oscillator of 201 states.
    a = np.diag(np.sqrt(np.arange(1, 201)), 1) / math.sqrt(2 * 0.01)
    powers = [np.linalg.matrix_power(a, n) for n in range(5)]
    H = (
        np.diag(0.01 * np.arange(201))
        + sum(math.comb(4, n) * powers[n].T @ powers[4 - n] for n in range(5)) / 24
    )
    assert_allclose(found.energies, np.linalg.eigvalsh(H)[:3], atol=1e-8, rtol=0)


@pytest.mark.parametrize("size", [1e-6, 1e-3, 0.1, 3, 300])
@pytest.mark.parametrize("coupling", [1e-12, 1, 1e4, 1e12, 1e25])
@pytest.mark.slow
def test_many_decades_return_or_raise_a_clear_error(size, coupling):
    for m, scheme, ordering in (1e-8, "raw", "circle"), (1, "nnlo", "infinite"), (1e9, "nlo", "circle"):
        theory, emax = ht.Phi4(coupling * m**2, size / m, m, ordering=ordering), min(2.5 + 60 / size, 500) * m
        try:
            found = quietly(theory, emax, scheme=scheme, levels=3)
        except (ValueError, ht.ConvergenceError) as error:
            assert str(error).startswith(("emax must", "m * L must", "the eigensolver")) and scheme != "raw"
        else:
            assert np.isfinite(found.energies).all() and np.all(np.diff(found.energies) >= 0)


def test_levels_blurred_by_rounding_and_loops_without_modes_warn():
    with pytest.warns(ht.TruncationWarning, match="no pair"):
        ht.spectrum(ht.Phi4(1, 0.1), 20, scheme="nnlo", levels=2)
    assert "rounding" in quietly(ht.Phi4(1e15, 3), 9, scheme="raw").warnings[-1]


@given(
    st.floats(-3, 3),
    st.floats(-4, 4),
    st.floats(-12, 12),
    st.integers(-2, 2),
    st.sampled_from(["raw", "nlo", "nnloc"]),
)
def test_any_potential_and_frame_equals_dense(linear, quadratic, cubic, momentum, scheme):
    theory = ht.Phi4(15, 5, linear=linear, quadratic=quadratic, cubic=cubic)
    found = quietly(theory, 15, scheme=scheme, momentum=momentum)
    assert_allclose(found.energies, dense_levels(theory, 15, momentum, scheme=scheme)[:6].real, atol=2e-8)
    assert found.z2.any() == (not linear and not cubic) and found.parity.any() == (not momentum)


def test_the_true_vacuum_behind_a_barrier_is_found():
    theory = ht.Phi4(0.06, 0.5, cubic=-0.43)
    expected = dense_levels(theory, 110, scheme="raw")[:2].real
    assert_allclose(quietly(theory, 110, scheme="raw", levels=2).energies, expected, atol=1e-8)
    assert expected[0] < -0.1


@pytest.mark.parametrize(
    ("quadratic", "vacuum", "gap"),  # from Rychkov and Vitale's code, at L = 10 and Emax = 12
    [(-0.8, -0.1892622033, 0.4483045077), (-0.38260869565217387, -0.0333911216, 0.7858476950)],
)
def test_a_mass_term_against_another_code(quadratic, vacuum, gap):
    found = ht.spectrum(ht.Phi4(0, 10, quadratic=quadratic), 12, scheme="raw", levels=2)
    assert_allclose([found.energies[0], found.gaps[1]], [vacuum, gap], atol=1e-9)


def test_results_are_tables():
    found = ht.spectrum(ht.Phi4(5, 6, cubic=1), 12, scheme="lo", momentum=1, levels=3)
    frame = pd.DataFrame(found)
    assert list(frame)[:6] == ["level", "energy", "gap", "imag", "z2", "parity"]
    assert list(frame.energy) == list(found.energies) and set(frame.cubic) == {1}
    assert "cubic = 1, momentum = 1" in repr(found) and found.sizes.keys() == {(0, 0)}


def test_huge_first_order_shifts_end_the_search_with_a_warning():
    theory = ht.Phi4(80, 11.7, linear=0.6, quadratic=3.4, cubic=23)
    with pytest.warns(ht.TruncationWarning) as caught:
        ht.spectrum(theory, 9, scheme="nnlo", smooth=True, levels=1, parity=1)
    assert any("other levels may lie lower" in str(own.message) for own in caught)


def test_a_shift_of_the_field_changes_nothing_when_ordered_on_the_line():
    lam, c, options = 6, 0.3, {"scheme": "nnlo", "smooth": True, "levels": 2, "parity": 1}
    couplings = {"linear": c + lam * c**3 / 6, "quadratic": lam * c**2 / 2, "cubic": lam * c}
    pure, shifted = (
        ht.spectrum(ht.Phi4(lam, 1.5, ordering="infinite", **own), 60, **options) for own in ({}, couplings)
    )
    assert_allclose(shifted.energies + 1.5 * (lam * c**4 / 24 + c**2 / 2), pure.energies, atol=2e-5)


def test_imaginary_parts_are_printed_last_and_only_if_there_are_any():
    healthy, sunken = (
        slow.quietly(ht.spectrum, ht.Phi4(lam, 10), 12, scheme="nnloc") for lam in (1, 20 * math.pi)
    )
    header = ["level", "energy", "gap", "z2", "parity"]
    assert [repr(x).splitlines()[1].split() for x in (healthy, sunken)] == [header, [*header, "imag"]]


@pytest.mark.parametrize("scheme", ["lo", "nnloc", "nnlo"])
@pytest.mark.parametrize("lam", [12, 36])
def test_a_coarser_accuracy_is_kept_and_saves_products(scheme, lam, monkeypatch):
    products, apply = [], Matrix.apply
    monkeypatch.setattr(Matrix, "apply", lambda *args: products.append(1) or apply(*args))
    counts, levels = [], []
    for accuracy in 0, 1e-7, 1e-4:
        products.clear()
        levels.append(ht.spectrum(ht.Phi4(lam, 10), 17, scheme=scheme, accuracy=accuracy).energies)
        counts.append(len(products))
    assert abs(levels[1] - levels[0]).max() < 1e-7 and abs(levels[2] - levels[0]).max() < 1e-4
    assert counts[2] < counts[0]


@pytest.mark.parametrize("depth", [-3.0, 0.9, 1.4])
def test_a_state_that_has_sunk_is_found_however_well_it_hides(depth):
    """It shares nothing with the lowest states, and has an ordinary diagonal."""
    random = np.random.default_rng(2)
    hidden = np.append(np.zeros(400), random.normal(size=400))
    hidden /= np.linalg.norm(hidden)
    diagonal = np.append(np.linspace(0, 199.5, 400), np.full(400, 40.0))
    whole = np.diag(diagonal) + (depth - 40) * np.outer(hidden, hidden)

    class Dense(Operator):
        @property
        def diagonal(self):
            return diagonal

        def __len__(self):
            return 800

        def apply(self, x, out=None):
            return np.matmul(x, whole, out=out)

        def lowest_block(self, size):
            return np.arange(size), whole[:size, :size]

    goal = Goal(count=3, wanted=3, residual=1e-6)
    found = lowest.lowest(Dense(), goal, np.zeros((0, 800)), remote=np.arange(800) >= 400)
    assert_allclose(found.values.real, sorted([0, 0.5, 1, depth])[:3], atol=1e-9)


@pytest.mark.parametrize("level", [0.0, 1e-320])
def test_a_ritz_value_on_the_level_leaves_the_question_open(level):
    class Zero:
        def __len__(self):
            return 5

        def apply(self, x):
            return np.zeros_like(x)

    assert arnoldi.may_lie_below(Zero(), np.ones(5, bool), level, lambda done: None)


@pytest.mark.parametrize(("lam", "scheme"), [(0, "raw"), (1e-9, "raw"), (24, "lo"), (24, "nlo")])
@pytest.mark.slow
def test_many_levels_by_each_method(lam, scheme):
    """The free levels are degenerate, and one Krylov space would hold each only once."""
    theory, sector = ht.Phi4(lam, 8), {"z2": -1, "parity": 1}
    dense = ht.Basis(L=8, emax=17, **sector).hamiltonian(theory, scheme=scheme).tocsr().toarray()
    expected = np.sort(np.linalg.eigvals(dense).real)
    for levels in 10, 25, 150:
        found = slow.quietly(ht.spectrum, theory, 17, scheme=scheme, levels=levels, **sector)
        assert_allclose(found.energies, expected[:levels], atol=1e-7)


@pytest.mark.parametrize("options", [{"scheme": "raw"}, {"scheme": "nnlo", "smooth": True}])
def test_a_start_from_a_lower_cutoff_changes_no_level(monkeypatch, options):
    solve = partial(ht.spectrum, THEORY, 18, levels=3, z2=1, parity=1, **options)
    expected = solve().energies
    sizes, apply = set(), Matrix.apply
    monkeypatch.setattr(Matrix, "apply", lambda matrix, *args: sizes.add(len(matrix)) or apply(matrix, *args))
    monkeypatch.setattr("htetlib.circle.matrix.LARGE", 1000)
    assert_allclose(solve().energies, expected, rtol=0, atol=1e-8)
    assert len(sizes) == 2
