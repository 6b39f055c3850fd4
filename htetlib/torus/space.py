"""The states of a square torus that are at rest, and even under its rotations and mirrors.

Each is an orbit: the normalised sum of the images of one state under those symmetries.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.threads import each
from ..core.modes import BoseGas, GasModes, rounded_down
from ..core.space import Sector, SectorStates, Space
from . import walk
from .spectators import BALANCE, Members, TorusSpectators
from .walk import IMAGES, NOWHERE, STEP, Lattice, Tree

MOST_INDICES = 2**31 - 1
MANTISSA = 50  # bits of the cutoff that an energy keeps, so that sums are exact
LARGEST = 600  # L × emax, beyond which the states are not even estimated


def _keys(count: int, seed: int) -> np.ndarray:
    """The first ones are the same for every count."""
    return np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)


@dataclass(frozen=True)
class Torus(Space):
    most: int = 2**16 - 1  # quanta in a state
    seed: int = 0  # of the keys

    @property
    def unit(self) -> float:
        return math.sqrt(BALANCE / (2 * self.m)) / self.L

    def _omega(self, squares: np.ndarray) -> np.ndarray:
        omega = np.hypot(2 * np.pi / self.L * np.sqrt(squares), self.m)
        return rounded_down(omega, max(self.limit, self.m), MANTISSA)

    @cached_property
    def lattice(self) -> Lattice:
        reach = int(self.L * self.limit / (4 * np.pi))  # a quantum needs another as hard, or several
        x, y = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        smaller = np.minimum(abs(x), abs(y))
        order = np.lexsort((y, x, smaller, x**2 + y**2))
        order = order[(x**2 + y**2)[order] < (reach + 1) ** 2]
        x, y = x[order], y[order]
        is_new_shell = np.diff((x**2 + y**2) * (reach + 1) + smaller[order], prepend=-1) > 0
        shell = np.cumsum(is_new_shell) - 1
        place = np.arange(len(x)) - np.flatnonzero(is_new_shell)[shell]

        numbers = np.zeros((2 * reach + 1, 2 * reach + 1), int)
        numbers[x, y] = np.arange(len(x))
        turned = [numbers[a * p, b * q] for p, q in ((x, y), (y, x)) for a in (1, -1) for b in (1, -1)]
        images = np.column_stack(turned)
        omega = self._omega(x**2 + y**2)
        room = self.limit - self._omega(np.arange((2 * reach + 2) ** 2))
        room[0] = self.limit
        return Lattice(
            k=np.column_stack([x, y]),
            omega=omega,
            shell=shell,
            digits=(256 ** place[images]).astype(np.uint64),
            keys=_keys(len(x), self.seed)[images],
            weight=BALANCE * np.hypot(2 * np.pi / (self.L * self.m) * np.hypot(x, y), 1),
            room=room,
            most=self.most,
        )

    @cached_property
    def tree(self) -> Tree:
        lattice = self.lattice
        highest = np.flatnonzero(np.diff(lattice.shell, append=-1))[1:].tolist()  # each shell's last mode
        deepest = int(min(self.limit / self.m, self.most)) + 3

        def walked(firsts: np.ndarray, tree: Tree) -> list[int]:
            def one(n: int) -> int:
                return walk.walk(lattice, highest[n], np.zeros(deepest, STEP), firsts[n], tree)

            return each(one, range(len(highest)), worth=len(highest) > 12)

        ends = np.cumsum([1, *walked(np.zeros(len(highest), int), Tree.zeros(0))])
        self.require_index(ends[-1], MOST_INDICES)
        tree = Tree.zeros(ends[-1])
        tree.height[0] = walk.height(lattice, 0.0, 0, 0)
        tree.at_rest[0] = True
        tree.weight[0] = IMAGES
        walked(ends, tree)
        return tree

    def energy(self, states: Members) -> np.ndarray:
        return self.tree.energy[states.stem] + states.zeros * self.lattice.omega[0]

    def at_rest(self, z2: int) -> Members:
        """List the states at rest by their number of zero modes, and then in the order of the walk."""
        tree = self.tree
        stems = np.flatnonzero(tree.at_rest)
        zeros = np.arange(tree.height[0], dtype=np.int16)[:, None]
        is_odd = (zeros % 2 == 1) ^ (tree.quanta[stems] % 2 == 1)
        counts, places = np.nonzero((zeros < tree.height[stems]) & (is_odd == (z2 == -1)))
        return Members(stems[places].astype(np.int32), counts.astype(np.int16))

    @cached_property
    def spectators(self) -> TorusSpectators:
        tree = self.tree
        self.require_index(tree.distinct.sum(dtype=np.int64), MOST_INDICES)
        table = np.full(2 ** (2 * len(tree.key)).bit_length(), NOWHERE, np.int32)
        if not walk.enter(table, tree.key):  # a collision. Other keys give the stems the same order.
            return replace(self, seed=self.seed + 1).spectators
        return TorusSpectators(self.lattice, tree, table)

    def annihilation(self, z2: int) -> sparse.csr_array:
        """A with its values, from the spectators of one Z2 to those of the other."""
        return self.unit * self.spectators.annihilation(z2)

    def states(self, momentum: int, sector: Sector) -> "Orbits":
        return Orbits(self, sector)


class Orbits(SectorStates):
    """The basis of one Z2."""

    momentum = 0

    def __init__(self, torus: Torus, sector: Sector) -> None:
        self.torus = torus
        self.sector = sector
        self.members = torus.at_rest(sector.z2)
        self._energy = torus.energy(self.members)

    def __len__(self) -> int:
        return len(self._energy)

    @property
    def keys(self) -> np.ndarray:
        stem, zeros = self.members
        return self.torus.tree.key[stem] + zeros.astype(np.uint64) * self.torus.lattice.keys[0, 0]

    @property
    def energy(self) -> np.ndarray:
        return self._energy

    def carried(self, vectors: np.ndarray, source: "Orbits") -> np.ndarray:
        _, here, there = np.intersect1d(self.keys, source.keys, return_indices=True)
        shared = np.zeros((len(vectors), len(self)), vectors.dtype)
        shared[:, here] = vectors[:, there]
        return shared


class Census(NamedTuple):
    states: float  # in one sector
    spectators: float  # in both
    stems: float
    links: float  # between the stems


@lru_cache(maxsize=256)
def census(energy: float, mass: float) -> Census:
    """Estimate the sizes for a cutoff and a mass at L = 1, from a Bose gas with that energy."""
    if energy > LARGEST:
        return Census(math.inf, math.inf, math.inf, math.inf)
    if energy < 2 * mass:
        return Census(1, 2, 1, 0)
    reach = int(energy / (4 * np.pi)) + 1
    x, y = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    omega = np.hypot(2 * np.pi * np.hypot(x, y), mass)
    gas = BoseGas(energy, lambda beta: GasModes(x, omega))
    states = math.exp(gas.log_states(dimensions=2)) / (2 * IMAGES)
    spectators = states * (3 + 1.7 * gas.occupied)
    stems = spectators / (1 + gas.occupation.max())
    return Census(states, spectators, stems, links=0.87 * stems * gas.occupied)
