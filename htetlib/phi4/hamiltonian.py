"""The effective Hamiltonian of a quartic potential: the terms of a scheme, as weights for the kernels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..base.checks import choice, integer, least_cutoff, raise_to
from ..base.quadrature import STENCIL
from ..circle import wells
from ..circle.basis import require_even
from ..circle.matrix import MOST_LEGS, FieldPowers, Matrix
from ..circle.ordering import Vacuum, contracted
from ..circle.spectators import FieldOperator, SixthPower
from ..circle.states import Fock
from ..circle.weights import Term, Weights, weights_of
from ..circle.wells import Well
from ..core.model import TOLERATED_SHIFT, Hamiltonian, Level, Nudged, Options, fast_frame
from ..core.modes import frequency, highest_mode
from ..core.space import CutoffFunction
from .schemes import TABLE, rows_of, terms_of
from .second_order import UNDER_WAY, Loops
from .third_order import HIGHEST_INDUCED

CRITICAL = 2.8  # λ/24μ², near which the mass vanishes
LIGHTEST = 0.2  # the least M/μ that is assumed


def _light_mass(lam: float, well: Well) -> float:
    """A little less than the mass of the particle, which falls almost linearly to the critical point."""
    return well.mass * max(1 - lam / (24 * well.mass**2 * CRITICAL), LIGHTEST)


def mass_shift(
    loops: Loops, counterterm: Callable[[np.ndarray], np.ndarray], well: Well, momentum: int
) -> float:
    """Estimate the fraction ω δE/M² by which the motion of a frame moves the mass M = √(E² − P²).

    A particle of energy ω leaves only E − ω to the loops beside it, and a scheme expands that in ω/E. So

        δE = |ΔT − ΔT_kept| + |ΔT| λ/(E − ω)².

    T is the whole vacuum counterterm as a function of H0, T_kept is the scheme's `counterterm`, and Δ is the
    change from H0 = m to H0 = ω. The second term stands for the next order in the coupling.
    """
    omega = frequency([0, momentum], loops.L, loops.m)
    (exact,) = np.diff(loops.vacuum_counterterm(omega))
    (kept,) = np.diff(counterterm(omega))
    left_to_loops = max(loops.cutoff.middle - omega[1], 4 * loops.m)
    strength = abs(loops.couplings[2:]).max() / left_to_loops**2
    higher_orders = strength * abs(exact)
    error = abs(exact - kept) + higher_orders
    return float(omega[1] * error / _light_mass(loops.couplings[4], well) ** 2)


# By the order of a scheme, the λ/emax² at which it has taken about a quarter off the coupling of the
# states at the cutoff. In NNLoc spurious eigenvalues appear at three times this.
SPURIOUS_ONSET = {0: math.inf, 2: 1.0, 3: 0.3, 4: 0.15}
STEPS_IN_WIDTH = 128  # for the table of the blocked range, whose interpolation is then good to 1e-5 of it
COUPLINGS = ("linear", "quadratic", "cubic", "lam")  # of φ to φ⁴
STEP = (
    1e-3  # of a derivative, as a fraction of the largest coupling. It is exact: the terms are cubic in those.
)
ROUNDING = 1e-13  # of the largest derivative. A smaller one is noise, and would only cost time.
NUDGE = 0.01  # of a step, for the eigenvectors, which turn fast where levels lie close


def _power_of(which: int | str) -> tuple[int, float]:
    """An observable as a power p, and the factor by which it exceeds :φᵖ:/p!."""
    if isinstance(which, int):
        return integer("power", which, 1, MOST_LEGS), math.factorial(which)
    return COUPLINGS.index(choice("coupling", which, COUPLINGS)) + 1, 1.0


@dataclass(frozen=True)
class QuarticHamiltonian(Hamiltonian[FieldPowers]):
    """H0 + (terms in H0 alone) + f (V + the other terms) f. f is the cutoff function."""

    loops: Loops  # with the circle-ordered couplings and the circle
    cutoff: CutoffFunction
    options: Options
    constant: float  # from the change to the ordering of the circle
    contraction: float  # z of that change

    @property
    def interacting(self) -> bool:
        return bool(self.loops.couplings.any())

    @property
    def symmetric(self) -> bool:
        return self.weights.symmetric

    @cached_property
    def _every_correction(self) -> list[Term]:
        return terms_of(self.options, self.loops)

    @property
    def corrections(self) -> list[Term]:
        return [term for term in self._every_correction if self.options.vacuum_term or not term.is_constant]

    @property
    def _potential(self) -> list[Term]:
        return self.loops.local(self.loops.couplings)

    @cached_property
    def weights(self) -> Weights:
        steps = 2 if self.loops.antiperiodic else 1
        return weights_of(
            self._potential + self.corrections, self.loops.L, self.loops.m, HIGHEST_INDUCED, steps
        )

    def _vacuum_counterterm(self, energy: np.ndarray, loops: Loops) -> np.ndarray:
        """The corrections in powers of H0 alone, from these loops."""
        if self.options.vacuum_tower:
            return loops.vacuum_counterterm(energy)
        total = np.zeros_like(energy)
        for term in loops.terms(rows_of(self.options.scheme)):
            if not term.fields and term.left:
                total += term.coefficient * energy**term.left
        return total

    def free(self, energy: np.ndarray) -> np.ndarray:
        """The part that is a function of H0."""
        constants = sum(term.coefficient for term in self._potential + self.corrections if term.is_constant)
        return energy + self._vacuum_counterterm(energy, self.loops) + (self.constant + constants)

    build = staticmethod(FieldPowers.of)

    def matrix(self, built: FieldPowers) -> Matrix:
        energy = built.fock.energy
        return Matrix(built, self.weights.up_to(MOST_LEGS), self.free(energy), self.cutoff.factor(energy))

    @property
    def has_first_order(self) -> bool:
        return TABLE[self.options.scheme].is_complete and self.interacting

    def first_order(self, built: FieldPowers, vectors: np.ndarray) -> np.ndarray:
        """The shifts of these levels from the terms of "nnlo" that are kept out of the matrix.

        Two are φ⁵ and φ⁶. The other is disconnected: while a hard loop is under way, the cutoff blocks soft
        transitions that the full theory allows. It is the equation `disconnected` of book/07_order.md.
        """
        loops, fock = self.loops, built.fock
        cutoff_factor = self.cutoff.factor(fock.energy)
        bare = weights_of(self._potential, loops.L, loops.m, MOST_LEGS)
        potential = Matrix(built, bare, fock.energy, cutoff_factor)
        step = max(self.cutoff.width, loops.m) / STEPS_IN_WIDTH
        table = self.cutoff.blocked(step * np.arange(int(fock.energy.max() / step) + 2))

        powers = loops.L * SixthPower(built.factors, built.density()).expectations(cutoff_factor * vectors)
        powers[:, 0] = 1  # a term in the identity has the length in its coefficient
        blocked = potential.by_step(vectors, step, table)
        if self.options.vacuum_tower:
            blocked -= loops.restored_by_counterterm()

        high = (term for term in self.corrections if term.fields > MOST_LEGS)
        local = sum(term.coefficient * powers[:, term.fields] for term in high)
        under_way = -sum(term.coefficient * powers[:, term.fields] for term in loops.terms([UNDER_WAY]))
        return local + under_way * blocked

    @property
    def _landscape(self) -> wells.Landscape:
        return wells.landscape(tuple(self.loops.couplings.tolist()), self.loops.L, self.loops.m)

    def remote_states(self, fock: Fock) -> np.ndarray | None:
        """Select the states beyond a barrier, and those near the cutoff if the corrections are strong."""
        emax = self.cutoff.emax
        remote = np.zeros(len(fock), bool)
        if abs(self.loops.couplings[2:]).max() > SPURIOUS_ONSET[TABLE[self.options.scheme].order] * emax**2:
            remote |= fock.energy > emax / 2
        for quanta in () if self.loops.antiperiodic else self._landscape.barriers:
            remote |= fock.states.zeros > quanta
        return remote if remote.any() else None

    @property
    def safer_cutoff(self) -> float:
        """Advise at least the cutoff at which the corrections can no longer make spurious eigenvalues."""
        onset = math.sqrt(
            abs(self.loops.couplings[2:]).max() / SPURIOUS_ONSET[TABLE[self.options.scheme].order]
        )
        return max(super().safer_cutoff, onset + self.cutoff.width / 2)

    def _allows(self, momentum: int, emax: float) -> bool:
        """Whether a cutoff leaves this frame enough room."""
        loops = self.loops
        if emax != self.cutoff.emax:  # integrals serve the estimate, and take any cutoff
            loops = replace(loops, cutoff=self.cutoff._replace(emax=emax), k_uv=None)
        counterterm = partial(self._vacuum_counterterm, loops=loops)
        return mass_shift(loops, counterterm, self._landscape.wells[0], momentum) <= TOLERATED_SHIFT

    def warnings(self, levels: Sequence[Level], momentum: int) -> list[str]:
        if not self.interacting:
            return []
        loops, options = self.loops, self.options
        messages = []
        if (
            options.corrected
            and not options.discrete
            and not highest_mode(loops.L, self.cutoff.emax, loops.m)
        ):
            pair = 2 * float(frequency(1, loops.L, loops.m))
            messages.append(
                f"no pair (k, -k) fits below emax = {self.cutoff.emax:g}, so integrals over k describe the "
                f"loops badly: {raise_to(pair)}, or raise L"
            )
        if options.corrected and momentum and not self._allows(momentum, self.cutoff.emax):
            enough = least_cutoff(partial(self._allows, momentum), self.cutoff.emax)
            messages.append(fast_frame(momentum, self.cutoff.emax, enough))
        if loops.antiperiodic:
            return messages + wells.kink_warnings(self._landscape, loops.L, loops.m, self.cutoff, momentum)
        left_out = [term.coefficient for term in self._every_correction if term not in self.corrections]
        vacuum = Vacuum(loops.L, loops.m, on_circle=True)
        return messages + wells.warnings(
            self._landscape, levels, self.constant - sum(left_out), vacuum, self.cutoff, momentum
        )

    def _moved(self, power: int, steps: float) -> "QuarticHamiltonian":
        """Return the Hamiltonian with so many steps more of :φᵖ:/p!, in the theory's own normal ordering."""
        loops = self.loops
        direction = contracted(np.eye(len(loops.couplings))[power], self.contraction)
        return replace(self, loops=replace(loops, couplings=loops.couplings + steps * self._step * direction))

    @property
    def _step(self) -> float:
        return STEP * max(self.loops.m**2, abs(self.loops.couplings).max())

    def observable(self, which: int | str) -> FieldOperator:
        if TABLE[self.options.scheme].is_resummed:
            raise ValueError("'resummed' has no matched operators, as it knows φ⁴ alone: use 'lo' or higher")
        power, factor = _power_of(which)
        require_even(not (self.loops.antiperiodic and power % 2), "an odd power of the field")
        scale = factor / (self._step * self.loops.L)
        stencil = [(scale * weight, self._moved(power, steps)) for steps, weight in STENCIL.items()]
        table = np.sum([weight * np.array(moved.weights) for weight, moved in stencil], axis=0)
        sizes = np.array(Weights(*abs(table)).at_energy(self.cutoff.emax))
        table[sizes < ROUNDING * sizes.max()] = 0

        def free(energy: np.ndarray) -> np.ndarray:
            return np.sum([weight * moved.free(energy) for weight, moved in stencil], axis=0)

        return FieldOperator(Weights(*table).up_to(MOST_LEGS), free, self.cutoff.factor)

    def nudged(self, which: int | str) -> Nudged | None:
        if not self.has_first_order:
            return None
        power, factor = _power_of(which)
        distance = 2 * NUDGE * self._step * self.loops.L / factor
        return Nudged(self._moved(power, -NUDGE), self._moved(power, NUDGE), distance)
