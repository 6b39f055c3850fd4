"""What a cutoff will cost, estimated without listing any state."""

import math
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from ._checks import TooLargeError
from ._fock import highest_mode

MOST_STATES = 2**31  # a column is stored in 31 bits
BASELINE = 2.5e8  # bytes for Python, numba and SciPy
PACKED = 0.5  # a cutoff that keeps under this share of the states gets a packed copy of the operators


class Size(NamedTuple):
    states: float  # at zero momentum, in all four sectors together
    entries: float  # for each state, in the stored triangle
    modes: int

    def memory(self, share: float = 0.25, builds: float = 1, levels: int = 0) -> float:
        """Bytes to keep `builds` sets of operators, each on a `share` of the states, and to solve."""
        states = share * self.states
        halves = self.modes + 3 * math.sqrt(states * self.modes)
        vectors = 8 * (40 + 8 * levels) if levels else 0
        return builds * (states * (15 * self.entries + 150) + 12 * halves * self.modes) + states * vectors

    def peak(self, builds: int, levels: int, lower_cutoffs: bool) -> float:
        """Bytes for a whole process, with the packed copies that it makes if memory is free."""
        return BASELINE + self.memory(builds=builds * (1 + PACKED * lower_cutoffs), levels=levels)


@lru_cache(maxsize=256)
def estimate(L: float, emax: float, m: float) -> Size:
    """Count states as those of a Bose gas whose mean energy is the cutoff, by a saddle point."""
    L, E = L * m, emax / m
    if E < 2 or L * E > 1e12 or E > 1e9:
        return Size(2.0 if E < 2 else math.inf, 0.0, 1)

    def gas(beta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        reach = math.ceil(L / (2 * math.pi) * (20 / beta + 5 / math.sqrt(beta)))
        stride = 1 + reach // 300
        k = np.arange(-(reach // stride), reach // stride + 1) * float(stride)
        omega = np.hypot(2 * np.pi * k / L, 1)
        return k, omega, 1 / np.expm1(np.minimum(beta * omega, 700)), stride

    low, high = -25.0, 5.0  # ln β. Bisecting here keeps scipy.optimize, slow to import, out of start-up.
    for _ in range(24):
        beta = math.exp((low + high) / 2)
        k, omega, n, stride = gas(beta)
        low, high = (math.log(beta), high) if stride * n @ omega > E else (low, math.log(beta))
    spread = 2 * math.pi * stride * n * (1 + n)
    log_states = stride * np.log1p(n).sum() + beta * E
    log_states -= math.log(beta**2 * (spread @ omega**2) * max(spread @ k**2, 1)) / 2
    occupied = stride * n / (1 + n)
    # Pairs scatter and triples merge. A gas fluctuates more than our states do, hence the factor.
    entries = 0.87 * (occupied @ np.abs(k[:, None] - k) @ occupied / 4 + occupied.sum() ** 3 / 6)
    return Size(math.exp(log_states) if log_states < 700 else math.inf, entries, highest_mode(L, E, 1.0) + 1)


def available_memory() -> float:
    """Free memory, within the limit of a container if there is one."""
    free = float(psutil.virtual_memory().available)
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free


def require(
    L: float, emax: float, m: float, share: float = 0.25, builds: int = 1, levels: int = 0, here: bool = True
) -> None:
    """Refuse what no machine could index, and with `here` what this one cannot hold."""
    size, free = estimate(L, emax, m), available_memory()
    states, memory = share * size.states, size.memory(share, builds, levels)
    if states > MOST_STATES or (here and memory > free):
        need = (
            f"about {states:.2g} states and {memory / 1e9:.3g} GB" if states < 1e300 else "over 1e300 states"
        )
        limit = (
            f"the limit is {MOST_STATES:.2g} states"
            if states > MOST_STATES
            else f"{free / 1e9:.3g} GB is free"
        )
        raise TooLargeError(f"emax = {emax:g} at L = {L:g} needs {need}, and {limit}: lower emax or L")
