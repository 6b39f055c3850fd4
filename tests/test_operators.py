"""The basis and each kernel, against its slow twin."""

import math
import mmap
import sys

import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import htetlib as ht
from htetlib.base.simd import Buffer
from htetlib.circle import product
from htetlib.circle.basis import OPERATORS
from htetlib.circle.matrix import RELAXATION, FieldPowers, Matrix
from htetlib.circle.spectators import SixthPower, Spectators
from htetlib.circle.unstored import BlockMatrix
from htetlib.circle.weights import BY_POWERS, Weights
from htetlib.core.model import Options, model_of

L, EMAX, M = 7.0, 9.6, 1.1
SECTORS = [(z2, parity, 0) for z2 in (1, -1, None) for parity in (1, -1, None)] + [
    (1, None, 1),
    (None, None, -2),
]
GENERAL = {"linear": 0.7, "quadratic": -0.4, "cubic": 3.0}


@given(
    st.floats(0.5, 12),
    st.floats(0.2, 7),
    st.floats(0.7, 2),
    st.integers(-3, 3),
    st.sampled_from([None, 2, 3]),
)
def test_basis_lists_every_state_once(L, emax, m, momentum, particles):
    given = {"L": L, "emax": emax, "m": m, "momentum": momentum, "particles": particles}
    basis = ht.Basis(**given)
    listed = [tuple(k for k, n in state.items() for _ in range(n)) for state in basis]
    assert sorted(listed) == sorted(
        x for x in slow.states(L, emax, m, momentum) if len(x) <= (particles or 99)
    )
    assert_allclose(basis.energies, [sum(slow.omega(k, L, m) for k in state) for state in listed])
    assert np.all(np.diff(basis.energies) >= 0)
    parities = [None] if momentum else [1, -1]
    assert len(basis) == sum(len(ht.Basis(**given, z2=z, parity=p)) for z in (1, -1) for p in parities)


def test_state_on_the_cutoff_is_kept():
    assert {0: 7} in list(ht.Basis(L=10, emax=0.7, m=0.1))


def test_sizes_quoted_by_rychkov_and_vitale():
    assert [len(ht.Basis(L=6, emax=20, z2=z2, parity=1)) for z2 in (1, -1)] == [929, 918]


@pytest.mark.parametrize(("z2", "parity", "momentum"), SECTORS)
def test_operators(z2, parity, momentum):
    basis = ht.Basis(L=L, emax=EMAX, m=M, z2=z2, parity=parity, momentum=momentum)
    U = slow.embedding(basis)
    for name in (
        name for name, term in OPERATORS.items() if term.fields <= 5 and not (z2 and term.fields % 2)
    ):
        expected = U.T @ slow.operator(name, L, EMAX, M, momentum) @ U
        assert_allclose(basis.operator(name).toarray(), expected, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("most", range(1, 6))
@pytest.mark.parametrize(("parity", "momentum"), [(None, 0), (-1, 0), (None, 2), (None, -3)])
def test_a_limit_on_the_particles_selects_a_block(most, parity, momentum):
    whole, few = (ht.Basis(L=L, emax=13, parity=parity, momentum=momentum, particles=n) for n in (None, most))
    kept = [i for i, state in enumerate(whole) if sum(state.values()) <= most]
    assert list(few) == [whole[i] for i in kept]
    for name in "H1", "H2", "H3", "H4", "Omega4H4", "P2H2":
        block = whole.operator(name).toarray()[np.ix_(kept, kept)]
        assert_allclose(few.operator(name).toarray(), block, atol=1e-11)


@pytest.mark.parametrize(
    "sector", [{"parity": -1}, {"z2": 1, "parity": -1}, {"momentum": 30}, {"momentum": -30, "particles": 1}]
)
def test_an_empty_sector_has_empty_operators(sector):
    basis = ht.Basis(L=10, emax=3.5, **sector)
    H = basis.hamiltonian(ht.Phi4(10, 10), scheme="raw")
    assert basis.operator("H2").shape == H.tocsr().shape == (0, 0)
    assert (H @ np.zeros(0)).shape == (0,)


@pytest.mark.slow
def test_thousands_of_zero_modes():
    basis = ht.Basis(L=1, emax=3, m=0.001)
    n = np.arange(3001)
    assert_allclose(basis.operator("H4").diagonal(), 6 * n * (n - 1) / 0.002**2)


def test_operator_with_very_high_modes():
    basis = ht.Basis(L=1500, emax=2.8, z2=1, parity=1)
    k = max(basis[-1])
    ratio = basis.operator("P4H4")[-1, -1] / basis.operator("H4")[-1, -1]
    assert_allclose(ratio, 4 * (2 * math.pi * k / 1500) ** 2)
    assert_allclose(basis.operator("P4H4")[-1, 1] / basis.operator("H4")[-1, 1], ratio / 2)


@pytest.mark.parametrize("scheme", ["raw", "lo", "resummed", "nlo", "nnloc", "nnlo"])
@pytest.mark.parametrize(
    ("smooth", "z2", "parity", "momentum"), [(False, -1, -1, 0), (False, None, None, 1), (True, None, 1, 0)]
)
def test_product_equals_the_sum_of_terms(scheme, smooth, z2, parity, momentum):
    theory = ht.Phi4(20, L, M, **({} if z2 or scheme == "resummed" else GENERAL))
    basis = ht.Basis(L=L, emax=13, m=M, z2=z2, parity=parity, momentum=momentum)
    H0, f = np.diag(basis.energies), np.diag(np.sqrt(slow.edge(basis.energies, 13, L, smooth)))
    expected = H0 + f @ slow.potential(theory, basis.operator) @ f
    for (a, name, b), c in ht.corrections(theory, 13, scheme=scheme, smooth=smooth).items():
        left, right = np.diag(basis.energies**a), np.diag(basis.energies**b)
        if name == "1":
            expected += c * left
        elif name not in ("H5", "H6"):
            expected += c / math.factorial(int(name[-1])) * f @ left @ basis.operator(name) @ right @ f
    H = basis.hamiltonian(theory, scheme=scheme, smooth=smooth)
    assert_allclose(H @ np.eye(len(basis)), expected, atol=1e-10)
    assert_allclose(H.tocsr().toarray(), expected, atol=1e-10)
    assert_allclose(H.T @ (1j * basis.energies), expected.T @ (1j * basis.energies), atol=1e-9)
    assert H.symmetric == np.allclose(expected, expected.T) == (scheme in ("raw", "lo", "resummed"))


@pytest.mark.parametrize("scheme", ["raw", "nnloc"])
def test_every_width_and_thread_share_of_the_product(scheme):
    basis = ht.Basis(L=10, emax=20, parity=-1)
    H = basis.hamiltonian(ht.Phi4(20, 10, **GENERAL), scheme=scheme)
    x = np.random.default_rng(0).normal(size=(len(basis), 7))
    expected = H.tocsr() @ x
    for columns in 4, 1, 2, 7, 3:
        assert_allclose(H @ x[:, :columns], expected[:, :columns], atol=1e-10)


@pytest.mark.skipif(sys.platform == "win32", reason="needs memory that is mapped but never touched")
def test_product_reads_past_two_to_the_32_entries():
    """The entries are moved to the far end of a mapping, whose untouched pages take no memory and no disk."""
    factors, far = slow.factorised(ht.Basis(L=L, emax=EMAX, z2=1)).factors, 2**32 + 5
    try:
        mapping = mmap.mmap(-1, 4 * (far + len(factors.rows.entries)))
    except OSError:
        pytest.skip("this system will not map 17 GB")
    moved = np.frombuffer(mapping, np.uint32)
    moved[far:] = factors.rows.entries
    near_and_far = np.ones((2, 8 * len(factors.fock)))
    for memory, entries, shift in zip(near_and_far, (factors.rows.entries, moved), (0, far), strict=True):
        rows = factors.rows._replace(entries=entries)
        pieces = factors.pieces._replace(first_entry=factors.pieces.first_entry + shift)
        product.scatter(rows, pieces, (1.0,) * 5, None, Buffer(memory, (0.0,) * 4))

    assert near_and_far[0].max() > 1 and np.array_equal(*near_and_far)


@pytest.mark.parametrize("parity", [1, -1])
def test_sweeps_solve_two_triangles_of_the_matrix(parity):
    basis = ht.Basis(L=L, emax=13, m=M, parity=parity)
    matrix = (
        model_of(ht.Phi4(20, L, M, **GENERAL))
        .hamiltonian(13, Options("raw", smooth=True))
        .matrix(slow.factorised(basis))
    )
    start, column, value = matrix._triangle
    T = sparse.csr_array((value, column, start), (len(basis),) * 2).toarray().T
    assert not np.triu(T).any() and T.any()
    typical = np.median(T[T != 0] / matrix.tocsr().toarray()[T != 0])  # a mirror image may add to an element
    assert typical == pytest.approx(RELAXATION)
    D, x = (
        np.diag(np.maximum(matrix.diagonal - 3, 0.5)),
        np.random.default_rng(0).normal(size=(3, len(basis))),
    )
    expected = np.linalg.solve(D + T.T, D @ np.linalg.solve(D + T, x.T)).T
    matrix.precondition(x, np.full(3, 3.0), 0.5)
    assert_allclose(x, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("z2", "parity", "momentum"), [(1, 1, 0), (-1, -1, 0), (None, 1, 0), (None, None, 1)]
)
def test_expectation_values(z2, parity, momentum):
    basis = ht.Basis(L=L, emax=8.4, m=M, z2=z2, parity=parity, momentum=momentum)
    vector = np.random.default_rng(1).normal(size=(len(basis), 2)) @ [1, 1j]
    full, stored = slow.embedding(basis) @ vector, vector[np.argsort(basis._blocks[0].fock.by_energy)]
    powers = FieldPowers(basis._blocks[0].fock)
    (found,) = SixthPower(powers.factors, powers.density()).expectations(stored[None])
    expected = [full.conj() @ slow.operator(f"H{n}", L, 8.4, M, momentum) @ full for n in range(1, 7)]
    assert_allclose(found[1:] * L * np.cumprod(range(1, 7)), np.real(expected), atol=1e-10)

    theory, steps = (
        ht.Phi4(20, L, M, **({} if z2 else GENERAL)),
        abs(basis.energies[:, None] - basis.energies),
    )
    matrix = model_of(theory).hamiltonian(8.4, Options("raw")).matrix(slow.factorised(basis))
    weighted = (2 + steps) * slow.potential(theory, basis.operator).toarray()
    assert_allclose(
        matrix.by_step(stored[None], 0.3, 2 + 0.3 * np.arange(40)), (vector.conj() @ weighted @ vector).real
    )


@pytest.mark.parametrize(("z2", "parity", "momentum"), SECTORS)
def test_a_basis_finds_its_states(z2, parity, momentum):
    basis = ht.Basis(L=L, emax=EMAX, m=M, z2=z2, parity=parity, momentum=momentum)
    states = list(basis)
    assert [basis.index(state) for state in states] == list(range(len(basis)))
    assert basis[1:7:2] == states[1:7:2] and basis[::-1] == states[::-1] and states[-1] in basis
    if parity:
        assert basis.index({-k: n for k, n in states[-1].items()}) == len(basis) - 1
    for other in ht.Basis(L=L, emax=EMAX + 1, m=M, momentum=momentum):
        assert (other in basis) == (other in states)
    for stranger in {10**6: 1}, {5: 1}, {0: -1}, {0.5: 1}, "vac":
        with pytest.raises(ValueError, match="not in Basis|must be"):
            basis.index(stranger)


def test_the_worked_example_of_the_contributors_page():
    basis = ht.Basis(L=2 * math.pi, emax=3, z2=1)
    factors = slow.factorised(basis).factors
    fock, rows = factors.fock, factors.rows
    assert list(zip(*fock.states, strict=True)) == [(0, 0, 0), (0, 0, 2), (1, 1, 0)]
    assert_allclose(fock.halves.leg[:2], [0.28209, 0.23721], atol=1e-5)
    assert_allclose(factors.scale, [1, 1, 0.05627], atol=1e-5)
    head = rows.heads[0]
    assert [head[name] for name in ("right", "left", "zeros", "n0", "n1", "n2", "n3", "n4")] == [0] * 3 + [
        1,
        0,
        2,
        0,
        0,
    ]
    assert list(rows.entries[:3]) == [0, 40, 64] and len(rows.heads) == 1
    assert_allclose(rows.numbers[0, [0, 8]], [1, 0.05627], atol=1e-5)
    H = basis.hamiltonian(ht.Phi4(1, 2 * math.pi), scheme="raw")
    assert_allclose(H @ [0, 1, 0], [0, 2.019894, 0.019894], atol=1e-6)
    assert 2 * math.pi * rows.numbers[0, 8] == pytest.approx(0.35355, abs=1e-5)


@pytest.mark.parametrize("name", Weights._fields)
def test_each_weight_in_each_kernel(name):
    basis = ht.Basis(L=L, emax=EMAX, m=M, momentum=1)
    fock, U, energies = basis._blocks[0].fock, slow.embedding(basis), basis.energies
    weights, expected = Weights.zeros(4), 0
    for n in 2, 3, 4:
        getattr(weights, name)[n] = L * math.factorial(n)
        if name == "momentum_squared":
            expected += U.T @ slow.operator(f"P{n}H{n}", L, EMAX, M, 1) @ U * (L / (2 * math.pi)) ** 2
        else:
            ((row, column),) = (powers for powers, field in BY_POWERS.items() if field == name)
            expected += np.outer(energies**row, energies**column) * (
                U.T @ slow.operator(f"H{n}", L, EMAX, M, 1) @ U
            )
    matrix = Matrix(
        slow.factorised(basis), weights, free=np.zeros(len(basis)), cutoff_factor=np.ones(len(basis))
    )
    H = BlockMatrix([matrix], basis._blocks)
    assert_allclose(H @ np.eye(len(basis)), expected, atol=1e-9)
    assert_allclose(H.T.tocsr().toarray(), expected.T, atol=1e-9)
    at_a_point = Spectators(fock.circle, fock.sector).apply(weights, fock, fock, fock.stored(energies[None]))[
        0
    ]
    assert_allclose(at_a_point[fock.by_energy], expected @ energies, atol=1e-8)
