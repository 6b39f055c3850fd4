"""free + f ½{mass, ∫:φ²:/2} f + quartic × scale (∫:φ⁴:/24) scale, on one sector of the torus.

φ² is a small sparse matrix. φ⁴ is applied by Horner's rule, with four steps down and four up:

    at rest ──▶ spectators of the other Z2 ──▶ of the same Z2 ──▶ of the other ──▶ at rest

On the way down a vector is divided by √w, and on the way up multiplied by it. Then each step only adds
numbers along the links, and the weight w enters once, where the two ways meet.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..base import horner
from ..base.modes import SLACK
from ..base.simd import Scratch
from ..solver.problem import Operator
from .passes import Lists, Pass, gather, scatter
from .space import Orbits
from .spectators import FEWER, MORE

LANES = 4
MOST_WITH_ALL_LANES = 2 * 10**6  # states. Beyond, a single lane saves a third of the memory.


class Powers:
    """∫:φ²:/2 and ∫:φ⁴:/24 on one sector."""

    def __init__(self, states: Orbits) -> None:
        self.states = states
        torus, z2 = states.torus, states.sector.z2
        spectators = torus.spectators
        weights, layers = spectators.weights, spectators.layers
        from_rest = spectators.neighbours(z2, states.members, FEWER)
        to_rest = spectators.neighbours(z2, states.members, MORE)
        before_rest = to_rest.T.tocsr()

        same, other = (Lists.of(spectators.links, layers[sign], layers[-sign]) for sign in (z2, -z2))
        self.down = [Lists.written_out(from_rest.T.tocsr()), other, same, Lists.written_out(to_rest)]
        self.up = [Lists.written_out(from_rest), other, same, Lists.written_out(before_rest)]
        at_rest = weights[z2][spectators.positions(z2, states.members)]
        self.weights = [at_rest, weights[-z2], weights[z2], weights[-z2]]  # before each step down
        self.root = np.sqrt(at_rest)

        # Momentum is conserved, so AᵀA is diagonal, and A² takes away a pair (k, −k).
        size = (torus.L * torus.unit) ** 2
        self.diagonal = size * (from_rest @ (weights[-z2] * np.diff(self.down[0].first))) / at_rest
        pairs = (from_rest.astype(np.int16) @ before_rest).tocoo()
        values = size / 2 * pairs.data * self.root[pairs.col] / self.root[pairs.row]
        self.pairs = sparse.csr_array((values, pairs.coords), pairs.shape)
        self._corners: dict[float, np.ndarray] = {}
        self._scratch = Scratch()

    def quartic(self, x: np.ndarray) -> np.ndarray:
        """Apply ∫:φ⁴:/24 to up to four rows."""
        lanes = LANES if len(x) > 2 else len(x)
        sizes = [*map(len, self.weights), len(self.root)]
        with self._scratch.borrowed(1, lanes * sum(sizes)) as (memory,):
            buffers = np.split(memory[: lanes * sum(sizes)].reshape(-1, lanes), np.cumsum(sizes)[:-1])

            def lower(j: int, source: np.ndarray) -> np.ndarray:
                run = scatter if self.down[j - 1] is self.up[j - 1] else gather
                run(Pass(self.down[j - 1], 1 / j, source), buffers[j])
                return buffers[j]

            def lift(j: int, source: np.ndarray, target: np.ndarray) -> None:
                gather(Pass(self.up[j - 1], 1 / j, source, self.weights[j - 1]), target)

            buffers[0][:, len(x) :] = 0
            np.divide(x, self.root, out=buffers[0].T[: len(x)])
            parts = list(horner.lowered(buffers[0], 4, lower))[::-1]
            np.multiply(x, self.root, out=parts[4].T[: len(x)])
            image = horner.raised(parts, lift)
            torus = self.states.torus
            return image.T[: len(x)] * ((torus.L * torus.unit**2) ** 2 / self.root)

    def corner(self, energy: float) -> np.ndarray:
        """The quartic term as a dense matrix, on the states up to this energy."""
        if energy not in self._corners:
            torus, z2 = replace(self.states.torus, emax=energy), self.states.sector.z2
            ranks = torus.spectators.positions(z2, torus.at_rest(z2))
            A = {sign: torus.annihilation(sign) for sign in (1, -1)}
            embedding = sparse.eye_array(A[z2].shape[1], format="csr")[:, ranks]
            B = list(horner.lowered(embedding, 4, lambda j, source: A[-z2 * (-1) ** j] @ source / j))
            half = (B[0].T @ B[4] + B[1].T @ B[3] + B[2].T @ B[2] / 2).toarray()
            self._corners[energy] = torus.L**2 * (half + half.T)
        return self._corners[energy]


@dataclass
class TorusMatrix(Operator):
    powers: Powers
    free: np.ndarray  # [state], like the next three
    cutoff_factor: np.ndarray
    mass: np.ndarray
    scale: np.ndarray
    quartic: float
    _square: sparse.csr_array = field(init=False)  # all but the quartic term

    def __post_init__(self) -> None:
        pairs = self.powers.pairs.tocoo()
        row, column = pairs.coords
        values = (
            pairs.data
            * self.cutoff_factor[row]
            * self.cutoff_factor[column]
            * (self.mass[row] + self.mass[column])
            / 2
        )
        half = sparse.csr_array((values, pairs.coords), pairs.shape)
        diagonal = self.free + self.cutoff_factor**2 * self.mass * self.powers.diagonal
        self._square = sparse.csr_array(half + half.T + sparse.diags_array(diagonal))

    def __len__(self) -> int:
        return len(self.free)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Estimate the diagonal. That of φ⁴ lies between a quarter and a half of the square of that of φ²."""
        density = self.scale * self.powers.diagonal / self.powers.states.torus.L
        return self._square.diagonal() + self.quartic * density**2 / 3

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty_like(x) if out is None else out
        width = LANES if len(self) <= MOST_WITH_ALL_LANES else 1
        for first in range(0, len(x), width):
            rows = slice(first, first + width)
            np.multiply(self.powers.quartic(self.scale * x[rows]), self.quartic * self.scale, out=out[rows])
        for row, image in zip(x, out, strict=True):
            image += self._square @ row
        return out

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        states = self.powers.states
        energy = max(states.energy[states.lowest(size)].max(), states.torus.m / 2)
        kept = np.flatnonzero(states.energy <= energy * SLACK)
        quartic = self.powers.corner(energy)
        block = self.quartic * quartic * np.outer(self.scale[kept], self.scale[kept])
        return kept, block + self._square[kept][:, kept].toarray()
