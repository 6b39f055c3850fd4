"""A scheme is a list of terms. This turns a user's options into that list."""

from typing import NamedTuple

import numpy as np

from .._interface import Options
from ..base.edge import CutoffFunction
from ..base.modes import highest_mode
from . import third_order
from .resummation import resummed
from .second_order import LOOP_MOMENTUM, PAPER, Formula, Loops, Term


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
