"""The theory of a quartic potential, as users and the core see it."""

import math
from collections import defaultdict
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.checks import choice, number, real
from ..base.settings import Unit, setting, settings_of
from ..base.simd import LANES
from ..circle import size
from ..circle.basis import BOUNDARIES, Basis, CircleModel
from ..circle.ordering import Vacuum, absorbing_mass, contraction, displaced, reordered
from ..circle.spectators import spectator_bytes
from ..circle.states import Circle
from ..core.model import Convergence, Form, Options, Power, model_of, solves
from ..core.modes import period
from ..core.space import Cost, CutoffFunction, Sector
from ..core.theory import EXTREME, Theory, check_size
from ..solver.problem import search_bytes
from . import schemes
from .hamiltonian import COUPLINGS, QuarticHamiltonian

# "nnlo" leaves errors of order 1/E⁵. Three hard lines give them one logarithm, and four give two. A gap feels
# the second less, so there it is only the alternative. The other terms and the numbers are empirical, and
# benchmarks/calibration.py tests them on theories that had no part in their choice.
FIFTH = Power(5), Power(5, logarithms=1)
# States such as (k, k, −k, −k) enter at every other cutoff. Two terms let that oscillation fall at its own
# rate.
ALTERNATING = Power(6), Power(8)
GAP_FORM = Form(
    terms=(*FIFTH, Power(6)),
    alternative=(*FIFTH, Power(5, logarithms=2)),
    alternating=ALTERNATING,
    drift=0.5,
    form_dependence=0.5,
)
LOWEST_FORM = GAP_FORM._replace(
    terms=(*FIFTH, Power(5, logarithms=2), Power(6)), alternative=(*FIFTH, Power(6), Power(7))
)
# Off the diagonal, an element keeps an error of order 1/E⁴.
ELEMENT_FORM = GAP_FORM._replace(
    terms=(Power(4), Power(4, logarithms=1), Power(5)), alternative=(Power(4), Power(5), Power(6))
)
STRONGEST = 0.1  # λ/E² at the highest cutoff


ODD_POTENTIAL = "with boundary='antiperiodic', as an odd term of the potential would not be periodic"
ORDERINGS = ("circle", "infinite")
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
        normal-orders as in infinite volume, so that one theory is put on every circle and the energies
        include the Casimir term.
    linear, quadratic, cubic
        The other couplings, of either sign. Like λ, each is a mass squared.
    boundary
        ``"periodic"``, or ``"antiperiodic"`` for φ(x + L) = −φ(x), which holds a kink in the broken phase.
        That needs an even potential and continuum matching, and its states are even. Energies of the two
        can be compared with ``ordering="infinite"``. With ``"circle"`` each is ordered in its own modes, so
        they are two different theories.

    Raises
    ------
    ValueError
        If the potential has no minimum, or if m, mL or a coupling over m² lies beyond 10^±30.

    Examples
    --------
    >>> from htetlib import Phi4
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
    boundary: str = setting(choice, "periodic or antiperiodic", "periodic", allowed=BOUNDARIES)

    def __post_init__(self, *_: object) -> None:
        super().__post_init__()
        check_size(self.L, self.m)
        for name in COUPLINGS:
            if abs(value := getattr(self, name)) > EXTREME * self.m**2:
                raise ValueError(f"{name} must be at most {EXTREME:g} m² in size, got {value:g}")
        if (self.linear or self.cubic) and self.boundary == "antiperiodic":
            raise ValueError(f"linear and cubic must be 0 {ODD_POTENTIAL}")
        if not self.lam and (self.cubic or self.m**2 + self.quadratic <= 0):
            raise ValueError(
                "the potential is unbounded below, or flat: with lam = 0, cubic must be 0 and "
                f"m² + quadratic positive, got {self.cubic:g} and {self.m**2 + self.quadratic:g}"
            )

    @property
    def symmetries(self) -> tuple[str, ...]:
        return ("parity",) if self.linear or self.cubic else ("z2", "parity")

    def interaction(self, basis: Basis) -> sparse.csr_array:
        model = QuarticModel(self)
        basis._require_suited(model)
        circle, constant = model.on_circle()
        matrix = constant * sparse.eye_array(len(basis), format="csr")
        for n, coupling in enumerate(QuarticModel(circle).couplings):
            if coupling:
                matrix += coupling / math.factorial(n) * basis.operator(f"H{n}")
        return matrix

    def on_circle(self) -> tuple["Phi4", float]:
        """The same Hamiltonian, exactly, as a circle-ordered theory plus a constant energy.

        Returns that theory and that energy. Its mass is the one that the Fock basis uses.

        >>> from htetlib import Phi4
        >>> round(Phi4(48.0, L=3, ordering="infinite").on_circle()[0].m, 4)
        1.0411
        """
        return _quartic(self).on_circle()

    def shifted(self, c: float) -> tuple["Phi4", float]:
        """The same Hamiltonian, exactly, expanded about the field φ = `c`.

        Returns a theory, whose field is φ − c, and a constant energy. The levels of this theory are those
        of the new one plus that energy. The new basis is centred on c, and so reaches a well that lies there.

        >>> from htetlib import Phi4
        >>> theory, energy = Phi4(24.0, L=4).shifted(0.5)
        >>> theory.linear, theory.quadratic, theory.cubic, energy
        (1.0, 3.0, 12.0, 0.75)
        """
        model = _quartic(self)
        if model.antiperiodic:
            raise ValueError("an antiperiodic field cannot be shifted, as a constant is not antiperiodic")
        c = real("c", c)
        if abs(c) > EXTREME:
            raise ValueError(f"c must be at most {EXTREME:g} in size, got {c:g}")
        return model.theory_with(displaced(model.couplings, self.m, c), m=self.m, ordering=self.ordering)

    def rebased(self, m: float) -> tuple["Phi4", float]:
        """The same Hamiltonian, exactly, with the mass `m` in H0 and in the normal ordering.

        Returns a theory and a constant energy. The levels of this theory are those of the new one plus that
        energy. A mass near the curvature of the well, or a little above, makes them converge faster.

        >>> from htetlib import Phi4
        >>> theory, energy = Phi4(0, L=4, ordering="infinite", quadratic=3).rebased(2)
        >>> theory.m, theory.quadratic, round(energy, 4)
        (2.0, 0.0, -0.4051)
        """
        model = _quartic(self)
        new = Phi4(0, self.L, m, ordering=self.ordering, boundary=model.boundary)  # checks the mass
        couplings = reordered(model.couplings, model.vacuum, QuarticModel(new).vacuum)
        return model.theory_with(couplings, m=new.m, ordering=self.ordering)


@solves(Phi4)
class QuarticModel(CircleModel[Phi4]):
    schemes = tuple(schemes.TABLE)
    options = tuple(settings_of(Options))

    @property
    def boundary(self) -> str:
        is_ours = settings_of(type(self.theory))["boundary"].allowed  # a subclass may have its own such field
        return self.theory.boundary if is_ours else "periodic"

    @property
    def couplings(self) -> np.ndarray:
        """Return the couplings of φⁿ/n!, for n from 0 to 4."""
        return np.array([0.0, *(getattr(self.theory, name) for name in COUPLINGS)])

    @property
    def vacuum(self) -> Vacuum:
        return Vacuum(self.theory.L, self.theory.m, self.theory.ordering == "circle", self.antiperiodic)

    @property
    def basis_vacuum(self) -> Vacuum:
        return Vacuum(self.theory.L, self.basis_mass, on_circle=True, antiperiodic=self.antiperiodic)

    @cached_property
    def basis_mass(self) -> float:
        theory = self.theory
        if theory.ordering == "circle":
            return theory.m
        return theory.m * absorbing_mass((theory.lam / theory.m**2,), theory.m * theory.L)

    def theory_with(self, couplings: np.ndarray, m: float, ordering: str) -> tuple[Phi4, float]:
        """Return the theory that has these couplings on the same circle, and its constant energy."""
        L = self.theory.L
        density, linear, quadratic, cubic, lam = couplings.tolist()
        others = {"linear": linear, "quadratic": quadratic, "cubic": cubic}
        return Phi4(lam, L, m, ordering=ordering, boundary=self.boundary, **others), L * density

    def on_circle(self) -> tuple[Phi4, float]:
        if self.theory.ordering == "circle":
            return self.theory, 0.0
        couplings = reordered(self.couplings, self.vacuum, self.basis_vacuum)
        if not self.antiperiodic:  # which keeps the periodic basis mass, so that the two can be compared
            couplings[2] = self.theory.quadratic  # the basis mass has taken up the change, but for rounding
        return self.theory_with(couplings, m=self.basis_mass, ordering="circle")

    def broken_by(self, symmetry: str) -> str:
        if symmetry == "z2" and (self.theory.linear or self.theory.cubic):
            return "of a potential with a linear or cubic term"
        return super().broken_by(symmetry)

    @property
    def title(self) -> str:
        theory, values = self.theory, self.values
        parts = [f"lam/4pi = {theory.lam / (4 * math.pi):g}", f"L = {theory.L:g}", f"m = {theory.m:g}"]
        parts += [f"{name} = {values[name]:g}" for name in COUPLINGS[:-1] if values[name]]
        if theory.ordering == "infinite":
            parts.append("ordered in infinite volume")
        if self.antiperiodic:
            parts.append("antiperiodic")
        parts += [f"{name} = {value}" for name, value in values.items() if name not in settings_of(Phi4)]
        return ", ".join(parts)

    @property
    def convergence(self) -> Convergence:
        return Convergence(
            options=Options("nnlo", smooth=True, winding=True),
            accuracy=1e-7,  # which leaves about 1e-9
            spacing=period(self.theory.L),
            width=CutoffFunction.of(0, self.theory.L, smooth=True).width,
            lowest=LOWEST_FORM,
            gaps=GAP_FORM,
            elements=ELEMENT_FORM,
            least_energy=math.sqrt(abs(self.couplings).max() / STRONGEST),
            beside=[Options("nnloc", smooth=True, winding=True)],
        )

    def check(self, options: Options) -> None:
        super().check(options)
        schemes.check(options, self.couplings)
        if options.discrete and self.antiperiodic:
            raise ValueError(
                "matching must be 'continuum' with boundary='antiperiodic': the sums are periodic"
            )

    def hamiltonian(self, emax: float, options: Options) -> QuarticHamiltonian:
        circle, constant = self.on_circle()
        loops = schemes.loops_of(options, QuarticModel(circle).couplings, circle.L, circle.m, emax)
        loops = replace(loops, antiperiodic=self.antiperiodic)
        return QuarticHamiltonian(
            loops=loops,
            cutoff=loops.cutoff,
            options=options,
            constant=constant,
            contraction=contraction(self.vacuum, self.basis_vacuum),
        )

    def cost(self, circle: Circle, sector: Sector, options: Options, levels: int, builds: int) -> Cost:
        estimate = size.size_of(circle)
        threads = size.product_threads()
        extra = builds * size.factor_bytes(estimate)
        if levels:
            extra += search_bytes(levels) + 64 * threads  # each has a cache line for every state
        if levels and schemes.TABLE[options.scheme].is_complete:
            listed = 0.65  # the share of the spectators in `SixthPower`, which is from 0.5 to 0.8
            extra += listed * spectator_bytes(circle, sector, vectors=5) * min(levels, LANES) / LANES
        return size.basis_cost(circle, sector, extra)


def _quartic(theory: Phi4) -> QuarticModel:
    """Return the model of a theory whose interaction is still the quartic potential."""
    model = model_of(theory)
    if not isinstance(model, QuarticModel):
        raise ValueError(
            f"{type(theory).__name__} has its own interaction, and this is known for Phi4's only"
        )
    return model


def corrections(
    theory: Phi4,
    emax: float,
    *,
    scheme: str,
    matching: str = "continuum",
    k_uv: int = 1000,
    smooth: bool = False,
    winding: bool = False,
) -> dict[tuple[int, str, int], float]:
    """The coefficients of the operators that a scheme adds to H0 + V, for a quartic potential.

    The disconnected term of "nnlo" is no such operator, and is not among them. Its "H5" and "H6" are, though
    :func:`spectrum` adds those at first order. With ``ordering="infinite"``, H0, V and the operators are
    those of ``theory.on_circle()``, whose constant is not included.

    Parameters
    ----------
    theory
        A :class:`Phi4`.
    emax, scheme, matching, k_uv, smooth, winding
        As for :func:`spectrum`.

    Returns
    -------
    dict
        The key ``(a, O, b)`` stands for H0^a O H0^b / n!, where O has n fields and H0^a is the energy of
        the row state. So ``(0, "H4", 0)`` is δλ and ``(0, "H2", 0)`` is δm². O is "1", "H1" to "H6",
        "Omega2H2" to "Omega4H4", or "P2H2" to "P4H4".

    Raises
    ------
    ValueError
        If the scheme does not suit the theory, the cutoff or the matching.

    Examples
    --------
    >>> from htetlib import Phi4, corrections
    >>> round(corrections(Phi4(lam=12.0, L=10), 20, scheme="lo")[0, "H4", 0], 6)
    -0.08616
    """
    if not isinstance(theory, Phi4):
        raise ValueError(f"theory must be a Phi4, whose corrections are powers of the field, got {theory!r}")
    model = _quartic(theory)
    options = Options(scheme=scheme, matching=matching, k_uv=k_uv, smooth=smooth, winding=winding)
    model.check(options)
    coefficients: dict[tuple[int, str, int], float] = defaultdict(float)
    for term in model.hamiltonian(number("emax", emax), options).corrections:
        coefficients[term.left, term.operator, term.right] += term.coefficient
    return dict(coefficients)
