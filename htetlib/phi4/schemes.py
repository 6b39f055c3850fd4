"""A scheme is a list of terms. This turns a user's options into that list.

The scheme "resummed" sums two chains of bubbles to all orders, in the local approximation. They are the
equations `resummed-coupling` and `resummed-mass` of book/02_resummation.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.quadrature import half_line, unit_interval
from ..circle.weights import Term
from ..core.model import Options
from ..core.modes import frequency, highest_mode
from ..core.space import CutoffFunction
from . import finite_volume, phase_space, third_order
from .second_order import LOOP_MOMENTUM, PAPER, Formula, Loops

LAST_RAPIDITY = 18  # beyond that of the spectator, where the loop has fallen by e³⁶


class Link(NamedTuple):
    """One link of a chain, in the full theory and in the truncated one."""

    full: np.ndarray | float
    truncated: np.ndarray | float

    def chain(self, coupling: float) -> np.ndarray | float:
        """The geometric series x/(1 − x) of the full theory, less that of the truncated one."""
        full, truncated = coupling * self.full, coupling * self.truncated
        return (full - truncated) / ((1 - full) * (1 - truncated))


class Links(NamedTuple):
    bubble: Link  # ∫dk / (ω² 2ω)
    loop: Link  # [k] ∫dq / (ω_q ω_{k+q} W), beside a spectator k
    measure: np.ndarray  # [k] dk/ω of that spectator


class Resummed(NamedTuple):
    coupling: float  # δλ
    mass: float  # δm²


def _discrete(L: float, m: float, emax: float, k_uv: int) -> Links:
    step = 2 * math.pi / L
    bubble = step * finite_volume.uncut(2, 1, L, m, k_uv).sum()
    above = finite_volume.moment(2, 0, 1, emax, L, m, k_uv)
    omega = frequency(np.arange(-k_uv, k_uv + 1), L, m)
    below = finite_volume.states_below(3, emax, L, m)
    loop = Link(
        full=step * omega * finite_volume.uncut(3, 1, L, m, k_uv),
        truncated=step * omega * np.bincount(below.first + k_uv, below.weight / below.energy, len(omega)),
    )
    return Links(Link(bubble, bubble - above), loop, measure=step / omega)


def _continuum(m: float, emax: float) -> Links:
    E = emax / m
    bubble = phase_space.moment(2, 0, 1, 0.0)
    above = phase_space.moment(2, 0, 1, E)
    # Beyond the momentum `last` of the spectator, no pair fits below the cutoff.
    last = math.sqrt(((E**2 - 3) / (2 * E)) ** 2 - 1)
    t, dt = unit_interval(24)
    x, dx = half_line()
    k = last * np.concatenate([t, 1 + x])
    dk = last * np.concatenate([dt, dx])
    omega = np.hypot(k, 1)

    def pair(rapidity: np.ndarray) -> np.ndarray:
        """The loop, up to this relative rapidity of its two lines."""
        energy = np.hypot(k[:, None], 2 * np.cosh(rapidity[:, None] * t))
        return rapidity * ((4 / (energy * (omega[:, None] + energy))) @ dt) / m**2

    reach = np.arccosh(np.sqrt(np.maximum(E * (E - 2 * omega) + 1, 4)) / 2)
    return Links(
        bubble=Link(bubble / m**2, (bubble - above) / m**2),
        loop=Link(full=pair(np.log(omega) + LAST_RAPIDITY), truncated=pair(reach)),
        measure=2 * dk / omega,
    )


def resummed(lam: float, L: float, m: float, emax: float, k_uv: int | None) -> Resummed:
    """Return δλ and δm² of chapter 2, from sums up to the mode `k_uv`, or without it from integrals."""
    links = _discrete(L, m, emax, k_uv) if k_uv else _continuum(m, emax)
    four_legs = links.bubble.chain(-lam / (16 * math.pi))
    two_legs = np.dot(links.measure, links.loop.chain(-3 * lam / (16 * math.pi)))
    return Resummed(coupling=float(6 * lam * four_legs), mass=float(lam / (18 * math.pi) * two_legs))


class Scheme(NamedTuple):
    order: int  # the power of 1/emax through which it takes the paper's table
    wound: int = 0  # and through which its soft lines always wind around the circle
    is_resummed: bool = False
    # Whether it has the terms of its order that the table lacks: those in the loop momentum, and the third
    # order in the coupling. Some of them enter the levels at first order.
    is_complete: bool = False


TABLE = {
    "raw": Scheme(order=0),
    "lo": Scheme(order=2),
    "resummed": Scheme(order=2, is_resummed=True),
    "nlo": Scheme(order=3),
    "nnloc": Scheme(order=4),
    "nnlo": Scheme(order=4, wound=2, is_complete=True),
}
LONGEST = 1000  # L × emax, at which the sums over four momenta take seconds
LARGEST_CUTOFF = 1e4  # emax/m, as far as the integrals were tested
SMALLEST_CIRCLE = 0.01  # mL for "nnlo", whose third order needs integrals up to 1600/L


def check(options: Options, couplings: np.ndarray) -> None:
    """Refuse options that suit no cutoff. `couplings` go by the power of the field."""
    scheme = options.scheme
    if options.discrete and TABLE[scheme].order == 4:
        raise ValueError(
            f"matching must be 'continuum' for scheme {scheme!r}: its coefficients hold "
            "derivatives of δ(W − emax), which have no value on a discrete spectrum"
        )
    for name in "smooth", "vacuum_tower", "winding":
        if options.discrete and getattr(options, name):
            raise ValueError(f"{name}=True needs matching='continuum'")
    if options.vacuum_tower and scheme == "raw":
        raise ValueError("vacuum_tower=True needs a corrected scheme, not 'raw'")
    if options.winding and scheme in ("raw", "resummed"):
        raise ValueError(f"winding=True needs a scheme from the operator table, not {scheme!r}")
    if TABLE[scheme].is_resummed and couplings[1:4].any():
        raise ValueError(
            "scheme 'resummed' has no matching for a linear, quadratic or cubic coupling: "
            "its two chains of bubbles are made of φ⁴ vertices alone. Use 'lo' or higher"
        )


def _check_cutoff(options: Options, L: float, m: float, cutoff: CutoffFunction) -> None:
    emax = cutoff.emax
    is_complete = TABLE[options.scheme].is_complete
    cutoff.require_room(4 * m if options.corrected else 0.0, "4m", options.scheme)
    if (options.discrete or is_complete) and L * emax > LONGEST:
        raise ValueError(f"L * emax must be <= {LONGEST} for 'nnlo' or discrete matching, got {L * emax:g}")
    if options.corrected and not options.discrete and emax > LARGEST_CUTOFF * m:
        raise ValueError(f"emax must be <= {LARGEST_CUTOFF:g} m for continuum matching, got {emax / m:g} m")
    if is_complete and m * L < SMALLEST_CIRCLE:
        raise ValueError(f"m * L must be >= {SMALLEST_CIRCLE} for 'nnlo', got {m * L:g}")
    if options.discrete and options.k_uv < (needed := highest_mode(L, emax, m) + 2):
        raise ValueError(f"k_uv must be at least {needed} to reach past emax = {emax:g}, got {options.k_uv}")


def loops_of(options: Options, couplings: np.ndarray, L: float, m: float, emax: float) -> Loops:
    """The loops of a circle-ordered potential, once the cutoff is known to suit the options."""
    cutoff = CutoffFunction.of(emax, L, options.smooth)
    _check_cutoff(options, L, m, cutoff)
    wound = max(scheme.order for scheme in TABLE.values()) if options.winding else TABLE[options.scheme].wound
    k_uv = options.k_uv if options.discrete else None
    return Loops(couplings=couplings, L=L, m=m, cutoff=cutoff, k_uv=k_uv, wound=wound)


def _resummed_terms(loops: Loops) -> list[Term]:
    mass = coupling = 0.0
    for sharp in loops.cutoff.as_sharp():
        chains = resummed(loops.couplings[4], loops.L, loops.m, sharp.emax, loops.k_uv)
        mass += sharp.weight * chains.mass
        coupling += sharp.weight * chains.coupling
    return [Term(mass, fields=2), Term(coupling, fields=4)]


def rows_of(scheme: str) -> list[Formula]:
    """Select the rows of the paper's table that a scheme has."""
    return [row for row in PAPER if row.order <= TABLE[scheme].order]


def terms_of(options: Options, loops: Loops) -> list[Term]:
    """The corrections to H0 + V, with the identity term whatever the options say."""
    rows = rows_of(options.scheme)
    if TABLE[options.scheme].is_complete:
        rows.append(LOOP_MOMENTUM)
        return loops.terms(rows) + third_order.local_terms(loops, rows)
    if TABLE[options.scheme].is_resummed:
        return [term for term in loops.terms(rows) if term.is_constant] + _resummed_terms(loops)
    return loops.terms(rows)
