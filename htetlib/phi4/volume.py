"""The mass and the vacuum energy of φ⁴ in infinite volume, from three small circles."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from ..analysis.extrapolation import Extrapolation, LimitPoint, fitted
from ..base import display
from ..base.checks import choice, number, warn, within
from ..base.display import Progress, Row, Table, Tabular, bar
from ..base.threads import each
from ..circle import size
from ..core.model import Selection, model_of
from ..core.theory import Theory
from . import fermion
from .fermion import FiniteSize, Measured
from .theory import Phi4

if TYPE_CHECKING:
    from matplotlib.axes import Axes


STRONGEST = 4  # g4/m², as far as the errors were calibrated
# Weak coupling makes the fermion's interactions large, but allows circles on which they hardly matter. So
# each formula serves up to this g4/m². tests/test_volume.py compares the two at each switch.
FINITE_SIZE = {0.1: FiniteSize.NONE, 0.6: FiniteSize.TT, STRONGEST: FiniteSize.SPIN_THREE}
# By g4/m², the mL of the largest circle, where the cutoff and the formula leave equal errors. They were
# tuned at 0.3, 0.7, 1.25, 2.2, 2.775 and 3.7, which benchmarks/volume.py leaves out of its calibration.
LARGEST = {0: 17, 0.6: 9.5, 1.25: 6.2, 2: 4.55, 2.775: 3.48, STRONGEST: 3.05}
CIRCLES = {0.7: 3.5e4, 0.85: 1e5, 1.0: 2.4e5}  # each as a fraction of the largest, and its states at effort 1
GROWTH = 0.04  # the circles grow with this power of the effort, which keeps that balance
LEAST_EFFORT = 0.1
MOST_EFFORT = 100
HEAVIEST = 1e29  # m, which leaves room for the heavier basis
LEVELS = Selection(parity=1, levels=3)


@dataclass(frozen=True, repr=False, eq=False)
class InfiniteVolume(Tabular):
    """The theory in infinite volume.

    Iterating gives a dict for each circle, with the theory, the values, their errors and the warnings. The
    last is the result. In these rows, as in ``masses``, the mass is negative in the broken phase. The error
    of a smaller circle is that of the result, plus its distance from the result.

    Attributes
    ----------
    mass
        The mass of the particle, or of the kink if ``broken``, at the ``lam`` and ``m`` asked for.
    energy_density
        The vacuum energy per unit length.
    mass_error
        Like ``energy_density_error``, calibrated so that at least nine in ten lie within twice the error.
    broken
        Whether the Z2 symmetry is spontaneously broken.
    lengths
        The circles. ``masses`` and ``energy_densities`` hold the values from each, with negative masses in
        the broken phase.
    extrapolations : tuple[Extrapolation, ...]
        The three lowest levels on each circle. Their cutoffs refer to a basis heavier than m.
    warnings
        The text of each warning that was issued.
    """

    lam: float
    m: float
    mass: float
    mass_error: float
    energy_density: float
    energy_density_error: float
    broken: bool
    lengths: np.ndarray
    masses: np.ndarray
    energy_densities: np.ndarray
    extrapolations: tuple[Extrapolation, ...]
    warnings: tuple[str, ...]

    def __iter__(self) -> Iterator[Row]:
        masses, densities = self.masses.tolist(), self.energy_densities.tolist()
        for L, mass, density in zip(self.lengths.tolist(), masses, densities, strict=True):
            yield {
                "L": L,
                "mass": mass,
                "energy_density": density,
                "mass_error": self.mass_error + abs(mass - masses[-1]),
                "energy_density_error": self.energy_density_error + abs(density - densities[-1]),
                "broken": self.broken,
                "lam": self.lam,
                "m": self.m,
                "theory": Phi4.__name__,
                "warning": "; ".join(self.warnings),
            }

    def plot(self, quantity: str = "mass", *, ax: "Axes | None" = None) -> "Axes":
        """Plot the `quantity` "mass" or "energy_density" on each circle, and the result as a band.

        It draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes.

        >>> from htetlib import infinite_volume
        >>> ax = infinite_volume(24.0, effort=0.1).plot("energy_density")
        """
        labels = {"mass": "$M$ (minus the kink's)" if self.broken else "$M$", "energy_density": r"$\Lambda$"}
        quantity = choice("quantity", quantity, tuple(labels))
        values = [row[quantity] for row in self]
        ax = display.axes(ax, display.LABELS["L"], labels[quantity])
        ax.plot(self.lengths, values, "o-", color=display.STYLE["nnlo"].color, label="from each circle")
        return display.band(ax, values[-1], getattr(self, f"{quantity}_error"))

    def _shown(self, value: float) -> str:
        return format(value, ".6f" if 0.3 <= self.m <= 30 else ".6e")

    def _table(self) -> Table:
        phase = "broken phase, where M is minus the mass of the kink" if self.broken else "symmetric phase"
        cells = [
            [f"{row['L']:.4g}", self._shown(row["mass"]), self._shown(row["energy_density"])] for row in self
        ]
        result = ["infinite", self._shown(self.masses[-1]), self._shown(self.energy_density)]
        errors = ["error", f"{self.mass_error:.1e}", f"{self.energy_density_error:.1e}"]
        return Table(
            title=f"infinite volume: g4 = {self.lam / 24:g}, m = {self.m:g}, {phase}",
            header=["L", "M" if self.broken else "mass", "energy density"],
            cells=[*cells, result, errors],
            warnings=self.warnings,
        )


class Job(NamedTuple):
    """The work on one circle."""

    theory: Phi4
    heavier: Phi4  # the same, on the basis that is used
    constant: float  # to be added to its levels
    emax: float
    states: float  # in a sector

    def run(self, progress: Progress) -> Extrapolation:
        limit = fitted(LimitPoint.asked(self.heavier, self.emax, LEVELS, None), progress)
        source = limit._source._replace(constant=self.constant)
        return replace(limit, theory=self.theory, energies=limit.energies + self.constant, _source=source)


def _coupling(lam: float, m: float) -> float:
    """g4/m², a little less, so that rounding does not carry it past a switch."""
    return lam / (24 * m**2) / (1 + 1e-12)


def formula_at(lam: float, m: float) -> FiniteSize:
    return next(formula for strongest, formula in FINITE_SIZE.items() if _coupling(lam, m) <= strongest)


def _largest(g4: float) -> float:
    return 1 / float(np.interp(g4, list(LARGEST), 1 / np.array(list(LARGEST.values()))))


def _heavier(g4: float) -> float:
    """The mass of the basis, over m. The error shrinks up to here, and then the oscillations grow."""
    return 1 + 0.3 * g4 / (1 + 0.3 * g4)


def _job(theory: Phi4, states: float) -> Job:
    heavier, constant = theory.rebased(theory.m * _heavier(theory.lam / (24 * theory.m**2)))
    L, m = theory.L, model_of(heavier).basis_mass

    def excess(emax: float) -> float:
        """The cutoff is in units of the theory's mass, as the search has an absolute tolerance too."""
        return math.log(size.estimate(L, emax * theory.m, m).states / (4 * states))

    ends = 6 * m / theory.m, 600 / (L * theory.m)  # which bracket every effort
    emax = theory.m * scipy.optimize.brentq(excess, *ends, rtol=1e-4)
    return Job(theory, heavier, constant, emax, states)


def plan(lam: float, m: float, effort: float) -> list[Job]:
    """Raises what can be foreseen."""
    if isinstance(lam, Theory):
        raise ValueError(
            f"lam must be a number, got {lam!r}: infinite_volume supports pure φ⁴ alone, and chooses its own "
            "circles, as in infinite_volume(24.0). For any other theory, call extrapolate on several circles"
        )
    m = within("m", m, 1e-30, HEAVIEST)
    lam = number("lam", lam, inclusive=True)
    effort = within("effort", effort, LEAST_EFFORT, MOST_EFFORT)
    g4 = _coupling(lam, m)
    if g4 > STRONGEST:
        raise ValueError(f"g4/m² = lam/24m² must be at most 4, as far as it was calibrated, got {g4:.10g}")
    jobs = []
    for share, states in CIRCLES.items():
        L = float(np.round(share * _largest(g4) * effort**GROWTH, 2)) / m
        jobs.append(_job(Phi4(lam, L, m, ordering="infinite"), effort * states))
    LimitPoint.asked(jobs[-1].heavier, jobs[-1].emax, LEVELS, None).require()
    return jobs


def _in_units_of(m: float, limit: Extrapolation) -> Measured:
    errors = np.array([limit.energy_errors[0], *limit.gap_errors[1:]])
    return Measured(L=limit.theory.L * m, energies=limit.energies / m, errors=errors / m)


def computed(jobs: list[Job], progress: bool | None) -> InfiniteVolume:
    """`infinite_volume`, with its warnings stored but not issued."""
    theory = jobs[0].theory
    m = theory.m
    formula = formula_at(theory.lam, m)
    total = sum(job.states for job in jobs)
    with bar(progress, 1, "infinite volume") as shown:
        # Side by side, the work of one circle fills the cores while another is busy in Python.
        limits = tuple(each(lambda job: job.run(shown.part(job.states / total)), jobs[::-1])[::-1])
    estimate = fermion.in_infinite_volume([_in_units_of(m, limit) for limit in limits], formula)
    result = estimate.values[-1]

    messages = []
    if limits[-1].warnings:
        messages.append("the levels are doubtful, so the errors may be too small: raise effort")
    if abs(result.mass) < 2 * estimate.error.mass:
        messages.append("the mass is within two errors of zero, so the phase is not known")
    return InfiniteVolume(
        lam=theory.lam,
        m=m,
        mass=float(m * abs(result.mass)),
        mass_error=m * estimate.error.mass,
        energy_density=float(m**2 * result.density),
        energy_density_error=m**2 * estimate.error.density,
        broken=bool(result.mass < 0),
        lengths=np.array([job.theory.L for job in jobs]),
        masses=m * np.array([value.mass for value in estimate.values]),
        energy_densities=m**2 * np.array([value.density for value in estimate.values]),
        extrapolations=limits,
        warnings=tuple(messages),
    )


def infinite_volume(
    lam: float, m: float = 1.0, *, effort: float = 1.0, progress: bool | None = None
) -> InfiniteVolume:
    """The mass and the vacuum energy density of λφ⁴/4! in infinite volume, normal-ordered at the mass m.

    Three levels on each of three small circles are extrapolated to infinite cutoff, and matched to the
    spectrum of an interacting Majorana fermion.

    Parameters
    ----------
    lam
        The coupling λ = 24 g4, for 0 ≤ g4/m² ≤ 4.
    m
        The mass in H0 and in the normal ordering.
    effort
        From 0.1 to 100. It multiplies the number of states, and about the time and the memory. Ten times
        the effort about halves the errors.
    progress
        Force the progress bar on or off.

    Returns
    -------
    InfiniteVolume
        With a :class:`TruncationWarning` if a fit is doubtful, or the mass too small to tell the phase.

    Raises
    ------
    ValueError
        If the coupling or the effort is out of range.
    TooLargeError
        If the effort needs more memory than there is.

    Examples
    --------
    >>> from htetlib import infinite_volume
    >>> found = infinite_volume(24.0, effort=0.1)
    >>> f"{found.mass:.3f}", found.broken
    ('0.750', False)
    """
    result = computed(plan(lam, m, effort), progress)
    warn(*result.warnings)
    return result
