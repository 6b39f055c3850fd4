"""Many levels of one sector: `spectrum` against the better of two routes through the stored matrix.

python benchmarks/levels.py           (ten minutes; it resumes)
"""

import numpy as np
import scipy
from record import cutoff_for, kept, publish, timed

import htetlib as ht

THEORY = ht.Phi4(24, 8)
SECTOR = {"z2": -1, "parity": 1}
OPTIONS = {"scheme": "lo", "smooth": True}
SIZES = 500, 1500, 5000, 15_000, 50_000
LEVELS = 1, 10, 30, 100, 500
MOST_DENSE = 6000  # states. Beyond, a dense solve takes minutes.
MOST_REPEATS = 40
MOST_WORK = 10**7  # states × levels. Beyond, each route takes over ten minutes.


def stored(emax):
    return ht.Basis(L=THEORY.L, emax=emax, **SECTOR).hamiltonian(THEORY, **OPTIONS).tocsr()


def by_library(emax, levels):
    return ht.spectrum(THEORY, emax, levels=levels, vectors=True, **OPTIONS, **SECTOR).energies


def by_lanczos(emax, levels):
    return scipy.sparse.linalg.eigsh(stored(emax), levels, which="SA")[0]


def by_dense(emax, levels):
    return scipy.linalg.eigh(stored(emax).toarray(), subset_by_index=(0, levels - 1))[0]


def many_levels(size, levels):
    """The time of the library, and that of the better other route."""
    emax = cutoff_for(size * 1.05, THEORY.L, THEORY.m, **SECTOR)
    routes = [by_lanczos] if 2 * levels < size else []
    routes += [by_dense] if size <= MOST_DENSE else []
    routes.append(by_library)
    times, (*_, expected, found) = zip(*(timed(route, emax, levels) for route in routes), strict=True)
    np.testing.assert_allclose(found, expected, atol=1e-8)
    # The routes take turns, so that a busy moment of the machine slows them all.
    for _ in range(min(int(2 / max(times)), MOST_REPEATS)):
        times = np.minimum(times, [timed(route, emax, levels)[0] for route in routes])
    return times[-1], min(times[:-1])


def cell(size, levels):
    if size * levels > MOST_WORK:
        return "not run"
    ours, other = kept(many_levels, size, levels)
    return f"{float(f'{ours:.2g}'):g} s ({ours / other:.2f})"


if __name__ == "__main__":
    rows = []
    for size in SIZES:
        rows.append([f"{size:,}", *(cell(size, levels) for levels in LEVELS)])
    header = ["States", *(f"{levels} level{'s' * (levels > 1)}" for levels in LEVELS)]
    publish(
        "levels", "levels.py", header, rows, "In brackets is the ratio to the better of the two other routes."
    )
