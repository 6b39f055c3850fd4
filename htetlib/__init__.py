"""Hamiltonian truncation effective theory for λφ⁴ in two dimensions.

The public names are those in `__all__`. Modules that begin with an underscore may change.
"""

from . import integrals
from ._basis import Basis
from ._checks import ConvergenceError, TooLargeError, TruncationWarning
from ._extrapolation import Extrapolation, extrapolate
from ._finite_volume import beta_hat
from ._result import Spectrum
from ._scan import scan
from ._scan_file import read_scan
from ._scan_table import Scan
from ._schemes import corrections
from ._spectrum import Series, spectrum
from ._theory import Phi4

__version__ = "0.1.0"

__all__ = [
    "Basis",
    "ConvergenceError",
    "Extrapolation",
    "Phi4",
    "Scan",
    "Series",
    "Spectrum",
    "TooLargeError",
    "TruncationWarning",
    "beta_hat",
    "corrections",
    "extrapolate",
    "integrals",
    "read_scan",
    "scan",
    "spectrum",
]
