"""The annihilating part A of φ(0), between the spectators of the torus.

A commutes with the symmetries of the square, so it acts between orbits. With the weight w of `walk`,

    ⟨t|A|s⟩ = √(BALANCE/2mL²) × √(w_t/w_s) × (the number of occupied modes of s that lead to t),

so only the list of those links has to be stored, with no values. The zero mode needs no list. The stems of
each Z2 are sorted by how many zero modes they have room for, and a vector holds them in layers:

    no zero mode    even stems ──────────────────────────┤     Each layer has the first few stems of a Z2.
    one             odd stems  ───────────────┤                So the links between the stems serve
    two             even stems ────────┤                       every layer.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.compiler import kernel
from ..base.threads import each, slices
from . import walk
from .walk import IMAGES, Lattice, Linking, Tree

BALANCE = 32.0  # a factor for each quantum, which keeps the weight of hundreds of zero modes within a float
LINKED = 2**13  # stems in one job
FEWER, MORE = -1, 1  # quanta


class Members(NamedTuple):
    """Some states, each of which is a stem of the walk with a number of zero modes."""

    stem: np.ndarray
    zeros: np.ndarray


class Layers(NamedTuple):
    """The spectators of one Z2, grouped by their number of zero modes. The last layer is empty."""

    start: np.ndarray  # its position in a vector
    size: np.ndarray
    first: np.ndarray  # the rank of its first stem

    @classmethod
    def single(cls, size: int) -> "Layers":
        return cls(start=np.array([0, size]), size=np.array([size, 0]), first=np.zeros(2, int))


class Pattern(NamedTuple):
    """The compressed rows of a sparse matrix that has no values."""

    first: np.ndarray
    links: np.ndarray


@kernel
def _write_out(
    stems: Pattern, ranks: np.ndarray, zeros: np.ndarray, step: int, layers: Layers, out: Pattern
) -> None:
    """The links of these states, as positions in the layers, less those that lead above the cutoff."""
    count = 0
    for row, rank in enumerate(ranks):
        last = stems.first[rank + 1]
        for entry in range(stems.first[rank], last + 1):
            is_zero_mode = entry == last
            layer = zeros[row] + step if is_zero_mode else zeros[row]
            place = (rank if is_zero_mode else stems.links[entry]) - layers.first[layer]
            if layer >= 0 and place < layers.size[layer]:
                out.links[count] = layers.start[layer] + place
                count += 1
        out.first[row + 1] = count


class TorusSpectators:
    """`links` is a matrix between the ranks of the stems, whose rows have the one quantum more."""

    def __init__(self, lattice: Lattice, tree: Tree, table: np.ndarray) -> None:
        self.tree = tree
        is_odd = tree.quanta % 2 == 1
        # A run of stems with equally many links lets the processor foresee where each list ends.
        self.stems = np.lexsort((tree.distinct, -tree.height, is_odd)).astype(np.int32)  # by rank
        self.rank = np.empty_like(self.stems)
        self.rank[self.stems] = np.arange(len(self.stems))

        zeros = np.arange(tree.height[0] + 1)
        heights = [np.bincount(tree.height[chosen], minlength=len(zeros)) for chosen in (~is_odd, is_odd)]
        with_room = np.array([counts.sum() - counts.cumsum() for counts in heights])  # [is odd, zero modes]
        self.layers = {}
        for z2 in 1, -1:
            odd = (zeros + (z2 == -1)) % 2
            size = with_room[odd, zeros]
            self.layers[z2] = Layers(start=size.cumsum() - size, size=size, first=odd * with_room[0, 0])

        starts = np.zeros(len(self.stems) + 1, np.int32)
        np.cumsum(tree.distinct[self.stems], dtype=np.int32, out=starts[1:])
        linking = Linking(table, self.rank, starts, links=np.empty(starts[-1], np.int32))

        def link(part: slice) -> None:
            walk.link(lattice, tree, linking, part.start, part.stop, np.empty(IMAGES, np.uint64))

        each(link, slices(len(self.stems), LINKED))
        ones = np.ones(len(linking.links), np.int8)
        self.links = sparse.csr_array((ones, linking.links, starts), shape=(len(self.stems), len(self.stems)))

    @cached_property
    def _links_from_rest(self) -> sparse.csr_array:
        """The transpose of the links, with only the rows of stems at rest."""
        reverse = self.links.copy()
        reverse.data = self.tree.at_rest[self.stems].view(np.int8)[reverse.indices]
        reverse.eliminate_zeros()
        return reverse.T.tocsr()

    def count(self, z2: int) -> int:
        return int(self.layers[z2].start[-1])

    def listed(self, z2: int) -> Members:
        """All of one Z2, in the order of a vector."""
        _, sizes, firsts = self.layers[z2]
        stems = [self.stems[first : first + size] for first, size in zip(firsts, sizes, strict=True)]
        return Members(np.concatenate(stems), np.repeat(np.arange(len(sizes), dtype=np.int16), sizes))

    def positions(self, z2: int, states: Members) -> np.ndarray:
        layers = self.layers[z2]
        return self.rank[states.stem] + (layers.start - layers.first)[states.zeros]

    @cached_property
    def weights(self) -> dict[int, np.ndarray]:
        """Return the weight w of each spectator, for each Z2."""
        of_zeros = np.cumprod([1, *(BALANCE / np.arange(1, self.tree.height[0]))])
        listed = {z2: self.listed(z2) for z2 in self.layers}
        return {
            z2: self.tree.weight[members.stem] * of_zeros[members.zeros] for z2, members in listed.items()
        }

    def neighbours(self, z2: int, states: Members, step: int) -> sparse.csr_array:
        """[state, spectator of the other Z2] the links to those with one quantum fewer, or one more.

        For `MORE` the states must be at rest.
        """
        links = self.links if step == FEWER else self._links_from_rest
        ranks = self.rank[states.stem]
        most = len(ranks) + np.diff(links.indptr)[ranks].sum(dtype=np.int64)
        out = Pattern(first=np.zeros(len(ranks) + 1, np.int32), links=np.empty(most, np.int32))
        _write_out(Pattern(links.indptr, links.indices), ranks, states.zeros, step, self.layers[-z2], out)
        ones = np.ones(out.first[-1], np.int8)
        return sparse.csr_array((ones, out.links[: len(ones)], out.first), (len(ranks), self.count(-z2)))

    def annihilation(self, z2: int) -> sparse.csr_array:
        """A with its values, in units of √(BALANCE/2mL²), from the spectators of one Z2 to the others."""
        links = self.neighbours(z2, self.listed(z2), FEWER)
        ratios = self.weights[-z2][links.indices] / np.repeat(self.weights[z2], np.diff(links.indptr))
        return sparse.csr_array((np.sqrt(ratios), links.indices, links.indptr), links.shape).T.tocsr()
