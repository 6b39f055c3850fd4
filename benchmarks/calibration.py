"""Are the error bars of `extrapolate` honest? Compare low cutoffs with a much higher one.

    python benchmarks/calibration.py [FILE]

The spectra go to FILE (default calibration.csv), so a second run only repeats the fits. The form of
the error was chosen on the first grid. The second grid played no part in that choice.
"""

import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import htetlib as ht
from htetlib._extrapolation import POINTS, SCHEMES, limit

# λ/4π, and for each L the highest cutoff in periods 4π/L. Each has about 200,000 states a sector.
GRIDS = {
    "tuning": ((0.5, 1, 2, 3, 4), {6: 19, 8: 20, 10: 21, 12: 22}),
    "held out": ((0.75, 1.5, 2.5, 3.5), {7: 19, 9: 20, 11: 21}),
}
LOWER = (6, 5, 4)  # periods below the highest cutoff: about 20, 12 and 7 times fewer states


def deviations(couplings, circles, out, executor):
    """(low − high) / (error bar of low), and whether it came with no warning. Each is for (E0, gap)."""
    for L, top in circles.items():
        cutoffs = 4 * math.pi / L * np.arange(top - max(LOWER) - POINTS + 1, top + 1)
        theories = [ht.Phi4(4 * math.pi * g, L) for g in couplings]
        options = {"smooth": True, "levels": 1, "parity": 1, "out": out, "executor": executor}
        even, odd = (ht.scan(theories, cutoffs, SCHEMES, z2=z2, **options).column("energy") for z2 in (1, -1))
        for theory, data in zip(
            theories,
            np.stack([even, odd - even], -1).reshape(len(theories), -1, len(SCHEMES), 2),
            strict=True,
        ):
            high = limit(theory, cutoffs[-POINTS:], data[-POINTS:])[0]
            for lower in LOWER:
                window = slice(-POINTS - lower, -lower)
                low, error, sound = limit(theory, cutoffs[window], data[window])
                yield abs(low - high) / error, sound


if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "calibration.csv"
    os.environ["NUMBA_NUM_THREADS"] = "1"  # for the workers, one on each core
    print("grid      quantity  cases  in 1 bar  in 2 bars  median  largest  unwarned  their largest")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as executor:
        for name, grid in GRIDS.items():
            found = np.array(list(deviations(*grid, out, executor))).T
            for quantity, (z, sound) in zip(("E0", "gap"), found, strict=True):
                print(
                    f"{name:9} {quantity:8}  {len(z):5}  {np.mean(z < 1):8.0%}  {np.mean(z < 2):9.0%}",
                    f"{np.median(z):7.2f}  {z.max():7.2f}  {sound.sum():8.0f}  {(z * sound).max():13.2f}",
                )
