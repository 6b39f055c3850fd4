"""A scheme is a list of terms. This turns a user's options into that list."""

from dataclasses import dataclass

import numpy as np

from .._theory import Phi4, check_theory
from ..base.checks import Settings, choice, flag, integer, number, setting
from ..base.modes import highest_mode
from . import third_order
from .edge import Edge
from .resummation import resummed
from .second_order import Loops
from .table import LOOP_MOMENTUM, PAPER, Term

# The power of 1/emax through which each scheme takes the table.
ORDER = {"raw": 0, "lo": 2, "resummed": 2, "nlo": 3, "nnloc": 4, "nnlo": 4}
SCHEMES = tuple(ORDER)
MATCHINGS = ("continuum", "discrete")
LONGEST = 1000  # L × emax, for the sums over four momenta
HIGHEST = 1e4  # emax/m, for the integrals
SMALLEST_CIRCLE = 0.01  # mL for "nnlo", whose third order needs integrals up to 1600/L


@dataclass(frozen=True)
class Options(Settings):
    """Everything beside the theory and the cutoff that defines an effective Hamiltonian."""

    scheme: str = setting(choice, ", ".join(SCHEMES), allowed=SCHEMES)
    matching: str = setting(choice, " or ".join(MATCHINGS), "continuum", allowed=MATCHINGS)
    smooth: bool = setting(flag, "a smooth edge on the cutoff", False)
    vacuum_term: bool = setting(flag, "the identity term", True)
    vacuum_tower: bool = setting(flag, "sum the terms in H0 alone to all orders", False)
    winding: bool = setting(flag, "let soft lines wind around the circle in every term", False)
    k_uv: int = setting(integer, "the last mode of discrete sums", 1000, lowest=1, highest=100_000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.discrete and ORDER[self.scheme] == 4:
            raise ValueError(
                f"matching must be 'continuum' for scheme {self.scheme!r}: its coefficients hold "
                "derivatives of δ(W − emax), which have no value on a discrete spectrum"
            )
        for name in "smooth", "vacuum_tower", "winding":
            if self.discrete and getattr(self, name):
                raise ValueError(f"{name}=True needs matching='continuum'")
        if self.vacuum_tower and self.scheme == "raw":
            raise ValueError("vacuum_tower=True needs a corrected scheme, not 'raw'")
        if self.winding and self.scheme in ("raw", "resummed"):
            raise ValueError(f"winding=True needs a scheme from the operator table, not {self.scheme!r}")

    @property
    def discrete(self) -> bool:
        return self.matching == "discrete" and self.scheme != "raw"

    def loops(self, theory: Phi4, emax: float) -> Loops:
        """The loops at a cutoff, once it is known to suit these options. `theory` is circle-ordered."""
        L, m, corrected = theory.L, theory.m, self.scheme != "raw"
        edge = Edge.of(number("emax", emax), L, self.smooth)
        if edge.emax <= (lowest := edge.width + 4 * m * corrected):
            parts = ["4m"] * corrected + ["the width 12π/L of the smooth edge"] * self.smooth
            why = " plus ".join(parts)
            raise ValueError(f"emax must exceed {lowest:g} ({why}) for scheme {self.scheme!r}, got {emax:g}")
        if (self.discrete or self.scheme == "nnlo") and (reach := L * edge.emax) > LONGEST:
            raise ValueError(f"L * emax must be <= {LONGEST} for 'nnlo' or discrete matching, got {reach:g}")
        if corrected and not self.discrete and edge.emax > HIGHEST * m:
            raise ValueError(f"emax must be <= {HIGHEST:g} m for continuum matching, got {emax / m:g} m")
        if self.scheme == "nnlo" and m * L < SMALLEST_CIRCLE:
            raise ValueError(f"m * L must be >= {SMALLEST_CIRCLE} for 'nnlo', got {m * L:g}")
        if self.discrete and self.k_uv < (needed := highest_mode(L, edge.emax, m) + 2):
            raise ValueError(f"k_uv must be at least {needed} to reach past emax = {emax:g}, got {self.k_uv}")
        wound = 4 if self.winding else 2 * (self.scheme == "nnlo")
        self.check_potential(theory)
        return Loops(theory._couplings, L, m, edge, self.k_uv if self.discrete else None, wound)

    def check_potential(self, theory: Phi4) -> None:
        if self.scheme == "resummed" and theory._couplings[1:4].any():
            raise ValueError(
                "scheme 'resummed' has no matching for a linear, quadratic or cubic coupling: "
                "its two chains of bubbles are made of φ⁴ vertices alone. Use 'lo' or higher"
            )

    def terms(self, loops: Loops) -> list[Term]:
        """The corrections to H0 + V."""
        if self.scheme == "nnlo":
            rows = [*PAPER, LOOP_MOMENTUM]
            terms = loops.terms(rows) + third_order.local_terms(loops, rows)
        else:
            terms = loops.terms(row for row in PAPER if row.order <= ORDER[self.scheme])
        if self.scheme == "resummed":
            cutoffs, weights = zip(*loops.edge.cutoffs(), strict=True)
            each = [resummed(loops.couplings[4], loops.L, loops.m, cutoff, loops.k_uv) for cutoff in cutoffs]
            coupling, mass = np.dot(weights, each).tolist()
            terms[1:] = Term(mass, 0, "", 2, 0), Term(coupling, 0, "", 4, 0)
        return [term for term in terms if self.vacuum_term or term.fields or term.left]


def corrections(
    theory: Phi4,
    emax: float,
    *,
    scheme: str,
    matching: str = "continuum",
    k_uv: int = 1000,
    smooth: bool = False,
    winding: bool = False,
) -> dict[tuple[int, str, int], float]:
    """The coefficients that a scheme adds to H0 + V. The arguments are those of :func:`spectrum`.

    Returns
    -------
    dict
        The key ``(a, O, b)`` stands for H0^a O H0^b / n!, where O has n fields and H0^a is the energy of
        the row state. So ``(0, "H4", 0)`` is δλ and ``(0, "H2", 0)`` is δm². O is "1", "H1" to "H6",
        "Omega2H2" to "Omega4H4", or "P2H2" to "P4H4".

    Raises
    ------
    ValueError
        If the scheme does not suit the theory, the cutoff or the matching.

    Examples
    --------
    >>> round(corrections(Phi4(lam=12.0, L=10), 20, scheme="lo")[0, "H4", 0], 6)
    -0.08616
    """
    options = Options._pick(locals())
    found: dict[tuple[int, str, int], float] = {}
    for term in options.terms(options.loops(check_theory(theory).on_circle()[0], emax)):
        key = term.left, term.operator, term.right
        found[key] = found.get(key, 0.0) + term.coefficient
    return found
