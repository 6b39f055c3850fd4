"""How the levels of a quartic potential approach the infinite cutoff.

"nnlo" leaves errors of order 1/E⁵. Three hard lines give them one logarithm, and four give two. A gap feels
the second less, so there it is only the rival. The book's chapter on the infinite cutoff derives this.

The other numbers were chosen on sequences that no calibration uses: 24 random theories with up to 330,000
states, and 37 pure ones at eight couplings with up to 1,300,000. benchmarks/calibration.py tests them.
"""

import math

import numpy as np

from ..interface.convergence import Convergence, Form, Term
from ..interface.options import Options

FIFTH = Term(5), Term(5, logarithms=1)
# States such as (k, k, −k, −k) enter at every other cutoff. Two terms let that ripple fall at its own rate.
ALTERNATING = Term(6), Term(8)
GAPS = Form(
    terms=(*FIFTH, Term(6)),
    rival=(*FIFTH, Term(5, logarithms=2)),
    alternating=ALTERNATING,
    drift=0.5,
    rivalry=0.5,
)
LOWEST = GAPS._replace(terms=(*FIFTH, Term(5, logarithms=2), Term(6)), rival=(*FIFTH, Term(6), Term(7)))
# Off the diagonal, an element keeps an error of order 1/E⁴. This form did best on 12 further theories.
ELEMENTS = GAPS._replace(terms=(Term(4), Term(4, logarithms=1), Term(5)), rival=(Term(4), Term(5), Term(6)))
STRONGEST = 0.1  # λ/E² at the highest cutoff


def convergence(couplings: np.ndarray) -> Convergence:
    return Convergence(
        options=Options("nnlo", smooth=True, winding=True),
        beside=[Options("nnloc", smooth=True, winding=True)],
        accuracy=1e-7,  # which leaves about 1e-9
        lowest=LOWEST,
        gaps=GAPS,
        elements=ELEMENTS,
        least_energy=math.sqrt(abs(couplings[1:]).max() / STRONGEST),
    )
