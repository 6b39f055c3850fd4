"""The table of a scan: choosing rows, naming points, and plots."""

import io

import numpy as np
import pytest
import slow

import htetlib as ht


def quick(theories, cutoffs=7, **options):
    return slow.quietly(ht.scan, theories, cutoffs, "raw", **{"levels": 2} | options)


def curves(ax):
    return [list(line.get_xdata()) for line in ax.get_lines() if line.get_label() != "with a warning"]


def test_zero_is_found_on_a_grid_that_rounds_it():
    grid = np.arange(-0.3, 0.31, 0.1)
    table = quick([ht.Phi4(3, 4, cubic=cubic) for cubic in grid])
    assert grid[3] != 0 and list(table.where(cubic=0, level=0).column("cubic")) == [grid[3]]
    assert len(table.where(cubic=[0.1, -0.2, 0], L=4)) == 6 and not table.where(cubic=0.05)


def test_values_that_differ_stay_apart():
    values = [0, 1e-20, 1e-15, 1e-10, 1, 1 + 1e-10]
    table = quick([ht.Phi4(3, 4, linear=value) for value in values], levels=1)
    assert [list(table.where(linear=value).column("linear")) for value in values] == [[x] for x in values]
    assert not table[1:].where(linear=0)
    assert len({line.split()[0] for line in repr(table).splitlines()[2:]}) == len(values)


def test_several_momenta():
    theory = ht.Phi4(5, 6)
    table = ht.scan(theory, [10, 11], "lo", levels=2, momentum=range(3))
    for momentum in range(3):
        expected = ht.spectrum(theory, 11, scheme="lo", levels=2, momentum=momentum).energies
        assert table.where(emax=11, momentum=momentum).column("energy") == pytest.approx(expected)
    with pytest.raises(ValueError, match="parity is no symmetry"):
        ht.scan(theory, 10, "lo", momentum=[0, 1], parity=1)
    with pytest.raises(ValueError, match="momentum must not be empty"):
        ht.scan(theory, 10, "lo", momentum=[])


def test_failures_name_whatever_varies():
    theories = [
        ht.Phi4(3, 4),
        ht.Phi4(3, 4, cubic=1),
        ht.Phi4(3, 4, cubic=1 + 1e-8),
        ht.Phi4(3, 4, 1.1),
        ht.Phi4(3, 4, ordering="infinite"),
    ]
    failures = slow.quietly(ht.scan, theories, 3, ["lo", "lo:discrete"], momentum=[0, 1]).failures
    assert len({text.split(" failed")[0] for text in failures}) == 20
    (alone,) = slow.quietly(ht.scan, theories[1], 3, "lo", momentum=2).failures
    assert alone.startswith("lam=3 L=4 cubic=1 emax=3 scheme=lo:continuum momentum=2 failed")


def test_sums_and_slices_are_scans():
    one, other = quick(ht.Phi4(3, 4)), slow.quietly(ht.scan, ht.Phi4(3, 4), [3, 8], "lo")
    for total in one + other, sum([one, other], []), list(one) + other, (one + other).copy():
        assert isinstance(total, ht.Scan) and total == [*one, *other] and total.failures == other.failures
    one += other
    assert isinstance(one[1:], ht.Scan) and one.failures == other.failures != ()


def test_a_cutoff_for_each_circle_makes_one_curve():
    cutoffs = {3: 12, 4: 9, 5: 9}
    table = sum((quick([ht.Phi4(lam, L) for lam in (1, 2)], emax) for L, emax in cutoffs.items()), [])
    assert curves(table.plot(x="L")) == 2 * [[3, 4, 5]]


def test_couplings_that_change_in_step_make_one_curve():
    table = quick([ht.Phi4(lam, 4).rebased(1 + lam / 100)[0] for lam in (24, 12, 6)])
    ax = table.plot(x="g4")
    assert curves(ax) == [[0.25, 0.5, 1]] and ax.get_xlabel() == "$g_4$"


def test_theories_on_separate_cutoffs_stay_separate_curves():
    table = quick(ht.Phi4(1, 4), [7, 8]) + quick(ht.Phi4(2, 4), [9, 10])
    assert curves(table.plot()) == [[7, 8], [9, 10]]


def test_the_label_of_a_gap_in_a_moving_frame():
    assert quick(ht.Phi4(1, 4)).plot().get_ylabel() == r"$\Delta E_{1}$"
    assert quick(ht.Phi4(1, 4), momentum=1).plot().get_ylabel() == "$E_{1}(P) - E_0(P)$, at momentum 1"
    assert quick(ht.Phi4(1, 4), momentum=[0, 1]).plot(0).get_ylabel() == "$E_{0}(P)$"


def test_a_printed_value_is_found_and_a_narrow_miss_is_reported():
    table = quick([ht.Schwinger(0.1, 8, theta=theta) for theta in (0, np.pi)], 9)
    assert len(table.where(theta=3.141592654)) == len(table.where(theta=3.1415927)) == 2
    with pytest.warns(ht.TruncationWarning, match="some have 3.141592653589793"):
        assert not table.where(theta=3.1416)


def test_a_result_prints_where_the_output_is_not_utf8(monkeypatch):
    found = slow.quietly(ht.spectrum, ht.Phi4(24, 10), 14, scheme="lo", momentum=12, levels=1)
    assert "E² − P²" in repr(found)
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    print(found)
    assert "E^2 - P^2" in repr(found)


def test_rows_with_a_warning_are_marked():
    table = slow.quietly(ht.scan, [ht.Phi4(1, 10), ht.Phi4(63, 10)], 12, "nnloc", levels=2)
    lines = repr(table).splitlines()
    assert [line.endswith("[1]") for line in lines[2:6]] == [False, False, True, True]
    assert lines[6] == f"warning: [1] {table[-1]['warning']}" and table._repr_html_().count("[1]") == 3


def test_a_scan_of_several_results():
    results = [ht.spectrum(ht.Phi4(1, 10), emax, scheme="raw", levels=2) for emax in (6, 7)]
    assert ht.Scan(results) == [*results[0], *results[1]]
    with pytest.raises(ValueError, match="made of rows"):
        ht.Scan([1.5])
