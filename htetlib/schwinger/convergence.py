"""How the levels of the Schwinger model approach the infinite cutoff."""

from ..interface.options import Options
from ..interface.theory import Convergence


def convergence(mass: float, L: float) -> Convergence:
    return Convergence(
        [Options("lo", smooth=True)],
        [lambda x: x**-2, lambda x: x**-3, lambda x: x**-4],
        lambda x: x**-5,
        0.5,
        0.4,
        mass,
    )
