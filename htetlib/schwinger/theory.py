"""The Schwinger model, as users and the core see it."""

import math
from dataclasses import KW_ONLY, dataclass

from ..base.checks import number, real, within
from ..base.edge import Edge
from ..base.settings import setting, settings_of
from ..fock import size
from ..fock.states import Circle, Sector
from ..interface.convergence import Convergence
from ..interface.options import Options
from ..interface.theory import Theory
from .convergence import convergence
from .exponential import spectator_count
from .hamiltonian import CosineHamiltonian
from .matrix import Angle

EXTREME = 1e30  # keeps the square of every energy within floating point
# μL. Below it the ordering takes a factor of over e⁶⁰ out of the cosine, and the zero mode puts it back.
SMALLEST_CIRCLE = 0.1
LARGEST_ANGLE = 1e3  # beyond it a float no longer tells a multiple of π
ROUNDING = 1e-12  # the distance within which θ is such a multiple
# Why each option of φ⁴ must keep its default.
NO_SUCH_OPTION = {
    "matching": "its matching is exact on the circle, and needs no choice between sums and integrals",
    "k_uv": "its matching has no sums over modes to cut",
    "winding": "its matching already has every line that winds around the circle",
    "vacuum_tower": "its 'lo' is the whole tower already",
    "vacuum_term": "its identity term is part of the tower, and makes the vacuum energy finite",
}


@dataclass(frozen=True)
class Schwinger(Theory):
    """QED in two dimensions, as a boson of mass μ = e/√π on a circle.

    H = H0(μ) − (mass μ e^γ/2π) ∫ :cos(√(4π) φ − θ): dx, normal-ordered on the line. The electric field is μφ.
    The cutoff is on H0, and the energies include its Casimir energy. A :class:`Basis` needs ``m = e/√π``.

    Its schemes are ``"raw"`` and ``"lo"``, sharp or smooth. In "lo" the vacuum energy is finite, and is
    measured from that of a free fermion of the same mass. ``z2`` is charge conjugation where θ is a multiple
    of π, and 0 elsewhere.

    Parameters
    ----------
    mass
        The mass of the fermion, ≥ 0. A negative one is the same as θ + π.
    L
        The circumference.
    e
        The charge, which is a mass too.
    theta
        The angle θ, a background electric field of eθ/2π.

    Raises
    ------
    ValueError
        If μL is below 0.1, \\|θ\\| above 1000, or e, eL or mass/e beyond 10^±30.

    Examples
    --------
    >>> from htetlib import spectrum
    >>> found = spectrum(Schwinger(0.25, L=12), 14, scheme="lo", smooth=True, levels=2)
    >>> round(float(found.gaps[1]), 3)
    1.019
    """

    mass: float = setting(number, "the mass of the Schwinger model's fermion", inclusive=True)
    L: float = setting(number, "the circumference")
    e: float = setting(number, "its charge", 1.0)
    _: KW_ONLY
    theta: float = setting(real, "its angle theta", 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        within("e", self.e, 1 / EXTREME, EXTREME)
        within("L * e/√π", self._basis_mass * self.L, SMALLEST_CIRCLE, EXTREME)
        if self.mass > EXTREME * self.e:
            raise ValueError(f"mass must be at most {EXTREME:g} e, got {self.mass:g}")
        within("theta", self.theta, -LARGEST_ANGLE, LARGEST_ANGLE)

    @property
    def _angle(self) -> Angle:
        if abs(math.sin(self.theta)) <= ROUNDING:
            return Angle(cos=round(math.cos(self.theta)), sin=0.0)
        return Angle(math.cos(self.theta), math.sin(self.theta))

    @property
    def _basis_mass(self) -> float:
        return self.e / math.sqrt(math.pi)

    @property
    def _z2_broken_by(self) -> str:
        return "unless theta is a multiple of π" if self._angle.sin else ""

    @property
    def _title(self) -> str:
        angle = self.theta / math.pi
        return f"Schwinger, mass = {self.mass:g}, L = {self.L:g}, e = {self.e:g}, theta/pi = {angle:g}"

    @property
    def _convergence(self) -> Convergence:
        return convergence(self.mass, self.L)

    def _check(self, options: Options) -> None:
        if options.scheme not in ("raw", "lo"):
            raise ValueError(
                f"scheme must be 'raw' or 'lo' for a Schwinger theory, got {options.scheme!r}: "
                "the others are matched for a quartic potential"
            )
        defaults = settings_of(Options)
        for name, reason in NO_SUCH_OPTION.items():
            if getattr(options, name) != defaults[name].default:
                raise ValueError(
                    f"{name}={getattr(options, name)!r} does not apply to a Schwinger theory: {reason}"
                )

    def _hamiltonian(self, emax: float, options: Options) -> CosineHamiltonian:
        self._check(options)
        edge = Edge.of(emax, self.L, options.smooth)
        edge.require_room(0.0, "", options.scheme)
        return CosineHamiltonian(self.mass, self.L, self._basis_mass, self._angle, edge, options.corrected)

    def _cost(self, circle: Circle, sector: Sector, options: Options, levels: int, builds: int) -> size.Cost:
        """The numbers of bytes are held to the true peak by tests/test_memory.py."""
        spectators = spectator_count(circle, sector)
        basis = size.basis_cost(circle, sector, extra=100 * builds + size.search_bytes(levels))
        indices = 6 * spectators * builds
        buffer = 32 * spectators
        zero_mode = 8 * (circle.emax / circle.m) ** 2 * builds
        return size.Cost(basis.states, basis.memory + indices + buffer + zero_mode)
