"""Theories that users write."""

import subprocess
import sys
from dataclasses import dataclass, make_dataclass

import numpy as np
import pandas as pd
import pytest
import slow
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import htetlib as ht


@dataclass(frozen=True)
class Sextic(ht.Theory):
    g6: float
    L: float
    m: float = 1.0

    def interaction(self, basis):
        return self.g6 * basis.operator("H6")


@dataclass(frozen=True)
class Quartic(ht.Theory):
    lam: float
    L: float
    m: float = 1.0
    form: str = "sparse"
    symmetries = "z2", "parity"

    def interaction(self, basis):
        matrix = self.lam / 24 * basis.operator("H4", stored=self.form != "unstored")
        forms = {"array": lambda: matrix.toarray(), "operator": lambda: aslinearoperator(matrix)}
        return forms[self.form]() if self.form in forms else matrix


@dataclass(frozen=True)
class YangLee(ht.Theory):
    h: float
    L: float = 6
    m: float = 1
    symmetries = "parity"

    def interaction(self, basis):
        return 1j * (0.2 * basis.operator("H3") + self.h * basis.operator("H1"))


def theory_of(interaction, symmetries=(), **values):
    fields = [(name, type(value), value) for name, value in ({"L": 5.0, "m": 1.0} | values).items()]
    members = {"interaction": lambda self, basis: interaction(basis), "symmetries": symmetries}
    return make_dataclass("Mine", fields, bases=(ht.Theory,), frozen=True, namespace=members)()


@pytest.mark.parametrize("form", ["sparse", "array", "operator", "unstored"])
@pytest.mark.parametrize("options", [{}, {"smooth": True}, {"momentum": 1}])
def test_phi4_as_a_users_theory(form, options):
    mine, ours = (
        ht.spectrum(theory, 17, scheme="raw", vectors=True, **options)
        for theory in (Quartic(20, 7, 1.1, form), ht.Phi4(20, 7, 1.1))
    )
    assert mine.sizes == ours.sizes and list(mine.z2) == list(ours.z2)
    assert_allclose(mine.energies, ours.energies, atol=1e-9)
    assert_allclose(mine.vectors[1], ours.vectors[1], atol=1e-6)
    assert_allclose(*(ht.matrix_elements(own, own, coupling="lam") for own in (mine, ours)), atol=1e-7)


def test_only_momentum_is_assumed():
    found = ht.spectrum(Sextic(0.05, 6), 14, scheme="raw")
    basis = ht.Basis(L=6, emax=14)
    H = basis.operator("H0") + 0.05 * basis.operator("H6")
    assert found.sizes == {(0, 0): len(basis)}
    assert_allclose(found.energies, np.linalg.eigvalsh(H.toarray())[:6], atol=1e-9)
    assert_allclose(ht.Series(14).spectrum(Sextic(0.05, 6), 14, scheme="raw").energies, found.energies)


@pytest.mark.parametrize("emax", [10, 17])
def test_two_levels_of_i_phi_cubed_meet(emax):
    real, beyond = (ht.spectrum(YangLee(h), emax, scheme="raw", levels=2, parity=1) for h in (-0.5, -0.6))
    assert not real.imag.any() and beyond.imag[0] == -beyond.imag[1] < -0.01 and beyond.gaps[1] == 0
    basis = ht.Basis(L=6, emax=emax, parity=1)
    values = np.linalg.eigvals((basis.operator("H0") + YangLee(-0.5).interaction(basis)).toarray())
    assert_allclose(real.energies, np.sort(values.real)[:2], atol=1e-8)


def test_a_matrix_that_is_not_symmetric():
    """It is similar to a symmetric one, so the levels are known."""

    def interaction(basis):
        scale = 1 + basis.energies / basis.emax
        return scale[:, None] * basis.operator("H4").toarray() / scale

    found = ht.spectrum(theory_of(interaction), 18, scheme="raw")
    assert_allclose(found.energies, ht.spectrum(ht.Phi4(24, 5), 18, scheme="raw").energies, atol=1e-6)


def test_a_level_in_a_far_well_is_found():
    def interaction(basis):
        return np.diag(-30.0 * (np.arange(len(basis)) == len(basis) // 2))

    found = slow.quietly(
        ht.spectrum, theory_of(lambda basis: aslinearoperator(interaction(basis))), 20, scheme="raw"
    )
    assert found.energies[0] < -10


def test_its_scan_resumes_and_opens_where_the_class_is_unknown(tmp_path):
    path = tmp_path / "mixed.csv"
    odd = theory_of(lambda basis: basis.operator("H2"), mass="=1,5", ordering=3, on=True, note="", code="007")
    theories = [Sextic(0.02, 6), Sextic(0.05, 6), odd, ht.Phi4(1, 6), ht.Schwinger(0.1, 8)]
    table = sum((ht.scan(theory, [9, 10], "raw", out=path) for theory in theories), [])
    pd.read_csv(path, float_precision="round_trip").rename(columns={"g6": "G6"}).to_csv(path)
    assert ht.read_scan(path) == table == ht.scan(theories, [9, 10], "raw", out=path)[:24] + table[24:]
    assert len(table.where(mass="=1,5", ordering=3, on=True, note="", code="007")) == 12
    code = (
        f"import htetlib; print(htetlib.read_scan({str(path)!r}).where(theory='Sextic').column('g6').max())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "0.05\n"
    ax = table.where(theory="Sextic").plot()
    assert [line.get_label() for line in ax.get_lines()] == ["Raw, g6 = 0.02", "Raw, g6 = 0.05"]


def test_a_subclass_of_phi4(tmp_path):
    @dataclass(frozen=True)
    class Tagged(ht.Phi4):
        tag: str = "a"

    mine, ours = Tagged(12, 6), ht.Phi4(12, 6)
    assert_allclose(ht.extrapolate(mine, 27).gaps, ht.extrapolate(ours, 27).gaps, atol=1e-7)
    assert ht.corrections(mine, 12, scheme="lo") == ht.corrections(ours, 12, scheme="lo")
    table = ht.scan([mine, ours], 12, "nlo", out=tmp_path / "both.csv")
    assert ht.read_scan(tmp_path / "both.csv") == table and len(table.where(g4=0.5, tag="a")) == 6


@pytest.mark.parametrize(
    ("theory", "options", "message"),
    [
        (Sextic(0.1, 6), {"scheme": "lo"}, "add any counterterms"),
        (Sextic(0.1, 6), {"winding": True}, "does not apply"),
        (Sextic(0.1, 6), {"z2": 1}, "`symmetries` do not name it"),
        (theory_of(lambda basis: np.eye(3)), {}, "must have the shape"),
        (theory_of(lambda basis: np.nan * basis.operator("H2")), {}, "has a NaN"),
        (theory_of(lambda basis: None), {}, "must return a sparse matrix"),
        (theory_of(lambda basis: basis.operator("H3"), "z2"), {}, "interaction changes z2"),
        (theory_of(None, "time"), {}, "symmetries may name"),
        (theory_of(None, gap=1.0), {}, "field gap of Mine has the name of a column"),
    ],
)
def test_what_is_refused(theory, options, message):
    with pytest.raises(ValueError, match=message):
        ht.spectrum(theory, 10, **{"scheme": "raw"} | options)


def test_what_it_cannot_have():
    with pytest.raises(ht.TooLargeError):
        ht.spectrum(Sextic(0.1, 6), 90, scheme="raw")
    with pytest.raises(ValueError, match="g6 must be a finite"):
        Sextic(np.nan, 6)
