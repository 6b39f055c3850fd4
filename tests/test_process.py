"""The library as a guest in a process: threads, limits, the kernel cache, and settings left as they were."""

import os
import pickle
import shutil
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import htetlib as ht
from htetlib.base import compiler, sources, threads
from htetlib.base.threads import each, serial_blas

pytestmark = pytest.mark.slow

THEORY = ht.Phi4(12, 10)


def python(code, cwd=None, **env):
    own = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")} | env
    done = subprocess.run(
        [sys.executable, "-c", code], env=own, cwd=cwd, capture_output=True, encoding="utf-8", timeout=200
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


def limits():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def three_blas_threads():
    """Even on one core. The thread that sets them ends, and so keeps no control of the limit."""

    def set_to(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, count, "blas").result()

    if not limits():
        pytest.skip("threadpoolctl cannot see this BLAS, as with Apple's")
    before = max(limits())
    set_to(3)
    yield
    set_to(before)


def test_a_users_limit_that_overlaps_a_solve_leaves_no_trace(three_blas_threads):
    entered, leave = threading.Event(), threading.Event()

    def solve():
        with serial_blas():
            entered.set()
            leave.wait(60)

    with ThreadPoolExecutor(1) as pool:  # whose thread lives on after the solve
        with threadpool_limits(2, "blas"):
            future = pool.submit(solve)
            entered.wait(60)
        leave.set()
        future.result()
        assert limits() == {3}
        with threadpool_limits(1, "blas"):
            assert limits() == {1}


def test_the_blas_limit_lasts_until_the_last_thread_leaves(three_blas_threads):
    entered, leave = threading.Event(), threading.Event()

    def other():
        with serial_blas():
            entered.set()
            leave.wait(60)

    with ThreadPoolExecutor(1) as pool:
        with serial_blas():
            future = pool.submit(other)
            entered.wait(60)
        during = limits()
        leave.set()
        future.result()
        assert (during, limits()) == ({1}, {3})


class PerThreadBlas(threading.local):
    """Like MKL, or OpenBLAS with OpenMP. It stands in for threadpoolctl's view of it too."""

    num_threads = 8

    def set_num_threads(self, count):
        self.num_threads = count

    @property
    def lib_controllers(self):
        return [self]

    def limit(self, limits):
        self.num_threads = limits
        return nullcontext()


def test_a_blas_whose_limit_is_per_thread_is_limited_where_the_work_is(monkeypatch):
    library, together = PerThreadBlas(), threading.Barrier(2)
    monkeypatch.setattr(threads, "_libraries", lambda: library)
    monkeypatch.setattr("htetlib.base.threads.thread_count", lambda: 2)

    def seen(_):
        together.wait(60)  # so that each thread takes one item
        return library.num_threads

    with serial_blas():
        assert each(seen, range(2)) == [1, 1]
    assert each(seen, range(2)) == [8, 8]


def test_each_item_is_done_once_among_many_threads(monkeypatch):
    monkeypatch.setattr("htetlib.base.threads.thread_count", lambda: 8)
    done = []
    assert each(lambda n: done.append(n) or -n, range(20_000)) == list(range(0, -20_000, -1))
    assert sorted(done) == list(range(20_000))


def test_a_thread_may_compute_after_the_main_one_has_ended():
    code = """
import threading, htetlib as ht
def late():
    threading.main_thread().join()
    print(ht.spectrum(ht.Phi4(12, 10, ordering='infinite'), 19, scheme='nnlo', levels=1).energies[0])
threading.Thread(target=late).start()
"""
    expected = ht.spectrum(ht.Phi4(12, 10, ordering="infinite"), 19, scheme="nnlo", levels=1).energies
    assert_allclose(np.array(python(code), float), expected)


def test_stray_files_and_the_command_do_not_change_the_digest(tmp_path):
    copy = Path(shutil.copytree(Path(ht.__file__).parent, tmp_path / "htetlib"))
    for name in "scratch.py", "states (copy).py":
        (copy / "circle" / name).write_text("x = 1", encoding="utf-8")
    code = "import htetlib.cli.commands; print(htetlib.base.sources.library_digest())"
    assert python(code, cwd=tmp_path) == [sources.library_digest()]
    (copy / "torus" / "__init__.py").write_text("x = 1", encoding="utf-8")
    assert python(code, cwd=tmp_path) != [sources.library_digest()]


def test_a_zipped_install(tmp_path):
    root = Path(ht.__file__).parent
    shutil.copytree(root, tmp_path / "copy" / "htetlib", ignore=shutil.ignore_patterns("__pycache__"))
    archive = shutil.make_archive(tmp_path / "library", "zip", tmp_path / "copy")
    code = f"import sys; sys.path.insert(0, {archive!r}); import htetlib as ht; "
    code += "print('.zip' in ht.__file__, len(ht.Basis(L=10, emax=3)), ht.base.sources.library_digest())"
    assert python(code) == ["True", str(len(ht.Basis(L=10, emax=3))), sources.library_digest()]


def test_a_numba_that_lacks_its_private_names_only_costs_speed():
    code = """
import numba
numba.njit(lambda: 0)()  # numba itself needs them, so it loads them first
del numba.core.caching.FunctionCache, numba.core.cpu.CPUTargetOptions
import htetlib
from htetlib.base.compiler import kernel
print(kernel(lambda x: 2 * x)(2))
"""
    assert python(code) == ["4"]


def test_a_numba_that_lacks_the_extension_interface_gets_a_clear_message():
    code = """
import numba.extending
del numba.extending.lower_builtin
try:
    import htetlib
except ImportError as error:
    print('reinstall htetlib' in str(error))
"""
    assert python(code) == ["True"]


def test_the_process_is_left_as_it_was():
    code = """
import multiprocessing, sys, warnings, htetlib as ht
from htetlib.base.threads import thread_count
from htetlib.circle import product
assert not product.scatter.signatures
assert not {'matplotlib', 'jupytext', 'IPython', 'distributed', 'pandas'} & set(sys.modules)
ht.spectrum(ht.Phi4(1, 10), 14, scheme='raw')
filters = list(warnings.filters)
ht.scan(ht.Phi4(1, 10), [14, 15], 'raw', progress=True)
print(filters == warnings.filters, multiprocessing.get_start_method(allow_none=True), thread_count())
"""
    assert python(code, OMP_NUM_THREADS="1") == ["True", "None", "1"]


@pytest.mark.parametrize(("numba_variable", "expected"), [({"NUMBA_NUM_THREADS": "7"}, "7"), ({}, "1")])
def test_numba_decides_the_thread_count_before_openmp(numba_variable, expected):
    code = "from htetlib.base.threads import thread_count; print(thread_count())"
    assert python(code, OMP_NUM_THREADS="1", **numba_variable) == [expected]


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
    simd.write_text(simd.read_text(encoding="utf-8").replace("builder.fadd(", "builder.fmul("), "utf-8")
    code = "import htetlib as ht; b = ht.Basis(L=1, emax=2); H = b.hamiltonian(ht.Phi4(1, 1), scheme='raw')"
    code += "; print(abs(H @ b.energies - H.tocsr() @ b.energies).max() > 1e-3)"
    assert python(code, cwd=tmp_path) == ["True"]
