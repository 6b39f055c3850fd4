"""Hamiltonian truncation effective theory in two dimensions, for λφ⁴ and the Schwinger model.

The public names are those in `__all__`. Every module and folder but `integrals` is private, and may change.
The files beside this one are the core, which knows a theory only through `interface`:

    fock, solver ── interface ─┬─ phi4, with its matching ─┬─ core ── analysis, scans ── cli
                               └─ schwinger ───────────────┘
"""

from htetlib.phi4.theory import Phi4

from . import integrals
from ._basis import Basis
from ._result import Spectrum
from ._spectrum import Series, spectrum
from .analysis.elements import matrix_elements
from .analysis.extrapolation import Extrapolation, extrapolate
from .analysis.volume import InfiniteVolume, infinite_volume
from .base.checks import ConvergenceError, TooLargeError, TruncationWarning
from .matching.finite_volume import beta_hat
from .phi4.corrections import corrections
from .scans.run import scan
from .scans.table import Scan, read_scan
from .schwinger.theory import Schwinger

__version__ = "0.3.0"

__all__ = [
    "Basis",
    "ConvergenceError",
    "Extrapolation",
    "InfiniteVolume",
    "Phi4",
    "Scan",
    "Schwinger",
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
