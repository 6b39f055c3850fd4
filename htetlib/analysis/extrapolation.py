"""Levels and matrix elements at infinite cutoff, with errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._point import Point
from .._result import Levels, aligned
from ..base.checks import ConvergenceError, doubt, integer, raise_to
from ..display import plots
from ..display.progress import Progress, Shown, bar
from ..display.tables import Table
from ..fock import size
from ..fock.states import Sector
from ..interface.options import Selection
from ..interface.theory import Theory
from .elements import elements, elements_cost
from .fit import ENOUGH, FEWEST, Limit, lengths, limit
from .sequences import Sequences, lowest_sequences, middles_of, points_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Followed(NamedTuple):
    """The data of an extrapolation, and what it takes to compute them in another scheme."""

    points: Sequence[Point]
    counts: dict[Sector, int]
    order: np.ndarray  # from the levels by sector to the levels by energy
    energies: np.ndarray  # [cutoff, level by sector]
    constant: float = 0.0  # to be added to every level

    def sequences(self) -> dict[str, np.ndarray]:
        convergence = self.points[0].theory._convergence
        found = {}
        for options in convergence.beside:
            other = Sequences([replace(point, options=options) for point in self.points[-FEWEST:]])
            other.follow(self.counts, Progress())
            found[options.scheme] = other.energies
        found[convergence.options.scheme] = self.energies[-FEWEST:]
        return {scheme: energies[:, self.order] + self.constant for scheme, energies in found.items()}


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
    elements
        If a `power` was given, the limits of ``⟨i| :φᵖ(0): |j⟩`` between the levels, with the signs of the
        highest cutoff. Their uncertainties are ``element_errors``. Otherwise both are None.
    cutoffs
        The five highest cutoffs.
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
    _source: Followed = field(repr=False)
    warnings: tuple[str, ...]
    momentum: int = 0
    elements: np.ndarray | None = None
    element_errors: np.ndarray | None = None

    @cached_property
    def sequences(self) -> dict[str, np.ndarray]:
        """The data: ``sequences[scheme][i, n]`` is the energy of level n at ``cutoffs[i]``.

        For a :class:`Phi4` it has "nnloc" too, which no limit needs. So that is computed on the first use,
        which takes about half as long as the extrapolation did.
        """
        return self._source.sequences()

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


def _element_sequence(sequences: Sequences, power: int, progress: Progress) -> tuple[np.ndarray, list[str]]:
    """[cutoff, bra, ket] with the signs of the highest cutoff, and any doubts.

    From that cutoff down, each level is followed as far as its sign can be. Below, its elements are NaN.
    """
    spectra, count = sequences.spectra, len(sequences.sectors)
    found = np.full((len(sequences.points), count, count), np.nan)
    followed = np.ones(count, bool)
    doubts = []
    reference = spectra[-1]
    for done, spectrum in enumerate(reversed(spectra)):
        places = sequences.places(spectrum)
        reference, lost = aligned(spectrum, reference)
        may_stop = done >= FEWEST
        if may_stop:
            followed[places[lost]] = False
        elif lost.any():
            advice = raise_to(1.5 * spectra[-1].emax)
            doubts = [f"a level changes too much between two cutoffs to follow its sign: {advice}"]
        if not followed.any():
            break
        try:
            found[-1 - done][np.ix_(places, places)] = elements(reference, reference, power)
        except (ValueError, ConvergenceError):
            is_spurious = bool(spectrum.warnings)
            if not (is_spurious and may_stop):
                raise
            break
        found[-1 - done, ~followed] = found[-1 - done, :, ~followed] = np.nan
        progress(1 / len(spectra))
    return found, doubts


def _unsupported(points: Sequence[Point], cutoffs: int) -> list[str]:
    """The warning, unless a sequence of so many cutoffs is long and high enough."""
    least = points[-1].theory._convergence.least_energy
    is_free = not least
    spacing = points[-1].emax - points[-2].emax
    lacking = max((ENOUGH - cutoffs) * spacing, least - middles_of(points)[-1])
    if is_free or lacking <= 0:
        return []
    advice = raise_to(points[-1].emax + lacking)
    return [f"the data do not support a fit, so the errors may be too small: {advice}"]


def fitted(
    theory: Theory, emax: float, wanted: Selection, progress: Shown, power: int | None = None
) -> Extrapolation:
    """`extrapolate`, with its warnings stored but not issued."""
    points = points_of(theory, emax, wanted)
    plan = points[-1].plan()
    if power:
        plan.hamiltonian.field(power)  # refuses an operator that the theory lacks
        size.require(points[-1].circle, elements_cost(points[-1].circle))
    convergence, m = theory._convergence, theory._basis_mass
    middles = middles_of(points)

    with bar(progress, 1, "extrapolating") as shown:
        sequences = lowest_sequences(points, shown.part(0.5 if power else 1), vectors=bool(power))
        if power:
            by_cutoff, lost = _element_sequence(sequences, power, shown.part(0.5))

    by_sector = sequences.energies
    order = np.argsort(limit(convergence.gaps, middles, by_sector, m).value, kind="stable")[: wanted.levels]
    data = by_sector[:, order]
    shortest = lengths(data).min()
    if shortest < FEWEST:
        raise ValueError(f"the lower cutoffs have too few states for {wanted.levels} levels: raise emax")
    lowest = limit(convergence.lowest, middles, data[:, 0], m)
    gaps = limit(convergence.gaps, middles, data - data[:, :1], m)

    # The warnings of the highest cutoff that has any. Those below the last few have little weight in a limit.
    doubts = next((list(own.warnings) for own in sequences.spectra[::-1][:FEWEST] if own.warnings), [])
    matrix: Limit | None = None
    if power:
        by_cutoff = by_cutoff[:, order][:, :, order]
        matrix = limit(convergence.elements, middles, by_cutoff, unit=1.0)
        shortest = lengths(by_cutoff).min()
        doubts += lost
    z2, parity = np.array(sequences.sectors)[order].T
    return Extrapolation(
        theory=theory,
        energies=lowest.value + gaps.value,
        gaps=gaps.value,
        energy_errors=np.hypot(lowest.error, gaps.error),
        gap_errors=gaps.error,
        z2=z2,
        parity=parity,
        cutoffs=np.array([point.emax for point in points[-FEWEST:]]),
        _source=Followed(points, sequences.counts, order, by_sector),
        warnings=(*doubts, *_unsupported(points, shortest)),
        momentum=wanted.momentum,
        elements=matrix.value if matrix else None,
        element_errors=matrix.error if matrix else None,
    )


def extrapolate(
    theory: Theory,
    emax: float,
    *,
    levels: int = 2,
    z2: int | None = None,
    parity: int | None = None,
    momentum: int = 0,
    power: int | None = None,
    progress: bool | None = None,
) -> Extrapolation:
    """The lowest levels at infinite cutoff, from nine cutoffs that end at `emax`.

    Each level is followed by its rank within its sector, with a smooth edge whose middle is E. For a
    :class:`Phi4` the scheme is "nnlo" with ``winding``, and a gap is a in a fit by a + (b + c ln E)/E⁵ +
    d/E⁶. The lowest level has ln²E/E⁵ too. For a :class:`Schwinger` it is "lo", and a + b/E² + c/E³. Each fit
    also has two terms that alternate. The error comes from how far a moves when the fit ends earlier, or has
    other terms.

    Parameters
    ----------
    power
        Also take the limit of the matrix elements of ``:φᵖ(0):`` between these levels, as
        :func:`matrix_elements` defines them. That takes two to five times as long.

    Returns
    -------
    Extrapolation
        With a :class:`TruncationWarning` if the data do not support the fit. The other arguments and the
        errors are those of :func:`spectrum`.

    Examples
    --------
    >>> from htetlib import Phi4
    >>> found = extrapolate(Phi4(lam=12.0, L=10), 20, power=1)
    >>> print(f"{found.gaps[1]:.4f}, {found.elements[0, 1]:.3f}")
    0.9104, 0.233
    """
    wanted = Selection(momentum=momentum, z2=z2, parity=parity, levels=levels)
    power = None if power is None else integer("power", power, 1, 4)
    found = fitted(theory, emax, wanted, progress, power)
    doubt(*found.warnings)
    return found
