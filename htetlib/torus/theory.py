"""φ⁴ on a square torus, as users and the core see it."""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NoReturn

import numpy as np

from ..base.checks import number, raise_to, real, within
from ..base.settings import setting
from ..base.simd import LANES
from ..core.model import (
    Convergence,
    Form,
    Hamiltonian,
    Level,
    Model,
    Options,
    Power,
    Selection,
    not_on_circle,
    solves,
)
from ..core.modes import period
from ..core.space import Cost, CutoffFunction, Sector
from ..core.theory import EXTREME, Theory
from ..solver.problem import Tick, search_bytes
from .counterterms import Counterterms
from .diagrams import at_origin, sunset_in_space
from .matrix import MOST_WITH_ALL_LANES, Powers, TorusMatrix
from .space import Orbits, Torus, census

# Energies here are in units of 1/L.
WIDTH = 2 * period(1.0)  # of the smooth cutoff, across which the shells of pairs (k, −k) average out
SPACING = period(1.0) / 2  # of the cutoffs of an extrapolation
LIGHTEST, HEAVIEST = 0.5, 50  # m
LARGEST_COUPLING = 1e6  # λ, and the root of |r|
MOST_STATES = 1.5e7  # whose links a 32-bit integer can still count
# benchmarks/torus.py tests that these limits warn before a gap is off by a tenth.
STRONGEST = {"raw": 0.7, "lo": 0.7, "nlo": 1.5}  # λ/E
LEAST_DECAY = 5.5  # see `_squeezing`
LIGHTEST_BASIS = 0.25  # over the Gaussian mass

# "nlo" leaves 1/E², times a series in λ/E. With fewer terms the limits lie too high at strong coupling.
# The alternative allows for a trace of 1/E, from a bubble that takes almost the whole cutoff. The numbers are
# empirical, and benchmarks/torus.py tests them on theories that had no part in their choice.
GAP_FORM = Form(
    terms=(Power(2), Power(3), Power(4)),
    alternative=(Power(2), Power(1)),
    alternating=(),
    drift=0.7,
    form_dependence=0.7,
    spare=3,
)


@dataclass(frozen=True)
class Phi4Torus(Theory):
    """H = ∫ d²x [π²/2 + (∇φ)²/2 + r φ²/2 + lam φ⁴/4!] on a square torus, in 2+1 dimensions.

    Its states are at rest, and even under the rotations and mirrors of the square. So it lacks the levels
    with momentum, and those in the other four representations, such as a pair of particles in a d-wave.
    ``parity`` is always +1. It has no :class:`Basis`, and no matrix elements.

    Its schemes are ``"lo"``, with the counterterms of second order, and ``"nlo"``, with all of order 1/emax.
    A smooth cutoff has the width 8π/L. ``"raw"`` has only the mass counterterm that defines r. Its gaps
    converge to wrong values, so it always warns.

    The vacuum energy diverges. The ``energies`` of a spectrum are measured from the free vacuum of the basis,
    and fall without bound as the cutoff rises, so only their differences at one cutoff have a meaning. Those
    of an extrapolation are measured from its level 0.

    Parameters
    ----------
    lam
        The coupling λ ≥ 0, which is a mass.
    L
        The side of the torus.
    r
        The mass squared in the MS-bar scheme, at the scale λ/3. It may be negative.
    m
        The mass of the basis, on which no limit depends. Take the gap, or 3/L if that is larger.

    Raises
    ------
    ValueError
        If mL lies outside 0.5 to 50, if λL or L√\\|r\\| exceeds 10⁶, or if λ = 0 and r ≤ 0.

    Examples
    --------
    >>> from htetlib import Phi4Torus, spectrum
    >>> found = spectrum(Phi4Torus(30, L=1, r=4, m=3), 60, scheme="nlo", smooth=True, levels=2)
    >>> round(float(found.gaps[1]), 3)
    1.569
    """

    lam: float = setting(number, "the coupling", inclusive=True)
    L: float = setting(number, "the side")
    r: float = setting(real, "the MS-bar mass squared of phi^4 in 2+1 dimensions, on a torus of side L")
    m: float = setting(number, "the mass of the basis", 1.0)

    def __post_init__(self, *_: object) -> None:
        super().__post_init__()
        within("m", self.m, 1 / EXTREME, EXTREME)
        within("m * L", self.m * self.L, LIGHTEST, HEAVIEST)
        within("lam * L", self.lam * self.L, 0, LARGEST_COUPLING)
        within("r * L²", self.r * self.L**2, -(LARGEST_COUPLING**2), LARGEST_COUPLING**2)
        if not self.lam and self.r <= 0:
            raise ValueError(
                f"the potential is unbounded below, or flat: with lam = 0, r must be positive, got {self.r:g}"
            )

    @property
    def symmetries(self) -> tuple[str, ...]:
        return "z2", "parity"

    def interaction(self, basis: object) -> NoReturn:
        raise not_on_circle(self)


@solves(Phi4Torus)
class TorusModel(Model[Phi4Torus]):
    schemes = "raw", "lo", "nlo"
    why_no_scheme = "the others are matched in 1+1 dimensions"
    why_no_option = "its counterterms are whole functions of H0, summed exactly on the torus"

    def sectors(self, wanted: Selection) -> tuple[Sector, ...]:
        if wanted.momentum or wanted.parity == -1:
            raise ValueError(
                "a Phi4Torus theory has only momentum = 0 and parity = 1: its basis is at rest, and even "
                "under the rotations and mirrors of the square"
            )
        return tuple(sector for sector in super().sectors(wanted) if sector.parity == 1)

    def space(self, emax: float, momenta: tuple[int, ...]) -> Torus:
        return Torus(self.theory.L, emax, self.theory.m)

    def hamiltonian(self, emax: float, options: Options) -> "TorusHamiltonian":
        cutoff = CutoffFunction(emax, WIDTH / self.theory.L if options.smooth else 0.0)
        cutoff.require_room(4 * self.theory.m, "4m", options.scheme)
        return TorusHamiltonian(self.theory, cutoff, options.scheme)

    def cost(self, torus: Torus, sector: Sector, options: Options, levels: int, builds: int) -> Cost:
        """Estimate the cost, whose numbers of bytes are held to the true peak by tests/test_torus.py."""
        states, spectators, stems, links = census(torus.L * torus.emax, torus.L * torus.m)
        lanes = LANES if states <= MOST_WITH_ALL_LANES else 1
        shared = 8 * spectators + 54 * stems + 5 * links
        built = (15 * lanes + 6) * spectators + 150 * states
        return Cost(states, shared + builds * built + (100 + search_bytes(levels)) * states, MOST_STATES)

    @property
    def convergence(self) -> Convergence:
        return Convergence(
            options=Options("nlo", smooth=True),
            accuracy=1e-8,
            spacing=SPACING / self.theory.L,
            width=WIDTH / self.theory.L,
            lowest=None,
            gaps=GAP_FORM,
            elements=GAP_FORM,
            least_energy=self.theory.lam / STRONGEST["nlo"],
        )


def _squeezing(m: float, M: float, energy: float) -> float:
    """About the probability that the vacuum of mass M has more zero modes of mass m than fit this energy."""
    return (abs(m - M) / (m + M)) ** (energy / max(m, M))


@lru_cache(maxsize=256)
def gaussian_mass(lam: float, r: float) -> float:
    """Return the mass of the best free vacuum at L = 1, with the sunset's logarithm at the lowest scale."""

    def excess(M: float) -> float:
        sunset = sunset_in_space(max(M, 3.0)) + math.log(lam / 3) / (16 * math.pi**2) if lam > 1e-9 else 0.0
        return M**2 - r - lam * at_origin(M)[0] / 2 + lam**2 * sunset / 6

    masses = LIGHTEST / 2 * 1.1 ** np.arange(80)
    return float(masses[min(bisect(masses, 0.0, key=excess), len(masses) - 1)])


@dataclass(frozen=True)
class TorusHamiltonian(Hamiltonian[Powers]):
    theory: Phi4Torus
    cutoff: CutoffFunction
    scheme: str

    @property
    def interacting(self) -> bool:
        return bool(self.theory.lam) or self.theory.r != self.theory.m**2

    @cached_property
    def _counterterms(self) -> Counterterms:
        theory, L = self.theory, self.theory.L
        cutoff = CutoffFunction(self.cutoff.emax * L, self.cutoff.width * L)
        return Counterterms(theory.lam * L, theory.r * L**2, theory.m * L, cutoff)

    @staticmethod
    def build(states: Orbits, tick: Tick) -> Powers:
        tick(0)
        return Powers(states)

    def matrix(self, built: Powers) -> TorusMatrix:
        L, energy, terms = self.theory.L, built.states.energy, self._counterterms
        by_scheme = {"raw": terms.raw, "lo": terms.leading, "nlo": terms.next_to_leading}
        x, places = np.unique(energy * L, return_inverse=True)
        couplings = by_scheme[self.scheme](x)
        cutoff_factor = terms.cutoff.factor(x)
        # The slope is shared between the two sides as a product, which takes one pass where a sum takes two.
        # The difference is of fourth order in the coupling.
        tilt = couplings.slope / max(2 * couplings.quartic, terms.lam) if couplings.slope else 0.0
        return TorusMatrix(
            powers=built,
            free=energy + couplings.vacuum[places] / L,
            cutoff_factor=cutoff_factor[places],
            mass=couplings.mass[places] / L**2,
            scale=(cutoff_factor * (1 + tilt * x))[places],
            quartic=couplings.quartic / L,
        )

    def remote_states(self, states: Orbits) -> np.ndarray | None:
        """Select the highest states at strong coupling, where the counterterms may pull them down."""
        if self.theory.lam > STRONGEST["nlo"] * self.cutoff.middle:
            return states.energy > self.cutoff.emax / 2
        return None

    def warnings(self, levels: Sequence[Level], momentum: int) -> list[str]:
        theory, emax = self.theory, self.cutoff.emax
        messages = []
        if self.scheme == "raw":
            messages.append(
                "in 2+1 dimensions the gaps of 'raw' converge to wrong values, as its counterterms do not "
                "depend on the state: use 'lo' or 'nlo'"
            )
        if theory.lam > STRONGEST[self.scheme] * self.cutoff.middle:
            enough = theory.lam / STRONGEST[self.scheme] + self.cutoff.width / 2
            messages.append(
                f"the coupling is too strong for emax = {emax:g}, so the gaps may be off by a tenth: "
                f"{raise_to(enough)}"
            )
        M = gaussian_mass(theory.lam * theory.L, theory.r * theory.L**2) / theory.L
        if theory.m < LIGHTEST_BASIS * M or _squeezing(theory.m, M, self.cutoff.middle) > math.exp(
            -LEAST_DECAY
        ):
            better = min(max(M, min(3 / theory.L, 2 * M)), HEAVIEST / theory.L)
            messages.append(
                f"the basis mass m = {theory.m:g} does not suit this theory at emax = {emax:g}, so the gaps "
                f"may be off by a tenth: take m = {better:.2g}, or raise emax"
            )
        return messages
