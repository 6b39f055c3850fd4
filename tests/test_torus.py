"""φ⁴ on the torus, by two routes."""

import itertools
import json
import math
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from test_memory import peak_of

import htetlib as ht
from htetlib.cli.commands import main
from htetlib.core.model import Options, Selection
from htetlib.core.point import Point
from htetlib.core.space import CutoffFunction, Sector
from htetlib.torus import counterterms, space
from htetlib.torus import matrix as torus_matrix
from htetlib.torus.counterterms import BLOCKED, SHIFT, Counterterms, kept_sums
from htetlib.torus.diagrams import at_origin, diagrams
from htetlib.torus.matrix import Powers
from htetlib.torus.theory import WIDTH

TRIAL = ht.Phi4Torus(30, 1, 4, 3)


def omega(k, m):
    return math.hypot(2 * math.pi * math.hypot(*k), m)


@cache
def every_state(emax, m):
    """At rest and L = 1, with no symmetry, as sorted tuples of momenta."""
    reach = int(emax / (4 * math.pi))
    modes = list(itertools.product(range(-reach, reach + 1), repeat=2))

    def grow(state, first, energy, px, py):
        if (px, py) == (0, 0):
            yield state
        for n, k in enumerate(modes[first:], first):
            left = emax - energy - omega(k, m)
            if left >= 2 * math.pi * math.hypot(px + k[0], py + k[1]):
                yield from grow((*state, k), n, emax - left, px + k[0], py + k[1])

    return list(grow((), 0, 0.0, 0, 0))


@cache
def power(n, emax, m):
    """∫:φⁿ:/n! on those states, from the quanta that two of them do not share."""
    states = every_state(emax, m)
    by_rest = {}
    for index, state in enumerate(states):
        for j in range(min(n, len(state)) + 1):
            for taken in set(itertools.combinations(state, j)):
                have, gone = Counter(state), Counter(taken)
                ways = math.prod(math.comb(have[k], c) / math.factorial(c) for k, c in gone.items())
                amplitude = math.sqrt(ways / math.prod(2 * omega(k, m) for k in taken))
                by_rest.setdefault(tuple(sorted((have - gone).elements())), []).append((index, j, amplitude))
    found = np.zeros((len(states), len(states)))
    for entries in by_rest.values():
        for (row, i, a), (column, j, b) in itertools.product(entries, entries):
            found[row, column] += a * b * (i + j == n)
    return found


def energies(emax, m):
    return np.array([sum(omega(k, m) for k in state) for state in every_state(emax, m)])


def symmetric_part(emax, m, z2):
    """Orthonormal columns, one for each orbit."""
    orbits = {}
    for index, state in enumerate(every_state(emax, m)):
        turns = itertools.product((1, -1), (1, -1), (1, -1))
        name = min(tuple(sorted((a * k[::s][0], b * k[::s][1]) for k in state)) for a, b, s in turns)
        if (-1) ** len(state) == z2:
            orbits.setdefault(name, []).append(index)
    found = np.zeros((len(every_state(emax, m)), len(orbits)))
    for column, members in enumerate(orbits.values()):
        found[members, column] = len(members) ** -0.5
    return found


@pytest.mark.parametrize("z2", [1, -1])
@pytest.mark.parametrize(("scheme", "smooth"), [("raw", False), ("lo", True), ("nlo", True)])
def test_the_engine_against_a_slow_twin(z2, scheme, smooth, monkeypatch):
    emax, m = 53, 3.1
    x, U = energies(emax, m), symmetric_part(emax, m, z2)
    terms = Counterterms(20, 5, m, CutoffFunction(emax, WIDTH * smooth))
    own = {"raw": terms.raw, "lo": terms.leading, "nlo": terms.next_to_leading}[scheme](x)
    f = terms.cutoff.factor(x)
    quartic = own.quartic + own.slope * np.add.outer(x, x) / 2
    quartic += own.slope**2 * np.outer(x, x) / (4 * own.quartic)  # as the matrix takes it, in one pass
    V = np.add.outer(own.mass, own.mass) / 2 * power(2, emax, m) + quartic * power(4, emax, m)
    expected = np.linalg.eigvalsh(U.T @ (np.diag(x + own.vacuum) + np.outer(f, f) * V) @ U)
    monkeypatch.setattr(torus_matrix, "THREADED", 40)
    for levels in 1, 2, 5, 150:  # with one, two and four lanes, and as a dense matrix
        found = slow.quietly(
            ht.spectrum, ht.Phi4Torus(20, 1, 5, m), emax, scheme=scheme, smooth=smooth, z2=z2, levels=levels
        )
        assert found.sizes == {(z2, 1): U.shape[1]} and found.residuals.max() < 1e-5
        assert_allclose(found.energies, expected[:levels], atol=1e-8)


@pytest.mark.parametrize("z2", [1, -1])
@pytest.mark.parametrize(("emax", "m"), [(5, 3.1), (14, 3.1), (43, 3.1), (46, 3.1), (40, 0.9), (60, 11)])
def test_both_forms_of_the_quartic_term_against_the_twin(emax, m, z2, monkeypatch):
    """With no moving mode, with an even and an odd number of layers, and with many and few."""
    monkeypatch.setattr(torus_matrix, "THREADED", 10)
    powers = Powers(space.Torus(1.0, emax, m).states(0, Sector(z2, 1)))
    U = symmetric_part(emax, m, z2)
    expected = np.linalg.eigvalsh(U.T @ power(4, emax, m) @ U)
    applied = np.vstack([powers.quartic(row[None]) for row in np.eye(len(expected))])
    assert_allclose(applied, powers.corner(emax), atol=1e-10)
    assert_allclose(np.linalg.eigvalsh(applied), expected, atol=1e-10)


def test_sizes_and_levels_of_the_public_code():
    """From the branch 3d of github.com/ciubecca/Phi4, for H0 + 0.5 ∫:φ⁴: with no counterterm."""
    bare = Counterterms(48, 0, 4, CutoffFunction(56, 0)).raw(np.zeros(1)).mass[0]
    with pytest.warns(ht.TruncationWarning) as caught:
        found = ht.spectrum(ht.Phi4Torus(12, 4, -bare / 16), 14, scheme="raw", levels=2)
    assert found.sizes == {(1, 1): 236, (-1, 1): 226} and "wrong values" in str(caught[0].message)
    assert_allclose(found.energies, [-0.0315404665, 0.9346916489], atol=1e-9)


def test_a_collision_of_keys_is_detected(monkeypatch):
    expected, keys = ht.spectrum(TRIAL, 60, scheme="lo").energies, space._keys
    monkeypatch.setattr(
        space, "_keys", lambda count, seed: keys(count, seed) if seed else keys(count, seed) % 5
    )
    assert_allclose(ht.spectrum(TRIAL, 60, scheme="lo").energies, expected, atol=1e-9)


def test_the_free_field_with_another_mass():
    found = ht.extrapolate(ht.Phi4Torus(0, 1, r=16, m=3.3), 85, levels=3)
    assert np.all(abs(found.gaps - [0, 4, 8]) <= 2 * found.gap_errors) and found.gap_errors.max() < 2e-4
    assert found.energies[0] == 0


@pytest.mark.parametrize("unit", [1e-29, 0.37, 1e29])
def test_a_change_of_units(unit):
    scaled = ht.Phi4Torus(30 * unit, 1 / unit, 4 * unit**2, 3 * unit)
    one, other = (
        ht.spectrum(own, 66 / own.L, scheme="nlo", smooth=True).energies * own.L for own in (TRIAL, scaled)
    )
    assert_allclose(one, other, atol=1e-8)


@pytest.mark.slow
def test_the_limit_does_not_depend_on_the_basis():
    one, other = (ht.extrapolate(ht.Phi4Torus(30, 1, 4, m), 94 + 4 * m) for m in (2.5, 4))
    assert abs(one.gaps[1] - other.gaps[1]) < 2 * np.hypot(one.gap_errors[1], other.gap_errors[1]) < 2e-3


@pytest.mark.slow
def test_the_limit_does_not_depend_on_the_model_of_the_higher_orders(monkeypatch):
    def with_shift(shift):
        monkeypatch.setattr(counterterms, "SHIFT", shift)
        return ht.extrapolate(ht.Phi4Torus(60, 1, 5.5, 3), 96)

    one, other = with_shift(0.3), with_shift(0.5)
    last = [np.diff(own.sequences["nlo"][-1])[0] for own in (one, other)]
    assert abs(one.gaps[1] - other.gaps[1]) < one.gap_errors[1] < abs(last[0] - last[1]) / 4


def test_the_series_at_weak_coupling():
    """The series is from github.com/g-spada/Phi4tools. The torus adds its tadpole's images."""
    g, L = 0.1, 9
    lam = 24 * g
    r = 1 + lam / (8 * math.pi) + lam**2 * (math.log(lam / 9) + 0.5) / (96 * math.pi**2)
    images = [math.hypot(a, b) * L for a in range(-3, 4) for b in range(-3, 4) if a or b]
    shift = lam / 2 * sum(math.exp(-d) / (4 * math.pi * d) for d in images)
    found = ht.extrapolate(ht.Phi4Torus(lam, L, r), 118 / L)
    assert_allclose(
        found.gaps[1] ** 2, 1 - 0.011654 * g**2 + 0.810684 * g**3 - 1.112456 * g**4 + shift, atol=4e-5
    )


@pytest.mark.parametrize("width", [0.0, WIDTH])
def test_the_kept_sums_against_the_twin(width):
    emax, m = 53, 3.1
    x, edge = energies(emax, m), CutoffFunction(emax, width)
    vacuum, kept = every_state(emax, m).index(()), kept_sums(m, edge)
    made = {p: power(p, emax, m)[vacuum] for p in range(1, 5)}
    chi = {p: made[p] * edge.kept(x + 7) / np.where(x, x, 1) for p in made}
    for p in made:
        assert_allclose(kept.second(p, 7.0), math.factorial(p) * made[p] @ chi[p], 1e-10)
    for i, n, j in itertools.product(made, repeat=3):
        assert_allclose(kept.third(7.0).get((i, n, j), 0), chi[i] @ power(n, emax, m) @ chi[j], 1e-10, 1e-25)


def test_what_the_kept_sums_lack_has_its_form_in_infinite_volume():
    m, edge = 3.0, CutoffFunction(150.0, WIDTH)
    terms, E, z = Counterterms(3.0, 1.0, m, edge), edge.middle, diagrams(m).tadpole  # so μ = 1
    assert_allclose(terms._T2, 1 / (8 * math.pi * E), 3e-3)
    assert_allclose(terms._T3(0.0), (1.5 - math.log(E) + 12 * math.pi * z / E) / (32 * math.pi**2), 1e-3)
    m = brentq(lambda m: at_origin(m)[0], 1, 3)  # with no tadpole, the first correction vanishes
    strong = Counterterms(100.0, m**2, m, edge)
    x = np.array([0.0, 5.0])
    leading, following = strong.leading(x), strong.next_to_leading(x)
    assert_allclose(leading.vacuum[1] / 5, -(100**2) / (6144 * math.pi**3), 0.1)
    assert_allclose((following.vacuum - leading.vacuum)[1] / 5, BLOCKED * 100**3 / E, 0.5)


def test_the_third_order_below_the_cutoff_tends_to_that_of_the_full_theory():
    """The two come from sums over states, and from integrals over space."""

    def lacking(emax):
        terms = Counterterms(30, 4, 3, CutoffFunction(emax, WIDTH))
        difference = terms.third_in_full() - terms.third_as_kept(0.0)
        return difference.deriv(2)(0), difference.deriv(4)(0)

    E = np.array([100, 125, 150.0])
    mass, quartic = np.transpose([lacking(middle + WIDTH / 2) for middle in E])
    assert abs(np.polyfit(1 / E, mass, 2)[-1]) < 0.015 and 0.05 < mass[-1] < 0.1  # of −4.05 in all
    assert abs(quartic[-1]) < 0.05  # of 154.6


def test_the_third_order_is_in_the_same_ratio_to_the_second_in_every_counterterm():
    terms = Counterterms(1.0, 9.0, 3.0, CutoffFunction(150.0, WIDTH))
    lacking = terms.third_in_full() - terms.third_as_kept(0.0)
    ratios = [
        lacking.deriv(4)(0) / (3 * terms._T2),
        lacking.deriv(2)(0) * 96 * math.pi**2,
        terms._blocked * 6144 * math.pi**3,
    ]
    assert_allclose(np.multiply(ratios, terms.cutoff.middle), SHIFT, 0.2)


def test_the_resummation_changes_only_the_next_order():
    def changes(E):
        terms, x = Counterterms(10, 4, 3, CutoffFunction(E + WIDTH / 2, WIDTH)), np.array([6.0])
        leading, resummed = terms.leading(x), terms.next_to_leading(x)
        second_order = leading.mass - terms.lam * terms._bare * terms._T2_slope * x
        plain = terms.third_in_full() - terms.third_as_kept(0.0)
        mass = (resummed.mass - second_order) / plain.deriv(2)(0)
        vacuum = (resummed.vacuum - leading.vacuum) / (terms._blocked * x)
        return np.hstack([mass, vacuum]) - 1

    low, high = changes(60), changes(120)
    assert np.all(abs(high) < 0.05)
    assert_allclose(low / high, 2, 0.2)


def test_at_strong_coupling_the_gap_converges_like_the_second_power():
    """With the plain third order the slope is four times as large, and drifts by a tenth."""
    E = np.array([60, 60 + 4 * math.pi, 60 + 8 * math.pi])
    theory = ht.Phi4Torus(80, 1, 10, 3)
    gaps = [ht.spectrum(theory, own + WIDTH / 2, scheme="nlo", smooth=True, levels=2).gaps[1] for own in E]
    first, second = np.diff(gaps) / np.diff(E**-2.0)
    assert first == pytest.approx(second, rel=0.05) and abs(second) < 150


def test_diagrams_against_derivatives_by_the_mass():
    below, middle, above = (diagrams(math.sqrt(9 + step)) for step in (-1e-3, 0, 1e-3))
    assert_allclose((below.tadpole - above.tadpole) / 2e-3, middle.bubble, 1e-6)
    assert_allclose((below.bubble - above.bubble) / 4e-3, middle.triangle, 1e-6)
    assert_allclose((below.sunset - above.sunset) / 6e-3, middle.one_one_two, 0, atol=1e-8)


@pytest.mark.parametrize(
    ("theory", "emax", "scheme", "words"),
    [
        (ht.Phi4Torus(60, 1, 6, 3), 60, "lo", "coupling is too strong"),
        (ht.Phi4Torus(10, 1, 1, 9), 60, "nlo", "basis mass m = 9 does not suit"),
        (ht.Phi4Torus(1, 1, 20, 1), 45, "nlo", "take m = 4.[3-9]"),
    ],
)
def test_each_warning_by_itself(theory, emax, scheme, words):
    with pytest.warns(ht.TruncationWarning, match=words):
        assert len(ht.spectrum(theory, emax, scheme=scheme, levels=2).warnings) == 1


def test_spurious_eigenvalues_are_reported():
    found = slow.quietly(ht.spectrum, ht.Phi4Torus(140, 1, 30, 1), 40, scheme="nlo", smooth=True, levels=2)
    assert any("states at the cutoff" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ht.spectrum(TRIAL, 50, scheme="nnlo"), "'raw' or 'lo' or 'nlo'"),
        (lambda: ht.spectrum(TRIAL, 50, scheme="lo", momentum=1), "at rest"),
        (lambda: ht.spectrum(TRIAL, 50, scheme="lo", parity=-1), "even under"),
        (lambda: ht.spectrum(TRIAL, 50, scheme="lo", winding=True), "does not apply"),
        (lambda: ht.spectrum(TRIAL, 200, scheme="lo"), "states"),
        (lambda: ht.spectrum(TRIAL, 50, scheme="lo").basis(0), "states of a circle"),
        (lambda: ht.Basis(L=1, emax=50, m=3).hamiltonian(TRIAL, scheme="lo"), "states of a circle"),
        (lambda: ht.extrapolate(TRIAL, 80, power=2), "no matrix elements"),
        (lambda: ht.Phi4Torus(0, 1, -1), "unbounded below"),
        (lambda: ht.Phi4Torus(1, 0.1, 1), r"m \* L must be"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("m", "emax"), [(3, 92), (0.8, 74), (12, 135)])
@pytest.mark.slow
def test_the_estimate_covers_the_peak(m, emax):
    theory = ht.Phi4Torus(5, 1, m**2, m)
    ht.spectrum(theory, 0.6 * emax, scheme="nlo", levels=4)  # loads the kernels
    found, peak = peak_of(lambda: ht.spectrum(theory, emax, scheme="nlo", levels=3, z2=1))
    cost = Point.of(theory, emax, Options("nlo"), Selection(levels=3, z2=1)).cost()
    assert 1 < cost.memory / peak < 2 and 0.7 < cost.states / found.sizes[1, 1] < 1.4


def test_signs_are_followed_to_another_cutoff():
    low, high = (ht.spectrum(TRIAL, emax, scheme="lo", levels=3, vectors=True) for emax in (55, 62))
    flipped = replace(low, vectors=[-vector for vector in low.vectors])
    assert_allclose(high.aligned(flipped).vectors[2], -high.vectors[2])


def test_the_command(tmp_path, capsys):
    line = "scan --lam 30 --L 1 --r 4,5 --m 3 --emax 82 --scheme nlo,limit --levels 2 --out".split()
    line.append(str(tmp_path / "a.csv"))
    assert main([*line, "--theory", "Phi4Torus", "--dry-run", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["states"] == [13113, 13012]
    assert main(line) == 0
    (row,) = ht.read_scan(tmp_path / "a.csv").where(theory="Phi4Torus", r=4, scheme="limit", level=1)
    assert row["gap"] == pytest.approx(ht.extrapolate(TRIAL, 82).gaps[1], abs=1e-6)


def test_the_vacuum_counterterm_restores_the_bubbles_that_a_spectator_blocks():
    emax, m, spectator = 53, 3.1, 20.0
    terms, W = Counterterms(20, 60, m, CutoffFunction(emax, WIDTH)), energies(emax, m)
    vacuum = every_state(emax, m).index(())
    bare = terms.raw(np.zeros(1)).mass[0]
    amplitudes = (bare * power(2, emax, m) + 20 * power(4, emax, m))[vacuum]
    blocked = terms.cutoff.kept(W) - terms.cutoff.kept(W + spectator)
    expected = -np.sum(amplitudes**2 * blocked / np.where(W, W, np.inf))
    assert_allclose(terms.leading(np.array([spectator])).vacuum, expected, 1e-10)


def test_no_level_of_a_free_field_is_skipped():
    """Its matrix falls into many blocks, and a search that starts in some never reaches the others."""
    theory, options = ht.Phi4Torus(0, 1, 400, 10), {"scheme": "lo", "z2": -1}
    dense = slow.quietly(ht.spectrum, theory, 88, levels=400, **options).energies
    for levels in 5, 7, 16:
        found = slow.quietly(ht.spectrum, theory, 88, levels=levels, **options)
        assert_allclose(found.energies, dense[:levels], atol=1e-7)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_state_that_is_pressed_against_the_cutoff_warns(smooth):
    with pytest.warns(ht.TruncationWarning, match="states at the cutoff"):
        ht.spectrum(ht.Phi4Torus(1, L=1, r=-15, m=1), 56, scheme="nlo", smooth=smooth, z2=1)


def test_the_memory_of_many_levels_counts_the_dense_solve():
    point = Point.of(TRIAL, 77, Options("nlo"), Selection(levels=500))
    assert 1.0e9 < point.cost().memory < 2.5e9  # the peak is 1.1 GB beside Python's own
