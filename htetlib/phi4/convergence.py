"""How the levels of a quartic potential approach the infinite cutoff.

"nnlo" leaves errors of order 1/E⁵. Three hard lines give them one logarithm, and four give two. A gap feels
the second less, so there it is only the rival. The book's chapter on the infinite cutoff derives this.

The other numbers were chosen on sequences that no calibration uses: 24 random theories with up to 330,000
states, and 37 pure ones at eight couplings with up to 1,300,000. benchmarks/calibration.py tests them.
"""

import math

import numpy as np

from ..interface.convergence import Convergence, Form, Power
from ..interface.options import Options

FIFTH = Power(5), Power(5, logarithms=1)
# States such as (k, k, −k, −k) enter at every other cutoff. Two terms let that ripple fall at its own rate.
ALTERNATING = Power(6), Power(8)
GAP_FORM = Form(
    terms=(*FIFTH, Power(6)),
    rival=(*FIFTH, Power(5, logarithms=2)),
    alternating=ALTERNATING,
    drift=0.5,
    rivalry=0.5,
)
LOWEST_FORM = GAP_FORM._replace(
    terms=(*FIFTH, Power(5, logarithms=2), Power(6)), rival=(*FIFTH, Power(6), Power(7))
)
# Off the diagonal, an element keeps an error of order 1/E⁴. This form did best on 12 further theories.
ELEMENT_FORM = GAP_FORM._replace(
    terms=(Power(4), Power(4, logarithms=1), Power(5)), rival=(Power(4), Power(5), Power(6))
)
STRONGEST = 0.1  # λ/E² at the highest cutoff


def convergence(couplings: np.ndarray) -> Convergence:
    return Convergence(
        options=Options("nnlo", smooth=True, winding=True),
        beside=[Options("nnloc", smooth=True, winding=True)],
        accuracy=1e-7,  # which leaves about 1e-9
        lowest=LOWEST_FORM,
        gaps=GAP_FORM,
        elements=ELEMENT_FORM,
        least_energy=math.sqrt(abs(couplings[1:]).max() / STRONGEST),
    )
