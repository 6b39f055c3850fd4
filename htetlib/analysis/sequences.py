"""The spectra that an extrapolation is made from: which cutoffs, and how a level is followed along them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._point import Point
from .._result import Spectrum
from .._theory import check_theory
from .._workspace import Workspace
from ..base.checks import number
from ..base.edge import Edge
from ..base.modes import frequency, period
from ..display.progress import Progress
from ..fock.states import Sector
from ..interface.options import Selection
from ..interface.theory import Theory
from .fit import FEWEST, POINTS

SURVEYED = -4  # the cutoff, counted from the last, whose spectrum tells which sectors hold the levels
SURVEY_ACCURACY = 1e-4  # no worse than that cutoff itself


def _holds_the_levels(point: Point) -> bool:
    try:
        point.guessed_counts()
    except ValueError:
        return False
    return True


def points_of(theory: Theory, emax: float, wanted: Selection) -> list[Point]:
    """By rising cutoff."""
    emax = number("emax", emax)
    m = check_theory(theory)._basis_mass
    cutoffs = emax - period(theory.L) * np.arange(POINTS)[::-1]
    kinetic = frequency(wanted.momentum, theory.L, m) - m
    lowest = Edge.of(emax, theory.L, smooth=True).width + 4 * m + kinetic
    if cutoffs[-FEWEST] <= lowest:
        parts = "4m + 28π/L + the kinetic energy" if wanted.momentum else "4m + 28π/L"
        least = lowest + emax - cutoffs[-FEWEST]
        raise ValueError(
            f"emax must exceed {least:g} ({parts}) to leave room for five smooth cutoffs, got {emax:g}"
        )
    options = theory._convergence.options
    wanted = replace(wanted, accuracy=theory._convergence.accuracy)
    points = [Point.of(theory, cutoff, options, wanted) for cutoff in cutoffs[cutoffs > lowest]]
    # The lower ones serve mostly the error, and may not hold all the levels.
    return [point for point in points[:-FEWEST] if _holds_the_levels(point)] + points[-FEWEST:]


def survey(points: Sequence[Point], progress: Progress) -> list[Sector]:
    """The sector of each level, with the levels of one sector together."""
    point = points[SURVEYED]
    if len(point.sectors) == 1:
        return point.wanted.levels * [point.sectors[0]]
    found = replace(point, wanted=replace(point.wanted, accuracy=SURVEY_ACCURACY)).solve(
        Workspace(), progress
    )
    return sorted(Sector(level["z2"], level["parity"]) for level in found)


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
        warnings=tuple(
            f"in the sector ({part.z2[0]:+d}, {part.parity[0]:+d}), {text}"
            for part in parts
            for text in part.warnings
        ),
    )


def follow(
    points: Sequence[Point], sectors: Sequence[Sector], progress: Progress, vectors: bool = False
) -> list[Spectrum]:
    """For each point, these sectors' levels in that order. Each keeps its rank in its sector."""
    workspace = Workspace()
    counts = Counter(sectors)
    total_work = len(counts) * sum(point.work for point in points)
    spectra = []
    for point in points:
        parts = []
        for sector, count in counts.items():
            wanted = replace(point.wanted, z2=sector.z2, parity=sector.parity, levels=count)
            parts.append(replace(point, wanted=wanted).solve(workspace, progress, vectors))
            progress(point.work / total_work)
        spectra.append(_joined(parts))
    return spectra
