"""Hamiltonian truncation effective theory, for λφ⁴, the Schwinger model and theories of your own.

The public names are those in `__all__`. Every module and folder but `integrals` is private, and may change.
A folder imports only those to its left:

    base ── solver ── core ─┬─ circle ───┬─ phi4, potential, schwinger
                            ├─ analysis ─┴─ scans ── cli
                            └─ torus
"""

from . import integrals
from .analysis.elements import matrix_elements
from .analysis.extrapolation import Extrapolation, extrapolate
from .base.checks import ConvergenceError, TooLargeError, TruncationWarning
from .base.sources import VERSION
from .circle import custom  # noqa: F401, which registers the model of every user's theory
from .circle.basis import Basis
from .core.result import Spectrum
from .core.spectrum import Series, spectrum
from .core.theory import Theory
from .phi4.finite_volume import beta_hat
from .phi4.theory import Phi4, corrections
from .phi4.volume import InfiniteVolume, infinite_volume
from .potential.theory import Potential
from .scans.run import scan
from .scans.table import Scan, read_scan
from .schwinger.theory import Schwinger
from .torus.theory import Phi4Torus

__version__ = VERSION

__all__ = [
    "Basis",
    "ConvergenceError",
    "Extrapolation",
    "InfiniteVolume",
    "Phi4",
    "Phi4Torus",
    "Potential",
    "Scan",
    "Schwinger",
    "Series",
    "Spectrum",
    "Theory",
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
