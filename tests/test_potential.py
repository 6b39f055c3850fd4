"""Any potential, with the counterterms that the library derives for it."""

import json
import math
import runpy
from dataclasses import dataclass, make_dataclass
from pathlib import Path

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import factorial
from test_memory import peak_of

import htetlib as ht
from htetlib.cli.commands import main
from htetlib.core.model import Options, Selection, model_of
from htetlib.core.modes import casimir, winding
from htetlib.core.point import Point
from htetlib.core.space import CutoffFunction
from htetlib.potential.hamiltonian import HardLoops, counterterms

BETHE = runpy.run_path(Path(__file__).parent.parent / "benchmarks" / "bethe.py")


@dataclass(frozen=True)
class SinhGordon(ht.Potential):
    beta: float
    L: float
    m: float = 1.0

    def potential(self, phi):
        return self.m**2 * ((np.cosh(self.beta * phi) - 1) / self.beta**2 - phi**2 / 2)


def theory_of(potential, L=4.0, m=1.0, **couplings):
    fields = [(name, float, value) for name, value in ({"L": L, "m": m} | couplings).items()]
    members = {
        "potential": lambda self, phi: potential(phi, **{name: getattr(self, name) for name in couplings})
    }
    return make_dataclass("Mine", fields, bases=(ht.Potential,), frozen=True, namespace=members)()


def sine_gordon(phi):
    return (1 - np.cos(1.5 * phi)) / 1.5**2 - phi**2 / 2


@pytest.mark.parametrize(
    ("potential", "couplings"),
    [
        (lambda phi: 0.05 * phi**6, [0, 0, 0, 0, 0, 0, 36]),
        (lambda phi: (phi - 1) ** 4, [1, -4, 12, -24, 24]),
        (lambda phi: 0, [0] * 5),
        (lambda phi: np.cosh(2 * phi), 2.0 ** np.arange(40) * (np.arange(40) % 2 == 0)),
        (lambda phi: np.exp(phi / 3), 3.0 ** -np.arange(14)),
    ],
)
def test_the_series_and_the_symmetry_are_found(potential, couplings):
    theory = theory_of(potential)
    series = model_of(theory).series
    assert_allclose(series.couplings[: len(couplings)], couplings, rtol=1e-6, atol=1e-12)
    assert series.is_polynomial == (len(couplings) < 10) == (len(series.couplings) == len(couplings))
    assert ("z2" in theory.symmetries) == (not np.any(couplings[1::2]))


@pytest.mark.parametrize(
    ("potential", "reason"),
    [
        (lambda phi: abs(phi) ** 3, "not analytic"),
        (lambda phi: 1 / (1 + phi**2), "not analytic"),
        (lambda phi: np.sqrt(1 + phi**2), "not analytic"),
        (lambda phi: np.log(np.cosh(phi)), "not analytic"),
        (lambda phi: np.where(phi.real > 5, phi**2, 0), "not analytic"),
        (lambda phi: phi.real**4, "not analytic"),
        (lambda phi: np.nan * phi, "not analytic"),
        (lambda phi: math.cosh(phi), "array of complex fields"),
        (lambda phi: 1j * phi**3, "is not real"),
        (lambda phi: phi**3, "no minimum"),
        (lambda phi: phi**4 - 1e-3 * phi**6, "no minimum"),
        (lambda phi: -(phi**2) / 2, "no minimum"),
        (lambda phi: -np.cosh(phi / 2), "no minimum"),
        (lambda phi: np.exp(phi) - phi**2 / 2, "no minimum"),
        (lambda phi: sine_gordon(phi) + 0.01 * phi, "no minimum"),
        (lambda phi: np.exp(phi**2), "grows too fast"),
        (lambda phi: np.exp(-(phi**2)), "grows too fast"),
        (lambda phi: np.cosh(3.6 * phi), "grows too fast"),
        (lambda phi: np.cos(5 * phi), "grows too fast"),
    ],
)
def test_what_is_refused(potential, reason):
    with pytest.raises(ValueError, match=f"the potential of Mine.* {reason}"):
        ht.spectrum(theory_of(potential), 8, scheme="raw")


@pytest.mark.parametrize("options", [{}, {"smooth": True}, {"momentum": 1}])
@pytest.mark.parametrize("cubic", [0, 1.2])
def test_a_quartic_potential_is_phi4(cubic, options):
    mine = theory_of(lambda phi: 0.5 * phi**4 + cubic * phi**3 / 6 - 0.1 * phi**2)
    ours = ht.Phi4(12, 4, ordering="infinite", cubic=cubic, quadratic=-0.2)
    one, other = (ht.spectrum(theory, 24, scheme="raw", **options) for theory in (mine, ours))
    assert one.sizes == other.sizes
    assert_allclose(one.energies, other.energies, atol=1e-10)


def test_the_matrix_of_an_exponential_against_the_exponential_of_a_matrix():
    """With every momentum in the basis, :exp(βφ): is exp(βAᵀ) exp(βA)."""
    L, emax, beta = 5.0, 6.5, 1.3
    whole = ht.Basis(L=L, emax=emax, momentum=range(-5, 6))
    lowering = expm(beta * np.triu(whole.field(1).toarray()))
    at_rest = np.ix_(whole.momenta == 0, whole.momenta == 0)
    basis = ht.Basis(L=L, emax=emax)
    z = winding(L)
    expected = L * math.exp(beta**2 * z / 2) * (lowering.T @ lowering)[at_rest] + np.diag(
        basis.energies + casimir(L, 1)
    )
    H = basis.hamiltonian(theory_of(lambda phi: np.exp(beta * phi), L), scheme="raw")
    assert_allclose([H @ np.eye(len(basis)), H.tocsr().toarray()], [expected, expected], atol=1e-9)


@pytest.mark.parametrize("smooth", [False, True])
def test_the_loops_against_direct_sums(smooth):
    """Two cutoffs differ by the states between them, and a far one leaves 1/(4πE²) of two lines."""
    L, m = 3.0, 1.2
    low, high = (HardLoops(L, m, CutoffFunction.of(emax, L, smooth)) for emax in (21, 31))
    basis = ht.Basis(L=L, emax=31, m=m, parity=1)
    W = basis.energies[1:]
    between = slow.edge(W, 31, L, smooth) - slow.edge(W, 21, L, smooth)
    for p in range(2, 9):
        made = (basis.operator(f"H{p}", stored=False) @ np.eye(len(basis))[0])[1:]
        assert_allclose(low.at_rest[p] - high.at_rest[p], made**2 @ (between / W) / (factorial(p) * L), 1e-8)
    assert high.at_rest[2] == pytest.approx(1 / (4 * math.pi * high.cutoff.middle**2), rel=0.15)
    assert high.slopes[2] == pytest.approx(1 / (2 * math.pi * high.cutoff.middle**3), rel=0.15)


def test_the_counterterms_against_those_of_phi4():
    theory, emax = ht.Phi4(12, 5, quadratic=0.3, cubic=2), 40
    table = ht.corrections(theory, emax, scheme="nlo", smooth=True, winding=True)
    loops, couplings = HardLoops(5, 1, CutoffFunction.of(emax, 5, True)), model_of(theory).couplings
    for n in range(1, 5):
        slope = table[1, f"H{n}", 0] + table[0, f"H{n}", 1]
        assert counterterms(couplings, loops.at_rest)[n] == pytest.approx(table[0, f"H{n}", 0], rel=2e-3)
        assert counterterms(couplings, loops.slopes)[n] == pytest.approx(slope, rel=2e-2)
    assert loops.vacuum_counterterm(couplings, np.zeros(1)) == pytest.approx(table[0, "1", 0], rel=2e-3)


def test_the_first_order_terms_against_stored_matrices():
    theory, L = theory_of(lambda phi: 0.03 * phi**6, L=12.0), 12.0
    found = ht.spectrum(theory, 9, scheme="nlo", smooth=True, levels=3, z2=1, parity=1, vectors=True)
    basis, model = found.basis(), model_of(theory)
    loops = HardLoops(L, basis.m, CutoffFunction.of(9, L, True))
    leading, slopes = (counterterms(model.couplings, each) for each in (loops.at_rest, loops.slopes))
    H = basis.hamiltonian(theory, scheme="nlo", smooth=True)
    for energy, vector in zip(found.energies, found.vectors, strict=True):
        x = np.sqrt(slow.edge(basis.energies, 9, L)) * vector
        expected = vector @ (H @ vector)
        for n in 2, 4, 6, 8:
            image = basis.operator(f"H{n}") @ x / factorial(n)
            expected += ((n > 4) * leading[n] + slopes[n] * basis.energies) * x @ image
        assert energy == pytest.approx(expected, abs=1e-10)


def test_sinh_gordon_against_the_bethe_ansatz():
    b2, L = 0.1, 3.5
    theory = SinhGordon(math.sqrt(8 * math.pi * b2), L)
    exact = np.array([BETHE["exact_level"](b2, L, particles) for particles in (0, 1)])
    raw, lo = (
        ht.spectrum(theory, 34, scheme=name, smooth=True, levels=2, parity=1) for name in ("raw", "lo")
    )
    assert np.all(abs(lo.energies - exact) < abs(raw.energies - exact) / 20)
    limit = ht.extrapolate(theory, 42, parity=1)
    assert np.all(abs(limit.energies - exact) < 2 * limit.energy_errors) and limit.gap_errors[1] < 5e-6


def test_the_lightest_breather_of_sine_gordon_at_rest_and_in_motion():
    theory, mass = theory_of(sine_gordon, L=10.0), BETHE["exact_mass"](-(1.5**2) / (8 * math.pi))
    rest = ht.spectrum(theory, 18, scheme="nlo", smooth=True, levels=2, parity=1)
    moving = ht.spectrum(theory, 18, scheme="nlo", smooth=True, levels=1, momentum=1)
    assert rest.gaps[1] == pytest.approx(mass, abs=5e-5)
    assert moving.energies[0] - rest.energies[0] == pytest.approx(math.hypot(mass, math.pi / 5), abs=5e-5)


@pytest.mark.parametrize("unit", [1e-20, 7.0, 1e20])
def test_a_change_of_units(unit):
    one, other = (
        ht.spectrum(SinhGordon(1.5, 4 / m, m), 20 * m, scheme="nlo", levels=3, vectors=True)
        for m in (1.0, unit)
    )
    assert_allclose(other.energies / unit, one.energies, atol=1e-9)
    elements = [ht.matrix_elements(each, each, coupling="beta") for each in (one, other)]
    assert_allclose(elements[1] / unit**2, elements[0], atol=1e-7)


def test_a_shift_of_the_field():
    def sextic(phi, c):
        return 0.02 * (phi + c) ** 6 + c * phi + c**2 / 2

    centred, shifted = (
        ht.spectrum(theory_of(sextic, L=3.0, c=c), 42, scheme="nlo", smooth=True, levels=3, parity=1)
        for c in (0, 0.3)
    )
    assert not shifted.z2.any()
    assert_allclose(shifted.energies, centred.energies, atol=1e-4)


@pytest.mark.parametrize("scheme", ["raw", "lo", "nlo"])
def test_an_element_is_the_slope_of_its_level(scheme):
    def potential(phi, beta, g, h):
        return (np.cosh(beta * phi) - 1) / beta**2 - phi**2 / 2 + g * phi**2 + h * phi

    def levels(**changes):
        theory = theory_of(potential, L=14.0, **{"beta": 1.4, "g": 0.0, "h": 0.0} | changes)
        return ht.spectrum(theory, 9, scheme=scheme, smooth=True, levels=3, parity=1, vectors=True)

    found = levels()
    for name, value, power in ("beta", 1.4, None), ("g", 0.0, 2):
        slopes = (levels(**{name: value + 1e-4}).energies - levels(**{name: value - 1e-4}).energies) / (
            2e-4 * 14
        )
        assert_allclose(np.diag(ht.matrix_elements(found, found, coupling=name)), slopes, atol=1e-7)
        if power:
            assert_allclose(np.diag(ht.matrix_elements(found, found, power)), slopes, atol=1e-7)
    field = ht.matrix_elements(found, found, coupling="h")
    assert abs(field[0, 1]) > 0.1
    assert_allclose(field, ht.matrix_elements(found, found, power=1), atol=1e-8)


def test_a_far_well_and_a_strong_coupling_warn():
    far = theory_of(lambda phi: 0.3 * phi**3 + phi**4 / 30 + 1e-5 * phi**6, L=8.0)
    tilted = theory_of(lambda phi: sine_gordon(phi) + 0.02 * (phi - 4) ** 2)
    for theory, text in (far, "deepest well"), (tilted, "deepest well"), (SinhGordon(2.9, 4), "too strong"):
        assert text in "".join(slow.quietly(ht.spectrum, theory, 10, scheme="lo", levels=2).warnings)


def test_a_theory_with_no_symmetry_has_a_limit():
    @dataclass(frozen=True)
    class Heavier(ht.Theory):
        L: float
        m: float = 1.0

        def interaction(self, basis):
            return 0.22 * basis.operator("H2")

    limit = ht.extrapolate(Heavier(4), 36, levels=2)
    omega = np.hypot(np.pi / 2 * np.arange(-100_000, 100_001), 1)
    vacuum = np.sum(np.sqrt(omega**2 + 0.44) - omega - 0.22 / omega) / 2
    assert abs(limit.gaps[1] - 1.2) < 2 * limit.gap_errors[1] < 1e-4
    assert abs(limit.energies[0] - vacuum) < 2 * limit.energy_errors[0] < 1e-4


def test_the_limit_of_an_interaction_has_a_fitted_power():
    class Unmatched(ht.Phi4):
        def interaction(self, basis):
            return super().interaction(basis)

    mine, ours = (ht.extrapolate(kind(12, 4), 38, parity=1) for kind in (Unmatched, ht.Phi4))
    assert list(mine.sequences) == ["raw"]
    assert np.all(abs(mine.energies - ours.energies) < 2 * mine.energy_errors)
    assert mine.gap_errors[1] < abs(mine.all_sequences["raw"][-1] @ [-1, 1] - ours.gaps[1]) / 2


@pytest.mark.parametrize(
    ("term", "text"),
    [
        (lambda basis: 0.1 * math.log(basis.emax) * basis.operator("H2"), "does not converge"),
        (lambda basis: 1j * (0.2 * basis.operator("H3") - 0.7 * basis.operator("H1")), "complex"),
    ],
)
def test_a_sequence_that_supports_no_limit_warns(term, text):
    members = {"interaction": lambda self, basis: term(basis), "symmetries": "parity"}
    theory = make_dataclass(
        "Mine", [("L", float), ("m", float)], bases=(ht.Theory,), frozen=True, namespace=members
    )
    assert text in "".join(slow.quietly(ht.extrapolate, theory(6, 1), 20, parity=1).warnings)


@pytest.mark.parametrize(
    ("theory", "emax"), [(SinhGordon(1.5, 4), 38), (theory_of(lambda phi: 0.01 * phi**6), 44)]
)
def test_the_estimate_covers_the_peak(theory, emax):
    wanted = {"z2": 1, "parity": 1, "levels": 3, "accuracy": 1e-3}
    ht.spectrum(theory, 20, scheme="nlo", **wanted)  # loads the kernels
    _, peak = peak_of(lambda: ht.spectrum(theory, emax, scheme="nlo", **wanted))
    assert 1 < Point.of(theory, emax, Options("nlo"), Selection(**wanted)).cost().memory / peak < 2.5


MODULE = """
from dataclasses import dataclass
import htetlib as ht

@dataclass(frozen=True)
class Power(ht.Potential):
    my_g: float
    L: float
    n: int = 4
    on: bool = True
    m: float = 1.0

    def potential(self, phi):
        return self.on * self.my_g * phi**self.n

@dataclass(frozen=True)
class Clash(Power):
    out: str = ""
"""


def test_the_command_takes_a_users_class(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("my_theories.py").write_text(MODULE, encoding="utf-8")
    theory = "--theory my_theories:Power --L 6 --levels 2 --emax 12"
    assert main(f"spectrum {theory} --my-g 0.2 --scheme raw --json".split()) == 0
    expected = ht.spectrum(ht.Phi4(4.8, 6, ordering="infinite"), 12, scheme="raw", levels=2)
    assert_allclose(json.loads(capsys.readouterr().out)["energies"], expected.energies)
    assert main(f"scan {theory} --my_g 0.01,0.02 --n 4,6 --on true --scheme nlo --out s.csv".split()) == 0
    assert list(ht.read_scan("s.csv").where(level=0).column("n")) == [4, 6, 4, 6]
    for name, cause in (
        ("none:Power", "No module"),
        ("my_theories:ht", "needs a Theory"),
        ("my_theories:Clash", "--out"),
    ):
        assert main(f"spectrum --theory {name} --emax 9".split()) == 2 and cause in capsys.readouterr().err


def test_a_scan_of_limits_resumes_and_knows_a_changed_potential(tmp_path):
    path, theories = tmp_path / "sinh.csv", [SinhGordon(beta, L=6) for beta in (0.5, 1.0)]
    table = ht.scan(theories, 25, "limit", levels=2, parity=1, out=path)
    assert table == ht.read_scan(path) == ht.scan(theories, 25, "limit", levels=2, parity=1, out=path)
    changed = type("SinhGordon", (SinhGordon,), {"potential": lambda self, phi: phi**4})
    with pytest.raises(ValueError, match="has changed"):
        ht.scan(changed(0.5, L=6), 9, "raw", out=path)
