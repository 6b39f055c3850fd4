"""Time and peak memory at L = 10, λ/4π = 1. Each line is measured in a process of its own.

python benchmarks/speed.py            the stages at emax = 27, beside SciPy (two minutes)
python benchmarks/speed.py scaling    the growth up to emax = 34, and its plot (three minutes)
python benchmarks/speed.py reach      the gap at emax = 34 and 36 (five minutes, 16 GB)
"""

import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numba
import numpy as np
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits

import htetlib as ht
from htetlib._fock import fock_space, select
from htetlib._hamiltonian import Hamiltonian
from htetlib._matrix import Operators
from htetlib._schemes import Options
from htetlib._solver import lowest
from htetlib._threads import each, slices

THEORY, EMAX = ht.Phi4(4 * math.pi, 10), 27.0
ONE_SECTOR = {"levels": 3, "z2": 1, "parity": 1}


def peak():
    """In MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def timed(function, repeats=1):
    """The best time, and the last result."""
    best, result = math.inf, None
    for _ in range(repeats):
        result = None
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def report(name, seconds, note=""):
    print(f"{name:44}{seconds:9.3f} s{peak():8.0f} MB  {note}", flush=True)


def apart(function, *args):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def job(scheme, emax, options, repeats):
    ht.spectrum(THEORY, 22, scheme=scheme, **options)  # load the kernels
    seconds, found = timed(lambda: ht.spectrum(THEORY, emax, scheme=scheme, **options), repeats)
    what = "three levels" if options == ONE_SECTOR else "the gap"
    report(f"{scheme}, emax = {emax:g}, {what}", seconds, found.energies.round(9))
    return seconds, peak()


def entries(emax):
    elements = Operators.of(fock_space(10.0, emax, 1.0, 1, True), 10.0).elements
    return len(elements.diagonal), elements.start[-1].sum()


def stages():
    ht.spectrum(THEORY, 22, scheme="raw", **ONE_SECTOR)
    seconds, fock = timed(lambda: fock_space(10.0, EMAX, 1.0, 1, True), 3)
    report("basis", seconds, f"{len(fock.energy):,} states")
    seconds, operators = timed(lambda: Operators.of(fock, 10.0), 3)
    report("operators", seconds, f"{operators.elements.start[-1].sum():,} entries")
    matrix = Hamiltonian.of(THEORY, EMAX, Options("raw")).matrix(operators, select(fock, EMAX, 1), 1)
    report("solver", timed(lambda: lowest(matrix, 3, lambda values: 1e-6), 3)[0])

    streamed = operators.elements.column.nbytes + operators.elements.value.nbytes
    x, every = np.ones((4, len(matrix))), numba.get_num_threads()
    tasks = {"build": lambda: Operators.of(fock, 10.0), "product, 1 vector": lambda: matrix.apply(x[:1])}
    tasks |= {"product, 4 vectors": lambda: matrix.apply(x)}
    for name, task in tasks.items():
        times = {1: [], every: []}
        for threads in [1, every] * 8:  # in turn, so that both meet the same load on the machine
            numba.set_num_threads(threads)
            times[threads].append(timed(task)[0])
        one, many = min(times[1]), min(times[every])
        rate = f", {streamed / many / 1e9:.1f} GB/s of entries" * (name != "build")
        report(name, many, f"{one / many:.2f} times one thread{rate}")
    block = np.ones(10**8)
    seconds = timed(lambda: each(lambda part: block[part].max(), slices(len(block), 10**7)), 5)[0]
    report("reading memory", seconds, f"{block.nbytes / seconds / 1e9:.1f} GB/s")


def baseline():
    """ARPACK, to about the same residual: on our product, and on SciPy's own."""
    basis = ht.Basis(L=10, emax=EMAX, z2=1, parity=1)
    start = np.random.default_rng(0).normal(size=len(basis))
    threadpool_limits(1, "blas")  # as in our solver: idle BLAS threads would slow the product
    ours = basis.hamiltonian(THEORY, scheme="raw")
    report("eigsh on our product", timed(lambda: eigsh(ours, 3, which="SA", tol=1e-6, v0=start))[0])
    H = basis.operator("H0") + THEORY.lam / 24 * basis.operator("H4")
    report("SciPy product, 1 vector", timed(lambda: H @ start, 5)[0])
    report("eigsh on a SciPy matrix", timed(lambda: eigsh(H, 3, which="SA", tol=1e-6, v0=start))[0])


def start_up():
    code = "import htetlib as ht; ht.spectrum(ht.Phi4(12, 10), 16, scheme='nnloc')"
    with tempfile.TemporaryDirectory() as cache:
        for name, repeats in ("first process, with compilation", 1), ("later process, emax = 16", 3):
            env = os.environ | {"NUMBA_CACHE_DIR": cache}
            seconds = timed(
                lambda env=env: subprocess.run([sys.executable, "-c", code], env=env, check=True), repeats
            )[0]
            print(f"{name:44}{seconds:9.3f} s", flush=True)


def scaling():
    import matplotlib.pyplot as plt

    cutoffs = 24, 27, 30, 32, 34
    states, counts = np.array([apart(entries, emax) for emax in cutoffs]).T
    costs = np.array([apart(job, "raw", emax, ONE_SECTOR, 1 + 2 * (emax <= 30)) for emax in cutoffs]).T
    print("states", states, "entries", counts)
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    for ax, cost, label in zip(axes, costs, ("time (s)", "peak memory (MB)"), strict=True):
        ax.loglog(counts, cost, "o-", label="measured")
        ax.loglog(counts, counts * cost[-1] / counts[-1], "k:", label="in proportion")
        for emax, *where in zip(cutoffs, counts, cost, strict=True):
            ax.annotate(emax, where, xytext=(-13, 4), textcoords="offset points")
        ax.set(xlabel="stored matrix entries", ylabel=label)
        ax.margins(0.12)
        ax.legend()
    figure.savefig(Path(__file__).parent.parent / "book" / "scaling.png", dpi=110)


if __name__ == "__main__":
    if sys.argv[1:] == ["scaling"]:
        scaling()
    elif sys.argv[1:] == ["reach"]:
        apart(job, "nnloc", 34, {"levels": 2}, 1)
        apart(job, "raw", 36, {"levels": 2}, 1)
    elif sys.argv[1:]:
        sys.exit(__doc__)
    else:
        for scheme in "raw", "nnloc", "nnlo":
            apart(job, scheme, EMAX, ONE_SECTOR, 5)
        apart(stages)
        apart(baseline)
        start_up()
