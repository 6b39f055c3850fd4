"""Powers of the field at one point, up to φ⁶ and between frames, with no stored matrix.

As in `factors`, :φⁿ(0):/n! = Σ_j B_jᵀ B_{n−j} with B_j = Aʲ/j!. Here A acts on a vector directly, one
quantum at a time, in the space of all spectators:

    ket ── A ──▶ B_1 ket ── A/2 ──▶ B_2 ket ── …          each is a vector over the spectators
                  weights mix these into parts[j]
    bra ◀── Aᵀ ── parts[1] ◀── Aᵀ/2 ── parts[2] ◀── …
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .lowering import Step, Vectors, lower, occupied_modes
from .states import Circle, Fock, Sector, States, positions
from .weights import BY_POWERS, Weights

SQUARES = 3  # beside the powers 0, 1 and 2 of the energy, the fourth mark of a state: its Σk²


class Image(NamedTuple):
    """Where the states of a sector stand among the spectators, and with which amplitudes."""

    position: np.ndarray
    amplitude: np.ndarray | float


def real_parts(vector: np.ndarray) -> list[np.ndarray]:
    """Real vectors whose expectation values of a real symmetric operator add up to that of this one."""
    return [vector.real, vector.imag] if np.iscomplexobj(vector) else [vector]


def _mark(fock: Fock, which: int) -> np.ndarray:
    return fock.total(fock.halves.squares) if which == SQUARES else fock.energy**which


def _by_marks(weights: Weights) -> dict[tuple[int, int], np.ndarray]:
    """The weights that are not zero, by the marks of the row and the column that they multiply."""
    found = {powers: weights.of_energies(*powers) for powers in BY_POWERS}
    found[SQUARES, 0] = weights.momentum_squared
    found[0, SQUARES] = weights.momentum_squared
    return {marks: weight for marks, weight in found.items() if weight.any()}


class Spectators:
    """Every state that is left when quanta are taken from a state of the circle's frames.

    Each step changes Z2, so both values are there. A parity halves the work, but serves only that parity.
    """

    def __init__(self, circle: Circle, sector: Sector) -> None:
        def reserved(momentum: np.ndarray) -> np.ndarray:
            return np.min([circle.cost(momentum - own) for own in circle.momenta], axis=0)

        self.halves = circle.halves
        self.indices = circle.indices(reserved, {sector.z2, -sector.z2}, sector.parity)
        self.modes = occupied_modes(self.halves)

    def _images(self, fock: Fock) -> list[Image]:
        index, states = self.indices[fock.sector.z2], fock.states
        listed = positions(index, self.halves, states)
        if fock.sector.parity == index.parity:
            return [Image(listed, 1.0)]
        mirrored = positions(index, self.halves, States(states.left, states.right, states.zeros))
        amplitude = np.where(states.left == states.right, 0, fock.sector.parity * fock.share)
        return [Image(listed, fock.share), Image(mirrored, amplitude)]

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
        z2 = fock.sector.z2
        current = self._zeros(z2)
        for image in self._images(fock):
            current[image.position] += image.amplitude * x
        yield current
        for j in range(1, highest + 1):
            vectors = Vectors(upper=current, lower=self._zeros(-z2))
            lower(self._step_from(z2), vectors, False)
            current = vectors.lower
            current /= j
            z2 = -z2
            del vectors
            yield current

    def _on_sector(self, fock: Fock, vector: np.ndarray) -> np.ndarray:
        """B_0ᵀ"""
        return np.sum([image.amplitude * vector[image.position] for image in self._images(fock)], axis=0)

    def _raised(self, fock: Fock, parts: list[np.ndarray]) -> np.ndarray:
        """Σ_j B_jᵀ parts[j] on a sector, by Horner's rule."""
        for j in reversed(range(len(parts) - 1)):
            vectors = Vectors(upper=parts[j], lower=parts[j + 1] / (j + 1))
            lower(self._step_from(fock.sector.z2 * (-1) ** j), vectors, True)
        return self._on_sector(fock, parts[0])

    def expectations(self, fock: Fock, vector: np.ndarray, highest: int) -> np.ndarray:
        """⟨:φⁿ(0):⟩/n! for n = 0 to `highest`."""
        found = np.zeros(highest + 1)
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
                    found[i + j] += orders * overlap
        return found

    def apply(self, weights: Weights, bra: Fock, ket: Fock, vector: np.ndarray) -> np.ndarray:
        """Σ_n w_n :φⁿ(0):/n! on a vector of `ket`, as a vector of `bra`."""
        powers = [n for n in np.flatnonzero(weights.used) if bra.sector.z2 == ket.sector.z2 * (-1) ** n]
        highest = int(max(powers, default=0))
        terms = _by_marks(weights)
        columns = {column for _, column in terms}
        lowered = {
            column: list(self.lowered(ket, _mark(ket, column) * vector, highest)) for column in columns
        }
        z2s = [bra.sector.z2 * (-1) ** j for j in range(highest + 1)]

        def part(row: int, j: int) -> np.ndarray:
            """What B_jᵀ acts on, in the terms that have this mark of the row."""
            total = self._zeros(z2s[j])
            own = {column: weight for (mark, column), weight in terms.items() if mark == row}
            for column, weight in own.items():
                for n in (n for n in powers if n >= j and weight[n]):
                    total += weight[n] * lowered[column][n - j]
                    if column == SQUARES:  # the spectator's own quanta are not legs
                        total -= 2 * weight[n] * self._squares(z2s[j]) * lowered[0][n - j]
            return total

        image = np.zeros(len(bra))
        for row in {row for row, _ in terms}:
            image += _mark(bra, row) * self._raised(bra, [part(row, j) for j in range(highest + 1)])
        return image
