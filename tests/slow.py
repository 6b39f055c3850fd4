"""Slow and obvious twins of the kernels: Fock states as tuples, operators one monomial at a time."""

import math
import warnings
from collections import Counter
from functools import cache
from itertools import permutations, product

import numpy as np

import htetlib as ht
from htetlib.circle.matrix import FieldPowers


def omega(k, L, m=1.0):
    return math.hypot(2 * math.pi * k / L, m)


def states(L, emax, m=1.0, momentum=0, offset=0):
    """Every sorted tuple of mode numbers with this momentum and energy up to emax.

    An offset of 0.5 twists it.
    """
    top = int(L * emax / (4 * math.pi)) + abs(momentum) + offset

    def grow(state, energy):
        if sum(state) == momentum:
            yield state
        for k in np.arange(state[-1] if state else -top, top + 1).tolist():
            if energy + omega(k, L, m) <= emax + 1e-9:
                yield from grow((*state, k), energy + omega(k, L, m))

    return list(grow((), 0.0))


@cache
def operator(name, L, emax, m=1.0, momentum=0, final=None, offset=0):
    """The matrix of H2, Omega4H4 and so on, on `states`. Between two frames it is L × the density at 0."""
    fields = int(name.rpartition("H")[2])
    initial, targets = (
        states(L, emax, m, P, offset) for P in (momentum, momentum if final is None else final)
    )
    weight = {
        "H": lambda legs: 1,
        "O": lambda legs: sum(omega(k, L, m) ** 2 for k in legs),
        "P": lambda legs: sum((2 * math.pi * k / L) ** 2 for k in legs),
    }[name[0]]
    matrix = np.zeros((len(targets), len(initial)))
    for (column, state), n in product(enumerate(initial), range(fields + 1)):
        for taken in product(set(state), repeat=n):
            rest, amplitude = list(state), L * math.comb(fields, n)
            for k in taken:
                amplitude *= math.sqrt(rest.count(k) / (2 * L * omega(k, L, m)))
                if k in rest:
                    rest.remove(k)
            for row, target in enumerate(targets) if amplitude else ():
                if len(target) == len(rest) + fields - n:
                    for made in set(_orderings(target, tuple(rest))):
                        full, factor = list(rest), amplitude
                        for k in made:
                            full.append(k)
                            factor *= math.sqrt(full.count(k) / (2 * L * omega(k, L, m)))
                        matrix[row, column] += factor * weight(taken + made)
    return matrix


def _orderings(target, rest):
    """Each order in which particles can be added to `rest` to give `target`."""
    missing = list(target)
    for k in rest:
        if k not in missing:
            return []
        missing.remove(k)
    return permutations(missing)


def embedding(basis):
    """Columns that express the states of a Basis through `states`."""
    offset = 0.5 if basis.boundary == "antiperiodic" else 0
    index = {state: i for i, state in enumerate(states(basis.L, basis.emax, basis.m, basis.momentum, offset))}
    matrix = np.zeros((len(index), len(basis)))
    for column, counts in enumerate(basis):
        state = tuple(k for k, n in counts.items() for _ in range(n))
        matrix[index[state], column] += 1
        if basis.parity:
            matrix[index[tuple(sorted(-k for k in state))], column] += basis.parity
    return matrix / np.linalg.norm(matrix, axis=0)


def factorised(basis):
    return FieldPowers(basis._blocks[0].fock)


def dense(basis, theory, **options):
    return basis.hamiltonian(theory, **options) @ np.eye(len(basis))


def edge(energy, emax, L, smooth=True):
    """f², as the book defines it."""
    t = np.clip((emax - energy) / (12 * math.pi / L), 0, 1)
    return np.maximum(t - np.sin(2 * np.pi * t) / (2 * np.pi), 0) if smooth else 1.0 * (energy <= emax + 1e-9)


def potential(theory, matrix):
    """V, from a function that gives H1 to H4 by name."""
    couplings = theory.linear, theory.quadratic, theory.cubic, theory.lam
    return sum(g / math.factorial(n) * matrix(f"H{n}") for n, g in enumerate(couplings, 1) if g)


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ht.TruncationWarning)
        return function(*args, **options)


@cache
def exponential(L, emax, m, momentum=0):
    """:exp(i√(4π) φ(0)): on `states`, as a product over the modes of sums over the quanta that stay."""

    @cache
    def one_mode(k, after, before):
        alpha = 1j * math.sqrt(4 * math.pi / (2 * L * omega(k, L, m)))
        return sum(
            alpha ** (after + before - 2 * stay)
            * math.sqrt(math.factorial(after) * math.factorial(before))
            / (math.factorial(stay) * math.factorial(after - stay) * math.factorial(before - stay))
            for stay in range(min(after, before) + 1)
        )

    listed = [Counter(state) for state in states(L, emax, m, momentum)]
    return np.array([[math.prod(one_mode(k, a[k], b[k]) for k in a | b) for b in listed] for a in listed])
