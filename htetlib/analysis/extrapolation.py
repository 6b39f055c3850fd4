"""Levels and matrix elements at infinite cutoff, with errors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..base import display
from ..base.checks import ConvergenceError, raise_to, warn
from ..base.display import Progress, Row, Shown, Table, bar
from ..core.model import Selection, model_of, odd_vacuum
from ..core.point import Point
from ..core.result import Levels, aligned
from ..core.search import SharedOperators
from ..core.space import EVEN, ODD, Sector
from ..core.theory import Theory
from .elements import elements, operator_of
from .fit import ENOUGH, FEWEST, Limit, is_too_slow, lengths, limit
from .sequences import Sequences, lowest_sequences, middles_of, points_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


LIMIT = "limit"  # stands for the scheme in a table


@dataclass(frozen=True)
class LimitPoint(Point):
    """What an extrapolation is asked for. Its cutoff is the highest."""

    operator: int | str | None = None

    @classmethod
    def asked(
        cls, theory: Theory, emax: float, wanted: Selection, operator: int | str | None
    ) -> "LimitPoint":
        point = Point.of(theory, emax, model_of(theory).convergence.options, wanted)
        return cls(point.model, point.emax, point.options, wanted, operator)

    @property
    def settings(self) -> Row:
        columns = super().settings | {"scheme": LIMIT}
        if self.operator:
            columns["operator"] = self.operator if isinstance(self.operator, str) else f"phi^{self.operator}"
        return columns

    @property
    def work(self) -> float:
        return 3 * super().work

    def sequence(self, here: bool = True) -> list[Point]:
        """Return the points of the fit by rising cutoff. Raises every error that can be foreseen."""
        points = points_of(self)
        hamiltonian = points[-1].hamiltonian(here)
        if self.operator:
            self.space.require(hamiltonian.observable(self.operator).cost(self.space), here)
        return points


class Followed(NamedTuple):
    """The data of an extrapolation, and what it takes to compute them in another scheme."""

    asked: LimitPoint
    points: Sequence[Point]
    counts: dict[Sector, int]
    order: np.ndarray  # from the levels by sector to the levels by energy
    energies: np.ndarray  # [cutoff, level by sector]
    constant: float = 0.0  # to be added to every level

    @property
    def sequence(self) -> np.ndarray:
        """[cutoff, level] in the scheme that is fitted."""
        return self.energies[:, self.order] + self.constant

    def beside(self, cutoffs: int) -> dict[str, np.ndarray]:
        """Compute the levels at so many of the highest cutoffs, in each scheme that is only shown."""
        by_scheme = {}
        for options in self.asked.model.convergence.beside:
            other = Sequences([replace(point, options=options) for point in self.points[-cutoffs:]])
            other.follow(self.counts, Progress())
            by_scheme[options.scheme] = other.energies[:, self.order] + self.constant
        return by_scheme


@dataclass(frozen=True, repr=False, eq=False)
class Extrapolation(Levels):
    """Levels at infinite cutoff, in order of energy.

    Iterating gives a dict for each level, as for a :class:`Spectrum`. Its ``scheme`` is "limit", and it has
    the errors too. The matrix elements of level i are ``element_0``, ``element_1`` and so on, in row i.

    Attributes
    ----------
    energies
        The limits of the levels. A :class:`Phi4Torus` measures them from level 0.
    gaps
        The limits of their distances from level 0.
    energy_errors
        The uncertainties. For the three lowest levels, in `the ranges that were tested <validation.html>`_,
        nine limits in ten lie within twice the error. For other levels the errors are only estimates.
    gap_errors
        The same for the gaps.
    z2
        The Z2 of each level, as in :class:`Spectrum`. Likewise ``parity``.
    elements
        If a `power` or a `coupling` was given, the limits of the matrix elements between the levels, with the
        signs of the highest cutoff. Their uncertainties are ``element_errors``. Otherwise both are None.
    cutoffs
        The five highest cutoffs. The fit uses more, which are in ``all_cutoffs``.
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
        """The energy of level n at ``cutoffs[i]``, as ``sequences[scheme][i, n]``.

        For a :class:`Phi4` it has "nnloc" too, which no limit needs. So that is computed on the first use,
        which takes about half as long as the extrapolation did.
        """
        scheme = self._source.asked.options.scheme
        return self._source.beside(FEWEST) | {scheme: self._source.sequence[-FEWEST:]}

    @property
    def all_cutoffs(self) -> np.ndarray:
        """Every cutoff that was computed, in rising order."""
        return np.array([point.emax for point in self._source.points])

    @property
    def all_sequences(self) -> dict[str, np.ndarray]:
        """The same as ``sequences`` at ``all_cutoffs``, for the scheme that was fitted, to redo the fit.

        A level is NaN at a cutoff that has too few states for it.
        """
        return {self._source.asked.options.scheme: self._source.sequence}

    @property
    def _settings(self) -> Row:
        return replace(self._source.asked, model=self._model).settings

    def __iter__(self) -> Iterator[Row]:
        for i, row in enumerate(super().__iter__()):
            if self.elements is not None and self.element_errors is not None:
                for j in range(len(self.energies)):
                    row[f"element_{j}"] = float(self.elements[i, j])
                    row[f"element_{j}_error"] = float(self.element_errors[i, j])
            yield row

    def plot(
        self, level: int | Iterable[int] = 1, *, quantity: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot the sequences of a level or of several, and each limit as a band.

        It draws every scheme of ``sequences``, so for a :class:`Phi4` the first plot computes "nnloc".

        Parameters
        ----------
        level
            The number of a level, or several.
        quantity
            "gap" or "energy". The default is the gap, and the energy if level 0 is drawn.
        ax
            The Matplotlib axes to draw on, which are returned. By default a new figure is made.

        Examples
        --------
        >>> from htetlib import Phi4, extrapolate
        >>> ax = extrapolate(Phi4(lam=12.0, L=6), 28).plot(level=1)
        >>> _ = ax.set_title("The gap")
        """
        levels = display.levels_of(level, len(self.energies) - 1)
        quantity = display.quantity_of(levels, quantity)
        ax = display.axes(ax, display.LABELS["emax"], display.level_label(levels, quantity, [self.momentum]))
        rows = list(self)
        for n, drawn in enumerate(levels):
            for scheme, energies in self.sequences.items():
                is_gap = quantity == "gap" or self._model.convergence.lowest is None
                values = energies - energies[:, :1] if is_gap else energies
                style = display.style(scheme)
                if len(levels) > 1:
                    style["label"] += f", level {drawn}"
                    style["color"] = display.colour(n)
                ax.plot(self.cutoffs, values[:, drawn], markersize=4, **style)
            display.band(
                ax, rows[drawn][quantity], rows[drawn][f"{quantity}_error"], is_named=drawn == levels[-1]
            )
        return ax

    def _table(self) -> Table:
        return self._titled("infinite cutoff", f"from emax <= {self.cutoffs[-1]:g}")


def _element_sequence(
    sequences: Sequences, operator: int | str, progress: Progress
) -> tuple[np.ndarray, list[str]]:
    """[cutoff, bra, ket] with the signs of the highest cutoff, and any warnings.

    From that cutoff down, each level is followed as far as its sign can be. Below, its elements are NaN.
    """
    spectra, count = sequences.spectra, len(sequences.sectors)
    by_cutoff = np.full((len(sequences.points), count, count), np.nan)
    followed = np.ones(count, bool)
    messages = []
    reference = spectra[-1]
    for done, spectrum in enumerate(reversed(spectra)):
        places = sequences.places(spectrum)
        reference, lost = aligned(spectrum, reference)
        may_stop = done >= FEWEST
        if may_stop:
            followed[places[lost]] = False
        elif lost.any():
            advice = raise_to(1.5 * spectra[-1].emax)
            messages = [f"a level changes too much between two cutoffs to follow its sign: {advice}"]
        if not followed.any():
            break
        try:
            by_cutoff[-1 - done][np.ix_(places, places)] = elements(reference, reference, operator)
        except (ValueError, ConvergenceError):
            is_spurious = bool(spectrum.warnings)
            if not (is_spurious and may_stop):
                raise
            break
        by_cutoff[-1 - done, ~followed] = by_cutoff[-1 - done, :, ~followed] = np.nan
        progress(1 / len(spectra))
    return by_cutoff, messages


def _unsupported(points: Sequence[Point], cutoffs: int) -> list[str]:
    """The warning, unless a sequence of so many cutoffs is long and high enough."""
    least = points[-1].model.convergence.least_energy
    is_free = not least
    spacing = points[-1].emax - points[-2].emax
    lacking = max((ENOUGH - cutoffs) * spacing, least - middles_of(points)[-1])
    if is_free or lacking <= 0:
        return []
    advice = raise_to(points[-1].emax + lacking)
    return [f"the data do not support a fit, so the errors may be too small: {advice}"]


def fitted(asked: LimitPoint, progress: Shown, shared: SharedOperators | None = None) -> Extrapolation:
    """`extrapolate`, with its warnings stored but not issued."""
    theory, wanted, operator = asked.theory, asked.wanted, asked.operator
    points = asked.sequence()
    convergence, m = asked.model.convergence, asked.model.basis_mass
    middles = middles_of(points)

    with bar(progress, 1, "extrapolating") as shown:
        sequences = lowest_sequences(points, shown.part(0.5 if operator else 1), bool(operator), shared)
        if operator:
            by_cutoff, lost = _element_sequence(sequences, operator, shown.part(0.5))

    by_sector = sequences.energies
    has_energies = convergence.lowest is not None
    ranked = by_sector if has_energies else by_sector - by_sector[:, :1]
    order = np.argsort(limit(convergence.gaps, middles, ranked, m).value, kind="stable")[: wanted.levels]
    data = by_sector[:, order]
    shortest = lengths(data).min()
    if shortest < FEWEST:
        raise ValueError(f"the lower cutoffs have too few states for {wanted.levels} levels: raise emax")
    lowest = Limit(np.zeros(()), np.zeros(()))
    if convergence.lowest:
        lowest = limit(convergence.lowest, middles, data[:, 0], m)
    gaps = limit(convergence.gaps, middles, data - data[:, :1], m)

    # The warnings of the highest cutoff that has any. Those below the last few have little weight in a limit.
    messages = next(
        (list(spectrum.warnings) for spectrum in sequences.spectra[::-1][:FEWEST] if spectrum.warnings), []
    )
    is_slow = is_too_slow(convergence.gaps, middles, np.column_stack([data[:, 0], data - data[:, :1]]), m)
    if any(spectrum.imag.any() for spectrum in sequences.spectra[-FEWEST:]) and not messages:
        messages.append("some levels are complex, and the limits are those of their real parts alone")
    matrix: Limit | None = None
    if operator:
        unit = points[-1].hamiltonian(here=False).observable(operator).unit
        by_cutoff = by_cutoff[:, order][:, :, order]
        matrix = limit(convergence.elements, middles, by_cutoff, unit)
        shortest = lengths(by_cutoff).min()
        messages += lost
        is_slow |= is_too_slow(convergence.elements, middles, by_cutoff, unit)
    if is_slow:
        messages.append(
            "a sequence does not converge like a power of the cutoff, or does so too slowly, so its limit "
            f"and its error mean little: {raise_to(1.3 * asked.emax)}, and look at all_sequences"
        )
    sectors = [sequences.sectors[n] for n in order]
    if sectors[:2] == [ODD, EVEN] and points[-1].hamiltonian(here=False).has_even_vacuum:
        messages.append(odd_vacuum(gaps.value[1], raise_to(1.5 * asked.emax)))
    z2, parity = np.array(sectors).T
    return Extrapolation(
        theory=theory,
        energies=lowest.value + gaps.value,
        gaps=gaps.value,
        energy_errors=np.hypot(lowest.error, gaps.error),
        gap_errors=gaps.error,
        z2=z2,
        parity=parity,
        cutoffs=np.array([point.emax for point in points[-FEWEST:]]),
        _source=Followed(asked, points, sequences.counts, order, by_sector),
        warnings=(*messages, *_unsupported(points, shortest)),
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
    power: int | str | None = None,
    coupling: str | None = None,
    progress: bool | None = None,
) -> Extrapolation:
    """The lowest levels at infinite cutoff, from up to nine cutoffs that end at `emax`.

    Each level is followed by its rank within its sector, with a smooth cutoff whose middle is E. For a
    :class:`Phi4` the scheme is "nnlo" with ``winding``, and a gap is a in a fit by a + (b + c ln E)/E⁵ +
    d/E⁶. The lowest level has ln²E/E⁵ too. For a :class:`Schwinger` it is "lo", and a + b/E² + c/E³. Each fit
    also has two terms that alternate. For a :class:`Phi4Torus` it is "nlo", and a + b/E² + c/E³ + d/E⁴, by
    least squares through seven cutoffs. The error comes from how far a moves when the fit ends earlier, or
    has other terms.

    No form is known for a theory of your own, so the fit is a + b/Eᵖ with a free power. A :class:`Potential`
    is solved in "nlo", and any other in "raw". Their errors include a fraction of the step to the limit.

    Parameters
    ----------
    theory
        Any theory that :func:`spectrum` takes.
    emax
        The highest cutoff. The others lie below it, 4π/L apart on a circle.
    levels
        How many levels to return. The errors are calibrated for the three lowest.
    z2, parity, momentum, progress
        The sector, the frame and the progress bar, as for :func:`spectrum`.
    power, coupling
        Also take the limit of the matrix elements of ``:φᵖ(0):``, or of the operator of a coupling, between
        these levels, as :func:`matrix_elements` defines them. That takes two to five times as long.

    Returns
    -------
    Extrapolation
        With a :class:`TruncationWarning` if the data do not support the fit. The exceptions are those of
        :func:`spectrum`.

    Examples
    --------
    >>> from htetlib import Phi4, extrapolate
    >>> found = extrapolate(Phi4(lam=12.0, L=10), 20, power=1)
    >>> print(f"{found.gaps[1]:.4f}, {found.elements[0, 1]:.3f}")
    0.9104, 0.233
    """
    wanted = Selection(momentum=momentum, z2=z2, parity=parity, levels=levels)
    result = fitted(LimitPoint.asked(theory, emax, wanted, operator_of(power, coupling)), progress)
    warn(*result.warnings)
    return result
