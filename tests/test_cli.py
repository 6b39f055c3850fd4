"""The command, and the installed package as a process."""

import json
import math
import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from test_scan import assert_same

import htetlib as ht
from htetlib.base.display import Progress
from htetlib.cli.arguments import COMMANDS, numbers
from htetlib.cli.commands import main
from htetlib.core.model import Options, Selection
from htetlib.core.point import Point
from htetlib.core.search import Search

HTET = [sys.executable, "-m", "htetlib"]


def status(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def test_ranges():
    assert numbers("8,10:12,0.1:0.3:0.1") == [8, 10, 11, 12, 0.1, 0.2, 0.3]


@pytest.mark.parametrize("text", ["0:pi:pi/4", "0:3.141592653589793:0.7853981633974483", "0:pi:0.785398163"])
def test_a_range_keeps_an_end_that_it_misses_by_rounding(text):
    assert len(numbers(text)) == 5 and numbers(text)[-1] == math.pi


def test_multiples_of_pi_and_a_narrow_miss():
    assert numbers("-pi/2,3pi/4,2*pi") == [-math.pi / 2, 0.75 * math.pi, 2 * math.pi]
    with pytest.warns(ht.TruncationWarning, match="ends at 2.3562"):
        assert len(numbers("0:pi:0.7854")) == 4


def test_a_scheduler_file_that_never_comes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("htetlib.cli.commands.SCHEDULER_WAIT", 0.2)
    assert status(f"scan --lam 1 --L 5 --emax 8 --scheme raw --scheduler {tmp_path}/nowhere.json") == 1
    assert "no Dask scheduler wrote" in capsys.readouterr().err


def test_limits_and_their_elements(capsys):
    line = "--theory schwinger --mass 0.1 --theta pi --L 9 --emax 17 --levels 1 --z2 1 --coupling mass --json"
    assert status(f"extrapolate {line}") == 0
    alone = json.loads(capsys.readouterr().out)
    assert status(f"scan --scheme limit {line}") == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert alone["theory"] == row["theory"] == "Schwinger"
    assert alone["elements"] == [[pytest.approx(row["element_0"])]]


def test_panels_of_two_theories_name_only_what_differs(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda figure, *_, **__: drawn.extend(figure.axes)
    )
    for theory in "--lam 1", "--mass 0.1 --theta 0,1":
        status(f"scan {theory} --L 8 --emax 9,10 --scheme raw --levels 3 --out {tmp_path}/a.csv")
    assert status(f"plot {tmp_path}/a.csv --level 1,2 --out gap.png") == 0
    assert [ax.get_title() for ax in drawn] == ["Phi4", "Schwinger, theta = 0", "Schwinger, theta = 1"]


def test_documented_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for _, example in COMMANDS.values():
        quick = example[5:].replace("26", "20").replace("24", "12")
        if "infinite-volume" not in example:  # test_volume.py runs that
            assert status(quick) == 0
    assert "0.903" in capsys.readouterr().out and (tmp_path / "gap.png").read_bytes()[1:4] == b"PNG"


def test_plot_gives_each_theory_a_panel(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    drawn = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda figure, *_, **__: drawn.extend(figure.axes)
    )
    status("scan --lam-over-4pi 0.5,0.25 --L 5,6 --emax 8,9 --scheme lo,lo:discrete --levels 2 --out a.csv")
    status("scan --lam 1 --L 7 --emax 8 --scheme raw --levels 1 --out a.csv")  # has no gap to show
    assert status("plot a.csv --out gap.png") == 0
    assert [ax.get_title()[-11:] for ax in drawn] == [
        "0.25, L = 5",
        "0.25, L = 6",
        " 0.5, L = 5",
        " 0.5, L = 6",
    ]
    curves = drawn[3].get_lines()
    assert [curve.get_label() for curve in curves] == ["LO", "LO, discrete"]
    expected = ht.read_scan("a.csv").where(lam=2 * math.pi, L=6, matching="discrete", level=1)
    assert list(curves[1].get_ydata()) == list(expected.column("gap"))

    assert status("plot a.csv --level 2 --out gap.png") == 2 and "level" in capsys.readouterr().err
    status("scan --lam 1:37 --L 5 --emax 8 --scheme raw --levels 2 --out b.csv")
    assert status("plot b.csv --out gap.png") == 0 and list(drawn[-1].get_lines()[0].get_xdata()) == [
        *range(1, 38)
    ]
    assert status("plot b.csv --x emax --out gap.png") == 2 and "37 theories" in capsys.readouterr().err


@pytest.mark.parametrize("coupling", [f"--lam {4 * math.pi}", "--lam-over-4pi 1", f"--g4 {math.pi / 6}"])
def test_json(coupling, capsys):
    assert status(f"spectrum {coupling} --L 10 --emax 10 --scheme nlo --z2 -1 --json") == 0
    expected = ht.spectrum(ht.Phi4(4 * math.pi, 10), 10, scheme="nlo", z2=-1).energies
    assert json.loads(capsys.readouterr().out)["energies"] == pytest.approx(expected)


def test_flags_of_the_potential_and_the_frame(capsys):
    line = "--lam 9 --L 6 --emax 12 --scheme lo --linear -1e-1 --cubic 2 --momentum -1 --json"
    expected = ht.spectrum(
        ht.Phi4(9, 6, linear=-0.1, quadratic=-0.5, cubic=2), 12, scheme="lo", momentum=-1
    ).energies
    assert status(f"spectrum {line} --quadratic -0.5") == 0
    assert json.loads(capsys.readouterr().out)["energies"] == pytest.approx(expected)
    assert status(f"scan {line} --quadratic -0.5:0.5") == 0
    assert [row["energy"] for row in json.loads(capsys.readouterr().out)][:6] == pytest.approx(expected)


@pytest.mark.parametrize(
    "command", ["scan --scheme raw --emax 8:20", "spectrum --scheme lo --emax 20", "extrapolate --emax 20"]
)
def test_dry_run(command, capsys):
    assert status(f"{command} --lam 1 --L 10 --dry-run") == 0
    assert "12,870" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("spectrum --L 10 --emax 10 --scheme raw", "one of the arguments --lam"),
        ("spectrum --lam 1 --g4 1 --L 10 --emax 10 --scheme raw", "not allowed with"),
        ("spectrum --lam nan --L 10 --emax 10 --scheme raw", "lam must be a finite"),
        ("spectrum --lam 1 --L 10 --emax 200 --scheme raw", "states"),
        ("scan --lam 1 --L 10 --emax 12:10 --scheme raw", "rising range"),
        ("scan --lam 1 --L 10 --emax 1:1e9 --scheme raw", "at most 100,000 points"),
        ("scan --lam 1 --L 10 --emax 1:inf --scheme raw", "not a finite number"),
        ("scan --lam 1:9999 --L 1:9999 --emax 8 --scheme raw", "at most 100,000 points"),
        ("scan --lam 1 --L 10 --emax 8 --scheme raw,best", "scheme must be one of"),
        ("scan --lam 1 --L 10 --emax 8 --scheme raw --out no/such/folder.csv", "existing folder"),
        ("spectrum --lam 1e200 --L 10 --emax 10 --scheme nlo", "lam must be at most"),
        ("spectrum --lam 1 --L 10 --emax 3 --scheme nnloc --dry-run", "emax must exceed 4"),
        ("spectrum --lam 1 --L 10 --emax 5 --scheme raw --levels 500 --dry-run", "levels must be at most"),
        ("spectrum --lam 1 --L 10 --emax 8 --scheme lo:discrete --dry-run", "scheme must be one of"),
        ("extrapolate --lam 1 --L 10 --emax 9 --dry-run", "five smooth cutoffs"),
        ("scan --lam 1 --L 10 --emax 3,8 --scheme lo --dry-run", "emax must exceed 4"),
        ("scan --lam 1 --L 10 --emax 8 --scheme raw --out no/such/folder.csv --dry-run", "existing folder"),
        ("spectrum --mass 0.2 --L 8 --emax 1e200 --scheme lo", "states"),
        (
            "spectrum --theory Schwinger --lam 1 --L 8 --emax 9 --scheme lo",
            "--lam does not belong to Schwinger",
        ),
        ("scan --lam 1 --L 10 --emax 20 --scheme limit --smooth", "chooses its own options"),
        ("scan --lam 1 --L 10 --emax 20 --scheme lo --power 2", "needs the scheme 'limit'"),
        ("scan --lam 1 --L 10 --emax 20 --scheme limit --coupling mass", "coupling must be one of"),
        ("infinite-volume --g4 1,5", "at most 4"),
        ("plot missing.csv --out gap.png", "missing.csv"),
    ],
)
def test_bad_arguments_get_one_line(line, cause, capsys):
    assert status(line) == (1 if "missing" in line else 2)
    out, error = capsys.readouterr()
    assert not out and error.startswith("htet: error: ") and error.count("\n") == 1
    assert cause in error


@pytest.mark.filterwarnings("default")
def test_failed_point_sets_the_status(capsys):
    assert status("scan --lam 1 --L 10 --emax 3,8 --scheme lo --levels 2") == 1
    out, error = capsys.readouterr()
    assert "must exceed 4" in error and len(out.splitlines()) == 3


@pytest.mark.slow
def test_killed_again_and_again(tmp_path):
    """SIGKILL, Ctrl-C, a torn line, and a disk that fills in the middle of a write."""
    resource = pytest.importorskip("resource")
    grid = "scan --lam 1:5 --L 10 --emax 10:15:0.5 --scheme raw,nnloc --levels 3 --out".split()
    out, whole, rng = tmp_path / "killed.csv", tmp_path / "whole.csv", random.Random(0)
    main([*grid, str(whole)])
    for attempt in range(8):
        size = out.stat().st_size if out.exists() else 0
        target, way = size + rng.randrange(200, 1500), attempt % 4

        def prepare(limit=target if way == 3 else resource.RLIM_INFINITY):
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

        process = subprocess.Popen([*HTET, *grid, out], stderr=subprocess.PIPE, text=True, preexec_fn=prepare)
        while process.poll() is None and (way == 3 or not out.exists() or out.stat().st_size < target):
            time.sleep(0.002)
        time.sleep(rng.random() / 50)
        process.send_signal(signal.SIGINT if way == 1 else signal.SIGKILL)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == (-signal.SIGKILL, 130, -signal.SIGKILL, 1)[way]
        if way == 2:
            os.truncate(out, out.stat().st_size - rng.randrange(1, 200))
    main([*grid, str(out)])
    assert_same(ht.read_scan(out), ht.read_scan(whole))


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_progress_bar(progress, shown, capsys):
    from htetlib.base.display import bar

    with bar(progress, 2, "working") as meter:
        time.sleep(1.2 * shown)
        meter(1)
    out, error = capsys.readouterr()
    assert not out and ("working" in error) == shown


def test_a_dispersion_relation_and_a_plot_against_g4(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    drawn = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda figure, *_, **__: drawn.extend(figure.axes)
    )
    assert status("scan --g4 0,0.1 --L 8 --emax 14 --scheme lo --levels 2 --momentum -1:2 --out a.csv") == 0
    free = ht.read_scan("a.csv").where(g4=0, level=0, momentum=[-1, 1, 2])
    assert list(free.column("energy")) == pytest.approx([math.hypot(1, n * math.pi / 4) for n in (-1, 1, 2)])
    for x, expected in ("g4", [0, 0.1]), ("lam-over-4pi", [0, 0.6 / math.pi]):
        assert status(f"plot a.csv --x {x} --out gap.png") == 0
        assert [list(curve.get_xdata()) for curve in drawn[-1].get_lines()] == 4 * [pytest.approx(expected)]
    assert status("scan --g4 1 --L 8 --emax 14 --scheme lo --momentum 0:1:0.5") == 2
    assert "whole numbers" in capsys.readouterr().err


@pytest.mark.slow
def test_a_dry_run_knows_the_memory_of_a_fast_frame(capsys):
    assert status("spectrum --lam 1 --L 10 --emax 32 --momentum 45 --scheme raw --dry-run --json") == 0
    (needs,) = json.loads(capsys.readouterr().out)
    assert 0.75 < needs["memory_gb"] < 1.5 and needs["states"][0] == 55_012


def test_a_finished_bar_is_full(monkeypatch):
    """A notebook paints it red otherwise."""
    from htetlib.base.display import bar

    with bar(True, 1, "working") as meter:
        for _ in range(10):
            meter(0.1)
    assert meter.bar.n == meter.bar.total


def test_the_bar_of_one_sector_moves_in_many_steps():
    class Meter:
        n, total, seen = 0, 1, []

        def update(self, step):
            self.n += step
            self.seen.append(self.n)

    point = Point.of(ht.Phi4(12, 10), 21, Options("raw"), Selection(z2=1, parity=1, levels=2))
    Search().solve(point, Progress(Meter()))
    assert np.diff([0, *Meter.seen]).max() < 0.2 and Meter.seen[-1] == pytest.approx(1)
