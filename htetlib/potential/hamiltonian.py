"""The effective Hamiltonian of any potential, to second order.

With V ordered on the circle, a loop of p discarded lines leaves the derivative V⁽ᵖ⁾ at each of its vertices:

    δH = − Σ_p ½{T_p(H0), ∫:V⁽ᵖ⁾(φ)²:}/p!,        T_p(x) = ∫Gᵖ − (p!/L) Σ_W |⟨W|∫:φᵖ:/p!|0⟩|² f²(W + x)/W.

G is the propagator, integrated over the circle and over positive times, and W runs over the states of p
quanta. This is the equation `any-potential` of the book's chapter on a theory of your own. Its terms enter
thus:

    with no field        in the matrix, with its whole dependence on H0
    φ to φ⁴, at T_p(0)   in the matrix
    higher powers        at first order. Their negative sign would make spurious eigenvalues in the matrix.
    the slopes T_p′(0)   at first order, in "nlo"
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.special import comb, factorial, k0

from ..base.checks import raise_to
from ..base.quadrature import half_line, unit_interval
from ..base.threads import slices
from ..circle import size, wells
from ..circle.ladder import Block, Ladder
from ..circle.ordering import Vacuum, vacuum_states
from ..circle.spectators import FieldOperator, Spectators, spectator_bytes
from ..circle.states import Circle, Fock
from ..circle.weights import Weights
from ..core.model import Hamiltonian, Level, Nudged
from ..core.modes import SLACK, frequency, period
from ..core.space import Cost, CutoffFunction, Sector
from ..solver.problem import Operator, Tick, search_bytes
from .series import TERMS, bounded_degree, degree_for

IN_MATRIX = 4  # the highest power of the field whose counterterm stands in the matrix
REACH = 40  # m × the distance beyond which the propagator is below the last bit
NUDGE = 1e-4  # of a coupling's direction, or of the spectators' energy, for a derivative
# The size of the counterterms over that of the potential, at which a gap may be off by a tenth.
# benchmarks/potential.py tests these limits.
STRONGEST = {"raw": 0.033, "lo": 0.11, "nlo": 0.11}
FLUCTUATION = 0.4  # the ⟨φ²⟩ of the modes near the cutoff, at which those sizes are taken


@lru_cache(maxsize=64)
def whole_sums(size: float) -> np.ndarray:
    """[p] return ∫Gᵖ on a circle with L = `size` and m = 1."""
    (t, dt), (tau, dtau) = unit_interval(20), half_line(20)
    half = min(size / 2, REACH)
    x, tau, dtau = half * t[:, None], tau[tau < REACH], dtau[tau < REACH]
    images = math.ceil(REACH / size)
    G = sum(k0(np.hypot(x + n * size, tau)) for n in range(-images, images + 1)) / (2 * np.pi)
    return np.array([2 * half * dt @ G**p @ dtau for p in range(TERMS)])


class HardLoops:
    """The sums T_p at one cutoff."""

    def __init__(self, L: float, m: float, cutoff: CutoffFunction) -> None:
        self.L = L
        self.cutoff = cutoff
        self.whole = whole_sums(m * L) / m**2
        self.states = vacuum_states(L, cutoff.emax, m)
        self.weights = np.where(self.states.quanta < TERMS, self.states.weight(), 0)
        self.lines = np.minimum(self.states.quanta, TERMS - 1)

    def _kept(self, cutoff: CutoffFunction, x: float = 0.0) -> np.ndarray:
        terms = self.weights * cutoff.kept(self.states.energy + x)
        return self.L * factorial(np.arange(TERMS)) * np.bincount(self.lines, terms, TERMS)

    @cached_property
    def at_rest(self) -> np.ndarray:
        """[p] return T_p(0)."""
        return self.whole - self._kept(self.cutoff)

    @cached_property
    def slopes(self) -> np.ndarray:
        """[p] return T_p′(0). For a sharp cutoff, that is an average below it, carried on as 1/E³."""
        cutoff = self.cutoff
        if not cutoff.width:
            cutoff = cutoff._replace(width=min(2 * period(self.L), cutoff.emax))
        step = NUDGE * cutoff.width
        slopes = (self._kept(cutoff, -step) - self._kept(cutoff, step)) / (2 * step)
        return slopes * (cutoff.middle / self.cutoff.middle) ** 3

    def vacuum_counterterm(self, couplings: np.ndarray, energy: np.ndarray) -> np.ndarray:
        squares = np.pad(couplings, (0, TERMS - len(couplings))) ** 2
        whole = self.L * squares[1:] @ (self.whole / factorial(np.arange(TERMS)))[1:]
        terms = self.L**2 * squares[self.lines] * self.weights
        return self.cutoff.kept_sum(self.states.energy, terms, energy) - whole


@lru_cache(maxsize=2)
def hard_loops(L: float, m: float, cutoff: CutoffFunction) -> HardLoops:
    return HardLoops(L, m, cutoff)


def counterterms(couplings: np.ndarray, loops: np.ndarray) -> np.ndarray:
    """Return the couplings of −Σ_p loops[p] V⁽ᵖ⁾(φ)²/p!, for p ≥ 2 and without its constant."""
    factorials = factorial(np.arange(len(couplings)))
    derivatives = scipy.linalg.hankel(couplings) / factorials  # [p, power of φ]
    terms = np.zeros(2 * len(couplings) - 1)
    for p in range(2, len(couplings)):
        terms -= loops[p] / factorials[p] * np.convolve(derivatives[p], derivatives[p])
    terms[0] = 0
    return terms[:TERMS] * factorial(np.arange(len(terms[:TERMS])))


def _truncated_product(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Multiply polynomials that run along the first axis, and keep as many terms as each has."""
    return np.array([np.sum(one[: j + 1] * other[j::-1], axis=0) for j in range(len(one))])


class AllPowers:
    """What is built once for a sector, and then serves every potential."""

    def __init__(self, fock: Fock, tick: Tick) -> None:
        self.fock = fock
        self.spectators = Spectators(fock.circle, fock.sector)
        self._diagonals = np.zeros((0, len(fock)))
        tick(1)

    def diagonals(self, count: int) -> np.ndarray:
        """[j, state] return the diagonal of :φ²ʲ(0):/(2j)!, but for the overlap with a mirror image."""
        if len(self._diagonals) < count:
            halves, states = self.fock.halves, self.fock.states
            j = np.arange(count)[:, None]

            def of_mode(k: int, quanta: np.ndarray) -> np.ndarray:
                return (halves.leg[k] ** (2 * j) * comb(np.arange(quanta.max() + 1), j) / factorial(j))[
                    :, quanta
                ]

            by_mode = (of_mode(k, halves.occupation[:, k]) for k in range(len(halves.leg)))
            by_half = reduce(_truncated_product, by_mode)
            movers = _truncated_product(by_half[:, states.right], by_half[:, states.left])
            self._diagonals = _truncated_product(movers, of_mode(0, states.zeros))
        return self._diagonals[:count]


@dataclass
class PotentialMatrix(Operator):
    """free + f (Σ_n weights[n] :φⁿ(0):/n!) f, which is applied by Horner's rule."""

    powers: AllPowers
    weights: np.ndarray
    free: np.ndarray  # [state]
    cutoff_factor: np.ndarray  # [state]

    def __len__(self) -> int:
        return len(self.free)

    @cached_property
    def diagonal(self) -> np.ndarray:
        even = self.weights[::2]
        return self.free + self.cutoff_factor**2 * (even @ self.powers.diagonals(len(even)))

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        fock, f = self.powers.fock, self.cutoff_factor
        return np.add(
            self.free * x, f * self.powers.spectators.apply_local(self.weights, fock, fock, f * x), out=out
        )

    def _stored(self, fock: Fock, kept: np.ndarray) -> sparse.csr_array:
        """Return the matrix on the states of a lower cutoff, which have these positions."""
        blocks = [Block(fock, np.arange(len(fock)))]
        f = sparse.diags_array(self.cutoff_factor[kept])
        return f @ Ladder(blocks, blocks).polynomial(self.weights) @ f + sparse.diags_array(self.free[kept])

    def tocsr(self) -> sparse.csr_array:
        return sparse.csr_array(self._stored(self.powers.fock, np.arange(len(self))))

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        fock = self.powers.fock
        emax = max(fock.energy[fock.lowest(size)].max(), fock.circle.m / 2)
        kept = np.flatnonzero(fock.energy <= emax * SLACK)
        lower = Fock(replace(fock.circle, emax=emax), fock.momentum, fock.sector)
        if len(lower) != len(kept):  # rounding has moved a state across that cutoff
            return kept, self.block_on(kept)
        return kept, self._stored(lower, kept).toarray()


@dataclass(frozen=True)
class PotentialHamiltonian(Hamiltonian[AllPowers]):
    couplings: np.ndarray  # of φⁿ/n!, ordered on the circle. Element 0 is an energy density.
    vacuum: Vacuum  # of the basis
    cutoff: CutoffFunction
    scheme: str
    field: float  # up to which the series must be complete
    landscape: wells.Landscape
    direction: Callable[[int | str], np.ndarray]  # the change of the couplings that an operator stands for

    @property
    def interacting(self) -> bool:
        return bool(self.couplings[1:].any())

    @property
    def _loops(self) -> HardLoops:
        return hard_loops(self.vacuum.L, self.vacuum.m, self.cutoff)

    @cached_property
    def _leading(self) -> np.ndarray:
        return counterterms(self.couplings, self._loops.at_rest)

    def _weights(self, degree: int) -> np.ndarray:
        weights = self.couplings[: degree + 1].copy()
        weights[0] = 0
        if self.scheme != "raw":
            weights[: IN_MATRIX + 1] += self._leading[: IN_MATRIX + 1]
        return weights

    def _free(self, energy: np.ndarray) -> np.ndarray:
        """Return the part that is a function of H0."""
        free = energy + self.vacuum.L * self.couplings[0]
        return free if self.scheme == "raw" else free + self._loops.vacuum_counterterm(self.couplings, energy)

    @staticmethod
    def build(states: Fock, tick: Tick) -> AllPowers:
        return AllPowers(states, tick)

    def matrix(self, built: AllPowers) -> PotentialMatrix:
        energy = built.fock.energy
        degree = bounded_degree(self.couplings / self.vacuum.m**2, self.field)
        degree = min(
            degree, max(2 * int(built.fock.circle.limit / self.vacuum.m), IN_MATRIX)
        )  # all that acts
        weights = self.vacuum.L * self._weights(degree)
        return PotentialMatrix(built, weights, self._free(energy), self.cutoff.factor(energy))

    @property
    def has_first_order(self) -> bool:
        return self.scheme == "nlo" or (self.scheme == "lo" and bool(self._leading[IN_MATRIX + 1 :].any()))

    def first_order(self, built: AllPowers, vectors: np.ndarray) -> np.ndarray:
        fock, (L, m, *_) = built.fock, self.vacuum
        high = np.where(np.arange(len(self._leading)) > IN_MATRIX, self._leading, 0)
        slopes = counterterms(self.couplings, self._loops.slopes) if self.scheme == "nlo" else 0 * high
        highest = max(degree_for(high / m**2, self.field), degree_for(slopes / m, self.field))
        shifts = np.zeros(len(vectors))
        for pair in slices(len(vectors), 2):  # each level takes two lanes
            x = self.cutoff.factor(fock.energy) * vectors[pair].real
            overlaps = built.spectators.overlaps(fock, np.vstack([x, fock.energy * x]), highest)
            places = np.arange(len(x))
            shifts[pair] = high[: highest + 1] @ overlaps[:, places, places]
            shifts[pair] += slopes[: highest + 1] @ overlaps[:, places, places + len(x)]
        return L * shifts

    @cached_property
    def _strength(self) -> float:
        """Return the size of the counterterms up to φ⁴ over that of the potential, as root mean squares."""
        powers = np.arange(1, TERMS)
        mass_term = self.vacuum.m**2 * np.eye(len(self.couplings))[2]

        def norm(couplings: np.ndarray) -> float:
            scaled = np.pad(couplings, (0, TERMS))[powers] / self.vacuum.m**2
            return float(np.linalg.norm(scaled * np.sqrt(FLUCTUATION**powers / factorial(powers))))

        return norm(self._leading[: IN_MATRIX + 1]) / norm(self.couplings + mass_term)

    def remote_states(self, fock: Fock) -> np.ndarray | None:
        """Select the states beyond a barrier, and those near the cutoff if the counterterms are strong."""
        remote = np.zeros(len(fock), bool)
        if self.scheme != "raw" and self._strength > STRONGEST[self.scheme]:
            remote |= fock.energy > self.cutoff.emax / 2
        for quanta in self.landscape.barriers:
            remote |= fock.states.zeros > quanta
        return remote if remote.any() else None

    def warnings(self, levels: Sequence[Level], momentum: int) -> list[str]:
        if not self.interacting:
            return []
        cutoff, (L, m, *_) = self.cutoff, self.vacuum
        messages = wells.warnings(self.landscape, levels, 0.0, self.vacuum, cutoff, momentum, can_shift=False)
        motion = float(frequency(momentum, L, m)) - m
        left_to_loops = max(cutoff.middle - motion, m)
        excess = math.sqrt(self._strength / STRONGEST[self.scheme]) * cutoff.middle / left_to_loops
        if excess > 1:
            messages.append(
                f"the coupling is too strong for emax = {cutoff.emax:g}, so the gaps may be off by a tenth: "
                f"{raise_to(1.2 * excess * left_to_loops + motion + cutoff.width / 2)}"
            )
        return messages

    def _moved(self, direction: np.ndarray) -> tuple["PotentialHamiltonian", "PotentialHamiltonian", float]:
        """Return the Hamiltonian a little back and a little further along a direction, and the step."""
        length = max(len(direction), len(self.couplings))
        here, along = (np.pad(each, (0, length - len(each))) for each in (self.couplings, direction))
        terms = self.field ** np.arange(length) / factorial(np.arange(length))
        step = NUDGE * self.vacuum.m**2 / (abs(along) @ terms or 1.0)
        return (
            replace(self, couplings=here - step * along),
            replace(self, couplings=here + step * along),
            step,
        )

    def observable(self, which: int | str) -> FieldOperator:
        """Differentiate H_eff, which is quadratic in the couplings, so that a central difference is exact."""
        direction = self.direction(which)
        lower, upper, step = self._moved(direction)
        degree = max(degree_for(step / NUDGE * direction / self.vacuum.m**2, self.field), IN_MATRIX)
        weights = Weights.zeros(degree)
        weights.plain[:] = (upper._weights(degree) - lower._weights(degree)) / (2 * step)

        def free(energy: np.ndarray) -> np.ndarray:
            return (upper._free(energy) - lower._free(energy)) / (2 * step * self.vacuum.L)

        return FieldOperator(weights, free, self.cutoff.factor)

    def nudged(self, which: int | str) -> Nudged | None:
        lower, upper, step = self._moved(self.direction(which))
        return Nudged(lower, upper, 2 * step * self.vacuum.L) if upper.has_first_order else None


def cost(circle: Circle, sector: Sector, degree: int, levels: int, builds: int) -> Cost:
    """Estimate the cost of a matrix of this degree, whose counterterms have about twice that."""
    built = spectator_bytes(circle, sector, vectors=degree + 1) + 4 * degree
    first_order = spectator_bytes(circle, sector, vectors=degree + 2) if levels else 0
    loops = 200  # the states at rest of both Z2, and the arrays that make them
    return size.basis_cost(circle, sector, builds * built + first_order + loops + search_bytes(levels))
