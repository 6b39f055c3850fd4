"""How the levels of a quartic potential approach the infinite cutoff."""

import math

import numpy as np

from ..interface.options import Options
from ..interface.theory import Convergence

OPTIONS = [Options(scheme, smooth=True, winding=True) for scheme in ("nnloc", "nnlo")]
STRONGEST = 0.2  # λ/E² at the lowest cutoff of the fit


def convergence(couplings: np.ndarray) -> Convergence:
    return Convergence(
        options=OPTIONS,
        terms=[lambda x: x**-4, lambda x: x**-5, lambda x: x**-6],
        alternating=lambda x: x**-7,
        drift=0.5,
        last_term=0.4,
        least_energy=math.sqrt(abs(couplings[2:]).max() / STRONGEST),
    )
