"""An operator on one sector: a diagonal part, plus weighted powers of the field behind a cutoff function.

Its preconditioner, a cheap stand-in for (H − E)⁻¹, is two Gauss–Seidel sweeps over the few elements that
matter most.

    x ← (D + T)⁻¹ D (D + Tᵀ)⁻¹ x,        D = the diagonal of H − E

T holds the elements that add one zero mode, or a pair (k, −k), alone or beside a spectator. There are about
two for each state, and they nearly halve the number of products. They are compressed rows:

    row s:   │ s + a zero mode │ s + (0, 0) │ s + (1, −1) │ s + (2, −2) │ …     as far as the cutoff allows
               only without Z2
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.compiler import helper, kernel
from ..base.simd import LANES, Buffer, Scratch
from ..base.threads import each, slices
from ..core.space import Cost
from ..solver.problem import Operator, Tick
from . import explicit, product, size
from .factors import Factors, Pieces
from .halves import Halves
from .rows import Span
from .spectators import real_parts
from .states import Fock, Index, States, bounds_of, locate
from .weights import Weights

DAMPING = 0.9  # at strong coupling the sweeps overshoot. Tuned on the paper's grid.


class Triangle(NamedTuple):
    """An upper triangle among the states of a sector."""

    start: np.ndarray  # [row]
    column: np.ndarray  # [entry]
    value: np.ndarray  # [entry], or [entry, n − 1] for each :φⁿ(0):/n!


class Neighbours(NamedTuple):
    """What the triangle is made from."""

    halves: Halves
    places: Index
    states: States
    density: np.ndarray  # [state] Σ n_k leg_k², through which it feels a spectator
    singles: np.ndarray  # [state] 1 if it can gain a single zero mode, else 0
    modes: np.ndarray  # those that the field has, from the lowest


@helper
def _add_single(source: Neighbours, state: int, out: Triangle, entry: int) -> None:
    zeros = source.states.zeros[state]
    leg = source.halves.leg[0]
    amplitude = leg * np.sqrt(zeros + 1.0)
    out.column[entry] = state + 1
    out.value[entry, 1 - 1] = amplitude
    out.value[entry, 3 - 1] = amplitude * (source.density[state] - leg**2 * zeros / 2)


@helper
def _add_pair(source: Neighbours, state: int, k: int, out: Triangle, entry: int) -> None:
    halves, states = source.halves, source.states
    right, left, zeros = states.right[state], states.left[state], states.zeros[state]
    square = halves.leg[k] ** 2
    # A spectator in one of the pair's own modes counts for less, by `discount`.
    if k:
        forwards, backwards = halves.occupation[right, k], halves.occupation[left, k]
        amplitude = square * np.sqrt((forwards + 1.0) * (backwards + 1))
        discount = (forwards + backwards) / 2
        gained_zeros = 0
    else:
        amplitude = square * np.sqrt((zeros + 1.0) * (zeros + 2)) / 2
        discount = zeros * 2 / 3
        gained_zeros = 2
    right, left = halves.added[right, k], halves.added[left, k]
    out.column[entry] = locate(source.places, halves.momentum, right, left, zeros + gained_zeros).position
    out.value[entry, 2 - 1] = amplitude
    out.value[entry, 4 - 1] = amplitude * (source.density[state] - square * discount)


@kernel
def _fill(source: Neighbours, out: Triangle) -> None:
    for state in range(len(source.singles)):
        if source.singles[state]:
            _add_single(source, state, out, out.start[state])
        first_pair = out.start[state] + source.singles[state]
        for entry in range(first_pair, out.start[state + 1]):
            _add_pair(source, state, source.modes[entry - first_pair], out, entry)


def triangle_of(fock: Fock, density: np.ndarray) -> Triangle:
    """List the elements of T, with a value for each of φ to φ⁴."""
    halves = fock.halves
    modes = np.arange(fock.circle.steps - 1, len(halves.omega), fock.circle.steps)
    spare_energy = fock.circle.limit - fock.energy
    spare_particles = fock.circle.most - fock.total(halves.size, 1)
    singles = np.where(
        (spare_energy >= halves.omega[0]) & (spare_particles >= 1) & (fock.sector.z2 == 0), 1, 0
    )
    pairs = np.where(spare_particles >= 2, np.searchsorted(2 * halves.omega[modes], spare_energy, "right"), 0)
    start = bounds_of(singles + pairs)
    out = Triangle(start, column=np.empty(start[-1], np.uint32), value=np.zeros((start[-1], 4), np.float32))
    _fill(Neighbours(halves, fock.index, fock.states, density, singles, modes), out)
    return out


def weighted(by_power: Triangle, couplings: np.ndarray, cutoff_factor: np.ndarray) -> Triangle:
    """Return the triangle of f (Σ_n couplings[n] :φⁿ(0):/n!) f, with one value for each entry."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        value = by_power.value @ (DAMPING * couplings[1:]).astype(np.float32)
    value[~np.isfinite(value)] = 0  # in units too extreme for single precision, the diagonal serves alone
    value *= np.repeat(cutoff_factor, np.diff(by_power.start))
    value *= cutoff_factor[by_power.column]
    return by_power._replace(value=value)


@kernel
def sweep(triangle: Triangle, diagonal: np.ndarray, floor: float, shift: float, x: np.ndarray) -> None:
    """Apply the formula above in place, with D = max(diagonal − shift, floor)."""
    start, column, value = triangle
    for row in range(len(x)):
        solved = x[row] * (1 / max(diagonal[row] - shift, floor))  # the division need not wait for x
        x[row] = solved
        for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            x[column[entry]] -= value[entry] * solved
    for row in range(len(x) - 1, -1, -1):
        total = 0.0
        for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            total += value[entry] * x[column[entry]]
        x[row] -= total * (1 / max(diagonal[row] - shift, floor))


MOST_LEGS = 4  # the highest power of the field that the factors hold
SMALL = 5000  # states, below which neither threads nor a narrower kernel paid when timed
COLLECTED = 2**15  # states that a thread collects at a time
BYTES_PER_ELEMENT = 40  # measured, at the peak of making a CSR matrix


class FieldPowers:
    """What is built once for a sector, and then serves every potential and every scheme."""

    def __init__(self, fock: Fock, tick: Tick = lambda done: None) -> None:
        self.fock = fock
        self.factors = Factors.of(fock, tick=tick)
        self._low: dict[float, Factors] = {}

    @staticmethod
    def of(states: Fock, tick: Tick) -> "FieldPowers":
        return FieldPowers(states, tick)

    @cached_property
    def triangle(self) -> Triangle:
        return triangle_of(self.fock, self.density())

    def below(self, energy: float) -> Factors:
        if energy not in self._low:
            self._low[energy] = Factors.of(self.fock, energy)
        return self._low[energy]

    def density(self, power: int = 0) -> np.ndarray:
        """Σ n_k k^power / 2Lω_k. With no power of k it is the diagonal of B_1ᵀ B_1."""
        halves = self.fock.halves
        by_mode = halves.leg**2 * np.arange(len(halves.leg)) ** power
        return self.fock.total(halves.occupation @ by_mode, by_mode[0])

    def quartic(self) -> np.ndarray:
        """The diagonal of B_2ᵀ B_2, but for the overlap of a state with its mirror image."""
        halves, zeros = self.fock.halves, self.fock.states.zeros
        repeats = self.fock.total((halves.occupation * (halves.occupation + 1)) @ halves.leg**4)
        repeats += halves.leg[0] ** 4 * zeros * (zeros + 1.0)
        return self.density() ** 2 / 2 - repeats / 4


def _sum_pairs(
    factors: Factors, amplitudes: Buffer, weights: explicit.PairWeights, pieces: Pieces
) -> np.ndarray:
    totals = np.zeros(LANES)
    explicit.sum_pairs(factors.rows, pieces, amplitudes, weights, totals)
    return totals


@dataclass
class Matrix(Operator):
    """free + f (Σ_n w_n :φⁿ(0):/n!) f, for n up to 4. It may be shared by threads."""

    operators: FieldPowers
    weights: Weights
    free: np.ndarray  # [state]
    cutoff_factor: np.ndarray  # [state]
    _scratch: Scratch = field(init=False, default_factory=Scratch)

    is_sparse = True

    def __len__(self) -> int:
        return len(self.free)

    @cached_property
    def symmetric(self) -> bool:
        return self.weights.symmetric

    def transposed(self) -> "Matrix":
        return replace(self, weights=self.weights.transposed())

    @cached_property
    def _apart(self) -> np.ndarray:
        """What the factors leave out: the free part, and B_1ᵀ B_1."""
        if not self.weights.used[2]:
            return self.free
        quadratic = self.weights.on_diagonal(2, self.operators.fock.energy) * self.operators.density()
        if self.weights.momentum_squared[2]:
            quadratic += 2 * self.weights.momentum_squared[2] * self.operators.density(2)
        return self.free + self.cutoff_factor**2 * quadratic

    @cached_property
    def _scale(self) -> np.ndarray:
        return self.cutoff_factor * self.operators.factors.scale

    @cached_property
    def _table(self) -> product.WeightTable | None:
        return None if self.weights.local else product.table_of(self.weights, self.operators.factors)

    @cached_property
    def diagonal(self) -> np.ndarray:
        quartic = self.weights.on_diagonal(4, self.operators.fock.energy) * self.operators.quartic()
        return self._apart + self.cutoff_factor**2 * quartic

    @cached_property
    def _triangle(self) -> Triangle:
        return weighted(self.operators.triangle, self.weights.plain, self.cutoff_factor)

    @property
    def _threads(self) -> int:
        return max(min(size.product_threads(), len(self.operators.factors.pieces.first_head)), 1)

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty_like(x) if out is None else out
        for group in slices(len(x), LANES):
            vectors = len(x[group])
            lanes = vectors if vectors <= 2 and len(self) > SMALL else LANES
            with self._scratch.borrowed(self._threads, 2 * lanes * len(self)) as memory:
                self._multiply(x[group], out[group], Buffer(memory, lanes=(0.0,) * lanes))
        return out

    def _multiply(self, x: np.ndarray, y: np.ndarray, buffers: Buffer) -> None:
        factors = self.operators.factors
        scale, apart, table = self._scale, self._apart, self._table
        plain = tuple(self.weights.plain)  # which a kernel then knows that no store changes
        threads = len(buffers.memory)

        def scatter(thread: int) -> None:
            buffer = Buffer(buffers.memory[thread], buffers.lanes)
            product.spread(x, scale, buffer)
            product.scatter(factors.rows, factors.pieces.share(thread, threads), plain, table, buffer)

        def collect(states: slice) -> None:
            product.collect(buffers, scale, apart, x, y, Span(states.start, states.stop))

        each(scatter, range(threads))
        each(collect, slices(len(self), COLLECTED))

    def precondition(self, x: np.ndarray, shifts: np.ndarray, floor: float) -> None:
        triangle, diagonal = self._triangle, self.diagonal

        def one_row(row: int) -> None:
            sweep(triangle, diagonal, floor, shifts[row], x[row])

        each(one_row, range(len(x)), worth=len(self) > SMALL)

    def _elements(self, factors: Factors) -> explicit.Elements:
        weights, quanta = self.weights, factors.quanta
        operator = explicit.Weighted(weights, weights.used, quanta.energy, quanta.squares, self._scale)
        count = explicit.list_elements(factors.rows, operator, explicit.Elements.empty(0))
        factors.fock.circle.require(Cost(len(self), BYTES_PER_ELEMENT * count))
        elements = explicit.Elements.empty(count)
        explicit.list_elements(factors.rows, operator, elements)
        return elements

    def tocsr(self) -> sparse.csr_array:
        row, column, value = self._elements(self.operators.factors)
        return sparse.csr_array((value, (row, column)), (len(self), len(self))) + sparse.diags_array(
            self._apart
        )

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        fock = self.operators.fock
        kept = fock.lowest(size)
        whole = len(kept) == len(self)
        elements = self._elements(
            self.operators.factors if whole else self.operators.below(fock.energy[kept].max())
        )
        row = elements.row.astype(np.int64) if whole else np.searchsorted(kept, elements.row)
        column = elements.column if whole else np.searchsorted(kept, elements.column)
        block = np.bincount(row * len(kept) + column, elements.value, len(kept) ** 2)
        return kept, block.reshape(len(kept), -1) + np.diag(self._apart[kept])

    def by_step(self, vectors: np.ndarray, step: float, table: np.ndarray) -> np.ndarray:
        """Return Σ x′ V x D(|E′ − E|) for each row. V has the plain weights, and D is given at 0, step…"""
        couplings, factors = self.weights.plain, self.operators.factors
        totals = table[0] * couplings[2] * abs(self.cutoff_factor * vectors) ** 2 @ self.operators.density()
        weights = explicit.step_weights(factors.quanta, couplings, step, table)
        for x in real_parts(self.cutoff_factor * vectors):
            for rows in slices(len(x), LANES):
                amplitudes = factors.amplitudes(x[rows])
                for part in factors.on_each_thread(partial(_sum_pairs, factors, amplitudes, weights)):
                    totals[rows] += part[: len(x[rows])]
        return totals
