"""The spectra that an extrapolation is made from: which cutoffs, and how a level is followed along them.

A level is known by its sector and its rank there. Levels of two sectors may cross on the way to the limit, so
any level that could end among the wanted ones is followed too.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.display import Progress
from ..core.model import MOST_LEVELS
from ..core.modes import frequency
from ..core.point import Point
from ..core.result import Spectrum, by_sector
from ..core.search import Search, SharedOperators
from ..core.space import Sector
from .fit import FEWEST, POINTS, limit

SURVEYED = -FEWEST  # the cutoff, counted from the last, that tells which sectors hold the levels
SURVEY_ACCURACY = 1e-4  # no worse than that cutoff itself
# A level that is not followed is taken to move at most so many times as far as any that is, from that cutoff
# to its limit. Beyond the largest margin, in units of the mass, the limits mean little.
MARGIN = 5
LARGEST_MARGIN = 0.25


def points_of(asked: Point) -> list[Point]:
    """Return the points of an extrapolation by rising cutoff."""
    convergence = asked.model.convergence
    theory, wanted = asked.theory, asked.wanted
    top = Point(asked.model, asked.emax, convergence.options, replace(wanted, accuracy=convergence.accuracy))
    top.require(here=False)
    m = asked.model.basis_mass
    cutoffs = top.emax - convergence.spacing * np.arange(POINTS)[::-1]
    kinetic = frequency(wanted.momentum, theory.L, m) - m
    lowest = convergence.width + 4 * m + kinetic
    if cutoffs[-FEWEST] <= lowest:
        room = convergence.width + (FEWEST - 1) * convergence.spacing
        parts = f"4m + {room * theory.L / np.pi:g}π/L{' + the kinetic energy' if wanted.momentum else ''}"
        raise ValueError(
            f"emax must exceed {4 * m + room + kinetic:g} ({parts}) to leave room for five smooth cutoffs, "
            f"got {top.emax:g}"
        )
    return [replace(top, emax=float(cutoff)) for cutoff in cutoffs[cutoffs > lowest]]


def middles_of(points: Sequence[Point]) -> np.ndarray:
    return np.array([point.emax for point in points]) - points[0].model.convergence.width / 2


def _up_to(point: Point, levels: int, **changes: object) -> Point | None:
    """The point with so many levels, or with as many as it has states. None if it has none."""
    point = replace(point, wanted=replace(point.wanted, levels=min(levels, MOST_LEVELS), **changes))  # type: ignore[arg-type]
    try:
        point.guessed_counts()
    except ValueError:
        states = sum(len(point.space.states(point.wanted.momentum, sector)) for sector in point.sectors)
        return _up_to(point, states) if states else None
    return point


def _joined(parts: list[Spectrum]) -> Spectrum:
    """The levels of several sectors, one sector after the other."""
    return replace(
        parts[0],
        energies=np.concatenate([part.energies for part in parts]),
        imag=np.concatenate([part.imag for part in parts]),
        z2=np.concatenate([part.z2 for part in parts]),
        parity=np.concatenate([part.parity for part in parts]),
        residuals=np.concatenate([part.residuals for part in parts]),
        sizes={sector: size for part in parts for sector, size in part.sizes.items()},
        vectors=[vector for part in parts for vector in part.vectors or ()] or None,
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
    )


class Sequences:
    """The lowest levels of some sectors at each cutoff. A low cutoff may have too few states for them all."""

    def __init__(
        self, points: Sequence[Point], vectors: bool = False, shared: SharedOperators | None = None
    ) -> None:
        self.points = points
        self.vectors = vectors
        self.shared = shared
        self.counts: dict[Sector, int] = {}
        self._parts: list[dict[Sector, Spectrum]] = [{} for _ in points]

    def follow(self, counts: dict[Sector, int], progress: Progress) -> None:
        """Follow at least so many levels in each sector."""
        new = {sector: count for sector, count in counts.items() if count > self.counts.get(sector, 0)}
        search = Search(names_sector=True, shared=self.shared)
        total_work = len(new) * sum(point.work for point in self.points)
        for point, parts in zip(self.points, self._parts, strict=True):
            for sector, count in new.items():
                if part := _up_to(point, count, z2=sector.z2, parity=sector.parity or None):
                    parts[sector] = search.solve(part, progress.part(point.work / total_work), self.vectors)
        self.counts |= new

    @property
    def sectors(self) -> list[Sector]:
        """List the sector of each level. The levels of one sector stand together."""
        return [sector for sector, count in self.counts.items() for _ in range(count)]

    @property
    def spectra(self) -> list[Spectrum]:
        """List the spectrum at each cutoff that has any level."""
        return [_joined(list(parts.values())) for parts in self._parts if parts]

    def places(self, spectrum: Spectrum) -> np.ndarray:
        """Return the index, among all followed levels, of each level of one of the spectra."""
        sectors = self.sectors
        places = np.zeros(len(spectrum.energies), int)
        for sector, levels in by_sector(spectrum).items():
            places[levels] = sectors.index(sector) + np.arange(len(levels))
        return places

    @property
    def energies(self) -> np.ndarray:
        """[cutoff, level], with NaN where a cutoff lacks a level."""
        energies = np.full((len(self.points), len(self.sectors)), np.nan)
        for row, spectrum in zip(energies[::-1], self.spectra[::-1], strict=False):
            row[self.places(spectrum)] = spectrum.energies
        return energies


def lowest_sequences(
    points: Sequence[Point], progress: Progress, vectors: bool, shared: SharedOperators | None
) -> Sequences:
    """Follow the wanted levels through the cutoffs, and any others whose limits could lie as low."""
    model, levels = points[0].model, points[0].wanted.levels
    m = model.basis_mass
    points[-FEWEST].guessed_counts()  # refuses more levels than it has states
    search = Search(shared=shared)

    def survey(count: int) -> Spectrum:
        point = _up_to(points[SURVEYED], count, accuracy=SURVEY_ACCURACY)
        assert point
        return search.solve(point, progress.step)

    def counts(surveyed: Spectrum, lowest: int) -> dict[Sector, int]:
        return Counter(sorted(map(Sector, surveyed.z2[:lowest].tolist(), surveyed.parity[:lowest].tolist())))

    asked = levels + 1
    surveyed = survey(asked)
    sequences = Sequences(points, vectors, shared)
    sequences.follow(counts(surveyed, levels), progress)

    energies = sequences.energies
    if model.convergence.lowest is None:  # only differences converge, so one level is held still
        energies += energies[SURVEYED, 0] - energies[:, :1]
    limits = limit(model.convergence.gaps, middles_of(points), energies, m)
    moved = np.nanmax(abs(limits.value - energies[SURVEYED]) + limits.error) + SURVEY_ACCURACY * m
    ceiling = np.nanmax(limits.value) + min(MARGIN * moved, LARGEST_MARGIN * m)
    while len(surveyed.energies) == asked and surveyed.energies[-1] < ceiling:
        asked += 1 + asked // 2
        surveyed = survey(asked)
    sequences.follow(counts(surveyed, int(np.sum(surveyed.energies < ceiling))), progress.step)
    return sequences
