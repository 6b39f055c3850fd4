"""A user's class is input too: what the library assumes of it is checked, or refused by name."""

import multiprocessing
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import InitVar, field, make_dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import slow
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from test_theory import Sextic, theory_of

import htetlib as ht

FORMAT_4 = Path(__file__).parent / "data" / "scan_format_4.csv"
STRENGTH = 1.0  # a global that a user edits


def quadratic(self, basis):
    return STRENGTH * self.g * basis.operator("H2")


def class_of(fields=(), interaction=quadratic, name="Mine", members=(), **features):
    fields = [("g", float), *fields, ("L", float, 5.0), ("m", float, 1.0)]
    namespace = {"interaction": interaction, **dict(members)}
    return make_dataclass(name, fields, bases=(ht.Theory,), frozen=True, namespace=namespace, **features)


def gaps(theories, **options):
    return ht.scan(theories, 8, "raw", levels=2, **options).where(level=1).column("gap")


@pytest.mark.parametrize(
    "kind",
    [
        class_of(eq=False),
        class_of(slots=True),
        class_of(order=True, repr=False, match_args=False),
        class_of(kw_only=True, unsafe_hash=True),
        class_of(eq=False, members={"__eq__": lambda *_: True}),
        class_of([("note", str, field(default_factory=str, metadata={"check": 1, "units": "GeV"}))]),
        class_of([("table", ClassVar[dict], {}), ("cache", list, field(init=False, default_factory=list))]),
        class_of([("unused", InitVar[int], 0)]),
        make_dataclass(
            "Uncompared",
            [("g", float, field(compare=False, hash=False)), ("L", float, 5.0), ("m", float, 1.0)],
            bases=(ht.Theory,),
            frozen=True,
            namespace={"interaction": quadratic},
        ),
    ],
)
def test_no_feature_of_a_dataclass_merges_theories(kind, tmp_path):
    theories = [kind(g=g) for g in (0.1, 0.2, 0.3, 0.1)]
    for _ in "computed", "resumed":
        assert_allclose(gaps(theories, out=tmp_path / "s.csv"), np.sqrt([1.2, 1.4, 1.6]), atol=5e-3)
    one, other = (ht.spectrum(theory, 8, scheme="raw", vectors=True) for theory in theories[:2])
    with pytest.raises(ValueError, match="same theory"):
        ht.matrix_elements(one, other, power=1)


def test_input_that_is_no_field_is_refused_where_it_matters():
    kind = class_of(
        [("scale", InitVar[float], 1.0)],
        lambda self, basis: self.factor * quadratic(self, basis),
        members={"__post_init__": lambda self, scale: object.__setattr__(self, "factor", scale)},
    )
    found = ht.spectrum(kind(0.1, 2.0), 8, scheme="raw", vectors=True)
    assert found.gaps[1] == pytest.approx(1.4**0.5, abs=2e-3)
    with pytest.raises(ValueError, match="InitVar or argument scale"):
        gaps([kind(0.1, 1.0), kind(0.1, 2.0)])
    with pytest.raises(ValueError, match="InitVar or argument scale"):
        ht.matrix_elements(found, found, coupling="g")


def test_a_subclass_with_new_fields_needs_the_decorator():
    class Forgotten(Sextic):
        extra: float = 1.0

    with pytest.raises(ValueError, match="must have the decorator"):
        ht.spectrum(Forgotten(0.1, 5), 8, scheme="raw")


def test_the_interaction_of_a_mixin_is_the_one_that_is_solved():
    class Mixin:
        def interaction(self, basis):
            return super().interaction(basis) + 0.05 * basis.operator("H6")

    class Mine(Mixin, ht.Phi4):
        pass

    assert_allclose(*(ht.spectrum(own, 10, scheme="raw").energies for own in (Mine(0, 6), Sextic(0.05, 6))))
    with pytest.raises(ValueError, match="nothing is matched"):
        ht.spectrum(Mine(1, 6), 10, scheme="lo")
    with pytest.raises(ValueError, match="cannot have its own interaction"):
        ht.spectrum(type("Flat", (Mixin, ht.Phi4Torus), {})(1, 1, 1), 30, scheme="raw")


@pytest.mark.parametrize(
    "theory", [ht.Phi4(24, 3, ordering="infinite", quadratic=0.3, cubic=1), ht.Schwinger(0.1, 8, theta=1)]
)
def test_the_librarys_own_interactions_give_its_raw_levels(theory):
    class Same(type(theory)):
        def interaction(self, basis):
            return super().interaction(basis)

    mine, ours = (ht.spectrum(own, 10, scheme="raw") for own in (Same(**vars(theory)), theory))
    assert_allclose(mine.energies, ours.energies, atol=1e-9)


def test_a_changed_theory_is_not_mixed_with_its_old_rows(tmp_path, monkeypatch):
    path, kind = tmp_path / "s.csv", class_of()
    before = ht.scan(kind(0.1), [7, 8], "raw", out=path)
    ht.read_scan(path).save(path, overwrite=True)
    text = path.read_bytes()
    assert (
        ht.scan(class_of(interaction=lambda *args: quadratic(*args))(0.1), [7, 8], "raw", out=path) == before
    )
    monkeypatch.setattr(sys.modules[__name__], "STRENGTH", 1.001)
    with pytest.raises(ValueError, match="has changed since its rows"):
        ht.scan(kind(0.1), [9], "raw", out=path)
    assert path.read_bytes() == text
    with pytest.warns(ht.TruncationWarning, match="mixes rows of its two versions"):
        ht.scan(kind(0.2), 8, "raw", out=path)


@pytest.mark.filterwarnings("ignore:.*carry a warning")
def test_format_4_is_read_and_resumed(tmp_path):
    path = Path(shutil.copy(FORMAT_4, tmp_path))
    stored, frame = ht.read_scan(path), pd.read_csv(path, float_precision="round_trip")
    for row, (_, cells) in zip(stored, frame.iloc[:, :-4].drop(columns="code").iterrows(), strict=True):
        assert cells.dropna().to_dict().items() <= row.items()
    fields = [("code", str, "007"), ("order", int, 6), ("on", bool, True)]
    sextic = make_dataclass("Sextic", fields, bases=(Sextic,), frozen=True)
    tagged = make_dataclass("Tagged", [("tag", str, "a")], bases=(ht.Phi4,), frozen=True)
    resumed = ht.scan([sextic(0.02, 6), sextic(0.05, 6)], [9, 10], "raw", levels=2, out=path)
    resumed += ht.scan(tagged(12, 6), 10, "nlo", levels=2, out=path)
    resumed += ht.scan(ht.Phi4(12, 6), 27, "limit", levels=2, out=path)
    resumed += ht.scan(ht.Schwinger(0.1, 9), 17, "limit", levels=2, coupling="mass", out=path)
    assert list(resumed.column("energy")) == list(stored[36:-2].column("energy"))
    assert path.read_bytes() == FORMAT_4.read_bytes()
    added = ht.scan(sextic(0.02, 6), [9, 11], "raw", levels=2, out=path)
    assert ht.read_scan(path) == stored + added[2:]


TEXTS = ["007", "1e3", "none", "1,5", "=1+1", 'a "b"\nc', "1_000", "inf", "λ"]


def test_fields_survive_pandas(tmp_path):
    path = tmp_path / "s.csv"
    texts = {f"text{n}": text for n, text in enumerate(TEXTS)}
    table = ht.scan(theory_of(lambda basis: basis.operator("H2"), V1=3, X=0.5, index=2, **texts), 9, "raw")
    pd.DataFrame(table).to_csv(path)
    assert ht.read_scan(path) == table


@pytest.mark.parametrize(
    "texts",
    [
        [*TEXTS, "", " ", "'", "''", "nan", "\0", "\r", "\ud800", "\ufeff", "#", "\U0001f600\0" * 5000],
        ["theory", "emax", "scheme", "level", "energy", "gap", "levels"],
    ],
)
def test_no_text_makes_a_file_unreadable(texts, tmp_path):
    path = tmp_path / "s.csv"
    theory = theory_of(lambda basis: basis.operator("H2"), **{f"t{n}": text for n, text in enumerate(texts)})
    table = ht.scan(theory, 9, "raw", out=path)
    assert ht.read_scan(path) == table == ht.scan(theory, 9, "raw", out=path)
    with pytest.raises(ValueError, match="t0 must have at most 10,000 characters"):
        replace(theory, t0="x" * 200_000)


def slope(theory, coupling="g", emax=9, **options):
    found = ht.spectrum(theory, emax * theory.m, scheme="raw", levels=4, vectors=True, **options)
    return ht.matrix_elements(found, found, coupling=coupling), found


@pytest.mark.parametrize("g", [0.0, 5.6e-17, -1e-300, 1e-9, 0.2])
@pytest.mark.parametrize(("m", "unit"), [(1.0, 1.0), (1e-9, 1.0), (1e9, 1.0), (1.0, 1e12), (1.0, 1e-12)])
def test_a_derivative_depends_on_no_rounding_and_no_unit(g, m, unit):
    def interaction(self, basis):
        return self.m**2 * (np.sin(self.g / unit) * basis.operator("H2") + 0.1 * basis.operator("H4"))

    elements, found = slope(class_of(interaction=interaction)(g * unit, 5 / m, m))
    assert_allclose(elements * unit / m**2, np.cos(g) * ht.matrix_elements(found, found, power=2), atol=1e-8)


@pytest.mark.parametrize("symmetries", [("z2", "parity"), property(lambda self: () if self.g else "z2")])
def test_the_operator_of_a_coupling_may_connect_two_sectors(symmetries):
    def interaction(self, basis):
        return self.g * self.L * basis.field(1) + 0.1 * basis.operator("H4")

    elements, found = slope(class_of(interaction=interaction, members={"symmetries": symmetries})(0.0))
    assert abs(elements[0, 1]) > 0.3
    assert_allclose(elements, ht.matrix_elements(found, found, power=1), atol=1e-8)


def test_a_derivative_at_the_end_of_a_couplings_range():
    class Mine(ht.Phi4):
        def interaction(self, basis):
            return super().interaction(basis)

    assert_allclose(slope(Mine(0, 5), "lam")[0], slope(ht.Phi4(0, 5), "lam")[0], atol=1e-9)


def test_a_derivative_of_a_matrix_that_is_not_symmetric():
    def interaction(self, basis):
        scale = sparse.diags_array(1 + basis.energies / basis.emax)
        return self.g * scale @ basis.operator("H4")

    kind = class_of(interaction=interaction)
    lower, upper = (ht.spectrum(kind(g), 9, scheme="raw", levels=4).energies for g in (0.1999, 0.2001))
    assert_allclose(np.diag(slope(kind(0.2))[0]), (upper - lower) / (2e-4 * 5), atol=1e-7)

    def opaque(self, basis):
        return LinearOperator((len(basis),) * 2, interaction(self, basis).dot, dtype=float)

    with pytest.raises(ValueError, match="needs an rmatvec"):
        slope(class_of(interaction=opaque)(0.2))


def right_movers(basis):
    return sparse.diags_array([0.1 * state.get(1, 0) for state in basis])


@pytest.mark.parametrize(
    ("interaction", "symmetries", "message"),
    [
        (lambda basis: basis.field(3), "z2", "z2 must not be among"),
        (right_movers, "parity", "parity must not be among"),
        (lambda basis: basis.field(1) @ basis.field(1), "z2", r"field\(1\) is zero"),
        (lambda basis: basis.annihilation(0).T @ basis.annihilation(0), "z2", r"annihilation\(0\) is zero"),
        (lambda basis: basis.annihilation(1).T @ basis.annihilation(1), (), "leaves the basis"),
    ],
)
def test_no_term_vanishes_in_silence(interaction, symmetries, message):
    with pytest.raises(ValueError, match=message):
        ht.spectrum(theory_of(interaction, symmetries), 8, scheme="raw")


def test_the_number_operator_in_an_interaction():
    def interaction(basis):
        a = basis.annihilation(1, to=ht.Basis(L=basis.L, emax=basis.emax, momentum=basis.momentum - 1))
        return 0.5 * a.T @ a

    found = ht.spectrum(theory_of(interaction), 6, scheme="raw", momentum=1, levels=1)
    assert found.energies[0] == pytest.approx(slow.omega(1, 5) + 0.5)


def test_a_false_symmetry_of_the_librarys_potential_and_a_zero_matrix():
    with pytest.raises(ValueError, match="z2 is no symmetry"):
        ht.spectrum(type("Mine", (ht.Phi4,), {"symmetries": "z2"})(1, 5, cubic=1), 8, scheme="raw")
    for operator in (lambda basis: basis.annihilation(1)), (lambda basis: basis.field(3)):
        with pytest.warns(ht.TruncationWarning, match="is zero here"):
            assert not operator(ht.Basis(L=5, emax=8, z2=1)).nnz


def test_a_symmetry_is_checked_once():
    sizes = []
    theory = theory_of(lambda basis: sizes.append(basis.emax) or basis.operator("H2"), "z2")
    ht.scan(theory, [6, 7, 8], "raw", levels=2)
    assert len([emax for emax in sizes if emax not in (6, 7, 8)]) <= 4


def test_an_interaction_cannot_spoil_the_next_point():
    def interaction(self, basis):
        basis.energies *= self.g
        return sparse.diags_array(basis.energies)

    kind = class_of(interaction=interaction)
    assert_allclose(gaps([kind(0.5), kind(0.25)]), [1.5, 1.25])


def test_a_vacuum_that_is_pressed_against_a_smooth_cutoff_warns():
    theory = theory_of(lambda basis: -2 * basis.operator("H2") + 0.01 * basis.operator("H4"), L=1.0)
    with pytest.warns(ht.TruncationWarning, match="states at the cutoff"):
        ht.spectrum(theory, 52, scheme="raw", smooth=True, levels=1)


def twisted(matrix, basis):
    phases = sparse.diags_array(np.exp(1j * basis.energies))
    return phases @ matrix @ phases.conj()


def test_degenerate_vectors_of_a_hermitian_matrix_are_orthogonal():
    theory = theory_of(lambda basis: twisted(0.1 * basis.operator("H2"), basis), L=10.0)
    found = ht.spectrum(theory, 11, scheme="raw", levels=12, vectors=True)
    vectors = np.array(found.vectors)
    assert found.sizes[0, 0] > 600 and np.diff(found.energies).min() < 1e-9 and not found.imag.any()
    assert_allclose(vectors.conj() @ vectors.T, np.eye(12), atol=1e-10)
    expected = ht.spectrum(ht.Phi4(0, 10, quadratic=0.2), 11, scheme="raw", levels=12).energies
    assert_allclose(found.energies, expected, atol=1e-9)

    turned = replace(found, vectors=[1j * vector for vector in found.vectors])
    assert_allclose(turned.aligned(found).vectors, found.vectors, atol=1e-10)


def test_the_adjoint_of_a_complex_matrix():
    basis = ht.Basis(L=5, emax=7)
    theory = theory_of(lambda basis: 1j * basis.operator("H3") + twisted(basis.operator("H2"), basis))
    H, identity = basis.hamiltonian(theory, scheme="raw"), np.eye(len(basis))
    expected = (basis.operator("H0") + theory.interaction(basis)).toarray()
    assert_allclose([H @ identity, H.H @ identity, H.T @ identity], [expected, expected.conj().T, expected.T])


def test_high_powers_have_matrix_elements():
    elements, found = slope(Sextic(0.05, 5), "g6")
    assert_allclose(ht.matrix_elements(found, found, power=6), elements, atol=1e-9)


@pytest.mark.parametrize(
    "combine",
    [
        lambda U, S: (2 * U).T + S,
        lambda U, S: S - (1j * U).H / 2,
        lambda U, S: U @ U + S,
        lambda U, S: S @ U + U @ S - S,
        lambda U, S: (1j * U).conj() + S,
        lambda U, S: sum([U, -U.T * 3, S]),
    ],
)
def test_the_algebra_of_an_unstored_operator(combine):
    basis = ht.Basis(L=5, emax=7)
    S, identity = basis.operator("H3"), np.eye(len(basis))

    class Dense(np.ndarray):
        H = property(lambda self: self.conj().T)

    expected = combine(basis.operator("H4").toarray().view(Dense), S.toarray())
    assert_allclose(combine(basis.operator("H4", stored=False), S) @ identity, expected, atol=1e-10)


@pytest.mark.slow
def test_a_worker_that_lacks_a_class_or_holds_an_old_one(tmp_path, monkeypatch):
    source = Path(__file__).with_name("test_theory.py").read_text(encoding="utf-8")
    source = source[source.index("import htetlib") : source.index("@dataclass(frozen=True)\nclass Quartic")]
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert len(gaps(class_of()(0.1), executor=pool)) == 1  # which no worker could import
        (tmp_path / "late.py").write_text("from dataclasses import dataclass\n" + source, encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)
        late = pytest.importorskip("late")
        with pytest.warns(ht.TruncationWarning, match="cannot load the class Sextic .* PYTHONPATH"):
            assert not ht.scan(late.Sextic(0.1, 5), 8, "raw", executor=pool)
        monkeypatch.setattr(Sextic, "interaction", lambda self, basis: basis.operator("H2"))
        with pytest.warns(ht.TruncationWarning, match="another version of the class Sextic"):
            assert not ht.scan(Sextic(0.1, 5), 8, "raw", executor=pool)
