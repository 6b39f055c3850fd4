"""A theory that is given by its potential, as users and the core see it."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import factorial

from ..base.checks import within
from ..base.quadrature import stencil_for
from ..circle import size, wells
from ..circle.basis import Basis, CircleModel
from ..circle.ordering import Vacuum, absorbing_mass, contracted, contraction, reordered
from ..circle.states import Circle
from ..core.model import Convergence, FreePower, Options, solves
from ..core.space import Cost, CutoffFunction, Sector
from ..core.theory import EXTREME, Theory, check_size
from .hamiltonian import PotentialHamiltonian, cost
from .series import FARTHEST_WELL, TERMS, Taylor, bounded_degree, check_growth, check_minimum, taylor

SMALLEST_CIRCLE = 0.1  # mL. Below it the propagator has too many images, and the field too wide a range.
# No form is known for the error, so its power is fitted. benchmarks/potential.py tests the numbers on
# theories that had no part in their choice.
FORM = FreePower(slowest=1.5, fastest=5.0, drift=0.5, step=0.15)


@dataclass(frozen=True, eq=False)
class Potential(Theory):
    """H = H0 + ∫ :V(φ): dx on a circle, for any V. Subclass it, and write V as the method ``potential``.

    A subclass is a frozen dataclass with the fields ``L`` and ``m``, like any :class:`Theory`. H0 has the
    mass m, so V does not include m²φ²/2. The ordering is that of infinite volume at the mass m, and the
    energies include the Casimir energy. A quartic V is therefore a :class:`Phi4` with
    ``ordering="infinite"``, and as there, the basis may be a little heavier than m. The symmetries are found
    from V.

    The schemes are ``"raw"``, ``"lo"`` and ``"nlo"``, sharp or smooth. In "lo" the matrix has the whole
    vacuum counterterm and the counterterms up to φ⁴, and the higher powers shift each level at first order.
    "nlo" adds the slopes of all counterterms with the energy, also at first order. :func:`extrapolate` uses
    "nlo".

    Raises
    ------
    ValueError
        When it is solved, if V is not real or not analytic, if m²φ²/2 + V has no minimum, if V grows nearly
        as fast as exp(±√(4π) φ) along any line of the complex plane, or if mL is below 0.1.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import htetlib as ht
    >>> @dataclass(frozen=True)
    ... class SinhGordon(ht.Potential):
    ...     beta: float
    ...     L: float
    ...     m: float = 1.0
    ...
    ...     def potential(self, phi):
    ...         return self.m**2 * ((np.cosh(self.beta * phi) - 1) / self.beta**2 - phi**2 / 2)
    >>> round(float(ht.spectrum(SinhGordon(1.5, L=4), 20, scheme="nlo", levels=2).gaps[1]), 3)
    0.996
    """

    @abstractmethod
    def potential(self, phi: np.ndarray) -> np.ndarray:
        """V(φ), for an array `phi` of real or complex values of the field.

        It must be an entire function, such as a polynomial, ``np.cosh`` or ``np.cos``, and real for a real
        field.
        """

    @property
    def symmetries(self) -> tuple[str, ...]:
        """``"parity"`` always holds, and ``"z2"`` does if V is even."""
        return ("parity",) if PotentialModel(self).series.couplings[1::2].any() else ("z2", "parity")

    def interaction(self, basis: Basis) -> Any:
        """H − H0 on a `basis` of any mass, with no counterterms, as a ``LinearOperator``."""
        H = basis._matrix_of(PotentialModel(self), Options("raw"))
        return H - basis.operator("H0")


@solves(Potential)
class PotentialModel(CircleModel[Potential]):
    schemes = "raw", "lo", "nlo"
    why_no_scheme = "the others are matched for Phi4 alone"
    why_no_option = "its counterterms are summed exactly on the circle, with the whole vacuum counterterm"

    _given_mass: float | None = None  # of a user's basis

    @property
    def _vacuum(self) -> Vacuum:
        return Vacuum(self.theory.L, super().basis_mass, on_circle=False)

    @property
    def _basis_vacuum(self) -> Vacuum:
        return Vacuum(self.theory.L, self.basis_mass, on_circle=True)

    def _values(self, field: np.ndarray) -> np.ndarray:
        """Evaluate V/m². The message of a ValueError continues the sentence "the potential …"."""
        try:
            values = np.asarray(self.theory.potential(field.copy()), complex)
            return np.broadcast_to(values, field.shape) / self._vacuum.m**2
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"must turn an array of complex fields into one of the same shape, as NumPy's analytic "
                f"functions do ({error})"
            ) from error
        except ArithmeticError as error:
            raise ValueError(f"cannot be evaluated: {type(error).__name__}: {error}") from error

    @cached_property
    def series(self) -> Taylor:
        """Return the Taylor series of V/m², after every check of the potential."""
        L, m, *_ = self._vacuum
        check_size(L, m)
        within("m * L", m * L, SMALLEST_CIRCLE, EXTREME)
        try:
            series = taylor(self._values)
            check_growth(series)
            check_minimum(self._values, series)
        except ValueError as error:
            raise ValueError(f"the potential of {self!r} {error}") from error.__cause__
        return series

    @cached_property
    def basis_mass(self) -> float:
        L, m, *_ = self._vacuum
        return self._given_mass or m * absorbing_mass(tuple(self.series.couplings[4::2].tolist()), m * L)

    def on_basis(self, m: float) -> "PotentialModel":
        within("m * L", m * self.theory.L, SMALLEST_CIRCLE, EXTREME)
        model = PotentialModel(self.theory)
        model._given_mass = m
        return model

    @cached_property
    def couplings(self) -> np.ndarray:
        """Return the couplings of φⁿ/n!, in the ordering and with the H0 of the basis."""
        return reordered(self._vacuum.m**2 * self.series.couplings, self._vacuum, self._basis_vacuum)

    @cached_property
    def _landscape(self) -> wells.Landscape:
        L, m, *_ = self._basis_vacuum
        couplings = np.trim_zeros(self.couplings, "b")
        if len(couplings) <= 5:
            return wells.landscape(tuple(self.couplings[:5].tolist()), L, m)
        if self.series.is_polynomial:
            U = Polynomial(couplings / factorial(np.arange(len(couplings)))) + Polynomial([0, 0, m**2 / 2])
            return wells.coherent_landscape(U, 2 * np.abs(U.deriv().roots()).max() + 1, L, m)

        # Far out the series fails, so V is reordered as an average over Gaussian fluctuations of variance z.
        nodes, weights = np.polynomial.hermite_e.hermegauss(24)
        fluctuations = nodes * np.sqrt(complex(contraction(self._vacuum, self._basis_vacuum)))

        def averaged(c: np.ndarray) -> np.ndarray:
            values = self._values(c[:, None] + fluctuations).real @ weights / weights.sum()
            return self._vacuum.m**2 * (values + c**2 / 2)

        offset = self.couplings[0] - averaged(np.zeros(1))[0]
        return wells.coherent_landscape(lambda c: averaged(c) + offset, FARTHEST_WELL, L, m)

    def _field(self, emax: float) -> float:
        """Return the largest field that matters: in the low levels, or in any state of a user's basis."""
        L, m, *_ = self._basis_vacuum
        fluctuation = 1.2 + 2 / math.sqrt(2 * m * L)
        reach = math.sqrt(2 * emax / (m * min(m * L, 2)))
        centres = [abs(well.c) for well in self._landscape.wells if abs(well.c) < reach]
        return fluctuation + (reach if self._given_mass else max(centres, default=0.0))

    def _direction(self, which: int | str) -> np.ndarray:
        """Return the derivative of the couplings by a field of the theory, or the couplings of :φᵖ:."""
        if isinstance(which, int):
            change = math.factorial(which) * np.eye(max(which, 4) + 1)[which]
        else:
            values, weights = stencil_for(
                lambda values: self._couplings_at(which, values) / factorial(np.arange(TERMS)),
                name=which,
                value=self.values[self.coupling(which)],
                unit=1.0,
            )
            samples = self._couplings_at(which, values)
            shortest = min(len(np.trim_zeros(sample, "b")) for sample in samples if sample.any())
            length = TERMS if self.series.is_polynomial else shortest
            change = self._vacuum.m**2 * np.trim_zeros((weights @ (samples - samples[0]))[:length], "b")
        change = np.pad(change, (0, max(5 - len(change), 0)))
        return contracted(change, contraction(self._vacuum, self._basis_vacuum))

    def _couplings_at(self, name: str, values: list[float]) -> np.ndarray:
        """[value, n] expand V/m² at other values of a field, where it need have no minimum."""
        models = (PotentialModel(replace(self.theory, **{name: value})) for value in values)
        expansions = (taylor(model._values).couplings for model in models)
        return np.array([np.pad(couplings, (0, TERMS - len(couplings))) for couplings in expansions])

    def fingerprint(self) -> float:
        field = np.array([0.3, -0.7, 1.1, -1.9])
        return float(self._values(field).real @ np.cos(field))

    def hamiltonian(self, emax: float, options: Options) -> PotentialHamiltonian:
        cutoff = CutoffFunction.of(emax, self.theory.L, options.smooth)
        cutoff.require_room(4 * self.basis_mass if options.corrected else 0.0, "4m", options.scheme)
        at_rest = self.space(emax, (0,))  # which the counterterms list, whatever the frame
        at_rest.require(size.basis_cost(at_rest, Sector(z2=0, parity=1)))
        return PotentialHamiltonian(
            couplings=self.couplings,
            vacuum=self._basis_vacuum,
            cutoff=cutoff,
            scheme=options.scheme,
            field=self._field(emax),
            landscape=self._landscape,
            direction=self._direction,
        )

    def cost(self, circle: Circle, sector: Sector, options: Options, levels: int, builds: int) -> Cost:
        degree = bounded_degree(
            self.couplings / self.basis_mass**2, self._field(min(circle.emax, 1e3 * circle.m))
        )
        return cost(circle, sector, degree, levels, builds)

    @property
    def convergence(self) -> Convergence:
        return self.convergence_of("nlo", FORM, accuracy=1e-8)
