"""The modes of a circle under a cutoff, with energies that add up exactly."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base.modes import SLACK, frequency

ANY = 2**30  # no limit on the number of particles
MANTISSA = 51  # bits of a double, less two, so that sums of up to four times the cutoff stay exact


@dataclass(frozen=True)
class Modes:
    """Perturbation theory needs only a few particles, and `most` of them lets it reach far higher cutoffs."""

    L: float
    emax: float
    m: float
    most: int = ANY

    @property
    def limit(self) -> float:
        return self.emax * SLACK

    def omega(self, k: ArrayLike) -> np.ndarray:
        """Rounded down so that sums are exact. Then all code agrees on which states are kept."""
        unit = 2.0 ** (math.ceil(math.log2(self.limit)) - MANTISSA)
        return np.floor(frequency(k, self.L, self.m) / unit) * unit

    def cost(self, missing: np.ndarray) -> np.ndarray:
        """The least energy that supplies a missing momentum."""
        return np.where(missing == 0, 0.0, self.omega(missing))
