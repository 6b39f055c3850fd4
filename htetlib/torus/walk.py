"""The kernels that list the stems of the torus, and link each to those with one quantum less.

A spectator is any part of a basis state. As ω is subadditive, these are exactly the states with
E + ω(P) ≤ emax, or with E ≤ emax at rest. So a depth-first walk that adds ever lower modes meets no dead end.
It lists only the *stems*, which are the spectators with no zero mode, and notes how many each has room for.

The eight rotations and mirrors of the square turn each *shell* of modes into itself. Of a state's eight
images the walk keeps the one whose occupation numbers are largest, read from the highest mode down. That
choice survives taking the lowest quantum away, so no other image is ever extended.

A stem is found again by its key: the least, over its images, of a sum of random numbers for its quanta.
"""

from typing import NamedTuple

import numpy as np

from ..base.compiler import helper, kernel

IMAGES = 8
NOWHERE = -1


class Lattice(NamedTuple):
    """The modes, by rising energy from the zero mode on. Image 0 is the mode itself."""

    k: np.ndarray  # [mode, direction]
    omega: np.ndarray
    shell: np.ndarray
    digits: np.ndarray  # [mode, image] a 1 in the byte that counts the image's quanta within its shell
    keys: np.ndarray  # [mode, image]
    weight: np.ndarray  # of one quantum, in that of a state
    room: np.ndarray  # [P²] the most energy that a spectator of this momentum may have
    most: int  # quanta


# A state on the path of the walk. `fixed` has a bit for each image that equals the state, and `earlier` for
# each that does in the shells before the last.
STEP = np.dtype(
    [
        ("number", np.int64),
        ("mode", np.int64),
        ("repeats", np.int64),
        ("distinct", np.int64),
        ("px", np.int64),
        ("py", np.int64),
        ("energy", float),
        ("weight", float),
        ("fixed", np.int64),
        ("earlier", np.int64),
        ("digits", np.uint64, IMAGES),
        ("keys", np.uint64, IMAGES),
    ]
)


class Tree(NamedTuple):
    """Every stem, in the order of the walk."""

    parent: np.ndarray  # the same, less its lowest quantum
    mode: np.ndarray  # of that quantum
    quanta: np.ndarray
    distinct: np.ndarray  # the number of its occupied modes
    height: np.ndarray  # the spectators that it makes, with 0, 1, … zero modes
    at_rest: np.ndarray
    energy: np.ndarray
    weight: np.ndarray  # (the images that equal it) × Π weight^n/n!
    key: np.ndarray

    @classmethod
    def zeros(cls, size: int) -> "Tree":
        kinds = np.int32, np.uint32, np.uint16, np.uint8, np.int16, bool, float, float, np.uint64
        return cls(*(np.zeros(size, kind) for kind in kinds))


@helper
def _extend(lattice: Lattice, path: np.ndarray, depth: int, mode: int) -> bool:
    """Put the state at this depth, with one more quantum, at the next. False if it is not to be listed."""
    old, new = path[depth], path[depth + 1]
    px, py = old["px"] + lattice.k[mode, 0], old["py"] + lattice.k[mode, 1]
    energy = old["energy"] + lattice.omega[mode]
    squared = px * px + py * py
    if energy > lattice.room[squared] or (squared and depth + 1 == lattice.most):
        return False

    same_shell = depth > 0 and lattice.shell[mode] == lattice.shell[old["mode"]]
    new["earlier"] = old["earlier"] if same_shell else old["fixed"]
    new["fixed"] = 1
    if new["earlier"] > 1:  # most states have no symmetry left
        for image in range(IMAGES):
            before = old["digits"][image] if same_shell else np.uint64(0)
            new["digits"][image] = before + lattice.digits[mode, image]
            if new["earlier"] >> image & 1:
                if new["digits"][image] > new["digits"][0]:
                    return False
                new["fixed"] |= (new["digits"][image] == new["digits"][0]) << image

    is_repeat = depth > 0 and mode == old["mode"]
    new["repeats"] = old["repeats"] + 1 if is_repeat else 1
    new["distinct"] = old["distinct"] + (not is_repeat)
    new["mode"] = mode
    new["px"] = px
    new["py"] = py
    new["energy"] = energy
    return True


@kernel
def height(lattice: Lattice, energy: float, squared: int, quanta: int) -> int:
    """Count the spectators that a stem makes, from its energy, squared momentum and number of quanta."""
    zeros = int((lattice.room[squared] - energy) / lattice.omega[0])
    return 1 + min(zeros, lattice.most - quanta - (squared > 0))


@helper
def _record(lattice: Lattice, path: np.ndarray, depth: int, tree: Tree) -> None:
    old, new = path[depth - 1], path[depth]
    mode, number = new["mode"], new["number"]
    new["weight"] = old["weight"] * lattice.weight[mode] / new["repeats"]
    squared = new["px"] * new["px"] + new["py"] * new["py"]
    least = ~np.uint64(0)
    equal_images = 0
    for image in range(IMAGES):
        new["keys"][image] = old["keys"][image] + lattice.keys[mode, image]
        least = min(least, new["keys"][image])
        equal_images += new["fixed"] >> image & 1
    tree.parent[number] = old["number"]
    tree.mode[number] = mode
    tree.quanta[number] = depth
    tree.distinct[number] = new["distinct"]
    tree.height[number] = height(lattice, new["energy"], squared, depth)
    tree.at_rest[number] = squared == 0
    tree.energy[number] = new["energy"]
    tree.weight[number] = new["weight"] * equal_images
    tree.key[number] = least


@kernel
def walk(lattice: Lattice, highest: int, path: np.ndarray, first: int, tree: Tree) -> int:
    """Count the stems with this highest mode. Unless the tree is empty, write them from `first` on."""
    vacuum = path[0]
    vacuum["fixed"] = 2**IMAGES - 1
    vacuum["weight"] = 1.0
    count = 0
    depth = 0
    mode = highest
    while depth or mode == highest:
        here = path[depth]
        is_spent = depth > 0 and (mode > here["mode"] or depth == lattice.most)
        if is_spent or here["energy"] + lattice.omega[mode] > lattice.room[0]:
            if not depth:
                break
            mode = here["mode"] + 1
            depth -= 1
        elif _extend(lattice, path, depth, mode):
            depth += 1
            path[depth]["number"] = first + count
            if len(tree.key):
                _record(lattice, path, depth, tree)
            count += 1
            mode = 1
        else:
            mode += 1
    return count


@helper
def _slot(table: np.ndarray, keys: np.ndarray, key: np.uint64) -> int:
    """Find where a key is in the table, or would be. A least key is small, so its low bits are used."""
    last = len(table) - 1
    slot = np.int64(key) & last
    while table[slot] != NOWHERE and keys[table[slot]] != key:
        slot = (slot + 1) & last
    return int(slot)


@kernel
def enter(table: np.ndarray, keys: np.ndarray) -> bool:
    """Put the number of each key into a table whose length is a power of two. False if two are the same."""
    for number in range(len(keys)):
        slot = _slot(table, keys, keys[number])
        if table[slot] != NOWHERE:
            return False
        table[slot] = number
    return True


class Linking(NamedTuple):
    table: np.ndarray
    rank: np.ndarray  # [stem] its place in the order of the links
    start: np.ndarray  # [rank] where its links begin
    links: np.ndarray  # the ranks of the stems with one quantum less, one for each occupied mode


@kernel
def link(lattice: Lattice, tree: Tree, linking: Linking, begin: int, end: int, sums: np.ndarray) -> None:
    """Write the links of this range of stems. `sums` holds eight keys."""
    for stem in range(begin, end):
        sums[:] = 0
        part = stem
        while part:
            for image in range(IMAGES):
                sums[image] += lattice.keys[tree.mode[part], image]
            part = tree.parent[part]

        part = stem
        for place in range(tree.distinct[stem]):
            mode = tree.mode[part]
            target = tree.parent[stem]
            if place:
                key = ~np.uint64(0)
                for image in range(IMAGES):
                    key = min(key, sums[image] - lattice.keys[mode, image])
                target = linking.table[_slot(linking.table, tree.key, key)]
            linking.links[linking.start[linking.rank[stem]] + place] = linking.rank[target]
            while part and tree.mode[part] == mode:
                part = tree.parent[part]
