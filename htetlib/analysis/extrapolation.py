"""Levels at infinite cutoff, with errors."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._levels import Selection, Workspace, free_counts
from .._result import Levels
from .._spectrum import Point
from .._theory import Phi4, check_theory
from ..base.checks import doubt, integer, number
from ..base.modes import frequency, period
from ..display import plots
from ..display.progress import Progress, Shown, bar
from ..display.tables import Table
from ..matching.edge import Edge
from ..matching.schemes import Options

SCHEMES = ("nnloc", "nnlo")  # they differ at order emax⁻⁴
OPTIONS = [Options(scheme, smooth=True, winding=True) for scheme in SCHEMES]
SURVEY = -1 - 3 * len(SCHEMES)  # "nnlo", three cutoffs below the last, tells which sectors hold the levels
# Cutoffs, one shell period apart, so that the last ripple of the edge is in phase: how many are computed,
# how many enter one fit, and how few are accepted.
POINTS, WINDOW, FEWEST = 8, 6, 5
# These three were set on the tuning theories of benchmarks/calibration.py.
DRIFT = 0.5  # the error, as a share of the change from the lowest window to the highest
LAST_TERM = 0.4  # and of what the last power changes, in either scheme
STRONGEST = 0.2  # λ/E² at the lowest cutoff of the fit. Beyond it the error was sometimes too small.
NOISE = 1e-7  # the solver's own error, magnified by the fit, in units of m


def _fit(x: np.ndarray, data: np.ndarray, powers: Sequence[int] = (4, 5, 6)) -> tuple[np.ndarray, np.ndarray]:
    """The constant in a fit of data[cutoff, ...] by powers of 1/x, and the worst residual.

    The levels alternate a little, probably as four particles (k, k, −k, −k) enter at every other step.
    """
    u = x[-1] / x
    design = np.column_stack([u**0, *(u**n for n in powers), (-1) ** np.arange(len(x)) * u**7])
    coefficients = np.tensordot(np.linalg.pinv(design), data, 1)
    return coefficients[0], np.abs(data - np.tensordot(design, coefficients, 1)).max(axis=0)


def limit(theory: Phi4, cutoffs: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The limit of data[cutoff, scheme, quantity], its error, and whether the data support it."""
    x, strength = cutoffs - Edge.of(0, theory.L, smooth=True).width / 2, abs(theory._couplings[2:]).max()
    full, residual = _fit(x[-WINDOW:], data[-WINDOW:])
    earlier, shorter = _fit(x[:WINDOW], data[:WINDOW])[0], _fit(x[-WINDOW:], data[-WINDOW:], (4, 5))[0]
    error = np.hypot(DRIFT * (full - earlier)[-1], LAST_TERM * np.abs(full - shorter).max(axis=0))
    error += NOISE * theory.m * data.any(axis=(0, 1))
    enough = strength <= STRONGEST * x[-WINDOW:][0] ** 2 and (len(x) == POINTS or not strength)
    return full[-1], error, (residual[-1] <= error / 20) & enough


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

    theory: Phi4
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

    def plot(self, level: int = 1, *, quantity: str | None = None, ax: Any = None) -> Any:
        """Plot a level's sequences, and its limit as a band. Returns the axes, as :meth:`Scan.plot` does."""
        own = list(self)[integer("level", level, 0, len(self.energies) - 1)]
        ax, quantity = plots.level_axes(ax, "emax", level, quantity)
        for scheme, energies in self.sequences.items():
            values = energies[:, level] - (quantity == "gap") * energies[:, 0]
            ax.plot(self.cutoffs, values, markersize=4, **plots.STYLE[scheme])
        return plots.band(ax, own[quantity], own[f"{quantity}_error"])

    def _table(self) -> Table:
        return self._titled("infinite cutoff", f"from emax <= {self.cutoffs[-1]:g}")


def _holds(circle: Phi4, emax: float, wanted: Selection) -> bool:
    try:
        return bool(free_counts(circle.L, emax, circle.m, wanted, wanted.sectors(circle)))
    except ValueError:
        return False


def points(theory: Phi4, emax: float, wanted: Selection) -> list[Point]:
    """What is computed, by cutoff and then by scheme."""
    emax, circle = number("emax", emax), check_theory(theory).on_circle()[0]
    cutoffs = emax - period(theory.L) * np.arange(POINTS)[::-1]
    boost = frequency(wanted.momentum, circle.L, circle.m) - circle.m
    lowest = Edge.of(emax, theory.L, smooth=True).width + 4 * circle.m + boost
    if cutoffs[-FEWEST] <= lowest:
        raise ValueError(
            f"emax must exceed {lowest + emax - cutoffs[-FEWEST]:g} (4m + 28π/L"
            f"{' + the kinetic energy' * bool(boost)}) to leave room for five smooth cutoffs, got {emax:g}"
        )
    # The others serve only the error, and may not hold all the levels.
    room = [x for x in cutoffs[:-FEWEST].tolist() if x > lowest and _holds(circle, x, wanted)]
    return [Point(theory, x, own, wanted) for x in room + cutoffs[-FEWEST:].tolist() for own in OPTIONS]


def _sequences(grid: list[Point], progress: Progress) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """data[cutoff, scheme, level], the sector of each level, and any warnings."""
    grid[-1].plan()
    workspace, doubts, columns = Workspace(), [], []
    survey = grid[SURVEY].solve(workspace, progress)
    sectors = Counter(zip(survey.z2.tolist(), survey.parity.tolist(), strict=True))
    work = np.array([point.work for point in grid])
    for (z2, parity), count in sorted(sectors.items()):
        wanted, column = replace(grid[0].wanted, z2=z2 or None, parity=parity or None, levels=count), []
        for point, share in zip(grid, work / work.sum() / len(sectors), strict=True):
            found = replace(point, wanted=wanted).solve(workspace, progress)
            column.append(found.energies)
            if point in grid[-WINDOW * len(SCHEMES) :]:
                doubts += [f"in the sector ({z2:+d}, {parity:+d}), {text}" for text in found.warnings]
            progress(share)
        columns.append(np.reshape(column, (-1, len(SCHEMES), count)))
    return np.concatenate(columns, axis=2), np.array(sorted(sectors.elements())), doubts


def fitted(theory: Phi4, emax: float, wanted: Selection, progress: Shown) -> Extrapolation:
    """`extrapolate`, with its warnings stored but not issued."""
    grid, circle = points(theory, emax, wanted), theory.on_circle()[0]
    cutoffs = np.array([point.emax for point in grid[:: len(SCHEMES)]])
    with bar(progress, 1, "extrapolating") as shown:
        data, labels, doubts = _sequences(grid, shown)
    order = np.argsort(limit(circle, cutoffs, data)[0], kind="stable")
    data, labels = data[..., order], labels[order]
    energies, energy_errors, sound = limit(circle, cutoffs, data)
    gaps, gap_errors, sound_gaps = limit(circle, cutoffs, data - data[..., :1])
    if unsound := ", ".join(map(str, np.flatnonzero(~(sound & sound_gaps)))):
        doubts.append(
            f"the data do not support a fit of level {unsound}, so its error may be too small: raise emax"
        )
    sequences = {scheme: data[-FEWEST:, j] for j, scheme in enumerate(SCHEMES)}
    return Extrapolation(
        theory, energies, gaps, energy_errors, gap_errors, labels[:, 0], labels[:, 1], cutoffs[-FEWEST:],
        sequences, tuple(dict.fromkeys(doubts)), wanted.momentum,
    )  # fmt: skip


def extrapolate(
    theory: Phi4,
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
    >>> found = extrapolate(Phi4(lam=12.0, L=10), 20)
    >>> print(f"{found.gaps[1]:.4f} ± {found.gap_errors[1]:.0e}")
    0.9104 ± 3e-05
    """
    found = fitted(theory, emax, Selection._pick(locals()), progress)
    doubt(*found.warnings)
    return found
