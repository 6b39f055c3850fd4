"""The rows of the operator table, evaluated for a theory and an edge."""

from collections.abc import Iterable
from functools import lru_cache

from . import _finite_volume, integrals
from ._edge import Edge
from ._table import LOOP_MOMENTUM, PAPER, Row, Term
from ._theory import Phi4, winding


@lru_cache(maxsize=4096)
def _integral(name: str, n: int, alpha: int, edge: Edge, L: float, m: float, k_uv: int | None) -> float:
    if k_uv is None:
        return sum(
            weight * getattr(integrals, name)(n, alpha, cutoff, m) for cutoff, weight in edge.cutoffs()
        )
    if name == "F":
        return 2 ** (alpha - 2) * _finite_volume.moment(2, n, alpha - 2, edge.emax, L, m, k_uv)
    return _finite_volume.moment({"I": 3, "B": 4}[name], n, alpha, edge.emax, L, m, k_uv)


def evaluate(rows: Iterable[Row], theory: Phi4, edge: Edge, k_uv: int | None = None) -> list[Term]:
    """With `k_uv`, the loops are sums over the modes of the circle; without, integrals."""
    return [
        row.term(theory, lambda *which: _integral(*which, edge, theory.L, theory.m, k_uv)) for row in rows
    ]


def complete(theory: Phi4, edge: Edge) -> list[Term]:
    """The whole second order, through emax⁻⁴."""
    terms = evaluate(PAPER + LOOP_MOMENTUM, theory, edge)
    # A soft line between the two vertices can wind around the circle, which the integrals miss. That
    # is of order exp(−mL), but falls only like emax⁻². Four of the six pairs of legs span the vertices.
    z = winding(theory.L * theory.m)
    mass, coupling = terms[1].coefficient, terms[2].coefficient
    constant = theory.L * (mass * z / 2 + coupling * z**2 / 12)
    return [*terms, Term(constant, 0, "1", 0), Term(coupling * z / 3, 0, "H2", 0)]
