"""Scans, and their files."""

import errno
import math
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import htetlib as ht
from htetlib import _scan

THEORIES = [ht.Phi4(4 * math.pi, 10), ht.Phi4(0.1, 7)]
GRID = THEORIES, [8, 9.5, 12], ["raw", "lo:discrete"]


def run(out=None, **options):
    return ht.scan(*GRID, levels=3, out=out, **options)


@pytest.fixture
def file(tmp_path):
    run(tmp_path / "scan.csv")
    return tmp_path / "scan.csv"


@pytest.fixture
def solved(monkeypatch):
    """The points that get computed."""
    points, solve = [], _scan._solve
    monkeypatch.setattr(
        _scan, "_solve", lambda point, *args, **kw: points.append(point) or solve(point, *args, **kw)
    )
    return points


def test_table_holds_the_spectra():
    table = run()
    assert pd.DataFrame(table).shape == (36, 21) and "scan of 36" in repr(table)
    expected = ht.spectrum(THEORIES[1], 9.5, scheme="lo", matching="discrete", levels=3)
    assert_allclose(table.where(L=7, emax=9.5, scheme="lo").column("gap"), expected.gaps, atol=1e-10)
    curves = table.plot(2).get_lines()
    assert len(curves) == 4 and list(curves[0].get_ydata()) == list(
        table.where(L=10, scheme="raw", level=2).column("gap")
    )


def test_file_round_trips(file):
    frame = pd.read_csv(file)
    assert ht.read_scan(file) == run(file)
    assert_allclose(frame["energy"], run(file).column("energy"), 1e-12)
    assert set(frame["format"]) == {1}


def test_format_1_stays_readable(tmp_path, solved):
    path = shutil.copy(Path(__file__).parent / "data" / "scan_format_1.csv", tmp_path)
    stored = ht.read_scan(path)
    assert stored == run(path) and not solved
    assert_allclose(stored.column("energy"), run().column("energy"), atol=1e-9)


def test_only_missing_points_are_computed(file, solved):
    ht.scan(THEORIES[0], [8, 13], "raw", levels=3, out=file)
    assert [point.emax for point in solved] == [13] and len(ht.read_scan(file)) == 39


def test_resumes_from_a_cut_at_any_byte(file):
    whole = file.read_bytes()
    for length in [*range(0, len(whole), 97), *range(len(whole) - 14, len(whole))]:
        file.write_bytes(whole[:length])
        run(file)
        assert file.read_bytes() == whole


def test_full_disk_leaves_whole_points(file, monkeypatch):
    whole = file.read_bytes()
    file.unlink()

    def full(descriptor):
        if os.fstat(descriptor).st_size > 2000:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full)
        run(file)
    assert 0 < len(ht.read_scan(file)) < 36
    run(file)
    assert file.read_bytes() == whole


def test_a_failed_point_does_not_stop_the_others():
    with pytest.warns(ht.TruncationWarning, match="emax=3 .* must exceed 4"):
        table = ht.scan(THEORIES[0], [3, 8], "lo", levels=2)
    assert len(table.failures) == 1 and list(table.column("emax")) == [8, 8]


def test_warnings_are_stored(tmp_path):
    with pytest.warns(ht.TruncationWarning, match="1 points carry"):
        ht.scan(ht.Phi4(20 * math.pi, 10), 12, "nnloc", out=tmp_path / "s.csv")
    assert "complex" in ht.read_scan(tmp_path / "s.csv")[0]["warning"]


def test_two_scans_share_a_file(file):
    expected = run(file)
    file.unlink()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, [file, file])) == [expected, expected]
    assert ht.read_scan(file) == expected


def test_executor_gives_the_same_digits(file):
    with ThreadPoolExecutor(3) as pool:
        assert run(executor=pool) == run(file)


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


def reordered(text):
    return "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines())


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: semicolons(text).encode(),
        lambda text: reordered(text).encode(),
        lambda text: text.replace("\n", "\n,,,\n\n").encode(),
        lambda text: text.replace(".0,", ",").encode(),
        lambda text: text.replace("lam,L,", "Lam,l,").encode(),
    ],
    ids=["bom", "crlf", "utf16", "semicolons", "reordered", "blank rows", "integers", "header case"],
)
def test_saved_by_a_spreadsheet(file, save, solved):
    expected = ht.read_scan(file)
    file.write_bytes(save(file.read_text()))
    assert ht.read_scan(file) == expected == run(file) and not solved


def test_rounded_file_is_read_with_a_warning(file):
    file.write_text(file.read_text().replace("12.566370614359172", "12.56637061"))
    with pytest.warns(ht.TruncationWarning, match="rounded"):
        assert ht.read_scan(file)[0]["lam"] == 12.56637061


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "name,age\nx,3\n", "not a scan file"),
        (lambda text: "\x89PNG\0\0" * 30000, "not a scan file"),
        (lambda text: text.replace(",1,c", ",2,c").replace("k_uv", "later"), "format 2"),
        (lambda text: text.replace("12.566370614359172", "12.56637061"), "rounded"),
        (lambda text: text.replace("9.5", "n/a"), "line 8: emax is 'n/a'"),
        (lambda text: text.replace("\n", ",note\n"), "column 'note'"),
        (lambda text: text.replace(",1000,", ',"1,000",'), "thousands separator"),
        (lambda text: text.replace(",circle,", ",Circle,"), "ordering is 'Circle'"),
        (lambda text: text.replace(",1,c", ",1,"), "line 2: check is"),
        (lambda text: text[:300] + "\n" + text[300:], "line 3: the row is incomplete"),
    ],
)
def test_refused_file_is_left_untouched(file, spoil, message):
    file.write_text(spoil(file.read_text()))
    before = file.read_bytes()
    with pytest.raises(ValueError, match=message):
        run(file)
    assert file.read_bytes() == before


def test_dask_cluster_outlives_a_killed_worker(tmp_path):
    import psutil
    from distributed import Client, LocalCluster

    from htetlib._cli import main

    grid = [
        "scan",
        "--lam",
        "5,10",
        "--L",
        "10",
        "--emax",
        "12:19",
        "--scheme",
        "raw,nlo",
        "--levels",
        "3",
        "--out",
    ]
    out = tmp_path / "dask.csv"
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "env": {"NUMBA_NUM_THREADS": "1"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        assert set(client.run(lambda: __import__("numba").config.NUMBA_NUM_THREADS).values()) == {1}
        victim = psutil.Process(min(client.run(os.getpid).values()))
        with ThreadPoolExecutor(1) as pool:
            status = pool.submit(main, [*grid, str(out), "--scheduler", cluster.scheduler_address])
            while not status.done() and (not out.exists() or out.stat().st_size < 1000):
                time.sleep(0.01)
            victim.kill()
            assert status.result(300) == 0
    main([*grid, str(tmp_path / "local.csv")])
    found, expected = (
        pd.read_csv(path).sort_values(["lam", "emax", "scheme", "level"])
        for path in (out, tmp_path / "local.csv")
    )
    assert_allclose(found["energy"], expected["energy"], atol=1e-11, rtol=0)
