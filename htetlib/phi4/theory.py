"""The theory of a quartic potential, as users and the core see it."""

import math
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ..base.checks import choice, number, real, within
from ..base.settings import Unit, setting
from ..fock import size
from ..fock.states import Circle, Sector
from ..interface.convergence import Convergence
from ..interface.options import Options
from ..interface.theory import Theory
from ..matching import schemes
from .convergence import convergence
from .hamiltonian import QuarticHamiltonian
from .ordering import Vacuum, absorbing_mass, contraction, displaced, reordered

ORDERINGS = ("circle", "infinite")
COUPLINGS = ("linear", "quadratic", "cubic", "lam")  # of φ to φ⁴
EXTREME = 1e30  # keeps the third power of every coupling within floating point
UNITS = (
    Unit("lam_over_4pi", 4 * math.pi, "lambda/4pi", r"$\lambda/4\pi$"),
    Unit("g4", 24.0, "lambda/24", "$g_4$"),
)


@dataclass(frozen=True)
class Phi4(Theory):
    """H = H0 + ∫ :V(φ): dx on a circle, with V = linear φ + quadratic φ²/2! + cubic φ³/3! + lam φ⁴/4!.

    Parameters
    ----------
    lam
        The coupling λ ≥ 0. The paper quotes λ/4π, and others g4 = λ/24.
    L
        The circumference.
    m
        The mass in H0.
    ordering
        ``"circle"`` normal-orders in the modes of the circle, as the paper does. ``"infinite"``
        normal-orders as on the line, so that one theory is put on every circle and the energies
        include the Casimir term.
    linear
        With `quadratic` and `cubic`, the other couplings, of either sign. Like λ, each is a mass squared.

    Raises
    ------
    ValueError
        If the potential has no minimum, or if m, mL or a coupling over m² lies beyond 10^±30.

    Examples
    --------
    >>> Phi4(24.0, L=4, cubic=-1.5).cubic
    -1.5
    """

    lam: float = setting(number, "the coupling", units=UNITS, inclusive=True)
    L: float = setting(number, "the circumference")
    m: float = setting(number, "the mass", 1.0)
    _: KW_ONLY
    ordering: str = setting(choice, "the normal ordering, circle or infinite", "circle", allowed=ORDERINGS)
    linear: float = setting(real, "the coupling of phi", 0.0)
    quadratic: float = setting(real, "the coupling of phi^2/2", 0.0)
    cubic: float = setting(real, "the coupling of phi^3/6", 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        within("m", self.m, 1 / EXTREME, EXTREME)
        within("m * L", self.m * self.L, 1 / EXTREME, EXTREME)
        for name in COUPLINGS:
            if abs(value := getattr(self, name)) > EXTREME * self.m**2:
                raise ValueError(f"{name} must be at most {EXTREME:g} m² in size, got {value:g}")
        if not self.lam and (self.cubic or self.m**2 + self.quadratic <= 0):
            raise ValueError(
                "the potential is unbounded below, or flat: with lam = 0, cubic must be 0 and "
                f"m² + quadratic positive, got {self.cubic:g} and {self.m**2 + self.quadratic:g}"
            )

    def on_circle(self) -> tuple["Phi4", float]:
        """The same Hamiltonian, exactly, as a circle-ordered theory plus a constant energy.

        Returns that theory and that energy. Its mass is the one that the Fock basis uses.

        >>> round(Phi4(48.0, L=3, ordering="infinite").on_circle()[0].m, 4)
        1.0411
        """
        if self.ordering == "circle":
            return self, 0.0
        couplings = reordered(self._couplings, self._vacuum, self._basis_vacuum)
        couplings[2] = self.quadratic  # the basis mass has taken up the change, but for rounding
        return self._with(couplings, m=self._basis_mass, ordering="circle")

    def shifted(self, c: float) -> tuple["Phi4", float]:
        """The same Hamiltonian, exactly, expanded about φ = c.

        Returns a theory, whose field is φ − c, and a constant energy. The levels of this theory are those
        of the new one plus that energy. The new basis is centred on c, and so reaches a well that lies there.

        >>> theory, energy = Phi4(24.0, L=4).shifted(0.5)
        >>> theory.linear, theory.quadratic, theory.cubic, energy
        (1.0, 3.0, 12.0, 0.75)
        """
        c = real("c", c)
        if abs(c) > EXTREME:
            raise ValueError(f"c must be at most {EXTREME:g} in size, got {c:g}")
        return self._with(displaced(self._couplings, self.m, c), m=self.m, ordering=self.ordering)

    def rebased(self, m: float) -> tuple["Phi4", float]:
        """The same Hamiltonian, exactly, with the mass m in H0 and in the normal ordering.

        Returns a theory and a constant energy. The levels of this theory are those of the new one plus that
        energy. A mass near the curvature of the well, or a little above, makes them converge faster.

        >>> theory, energy = Phi4(0, L=4, ordering="infinite", quadratic=3).rebased(2)
        >>> theory.m, theory.quadratic, round(energy, 4)
        (2.0, 0.0, -0.4051)
        """
        new = replace(self, m=m, lam=0.0, linear=0.0, quadratic=0.0, cubic=0.0)  # checks the mass
        couplings = reordered(self._couplings, self._vacuum, new._vacuum)
        return self._with(couplings, m=new.m, ordering=self.ordering)

    def _with(self, couplings: np.ndarray, m: float, ordering: str) -> tuple["Phi4", float]:
        density, linear, quadratic, cubic, lam = couplings.tolist()
        theory = Phi4(lam, self.L, m, ordering=ordering, linear=linear, quadratic=quadratic, cubic=cubic)
        return theory, self.L * density

    @property
    def _couplings(self) -> np.ndarray:
        """By the power of φ."""
        return np.array([0.0, self.linear, self.quadratic, self.cubic, self.lam])

    @property
    def _vacuum(self) -> Vacuum:
        return Vacuum(self.L, self.m, on_circle=self.ordering == "circle")

    @property
    def _basis_vacuum(self) -> Vacuum:
        return Vacuum(self.L, self._basis_mass, on_circle=True)

    @property
    def _basis_mass(self) -> float:
        if self.ordering == "circle":
            return self.m
        return self.m * absorbing_mass(self.lam / self.m**2, self.m * self.L)

    @property
    def _z2_broken_by(self) -> str:
        return "of a potential with a linear or cubic term" if self.linear or self.cubic else ""

    @property
    def _title(self) -> str:
        parts = [f"lam/4pi = {self.lam / (4 * math.pi):g}", f"L = {self.L:g}", f"m = {self.m:g}"]
        parts += [f"{name} = {getattr(self, name):g}" for name in COUPLINGS[:-1] if getattr(self, name)]
        if self.ordering == "infinite":
            parts.append("ordered on the line")
        return ", ".join(parts)

    @property
    def _convergence(self) -> Convergence:
        return convergence(self._couplings)

    def _check(self, options: Options) -> None:
        schemes.check(options, self._couplings)

    def _hamiltonian(self, emax: float, options: Options) -> QuarticHamiltonian:
        self._check(options)
        circle, constant = self.on_circle()
        return QuarticHamiltonian(
            loops=schemes.loops_of(options, circle._couplings, circle.L, circle.m, emax),
            options=options,
            constant=constant,
            contraction=contraction(self._vacuum, self._basis_vacuum),
        )

    def _cost(self, circle: Circle, sector: Sector, options: Options, levels: int, builds: int) -> size.Cost:
        estimate = size.size_of(circle)
        threads = size.product_threads()
        extra = builds * size.factor_bytes(estimate)
        if levels:
            extra += size.search_bytes(levels) + 64 * threads  # each has a cache line for every state
        if levels and options.scheme == "nnlo":
            extra += 30 * estimate.spectators * threads  # each holds about four vectors over the spectators
        return size.basis_cost(circle, sector, extra)
