"""Hamiltonian truncation effective theory for λφ⁴, and any quartic potential, in two dimensions.

The public names are those in `__all__`. Every module and folder but `integrals` is private, and may change.
The files beside this one are the core, where the two branches meet:

    theory ─┬─ fock ─────┬─ hamiltonian ── levels ── spectrum ── analysis, scans ── cli
            └─ matching ─┘                   └ solver
"""

from . import integrals
from ._basis import Basis
from ._result import Spectrum
from ._spectrum import Series, spectrum
from ._theory import Phi4
from .analysis.elements import matrix_elements
from .analysis.extrapolation import Extrapolation, extrapolate
from .analysis.volume import InfiniteVolume, infinite_volume
from .base.checks import ConvergenceError, TooLargeError, TruncationWarning
from .matching.finite_volume import beta_hat
from .matching.schemes import corrections
from .scans.run import scan
from .scans.table import Scan, read_scan

__version__ = "0.2.0"

__all__ = [
    "Basis",
    "ConvergenceError",
    "Extrapolation",
    "InfiniteVolume",
    "Phi4",
    "Scan",
    "Series",
    "Spectrum",
    "TooLargeError",
    "TruncationWarning",
    "beta_hat",
    "corrections",
    "extrapolate",
    "infinite_volume",
    "integrals",
    "matrix_elements",
    "read_scan",
    "scan",
    "spectrum",
]
