"""The coefficients of a scheme, for users who want to see them."""

from collections import defaultdict

from htetlib.phi4.theory import Phi4

from ..base.checks import number
from ..interface.options import Options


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
    if not isinstance(theory, Phi4):
        raise ValueError(f"theory must be a Phi4, whose corrections are powers of the field, got {theory!r}")
    options = Options(scheme=scheme, matching=matching, k_uv=k_uv, smooth=smooth, winding=winding)
    found: dict[tuple[int, str, int], float] = defaultdict(float)
    for term in theory._hamiltonian(number("emax", emax), options).corrections:
        found[term.left, term.operator, term.right] += term.coefficient
    return dict(found)
