"""How the levels of the Schwinger model approach the infinite cutoff.

"lo" leaves errors of order mass³/E². The numbers were chosen on 13 sequences with up to 500,000 states, which
no calibration uses. benchmarks/calibration.py tests them.
"""

import math

from ..interface.convergence import Convergence, Form, Power
from ..interface.options import Options

GAP_FORM = Form(
    terms=(Power(2), Power(3)),
    rival=(Power(2), Power(3), Power(4)),
    alternating=(Power(2), Power(4)),
    drift=0.7,
    rivalry=0.4,
)
LOWEST_FORM = GAP_FORM._replace(drift=1.4)
MOST_PAIRS_IN_A_FIT = 0.05  # L mass²/2πE at the highest cutoff


def convergence(mass: float, L: float) -> Convergence:
    return Convergence(
        options=Options("lo", smooth=True),
        beside=[],
        accuracy=1e-9,
        lowest=LOWEST_FORM,
        gaps=GAP_FORM,
        elements=GAP_FORM,
        least_energy=L * mass**2 / (2 * math.pi * MOST_PAIRS_IN_A_FIT),
    )
