"""An operator on one sector: a diagonal part, plus weighted powers of the field behind a cutoff function.

Its preconditioner, a cheap stand-in for (H − E)⁻¹, is two Gauss–Seidel sweeps over the few elements that
matter most.

    x ← (D + T)⁻¹ D (D + Tᵀ)⁻¹ x,        D = the diagonal of H − E

T holds the elements that only add quanta: one zero mode or a pair (k, −k), alone or beside a spectator,
and the few lightest sets of three and of four. There are about three for each state, and they halve the
number of products. They come from the spectators that are themselves states, and so have a row of B_0.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.compiler import helper, kernel
from ..base.simd import (
    DOUBLE,
    LANES,
    Buffer,
    Lanes,
    Register,
    Scratch,
    lane,
    lanes_for,
    load,
    maximum,
    opaque,
    store,
    zero,
)
from ..base.threads import each, slices
from ..core.space import Cost
from ..solver.problem import Operator, Tick
from . import explicit, product, size
from .factors import Factors, Pieces
from .halves import LEFT
from .rows import (
    ABSENT,
    POWERS,
    Rows,
    Span,
    code_of,
    entry_at,
    first_quanta,
    has_row,
    next_entry,
    read_head,
    state_of,
)
from .spectators import real_parts
from .states import Fock
from .weights import Weights

RELAXATION = 1.15  # the factor on T that needed the fewest products, for L from 3 to 10 and g4 up to 40
LIGHTEST = 8  # sets of three or four quanta in T. More saved no products.


class Triangle(NamedTuple):
    """An upper triangle among the states of a sector."""

    start: np.ndarray  # [row]
    column: np.ndarray  # [entry]
    value: np.ndarray  # [entry], or [entry, n − 1] for each :φⁿ(0):/n!


class Neighbours(NamedTuple):
    """What the triangle is made from, beside the factors."""

    scale: np.ndarray  # [state]
    density: np.ndarray  # [state] Σ n_k leg_k², through which it feels a spectator
    occupation: np.ndarray  # [half, k]
    leg: np.ndarray  # [k]
    mode: np.ndarray  # [set of one or two quanta at rest] its |k|


@helper
def _discount(rows: Rows, source: Neighbours, head: int, j: int, k: int) -> float:
    """Return by how much the spectators count for less in the mode ±k, to which j quanta are added."""
    state = rows.heads[head]
    if k:
        quanta = (source.occupation[state["right"], k] + source.occupation[state["left"], k]) / 2
    else:
        quanta = state["zeros"] * j / (j + 1)
    return quanta * source.leg[k] * source.leg[k]


@kernel
def _fill(rows: Rows, source: Neighbours, out: Triangle) -> None:
    """Write the elements. The length of each row goes into the start of the next."""
    count = 0
    first_entry = 0
    for head in range(len(rows.heads)):
        spectator = read_head(rows, head, first_entry)
        first_entry = next_entry(spectator)
        if not has_row(spectator, 0):
            continue
        own = entry_at(rows.entries, spectator.bounds[0])
        if code_of(own) == ABSENT:
            continue
        state = state_of(own)
        factor = spectator.weight * spectator.numbers[code_of(own)] * source.scale[state]
        for j in range(1, POWERS):
            begin = spectator.bounds[j]
            for place in range(spectator.bounds[j + 1] - begin):
                if j > 2 and place == LIGHTEST:
                    break
                entry = entry_at(rows.entries, begin + place)
                amplitude = factor * spectator.numbers[code_of(entry)] * source.scale[state_of(entry)]
                out.start[state + 1] += 1
                out.column[count] = state_of(entry)
                out.value[count, j - 1] = amplitude
                if j <= 2:
                    k = source.mode[first_quanta(rows, spectator, j) + place]
                    density = source.density[state] - _discount(rows, source, head, j, k)
                    out.value[count, j + 2 - 1] = amplitude * density
                count += 1


def triangle_of(factors: Factors, density: np.ndarray) -> Triangle:
    """List the elements of T, with a value for each of φ to φ⁴."""
    halves, heads = factors.fock.halves, factors.rows.heads
    heads = heads.take(np.flatnonzero(heads["n0"] > 0))  # a mask is slow on records
    count = int(heads["n1"].sum() + heads["n2"].sum())
    count += int(np.minimum(heads["n3"], LIGHTEST).sum() + np.minimum(heads["n4"], LIGHTEST).sum())
    lengths = np.zeros(len(density) + 1, int)
    out = Triangle(lengths, column=np.empty(count, np.uint32), value=np.zeros((count, 4), np.float32))
    mode = factors.quanta.modes[:, LEFT, 0].copy()
    _fill(factors.rows, Neighbours(factors.scale, density, halves.occupation, halves.leg, mode), out)
    start = np.cumsum(lengths)
    return Triangle(start, out.column[: start[-1]], out.value[: start[-1]])


def weighted(by_power: Triangle, couplings: np.ndarray, cutoff_factor: np.ndarray) -> Triangle:
    """Return the triangle of f (Σ_n couplings[n] :φⁿ(0):/n!) f, with one value for each entry."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        value = by_power.value @ (RELAXATION * couplings[1:]).astype(np.float32)
    value[~np.isfinite(value)] = 0  # in units too extreme for single precision, the diagonal serves alone
    if (cutoff_factor != 1).any():
        value *= np.repeat(cutoff_factor, np.diff(by_power.start))
        value *= cutoff_factor[by_power.column]
    return by_power._replace(value=value)


class Denominators(NamedTuple):
    """D = max(diagonal + offset, floor), for each vector."""

    diagonal: np.ndarray  # [state]
    offsets: np.ndarray  # [lane]
    ones: np.ndarray  # [lane]
    floor: float


@helper
def _inverse(denominators: Denominators, state: int, lanes: Lanes) -> Register:
    ones = load(denominators.ones, 0, lanes)
    shifted = denominators.diagonal[np.uint64(state)] * ones + load(denominators.offsets, 0, lanes)
    return ones / maximum(shifted, denominators.floor * ones)


@kernel
def sweep(triangle: Triangle, denominators: Denominators, x: np.ndarray, buffer: Buffer) -> None:
    """Apply the formula above to the rows of x, in place. Meanwhile they are the lanes of the buffer."""
    start, column, value = triangle
    memory, lanes = buffer
    stride = DOUBLE * len(lanes)
    states = x.shape[1]
    for row in range(states):
        store(memory, opaque(stride * row), zero(lanes))
        for vector in range(len(x)):
            memory[np.uint64(len(lanes) * row + opaque(vector))] = x[vector, row]
    for row in range(states):
        solved = _inverse(denominators, row, lanes) * load(memory, stride * row, lanes)
        store(memory, stride * row, solved)
        for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            place = opaque(stride * int(column[entry]))
            store(memory, place, load(memory, place, lanes) + -np.float64(value[entry]) * solved)
    for row in range(states - 1, -1, -1):
        total = zero(lanes)
        for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            place = opaque(stride * int(column[entry]))
            total = total + -np.float64(value[entry]) * load(memory, place, lanes)
        solved = load(memory, stride * row, lanes) + _inverse(denominators, row, lanes) * total
        store(memory, stride * row, solved)
        for vector in range(len(x)):
            x[vector, np.uint64(row)] = lane(solved, opaque(vector))


MOST_LEGS = 4  # the highest power of the field that the factors hold
SMALL = 5000  # states, below which neither threads nor a narrower kernel paid when timed
LARGE = 50_000  # states, from which it pays to solve a part first
PART = 16  # times fewer states that it has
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
        return triangle_of(self.factors, self.density())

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

    def _lanes(self, vectors: int) -> Lanes:
        return lanes_for(vectors if len(self) > SMALL else LANES)

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty_like(x) if out is None else out
        for group in slices(len(x), LANES):
            lanes = self._lanes(len(x[group]))
            with self._scratch.borrowed(self._threads, 2 * len(lanes) * len(self)) as memory:
                self._multiply(x[group], out[group], Buffer(memory, lanes))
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

    def prepare(self) -> None:
        _ = self.diagonal, self._triangle

    def precondition(self, x: np.ndarray, shifts: np.ndarray, floor: float) -> None:
        triangle, diagonal, threads = self._triangle, self.diagonal, self._threads
        groups = slices(len(x), min(math.ceil(len(x) / threads), LANES))
        lanes = self._lanes(groups[0].stop)
        offsets = np.pad(-shifts, (0, LANES))

        def sweeps(thread: int) -> None:
            for group in groups[thread::threads]:
                denominators = Denominators(diagonal, offsets[group.start :], np.ones(LANES), floor)
                sweep(triangle, denominators, x[group], Buffer(memory[thread], lanes))

        with self._scratch.borrowed(threads, len(lanes) * len(self)) as memory:
            each(sweeps, range(min(threads, len(groups))))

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

    def lower_part(self) -> tuple[np.ndarray, "Matrix"] | None:
        fock = self.operators.fock
        if len(self) < LARGE:
            return None
        kept = fock.lowest(len(self) // PART)
        lower = replace(fock.circle, emax=fock.energy[kept].max()).states(fock.momentum, fock.sector)
        if len(lower) != len(kept):  # rounding has moved a state across that cutoff
            return None
        return kept, Matrix(FieldPowers(lower), self.weights, self.free[kept], self.cutoff_factor[kept])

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
