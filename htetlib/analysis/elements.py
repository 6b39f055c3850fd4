"""Matrix elements of powers of the field between levels."""

import math
from dataclasses import asdict
from functools import cached_property
from itertools import product

import numpy as np

from .._levels import VECTOR_TOLERANCE
from .._result import Spectrum, by_sector, require_vectors, stored_vectors
from ..base.checks import ConvergenceError, doubt, integer, raise_to
from ..base.threads import serial_blas
from ..fock import size
from ..fock.spectators import Spectators
from ..fock.states import Circle, Fock, Sector
from ..fock.weights import Weights
from ..interface.hamiltonian import Field, Hamiltonian, Nudged
from ..solver.lowest import lowest
from ..solver.problem import Goal, Operator, rounding

SPARE_LEVELS = 0, 4, 20  # that are tried in turn, as first-order shifts may have brought a level past others
PAIRED = 0.3  # the least singular value of the overlaps between two sets of vectors of the same levels
BYTES_PER_SPECTATOR = 250  # measured: up to five powers for each of four marks, and the sums


class Eigenstates:
    """The levels of one sector, with their right and left eigenvectors, so that left · right = 1."""

    def __init__(self, spectrum: Spectrum, fock: Fock, hamiltonian: Hamiltonian) -> None:
        self.fock = fock
        self.hamiltonian = hamiltonian
        self.levels = by_sector(spectrum)[fock.sector]
        self.right = stored_vectors(spectrum, fock)
        self.left = self.right
        if not hamiltonian.symmetric:
            found = self._near(hamiltonian.matrix(self.built).transposed(), duals=self.right)
            self.left = np.linalg.solve(found @ self.right.T, found)

    @cached_property
    def built(self) -> object:
        return self.hamiltonian.build(self.fock, lambda: None)

    def _near(self, matrix: Operator, duals: np.ndarray) -> np.ndarray:
        """The eigenvectors of a matrix that is close to the Hamiltonian or its transpose, one for each level.

        `duals` are the levels' eigenvectors from the other side. Only those are orthogonal to other levels.
        """
        residual = max(VECTOR_TOLERANCE * self.fock.circle.m, rounding(matrix))
        for spare in SPARE_LEVELS:
            count = min(len(self.levels) + spare, len(matrix))
            found = lowest(
                matrix, Goal(count=count, wanted=count, residual=residual), self.right
            ).vectors.real
            likeness = abs(found @ duals.T).max(axis=1)
            chosen = found[np.sort(np.argsort(-likeness)[: len(self.levels)])]
            if np.linalg.svd(chosen @ duals.T, compute_uv=False).min() > PAIRED:
                return chosen
        raise ConvergenceError("the left eigenvectors do not pair with the right ones: raise emax")

    def _shifts(self, nearby: Hamiltonian) -> np.ndarray:
        found = self._near(nearby.matrix(self.built), duals=self.left)
        nearest = found[np.argmax(abs(found @ self.left.T), axis=0)]
        return nearby.first_order(self.built, nearest)

    def response(self, nudged: Nudged) -> np.ndarray:
        """The derivative of each level's first-order shift."""
        return (self._shifts(nudged.upper) - self._shifts(nudged.lower)) / nudged.distance


def _between(bra: Eigenstates, ket: Eigenstates, field: Field, points: Spectators) -> np.ndarray:
    """The mean of ⟨left|O|right⟩ and of its mirror image, in which their errors of order emax⁻³ cancel."""
    if len(ket.levels) > len(bra.levels):  # the operator is applied to each ket
        return _between(ket, bra, field, points).T
    bra_edge = field.edge(bra.fock.energy)
    ket_edge = field.edge(ket.fock.energy)
    same_basis = bra.fock.momentum == ket.fock.momentum and bra.fock.sector == ket.fock.sector

    def one_way(rows: np.ndarray, weights: Weights, columns: np.ndarray) -> np.ndarray:
        images = bra_edge * [
            points.apply(weights, bra.fock, ket.fock, ket_edge * column) for column in columns
        ]
        if same_basis:
            images += field.free(ket.fock.energy) * columns
        return rows @ images.T

    direct = one_way(bra.left, field.weights, ket.right)
    if field.weights.symmetric and ket.hamiltonian.symmetric:
        return direct
    return (direct + one_way(bra.right, field.weights.transposed(), ket.left)) / 2


def _same_levels(bra: Eigenstates, ket: Eigenstates) -> np.ndarray:
    """[bra, ket] ±1 where the two are one level, by their relative sign, and 0 elsewhere."""
    overlaps = bra.left @ ket.right.T
    return np.where(np.isclose(abs(overlaps), 1, atol=1e-4), np.sign(overlaps), 0)


def _check(bra: Spectrum, ket: Spectrum) -> None:
    settings = []
    for name, own in ("bra", bra), ("ket", ket):
        require_vectors(name, own)
        assert own._options
        settings.append({"theory": own.theory, "emax": own.emax} | asdict(own._options))
    one, other = settings
    for name in one:
        if one[name] != other[name]:
            raise ValueError(f"bra and ket must have the same {name}, got {one[name]!r} and {other[name]!r}")


def elements_cost(circle: Circle) -> size.Cost:
    estimate = size.size_of(circle)
    tables = size.BYTES_PER_TABLE_CELL * estimate.halves * estimate.modes
    return size.Cost(
        estimate.states / 2, BYTES_PER_SPECTATOR * estimate.states * estimate.spectators + tables
    )


def elements(bra: Spectrum, ket: Spectrum, power: int) -> np.ndarray:
    """`matrix_elements`, for spectra that are known to belong together."""
    assert bra._options
    if bra.imag.any() or ket.imag.any():
        raise ValueError(
            f"complex levels at emax = {bra.emax:g} are not states of the theory, and have no matrix "
            f"elements: {raise_to(1.5 * bra.emax)}"
        )
    theory = bra.theory
    hamiltonian = theory._hamiltonian(bra.emax, bra._options)
    field = hamiltonian.field(power)
    circle = Circle(theory.L, bra.emax, theory._basis_mass, momenta=(bra.momentum, ket.momentum))
    size.require(circle, elements_cost(circle))

    def eigenstates(own: Spectrum) -> list[Eigenstates]:
        return [
            Eigenstates(own, Fock(circle, own.momentum, sector), hamiltonian) for sector in by_sector(own)
        ]

    found = np.zeros((len(bra.energies), len(ket.energies)))
    with serial_blas(), size.allocating(circle):
        points = Spectators(circle, Sector(z2=int(bra.z2[0]), parity=0))
        rows = eigenstates(bra)
        columns = rows if ket is bra else eigenstates(ket)
        for row, column in product(rows, columns):
            one, other = row.fock.sector, column.fock.sector
            if one.parity * other.parity < 0 or one.z2 * other.z2 * (-1) ** power < 0:
                continue
            block = _between(row, column, field, points)
            if field.nudged and bra.momentum == ket.momentum and one == other:
                block += _same_levels(row, column) * column.response(field.nudged)
            found[np.ix_(row.levels, column.levels)] = block
    return found * math.factorial(power) / theory.L


def matrix_elements(bra: Spectrum, ket: Spectrum, power: int) -> np.ndarray:
    """``⟨i| :φᵖ(0): |j⟩`` between the levels of two spectra, whose frames and sectors may differ.

    The operator is matched: it is the derivative of H_eff by the coupling of φᵖ. So the diagonal is
    p!/L times the derivative of the level, and is as accurate as the level. From "nlo" on, the other
    elements have errors of order emax⁻⁴. The normal ordering is the theory's.

    States have unit norm, and the signs of ``vectors``. Those can jump with the cutoff or a coupling: use
    :meth:`Spectrum.aligned` before a plot or a fit.
    The elements are real, and exchanging `bra` and `ket` transposes them.

    Parameters
    ----------
    bra, ket
        Spectra with ``vectors=True``, of one theory, cutoff and scheme.
    power
        From 1 to 4.

    Returns
    -------
    numpy.ndarray
        With a row for each level of `bra`, and a column for each level of `ket`.

    Raises
    ------
    ValueError
        If the spectra do not belong together, lack vectors, have complex levels, or are "resummed".

    Examples
    --------
    >>> from htetlib import Phi4, spectrum
    >>> free = spectrum(Phi4(0, L=2), 8, scheme="raw", levels=2, vectors=True)
    >>> matrix_elements(free, free, power=1).round(6)  # 1/√(2mL)
    array([[0. , 0.5],
           [0.5, 0. ]])
    """
    power = integer("power", power, 1, 4)
    _check(bra, ket)
    found = elements(bra, ket, power)
    doubt(*dict.fromkeys(bra.warnings + ket.warnings))
    return found
