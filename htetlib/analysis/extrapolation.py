"""Levels at infinite cutoff, with errors."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._point import Point
from .._result import Levels
from .._theory import check_theory
from .._workspace import Workspace
from ..base.checks import doubt, integer, number
from ..base.edge import Edge
from ..base.modes import frequency, period
from ..display import plots
from ..display.progress import Progress, Shown, bar
from ..display.tables import Table
from ..fock.states import Sector
from ..interface.options import Selection
from ..interface.theory import Theory
from .fit import FEWEST, POINTS, WINDOW, limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SURVEYED = -4  # the cutoff, counted from the last, whose spectrum tells which sectors hold the levels

Grid = list[list[Point]]  # by cutoff, and then by scheme


@dataclass(frozen=True, repr=False, eq=False)
class Extrapolation(Levels):
    """Levels at infinite cutoff, in order of energy. Iterating gives a dict for each level.

    Attributes
    ----------
    energies
        The limits of the levels.
    gaps
        The limits of their distances from level 0.
    energy_errors
        The uncertainties, calibrated so that at least nine in ten lie within twice the error.
    gap_errors
        The same for the gaps.
    z2
        With ``parity``, the sector of each level, as in :class:`Spectrum`.
    cutoffs
        The five highest cutoffs.
    sequences
        The data: ``sequences[scheme][i, n]`` is the energy of level n at ``cutoffs[i]``.
    warnings
        The text of each warning that was issued.
    """

    theory: Theory
    energies: np.ndarray
    gaps: np.ndarray
    energy_errors: np.ndarray
    gap_errors: np.ndarray
    z2: np.ndarray
    parity: np.ndarray
    cutoffs: np.ndarray
    sequences: dict[str, np.ndarray]
    warnings: tuple[str, ...]
    momentum: int = 0

    def plot(self, level: int = 1, *, quantity: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Plot a level's sequences, and its limit as a band. Returns the axes, as :meth:`Scan.plot` does."""
        level = integer("level", level, 0, len(self.energies) - 1)
        quantity = plots.quantity_of(level, quantity)
        ax = plots.axes(ax, plots.LABELS["emax"], plots.level_label(level, quantity, [self.momentum]))
        for scheme, energies in self.sequences.items():
            gaps = energies - energies[:, :1]
            values = gaps if quantity == "gap" else energies
            ax.plot(self.cutoffs, values[:, level], markersize=4, **plots.style(scheme))
        row = list(self)[level]
        return plots.band(ax, row[quantity], row[f"{quantity}_error"])

    def _table(self) -> Table:
        return self._titled("infinite cutoff", f"from emax <= {self.cutoffs[-1]:g}")


class Sequences(NamedTuple):
    energies: np.ndarray  # [cutoff, scheme, level]
    sectors: list[Sector]  # [level]
    doubts: list[str]


def _holds_the_levels(point: Point) -> bool:
    try:
        point.guessed_counts()
    except ValueError:
        return False
    return True


def grid_of(theory: Theory, emax: float, wanted: Selection) -> Grid:
    """What is computed."""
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
    grid = [
        [Point.of(theory, cutoff, options, wanted) for options in theory._convergence.options]
        for cutoff in cutoffs[cutoffs > lowest]
    ]
    # The lower ones serve only the error, and may not hold all the levels.
    return [points for points in grid[:-FEWEST] if _holds_the_levels(points[0])] + grid[-FEWEST:]


def _sequences(grid: Grid, progress: Progress) -> Sequences:
    """Each level is followed by its rank in its sector."""
    grid[-1][-1].plan()
    workspace = Workspace()
    survey = grid[SURVEYED][-1].solve(workspace, progress)
    sectors = sorted(Sector(level["z2"], level["parity"]) for level in survey)
    counts = Counter(sectors)
    total_work = len(counts) * sum(point.work for points in grid for point in points)

    energies = np.empty((len(grid), len(grid[0]), len(sectors)))
    doubts = {}  # by sector, those of the highest cutoff that has any
    for i, points in enumerate(grid):
        for sector, count in counts.items():
            first = sectors.index(sector)
            wanted = replace(points[0].wanted, z2=sector.z2, parity=sector.parity, levels=count)
            for j, point in enumerate(points):
                found = replace(point, wanted=wanted).solve(workspace, progress)
                energies[i, j, first : first + count] = found.energies
                if found.warnings and i >= len(grid) - WINDOW:
                    where = f"in the sector ({sector.z2:+d}, {sector.parity:+d})"
                    doubts[sector] = [f"{where}, {text}" for text in found.warnings]
                progress(point.work / total_work)
    return Sequences(energies, sectors, [text for own in doubts.values() for text in own])


def fitted(theory: Theory, emax: float, wanted: Selection, progress: Shown) -> Extrapolation:
    """`extrapolate`, with its warnings stored but not issued."""
    grid = grid_of(theory, emax, wanted)
    with bar(progress, 1, "extrapolating") as shown:
        found = _sequences(grid, shown)
    law, m = theory._convergence, theory._basis_mass
    cutoffs = np.array([points[0].emax for points in grid])
    middles = np.array([Edge.of(cutoff, theory.L, smooth=True).middle for cutoff in cutoffs])

    order = np.argsort(limit(law, middles, found.energies, m).value, kind="stable")
    data = found.energies[..., order]
    energies = limit(law, middles, data, m)
    gaps = limit(law, middles, data - data[..., :1], m)
    doubts = found.doubts
    if unsound := ", ".join(map(str, np.flatnonzero(~(energies.sound & gaps.sound)))):
        doubts.append(
            f"the data do not support a fit of level {unsound}, so its error may be too small: raise emax"
        )
    return Extrapolation(
        theory=theory,
        energies=energies.value,
        gaps=gaps.value,
        energy_errors=energies.error,
        gap_errors=gaps.error,
        z2=np.array([found.sectors[level].z2 for level in order]),
        parity=np.array([found.sectors[level].parity for level in order]),
        cutoffs=cutoffs[-FEWEST:],
        sequences={options.scheme: data[-FEWEST:, j] for j, options in enumerate(law.options)},
        warnings=tuple(doubts),
        momentum=wanted.momentum,
    )


def extrapolate(
    theory: Theory,
    emax: float,
    *,
    levels: int = 2,
    z2: int | None = None,
    parity: int | None = None,
    momentum: int = 0,
    progress: bool | None = None,
) -> Extrapolation:
    """The lowest levels at infinite cutoff, from eight cutoffs that end at `emax`.

    Each level is followed by its rank within its sector, in "nnloc" and "nnlo" with ``smooth`` and
    ``winding``. The result is a in a fit of the last six "nnlo" values by a + b/E⁴ + c/E⁵ + d/E⁶ ± e/E⁷.
    The error comes from how far a moves when the fit ends two cutoffs earlier, and when d is dropped.
    Other arguments and the errors are those of :func:`spectrum`.

    Returns
    -------
    Extrapolation
        With a :class:`TruncationWarning` if the data do not support the fit.

    Examples
    --------
    >>> from htetlib import Phi4
    >>> found = extrapolate(Phi4(lam=12.0, L=10), 20)
    >>> print(f"{found.gaps[1]:.4f} ± {found.gap_errors[1]:.0e}")
    0.9104 ± 3e-05
    """
    wanted = Selection(momentum=momentum, z2=z2, parity=parity, levels=levels)
    found = fitted(theory, emax, wanted, progress)
    doubt(*found.warnings)
    return found
