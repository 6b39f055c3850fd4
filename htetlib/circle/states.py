"""Fock states, stored as (right half, left half, number of zero modes).

A state's position follows from a few table look-ups, with no search and no hash, and states that the
interaction connects lie close together in memory. The states of one pair of halves form a *tower*:

    pair      = offset[right, momentum[left]] + left
    position  = first[pair] + zeros                    (zeros/2 where Z2 is fixed)

    │ pair 0: zeros = 0 1 2 3 4 │ pair 1: 0 1 2 │ pair 2: 0 │ …
    first[0]                    first[1]        first[2]

Halves are sorted by energy, so the left halves that fit beside a right one start each run of a momentum.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.compiler import helper
from ..core.space import Sector, SectorStates
from .halves import Halves, Modes, Quanta, list_halves, list_quanta

MOST_LISTED = 2**31 - 1  # pairs and states are numbered in 32 bits
MISSING = -1  # in place of a half or of a position


class States(NamedTuple):
    """An element for each state."""

    right: np.ndarray
    left: np.ndarray
    zeros: np.ndarray


class Index(NamedTuple):
    """The positions of a set of states."""

    offset: np.ndarray  # [right, momentum of left]
    first: np.ndarray  # [pair] the position of its state with the fewest zero modes; then the total
    right: np.ndarray  # [pair]
    left: np.ndarray  # [pair]
    z2: int  # 0 if both are there. Otherwise the zero modes come in steps of two.
    parity: int  # 0 if both are there. Otherwise of two mirror images only left <= right is listed.


class Image(NamedTuple):
    """The positions and amplitudes of a sector's states, or of their mirror images, in a larger set."""

    position: np.ndarray
    amplitude: np.ndarray | float


class Place(NamedTuple):
    position: int
    sign: int  # of the state in the listed combination of mirror images, or 0 if there is none


@helper
def locate(index: Index, momentum: np.ndarray, right: int, left: int, zeros: int) -> Place:
    """Find a state of the set. `momentum` is that of each half.

    Whether it is mirrored cannot be predicted, so choices are made by multiplying with a truth value.
    Unsigned indices spare numba its test for negative ones.
    """
    one, other = np.uint32(right), np.uint32(left)
    present = (index.parity >= 0) | (one != other)
    negative = (index.parity < 0) & (other > one)
    if index.parity:
        one, other = max(one, other), min(one, other)
    pair = np.uint64(present * (index.offset[one, np.uint32(momentum[other])] + other))
    position = index.first[pair] + (zeros >> abs(index.z2))
    return Place(present * position, present * (1 - 2 * negative))


class Ranges(NamedTuple):
    """Ranges laid end to end."""

    owner: np.ndarray  # [element] its range
    place: np.ndarray  # [element] its place in that range


def bounds_of(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)])


def ranges(bounds: np.ndarray) -> Ranges:
    owner = np.repeat(np.arange(len(bounds) - 1, dtype=np.int32), np.diff(bounds))
    place = np.arange(len(owner)) - bounds[owner]
    return Ranges(owner, place.astype(np.int32))


def _fewest_zeros(movers: np.ndarray, z2: int) -> np.ndarray | int:
    """The least number of zero modes that gives these movers the right Z2."""
    if not z2:
        return 0
    return movers & 1 if z2 > 0 else 1 - (movers & 1)


@dataclass(frozen=True)
class Circle(Modes):
    """What all the sectors below a cutoff share, in the frames of these total `momenta`."""

    momenta: tuple[int, ...] = (0,)

    @property
    def totals(self) -> list[int]:
        """Return the sum of the mode numbers in each frame."""
        return [self.steps * momentum for momentum in self.momenta]

    @cached_property
    def halves(self) -> Halves:
        return list_halves(self, self.totals)

    @cached_property
    def quanta(self) -> dict[int, Quanta]:
        """List the sets of quanta for each total momentum."""
        return {P: list_quanta(self, len(self.halves.omega), self.steps * P) for P in set(self.momenta)}

    def states(self, momentum: int, sector: Sector) -> "Fock":
        return Fock(self, momentum, sector)

    def indices(
        self, reserved: Callable[[np.ndarray], np.ndarray], z2s: Iterable[int], parity: int
    ) -> dict[int, Index]:
        """Index, for each Z2, the states that lie below the cutoff by `reserved(their momentum)` or more."""
        halves = self.halves
        top = len(halves.omega)
        room = self.limit - reserved(np.arange(-top, top))  # by momentum + top
        partners = np.empty(halves.added.shape, np.int64)  # [right, p] the left halves of momentum p that fit
        for p in range(top):
            spare = room[halves.momentum - p + top] - halves.energy
            run = halves.energy[halves.bounds[p] : halves.bounds[p + 1]]
            partners[:, p] = np.searchsorted(run, spare, "right")
            if parity:  # a half pairs with itself only at even parity
                past_last = np.arange(len(partners)) + (1 if parity > 0 else 0)
                partners[:, p] = np.clip(past_last - halves.bounds[p], 0, partners[:, p])
        starts = bounds_of(partners.ravel())
        self.require_index(max(starts[-1], len(starts)), MOST_LISTED)
        offset = starts[:-1].reshape(partners.shape) - halves.bounds[:-1]

        pairs = ranges(starts)
        right, left_momentum = np.divmod(pairs.owner, np.int32(top))
        left = (halves.bounds[left_momentum] + pairs.place).astype(np.int32)
        movers = halves.size[right] + halves.size[left]
        spare = room[halves.momentum[right] - left_momentum + top]
        spare -= halves.energy[right] + halves.energy[left]
        most_zeros = np.minimum((spare // halves.omega[0]).astype(np.int32), self.most - movers)

        by_z2 = {}
        for z2 in z2s:
            steps = (most_zeros - _fewest_zeros(movers, z2)) >> abs(z2)
            first = bounds_of(np.maximum(steps + 1, 0))
            by_z2[z2] = Index(offset=offset, first=first, right=right, left=left, z2=z2, parity=parity)
        return by_z2


class Fock(SectorStates):
    """The basis of one sector."""

    def __init__(self, circle: Circle, momentum: int, sector: Sector) -> None:
        self.circle = circle
        self.halves = circle.halves
        self.momentum = momentum
        self.mode_sum = circle.steps * momentum
        self.sector = sector
        indices = circle.indices(
            lambda P: np.where(P == self.mode_sum, 0, np.inf), [sector.z2], sector.parity
        )
        self.index = indices[sector.z2]
        circle.require_index(len(self), MOST_LISTED)

    def __len__(self) -> int:
        return int(self.index.first[-1])

    @cached_property
    def states(self) -> States:
        return list_states(self.index, self.halves)

    def total(self, by_half: np.ndarray, by_zero_mode: float = 0) -> np.ndarray:
        """Sum a quantity over the two halves and the zero modes of each state."""
        states = self.states
        return by_half[states.right] + by_half[states.left] + by_zero_mode * states.zeros

    @cached_property
    def energy(self) -> np.ndarray:
        return self.total(self.halves.energy, self.halves.omega[0])

    @property
    def share(self) -> np.ndarray:
        """The amplitude of the listed state in each combination of mirror images."""
        if not self.sector.parity:
            return np.ones(len(self))
        return np.where(self.states.right == self.states.left, 1.0, math.sqrt(0.5))

    def images_in(self, index: Index, halves: Halves, states: States) -> list[Image]:
        """Place this sector's `states` in a larger set. If that has both parities, each has two images."""
        right, left, zeros = states
        listed = positions(index, halves, states)
        if self.sector.parity == index.parity:
            return [Image(listed, 1.0)]
        mirrored = positions(index, halves, States(left, right, zeros))
        amplitude = np.where(left == right, 0, self.sector.parity * self.share)
        return [Image(listed, self.share), Image(mirrored, amplitude)]

    def embedding(self, whole: "Fock") -> sparse.csr_array:
        """Return its states as columns on a sector of the same circle and frame that has fewer symmetries."""
        columns = np.arange(len(self))
        matrix = sparse.csr_array((len(whole), len(self)))
        for image in self.images_in(whole.index, self.halves, self.states):
            values = image.amplitude * np.ones(len(self))
            matrix += sparse.csr_array((values, (image.position, columns)), matrix.shape)
        return matrix

    def carried(self, vectors: np.ndarray, source: "Fock") -> np.ndarray:
        same_half = same_halves(self.halves, source.halves.occupation)
        right, left, zeros = source.states
        places, signs = find(self, States(same_half[right], same_half[left], zeros))
        shared = places != MISSING
        result = np.zeros((len(vectors), len(self)), vectors.dtype)
        result[:, places[shared]] = signs[shared] * vectors[:, shared]
        return result


def list_states(index: Index, halves: Halves) -> States:
    pair, place = ranges(index.first)
    right = index.right[pair]
    left = index.left[pair]
    movers = halves.size[right] + halves.size[left]
    zeros = _fewest_zeros(movers, index.z2) + (place << abs(index.z2))
    return States(right, left, zeros.astype(np.int32))


def positions(index: Index, halves: Halves, states: States) -> np.ndarray:
    """`locate` for many states, each of which is listed as it stands."""
    pair = index.offset[states.right, halves.momentum[states.left]] + states.left
    return index.first[pair] + (states.zeros >> abs(index.z2))


def same_halves(halves: Halves, occupation: np.ndarray) -> np.ndarray:
    """The half with each row of occupation[…, k] in its modes k > 0, or MISSING."""
    numbers = np.zeros(len(occupation), int)
    for k in np.flatnonzero(occupation[:, 1:].any(axis=0)) + 1:
        growing = np.flatnonzero(occupation[:, k])
        count = 0
        while len(growing := growing[(numbers[growing] != MISSING) & (occupation[growing, k] > count)]):
            grown = halves.added[numbers[growing], k] if k < len(halves.omega) else 0
            numbers[growing] = np.where(grown, grown, MISSING)
            count += 1
    return numbers


def find(fock: Fock, states: States) -> tuple[np.ndarray, np.ndarray]:
    """The position of each state or MISSING, and its sign in the listed combination of mirror images."""
    halves, (z2, parity) = fock.halves, fock.sector
    right, left, zeros = states
    particles = halves.size[right] + halves.size[left] + zeros
    energy = halves.energy[right] + halves.energy[left] + zeros * halves.omega[0]
    present = (right != MISSING) & (left != MISSING)
    present &= halves.momentum[right] - halves.momentum[left] == fock.mode_sum
    present &= (energy <= fock.circle.limit) & (particles <= fock.circle.most)
    if z2:
        present &= (-1) ** particles == z2
    if parity < 0:
        present &= right != left
    signs = np.where(left > right, parity or 1, 1)
    if parity:
        right, left = np.maximum(right, left), np.minimum(right, left)
    places = np.full(len(zeros), MISSING)
    places[present] = positions(fock.index, halves, States(right[present], left[present], zeros[present]))
    return places, signs


def position_of(fock: Fock, counts: Mapping[int, int]) -> int:
    """The position of the state with `counts[k]` particles in each mode k, or MISSING."""
    top = len(fock.halves.omega)
    if any(count and abs(k) >= top for k, count in counts.items()):
        return MISSING
    occupation = np.array([[counts.get(side * k, 0) for k in range(top)] for side in (1, -1)])
    right, left = same_halves(fock.halves, occupation)[:, None]
    places, _ = find(fock, States(right, left, np.array([counts.get(0, 0)])))
    return int(places[0])
