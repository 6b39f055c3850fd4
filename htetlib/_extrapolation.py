"""Levels at infinite cutoff, with errors."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _plots, _size
from ._checks import integer, number
from ._edge import Edge
from ._finite_volume import window
from ._progress import Step, bar
from ._result import Tabular, describe, energy_format, plain
from ._spectrum import MOST_LEVELS, Series, warn
from ._theory import Phi4, check_theory

# The two schemes differ at order emax⁻⁴, and mostly approach the limit from opposite sides.
SCHEMES = ("nnloc", "nnlo")
POINTS = 5  # cutoffs in a fit, one shell period apart, so that the last ripple of the edge is in phase
# These two were set on the tuning grid of benchmarks/calibration.py.
LAST_TERM = 0.7  # the error, as a share of what the last term of the fit changes
STRONGEST = 0.2  # λ/E² at the lowest cutoff. Beyond it the error was sometimes too small.
NOISE = 1e-7  # the solver's own error, magnified by the fit, in units of m


def _fit(x: np.ndarray, data: np.ndarray, powers: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Fit data[cutoff, ...] with a constant plus powers of 1/x. Return it and the worst residual."""
    design = (x[-1] / x[:, None]) ** np.array([0, *powers])
    coefficients = np.tensordot(np.linalg.pinv(design), data, 1)
    return coefficients[0], np.abs(data - np.tensordot(design, coefficients, 1)).max(axis=0)


def limit(theory: Phi4, cutoffs: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The limit of data[cutoff, scheme, quantity], its error, and whether the data support it."""
    x = cutoffs - Edge.of(0, theory.L, smooth=True).width / 2
    (full, residual), (shorter, _) = _fit(x, data, (4, 5, 6)), _fit(x, data, (4, 5))
    error = np.hypot(np.ptp(full, axis=0), LAST_TERM * np.abs(full - shorter).max(axis=0))
    error += NOISE * theory.m * data.any(axis=(0, 1))
    smooth = residual.max(axis=0) <= error / 20
    return full.mean(axis=0), error, smooth & (theory.lam <= STRONGEST * x[0] ** 2)


@dataclass(frozen=True, repr=False, eq=False)
class Extrapolation(Tabular):
    """Levels at infinite cutoff, in order of energy.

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
        The five cutoffs that were fitted.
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

    def plot(self, level: int = 1, *, quantity: str | None = None, ax: Any = None) -> Any:
        """Plot a level's sequences, and its limit as a band. Arguments are as in :meth:`Scan.plot`."""
        level = integer("level", level, 0, len(self.energies) - 1)
        ax, quantity = _plots.axes(ax, level, quantity)
        gap = quantity == "gap"
        for scheme, energies in self.sequences.items():
            ax.plot(
                self.cutoffs, energies[:, level] - gap * energies[:, 0], markersize=4, **_plots.STYLE[scheme]
            )
        value, error = (
            x[level] for x in ((self.gaps, self.gap_errors) if gap else (self.energies, self.energy_errors))
        )
        ax.axhspan(value - error, value + error, color="0.8", label="limit, one error each way")
        ax.axhline(value, color="0.3", linewidth=0.8)
        ax.legend(fontsize="small")
        return ax

    def _plain(self) -> dict[str, Any]:
        sequences = {scheme: energies.tolist() for scheme, energies in self.sequences.items()}
        return plain(self, "energies energy_errors gaps gap_errors z2 parity cutoffs warnings") | {
            "sequences": sequences
        }

    def _table(self) -> tuple[str, Sequence[str], Sequence[Sequence[str]], Sequence[str]]:
        levels = zip(
            self.energies, self.energy_errors, self.gaps, self.gap_errors, self.z2, self.parity, strict=True
        )
        digits = energy_format(self.theory)
        rows = [
            [
                str(n),
                format(e, digits),
                f"{de:.1e}",
                format(g, digits),
                f"{dg:.1e}",
                f"{z2:+d}",
                f"{parity:+d}",
            ]
            for n, (e, de, g, dg, z2, parity) in enumerate(levels)
        ]
        title = f"infinite cutoff: {describe(self.theory)}, from emax <= {self.cutoffs[-1]:g}"
        return title, ["level", "energy", "error", "gap", "error", "z2", "parity"], rows, self.warnings


def extrapolate(
    theory: Phi4,
    emax: float,
    *,
    levels: int = 2,
    z2: int | None = None,
    parity: int | None = None,
    progress: bool | None = None,
) -> Extrapolation:
    """The lowest levels at infinite cutoff, from five cutoffs that end at `emax`.

    Each level is followed by its rank within its sector, in "nnloc" and "nnlo" with the smooth edge.
    Each sequence is fitted with a + b/E⁴ + c/E⁵ + d/E⁶. The error comes from how far the two schemes
    disagree, and from how much the last term matters. Other arguments are those of :func:`spectrum`.
    """
    emax, circle = number("emax", emax), check_theory(theory).on_circle()[0]
    cutoffs = emax - window(theory.L) * np.arange(POINTS)[::-1]
    least = emax - cutoffs[0] + Edge.of(emax, theory.L, smooth=True).width + 4 * circle.m
    if emax <= least:
        raise ValueError(
            f"emax must exceed {least:g} (4m + 28π/L) to leave room for {POINTS} smooth cutoffs, got {emax:g}"
        )
    _size.require(circle.L, emax, circle.m, levels=integer("levels", levels, 1, MOST_LEVELS))

    doubts, columns = [], []
    with bar(progress, 1, "extrapolating") as shown:
        common: dict[str, Any] = {"smooth": True, "progress": Step(shown)}
        middle = cutoffs[POINTS // 2]  # tells which sectors hold the levels
        survey = Series._single(middle)._compute(
            theory, middle, scheme="nnloc", levels=levels, z2=z2, parity=parity, **common
        )
        sectors = Counter(zip(survey.z2.tolist(), survey.parity.tolist(), strict=True))
        series = Series._single(emax)
        for (own_z2, own_parity), count in sorted(sectors.items()):
            column = np.empty((POINTS, len(SCHEMES), count))
            for i, cutoff in enumerate(cutoffs):
                for j, scheme in enumerate(SCHEMES):
                    found = series._compute(
                        theory, cutoff, scheme=scheme, levels=count, z2=own_z2, parity=own_parity, **common
                    )
                    column[i, j] = found.energies
                    doubts += [
                        f"in the sector ({own_z2:+d}, {own_parity:+d}), {text}" for text in found.warnings
                    ]
                shown.update(1 / (POINTS * len(sectors)))
            columns.append(column)

    data, labels = np.concatenate(columns, axis=2), np.array(sorted(sectors.elements()))
    order = np.argsort(limit(circle, cutoffs, data)[0], kind="stable")
    data, labels = data[..., order], labels[order]
    energies, energy_errors, sound = limit(circle, cutoffs, data)
    gaps, gap_errors, sound_gaps = limit(circle, cutoffs, data - data[..., :1])
    if unsound := ", ".join(map(str, np.flatnonzero(~(sound & sound_gaps)))):
        doubts.append(
            f"the data do not support a fit of level {unsound}, so its error may be too small: raise emax"
        )
    sequences = {scheme: data[:, j] for j, scheme in enumerate(SCHEMES)}
    notes = tuple(dict.fromkeys(doubts))
    return warn(
        Extrapolation(
            theory,
            energies,
            gaps,
            energy_errors,
            gap_errors,
            labels[:, 0],
            labels[:, 1],
            cutoffs,
            sequences,
            notes,
        )
    )
