"""The best figures at L = 10: python benchmarks/precision.py [EMAX ...], by default 30."""

import math
import sys

import htetlib as ht

if __name__ == "__main__":
    for emax in map(float, sys.argv[1:] or [30]):
        for g in 1, 3:
            print(ht.extrapolate(ht.Phi4(4 * math.pi * g, 10), emax), flush=True)
