"""Powers of the field at one point, of any degree and between frames, with no stored matrix.

They follow Horner's rule, in the space of all spectators: the parts of the basis states.

There the annihilating part of φ(0) is

    A |right, left, zeros⟩ = Σ_k leg_k √n_k |the same, less one quantum of mode k⟩

Taking a moving quantum sends a whole tower to another, state for state. Taking a zero mode moves it down:

    source tower   zeros = 0   1   2   3                 0   1   2   3
                           │   │   │   │      k = 0:       ╱   ╱   ╱
    target tower           0   1   2   3   4             0   1   2   3
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..base.compiler import helper, kernel
from ..base.simd import DOUBLE, LANES, Lanes, Scratch, lanes_for, load, store
from ..base.threads import each, slices, thread_count
from ..core.modes import SLACK, horner_lowered, horner_raised
from ..core.space import Cost, Sector
from ..solver.problem import Operator
from . import explicit, size
from .factors import Factors, Pieces
from .halves import Halves
from .rows import MOST_STATES, Span
from .states import Circle, Fock, Image, Index, locate
from .weights import BY_POWERS, Weights


class Removals(NamedTuple):
    """[half, slot] the ways to take one quantum from a half. A factor of 0 ends each row."""

    rest: np.ndarray  # the half that is left
    factor: np.ndarray  # leg_k √n_k


class Step(NamedTuple):
    """The tables of A from the spectators of one Z2 to those of the other. With no Z2, both are the same."""

    halves: Halves
    removals: Removals
    upper: Index
    lower: Index
    room: np.ndarray  # [momentum + top] the highest energy of an upper state that takes part


class Vectors(NamedTuple):
    """Each has a register for every spectator."""

    upper: np.ndarray
    lower: np.ndarray
    lanes: Lanes


class Turn(NamedTuple):
    """The part of a step that one thread takes, such that no two threads write to one place."""

    pairs: Span
    movers: np.ndarray  # [number of movers] whether it applies the moving modes to a pair with so many
    zero_mode: np.ndarray  # and the zero mode


def _turns(step: Step, back: bool) -> list[Turn]:
    """Share Aᵀ among the threads by the upper pairs, and A by the number of movers in the lower ones."""
    pairs, counts = len(step.upper.right), np.arange(2 * step.halves.size.max() + 1)
    if back or pairs < THREADED:
        return [
            Turn(Span(part.start, part.stop), counts >= 0, counts >= 0) for part in slices(pairs, THREADED)
        ]
    threads = min(thread_count(), MOST_TURNS)
    return [Turn(Span(0, pairs), (counts - 1) % threads == n, counts % threads == n) for n in range(threads)]


def occupied_modes(halves: Halves) -> np.ndarray:
    """[half, slot] list the occupied modes of each half, and then at least one 0."""
    half, k = np.nonzero(halves.occupation)
    place = np.arange(len(half)) - np.searchsorted(half, half)
    modes = np.zeros((len(halves.size), place.max(initial=0) + 2), np.uint32)
    modes[half, place] = k
    return modes


def removals_of(halves: Halves) -> Removals:
    modes = occupied_modes(halves)
    occupation = np.take_along_axis(halves.occupation, modes, axis=1)
    rest = np.take_along_axis(halves.removed, modes, axis=1)
    return Removals(rest, factor=halves.leg[modes] * np.sqrt(occupation))


@helper
def _transfer(vectors: Vectors, above: int, below: int, element: float, back: bool) -> None:
    """Apply one element of A between two positions, or with `back` that of its transpose."""
    lanes = vectors.lanes
    above, below = DOUBLE * len(lanes) * above, DOUBLE * len(lanes) * below
    upper, lower = load(vectors.upper, above, lanes), load(vectors.lower, below, lanes)
    if back:
        store(vectors.upper, above, upper + element * lower)
    else:
        store(vectors.lower, below, lower + element * upper)


@helper
def _take_movers(step: Step, vectors: Vectors, pair: int, length: Any, scale: float, back: bool) -> None:
    """Apply the moving modes of A to so many states of a tower."""
    upper, removals, momentum = step.upper, step.removals, step.halves.momentum
    right, left, first = upper.right[pair], upper.left[pair], upper.first[pair]
    for side in range(2):
        half, other = (np.uint32(left), right) if side else (np.uint32(right), left)
        slot = np.uint32(0)
        while removals.factor[half, slot]:
            rest = removals.rest[half, slot]
            if side:
                target = locate(step.lower, momentum, other, rest, 0)
            else:
                target = locate(step.lower, momentum, rest, other, 0)
            element = scale * target.sign * removals.factor[half, slot]
            # A state that is its own mirror image is normalised differently.
            if upper.parity and (right == left or rest == other):
                element *= math.sqrt(0.5 if right == left else 2.0)
            for place in range(length if target.sign else 0):
                _transfer(vectors, first + place, target.position + place, element, back)
            slot += np.uint32(1)


@kernel
def lower(step: Step, vectors: Vectors, scale: float, back: bool, turn: Turn) -> None:
    """Add scale × A × the upper vector to the lower one, or with `back` the transpose to the upper."""
    halves, upper = step.halves, step.upper
    top, per_energy = len(halves.omega), 1 / halves.omega[0]
    halving = abs(upper.z2)  # where Z2 is fixed, the zero modes come in steps of two
    for pair in range(np.uint64(turn.pairs.begin), np.uint64(turn.pairs.end)):
        right, left = np.uint32(upper.right[pair]), np.uint32(upper.left[pair])
        spare = step.room[np.uint32(halves.momentum[right] - halves.momentum[left] + top)]
        spare -= halves.energy[right] + halves.energy[left]
        if spare < 0:
            continue
        movers = np.uint32(halves.size[right] + halves.size[left])
        fewest = (movers + (upper.z2 < 0)) & halving  # zero modes
        first = upper.first[pair]
        length = min(
            upper.first[pair + np.uint64(1)] - first, ((int(spare * per_energy) - fewest) >> halving) + 1
        )
        if length and turn.movers[movers]:
            _take_movers(step, vectors, pair, length, scale, back)
        if turn.zero_mode[movers]:
            for place in range(1 - fewest, length):
                zeros = fewest + (place << halving)
                target = step.lower.first[pair] + ((zeros - 1) >> halving)
                _transfer(vectors, first + place, target, scale * halves.leg[0] * math.sqrt(zeros), back)


BYTES_PER_SPECTATOR = 400  # measured: five powers in four lanes, and as many sums
THREADED = 10_000  # pairs of halves, from which threads pay
MOST_TURNS = 6  # threads. More would find too few different numbers of movers.
MOST_WITH_ALL_LANES = 2e7  # spectators. Beyond, one vector at a time saves gigabytes.
MIXED = 2**13  # numbers of each power that are mixed at a time, in the cache
SUMMED = 2**16  # spectators whose products a thread sums at a time
# What a weight may ask of the row state or of the column state. The first three are powers of its energy.
STATE_FACTORS = "one", "energy", "energy_squared", "squares"


def real_parts(vector: np.ndarray) -> list[np.ndarray]:
    """Real vectors whose expectation values of a real symmetric operator add up to that of this one."""
    return [vector.real, vector.imag] if np.iscomplexobj(vector) else [vector]


def _state_factors(fock: Fock) -> np.ndarray:
    return np.array([np.ones(len(fock)), fock.energy, fock.energy**2, fock.total(fock.halves.squares)])


def _between_factors(weights: Weights, n: int) -> np.ndarray:
    """[factor of the row, factor of the column] return the weight of n legs that multiplies the two."""
    table = np.zeros((len(STATE_FACTORS), len(STATE_FACTORS)))
    for row, column in BY_POWERS:
        table[row, column] = weights.of_energies(row, column)[n]
    table[-1, 0] = table[0, -1] = weights.momentum_squared[n]
    return table


def _mix_powers(mixing: np.ndarray, memory: np.ndarray, part: slice) -> None:
    memory[:, part] = mixing @ memory[:, part]


def _scalar_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[lane of the first, lane of the second]"""
    return np.sum(each(lambda part: np.dot(first[part].T, second[part]), slices(len(first), SUMMED)), axis=0)


def spectator_bytes(circle: Circle, sector: Sector, vectors: int) -> float:
    """Estimate the bytes, for each state, of the spectators' index and of so many vectors over them."""
    estimate = size.size_of(circle)
    lanes = LANES if estimate.states_in(sector) * estimate.spectators <= MOST_WITH_ALL_LANES else 1
    return (20 + 8 * lanes * vectors) * estimate.spectators


class Spectators:
    """Every state that is left when quanta are taken from a state of the circle's frames.

    Each step changes Z2, so both values are there. A parity halves the work, but serves only that parity.
    A vector over them is an array [spectator, lane], with one lane for each of up to four vectors.
    """

    def __init__(self, circle: Circle, sector: Sector) -> None:
        self.circle = circle
        self.halves = circle.halves
        self.indices = circle.indices(self._unlisted, {sector.z2, -sector.z2}, sector.parity)
        self.count = max(int(index.first[-1]) for index in self.indices.values())
        self.width = LANES if self.count <= MOST_WITH_ALL_LANES else 1  # vectors at a time
        self._scratch = Scratch()
        self._last_images: tuple[Fock | None, list[Image]] = None, []

    def _unlisted(self, momentum: np.ndarray) -> np.ndarray:
        """Return the range of energy below the cutoff in which no spectator of this momentum is listed."""
        return np.min([self.circle.least_energy(total - momentum) for total in self.circle.totals], axis=0)

    def _reserved(self, momentum: np.ndarray, quanta: int) -> np.ndarray:
        """Return the least energy of so many quanta that complete this momentum."""
        circle = self.circle
        missing = [total - momentum for total in circle.totals]
        if not quanta:
            return np.where(np.all(missing, axis=0), np.inf, 0)
        return circle.frequency(np.abs(missing).min(axis=0), quanta)

    def _room(self, quanta: int) -> np.ndarray:
        """[momentum + top] return the highest energy of a spectator that so many quanta could complete."""
        top = len(self.halves.omega)
        return self.circle.limit * SLACK - self._reserved(np.arange(-top, top), quanta)

    @cached_property
    def _removals(self) -> Removals:
        return removals_of(self.halves)

    def _images(self, fock: Fock) -> list[Image]:
        last, images = self._last_images
        if last is not fock:
            images = fock.images_in(self.indices[fock.sector.z2], self.halves, fock.states)
            self._last_images = fock, images
        return images

    def _step(self, z2: int, j: int, upper: np.ndarray, target: np.ndarray, back: bool) -> None:
        """Apply A/j from the spectators of B_{j−1} to those of B_j, for a sector of this Z2."""
        sign = z2 * (-1) ** j
        step = Step(self.halves, self._removals, self.indices[-sign], self.indices[sign], self._room(j - 1))
        vectors = Vectors(upper, target, lanes_for(upper.shape[1]))
        each(partial(lower, step, vectors, 1 / j, back), _turns(step, back))

    def _squares(self, z2: int) -> np.ndarray:
        index = self.indices[z2]
        by_pair = self.halves.squares[index.right] + self.halves.squares[index.left]
        squares = np.repeat(by_pair, np.diff(index.first))
        return np.pad(squares, (0, self.count - len(squares)))[:, None]

    def _lowered(self, fock: Fock, x: np.ndarray, memory: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield B_j × the rows of x in memory[j], which must be clear by then."""
        for image in self._images(fock):
            memory[0][image.position, : len(x)] += (image.amplitude * x).T

        def step(j: int, source: np.ndarray) -> np.ndarray:
            self._step(fock.sector.z2, j, source, memory[j], back=False)
            return memory[j]

        return horner_lowered(memory[0], len(memory) - 1, step)

    def _on_sector(self, fock: Fock, vector: np.ndarray) -> np.ndarray:
        """Apply B_0ᵀ, and return a row for each lane."""
        first, *others = (image.amplitude * vector.take(image.position, 0).T for image in self._images(fock))
        return sum(others, first)

    def _raised(self, fock: Fock, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Return Σ_j B_jᵀ parts[j] on a sector, by Horner's rule."""

        def lift(j: int, source: np.ndarray, target: np.ndarray) -> None:
            self._step(fock.sector.z2, j, target, source, back=True)

        return self._on_sector(fock, horner_raised(parts, lift))

    def overlaps(self, fock: Fock, x: np.ndarray, highest: int) -> np.ndarray:
        """[n, row, row] return ⟨x|:φⁿ(0):|x⟩/n! among up to four real rows, for n = 0 to `highest`."""
        lanes = len(lanes_for(len(x)))
        half = max(highest // 2, 1)  # B_j x beyond this meets only earlier ones, so two arrays take turns
        arrays = np.zeros((half + 2, self.count, lanes))
        spare = [arrays[0], arrays[half + 1]]
        memory = [arrays[j] if j <= half else spare[(j - half) % 2] for j in range(highest + 1)]
        powers = np.zeros((highest + 1, len(x), len(x)))
        for j, current in enumerate(self._lowered(fock, x, memory)):
            for i in range(min(j, highest - j) + 1):
                if fock.sector.z2 and (i + j) % 2:
                    continue
                overlap = _scalar_products(memory[i], current) if i else x @ self._on_sector(fock, current).T
                overlap = overlap[: len(x), : len(x)]
                powers[i + j] += overlap if i == j else overlap + overlap.T
            if half < j < highest:
                each(lambda part: part.fill(0), np.array_split(memory[j + 1], 1 + self.count // SUMMED))
        return powers

    def apply_local(self, couplings: np.ndarray, bra: Fock, ket: Fock, vectors: np.ndarray) -> np.ndarray:
        """Apply Σ_n couplings[n] :φⁿ(0):/n! to rows on `ket`, and return rows on `bra`."""
        allowed = bra.sector.z2 == ket.sector.z2 * (-1) ** np.arange(len(couplings))
        couplings = np.trim_zeros(np.where(allowed, couplings, 0.0), "b")
        images = np.zeros((len(vectors), len(bra)))
        mixing = scipy.linalg.hankel(couplings)  # [i, j] the coupling of i + j
        for rows in slices(len(vectors), self.width) if len(couplings) else ():
            x = vectors[rows]
            length = self.count * len(lanes_for(len(x)))
            with self._scratch.borrowed(len(couplings), length) as memory:
                parts = [row[:length].reshape(self.count, -1) for row in memory]
                each(lambda part: part.fill(0), parts, worth=length > 4 * MIXED)
                deque(self._lowered(ket, x, parts), maxlen=0)
                each(partial(_mix_powers, mixing, memory), slices(length, MIXED), worth=length > 4 * MIXED)
                images[rows] = self._raised(bra, parts)[: len(x)]
        return images

    def apply(self, weights: Weights, bra: Fock, ket: Fock, vectors: np.ndarray) -> np.ndarray:
        """Apply Σ_n w_n :φⁿ(0):/n! to rows on `ket`, and return rows on `bra`."""
        if weights.local:
            return self.apply_local(weights.plain, bra, ket, vectors)
        return np.array([self._apply_weighted(weights, bra, ket, vector) for vector in vectors])

    def _apply_weighted(self, weights: Weights, bra: Fock, ket: Fock, vector: np.ndarray) -> np.ndarray:
        """Apply the weights to one vector. Each lane holds it times one of the `STATE_FACTORS`."""
        powers = [
            n for n in np.flatnonzero(weights.used).tolist() if bra.sector.z2 == ket.sector.z2 * (-1) ** n
        ]
        highest = int(max(powers, default=0))
        lowered = list(
            self._lowered(ket, _state_factors(ket) * vector, list(np.zeros((highest + 1, self.count, LANES))))
        )
        parts = []
        for j in range(highest + 1):
            part = np.zeros((self.count, LANES))
            for n in (n for n in powers if n >= j):
                part += lowered[n - j] @ _between_factors(weights, n).T
                if weights.momentum_squared[n]:  # the spectator's own quanta are not legs
                    squares = self._squares(bra.sector.z2 * (-1) ** j)
                    part[:, :1] -= 2 * weights.momentum_squared[n] * squares * lowered[n - j][:, :1]
            parts.append(part)
        return np.sum(_state_factors(bra) * self._raised(bra, parts), axis=0)


class SixthPower(Spectators):
    """Expectation values of up to six fields, on a sector whose factors are at hand.

    The factors give B_0 x to B_3 x. A later B_j x is never made: its partner is raised to meet B_3 x instead.
    So only the spectators that have room for three quanta are listed.
    """

    HIGHEST = 6

    def __init__(self, factors: Factors, density: np.ndarray) -> None:
        super().__init__(factors.fock.circle, factors.fock.sector)
        self.factors = factors
        self.density = density  # the diagonal of B_1ᵀ B_1

    def _unlisted(self, momentum: np.ndarray) -> np.ndarray:
        """Leave twice the slack of `_room`, so that rounding leads no step out of the list."""
        return self._reserved(momentum, quanta=3) - 2 * (SLACK - 1) * self.circle.limit

    def _lowered_by(self, j: int, lanes: int) -> explicit.Lowered:
        """Allocate B_j x. Those before B_3 x are wanted only where they meet B_4 x or a later one."""
        fock, top = self.factors.fock, len(self.halves.omega)
        missing = np.arange(-top, top)
        room = self.circle.limit * SLACK - self.circle.frequency(missing, quanta=3 if j == 3 else 4)
        return explicit.Lowered(np.zeros((self.count, lanes)), self.indices[fock.sector.z2 * (-1) ** j], room)

    def _beyond_third(self, third: np.ndarray, partners: Sequence[np.ndarray]) -> np.ndarray:
        """[lane] return Σ partners[j − 4] · B_j x over j ≥ 4. All but the last partner are overwritten."""

        def lift(j: int, source: np.ndarray, target: np.ndarray) -> None:
            self._step(self.factors.fock.sector.z2, j + 3, target, source, back=True)

        raised = horner_raised([np.zeros(third.shape), *partners], lift)
        return np.diagonal(_scalar_products(raised, third))

    def _of_real_rows(self, x: np.ndarray) -> np.ndarray:
        factors = self.factors
        amplitudes = factors.amplitudes(x)
        lanes = len(amplitudes.lanes)
        lowered = tuple(self._lowered_by(j, lanes) for j in range(4))

        def stored_terms(pieces: Pieces) -> np.ndarray:
            terms = np.zeros((self.HIGHEST + 1, LANES))
            explicit.sum_rows(factors.rows, pieces, amplitudes, lowered, terms)
            return terms

        powers = sum(factors.on_each_thread(stored_terms), np.zeros((self.HIGHEST + 1, LANES)))
        own, first, second, third = (part.memory for part in lowered)
        if not factors.fock.sector.z2:
            powers[5, :lanes] += 2 * self._beyond_third(third, [first.copy(), own])
        powers[6, :lanes] += 2 * self._beyond_third(third, [second, first, own])
        return powers.T[: len(x)]

    def expectations(self, vectors: np.ndarray) -> np.ndarray:
        """[row, n] return ⟨:φⁿ(0):⟩/n! in each row, for n = 0 to 6."""
        powers = np.zeros((len(vectors), self.HIGHEST + 1))
        probabilities = abs(vectors) ** 2
        powers[:, 0] = probabilities.sum(axis=1)
        powers[:, 2] = probabilities @ self.density
        for x, rows in product(real_parts(vectors), slices(len(vectors), self.width)):
            powers[rows] += self._of_real_rows(x[rows])
        return powers


class HighPower(Operator):
    """∫:φⁿ: on one sector, for any n."""

    def __init__(self, fock: Fock, n: int) -> None:
        circle, sector = fock.circle, fock.sector
        circle.require(size.basis_cost(circle, sector, spectator_bytes(circle, sector, vectors=n + 1)))
        self.fock = fock
        self.spectators = Spectators(fock.circle, fock.sector)
        self.weights = Weights.zeros(n)
        self.weights.plain[n] = fock.circle.L * math.factorial(n)

    def __len__(self) -> int:
        return len(self.fock)

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.positive(self.spectators.apply(self.weights, self.fock, self.fock, x), out=out)


@dataclass
class FieldOperator:
    """free(H0) + f(H0) (Σ_n w_n :φⁿ(0):/n!) f(H0), between any two sectors of one circle."""

    weights: Weights
    free: Callable[[np.ndarray], np.ndarray] = np.zeros_like
    cutoff_factor: Callable[[np.ndarray], np.ndarray] = np.ones_like
    _spectators: dict[Circle, Spectators] = field(init=False, default_factory=dict)

    unit = 1.0

    @classmethod
    def plain(cls, power: int) -> "FieldOperator":
        """:φᵖ(0): itself."""
        weights = Weights.zeros(power)
        weights.plain[power] = math.factorial(power)
        return cls(weights)

    @property
    def symmetric(self) -> bool:
        return self.weights.symmetric

    def cost(self, circle: Circle) -> Cost:
        estimate = size.size_of(circle)
        tables = size.BYTES_PER_TABLE_CELL * estimate.halves * estimate.modes
        vectors = max(BYTES_PER_SPECTATOR, 8 * LANES * (len(self.weights.plain) + 2))
        memory = vectors * estimate.states * estimate.spectators + tables
        return Cost(estimate.states / 2, memory, MOST_STATES)

    def _connects(self, one: int, other: int) -> bool:
        """Tell whether it has any term between these two values of Z2."""
        is_even = one * other > 0
        return not one or bool(self.weights.used[0 if is_even else 1 :: 2].any())

    def images(self, bra: Fock, ket: Fock, vectors: np.ndarray, transposed: bool) -> np.ndarray | None:
        one, other = bra.sector, ket.sector
        if one.parity * other.parity < 0 or not self._connects(one.z2, other.z2):
            return None
        if ket.circle not in self._spectators:
            self._spectators = {ket.circle: Spectators(ket.circle, Sector(other.z2, parity=0))}
        spectators = self._spectators[ket.circle]
        weights = self.weights.transposed() if transposed else self.weights
        weighted = self.cutoff_factor(ket.energy) * vectors
        images = self.cutoff_factor(bra.energy) * spectators.apply(weights, bra, ket, weighted)
        if bra.momentum == ket.momentum and one == other:
            images += self.free(ket.energy) * vectors
        return images
