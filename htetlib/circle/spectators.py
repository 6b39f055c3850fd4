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
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.compiler import helper, kernel
from ..base.threads import each
from ..core.modes import horner_lowered, horner_raised
from ..core.space import Cost, Sector
from ..solver.problem import Operator
from . import size
from .halves import Halves
from .rows import MOST_STATES
from .states import Circle, Fock, Image, Index, locate
from .weights import BY_POWERS, Weights


class Step(NamedTuple):
    """The tables of A from the spectators of one Z2 to those of the other. With no Z2, both are the same."""

    halves: Halves
    modes: np.ndarray  # [half] its occupied modes, and then at least one 0
    upper: Index
    lower: Index


class Vectors(NamedTuple):
    upper: np.ndarray
    lower: np.ndarray


class Removal(NamedTuple):
    """One quantum that is taken from a pair of halves."""

    mode: int  # |k|
    occupation: float  # of a moving mode, before
    right: int  # the halves that are left
    left: int


def occupied_modes(halves: Halves) -> np.ndarray:
    """The table `Step.modes`."""
    half, k = np.nonzero(halves.occupation)
    place = np.arange(len(half)) - np.searchsorted(half, half)
    modes = np.zeros((len(halves.size), place.max(initial=0) + 2), np.uint32)
    modes[half, place] = k
    return modes


@helper
def _take(step: Step, vectors: Vectors, pair: int, removal: Removal, back: bool) -> None:
    """Apply one term of A, or with `back` of its transpose, to the tower of a pair."""
    halves, upper = step.halves, step.upper
    target = locate(step.lower, halves.momentum, removal.right, removal.left, 0)
    if not target.sign:
        return
    factor = target.sign * halves.leg[removal.mode] * math.sqrt(removal.occupation)
    if upper.parity:  # a state that is its own mirror image is normalised differently
        was_its_image = upper.right[pair] == upper.left[pair]
        is_its_image = removal.right == removal.left
        if is_its_image != was_its_image:
            factor *= math.sqrt(2.0 if is_its_image else 0.5)

    first = upper.first[pair]
    stride = 1
    zeros = 0
    if upper.z2:
        movers = halves.size[upper.right[pair]] + halves.size[upper.left[pair]]
        stride = 2
        zeros = movers & 1 if upper.z2 > 0 else 1 - (movers & 1)
    if removal.mode == 0 and zeros == 0:  # the first state has no zero mode to give
        first += 1
        zeros += stride
    for place in range(upper.first[pair + 1] - first):
        element = factor if removal.mode else factor * math.sqrt(zeros + stride * place)
        above, below = np.uint64(first + place), np.uint64(target.position + place)
        if back:
            vectors.upper[above] += element * vectors.lower[below]
        else:
            vectors.lower[below] += element * vectors.upper[above]


@helper
def _is_idle(step: Step, vectors: Vectors, pair: int, back: bool) -> bool:
    """Whether a tower is empty, or holds only zeros that A need not move."""
    for state in range(step.upper.first[pair], step.upper.first[pair + 1]):
        if back or vectors.upper[np.uint64(state)] != 0:
            return False
    return True


@kernel
def lower(step: Step, vectors: Vectors, back: bool) -> None:
    """Add A × the upper vector to the lower one, or with `back` Aᵀ × the lower one to the upper."""
    halves = step.halves
    for pair in range(len(step.upper.right)):
        if _is_idle(step, vectors, pair, back):
            continue
        right, left = np.uint32(step.upper.right[pair]), np.uint32(step.upper.left[pair])
        _take(step, vectors, pair, Removal(0, 1.0, int(right), int(left)), back)
        for k in step.modes[right]:
            if not k:
                break
            removal = Removal(int(k), halves.occupation[right, k], halves.removed[right, k], int(left))
            _take(step, vectors, pair, removal, back)
        for k in step.modes[left]:
            if not k:
                break
            removal = Removal(int(k), halves.occupation[left, k], int(right), halves.removed[left, k])
            _take(step, vectors, pair, removal, back)


BYTES_PER_SPECTATOR = 250  # measured: up to five powers for each of four factors, and the sums
# What a weight may ask of the row state or of the column state. The first three are powers of its energy.
STATE_FACTORS = "one", "energy", "energy_squared", "squares"


def real_parts(vector: np.ndarray) -> list[np.ndarray]:
    """Real vectors whose expectation values of a real symmetric operator add up to that of this one."""
    return [vector.real, vector.imag] if np.iscomplexobj(vector) else [vector]


def _state_factor(fock: Fock, name: str) -> np.ndarray:
    if name == "squares":  # Σk²
        return fock.total(fock.halves.squares)
    return fock.energy ** STATE_FACTORS.index(name)


def _by_factors(weights: Weights) -> dict[tuple[str, str], np.ndarray]:
    """The weights that are not zero, by the factors of the row and the column that they multiply."""
    terms = {
        (STATE_FACTORS[row], STATE_FACTORS[column]): weights.of_energies(row, column)
        for row, column in BY_POWERS
    }
    terms["squares", "one"] = weights.momentum_squared
    terms["one", "squares"] = weights.momentum_squared
    return {factors: weight for factors, weight in terms.items() if weight.any()}


class Spectators:
    """Every state that is left when quanta are taken from a state of the circle's frames.

    Each step changes Z2, so both values are there. A parity halves the work, but serves only that parity.
    """

    def __init__(self, circle: Circle, sector: Sector) -> None:
        def reserved(momentum: np.ndarray) -> np.ndarray:
            return np.min([circle.least_energy(momentum - frame) for frame in circle.momenta], axis=0)

        self.halves = circle.halves
        self.indices = circle.indices(reserved, {sector.z2, -sector.z2}, sector.parity)
        self.modes = occupied_modes(self.halves)

    def _images(self, fock: Fock) -> list[Image]:
        return fock.images_in(self.indices[fock.sector.z2], self.halves, fock.states)

    def _zeros(self, z2: int) -> np.ndarray:
        return np.zeros(self.indices[z2].first[-1])

    def _step_from(self, z2: int) -> Step:
        return Step(self.halves, self.modes, upper=self.indices[z2], lower=self.indices[-z2])

    def _squares(self, z2: int) -> np.ndarray:
        index = self.indices[z2]
        by_pair = self.halves.squares[index.right] + self.halves.squares[index.left]
        return np.repeat(by_pair, np.diff(index.first))

    def lowered(self, fock: Fock, x: np.ndarray, highest: int) -> Iterator[np.ndarray]:
        """B_j x for j = 0 to `highest`."""
        embedded = self._zeros(fock.sector.z2)
        for image in self._images(fock):
            embedded[image.position] += image.amplitude * x

        def step(j: int, source: np.ndarray) -> np.ndarray:
            z2 = fock.sector.z2 * (-1) ** j
            target = self._zeros(z2)
            lower(self._step_from(-z2), Vectors(upper=source, lower=target), False)
            target /= j
            return target

        return horner_lowered(embedded, highest, step)

    def _on_sector(self, fock: Fock, vector: np.ndarray) -> np.ndarray:
        """B_0ᵀ"""
        return np.sum([image.amplitude * vector[image.position] for image in self._images(fock)], axis=0)

    def _raised(self, fock: Fock, parts: list[np.ndarray]) -> np.ndarray:
        """Σ_j B_jᵀ parts[j] on a sector, by Horner's rule."""

        def lift(j: int, source: np.ndarray, target: np.ndarray) -> None:
            lower(self._step_from(-fock.sector.z2 * (-1) ** j), Vectors(upper=target, lower=source / j), True)

        return self._on_sector(fock, horner_raised(parts, lift))

    def expectations(self, fock: Fock, vector: np.ndarray, highest: int) -> np.ndarray:
        """⟨:φⁿ(0):⟩/n! for n = 0 to `highest`."""
        powers = np.zeros(highest + 1)
        for x in real_parts(vector):
            kept: dict[int, np.ndarray] = {}  # B_i x, for each i > 0 that is still to meet a B_j x
            for j, current in enumerate(self.lowered(fock, x, highest)):
                if j:
                    kept[j] = current
                kept = {i: other for i, other in kept.items() if i + j <= highest}
                for i in [0, *kept]:
                    if fock.sector.z2 and (i + j) % 2:
                        continue
                    # B_0 x is mostly zeros, and keeping it would raise the peak of memory.
                    overlap = kept[i] @ current if i else x @ self._on_sector(fock, current)
                    orders = 1 if i == j else 2
                    powers[i + j] += orders * overlap
        return powers

    def apply(self, weights: Weights, bra: Fock, ket: Fock, vector: np.ndarray) -> np.ndarray:
        """Σ_n w_n :φⁿ(0):/n! on a vector of `ket`, as a vector of `bra`."""
        powers = [n for n in np.flatnonzero(weights.used) if bra.sector.z2 == ket.sector.z2 * (-1) ** n]
        highest = int(max(powers, default=0))
        terms = _by_factors(weights)
        columns = {column for _, column in terms}
        lowered = {
            column: list(self.lowered(ket, _state_factor(ket, column) * vector, highest))
            for column in columns
        }
        z2s = [bra.sector.z2 * (-1) ** j for j in range(highest + 1)]

        def part(row: str, j: int) -> np.ndarray:
            """What B_jᵀ acts on, in the terms that have this factor of the row."""
            total = self._zeros(z2s[j])
            by_column = {column: weight for (factor, column), weight in terms.items() if factor == row}
            for column, weight in by_column.items():
                for n in (n for n in powers if n >= j and weight[n]):
                    total += weight[n] * lowered[column][n - j]
                    if column == "squares":  # the spectator's own quanta are not legs
                        total -= 2 * weight[n] * self._squares(z2s[j]) * lowered["one"][n - j]
            return total

        image = np.zeros(len(bra))
        for row in sorted({row for row, _ in terms}):
            image += _state_factor(bra, row) * self._raised(bra, [part(row, j) for j in range(highest + 1)])
        return image


class HighPower(Operator):
    """∫:φⁿ: on one sector, for any n."""

    def __init__(self, fock: Fock, n: int) -> None:
        estimate = size.size_of(fock.circle)
        vectors = (2 * n + 6) * size.product_threads()  # over the spectators
        fock.circle.require(size.basis_cost(fock.circle, fock.sector, 8 * vectors * estimate.spectators))
        self.fock = fock
        self.spectators = Spectators(fock.circle, fock.sector)
        self.weights = Weights.zeros(n)
        self.weights.plain[n] = fock.circle.L * math.factorial(n)

    def __len__(self) -> int:
        return len(self.fock)

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty_like(x) if out is None else out

        def multiply(row: int) -> None:
            out[row] = self.spectators.apply(self.weights, self.fock, self.fock, x[row])

        each(multiply, range(len(x)))
        return out


@dataclass
class FieldOperator:
    """free(H0) + f(H0) (Σ_n w_n :φⁿ(0):/n!) f(H0), between any two sectors of one circle.

    It changes Z2 as φ to the `power` does.
    """

    power: int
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
        return cls(power, weights)

    @property
    def symmetric(self) -> bool:
        return self.weights.symmetric

    def cost(self, circle: Circle) -> Cost:
        estimate = size.size_of(circle)
        tables = size.BYTES_PER_TABLE_CELL * estimate.halves * estimate.modes
        memory = BYTES_PER_SPECTATOR * estimate.states * estimate.spectators + tables
        return Cost(estimate.states / 2, memory, MOST_STATES)

    def images(self, bra: Fock, ket: Fock, vectors: np.ndarray, transposed: bool) -> np.ndarray | None:
        one, other = bra.sector, ket.sector
        if one.parity * other.parity < 0 or one.z2 * other.z2 * (-1) ** self.power < 0:
            return None
        if ket.circle not in self._spectators:
            self._spectators = {ket.circle: Spectators(ket.circle, Sector(other.z2, parity=0))}
        spectators = self._spectators[ket.circle]
        weights = self.weights.transposed() if transposed else self.weights
        weighted = self.cutoff_factor(ket.energy) * vectors
        images = self.cutoff_factor(bra.energy) * [
            spectators.apply(weights, bra, ket, row) for row in weighted
        ]
        if bra.momentum == ket.momentum and one == other:
            images += self.free(ket.energy) * vectors
        return images
