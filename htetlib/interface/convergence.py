"""How a theory's results approach the infinite cutoff, and how far a fit of that can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .options import Options


class Power(NamedTuple):
    """lnᵏE / Eⁿ, where E is the middle of the edge."""

    power: int
    logarithms: int = 0

    def __call__(self, energy: np.ndarray) -> np.ndarray:
        return np.log(energy) ** self.logarithms / energy**self.power


class Form(NamedTuple):
    """Of the error in one kind of quantity."""

    terms: Sequence[Power]  # the most important first
    rival: Sequence[Power]  # others, that could be right too
    alternating: Sequence[Power]  # these change sign from each cutoff to the next
    drift: float  # the error, as a share of how far the limit moves when the fit ends earlier,
    rivalry: float  # and of its distance from the rival's


class Convergence(NamedTuple):
    options: Options  # of the sequence that is fitted
    beside: Sequence[Options]  # of those that are only shown beside it
    accuracy: float  # that is asked of the solver. What it really leaves must survive the fit.
    lowest: Form  # of the energy of the lowest level
    gaps: Form
    elements: Form
    least_energy: float  # at the middle of the highest edge. Below it the error was sometimes too small.
