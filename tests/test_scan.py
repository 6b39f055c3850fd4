"""Scans, and their files."""

import csv
import errno
import math
import os
import shutil
import threading
import time
import zlib
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import slow
from numpy.testing import assert_allclose

import htetlib as ht
from htetlib.scans import file as on_disk
from htetlib.scans import workers
from htetlib.scans.columns import completed

FORMAT_1 = Path(__file__).parent / "data" / "scan_format_1.csv"
FORMAT_2 = FORMAT_1.with_name("scan_format_2.csv")
FORMAT_3 = FORMAT_1.with_name("scan_format_3.csv")
FORMAT_4 = FORMAT_1.with_name("scan_format_4.csv")
THEORIES = [ht.Phi4(4 * math.pi, 10), ht.Phi4(0.1, 7)]
GRID = THEORIES, [8, 9.5, 12], ["raw", "lo:discrete"]


def run(out=None, **options):
    return ht.scan(*GRID, levels=3, out=out, **options)


def write(path, text):
    path.write_text(text, encoding="utf-8", newline="")


def assert_same(one, other):
    """The same points and sectors, in any order, and the same levels to the solver's accuracy."""
    one, other = (
        pd.DataFrame(x).sort_values(["lam", "emax", "scheme", "level"], ignore_index=True)
        for x in (one, other)
    )
    pd.testing.assert_frame_equal(one, other, rtol=0, atol=2e-9)


@pytest.fixture
def file(tmp_path):
    run(tmp_path / "scan.csv")
    return tmp_path / "scan.csv"


@pytest.fixture
def solved(monkeypatch):
    """The points that get computed."""
    points, solve = [], workers._solve
    monkeypatch.setattr(
        workers, "_solve", lambda task, *args: points.extend(task.points) or solve(task, *args)
    )
    return points


def test_table_holds_the_spectra():
    table = run()
    assert pd.DataFrame(table).shape == (36, 29) and "scan of 36" in repr(table)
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
    assert set(frame["format"]) == {5} and set(frame["htetlib_version"]) == {f"v{ht.__version__}"}


def test_format_1_is_read_and_resumed(tmp_path, solved):
    path = Path(shutil.copy(FORMAT_1, tmp_path))
    stored = ht.read_scan(path)
    assert stored == run(path) and not solved and path.read_bytes() == FORMAT_1.read_bytes()
    ht.scan(ht.Phi4(3, 5, cubic=1), 9, "lo", momentum=1, levels=2, out=path)
    assert ht.read_scan(path)[:-2] == stored and ht.read_scan(path)[-1]["momentum"] == 1
    assert_same(stored, run())


def test_format_2_is_read_and_resumed(tmp_path, solved):
    path = Path(shutil.copy(FORMAT_2, tmp_path))
    stored, frame = ht.read_scan(path), pd.read_csv(path, float_precision="round_trip", keep_default_na=False)
    for name in frame.columns[:-2]:
        assert list(stored.column(name)) == list(frame[name]), name
    general = ht.Phi4(9, 6, 1.1, ordering="infinite", linear=-0.1, quadratic=0.25, cubic=2)
    options = {"momentum": 1, "smooth": True, "winding": True, "levels": 2}
    assert run(path) + ht.scan(general, 16, "nnlo", out=path, **options) == stored[:-3]
    assert not solved and path.read_bytes() == FORMAT_2.read_bytes()
    ht.scan(general, 16, "nnlo", accuracy=1e-5, out=path, **options)
    *before, _, added = ht.read_scan(path)
    assert before == stored and added["accuracy"] == 1e-5 and len(solved) == 1
    assert added["energy"] == pytest.approx(stored[-4]["energy"], abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*carry a warning")
def test_format_3_is_read_and_resumed(tmp_path, solved):
    path = Path(shutil.copy(FORMAT_3, tmp_path))
    stored, frame = ht.read_scan(path), pd.read_csv(path, float_precision="round_trip")
    for row, (_, cells) in zip(stored, frame.iloc[:, :-2].iterrows(), strict=True):
        later = {"boundary": "periodic"} if row["theory"] == "Phi4" else {}
        assert row == {"warning": ""} | later | cells.dropna().to_dict()
    models = [ht.Schwinger(0.1, 8, theta=theta) for theta in (1, math.pi)]
    assert run(path) + ht.scan(models, 12, "lo", smooth=True, levels=2, parity=1, out=path) == stored[
        :36
    ] + stored.where(theory="Schwinger")
    assert not solved and path.read_bytes() == FORMAT_3.read_bytes()
    added = ht.scan(models[0], 9, "raw", out=path)
    assert ht.read_scan(path) == stored + added and len(solved) == 1
    assert list(pd.read_csv(path)["htetlib_version"].isna()) == [True] * len(stored) + [False] * 6


def test_the_manuals_recipe_for_the_checksum(file):
    with open(file, encoding="utf-8", newline="") as text:
        row = next(csv.DictReader(text))
    own = [part.split(":")[0] for part in row["own_columns"].split()]
    names = ["theory", *own, *list(row)[list(row).index("emax") : list(row).index("warning")]]
    cells = {name: row[name] for name in names} | {"warning": "0"}
    assert row["check"] == f"c{zlib.crc32(','.join(f'{k}={cells[k]}' for k in sorted(cells)).encode()):08x}"


def test_rows_from_an_earlier_release_can_be_saved(tmp_path):
    table = ht.read_scan(FORMAT_2)
    old = ht.Scan({name: row[name] for name in row if name not in ("theory", "accuracy")} for row in table)
    old.save(tmp_path / "old.csv")
    assert ht.read_scan(tmp_path / "old.csv") == table


def test_only_missing_points_are_computed(file, solved):
    ht.scan(THEORIES[0], [8, 13], "raw", levels=3, out=file)
    assert [point.emax for point in solved] == [13] and len(ht.read_scan(file)) == 39


@pytest.mark.slow
def test_resumes_from_a_cut_at_any_byte(file):
    whole, expected = file.read_bytes(), ht.read_scan(file)
    for length in [*range(0, len(whole), 197), *range(len(whole) - 14, len(whole))]:
        file.write_bytes(whole[:length])
        run(file)
        assert_same(ht.read_scan(file), expected)


@pytest.mark.filterwarnings("ignore:.*missing or repeated")
def test_no_row_is_removed_unless_it_is_replaced(file):
    lines = file.read_text(encoding="utf-8").splitlines(keepends=True)
    write(
        file, "".join(lines[:2] + lines[3:] + lines[-3:])
    )  # one row is missing, and one point is there twice
    before = ht.read_scan(file)
    ht.scan(THEORIES[0], 13, "raw", levels=3, out=file)
    assert ht.read_scan(file)[:-3] == before
    run(file)
    after = ht.read_scan(file)
    assert after[:-6] == before[2:] and [row["level"] for row in after[-3:]] == [0, 1, 2]


def test_filters():
    table = run()
    assert (
        table.where(scheme="lo:discrete")
        == table.where(scheme="lo")
        != []
        == table.where(scheme="lo:continuum")
    )
    assert len(table.where(emax=[8, 9.5], scheme=("raw", "lo:discrete"), level=range(2), only_z2=None)) == 16
    assert table.where(emax=np.array([8.0]), lam=np.array(0.1)) == table[18:24]


def test_a_scan_is_saved_without_losing_a_file(tmp_path, monkeypatch, solved):
    monkeypatch.setenv("HOME", str(tmp_path))
    table = run("~/one.csv")
    table.save("~/two.csv")
    assert ht.read_scan("~/two.csv") == table == run(tmp_path / "two.csv") and len(solved) == 12
    with pytest.raises(FileExistsError, match="overwrite"):
        table.where(level=0).save("~/two.csv")
    ht.Scan([table[0] | {"warning": "=1+1", "levels": 1}]).save("~/two.csv", overwrite=True)
    assert ht.read_scan("~/two.csv").column("warning") == ["=1+1"]
    assert pd.read_csv(tmp_path / "two.csv")["warning"][0] == "'=1+1'"


def test_plot_against_any_column():
    table = ht.scan([ht.Phi4(lam, L) for lam in (3, 1, 2) for L in (4, 5)], 9, "raw", levels=2)
    assert [list(curve.get_xdata()) for curve in table.plot().get_lines()] == [[1, 2, 3]] * 2
    curves = table.plot(x="L").get_lines()
    assert list(curves[0].get_ydata()) == list(table.where(lam=3, level=1).column("gap")) and len(curves) == 3


def test_full_disk_leaves_whole_points(file, monkeypatch):
    expected = ht.read_scan(file)
    file.unlink()

    def full(descriptor):
        if os.fstat(descriptor).st_size > 2000:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full)
        run(file)
    assert 0 < len(ht.read_scan(file)) < 36
    run(file)
    assert_same(ht.read_scan(file), expected)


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
        for table in [*pool.map(run, [file, file]), ht.read_scan(file)]:
            assert_same(table, expected)


def test_a_shared_file_is_read_once(tmp_path, monkeypatch):
    sizes, parse, row = [], on_disk.parse, run()[0] | {"levels": 1}
    monkeypatch.setattr(
        on_disk, "parse", lambda data, *more: sizes.append(data.count(b"\n")) or parse(data, *more)
    )
    both = [on_disk.ScanFile("out", tmp_path / "shared.csv") for _ in range(2)]
    for n in range(100):
        both[n % 2].add([row | {"emax": 5.0 + n}])
    assert sum(sizes) <= 2 * 100 and len(ht.read_scan(tmp_path / "shared.csv")) == 100


def test_executor_gives_the_same_levels():
    with ThreadPoolExecutor(3) as pool:
        assert_same(run(executor=pool), run())


def test_a_worker_of_another_version_is_refused(monkeypatch):
    task = workers._work
    monkeypatch.setattr(workers, "_work", lambda points, version: task(points, version[::-1]))
    with ThreadPoolExecutor(1) as pool, pytest.warns(ht.TruncationWarning, match="another version") as caught:
        table = run(executor=pool)
    assert not table and len(table.failures) == 12 and len(caught) == 2


def with_columns(frame):
    own = {"l": 1, "Energy": "high", "note": 'two\nlines, "quoted"', "two\nlines": 2}
    first = pd.DataFrame(
        {"gap": 7.0, "level": "easy", "theory": "mine", "accuracy": "low", "check": "ok", "format": "A4"},
        frame.index,
    )
    return pd.concat([first, frame.assign(**own)], axis=1).to_csv(index=False)


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
@pytest.mark.parametrize(
    "save",
    [
        lambda frame: frame.to_csv(),
        lambda frame: frame.to_csv(sep=";", decimal=",", lineterminator="\r\n"),
        lambda frame: frame.drop(columns=["format", "check"]).to_csv(),
        lambda frame: (
            frame[:12].to_csv(index=False) + "\ufeff" + frame[12:].iloc[:, ::-1].to_csv(index=False)
        ),
        lambda frame: 'The "best, run; lam\n\n# L = 10\n' + frame.to_csv(index=False) + "# the end\n",
        with_columns,
    ],
    ids=["index", "european", "from the table", "joined", "title", "own columns"],
)
def test_saved_by_people(file, save, version):
    source = {1: FORMAT_1, 2: FORMAT_2, 3: FORMAT_3, 4: FORMAT_4, 5: file}[version]
    expected, frame = ht.read_scan(source), pd.read_csv(source, float_precision="round_trip")
    file.write_bytes(save(frame).encode())
    assert ht.read_scan(file) == expected


def test_formats_can_be_joined_and_an_old_file_keeps_a_column_of_a_new_name(file):
    old, new = (
        ht.read_scan(FORMAT_1),
        ht.scan(ht.Phi4(1, 5), 8, "raw", momentum=1, out=file.with_name("new.csv")),
    )
    file.write_bytes(FORMAT_1.read_bytes() + file.with_name("new.csv").read_bytes())
    assert ht.read_scan(file) == old + new
    pd.read_csv(FORMAT_1, float_precision="round_trip").assign(momentum=3).to_csv(file, index=False)
    assert ht.read_scan(file) == old
    with pytest.raises(ValueError, match="column 'momentum'"):
        run(file)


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
    file.write_bytes(save(file.read_text(encoding="utf-8")))
    assert ht.read_scan(file) == expected == run(file) and not solved


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.to_csv(path),
        lambda frame, path: (
            frame.to_csv(path) or pd.read_csv(path, float_precision="round_trip").to_csv(path)
        ),
        lambda frame, path: frame.reset_index().to_csv(path, index=False, na_rep="NaN"),
        lambda frame, path: frame.to_csv(path, na_rep="NA", quoting=csv.QUOTE_NONNUMERIC),
        lambda frame, path: frame.to_csv(path, na_rep="<NA>", index_label="X"),
        lambda frame, path: frame.to_csv(path, index=False, na_rep="0"),
        lambda frame, path: frame.dropna(axis=1, how="all").to_csv(path, index=False),
        lambda frame, path: (
            frame.astype({"smooth": bool, "level": float}).sample(frac=1, random_state=0).to_csv(path)
        ),
    ],
    ids=["index", "twice", "NaN", "R", "R twice", "zeros", "no empty columns", "types and order"],
)
def test_what_pandas_and_r_do_to_a_file_of_two_theories(file, save, solved):
    ht.scan(ht.Schwinger(0.1, 8), 9, "raw", out=file)
    expected = ht.read_scan(file)
    save(pd.read_csv(file, float_precision="round_trip"), file)
    assert {frozenset(row.items()) for row in ht.read_scan(file)} == {
        frozenset(row.items()) for row in expected
    }
    assert run(file) == expected[:36] and len(solved) == 1


def test_rounded_numbers_get_no_fresh_checksum(tmp_path):
    first, second, model = (
        tmp_path / "first.csv",
        tmp_path / "second.csv",
        ht.Schwinger(0.1, 8, theta=math.pi),
    )
    table = ht.scan(model, 9, "raw", out=first)
    pd.read_csv(first).to_csv(first, float_format="%.10g")
    with pytest.warns(ht.TruncationWarning, match="rounded") as caught:
        ht.read_scan(first).where(level=range(6)).save(second)
    assert "cannot be resumed" in str(caught[1].message)
    with pytest.raises(ValueError, match="rounded"):
        ht.scan(model, 9, "raw", out=second)

    pd.DataFrame(table).to_csv(first, float_format="%.10g")  # which has no checksums to tell
    ht.read_scan(first).save(second, overwrite=True)
    with pytest.warns(ht.TruncationWarning, match="theta = 3.141592654, and 3.141592653589793 is added"):
        ht.scan(model, 9, "raw", out=second)


def test_a_file_of_one_level_is_completed_in_few_rewrites(file, monkeypatch):
    expected, rewrites, replace = ht.read_scan(file), [], on_disk.ScanFile.replace
    expected.where(level=1).save(file, overwrite=True)
    monkeypatch.setattr(on_disk.ScanFile, "replace", lambda *args: rewrites.append(replace(*args)))
    run(file)
    assert_same(ht.read_scan(file), expected)
    assert len(rewrites) < 6


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(ht.TruncationWarning, match="has no locks"):
        assert run(tmp_path / "scan.csv") == ht.read_scan(tmp_path / "scan.csv")


def test_an_executor_that_cancels_its_futures():
    class Cancelling(ThreadPoolExecutor):
        def submit(self, *_):
            future = Future()
            threading.Timer(0.01, future.cancel).start()
            return future

    with pytest.warns(ht.TruncationWarning, match="executor has stopped"):
        assert len(run(executor=Cancelling()).failures) == 12


def test_limits_are_scanned_resumed_and_drawn(file, solved):
    models = [ht.Schwinger(0.1, 9, theta=theta) for theta in (0, 1)]
    wanted = {"levels": 3, "parity": 1, "coupling": "mass"}
    table = ht.scan(models, 17, "limit", out=file, **wanted)
    expected = ht.extrapolate(models[1], 17, **wanted)
    assert_allclose(table.where(theta=1).column("gap_error"), expected.gap_errors, 1e-2)
    assert_allclose(table.where(theta=1).column("element_0"), expected.elements[0], atol=1e-7)
    assert ht.read_scan(file)[36:] == table == ht.scan(models, 17, "limit", out=file, **wanted)
    assert len(solved) == 2 and "gap_error" in repr(table)
    with ThreadPoolExecutor(2) as pool:
        plain = ht.scan(models, 17, "limit", levels=3, parity=1, out=file, executor=pool)
    assert len(solved) == 4 and "operator" not in plain[0]

    ax = table.plot([1, 2])
    assert [line.get_label() for line in ax.get_lines()] == ["Limit, level = 1", "Limit, level = 2"]
    assert len({line.get_color() for line in ax.get_lines()}) == len(ax.containers) == 2


@pytest.mark.parametrize(
    "compute",
    [
        lambda: ht.extrapolate(ht.Schwinger(1, 10), 17),
        lambda: ht.extrapolate(ht.Phi4(12, 5, cubic=1), 30, power=1, parity=1),
        lambda: ht.spectrum(ht.Phi4(20 * math.pi, 10), 12, scheme="nnloc", momentum=1),
    ],
)
@pytest.mark.slow
def test_a_result_is_stored_with_its_theory_and_warnings(tmp_path, compute):
    found = slow.quietly(compute)
    ht.Scan(found).save(tmp_path / "result.csv")
    assert ht.read_scan(tmp_path / "result.csv") == list(found)
    frame = pd.DataFrame(found)
    assert set(frame.warning) == {"; ".join(found.warnings)} and set(frame.L) == {found.theory.L}
    frame.to_csv(tmp_path / "frame.csv")
    assert ht.read_scan(tmp_path / "frame.csv") == list(found)


def test_rounded_file_is_read_with_a_warning(file):
    write(file, file.read_text(encoding="utf-8").replace("12.566370614359172", "12.56637061"))
    with pytest.warns(ht.TruncationWarning, match="rounded"):
        assert ht.read_scan(file)[0]["lam"] == 12.56637061


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "name,age\nx,3\n", "not a scan file"),
        (lambda text: "\x89PNG\0\0" * 30000, "not a scan file"),
        (lambda text: text.replace(",5,c", ",6,c").replace("k_uv", "later"), "format 6"),
        (lambda text: text.replace("12.566370614359172", "12.56637061"), "rounded"),
        (lambda text: text.replace("9.5", "n/a"), "line 8: emax is 'n/a'"),
        (lambda text: text.replace("\n", ",note\n"), "column 'note'"),
        (lambda text: text.replace(",1000,", ',"1,000",'), "thousands separator"),
        (lambda text: text.replace(",circle,", ",Circle,"), "ordering is 'Circle'"),
        (lambda text: text.replace(",5,c", ",5,"), "line 2: check is"),
        (lambda text: text[:300] + "\n" + text[300:], "line 2: the row is incomplete"),
        (lambda text: "My scan\n" + text, "text above the header"),
    ],
)
def test_refused_file_is_left_untouched(file, spoil, message):
    write(file, spoil(file.read_text(encoding="utf-8")))
    before = file.read_bytes()
    with pytest.raises(ValueError, match=message):
        run(file)
    assert file.read_bytes() == before


@pytest.mark.slow
def test_dask_cluster_outlives_a_killed_worker_and_names_a_dead_scheduler(tmp_path):
    import dask
    import psutil
    from distributed import Client, LocalCluster

    from htetlib.cli.commands import main

    grid, out = (
        "scan --lam 5,10 --L 10 --emax 12:19 --scheme raw,nlo --levels 3 --out".split(),
        tmp_path / "dask.csv",
    )
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "env": {"NUMBA_NUM_THREADS": "1"}}
    with (
        ExitStack() as until_closed,
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster, timeout=5) as client,
    ):
        assert_same(run(executor=client), run())

        @dataclass(frozen=True)
        class Toy(ht.Theory):  # which no worker can import
            g: float
            L: float = 5.0
            m: float = 1.0

            def interaction(self, basis):
                return self.g * basis.operator("H2")

        remote = ht.scan([Toy(0.1), Toy(0.2)], 9, "raw", executor=client)
        assert_allclose(remote.where(g=0.2).column("gap"), ht.spectrum(Toy(0.2), 9, scheme="raw").gaps)
        victim = psutil.Process(min(client.run(os.getpid).values()))
        (tmp_path / "scheduler.json").write_text(f'{{"address": "{client.scheduler.address}"}}', "utf-8")
        with ThreadPoolExecutor(1) as pool:
            status = pool.submit(main, [*grid, str(out), "--scheduler", str(tmp_path / "scheduler.json")])
            while not status.done() and (not out.exists() or out.stat().st_size < 1000):
                time.sleep(0.01)
            victim.kill()
            assert status.result(300) == 0
        cluster.scale(0)
        threading.Timer(0.5, lambda: cluster.sync(cluster.scheduler.close)).start()
        until_closed.enter_context(dask.config.set({"distributed.comm.timeouts.connect": "2s"}))
        with (
            Client(cluster.scheduler_address, timeout=2) as other,
            pytest.warns(ht.TruncationWarning) as caught,
        ):
            stranded = ht.scan(ht.Phi4(1, 10), np.linspace(24, 25, 100), "raw", executor=other)
    assert len(stranded.failures) > 90 and len(caught) < 5 and "scheduler" in str(caught[-1].message)
    main([*grid, str(tmp_path / "local.csv")])
    assert_same(ht.read_scan(out), ht.read_scan(tmp_path / "local.csv"))


def test_two_writers_of_limits_keep_one_header(tmp_path):
    """The second knows only the settings' columns, and the first has since added those of a limit."""
    row = run()[0] | {"levels": 1, "scheme": "limit"}
    results = {"energy_error": 1e-3, "gap_error": 0.0, "operator": "lam", "element_0": 0.5}
    rows = [completed(row | results | {"lam": 1.0 + n}) for n in range(6)]
    path = tmp_path / "two.csv"
    first, second = (on_disk.ScanFile("out", path, [*row, "operator"]) for _ in range(2))
    first.tidy()
    first.add(rows[:1])
    second.tidy()
    for n in range(1, 6):
        (first if n % 2 else second).add(rows[n : n + 1])
    assert ht.read_scan(path) == rows

    swapped = pd.read_csv(path, dtype=str).rename(columns={"lam": "m", "m": "lam"})
    swapped[["m", "lam"]] = swapped[["lam", "m"]].to_numpy()
    swapped.to_csv(path, index=False)  # of the same length
    first.add([rows[0] | {"lam": 9.0}])
    assert ht.read_scan(path)[:6] == rows and ht.read_scan(path)[6]["lam"] == 9


def test_an_ambiguous_header_is_named(file):
    frame = pd.read_csv(file, float_precision="round_trip")
    pd.concat([frame, frame[["energy", "gap"]] * 2], axis=1).to_csv(file, index=False)
    with pytest.raises(ValueError, match="several columns named energy"):
        ht.read_scan(file)


def test_limits_on_one_space_share_their_operators(monkeypatch):
    from htetlib.torus.matrix import Powers

    theories = [ht.Phi4Torus(lam, L=1, r=16, m=4) for lam in (5, 10, 15, 20)]
    built, build = [], Powers.__init__
    monkeypatch.setattr(Powers, "__init__", lambda self, states: built.append(1) or build(self, states))
    alone = ht.extrapolate(theories[-1], 86)
    for_one = len(built)
    table = ht.scan(theories, 86, "limit", levels=2)
    assert len(built) <= 3 * for_one
    assert_allclose(table.where(lam=20).column("gap"), alone.gaps, atol=1e-9)
