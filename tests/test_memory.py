"""What a call will need, what the process may take, and the limits of an index."""

import math
import os
import sys
import tracemalloc

import pytest
import slow
from test_process import python

import htetlib as ht
from htetlib.base import memory
from htetlib.circle import factors, states
from htetlib.core import space
from htetlib.core.model import Options, Selection, model_of
from htetlib.core.point import Point
from htetlib.solver import arnoldi

pytestmark = pytest.mark.slow


def peak_of(function):
    ht.spectrum(ht.Phi4(1, 10), 19, scheme="nnlo", levels=2, z2=1, parity=1)  # loads the kernels
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("L", "emax", "momentum", "scheme"),
    [
        (10, 22, 0, "nnloc"),
        (4, 46, 0, "nnlo"),
        (30, 10, 0, "raw"),
        (6, 32, 8, "raw"),
        (10, 22, -20, "nnlo"),
        (10, 24, 30, "raw"),
        (10, 28, 41, "nnlo"),
        (1, 170, 24, "raw"),
        (30, 14, 62, "raw"),
    ],
)
def test_the_estimate_covers_the_peak_in_every_frame(L, emax, momentum, scheme):
    theory = ht.Phi4(1, L)
    wanted = {"momentum": momentum, "z2": 1, "parity": None if momentum else 1, "levels": 2, "accuracy": 1e-3}
    found, peak = peak_of(lambda: slow.quietly(ht.spectrum, theory, emax, scheme=scheme, **wanted))
    cost = Point.of(theory, emax, Options(scheme), Selection(**wanted)).cost()
    assert 1 < cost.memory / peak < 2.5
    assert 0.7 < cost.states / sum(found.sizes.values()) < 1.5


@pytest.mark.parametrize(("particles", "emax"), [(2, 300), (3, 150), (4, 70), (5, 45), (6, 40)])
def test_the_estimate_covers_a_few_particles_at_a_high_cutoff(particles, emax):
    def build():
        return slow.factorised(ht.Basis(L=10, emax=emax, particles=particles)).fock

    build()  # so many modes need a kernel of their own, whose compilation would count
    fock, peak = peak_of(build)
    cost = model_of(ht.Phi4(0, 10)).cost(fock.circle, fock.sector, Options("raw"), levels=0, builds=1)
    assert 1 < cost.memory / peak < 4


def test_a_fast_frame_is_refused_before_it_fills_the_memory(monkeypatch):
    monkeypatch.setattr(space, "available_memory", lambda: 4e8)
    monkeypatch.setattr(states, "list_halves", None)
    with pytest.raises(ht.TooLargeError, match="GB is free"):
        ht.spectrum(ht.Phi4(1, 10), 32, scheme="raw", momentum=45)


def test_the_true_count_is_held_to_the_limit_of_an_index(monkeypatch):
    """Where the estimate lies below the limit, and the count above."""
    monkeypatch.setattr(factors, "MOST_STATES", 12_869)
    with pytest.raises(ht.TooLargeError, match="has 12,870 states, and the limit is 12,869"):
        ht.spectrum(ht.Phi4(1, 10), 20, scheme="raw", z2=1, parity=1)
    monkeypatch.setattr(states, "MOST_LISTED", 12_869)
    with pytest.raises(ht.TooLargeError, match="has 12,870 states"):
        ht.Basis(L=10, emax=20, z2=1, parity=1)


def test_arpack_is_not_given_more_than_it_can_index():
    class Huge:
        is_complex = False

        def __len__(self):
            return 2**26

    with pytest.raises(ht.TooLargeError, match="32 vectors of 67,108,864 states, and ARPACK holds"):
        arnoldi.arnoldi(Huge(), 1, lambda done: None)


def test_the_user_can_override_the_limit(monkeypatch):
    monkeypatch.setenv("HTETLIB_MEMORY_GB", "0.001")
    with pytest.raises(ht.TooLargeError, match="set HTETLIB_MEMORY_GB"):
        ht.spectrum(ht.Phi4(1, 10), 24, scheme="raw")
    monkeypatch.setenv("HTETLIB_MEMORY_GB", "1000")
    assert memory.available_memory() == pytest.approx(1e12, rel=0.02)
    for text in "16GB", "0", "nan":
        monkeypatch.setenv("HTETLIB_MEMORY_GB", text)
        with pytest.raises(ValueError, match="HTETLIB_MEMORY_GB must be a positive number"):
            memory.available_memory()


@pytest.mark.skipif(sys.platform != "linux", reason="limits are read on Linux only")
def test_an_address_space_limit():
    code = """
import resource, psutil, htetlib as ht
from htetlib.core import space
ht.spectrum(ht.Phi4(1, 10), 18, scheme='raw')
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 5 * 10**8,) * 2)
for attempt in 'checked', 'unchecked':
    try:
        ht.spectrum(ht.Phi4(1, 10), 33, scheme='raw')
    except ht.TooLargeError as error:
        print('is free' in str(error))
    space.available_memory = lambda: 1e12
"""
    assert python(code) == ["True", "False"]


@pytest.mark.parametrize(
    ("line", "folder", "limit", "use", "prefix"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", ""),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_cgroups_and_batch_jobs(tmp_path, monkeypatch, line, folder, limit, use, prefix):
    job = tmp_path / folder
    (job / "step").mkdir(parents=True)
    files = {
        tmp_path / "own": f"7:cpu:/\n{line}",
        job / "step" / limit: "max",
        job / limit: "9000",
        job / use: "7000",
        job / "memory.stat": f"anon 1\n{prefix}inactive_file 500\n{prefix}active_file 3000",
    }
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "own")
    assert memory.available_memory() == 5500
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert memory.available_memory() == 0  # this process is larger than 20 MB already


@pytest.mark.parametrize(
    ("L", "emax", "theta", "momentum"),
    [(10, 20, 0, 0), (4, 36, 1, 0), (30, 8, 0, 0), (10, 19, 0, 3), (10, 22, 1, 25)],
)
def test_the_estimate_covers_the_schwinger_model(L, emax, theta, momentum):
    theory = ht.Schwinger(0.1, L, theta=theta)
    wanted = {"momentum": momentum, "z2": 0 if theta else 1, "parity": 0 if momentum else 1, "levels": 2}
    ht.spectrum(theory, 8, scheme="lo")  # loads the kernels
    _, peak = peak_of(lambda: slow.quietly(ht.spectrum, theory, emax, scheme="lo", accuracy=1e-3, **wanted))
    assert 1 < Point.of(theory, emax, Options("lo"), Selection(**wanted)).cost().memory / peak < 2.5


@pytest.mark.parametrize(
    ("variables", "megabytes"),
    [
        ({"MEM_PER_NODE": "8000"}, 8000),
        ({"MEM_PER_NODE": "8000", "STEP_TASKS_PER_NODE": "4(x2),2", "NODEID": "1"}, 2000),
        ({"MEM_PER_NODE": "8000", "STEP_TASKS_PER_NODE": "4(x2),2", "NODEID": "2"}, 4000),
        ({"MEM_PER_NODE": "8000", "TASKS_PER_NODE": "4", "STEP_TASKS_PER_NODE": "1"}, 8000),
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "32", "STEP_TASKS_PER_NODE": "8"}, 400),
        ({"MEM_PER_NODE": "32000", "TASKS_PER_NODE": "128", "CPUS_ON_NODE": "128"}, 32000),  # a batch script
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "32", "NTASKS": "8", "CPUS_PER_TASK": "4"}, 3200),
        ({"MEM_PER_NODE": "0", "TASKS_PER_NODE": "4"}, math.inf),
    ],
)
def test_a_slurm_task_has_its_share_of_the_node(variables, megabytes, monkeypatch):
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": text for name, text in variables.items()})
    assert memory._slurm() == megabytes * 2**20


def test_the_soft_limit_of_a_cgroup_counts(tmp_path):
    for name, text in ("max", "max"), ("high", "9000"), ("current", "7000"):
        (tmp_path / f"memory.{name}").write_text(text, encoding="utf-8")
    assert memory._room(tmp_path, memory.CONTROLLERS[""]) == 2000


@pytest.mark.parametrize("levels", [3, 60])
def test_the_estimate_covers_arnoldis_method(levels):
    matrix = ht.Basis(L=10, emax=17, z2=1, parity=1).hamiltonian(ht.Phi4(12, 10), scheme="nlo")._matrices[0]
    _, peak = peak_of(lambda: arnoldi.arnoldi(matrix, levels, lambda done: None))
    assert 1 < arnoldi._memory(len(matrix), levels, 2 * levels + 30) / peak < 2.5
