"""Whether the motion of a frame has used up the cutoff.

A particle of energy ω leaves only emax − ω to the loops beside it. A scheme expands that in ω/emax, and
what it leaves out is an error δE of the level. The mass from E² − P² then errs by ω δE/M, so the frame
magnifies an error that grows with the frame.
"""

from collections.abc import Callable

import numpy as np

from ..base.modes import frequency
from ..matching.second_order import Loops
from .wells import Well

CRITICAL = 2.8  # λ/24μ², near which the mass vanishes
LIGHTEST = 0.2  # the least M/μ that is assumed


def _light_mass(lam: float, well: Well) -> float:
    """A little less than the mass of the particle, which falls almost linearly to the critical point."""
    return well.mass * max(1 - lam / (24 * well.mass**2 * CRITICAL), LIGHTEST)


def mass_shift(loops: Loops, tower: Callable[[np.ndarray], np.ndarray], well: Well, momentum: int) -> float:
    """An estimate of the fraction ω δE/M² by which the motion moves the mass M, with

        δE = |ΔT − ΔT_kept| + |ΔT| λ/(E − ω)².

    T is the whole vacuum counterterm as a function of H0, T_kept is the scheme's own `tower`, and Δ is the
    change from H0 = m to H0 = ω. The second term stands for the next order in the coupling.
    """
    omega = frequency([0, momentum], loops.L, loops.m)
    (exact,) = np.diff(loops.tower(omega))
    (kept,) = np.diff(tower(omega))
    left_to_loops = max(loops.edge.middle - omega[1], 4 * loops.m)
    strength = abs(loops.couplings[2:]).max() / left_to_loops**2
    higher_orders = strength * abs(exact)
    error = abs(exact - kept) + higher_orders
    return float(omega[1] * error / _light_mass(loops.couplings[4], well) ** 2)
