"""The lowest levels across symmetry sectors, with no more work in each than its share needs."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ._workspace import Workspace
from .base.checks import raise_to
from .base.modes import frequency
from .base.threads import serial_blas
from .display.progress import Progress
from .fock.states import Circle, Fock, Sector
from .interface.hamiltonian import Hamiltonian, Level
from .interface.options import Selection
from .solver.lowest import lowest
from .solver.problem import ACCEPTED, Goal, Operator, rounding

# Residuals, in units of the basis mass. The error of a level is far smaller, and that of a vector is not.
TOLERANCE = 1e-6
VECTOR_TOLERANCE = 1e-8
BLURRED = 1e-4  # one that rounding forces on a level, and that may cost it its documented accuracy
SHIFT_ERROR = 0.02  # of a level with its first-order shift, over a small residual: ten times what was seen
# First-order shifts can reorder levels. So all levels are found up to this many times the largest shift
# above the last one wanted.
MARGIN = 4
LARGEST_SHIFT = 0.25  # in units of the mass. Past it the first order means little, and only warns.
AT_THE_CUTOFF = 0.7  # ⟨H0⟩/emax beyond which a level is mostly made of the highest states
COMPLEX = 1e-9  # an imaginary part, in units of the mass, that is no rounding error


@lru_cache(maxsize=256)
def free_counts(
    L: float, emax: float, m: float, wanted: Selection, sectors: tuple[Sector, ...]
) -> dict[Sector, int]:
    """How the lowest free states divide among the sectors: a first guess at how the levels do."""
    least = float(frequency(wanted.momentum, L, m))
    above = 2.0 * m
    while True:
        circle = Circle(L, min(least + above, emax), m, momenta=(wanted.momentum,))
        energies = {sector: Fock(circle, wanted.momentum, sector).energy for sector in sectors}
        merged = np.sort(np.concatenate(list(energies.values())))
        if len(merged) >= wanted.levels:
            last = merged[wanted.levels - 1]
            return {sector: int(np.sum(own <= last)) for sector, own in energies.items()}
        if circle.emax == emax:
            limit = f"{len(merged)}, the number of states at emax = {emax:g}"
            raise ValueError(f"levels must be at most {limit}, got {wanted.levels}")
        above *= 1.25


def _with_released_sign(vector: np.ndarray) -> np.ndarray:
    return vector / np.sign(vector[np.argmax(abs(vector))])


class Search:
    """One search for the lowest levels of a Hamiltonian."""

    def __init__(
        self,
        workspace: Workspace,
        hamiltonian: Hamiltonian,
        wanted: Selection,
        vectors: bool,
        progress: Progress,
    ) -> None:
        self.workspace = workspace
        self.hamiltonian = hamiltonian
        self.wanted = wanted
        self.vectors = vectors
        self.progress = progress
        self.m = workspace.circle.m
        self.found: dict[Sector, list[Level]] = {}
        self.counts: dict[Sector, int] = {}  # of the levels that were last asked for in full
        self.sizes: dict[Sector, int] = {}

    def run(self, guessed: dict[Sector, int]) -> list[Level]:
        """Start from a guess at the number of levels in each sector."""
        with serial_blas():
            for sector in sorted(guessed, key=lambda sector: (-guessed[sector], sector)):
                done = [level.value.real for level in self._lowest() if level.in_full]
                self._solve(sector, min(guessed[sector], self.wanted.levels), max(done, default=-np.inf))
                self.progress(1 / len(guessed))
            # Go back to any sector that could hide a lower level. Its count rises each time, so this ends.
            while unsettled := [sector for sector in self.found if not self._settled(sector)]:
                sector = unsettled[-1]  # whose operators may still be there
                ceiling = self._ceiling()
                below = sum(level.value.real <= ceiling for level in self.found[sector])
                self._solve(sector, max(below, self.counts[sector] + 1), ceiling)
        return self._lowest()

    def _lowest(self) -> list[Level]:
        merged = [level for own in self.found.values() for level in own]
        merged.sort(key=lambda level: (level.energy.real, level.energy.imag))
        return merged[: self.wanted.levels]

    def _ceiling(self) -> float:
        """No eigenvalue above this belongs to a wanted level."""
        best = self._lowest()
        shift = max(abs(level.shift) for level in best)
        if shift > LARGEST_SHIFT * self.m:
            return max(level.value.real for level in best)
        return best[-1].energy.real + MARGIN * shift

    def _settled(self, sector: Sector) -> bool:
        own = self.found[sector]
        ceiling = self._ceiling()
        if len(own) < self.sizes[sector] and own[-1].value.real < ceiling:
            return False
        return all(
            level.in_full or level.residual <= ACCEPTED * (level.value.real - ceiling) for level in own
        )

    def _goal(self, matrix: Operator, count: int, ceiling: float) -> Goal:
        residual = TOLERANCE
        error = 0.0
        if self.vectors:
            residual = VECTOR_TOLERANCE
        elif self.hamiltonian.has_first_order:
            accuracy = self.wanted.accuracy
            residual = max(residual, min(accuracy / SHIFT_ERROR, math.sqrt(accuracy) / 10))
        else:
            error = self.wanted.accuracy
        return Goal(
            count=min(count + 1 + count // 4, len(matrix)),  # the others show where the wanted ones end
            wanted=count,
            residual=max(residual * self.m, rounding(matrix)),
            error=error * self.m,
            ceiling=ceiling,
        )

    def _solve(self, sector: Sector, count: int, ceiling: float) -> None:
        """Find `count` levels of a sector and any others below the ceiling, and a few more roughly."""
        workspace, hamiltonian = self.workspace, self.hamiltonian
        fock, built = workspace.prepare(hamiltonian, sector, self.progress)
        self.sizes[sector] = len(fock)
        self.counts[sector] = count
        self.found[sector] = []
        if not len(fock):
            return
        matrix = hamiltonian.matrix(built)
        goal = self._goal(matrix, count, ceiling)
        blurring = rounding(matrix) > BLURRED * self.m
        pairs = lowest(
            matrix,
            goal,
            guess=workspace.guess(fock, goal.count),
            suspects=hamiltonian.suspects(fock),
            tick=lambda: self.progress(text="solving"),
        )
        del matrix  # and its buffers
        workspace.remember(fock, pairs.vectors)

        in_full = goal.in_full(pairs.residuals, pairs.errors)
        shifts = np.zeros(goal.count)
        if hamiltonian.has_first_order and in_full.any():
            shifts[in_full] = hamiltonian.first_order(built, pairs.vectors[in_full])
        for n, vector in enumerate(pairs.vectors):
            level = Level(
                value=pairs.values[n],
                shift=shifts[n],
                sector=sector,
                residual=pairs.residuals[n],
                in_full=in_full[n],
                blurred=blurring and pairs.residuals[n] > BLURRED * self.m,
                free_energy=abs(vector) ** 2 @ fock.energy,
                vector=_with_released_sign(vector)[fock.by_energy] if self.vectors else None,
            )
            self.found[sector].append(level)

    def doubts(self, levels: list[Level]) -> tuple[str, ...]:
        """Each reason not to trust these levels."""
        emax = self.hamiltonian.edge.emax
        highest = AT_THE_CUTOFF * emax if self.hamiltonian.interacting else np.inf
        advice = raise_to(self.hamiltonian.safer_cutoff)
        found = []

        def note(test: Callable[[Level], bool], fault: str) -> None:
            which = [str(n) for n, level in enumerate(levels) if test(level)]
            if len(which) == 1:
                found.append(f"level {which[0]} at emax = {emax:g} is {fault}")
            elif which:
                found.append(f"levels {', '.join(which)} at emax = {emax:g} are {fault}")

        note(
            lambda level: abs(level.value.imag) > COMPLEX * self.m,
            f"complex, and not to be trusted: {advice}",
        )
        note(
            lambda level: level.free_energy > highest,
            f"made of states at the cutoff, and not to be trusted: {advice}",
        )
        note(
            lambda level: abs(level.shift) > LARGEST_SHIFT * self.m,
            f"shifted so far at first order that other levels may lie lower: {advice}",
        )
        note(lambda level: level.blurred, "blurred by rounding, as the matrix spans too many decades")
        return (*self.hamiltonian.doubts(levels, self.wanted.momentum), *found)
