"""What a cutoff will cost, estimated without listing any state.

The numbers of bytes below were read off the arrays, or fitted to measured peaks where they include passing
ones. `tests/test_memory.py` holds them to the true peak, across circles, frames and limits on the particles.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..base.threads import thread_count
from ..core.modes import BoseGas, GasModes, frequency, highest_mode, rest_energy
from ..core.space import Cost, Sector
from .halves import ANY
from .rows import MOST_STATES
from .states import Circle

MOST_THREADS = 16  # each has a buffer, and beyond this the buffers outweigh the factors
BYTES_PER_STATE = 100  # its index, its halves and its energy
BYTES_PER_TABLE_CELL = 68  # of the tables by half and mode
EXCESS_BINS = 64


class Size(NamedTuple):
    states: float  # in one frame, with every value of Z2 and parity
    occupied: float  # the mean number of distinct modes in a state
    halves: float
    modes: int

    @property
    def spectators(self) -> float:
        """Estimate the number of spectators for each state."""
        return 1 + 1.6 * self.occupied

    @property
    def entries(self) -> float:
        """Estimate the entries of the factors for each state, from the ways to take up to four quanta."""
        return 2 + self.occupied + self.occupied**2 / 2 + self.occupied**3 / 4

    def states_in(self, sector: Sector) -> float:
        return self.states / 2 ** np.count_nonzero(sector)


def _gas_modes(L: float, offset: float, beta: float) -> GasModes:
    """List the modes of mass 1 whose occupation exceeds 1e-6, or a sample of them if they are many."""
    reach = math.ceil(L / (2 * math.pi) * (20 / beta + 5 / math.sqrt(beta)))
    stride = 1 + reach // 300
    k = np.arange(-(reach // stride), reach // stride + 1) * float(stride) + offset
    return GasModes(k, frequency(k, L, 1.0), stride)


def _count_by_halves(L: float, emax: float, m: float, momentum: int, modes: int) -> tuple[float, float]:
    """States and halves, from the halves of each momentum in bins of their energy's excess over it."""
    k = np.arange(modes)
    p = 2 * np.pi * k / L
    excess = frequency(k, L, m) - p
    partner = np.where(k == momentum, 0, frequency(k - momentum, L, m))
    room = emax - p - partner  # for the excess, by the momentum of a right half
    width = min(room.max(), modes * excess[1]) / (EXCESS_BINS - 1)
    bins = width * np.arange(EXCESS_BINS)

    counts = np.zeros((modes, EXCESS_BINS))
    counts[0, 0] = 1
    for mode in range(1, modes):
        whole, share = divmod(excess[mode] / width, 1)  # a particle's excess falls between two bins
        step = (1 - share) * np.eye(EXCESS_BINS, k=int(whole)) + share * np.eye(EXCESS_BINS, k=int(whole) + 1)
        for start in range(mode, modes, mode):  # one more particle in this mode
            end = min(start + mode, modes)
            counts[start:end] += counts[start - mode : end - mode] @ step

    states = 0.0
    for left, right in enumerate(range(momentum, modes)):
        spare = emax - p[right] - p[left] - np.add.outer(bins, bins)
        states += counts[right] @ np.maximum(spare // m + 1, 0) @ counts[left]
    return float(states), float(counts[bins <= room[:, None]].sum())


@lru_cache(maxsize=256)
def estimate(L: float, emax: float, m: float, momentum: int = 0, most: int = ANY) -> Size:
    """Count states as those of a Bose gas whose mean energy is the cutoff.

    In the rest frame of a moving gas, its circle is longer by the factor γ.
    """
    if L * emax > 1e12 or emax > 1e9 * m:
        return Size(states=math.inf if emax >= 2 * m else 2.0, occupied=0.0, halves=1.0, modes=1)
    modes = highest_mode(L, emax, m, momentum) + 2
    energy = rest_energy(L, emax, momentum) / m
    if energy < 2:
        return Size(states=2.0, occupied=0.0, halves=modes, modes=modes)
    gas = BoseGas(energy, partial(_gas_modes, L * emax / energy, 0.0))
    log_states = gas.log_states(dimensions=1)
    occupied = gas.occupied
    if most < energy:  # the volume of the allowed momenta, over their permutations
        volume = math.lgamma(2 * most - 1) - 3 * math.lgamma(most) - math.lgamma(most + 1)
        log_states = min(log_states, math.log(3) + volume + (most - 1) * math.log(modes + most / 4))
        occupied = min(occupied, most)
    states = math.exp(log_states) if log_states < 700 else math.inf

    halves = modes + 1.5 * math.sqrt(states * modes)
    if most == 2:  # each has one particle
        halves = modes
    if momentum:
        # Nearly every spectator may have a right half of its own. And the gas, which takes the slow modes
        # for a continuum, finds up to five times too many states.
        halves = modes + states * (1 + occupied)
        if states < 1e12 and modes < 2000:  # or else it is refused anyway, or slow to count
            counted_states, counted_halves = _count_by_halves(L, emax, m, abs(momentum), modes)
            states = min(states, max(counted_states, 2.0))
            halves = min(halves, max(counted_halves, modes))
    return Size(states=states, occupied=occupied, halves=halves, modes=modes)


@lru_cache(maxsize=256)
def _antiperiodic(periodic: Size, L: float, energy: float) -> Size:
    """Correct a size for modes that lie half a step off. `L` and `energy` are those of the gas, at m = 1."""
    if not 2 < energy < 1e9 or not math.isfinite(periodic.states):
        return periodic._replace(modes=2 * periodic.modes)
    whole, half = (BoseGas(energy, partial(_gas_modes, L, offset)) for offset in (0.0, 0.5))
    ratio = math.exp(min(half.log_states(dimensions=1) - whole.log_states(dimensions=1), 0))
    occupied = periodic.occupied * half.occupied / whole.occupied
    return Size(max(ratio * periodic.states, 2), occupied, 1.5 * periodic.halves, 2 * periodic.modes)


def _size_in_frame(circle: Circle, momentum: int) -> Size:
    periodic = estimate(circle.L, circle.emax, circle.m, momentum, circle.most)
    if not circle.antiperiodic:
        return periodic
    energy = rest_energy(circle.L, circle.emax, momentum) / circle.m
    return _antiperiodic(periodic, circle.L * circle.emax / max(energy, 1), energy)


def size_of(circle: Circle) -> Size:
    """Estimate the size of a circle, in the frame that needs the most."""
    sizes = (_size_in_frame(circle, momentum) for momentum in circle.momenta)
    return Size(*map(max, zip(*sizes, strict=True)))


def product_threads() -> int:
    return min(thread_count(), MOST_THREADS)


def basis_cost(circle: Circle, sector: Sector, extra: float = 0.0) -> Cost:
    """Estimate the cost of the states of a sector, with `extra` bytes for each."""
    size = size_of(circle)
    states = size.states_in(sector)
    memory = states * (BYTES_PER_STATE + extra)
    if 2 < circle.most < ANY:
        # The index pairs halves by energy alone, so each half of a pair can hold all the particles but one.
        # Most of that memory is freed before the operators are built.
        pairs = estimate(circle.L, circle.emax, circle.m, circle.momenta[0], 2 * circle.most - 2).states
        memory = max(memory, 24 * pairs)
    return Cost(states, memory + BYTES_PER_TABLE_CELL * size.halves * size.modes, MOST_STATES)


def factor_bytes(size: Size) -> float:
    """Estimate the bytes for each state of the entries, the heads and the preconditioner."""
    return 4 * size.entries + 12 * size.spectators + 100
