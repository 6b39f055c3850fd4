"""The states of a square torus that are at rest, and even under its rotations and mirrors.

The annihilating part A of φ(0) commutes with those symmetries. So it acts between orbits, each of which is
one normalised sum of images. Let w be the weight of a state, as in `walk`. Then

    ⟨t|A|s⟩ = unit × √(w_t/w_s) × (the number of occupied modes of s that lead to t),

and only the list of those links has to be stored, with no values.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.space import Sector, SectorStates, Space
from ..base.threads import each, slices
from . import walk
from .walk import IMAGES, NOWHERE, STEP, Lattice, Linking, Tree

MOST_LINKS = 2**31 - 1
BALANCE = 32.0  # a factor for each quantum, which keeps the weight of hundreds of zero modes within a float
MANTISSA = 50  # bits of the cutoff that an energy keeps, so that sums are exact
LINKED = 2**13  # states in one job
LARGEST = 600  # L × emax, beyond which the states are not even estimated


def _keys(count: int, seed: int) -> np.ndarray:
    """The first ones are the same for every count."""
    return np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)


class Adjacency(NamedTuple):
    """By the Z2 of the state that loses a quantum."""

    counts: dict[int, sparse.csr_array]  # [state, the same with one quantum less]
    weights: dict[int, np.ndarray]


class Resting(NamedTuple):
    """The basis states of one Z2."""

    ranks: np.ndarray  # among the spectators of that Z2
    energy: np.ndarray
    key: np.ndarray


@dataclass(frozen=True)
class Torus(Space):
    most: int = 2**16 - 1  # quanta in a state
    seed: int = 0  # of the keys

    @property
    def unit(self) -> float:
        return math.sqrt(BALANCE / (2 * self.m)) / self.L

    def _omega(self, squares: np.ndarray) -> np.ndarray:
        grain = 2.0 ** (math.ceil(math.log2(max(self.limit, self.m))) - MANTISSA)
        return np.floor(np.hypot(2 * np.pi / self.L * np.sqrt(squares), self.m) / grain) * grain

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
        highest = np.flatnonzero(np.diff(lattice.shell, append=-1)).tolist()  # the last mode of each shell
        deepest = int(min(self.limit / self.m, self.most)) + 3

        def walked(firsts: np.ndarray, tree: Tree) -> list[int]:
            def one(n: int) -> int:
                return walk.walk(lattice, highest[n], np.zeros(deepest, STEP), firsts[n], tree)

            return each(one, range(len(highest)), worth=len(highest) > 12)

        ends = np.cumsum([1, *walked(np.zeros(len(highest), int), Tree.zeros(0))])
        self.require_index(ends[-1], MOST_LINKS)
        tree = Tree.zeros(ends[-1])
        tree.at_rest[0] = True
        tree.weight[0] = IMAGES
        walked(ends, tree)
        return tree

    @cached_property
    def members(self) -> dict[int, np.ndarray]:
        """The spectators of each Z2."""
        is_odd = (self.tree.quanta & 1).astype(bool)
        return {1: np.flatnonzero(~is_odd).astype(np.int32), -1: np.flatnonzero(is_odd).astype(np.int32)}

    @cached_property
    def links(self) -> Adjacency:
        tree, members = self.tree, self.members
        bases = np.concatenate([[0], np.flatnonzero(tree.mode)]).astype(np.int32)
        table = np.full(2 ** (2 * len(bases)).bit_length(), NOWHERE, np.int32)
        if not walk.enter(table, tree.key, bases):  # a collision. Other keys give the states the same order.
            return Torus(self.L, self.emax, self.m, self.most, self.seed + 1).links

        total = int(tree.distinct.sum(dtype=np.int64))
        self.require_index(total, MOST_LINKS)
        rank, start = np.empty((2, len(tree.mode)), np.int32)
        firsts = {}
        offsets = {1: 0}
        for z2, own in members.items():
            firsts[z2] = np.zeros(len(own) + 1, np.int32)
            np.cumsum(tree.distinct[own], dtype=np.int32, out=firsts[z2][1:])
            offsets[-1] = firsts[1][-1]
            rank[own] = np.arange(len(own), dtype=np.int32)
            start[own] = offsets[z2] + firsts[z2][:-1]
        linking = Linking(table, rank, start, links=np.empty(total, np.int32))
        each(
            lambda part: walk.link(self.lattice, tree, linking, bases[part], np.empty(IMAGES, np.uint64)),
            slices(len(bases), LINKED),
        )

        counts = {}
        for z2, own in zip(members, np.split(linking.links, [offsets[-1]]), strict=True):
            shape = len(members[z2]), len(members[-z2])
            counts[z2] = sparse.csr_array((np.ones(len(own), np.int8), own, firsts[z2]), shape)
        return Adjacency(counts, weights={z2: tree.weight[own] for z2, own in members.items()})

    @cached_property
    def at_rest(self) -> dict[int, Resting]:
        """By Z2."""
        found = {}
        for z2, own in self.members.items():
            ranks = np.flatnonzero(self.tree.at_rest[own])
            found[z2] = Resting(ranks, self.tree.energy[own[ranks]], self.tree.key[own[ranks]])
        return found

    def forget_walk(self) -> None:
        """Free a fifth of the memory. Whatever needs the tree again lists it again."""
        for name in "tree", "members":
            vars(self).pop(name, None)

    @cached_property
    def reverse_links(self) -> dict[int, sparse.csr_array]:
        """The transposes, so that threads can gather in both directions."""
        counts = self.links.counts
        return dict(zip(counts, each(lambda z2: counts[z2].T.tocsr(), list(counts)), strict=True))

    def annihilation(self, z2: int) -> sparse.csr_array:
        """A with its values, from the spectators of one Z2 to those of the other."""
        counts, weights = self.links
        matrix = counts[z2]
        values = self.unit * np.sqrt(
            weights[-z2][matrix.indices] / np.repeat(weights[z2], np.diff(matrix.indptr))
        )
        return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape).T.tocsr()

    def states(self, momentum: int, sector: Sector) -> "Orbits":
        return Orbits(self, sector)


class Orbits(SectorStates):
    """The basis of one Z2."""

    momentum = 0

    def __init__(self, torus: Torus, sector: Sector) -> None:
        self.torus = torus
        self.sector = sector
        self.ranks, self._energy, self.keys = torus.at_rest[sector.z2]

    def __len__(self) -> int:
        return len(self.ranks)

    @property
    def energy(self) -> np.ndarray:
        return self._energy

    def carried(self, vectors: np.ndarray, source: "Orbits") -> np.ndarray:
        _, here, there = np.intersect1d(self.keys, source.keys, return_indices=True)
        found = np.zeros((len(vectors), len(self)))
        found[:, here] = vectors[:, there]
        return found


class Census(NamedTuple):
    states: float  # in one sector
    spectators: float  # in both
    links: float


@lru_cache(maxsize=256)
def census(energy: float, mass: float) -> Census:
    """An estimate for a cutoff and a mass at L = 1, from the saddle point of a Bose gas with that energy."""
    if energy > LARGEST:
        return Census(math.inf, math.inf, math.inf)
    if energy < 2 * mass:
        return Census(1, 2, 1)
    reach = int(energy / (4 * np.pi)) + 1
    x, y = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    omega = np.hypot(2 * np.pi * np.hypot(x, y), mass)
    low, high = -8.0, 2.0  # ln β
    for _ in range(16):
        beta = math.exp((low + high) / 2)
        n = 1 / np.expm1(np.minimum(beta * omega, 700))
        low, high = (math.log(beta), high) if (n * omega).sum() > energy else (low, math.log(beta))
    variance = 2 * np.pi * n * (1 + n)
    spread = beta * math.sqrt((variance * omega**2).sum()) * max((variance * x**2).sum(), 1)
    states = math.exp(np.log1p(n).sum() + beta * energy) / (2 * IMAGES * spread)
    occupied = (n / (1 + n)).sum()
    spectators = states * (3 + 1.7 * occupied)
    return Census(states, spectators, links=0.92 * spectators * occupied)
