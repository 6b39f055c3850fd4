"""The λ² and λ³ terms of the lowest levels, for any scheme and very high cutoffs.

Through third order, a level of n particles meets no state of more than n + 4. A basis with that cap
grows like a power of the cutoff, and not exponentially.
"""

import numpy as np

import htetlib as ht
from htetlib._fock import fock_space, select
from htetlib._hamiltonian import Hamiltonian
from htetlib._matrix import Operators
from htetlib._schemes import Options


def coefficients(L, cutoffs, schemes, levels=3, smooth=True):
    """{scheme: array[cutoff, order, level]}, for the orders (λ/4π)² and (λ/4π)³.

    Level 0 is the vacuum energy, and level n the gap to n ≤ 2 particles at rest.
    """
    found = {scheme: np.zeros((len(cutoffs), 2, levels)) for scheme in schemes}
    for level in range(levels):
        fock = fock_space(L, max(cutoffs), 1.0, (-1) ** level, folded=True, most=4 + level)
        operators = Operators.of(fock, L)
        for i, emax in enumerate(cutoffs):
            rows = select(fock, emax, 1)
            for scheme in schemes:
                options = Options(scheme, smooth=smooth)
                at = [Hamiltonian.of(ht.Phi4(4 * np.pi * g, L), emax, options) for g in (1, 2, 3)]
                matrices = [h.matrix(operators, rows, 1) for h in at]
                state = 1.0 * (abs(matrices[0].energy - level) < 1e-9)
                outside = at[0].first_order(matrices[0], state)  # all of order λ³
                found[scheme][i, :, level] = np.add(_series(matrices, state.argmax()), (0, outside))
    for values in found.values():
        values[..., 1:] -= values[..., :1]
    return found


def _series(matrices, n):
    """Rayleigh–Schrödinger theory for the state n, in H0 + g V1 + g² V2 + g³ V3."""
    free = matrices[0].energy
    powers = np.linalg.inv(np.arange(1.0, 4.0)[:, None] ** [1, 2, 3])  # H − H0 at g = 1, 2, 3 -> V

    def V(x):
        return powers @ [matrix.apply(x[None])[0] - free * x for matrix in matrices]

    V1, V2, V3 = V(1.0 * (free == free[n]))
    first = V1 / np.where(free == free[n], np.inf, free[n] - free)
    V1_first, V2_first, _ = V(first)
    return V2[n] + V1 @ first, V3[n] + V2_first[n] + first @ V2 + first @ V1_first - V1[n] * first @ first
