"""The lowest levels across symmetry sectors, with no more work in each than its share needs.

spectrum ── Point ── Search ─┬─ model: space ── states ── built ── matrix
                             └─ solver.lowest(matrix)
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.checks import flag, raise_to
from ..base.display import Progress, Shown, bar
from ..base.memory import available_memory
from ..base.threads import serial_blas
from ..solver.lowest import FEW, lowest
from ..solver.problem import ACCEPTED, Goal, Operator, rounding
from .model import Hamiltonian, Level, odd_vacuum
from .modes import SLACK
from .point import Point
from .result import Spectrum
from .space import EVEN, ODD, CutoffFunction, Sector, SectorStates, Space

# Residuals, in units of the basis mass. The error of a level is far smaller, and that of a vector is not.
TOLERANCE = 1e-6
VECTOR_TOLERANCE = 1e-8
BLURRED = 1e-4  # one that rounding forces on a level, and that may cost it its documented accuracy
SHIFT_ERROR = 0.02  # of a level with its first-order shift, over a small residual: ten times what was seen
# First-order shifts can reorder levels. So all levels are found up to this many times the largest shift
# above the last one wanted.
MARGIN = 4
LARGEST_SHIFT = 0.25  # in units of the mass. Past it the first order means little, and only warns.
AT_THE_CUTOFF = 0.7  # ⟨H0⟩ over the cutoff, beyond which a level is mostly made of the highest states
PRESSED = 0.85  # the depth into a smooth cutoff, in its width, at which f² has fallen by 2%
COMPLEX = 1e-9  # an imaginary part, in units of the mass, that is no rounding error
BUILDING = 0.2  # its share of the time, for a progress bar
MOST_LISTED = 12  # levels in a warning
AMPLE = 10  # times the memory of a limit's highest cutoff. All of its cutoffs together take about three.
ALWAYS_KEPT = 5e7  # bytes: operators this small are kept, in case the search returns to their sector


def _normalised(vector: np.ndarray) -> np.ndarray:
    """Make the largest component positive. The signs of users' matrix elements rest on this."""
    return vector / np.sign(vector[np.argmax(abs(vector))])


def _is_at_cutoff(level: Level, cutoff: CutoffFunction, is_lowest: bool) -> bool:
    """Tell whether a level is mostly made of the highest states that feel the interaction.

    A vacuum that lies beyond a smooth cutoff is held where the ramp begins, as the potential fades from
    there.
    """
    end = cutoff.emax - PRESSED * cutoff.width if is_lowest else cutoff.middle
    return level.free_energy > AT_THE_CUTOFF * end


class _Solved(NamedTuple):
    emax: float
    energy: np.ndarray  # [state]
    vectors: np.ndarray  # [level, state]


Operators = dict[Sector, tuple[SectorStates, object]]  # as one kind of Hamiltonian builds them


class SharedOperators:
    """The operators of every cutoff of a limit, for the further limits of a scan on the same space."""

    def __init__(self) -> None:
        self.release()

    def release(self) -> None:
        self._top: tuple[Space, type[Hamiltonian]] | None = None
        self._by_space: dict[Space, Operators] | None = None

    def prepare(self, top: Point) -> None:
        """Keep the operators from now on if the last limit had this space too, and memory is ample."""
        wanted = top.space, type(top.hamiltonian(here=False))
        if wanted != self._top:
            self._top, self._by_space = wanted, None
        elif self._by_space is None and AMPLE * top.cost(len(top.sectors)).memory < available_memory():
            self._by_space = {}

    def of(self, space: Space) -> Operators:
        return {} if self._by_space is None else self._by_space.setdefault(space, {})


class Search:
    """Solves points, one after another. Each starts from the eigenvectors of the one before.

    A `lasting` search also keeps the operators of every sector while the space stays the same, if memory is
    ample. Otherwise it holds those of one sector at a time.
    """

    def __init__(
        self, lasting: bool = False, names_sector: bool = False, shared: SharedOperators | None = None
    ) -> None:
        self.lasting = lasting
        self.shared = shared or SharedOperators()
        self.names_sector = names_sector  # in its warnings, for a caller that joins several sectors
        self.keeps_sectors = False
        self.space: Space | None = None
        self.kind: type[Hamiltonian] | None = None
        self.operators: Operators = {}
        self.solved: dict[Sector, _Solved] = {}

    def solve(self, point: Point, progress: Shown, vectors: bool = False) -> Spectrum:
        self.vectors = flag("vectors", vectors)
        self.wanted = point.wanted
        self.m = point.model.basis_mass
        self._move_to(point)
        self.levels: dict[Sector, list[Level]] = {}
        self.counts: dict[Sector, int] = {}  # of the levels that were last asked for in full
        self.sizes: dict[Sector, int] = {}
        with bar(progress, 1, f"emax = {point.emax:g}") as shown, point.space.allocating():
            levels = self._run(point.guessed_counts(), shown)
        warnings = self._warnings(levels)
        self.levels = {}
        energies = np.array([level.energy for level in levels])
        return Spectrum(
            theory=point.theory,
            emax=point.emax,
            scheme=point.options.scheme,
            energies=energies.real,
            imag=energies.imag,
            z2=np.array([level.sector.z2 for level in levels]),
            parity=np.array([level.sector.parity for level in levels]),
            residuals=np.array([level.residual for level in levels]),
            sizes={(sector.z2, sector.parity): self.sizes[sector] for sector in point.sectors},
            vectors=[level.vector for level in levels if level.vector is not None] or None,
            warnings=warnings,
            momentum=point.wanted.momentum,
            _point=point,
        )

    def release(self) -> None:
        """Make room for other work."""
        self.space = None
        self.operators = {}
        self.solved = {}

    def _move_to(self, point: Point) -> None:
        """Drop what the point cannot use, and then see whether it fits."""
        space = point.space
        if space != self.space:
            if not self.space or replace(self.space, emax=space.emax) != space:
                self.solved = {}
            self.space = space
            self.operators = {}
        self.hamiltonian = point.hamiltonian(here=not self.operators)
        if type(self.hamiltonian) is not self.kind and self.operators:
            self.operators = {}
            point.require()
        self.kind = type(self.hamiltonian)
        if not self.operators:
            memory = point.cost(builds=len(point.sectors)).memory
            self.keeps_sectors = memory < ALWAYS_KEPT or (self.lasting and memory < available_memory() / 2)

    def _run(self, guessed: dict[Sector, int], shown: Progress) -> list[Level]:
        """Find the wanted levels, starting from a guess at their number in each sector."""
        with serial_blas() if max(guessed.values()) <= FEW else nullcontext():  # for many, BLAS does the work
            for sector in sorted(guessed, key=lambda sector: (-guessed[sector], sector)):
                done = [level.value.real for level in self._lowest() if level.in_full]
                self.progress = shown.part(1 / len(guessed))
                self._solve(sector, min(guessed[sector], self.wanted.levels), max(done, default=-np.inf))
            self.progress = shown.step
            # Go back to any sector that could hide a lower level. Its count rises each time, so this ends.
            while unsettled := [sector for sector in self.levels if not self._settled(sector)]:
                sector = unsettled[-1]  # whose operators may still be there
                ceiling = self._ceiling()
                below = sum(level.value.real <= ceiling for level in self.levels[sector])
                more = 1 + self.counts[sector] // 8
                self._solve(sector, min(max(below, self.counts[sector] + more), self.sizes[sector]), ceiling)
        return self._lowest()

    def _lowest(self) -> list[Level]:
        merged = [level for levels in self.levels.values() for level in levels]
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
        levels = self.levels[sector]
        ceiling = self._ceiling()
        if len(levels) < self.sizes[sector] and levels[-1].value.real < ceiling:
            return False
        return all(
            level.in_full or level.residual <= ACCEPTED * (level.value.real - ceiling) for level in levels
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

    def _operators_of(self, sector: Sector) -> tuple[SectorStates, object]:
        if sector not in self.operators:
            if not self.keeps_sectors:
                self.operators = {}
            assert self.space
            shared = self.shared.of(self.space)
            if sector not in shared:
                states = self.space.states(self.wanted.momentum, sector)
                shared[sector] = states, self.hamiltonian.build(states, self.progress.part(BUILDING))
            self.operators[sector] = shared[sector]
        return self.operators[sector]

    def _guess(self, states: SectorStates, count: int) -> np.ndarray:
        """Return up to `count` of the last eigenvectors. States keep their order when the cutoff changes."""
        nothing = np.zeros((0, len(states)))
        if states.sector not in self.solved:
            return nothing
        last = self.solved[states.sector]
        shared_before = last.energy <= self.hamiltonian.cutoff.emax * SLACK
        shared_now = states.energy <= last.emax * SLACK
        if shared_before.sum() != shared_now.sum():  # rounding has moved a state across a cutoff
            return nothing
        vectors = last.vectors[:count]
        guess = np.zeros((len(vectors), len(states)))
        guess[:, shared_now] = vectors[:, shared_before].real
        return guess

    def _solve(self, sector: Sector, count: int, ceiling: float) -> None:
        """Find `count` levels of a sector and any others below the ceiling, and a few more roughly."""
        hamiltonian = self.hamiltonian
        states, built = self._operators_of(sector)
        self.sizes[sector] = len(states)
        self.counts[sector] = count
        self.levels[sector] = []
        if not len(states):
            return
        matrix = hamiltonian.matrix(built)
        goal = self._goal(matrix, count, ceiling)
        blurring = rounding(matrix) > BLURRED * self.m
        is_real = not matrix.is_complex
        pairs = lowest(
            matrix,
            goal,
            guess=self._guess(states, goal.count),
            remote=hamiltonian.remote_states(states),
            tick=self.progress.part(1 - BUILDING),
        )
        del matrix  # and its buffers
        self.solved[sector] = _Solved(hamiltonian.cutoff.emax, states.energy, pairs.vectors)

        in_full = goal.in_full(pairs.residuals, pairs.errors)
        shifts = np.zeros(len(in_full))
        if hamiltonian.has_first_order and in_full.any():
            shifts[in_full] = hamiltonian.first_order(built, pairs.vectors[in_full])
        for n, vector in enumerate(pairs.vectors):
            level = Level(
                value=pairs.values[n],
                shift=shifts[n],
                sector=sector,
                residual=pairs.residuals[n],
                in_full=in_full[n],
                is_faulty=is_real and abs(pairs.values[n].imag) > COMPLEX * self.m,
                blurred=blurring and pairs.residuals[n] > BLURRED * self.m,
                free_energy=abs(vector) ** 2 @ states.energy,
                vector=_normalised(vector)[states.by_energy] if self.vectors else None,
            )
            self.levels[sector].append(level)

    def _warnings(self, levels: list[Level]) -> tuple[str, ...]:
        """List each reason not to trust these levels."""
        emax = self.hamiltonian.cutoff.emax
        cutoff, is_interacting = self.hamiltonian.cutoff, self.hamiltonian.interacting
        advice = raise_to(self.hamiltonian.safer_cutoff)
        messages = []

        def note(test: Callable[[Level], bool], fault: str) -> None:
            which = [str(n) for n, level in enumerate(levels) if test(level)]
            if len(which) == 1:
                messages.append(f"level {which[0]} at emax = {emax:g} is {fault}")
            elif len(which) > MOST_LISTED:
                messages.append(
                    f"levels from {which[0]} on, {len(which)} in all, at emax = {emax:g} are {fault}"
                )
            elif which:
                messages.append(f"levels {', '.join(which)} at emax = {emax:g} are {fault}")

        note(
            lambda level: level.is_faulty,
            f"complex, and not to be trusted: {advice}",
        )
        note(
            lambda level: is_interacting and _is_at_cutoff(level, cutoff, is_lowest=level is levels[0]),
            f"made of states at the cutoff, and not to be trusted: {advice}",
        )
        note(
            lambda level: abs(level.shift) > LARGEST_SHIFT * self.m,
            f"shifted so far at first order that other levels may lie lower: {advice}",
        )
        note(lambda level: level.blurred, "blurred by rounding, as the matrix spans too many decades")
        even = self.levels.get(EVEN)
        if even and self.hamiltonian.has_even_vacuum and levels[0].sector == ODD:
            splitting = even[0].energy.real - levels[0].energy.real
            if splitting > max(self.wanted.accuracy, TOLERANCE) * self.m:
                messages.append(odd_vacuum(splitting, advice))
        if self.names_sector:
            z2, parity = levels[0].sector
            messages = [f"in the sector ({z2:+d}, {parity:+d}), {text}" for text in messages]
        return (*self.hamiltonian.warnings(levels, self.wanted.momentum), *messages)
