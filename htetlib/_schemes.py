"""A scheme is a list of terms. This turns a user's options into that list."""

from dataclasses import dataclass

import numpy as np

from . import _finite_volume, _resummation, _second_order, _third_order
from ._checks import choice, flag, integer, number
from ._edge import Edge
from ._fock import highest_mode
from ._table import PAPER, Term
from ._theory import Phi4, check_theory

# The power of 1/emax through which each scheme takes the paper's table.
ORDER = {"raw": 0, "lo": 2, "resummed": 2, "nlo": 3, "nnloc": 4, "nnlo": 4}
SCHEMES = tuple(ORDER)
MATCHINGS = ("continuum", "discrete")
LARGEST_MATCHING = 1000  # L × emax, for the sums over four momenta


@dataclass(frozen=True)
class Options:
    """Everything beside the theory and the cutoff that defines an effective Hamiltonian."""

    scheme: str
    matching: str = "continuum"
    vacuum_term: bool = True
    k_uv: int = 1000
    smooth: bool = False
    vacuum_tower: bool = False

    def __post_init__(self) -> None:
        checked = {
            "scheme": choice("scheme", self.scheme, SCHEMES),
            "matching": choice("matching", self.matching, MATCHINGS),
            "k_uv": integer("k_uv", self.k_uv, 1, _finite_volume.MOST_MODES),
        } | {name: flag(name, getattr(self, name)) for name in ("vacuum_term", "smooth", "vacuum_tower")}
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.discrete and ORDER[self.scheme] == 4:
            raise ValueError(
                f"matching must be 'continuum' for scheme {self.scheme!r}: its coefficients hold "
                "derivatives of δ(W − emax), which have no value on a discrete spectrum"
            )
        for name in "smooth", "vacuum_tower":
            if self.discrete and getattr(self, name):
                raise ValueError(f"{name}=True needs matching='continuum'")
        if self.vacuum_tower and self.scheme == "raw":
            raise ValueError("vacuum_tower=True needs a corrected scheme, not 'raw'")

    @property
    def discrete(self) -> bool:
        return self.matching == "discrete" and self.scheme != "raw"

    def edge(self, theory: Phi4, emax: float) -> Edge:
        """The edge at a cutoff, once it is known to suit these options. `theory` is circle-ordered."""
        edge = Edge.of(number("emax", emax), theory.L, self.smooth)
        lowest = edge.width + (4 * theory.m if self.scheme != "raw" else 0)
        if edge.emax <= lowest:
            parts = ["4m"] * (self.scheme != "raw") + ["the width 12π/L of the smooth edge"] * self.smooth
            raise ValueError(
                f"emax must exceed {lowest:g} ({' plus '.join(parts)}) "
                f"for scheme {self.scheme!r}, got {emax:g}"
            )
        if (self.discrete or self.scheme == "nnlo") and theory.L * edge.emax > LARGEST_MATCHING:
            raise ValueError(
                f"L * emax must be <= {LARGEST_MATCHING} for 'nnlo' or discrete matching, "
                f"got {theory.L * emax:g}"
            )
        needed = highest_mode(theory.L, edge.emax, theory.m) + 2 if self.discrete else 0
        if self.k_uv < needed:
            raise ValueError(f"k_uv must be at least {needed} to reach past emax = {emax:g}, got {self.k_uv}")
        return edge

    def terms(self, theory: Phi4, edge: Edge) -> list[Term]:
        """The corrections to H0 + V."""
        if self.scheme == "nnlo":
            terms = _second_order.complete(theory, edge) + _third_order.local_terms(theory, edge)
        else:
            rows = [row for row in PAPER if row.order <= ORDER[self.scheme]]
            terms = _second_order.evaluate(rows, theory, edge, self.k_uv if self.discrete else None)
        if self.scheme == "resummed":
            cutoffs, weights = zip(*edge.cutoffs(), strict=True)
            each = [_resummation.resummed(theory, cutoff, self.matching, self.k_uv) for cutoff in cutoffs]
            coupling, mass = np.dot(weights, each).tolist()
            terms[1:] = Term(mass, 0, "H2", 0), Term(coupling, 0, "H4", 0)
        return [term for term in terms if self.vacuum_term or term[1:] != (0, "1", 0)]


def corrections(
    theory: Phi4,
    emax: float,
    *,
    scheme: str,
    matching: str = "continuum",
    k_uv: int = 1000,
    smooth: bool = False,
) -> dict[tuple[int, str, int], float]:
    """The coefficients that a scheme adds to H0 + V.

    The key ``(a, O, b)`` stands for H0^a O H0^b / n!, where O has n fields and H0^a is the energy of
    the row state. So ``(0, "H4", 0)`` is δλ and ``(0, "H2", 0)`` is δm². O is one of "1", "H2", "H4",
    "H6", "Omega2H2", "Omega4H4", "P2H2" and "P4H4". The arguments are those of :func:`spectrum`.

    >>> round(corrections(Phi4(lam=12.0, L=10), 20, scheme="lo")[0, "H4", 0], 6)
    -0.08616
    """
    theory = check_theory(theory).on_circle()[0]
    options = Options(scheme, matching, k_uv=k_uv, smooth=smooth)
    found: dict[tuple[int, str, int], float] = {}
    for coefficient, left, operator, right in options.terms(theory, options.edge(theory, emax)):
        found[left, operator, right] = found.get((left, operator, right), 0.0) + coefficient
    return found
