"""The basis and each kernel, against its slow twin."""

import math

import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import htetlib as ht
from htetlib import _expectation, _size
from htetlib._basis import OPERATORS
from htetlib._build import AHEAD
from htetlib._edge import Edge
from htetlib._fock import fock_space, select
from htetlib._hamiltonian import Hamiltonian
from htetlib._matrix import Operators
from htetlib._product import scatter
from htetlib._schemes import Options
from htetlib._smoother import DAMPING

L, EMAX, M = 7.0, 9.6, 1.1
SECTORS = [(z2, parity) for z2 in (1, -1, None) for parity in (1, -1, None)]


@given(st.floats(0.5, 12), st.floats(0.2, 7), st.floats(0.7, 2))
def test_basis_lists_every_state_once(L, emax, m):
    basis = ht.Basis(L=L, emax=emax, m=m)
    listed = [tuple(k for k, n in state.items() for _ in range(n)) for state in basis]
    assert sorted(listed) == sorted(slow.states(L, emax, m))
    assert_allclose(basis.energies, [sum(slow.omega(k, L, m) for k in state) for state in listed])
    assert np.all(np.diff(basis.energies) >= 0)
    assert len(basis) == sum(
        len(ht.Basis(L=L, emax=emax, m=m, z2=z, parity=p)) for z in (1, -1) for p in (1, -1)
    )


def test_state_on_the_cutoff_is_kept():
    assert {0: 7} in list(ht.Basis(L=10, emax=0.7, m=0.1))


def test_sizes_quoted_by_rychkov_and_vitale():
    assert [len(ht.Basis(L=6, emax=20, z2=z2, parity=1)) for z2 in (1, -1)] == [929, 918]


@pytest.mark.parametrize("name", OPERATORS[1:])
@pytest.mark.parametrize(("z2", "parity"), SECTORS)
def test_operator(name, z2, parity):
    basis = ht.Basis(L=L, emax=EMAX, m=M, z2=z2, parity=parity)
    U = slow.embedding(basis)
    assert_allclose(basis.operator(name).toarray(), U.T @ slow.operator(name, L, EMAX, M) @ U, atol=1e-11)


def test_operator_with_modes_too_high_for_16_bits():
    basis = ht.Basis(L=1500, emax=2.8, z2=1, parity=1)
    k = max(basis[-1])
    ratio = basis.operator("P4H4")[-1, -1] / basis.operator("H4")[-1, -1]
    assert 4 * k**2 > 2**16
    assert_allclose(ratio, 4 * (2 * math.pi * k / 1500) ** 2)
    assert_allclose(basis.operator("P4H4")[-1, 1] / basis.operator("H4")[-1, 1], ratio / 2)


@pytest.mark.parametrize("scheme", ["raw", "lo", "resummed", "nlo", "nnloc", "nnlo"])
@pytest.mark.parametrize(("smooth", "parity"), [(False, -1), (False, None), (True, 1)])
def test_product_equals_the_sum_of_terms(scheme, smooth, parity):
    theory, basis = ht.Phi4(20, L, M), ht.Basis(L=L, emax=13, m=M, z2=-1, parity=parity)
    H0, f = np.diag(basis.energies), np.diag(np.sqrt(Edge.of(13, L, smooth).kept(basis.energies)))
    expected = H0 + theory.lam / 24 * f @ basis.operator("H4") @ f
    for (a, name, b), c in ht.corrections(theory, 13, scheme=scheme, smooth=smooth).items():
        left, right = np.diag(basis.energies**a), np.diag(basis.energies**b)
        if name == "1":
            expected += c * left
        elif name != "H6":
            expected += c / math.factorial(int(name[-1])) * f @ left @ basis.operator(name) @ right @ f
    H = basis.hamiltonian(theory, scheme=scheme, smooth=smooth)
    assert_allclose(H @ np.eye(len(basis)), expected, atol=1e-11)
    assert_allclose(H.T @ (1j * basis.energies), expected.T @ (1j * basis.energies), atol=1e-9)


def test_every_width_and_thread_share_of_the_product():
    basis, theory = ht.Basis(L=10, emax=22, z2=1, parity=-1), ht.Phi4(20, 10)
    H, x = basis.hamiltonian(theory, scheme="raw"), np.random.default_rng(0).normal(size=(len(basis), 7))
    expected = (basis.operator("H0") + 20 / 24 * basis.operator("H4")) @ x
    for columns in 4, 1, 2, 7, 3:
        assert_allclose(H @ x[:, :columns], expected[:, :columns], atol=1e-11)


@pytest.mark.parametrize("z2", [1, -1])
def test_a_packed_copy_equals_a_build_at_its_cutoff(z2):
    packed = Operators.of(fock_space(L, 19.0, M, z2, True), L).below(14.5)
    built = Operators.of(fock_space(L, 14.5, M, z2, True), L)
    assert np.array_equal(packed.fock.energy, built.fock.energy)
    assert all(map(np.array_equal, packed.elements, built.elements))


def test_product_reads_past_two_to_the_31_entries(tmp_path):
    """The entries are moved to the far end of sparse files, which take no space."""
    operators, far = Operators.of(fock_space(L, EMAX, M, 1, True), L), 2**31 + 5
    near, rows = operators.elements, select(operators.fock, EMAX, 1)

    def moved(name):
        values = getattr(near, name)
        array = np.memmap(tmp_path / name, values.dtype, "w+", shape=far + len(values) + AHEAD)
        array[far : far + len(values)] = values
        return np.asarray(array)

    distant = near._replace(
        start=near.start + [far, 0], **{name: moved(name) for name in ("column", "value", "k2")}
    )
    buffers, x = np.zeros((2, 8 * len(rows))), np.ones((1, len(rows)))
    for elements, buffer in zip((near, distant), buffers, strict=True):
        scatter(
            elements, operators.fock.energy, rows, 1.0, np.ones((4, 3, 3)), x[0], x, buffer, (0.0,) * 4, 0, 1
        )
    assert near.start.dtype == np.int64 and buffers[0].any() and np.array_equal(*buffers)


@pytest.mark.parametrize("parity", [1, -1])
def test_sweeps_solve_the_two_triangles(parity):
    operators = Operators.of(fock_space(L, 15.0, M, 1, True), L)
    rows = select(operators.fock, 14, parity)
    matrix = Hamiltonian.of(ht.Phi4(20, L, M), 14, Options("raw", smooth=True)).matrix(
        operators, rows, parity
    )
    start, column, value = operators.strong
    column = column[: start[-1]]  # without the padding for the prefetch
    T = sparse.csr_array((value * np.where(column & 1, parity, 1), column >> 1, start), (len(start) - 1,) * 2)
    T = DAMPING * 20 / 24 * matrix.edge[:, None] * T.toarray()[np.ix_(rows, rows)] * matrix.edge
    T = np.tril(T)
    D, x = np.diag(np.maximum(matrix.diagonal - 3, 0.5)), np.random.default_rng(0).normal(size=(3, len(rows)))
    expected = np.linalg.solve(D + T.T, D @ np.linalg.solve(D + T, x.T)).T
    matrix.precondition(x, np.full(3, 3.0), 0.5)
    assert_allclose(x, expected, atol=1e-10)


@pytest.mark.parametrize(("z2", "parity"), [(1, 1), (-1, -1)])
def test_expectation_values(z2, parity):
    basis, rng = ht.Basis(L=L, emax=EMAX, m=M, z2=z2, parity=parity), np.random.default_rng(1)
    vector = rng.normal(size=len(basis)) + 1j * rng.normal(size=len(basis))
    full, state = slow.embedding(basis) @ vector, (basis._operators, basis._rows, parity, vector)
    for n in 2, 4, 6:
        expected = full.conj() @ slow.operator(f"H{n}", L, EMAX, M) @ full
        assert_allclose(_expectation.field_power(n, *state), expected.real)
    steps = abs(basis.energies[:, None] - basis.energies)
    for name, split in zip(("H2", "H4"), _expectation.by_energy_step(*state, 0.3), strict=True):
        dense = basis.operator(name).toarray()
        assert_allclose(split.sum(), (vector.conj() @ dense @ vector).real)
        assert_allclose(
            split @ (0.3 * np.arange(len(split))), (vector.conj() @ (steps * dense) @ vector).real
        )


@pytest.mark.parametrize(("L", "emax"), [(10, 22), (4, 40), (30, 10)])
def test_memory_estimate(L, emax):
    operators = ht.Basis(L=L, emax=emax, z2=1, parity=1)._operators
    used = sum(np.asarray(x).nbytes for x in (*operators.fock, *operators.elements, *operators.strong))
    assert 0.9 < _size.estimate(L, emax, 1.0).memory() / used < 1.3
