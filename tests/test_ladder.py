"""Operators between bases."""

import math

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose

import htetlib as ht

L, M = 5.0, 1.2


def test_commutators():
    basis = ht.Basis(L=L, emax=11, m=M, momentum=range(-9, 10))
    low = basis.energies < 11 - slow.omega(2, L, M)
    for k in range(-2, 3):
        for q in range(-2, 3):
            a, b = basis.annihilation(k), basis.annihilation(q)
            assert abs(a @ b - b @ a).max() < 1e-12
            commutator = (a @ b.T - b.T @ a).toarray()[:, low]
            assert_allclose(commutator, (k == q) * np.eye(len(basis))[:, low], atol=1e-12)


@pytest.mark.parametrize(
    ("n", "z2", "parity"), [(4, 1, 1), (4, None, None), (5, None, -1), (10, -1, 1), (12, 1, 1)]
)
def test_a_power_is_rebuilt_from_annihilation_operators(n, z2, parity):
    emax = 13
    basis = ht.Basis(L=L, emax=emax, m=M, z2=z2, parity=parity)
    every = ht.Basis(L=L, emax=emax, m=M, momentum=range(-10, 11))

    def positive_part(source):
        return sum(
            source.annihilation(k, every) / math.sqrt(2 * L * slow.omega(k, L, M)) for k in range(-10, 11)
        )

    A = positive_part(every)
    lowered = [None, positive_part(basis)]
    while len(lowered) <= n:
        lowered.append(A @ lowered[-1])
    rows = [every.index(dict(sorted(state.items()))) for state in ht.Basis(L=L, emax=emax, m=M)]
    whole = ht.Basis(L=L, emax=emax, m=M)
    embedded = np.zeros((len(every), len(basis)))
    places = {state: i for i, state in enumerate(slow.states(L, emax, M))}
    order = [places[tuple(k for k, count in state.items() for _ in range(count))] for state in whole]
    embedded[rows] = slow.embedding(basis)[order]
    lowered = [embedded, *(matrix.toarray() for matrix in lowered[1:])]
    expected = L * sum(math.comb(n, j) * lowered[j].T @ lowered[n - j] for j in range(n + 1))
    assert_allclose(basis.operator(f"H{n}").toarray(), expected, atol=1e-9)
    assert_allclose(basis.operator(f"H{n}", stored=False) @ np.eye(len(basis)), expected, atol=1e-9)
    assert_allclose(L * basis.field(n).toarray(), expected, atol=1e-9)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_field_between_frames_against_its_slow_twin(n):
    source, target = (ht.Basis(L=L, emax=8, m=M, momentum=momentum) for momentum in (1, -1))
    expected = slow.embedding(target).T @ slow.operator(f"H{n}", L, 8, M, 1, -1) @ slow.embedding(source)
    phase = np.exp(2j * np.pi * 2 * 0.7 / L)
    assert_allclose(source.field(n, 0.7, target).toarray(), phase * expected / L, atol=1e-12)


def test_several_momenta_have_the_levels_of_each():
    theory = ht.Phi4(12, L, M)
    basis = ht.Basis(L=L, emax=10, m=M, momentum=[0, 2, -1])
    H = basis.hamiltonian(theory, scheme="lo").tocsr().toarray()
    for momentum in basis.momentum:
        own = np.ix_(basis.momenta == momentum, basis.momenta == momentum)
        expected = slow.quietly(ht.spectrum, theory, 10, scheme="lo", momentum=momentum, levels=3).energies
        assert_allclose(np.linalg.eigvalsh(H[own])[:3], expected)
    mean = sum(basis.field(2, x) for x in np.arange(7) * L / 7) * L / 7
    assert abs(mean - basis.operator("H2")).max() < 1e-12


def test_another_circle_is_refused():
    with pytest.raises(ValueError, match="to must be a Basis with L=5.0"):
        ht.Basis(L=L, emax=5).annihilation(0, ht.Basis(L=4, emax=5))
