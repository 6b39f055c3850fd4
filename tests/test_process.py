"""The library as a guest in a process: threads, limits, the kernel cache, and settings left as they were."""

import os
import pickle
import shutil
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import htetlib as ht
from htetlib.base import compiler, memory
from htetlib.base.threads import serial_blas, thread_count

THEORY = ht.Phi4(12, 10)


def python(code, cwd=None, **env):
    own = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")} | env
    done = subprocess.run(
        [sys.executable, "-c", code], env=own, cwd=cwd, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_threads_share_a_hamiltonian_and_a_series():
    basis, series = ht.Basis(L=10, emax=19, z2=1), ht.Series(15)
    H, x = basis.hamiltonian(THEORY, scheme="nlo"), np.random.default_rng(0).normal(size=(40, len(basis)))
    cases = [(ht.Phi4(lam, L), emax) for lam in (3, 9) for emax in (12, 15) for L in (8, 10)]
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(H.matvec, x)), (H.tocsr() @ x.T).T, atol=1e-10)
        shared = pool.map(lambda case: series.spectrum(*case, scheme="lo").energies, cases)
        assert_allclose(list(shared), [ht.spectrum(*case, scheme="lo").energies for case in cases], atol=1e-9)


def test_public_objects_can_be_pickled():
    basis, series = ht.Basis(L=10, emax=10), ht.Series(10)
    H, found = basis.hamiltonian(THEORY, scheme="nlo"), series.spectrum(THEORY, 10, scheme="lo")
    expected = H.T @ basis.energies
    basis, H, series, found = pickle.loads(pickle.dumps((basis, H, series, found)))
    assert_allclose(H.T @ basis.energies, expected)
    assert_allclose(series.spectrum(THEORY, 10, scheme="lo").energies, found.energies)


def test_the_blas_limit_lasts_until_the_last_thread_leaves():
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    entered, leave = threading.Event(), threading.Event()

    def other():
        with serial_blas():
            entered.set()
            leave.wait(60)

    before = limits()
    with ThreadPoolExecutor(1) as pool:
        with serial_blas():
            future = pool.submit(other)
            entered.wait(60)
        during = limits()
        leave.set()
        future.result()
        assert (during, limits()) == ({1}, before)


def test_the_process_is_left_as_it_was():
    code = """
import multiprocessing, sys, warnings, htetlib as ht
from htetlib.base.threads import thread_count
from htetlib.fock import product
assert not product.scatter.signatures
assert not {'matplotlib', 'jupytext', 'IPython', 'distributed', 'pandas'} & set(sys.modules)
ht.spectrum(ht.Phi4(1, 10), 14, scheme='raw')
filters = list(warnings.filters)
ht.scan(ht.Phi4(1, 10), [14, 15], 'raw', progress=True)
print(filters == warnings.filters, multiprocessing.get_start_method(allow_none=True), thread_count())
"""
    assert python(code, OMP_NUM_THREADS="1") == ["True", "None", "1"]


def test_numba_decides_the_thread_count_before_openmp(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "7")
    every = thread_count()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert thread_count() == every


def test_no_warning_leaks_from_the_integrals():
    with warnings.catch_warnings(action="error"):
        masses = [ht.Phi4(12, L, ordering="infinite").on_circle()[0].m for L in np.arange(1.0, 800)]
        factors = [ht.beta_hat(emax, ell) for emax in (2.001, 9, 300) for ell in (0.01, 1, 40)]
    assert np.all(np.diff(masses) <= 0) and masses[-1] == 1 and np.isfinite(factors).all()


def test_without_the_compiler():
    code = "import htetlib as ht; print(*ht.spectrum(ht.Phi4(3, 4), 9, scheme='nnlo', levels=2).energies)"
    expected = ht.spectrum(ht.Phi4(3, 4), 9, scheme="nnlo", levels=2).energies
    assert_allclose(np.array(python(code, NUMBA_DISABLE_JIT="1"), float), expected)


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert compiler.kernel(double)(2) == 4
    return next(tmp_path.rglob("*.nbc"))


def compiles(argument=2):
    kernel = compiler.kernel(double)
    assert kernel(argument) == 2 * argument
    return not kernel.stats.cache_hits


@pytest.mark.parametrize(
    "spoil", [lambda data: b"", lambda data: data[:-99], lambda data: data[:99] + data[:98:-1]]
)
def test_a_damaged_cache_costs_one_compilation(cache, spoil):
    cache.write_bytes(spoil(cache.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_each_signature_has_its_own_file(cache):
    before = cache.read_bytes()
    assert compiles(0.25) and not compiles(0.25) and not compiles() and cache.read_bytes() == before


def test_a_cache_that_cannot_be_written(cache, monkeypatch):
    cache.unlink()
    cache.mkdir()
    assert compiles() and compiles()
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert compiles()


def test_a_change_to_a_callee_in_another_file_is_noticed(tmp_path):
    shutil.copytree(Path(ht.__file__).parent, tmp_path / "htetlib")  # with the compiled kernels
    simd = tmp_path / "htetlib" / "base" / "simd.py"
    simd.write_text(simd.read_text().replace("builder.fadd(", "builder.fsub("))
    code = "import htetlib as ht; b = ht.Basis(L=1, emax=2); H = b.hamiltonian(ht.Phi4(1, 1), scheme='raw')"
    code += "; print(abs(H @ b.energies - H.tocsr() @ b.energies).max() > 1e-3)"
    assert python(code, cwd=tmp_path) == ["True"]


@pytest.mark.skipif(sys.platform != "linux", reason="limits are read on Linux only")
def test_an_address_space_limit():
    code = """
import resource, psutil, htetlib as ht
from htetlib.fock import size
ht.spectrum(ht.Phi4(1, 10), 18, scheme='raw')
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 5 * 10**8,) * 2)
for attempt in 'checked', 'unchecked':
    try:
        ht.spectrum(ht.Phi4(1, 10), 33, scheme='raw')
    except ht.TooLargeError as error:
        print('is free' in str(error))
    size.available_memory = lambda: 1e12
"""
    assert python(code) == ["True", "False"]


@pytest.mark.parametrize(("line", "controller"), [("0::/job/step", ""), ("4:memory:/job/step", "memory")])
def test_cgroups_and_batch_jobs(tmp_path, monkeypatch, line, controller):
    (step := tmp_path / controller / "job" / "step").mkdir(parents=True)
    limit, use, spare = memory.FILES[controller]
    for path, text in {
        tmp_path / "own": f"7:cpu:/\n{line}", step / limit: "max", step.parent / limit: "9000",
        step.parent / use: "7000", step.parent / "memory.stat": f"anon 1\n{spare} 500",
    }.items():  # fmt: skip
        path.write_text(text)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "own")
    assert memory.available_memory() == 2500
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert memory.available_memory() == 0  # this process is larger than 20 MB already
