"""How the levels of the Schwinger model approach the infinite cutoff.

"lo" leaves errors of order mass³/E². The numbers were chosen on 13 sequences with up to 500,000 states, which
no calibration uses. benchmarks/calibration.py tests them.
"""

import math

from ..interface.convergence import Convergence, Form, Term
from ..interface.options import Options

GAPS = Form(
    terms=(Term(2), Term(3)),
    rival=(Term(2), Term(3), Term(4)),
    alternating=(Term(2), Term(4)),
    drift=0.7,
    rivalry=0.4,
)
LOWEST = GAPS._replace(drift=1.4)
MOST_PAIRS = 0.05  # L mass²/2πE at the highest cutoff


def convergence(mass: float, L: float) -> Convergence:
    return Convergence(
        options=Options("lo", smooth=True),
        beside=[],
        accuracy=1e-9,
        lowest=LOWEST,
        gaps=GAPS,
        elements=GAPS,
        least_energy=L * mass**2 / (2 * math.pi * MOST_PAIRS),
    )
