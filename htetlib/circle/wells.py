"""The wells of a potential, and whether a basis around φ = 0 reaches them.

The free vacuum of a mass μ, displaced to φ = c, is a trial state. Its energy bounds the vacuum's from above.
With U = m²φ²/2 + V and the contraction z(μ) of `ordering`, it is stationary where

    μ² = U″(c) + λz/2        and        U′(c) + U‴(c) z/2 = 0.

These are the wells. They include the classical minima, as the fluctuations move them, and the two of the
broken phase, which only the fluctuations make. In the basis, such a state has L m c²/2 zero modes on average.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..base.checks import raise_to
from ..core.model import Level
from ..core.modes import frequency, rest_energy, windings
from ..core.space import CutoffFunction
from .ordering import Vacuum, displaced, reordered

FIELDS = 2001  # values of c that are tried, evenly in the logarithm far from 0
MASSES = 120  # values of μ between which z is interpolated
FARTHEST = 1e30  # c, as for `Phi4.shifted`
CLEARLY = 0.01  # in units of m: by how much a level must miss a bound, which rounding and a mere tail do not
NEAREST_BARRIER = 0.5  # zero modes
FEWEST_QUANTA = 2  # a well with fewer zero modes overlaps the lowest states


class Well(NamedTuple):
    c: float
    mass: float  # μ
    energy: float  # of the trial state
    quanta: float  # its mean number of zero modes


class Landscape(NamedTuple):
    wells: tuple[Well, ...]  # the deepest first
    barriers: tuple[float, ...]  # the number of zero modes at the top of each that can hide a well
    coherent: float  # the least energy of a trial state with μ = m, which a cutoff beyond the wells reaches


def _fields(U: Polynomial, vacuum: Vacuum) -> np.ndarray:
    """List values of c that reach well past every stationary point."""
    unit = 1 / math.sqrt(vacuum.L * vacuum.m)
    slope = U.deriv().trim().coef
    # Fujiwara's bound on the roots, and as far again as fluctuations can push a well.
    roots = 2 * max(abs(slope[-1 - n] / slope[-1]) ** (1 / n) for n in range(1, len(slope)))
    reach = min(2 * roots + 10 * math.sqrt(vacuum.winding + 10), FARTHEST)
    return unit * np.sinh(np.linspace(-1, 1, FIELDS) * math.asinh(reach / unit))


def _zeros(c: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Find where the slope turns from falling to rising."""
    before = np.flatnonzero((slope[:-1] < 0) & (slope[1:] >= 0))
    share = slope[before] / (slope[before] - slope[before + 1])
    return c[before] + share * (c[before + 1] - c[before])


def _can_hide(top: Well, wells: list[Well]) -> bool:
    """Whether a barrier keeps a search that starts from the lowest states out of the well behind it.

    It cannot if it lies among those states, or is so low that a level on one side leaks through.
    """
    before = max((well for well in wells if well.c < top.c), default=top)
    behind = min((well for well in wells if well.c > top.c), default=top)
    is_high = all(top.energy - well.energy > well.mass / 2 for well in (before, behind))
    return is_high and top.quanta >= NEAREST_BARRIER


@lru_cache(maxsize=256)
def landscape(couplings: tuple[float, ...], L: float, m: float) -> Landscape:
    """Find the wells of a circle-ordered quartic potential, with these couplings by the power of φ."""
    vacuum = Vacuum(L, m, on_circle=True)
    g = np.array(couplings)
    U = Polynomial(g / [1, 1, 2, 6, 24]) + Polynomial([0, 0, m**2 / 2])
    with np.errstate(over="ignore"):
        c = _fields(U, vacuum)
    curvature = U.deriv(2)(c)

    heaviest = math.sqrt(max(curvature.max(), m**2))
    masses = np.geomspace(1e-3 * m, 2 * heaviest, MASSES)
    contractions = np.log(m / masses) / (2 * np.pi) + windings(masses * L) - vacuum.winding
    curvatures = masses**2 - g[4] * contractions / 2  # the U″ at which each mass is stationary; it rises
    slope = U.deriv()(c) + U.deriv(3)(c) * np.interp(curvature, curvatures, contractions) / 2

    def well(field: float) -> Well:
        mass = math.exp(np.interp(U.deriv(2)(field), curvatures, np.log(masses)))
        trial = displaced(reordered(g, vacuum, vacuum._replace(m=mass)), mass, field)
        return Well(c=field, mass=mass, energy=L * trial[0], quanta=L * m * field**2 / 2)

    minima = _zeros(c, slope).tolist()
    if slope[0] > 0:  # a well beyond the last value that is tried
        minima.append(c[0])
    if slope[-1] < 0:
        minima.append(c[-1])
    wells = list(map(well, minima))
    tops = map(well, _zeros(c, -slope).tolist())
    return Landscape(
        wells=tuple(sorted(wells, key=lambda well: well.energy)),
        barriers=tuple(top.quanta for top in tops if _can_hide(top, wells)),
        coherent=L * U(c).min(),
    )


def coherent_landscape(U: Callable[[np.ndarray], np.ndarray], reach: float, L: float, m: float) -> Landscape:
    """Find the wells of any circle-ordered U within |φ| < `reach`, from trial states with the basis mass.

    Three or more equal wells are taken for a periodic potential, whose field is an angle. One then stands for
    all.
    """
    c = np.sinh(np.linspace(-1, 1, FIELDS) * math.asinh(reach))
    step = 1e-3

    def well(field: float) -> Well:
        below, here, above = U(field + step * np.array([-1.0, 0, 1]))
        mass = math.sqrt(max((below + above - 2 * here) / step**2, (m / 10) ** 2))
        return Well(c=field, mass=mass, energy=L * here, quanta=L * m * field**2 / 2)

    with np.errstate(all="ignore"):  # far out, a potential may overflow
        slope = U(c + step) - U(c - step)
        wells = sorted(map(well, _zeros(c, slope).tolist() or [0.0]), key=lambda each: each.energy)
        tops = list(map(well, _zeros(c, -slope).tolist()))
    equal = [each for each in wells if each.energy < wells[0].energy + CLEARLY * m]
    if len(equal) > 2:
        nearest, following, *_ = sorted(equal, key=lambda each: abs(each.c))
        half_period = abs(following.c - nearest.c) / 2
        wells = [each for each in wells if abs(each.c - nearest.c) <= half_period]
        tops = [top for top in tops if abs(top.c - nearest.c) < 0.9 * half_period]
    barriers = tuple(top.quanta for top in tops if _can_hide(top, wells))
    return Landscape(tuple(wells), barriers, coherent=wells[0].energy)


def _reach(well: Well, m: float) -> float:
    """The energy of its mean number of zero modes, plus two standard deviations.

    With a cutoff between one and two, the level is found in the right well, but can be too high by m/4.
    """
    return m * (well.quanta + 2 * math.sqrt(well.quanta))


def _is_beyond(well: Well, m: float, room: float) -> bool:
    return well.quanta >= FEWEST_QUANTA and _reach(well, m) > room


def _lowest_motion(well: Well, level: Level, L: float, momentum: int) -> float:
    """The energy of the fewest particles in a well that give it the momentum and the parity of a level."""
    if momentum:
        return float(frequency(momentum, L, well.mass))
    if level.sector.parity < 0:
        return float(frequency([2, -1, -1], L, well.mass).sum())
    return 0.0


def warnings(
    potential: Landscape,
    levels: Sequence[Level],
    constant: float,
    vacuum: Vacuum,
    cutoff: CutoffFunction,
    momentum: int,
    can_shift: bool = True,
) -> list[str]:
    """Warn if a well that the basis lacks holds lower levels. Ours have the `constant` beside H0 + V."""
    L, m = vacuum.L, vacuum.m
    lowest = levels[0]
    energy = lowest.energy.real - constant
    room = rest_energy(L, cutoff.middle, momentum)
    reached = [well for well in potential.wells if not _is_beyond(well, m, room)]
    beyond = [well for well in potential.wells if _is_beyond(well, m, room)]
    # Of two wells that are equally deep, the one that the basis reaches counts as the deepest.
    tied = [well for well in potential.wells if well.energy <= potential.wells[0].energy + CLEARLY * m]
    deepest = min(tied, key=lambda well: (round(well.quanta, 2), well.energy))
    where = f"out of reach at emax = {cutoff.emax:g}"

    def advice(well: Well) -> str:
        reaching = math.hypot(_reach(well, m), 2 * math.pi * momentum / L) + cutoff.width / 2
        enough = raise_to(1.25 * max(reaching, cutoff.emax))  # a well that is just reached is still raised
        if well in tied and well is not deepest:  # a shift would only exchange the two
            return f"{enough}. It is as deep as this one, and a shift cannot reach both"
        shift = f"theory.shifted({well.c:.3g})" if can_shift else f"φ + ({well.c:.3g}) for φ in m²φ²/2 + V"
        return f"{enough}, or expand about that well with {shift}"

    # The cutoff can also raise a well that it seems to reach, until the lowest level lies in another.
    boost = float(frequency(momentum, L, m)) if momentum else 0.0
    lies_elsewhere = deepest.quanta >= FEWEST_QUANTA and lowest.free_energy - boost < m * deepest.quanta / 2
    above_trial = energy > deepest.energy + _lowest_motion(deepest, lowest, L, momentum) + CLEARLY * m
    is_vacuum = not momentum and min(lowest.sector) >= 0
    above_coherent = is_vacuum and potential.coherent < 0 and energy > potential.coherent + CLEARLY * m
    if deepest in beyond or (lies_elsewhere and above_trial) or above_coherent:
        return [
            f"the deepest well of the potential, at φ = {deepest.c:.3g}, is {where}, so these may not be "
            f"the lowest levels: the vacuum energy is at most {constant + deepest.energy:.4g}. To find them, "
            f"{advice(deepest)}"
        ]
    for well in beyond:
        if well.energy - reached[0].energy < levels[-1].energy.real - lowest.energy.real:
            return [
                f"another well of the potential, at φ = {well.c:.3g}, is {where}, and has levels among "
                f"these. To find them, {advice(well)}"
            ]
    return []


def kink_warnings(
    potential: Landscape, L: float, m: float, cutoff: CutoffFunction, momentum: int
) -> list[str]:
    """Warn if the two wells between which an antiperiodic field must pass lie beyond the cutoff."""
    deepest = potential.wells[0]
    if not _is_beyond(deepest, m, rest_energy(L, cutoff.middle, momentum)):
        return []
    reaching = math.hypot(_reach(deepest, m), 2 * math.pi * momentum / L) + cutoff.width / 2
    return [
        f"the wells of the potential, at φ = ±{abs(deepest.c):.3g}, are out of reach at emax = "
        f"{cutoff.emax:g}, so a kink does not fit: {raise_to(1.25 * reaching)}, or lower L"
    ]
