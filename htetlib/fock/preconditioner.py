"""A cheap stand-in for (H − E)⁻¹: Gauss–Seidel sweeps over the few elements that matter most.

    x ← (D + T)⁻¹ D (D + Tᵀ)⁻¹ x,        D = the diagonal of H − E

T holds the elements that add one zero mode, or a pair (k, −k), alone or beside a spectator. There are about
two for each state, and they nearly halve the number of products. They are compressed rows:

    row s:   │ s + a zero mode │ s + (0, 0) │ s + (1, −1) │ s + (2, −2) │ …     as far as the cutoff allows
               only without Z2
"""

from typing import NamedTuple

import numpy as np

from ..base.compiler import helper, kernel
from .halves import Halves
from .states import Fock, Index, States, bounds_of, locate

DAMPING = 0.9  # at strong coupling the sweeps overshoot. Tuned on the paper's grid.


class Triangle(NamedTuple):
    """An upper triangle among the states of a sector."""

    start: np.ndarray  # [row]
    column: np.ndarray  # [entry]
    value: np.ndarray  # [entry], or [entry, n − 1] for each :φⁿ(0):/n!


class Neighbours(NamedTuple):
    """What the triangle is made from."""

    halves: Halves
    places: Index
    states: States
    density: np.ndarray  # [state] Σ n_k leg_k², through which it feels a spectator
    singles: np.ndarray  # [state] 1 if it can gain a single zero mode, else 0


@helper
def _add_single(source: Neighbours, state: int, out: Triangle, entry: int) -> None:
    zeros = source.states.zeros[state]
    leg = source.halves.leg[0]
    amplitude = leg * np.sqrt(zeros + 1.0)
    out.column[entry] = state + 1
    out.value[entry, 1 - 1] = amplitude
    out.value[entry, 3 - 1] = amplitude * (source.density[state] - leg**2 * zeros / 2)


@helper
def _add_pair(source: Neighbours, state: int, k: int, out: Triangle, entry: int) -> None:
    halves, states = source.halves, source.states
    right, left, zeros = states.right[state], states.left[state], states.zeros[state]
    square = halves.leg[k] ** 2
    # A spectator in one of the pair's own modes counts for less, by `discount`.
    if k:
        forwards, backwards = halves.occupation[right, k], halves.occupation[left, k]
        amplitude = square * np.sqrt((forwards + 1.0) * (backwards + 1))
        discount = (forwards + backwards) / 2
        gained_zeros = 0
    else:
        amplitude = square * np.sqrt((zeros + 1.0) * (zeros + 2)) / 2
        discount = zeros * 2 / 3
        gained_zeros = 2
    right, left = halves.added[right, k], halves.added[left, k]
    out.column[entry] = locate(source.places, halves.momentum, right, left, zeros + gained_zeros).position
    out.value[entry, 2 - 1] = amplitude
    out.value[entry, 4 - 1] = amplitude * (source.density[state] - square * discount)


@kernel
def _fill(source: Neighbours, out: Triangle) -> None:
    for state in range(len(source.singles)):
        if source.singles[state]:
            _add_single(source, state, out, out.start[state])
        first_pair = out.start[state] + source.singles[state]
        for entry in range(first_pair, out.start[state + 1]):
            _add_pair(source, state, entry - first_pair, out, entry)


def triangle(fock: Fock, density: np.ndarray) -> Triangle:
    """List the elements of T, with a value for each of φ to φ⁴."""
    halves = fock.halves
    spare_energy = fock.circle.limit - fock.energy
    spare_particles = fock.circle.most - fock.total(halves.size, 1)
    singles = np.where(
        (spare_energy >= halves.omega[0]) & (spare_particles >= 1) & (fock.sector.z2 == 0), 1, 0
    )
    pairs = np.where(spare_particles >= 2, np.searchsorted(2 * halves.omega, spare_energy, "right"), 0)
    start = bounds_of(singles + pairs)
    out = Triangle(start, column=np.empty(start[-1], np.uint32), value=np.zeros((start[-1], 4), np.float32))
    _fill(Neighbours(halves, fock.index, fock.states, density, singles), out)
    return out


def weighted(by_power: Triangle, couplings: np.ndarray, cutoff_factor: np.ndarray) -> Triangle:
    """Return the triangle of f (Σ_n couplings[n] :φⁿ(0):/n!) f, with one value for each entry."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        value = by_power.value @ (DAMPING * couplings[1:]).astype(np.float32)
    value[~np.isfinite(value)] = 0  # in units too extreme for single precision, the diagonal serves alone
    value *= np.repeat(cutoff_factor, np.diff(by_power.start))
    value *= cutoff_factor[by_power.column]
    return by_power._replace(value=value)


@kernel
def sweep(triangle: Triangle, diagonal: np.ndarray, floor: float, shift: float, x: np.ndarray) -> None:
    """Apply the formula above in place, with D = max(diagonal − shift, floor)."""
    start, column, value = triangle
    for row in range(len(x)):
        solved = x[row] / max(diagonal[row] - shift, floor)
        x[row] = solved
        for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            x[column[entry]] -= value[entry] * solved
    for row in range(len(x) - 1, -1, -1):
        total = 0.0
        for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            total += value[entry] * x[column[entry]]
        x[row] -= total / max(diagonal[row] - shift, floor)
