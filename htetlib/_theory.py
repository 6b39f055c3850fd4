"""The theories that the library has. This is the one place where the core learns their names."""

from htetlib.phi4.theory import Phi4

from .interface.theory import Theory
from .schwinger.theory import Schwinger

THEORIES: dict[str, type[Theory]] = {kind.__name__: kind for kind in (Phi4, Schwinger)}


def check_theory(theory: object) -> Theory:
    if not isinstance(theory, Theory):
        kinds = " or a ".join(THEORIES)
        raise ValueError(f"theory must be a {kinds}, such as Phi4(lam=12.0, L=10), got {theory!r}")
    return theory
