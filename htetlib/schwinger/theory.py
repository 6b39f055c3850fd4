"""The Schwinger model, as users and the core see it."""

import math
from dataclasses import KW_ONLY, dataclass

from scipy import sparse

from ..base.checks import number, real, within
from ..base.display import texts
from ..base.settings import setting
from ..circle.basis import Basis, CircleModel
from ..circle.states import Circle
from ..core.model import Convergence, Form, Options, Power, solves
from ..core.modes import period
from ..core.space import Cost, CutoffFunction, Sector
from ..core.theory import EXTREME, Theory
from .exponential import Angle
from .hamiltonian import CosineHamiltonian, cost

# "lo" leaves errors of order mass³/E². The numbers are empirical, and benchmarks/calibration.py tests them on
# theories that had no part in their choice.
GAP_FORM = Form(
    terms=(Power(2), Power(3)),
    alternative=(Power(2), Power(3), Power(4)),
    alternating=(Power(2), Power(4)),
    drift=0.7,
    form_dependence=0.4,
)
LOWEST_FORM = GAP_FORM._replace(drift=1.4)
MOST_PAIRS_IN_A_FIT = 0.05  # L mass²/2πE at the highest cutoff


# μL. Below it the ordering takes a factor of over e⁶⁰ out of the cosine, and the zero mode puts it back.
SMALLEST_CIRCLE = 0.1
LARGEST_ANGLE = 1e3  # beyond it a float no longer tells a multiple of π
ROUNDING = 1e-12  # the distance within which θ is such a multiple


@dataclass(frozen=True)
class Schwinger(Theory):
    """QED in two dimensions, as a boson of mass μ = e/√π on a circle.

    H = H0(μ) − (mass μ e^γ/2π) ∫ :cos(√(4π) φ − θ): dx, normal-ordered in infinite volume. The electric field
    is μφ. The cutoff is on H0, and the energies include its Casimir energy. A :class:`Basis` needs ``m =
    e/√π``.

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
    >>> from htetlib import Schwinger, spectrum
    >>> found = spectrum(Schwinger(0.25, L=12), 14, scheme="lo", smooth=True, levels=2)
    >>> round(float(found.gaps[1]), 3)
    1.019
    """

    mass: float = setting(number, "the mass of the Schwinger model's fermion", inclusive=True)
    L: float = setting(number, "the circumference")
    e: float = setting(number, "its charge", 1.0)
    _: KW_ONLY
    theta: float = setting(real, "its angle theta", 0.0)

    def __post_init__(self, *_: object) -> None:
        super().__post_init__()
        within("e", self.e, 1 / EXTREME, EXTREME)
        within("L * e/√π", CosineModel(self).basis_mass * self.L, SMALLEST_CIRCLE, EXTREME)
        if self.mass > EXTREME * self.e:
            raise ValueError(f"mass must be at most {EXTREME:g} e, got {self.mass:g}")
        within("theta", self.theta, -LARGEST_ANGLE, LARGEST_ANGLE)

    @property
    def symmetries(self) -> tuple[str, ...]:
        return ("parity",) if CosineModel(self).angle.sin else ("z2", "parity")

    def interaction(self, basis: Basis) -> sparse.csr_array:
        plain = Schwinger(self.mass, self.L, self.e, theta=self.theta)
        return basis.hamiltonian(plain, scheme="raw").tocsr() - basis.operator("H0")


@solves(Schwinger)
class CosineModel(CircleModel[Schwinger]):
    schemes = "raw", "lo"
    why_no_scheme = "the others are matched for a quartic potential"
    why_no_option = "its matching is the whole vacuum counterterm, summed exactly on the circle"

    @property
    def angle(self) -> Angle:
        if abs(math.sin(self.theory.theta)) <= ROUNDING:
            return Angle(cos=round(math.cos(self.theory.theta)), sin=0.0)
        return Angle(math.cos(self.theory.theta), math.sin(self.theory.theta))

    @property
    def basis_mass(self) -> float:
        return self.theory.e / math.sqrt(math.pi)

    def broken_by(self, symmetry: str) -> str:
        if symmetry != "z2" or not self.angle.sin:
            return super().broken_by(symmetry)
        nearest = round(self.theory.theta / math.pi)
        return (
            f"unless theta is a multiple of π to twelve digits, and the nearest to {self.theory.theta!r} is "
            f"{nearest * math.pi!r}, or {nearest} * math.pi"
        )

    @property
    def title(self) -> str:
        """Describe the theory, such that an angle near a multiple of π does not look like one."""
        angle = self.theory.theta / math.pi
        shown = texts([angle, float(round(angle))])[angle] if self.angle.sin else round(angle)
        theory = self.theory
        name = type(theory).__name__
        return f"{name}, mass = {theory.mass:g}, L = {theory.L:g}, e = {theory.e:g}, theta/pi = {shown}"

    @property
    def convergence(self) -> Convergence:
        return Convergence(
            options=Options("lo", smooth=True),
            accuracy=1e-9,
            spacing=period(self.theory.L),
            width=CutoffFunction.of(0, self.theory.L, smooth=True).width,
            lowest=LOWEST_FORM,
            gaps=GAP_FORM,
            elements=GAP_FORM,
            least_energy=self.theory.L * self.theory.mass**2 / (2 * math.pi * MOST_PAIRS_IN_A_FIT),
        )

    def hamiltonian(self, emax: float, options: Options) -> CosineHamiltonian:
        cutoff = CutoffFunction.of(emax, self.theory.L, options.smooth)
        cutoff.require_room(0.0, "", options.scheme)
        return CosineHamiltonian(
            self.theory.mass, self.theory.L, self.basis_mass, self.angle, cutoff, options.corrected
        )

    def cost(self, circle: Circle, sector: Sector, options: Options, levels: int, builds: int) -> Cost:
        return cost(circle, sector, levels, builds)
