"""Levels and matrix elements at infinite cutoff, with errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._point import Point
from .._result import Levels, Spectrum, aligned
from ..base.checks import ConvergenceError, doubt, integer
from ..base.edge import Edge
from ..display import plots
from ..display.progress import Progress, Shown, bar
from ..display.tables import Table
from ..fock import size
from ..fock.states import Sector
from ..interface.options import Selection
from ..interface.theory import Theory
from .elements import elements, elements_cost
from .fit import ENOUGH, FEWEST, Limit, limit
from .sequences import follow, points_of, survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TRUSTED = 5  # the highest cutoffs, whose warnings are passed on. The others have little weight in a limit.
UNSUPPORTED = "the data do not support a fit, so the errors may be too small: raise emax"


class Source(NamedTuple):
    """The last few spectra of an extrapolation, and what it takes to compute them in another scheme."""

    points: list[Point]
    sectors: list[Sector]
    order: np.ndarray  # from the levels by sector to the levels by energy
    energies: np.ndarray  # [cutoff, level by sector]
    constant: float = 0.0  # to be added to every level

    def sequences(self) -> dict[str, np.ndarray]:
        convergence = self.points[0].theory._convergence
        found = {}
        for options in convergence.beside:
            points = [replace(point, options=options) for point in self.points]
            found[options.scheme] = np.array(
                [own.energies for own in follow(points, self.sectors, Progress())]
            )
        found[convergence.options.scheme] = self.energies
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
    _source: Source = field(repr=False)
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


class Elements(NamedTuple):
    sequence: np.ndarray  # [cutoff, bra, ket], with the signs of the highest cutoff
    doubts: list[str]


def _elements_at(spectrum: Spectrum, power: int) -> np.ndarray:
    if spectrum.imag.any():
        raise ValueError(
            f"a level at emax = {spectrum.emax:g} is complex, and has no matrix elements: raise emax"
        )
    return elements(spectrum, spectrum, power)


def _element_sequence(spectra: list[Spectrum], power: int, progress: Progress) -> Elements:
    """From the highest cutoff down, as far as the levels can be followed."""
    found: list[np.ndarray] = []
    doubts = []
    reference = spectra[-1]
    for spectrum in reversed(spectra):
        reference = aligned(spectrum, reference)
        is_lost = len(reference.warnings) > len(spectrum.warnings)
        may_stop = len(found) >= FEWEST
        if is_lost and may_stop:
            break
        if is_lost:
            doubts = ["a level changes too much between two cutoffs to follow its sign: raise emax"]
        try:
            found.append(_elements_at(reference, power))
        except (ValueError, ConvergenceError):
            has_sunk = bool(spectrum.warnings)
            if not (has_sunk and may_stop):
                raise
            break
        progress(1 / len(spectra))
    if len(found) < min(ENOUGH, len(spectra)):
        doubts.append(UNSUPPORTED)
    return Elements(np.array(found[::-1]), doubts)


def _doubts(spectra: list[Spectrum], middles: np.ndarray) -> list[str]:
    """Those of the highest cutoff that has any, and whether the sequence is long and high enough."""
    found = next((list(own.warnings) for own in spectra[: -TRUSTED - 1 : -1] if own.warnings), [])
    least = spectra[-1].theory._convergence.least_energy
    is_free = not least
    if not is_free and (len(spectra) < ENOUGH or middles[-1] < least):
        found.append(UNSUPPORTED)
    return found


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
    middles = np.array([Edge.of(point.emax, theory.L, smooth=True).middle for point in points])

    matrix: Limit | None = None
    with bar(progress, 1, "extrapolating") as shown:
        sectors = survey(points, shown)
        spectra = follow(points, sectors, shown.part(0.5 if power else 1), vectors=bool(power))
        doubts = _doubts(spectra, middles)
        if power:
            sequence, lost = _element_sequence(spectra, power, shown.part(0.5))
            matrix = limit(convergence.elements, middles[-len(sequence) :], sequence, unit=1.0)
            doubts += [text for text in lost if text not in doubts]

    by_sector = np.array([spectrum.energies for spectrum in spectra])
    order = np.argsort(limit(convergence.gaps, middles, by_sector, m).value, kind="stable")
    data = by_sector[:, order]
    lowest = limit(convergence.lowest, middles, data[:, 0], m)
    gaps = limit(convergence.gaps, middles, data - data[:, :1], m)
    return Extrapolation(
        theory=theory,
        energies=lowest.value + gaps.value,
        gaps=gaps.value,
        energy_errors=np.hypot(lowest.error, gaps.error),
        gap_errors=gaps.error,
        z2=spectra[-1].z2[order],
        parity=spectra[-1].parity[order],
        cutoffs=np.array([point.emax for point in points[-FEWEST:]]),
        _source=Source(points[-FEWEST:], sectors, order, by_sector[-FEWEST:]),
        warnings=tuple(doubts),
        momentum=wanted.momentum,
        elements=matrix.value[np.ix_(order, order)] if matrix else None,
        element_errors=matrix.error[np.ix_(order, order)] if matrix else None,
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
