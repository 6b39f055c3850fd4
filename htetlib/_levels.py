"""The lowest levels across symmetry sectors, with no more work in each than its share needs."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ._hamiltonian import Hamiltonian
from ._theory import Phi4
from .base.checks import Settings, integer, setting, sign
from .base.modes import SLACK, frequency, highest_mode
from .base.threads import serial_blas
from .display.progress import Progress
from .fock.matrix import Operators
from .fock.states import Circle, Fock
from .solver.lowest import lowest, rounding

Sector = tuple[int, int]  # (z2, parity), each 0 where it is no symmetry

MOST_LEVELS = 2000
TOLERANCE = 1e-6  # on the residual, in units of m. The error of a level is far smaller.
# A level above the last one wanted need only be known to stay there: its residual, over its
# distance, bounds its overlap with any lower level. The solver aims lower than what is accepted.
AIM, ACCEPTED = 0.02, 0.08
# First-order shifts can reorder levels. So all levels are found up to this many times the largest
# shift above the last one wanted. Past this share of m the first order means little, and only warns.
MARGIN, LARGEST_SHIFT = 4, 0.25
AT_THE_CUTOFF = 0.7  # ⟨H0⟩/emax beyond which a level is mostly made of the highest states


@dataclass(frozen=True)
class Selection(Settings):
    """Which levels are wanted."""

    momentum: int = setting(integer, "the momentum, in units of 2pi/L", 0, lowest=-(10**6), highest=10**6)
    z2: int | None = setting(sign, "1 or -1, for one sector only", None)
    parity: int | None = setting(sign, "1 or -1, for one sector only", None)
    levels: int = setting(integer, "the number of levels", 6, lowest=1, highest=MOST_LEVELS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.parity and self.momentum:
            raise ValueError("parity is no symmetry at a nonzero momentum, which it reverses: leave it out")

    def sectors(self, theory: Phi4) -> tuple[Sector, ...]:
        odd = theory.linear or theory.cubic
        if self.z2 and odd:
            raise ValueError("z2 is no symmetry of a potential with a linear or cubic term: leave it out")
        z2s = [0] if odd else [self.z2] if self.z2 else [1, -1]
        return tuple(product(z2s, [0] if self.momentum else [self.parity] if self.parity else [1, -1]))


class Level(NamedTuple):
    value: complex  # of the matrix
    shift: float  # from the terms that enter at first order
    sector: Sector
    residual: float
    exact: bool  # whether it has the full accuracy, or is only known to lie high
    free_energy: float  # ⟨H0⟩
    vector: np.ndarray | None

    @property
    def energy(self) -> complex:
        return self.value + self.shift


@lru_cache(maxsize=256)
def free_counts(
    L: float, emax: float, m: float, wanted: Selection, sectors: tuple[Sector, ...]
) -> dict[Sector, int]:
    """How the lowest free states divide among the sectors: a first guess at how the levels do."""
    least, above = float(frequency(wanted.momentum, L, m)), 2.0 * m
    while True:
        circle = Circle(L, min(least + above, emax), m, [wanted.momentum])
        energies = {sector: Fock(circle, wanted.momentum, *sector).energy for sector in sectors}
        merged = np.sort(np.concatenate(list(energies.values())))
        if len(merged) >= wanted.levels:
            return {sector: int(np.sum(own <= merged[wanted.levels - 1])) for sector, own in energies.items()}
        if circle.emax == emax:
            limit = f"{len(merged)}, the number of states at emax = {emax:g}"
            raise ValueError(f"levels must be at most {limit}, got {wanted.levels}")
        above *= 1.25


class Workspace:
    """The operators at the latest cutoff, and the eigenvectors found last. Unless `keep` is set, only one
    sector's operators are in memory at a time. A `lasting` workspace has it set if memory is ample."""

    def __init__(self, lasting: bool = False) -> None:
        self.lasting, self.keep = lasting, False
        self.circle = Circle(1.0, 1.0, 1.0, [])
        self.built: dict[Sector, Operators] = {}
        self.last: dict[Sector, tuple[float, np.ndarray, np.ndarray]] = {}  # the cutoff, H0 and the vectors

    def move_to(self, circle: Circle) -> None:
        if circle != self.circle:
            if (circle.L, circle.m, circle.momenta) != (self.circle.L, self.circle.m, self.circle.momenta):
                self.last = {}
            self.circle, self.built = circle, {}

    def operators(self, sector: Sector, progress: Progress) -> Operators:
        if sector not in self.built:
            if not self.keep:
                self.built = {}
            fock = Fock(self.circle, self.circle.momenta[0], *sector)
            self.built[sector] = Operators(fock, lambda: progress(text="building"))
        return self.built[sector]

    def guess(self, sector: Sector, energy: np.ndarray, count: int) -> np.ndarray:
        """The last eigenvectors of the sector. States keep their order when the cutoff changes."""
        emax, before, vectors = self.last.get(sector, (0.0, energy[:0], np.zeros((0, 0))))
        old, new = before <= self.circle.limit, energy <= emax * SLACK
        if old.sum() != new.sum():
            return np.zeros((0, len(energy)))
        guess = np.zeros((len(vectors[:count]), len(energy)))
        guess[:, new] = vectors[:count, old].real
        return guess


class Search:
    """One search for the lowest levels of a Hamiltonian."""

    def __init__(
        self, workspace: Workspace, hamiltonian: Hamiltonian, levels: int, vectors: bool, progress: Progress
    ) -> None:
        self.workspace, self.hamiltonian, self.levels = workspace, hamiltonian, levels
        self.vectors, self.progress = vectors, progress
        self.found: dict[Sector, list[Level]] = {}
        self.counts: dict[Sector, int] = {}
        self.sizes: dict[Sector, int] = {}

    def run(self, guessed: dict[Sector, int]) -> list[Level]:
        """Start from a guess at the number of levels in each sector."""
        with serial_blas():
            for sector in sorted(guessed, key=lambda sector: (-guessed[sector], sector)):
                done = [x.value.real for x in self._lowest() if x.exact]
                self._solve(sector, min(guessed[sector], self.levels), max(done, default=-np.inf))
                self.progress(1 / len(guessed))
            # Go back to any sector that could hide a lower level. Its count rises each time, so this ends.
            while doubtful := [sector for sector in reversed(self.found) if not self._settled(sector)]:
                sector, ceiling = doubtful[0], self._ceiling()
                below = sum(x.value.real <= ceiling for x in self.found[sector])
                self._solve(sector, max(below, self.counts[sector] + 1), ceiling)
        return self._lowest()

    def _lowest(self) -> list[Level]:
        merged = (level for own in self.found.values() for level in own)
        return sorted(merged, key=lambda x: (x.energy.real, x.energy.imag))[: self.levels]

    def _ceiling(self) -> float:
        """No eigenvalue above this belongs to a wanted level."""
        best = self._lowest()
        shift = max(abs(x.shift) for x in best)
        if shift > LARGEST_SHIFT * self.hamiltonian.loops.m:
            return max(x.value.real for x in best)
        return best[-1].energy.real + MARGIN * shift

    def _settled(self, sector: Sector) -> bool:
        own, ceiling = self.found[sector], self._ceiling()
        complete = len(own) == self.sizes[sector] or own[-1].value.real >= ceiling
        return complete and all(x.exact or x.residual <= ACCEPTED * (x.value.real - ceiling) for x in own)

    def _solve(self, sector: Sector, count: int, ceiling: float) -> None:
        """Find `count` levels of a sector and any others below the ceiling, and a few more roughly."""
        workspace, hamiltonian = self.workspace, self.hamiltonian
        operators = workspace.operators(sector, self.progress)
        fock = operators.fock
        self.sizes[sector], self.counts[sector], self.found[sector] = len(fock), count, []
        if not len(fock):
            return
        matrix, total = hamiltonian.matrix(operators), min(count + 1 + count // 4, len(fock))
        exact = max(TOLERANCE * fock.circle.m / (100 if self.vectors else 1), rounding(matrix))
        values, vectors, residuals = lowest(
            matrix, total, lambda x: np.maximum(exact, AIM * (x - x[:count].max(initial=ceiling))),
            workspace.guess(sector, fock.energy, total), hamiltonian.suspects(fock.energy),
            lambda: self.progress(text="solving"),
        )  # fmt: skip
        del matrix  # and its buffers
        workspace.last[sector] = fock.circle.emax, fock.energy, vectors

        shifts, converged = np.zeros(total), residuals <= exact
        if hamiltonian.has_first_order and converged.any():
            shifts[converged] = hamiltonian.first_order(operators, vectors[converged])
        for value, shift, residual, x in zip(values, shifts, residuals, vectors, strict=True):
            kept = (x / np.sign(x[np.argmax(abs(x))]))[fock.by_energy] if self.vectors else None
            level = Level(value, shift, sector, residual, residual <= exact, abs(x) ** 2 @ fock.energy, kept)
            self.found[sector].append(level)

    def doubts(self, levels: list[Level]) -> tuple[str, ...]:
        """Each reason not to trust these levels."""
        loops, options, doubts = self.hamiltonian.loops, self.hamiltonian.options, []
        emax, m, interacting = loops.edge.emax, loops.m, loops.couplings.any()
        for fault, test in {
            "complex, and not to be trusted: raise emax": lambda x: abs(x.value.imag) > 1e-9 * m,
            "made of states at the cutoff, and not to be trusted: raise emax": (
                lambda x: interacting and x.free_energy > AT_THE_CUTOFF * emax
            ),
            "shifted so far at first order that other levels may lie lower: raise emax": (
                lambda x: abs(x.shift) > LARGEST_SHIFT * m
            ),
            "blurred by rounding, as the matrix spans too many decades": (
                lambda x: x.residual > 100 * TOLERANCE * m
            ),
        }.items():
            if which := ", ".join(str(n) for n, level in enumerate(levels) if test(level)):
                noun, verb = ("levels", "are") if "," in which else ("level", "is")
                doubts.append(f"{noun} {which} at emax = {emax:g} {verb} {fault}")
        integrals = interacting and options.scheme != "raw" and not options.discrete
        if integrals and not highest_mode(loops.L, emax, m):
            cause = f"no pair (k, -k) fits below emax = {emax:g}"
            doubts.append(f"{cause}, so integrals over k describe the loops badly: raise emax or L")
        return tuple(doubts)
