"""The lowest levels across symmetry sectors, with no more work in each than its share needs."""

from typing import Any, NamedTuple

import numpy as np

from ._fock import fock_space, select
from ._hamiltonian import Hamiltonian
from ._matrix import Operators
from ._size import PACKED, available_memory, estimate
from ._solver import Eigenpairs, lowest
from ._threads import each

Sector = tuple[int, int]  # (z2, parity)

TOLERANCE = 1e-6  # on the residual, in units of m. The error of a level is far smaller.
# A level above the last one wanted need only be known to stay there: its residual, over its
# distance, bounds its overlap with any lower level. The solver aims lower than what is accepted.
AIM, ACCEPTED = 0.02, 0.08
CACHED = 10**6  # a build with fewer entries fits in cache, and gains nothing from a packed copy


class Level(NamedTuple):
    value: complex
    shift: float  # from the terms that enter at first order
    sector: Sector
    residual: float
    free_energy: float  # ⟨H0⟩
    vector: np.ndarray | None


class Solved(NamedTuple):
    rows: np.ndarray  # in the whole build
    pairs: Eigenpairs


def free_counts(L: float, emax: float, m: float, sectors: list[Sector], levels: int) -> dict[Sector, int]:
    """How the lowest free states divide among the sectors: a first guess at how the levels do."""
    cutoff = m
    while True:
        cutoff = min(1.1 * cutoff + 0.2 * m, emax)
        focks = {z2: fock_space(L, cutoff, m, z2, True) for z2 in {z2 for z2, _ in sectors}}
        energies = {
            (z2, parity): focks[z2].energy[select(focks[z2], cutoff, parity)] for z2, parity in sectors
        }
        merged = np.sort(np.concatenate(list(energies.values())))
        if len(merged) >= levels:
            return {sector: int(np.sum(free <= merged[levels - 1])) for sector, free in energies.items()}
        if cutoff == emax:
            raise ValueError(
                f"levels must be at most {len(merged)}, the number of states at emax = {emax:g}, got {levels}"
            )


class Workspace:
    """The operators of one circle up to one cutoff, and the eigenvectors found last.

    One build serves both parities and every lower cutoff. Unless `keep` is set, only one value of
    Z2 is in memory at a time.
    """

    def __init__(self, L: float, emax: float, m: float, keep: bool) -> None:
        self.L, self.emax, self.m, self.keep = L, emax, m, keep
        self.built: dict[int, Operators] = {}
        self.packed: dict[tuple[float, int], Operators] = {}  # by cutoff and Z2
        self.last: dict[Sector, Solved] = {}

    def _operators(self, emax: float, z2: int, bar: Any) -> Operators:
        self.packed = {key: kept for key, kept in self.packed.items() if key[0] == emax}
        if z2 not in self.built:
            if not self.keep:
                self.built, self.packed = {}, {}
            fock = fock_space(self.L, self.emax, self.m, z2, True)
            self.built[z2] = Operators.of(fock, self.L, lambda done: _show(bar, f"building, {done:.0%}"))
        whole = self.built[z2]
        if (emax, z2) not in self.packed and whole.elements.start[-1, 0] > CACHED:
            share = len(select(whole.fock, emax, None)) / len(whole.fock.energy)
            if share < PACKED and estimate(self.L, self.emax, self.m).memory() < available_memory():
                self.packed[emax, z2] = whole.below(emax)
        return self.packed.get((emax, z2), whole)

    def _guess(self, sector: Sector, rows: np.ndarray) -> np.ndarray | None:
        """The last eigenvectors of the sector, on the states that it has now."""
        if sector not in self.last:
            return None
        before, pairs = self.last[sector]
        if np.iscomplexobj(pairs.vectors):
            return None
        at = np.searchsorted(before, rows).clip(max=len(before) - 1)
        guess = pairs.vectors[:, at] * (before[at] == rows)
        return guess if np.all(np.einsum("ij,ij->i", guess, guess) > 0.9) else None

    def levels(
        self, hamiltonian: Hamiltonian, counts: dict[Sector, int], levels: int, vectors: bool, bar: Any
    ) -> tuple[list[Level], dict[Sector, int]]:
        """The lowest levels and the size of each sector, starting from a guess at their `counts`."""
        exact = TOLERANCE * self.m / (100 if vectors else 1)
        found: dict[Sector, list[Level]] = {}
        sizes: dict[Sector, int] = {}

        def solve(sector: Sector, count: int, ceiling: float) -> None:
            (z2, parity), emax = sector, hamiltonian.edge.emax
            operators = self._operators(emax, z2, bar)
            matrix = hamiltonian.matrix(operators, select(operators.fock, emax, parity), parity)
            rows = matrix.rows if operators is self.built[z2] else select(self.built[z2].fock, emax, parity)
            sizes[sector], found[sector] = len(matrix), []
            spare = 0 if count >= levels else 1 + count // 4
            if not len(matrix):
                return

            def tolerance(values: np.ndarray) -> np.ndarray:
                return np.maximum(exact, AIM * (values - values[:count].max(initial=ceiling)))

            pairs = lowest(
                matrix, min(min(count, levels) + spare, len(matrix)), tolerance, self._guess(sector, rows),
                hidden=hamiltonian.may_sink, tick=lambda: _show(bar, "solving"),
            )  # fmt: skip
            self.last[sector] = Solved(rows, pairs)
            order = np.argsort(matrix.energy, kind="stable") if vectors else None

            def level(i: int) -> Level:
                vector, residual = pairs.vectors[i], pairs.residuals[i]
                shift = hamiltonian.first_order(matrix, vector) if residual <= exact and i < levels else 0.0
                kept = None if order is None else (vector / np.sign(vector[np.argmax(abs(vector))]))[order]
                return Level(pairs.values[i], shift, sector, residual, abs(vector) ** 2 @ matrix.energy, kept)

            found[sector] = each(level, range(len(pairs.values)))

        def merged() -> list[Level]:
            return sorted((level for own in found.values() for level in own), key=_by_real_part)

        def settled(sector: Sector, ceiling: float) -> bool:
            own = found[sector]
            complete = len(own) in (sizes[sector], levels) or own[-1].value.real >= ceiling
            return complete and all(
                x.residual <= max(exact, ACCEPTED * (x.value.real - ceiling)) for x in own
            )

        for sector in sorted(counts, reverse=True):
            done = [x.value.real for x in merged() if x.residual <= exact]
            solve(sector, counts[sector], max(done[:levels], default=-np.inf if counts[sector] else np.inf))
            bar.update(1 / len(counts))
        while True:  # the guess may be wrong: go back to any sector that could hide a lower level
            ceiling = merged()[levels - 1].value.real
            doubtful = [sector for sector in reversed(found) if not settled(sector, ceiling)]
            if not doubtful:
                break
            solve(doubtful[0], sum(x.value.real <= ceiling for x in found[doubtful[0]]), ceiling)
        shifted = [x._replace(value=x.value + x.shift) for x in merged()[:levels]]
        return sorted(shifted, key=_by_real_part), sizes


def _by_real_part(level: Level) -> tuple[float, float]:
    return level.value.real, level.value.imag


def _show(bar: Any, stage: str) -> None:
    bar.set_postfix_str(stage, refresh=False)
    bar.update(0)
