"""Matrix elements of matched operators between levels."""

from dataclasses import asdict
from functools import cached_property
from itertools import product

import numpy as np

from ..base.checks import ConvergenceError, integer, raise_to, warn
from ..base.threads import serial_blas
from ..core.model import HIGHEST_POWER, Hamiltonian, Nudged, Observable
from ..core.result import Spectrum, by_sector, require_vectors, stored_vectors
from ..core.search import VECTOR_TOLERANCE
from ..core.space import SectorStates
from ..solver.lowest import lowest
from ..solver.problem import Goal, Operator, rounding

SPARE_LEVELS = 0, 4, 20  # that are tried in turn, as first-order shifts may have brought a level past others
PAIRED = 0.3  # the least singular value of the overlaps between two sets of vectors of the same levels


class Eigenstates:
    """The levels of one sector, with their right and left eigenvectors, so that left · right = 1."""

    def __init__(self, spectrum: Spectrum, states: SectorStates, hamiltonian: Hamiltonian) -> None:
        self.states = states
        self.hamiltonian = hamiltonian
        self.m = spectrum._model.basis_mass
        self.levels = by_sector(spectrum)[states.sector]
        self.right = np.ascontiguousarray(stored_vectors(spectrum, states).real)
        self.left = self.right
        if not hamiltonian.symmetric:
            matrix = hamiltonian.matrix(self.built)
            if matrix.is_complex:
                raise ValueError("matrix elements are real, and this theory's interaction is complex")
            if not matrix.symmetric:
                left = self._near(matrix.transposed(), duals=self.right)
                self.left = np.linalg.solve(left @ self.right.T, left)

    @cached_property
    def built(self) -> object:
        return self.hamiltonian.build(self.states, lambda done: None)

    def _near(self, matrix: Operator, duals: np.ndarray) -> np.ndarray:
        """The eigenvectors of a matrix that is close to the Hamiltonian or its transpose, one for each level.

        `duals` are the levels' eigenvectors from the other side. Only those are orthogonal to other levels.
        """
        residual = max(VECTOR_TOLERANCE * self.m, rounding(matrix))
        for spare in SPARE_LEVELS:
            count = min(len(self.levels) + spare, len(matrix))
            vectors = lowest(
                matrix, Goal(count=count, wanted=count, residual=residual), self.right
            ).vectors.real
            likeness = abs(vectors @ duals.T).max(axis=1)
            chosen = vectors[np.sort(np.argsort(-likeness)[: len(self.levels)])]
            if np.linalg.svd(chosen @ duals.T, compute_uv=False).min() > PAIRED:
                return chosen
        raise ConvergenceError("the left eigenvectors do not pair with the right ones: raise emax")

    def _shifts(self, nearby: Hamiltonian) -> np.ndarray:
        vectors = self._near(nearby.matrix(self.built), duals=self.left)
        nearest = vectors[np.argmax(abs(vectors @ self.left.T), axis=0)]
        return nearby.first_order(self.built, nearest)

    def response(self, nudged: Nudged) -> np.ndarray:
        """The derivative of each level's first-order shift."""
        return (self._shifts(nudged.upper) - self._shifts(nudged.lower)) / nudged.distance


def _between(bra: Eigenstates, ket: Eigenstates, observable: Observable) -> np.ndarray | None:
    """The mean of ⟨left|O|right⟩ and of its mirror image, in which their errors of order emax⁻³ cancel.

    None if it vanishes by symmetry.
    """
    if len(ket.levels) > len(bra.levels):  # the operator is applied to each ket
        other_way = _between(ket, bra, observable)
        return None if other_way is None else other_way.T
    images = observable.images(bra.states, ket.states, ket.right, transposed=False)
    if images is None:
        return None
    direct = bra.left @ images.T
    if observable.symmetric and ket.left is ket.right and bra.left is bra.right:
        return direct
    mirrored = observable.images(bra.states, ket.states, ket.left, transposed=True)
    assert mirrored is not None
    return (direct + bra.right @ mirrored.T) / 2


def _same_levels(bra: Eigenstates, ket: Eigenstates) -> np.ndarray:
    """[bra, ket] ±1 where the two are one level, by their relative sign, and 0 elsewhere."""
    overlaps = bra.left @ ket.right.T
    return np.where(np.isclose(abs(overlaps), 1, atol=1e-4), np.sign(overlaps), 0)


def _check(bra: Spectrum, ket: Spectrum) -> None:
    settings = []
    for name, spectrum in ("bra", bra), ("ket", ket):
        require_vectors(name, spectrum)
        assert spectrum._point
        settings.append({"theory": spectrum._model, "emax": spectrum.emax} | asdict(spectrum._point.options))
    one, other = settings
    for name in one:
        if one[name] != other[name]:
            raise ValueError(f"bra and ket must have the same {name}, got {one[name]!r} and {other[name]!r}")


def operator_of(power: object, coupling: object) -> int | str | None:
    """Return the operator that a user has named by one of these two arguments, or None."""
    if power is not None and coupling is not None:
        raise ValueError("give a power or a coupling, not both")
    if coupling is not None and not isinstance(coupling, str):
        raise ValueError(f"coupling must be the name of one, such as 'lam' or 'mass', got {coupling!r}")
    if isinstance(power, str) and power.isidentifier():
        return power
    return coupling if power is None else integer("power", power, 1, HIGHEST_POWER)


def elements(bra: Spectrum, ket: Spectrum, which: int | str) -> np.ndarray:
    """`matrix_elements`, for spectra that are known to belong together."""
    assert bra._point
    if bra.imag.any() or ket.imag.any():
        raise ValueError(
            f"complex levels at emax = {bra.emax:g} are not states of the theory, and have no matrix "
            f"elements: {raise_to(1.5 * bra.emax)}"
        )
    hamiltonian = bra._model.hamiltonian(bra.emax, bra._point.options)
    observable = hamiltonian.observable(which)
    nudged = hamiltonian.nudged(which)
    space = bra._model.space(bra.emax, (bra.momentum, ket.momentum))
    space.require(observable.cost(space))

    def eigenstates(spectrum: Spectrum) -> list[Eigenstates]:
        return [
            Eigenstates(spectrum, space.states(spectrum.momentum, sector), hamiltonian)
            for sector in by_sector(spectrum)
        ]

    table = np.zeros((len(bra.energies), len(ket.energies)))
    with serial_blas(), space.allocating():
        rows = eigenstates(bra)
        columns = rows if ket is bra else eigenstates(ket)
        for row, column in product(rows, columns):
            block = _between(row, column, observable)
            if block is None:
                continue
            if nudged and bra.momentum == ket.momentum and row.states.sector == column.states.sector:
                block += _same_levels(row, column) * column.response(nudged)
            table[np.ix_(row.levels, column.levels)] = block
    return table


def matrix_elements(
    bra: Spectrum, ket: Spectrum, power: int | str | None = None, *, coupling: str | None = None
) -> np.ndarray:
    """``⟨i| O(0) |j⟩`` between the levels of two spectra, whose frames and sectors may differ.

    The local operator O is ``:φᵖ:``, or the one that a coupling multiplies. It is matched: it is the
    derivative of H_eff by that coupling, over L. So by the Hellmann–Feynman theorem a diagonal element is the
    derivative of the level, over L, and is as accurate as the level. From "nlo" on, the other elements have
    errors of order emax⁻⁴. The normal ordering is the theory's.

    States have unit norm, and the signs of ``vectors``. Those can jump with the cutoff or a coupling: use
    :meth:`Spectrum.aligned` before a plot or a fit.
    The elements are real, and exchanging `bra` and `ket` transposes them.

    Parameters
    ----------
    bra, ket
        Spectra with ``vectors=True``, of one theory, cutoff and scheme.
    power
        p, from 1 to 4 for a :class:`Phi4`, and up to 12 for a theory of your own. A :class:`Schwinger` theory
        has only φ itself. With an ``interaction`` of your own, ``:φᵖ:`` has no corrections.
    coupling
        The name of a coupling, in place of a power. For a :class:`Phi4`, ``"lam"`` gives ``:φ⁴:/4!``, and
        likewise ``"cubic"``, ``"quadratic"`` and ``"linear"``. For a :class:`Schwinger`, ``"mass"`` gives
        ψ̄ψ, and ``"theta"`` gives mass × ψ̄iγ₅ψ, up to the convention for its sign. These two, like any float
        of a theory of your own, need spectra of one momentum.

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
    >>> from htetlib import Phi4, matrix_elements, spectrum
    >>> free = spectrum(Phi4(0, L=2), 8, scheme="raw", levels=2, vectors=True)
    >>> matrix_elements(free, free, power=1).round(6)  # 1/√(2mL)
    array([[0. , 0.5],
           [0.5, 0. ]])
    """
    which = operator_of(power, coupling)
    if which is None:
        raise ValueError("matrix_elements needs a power or a coupling")
    _check(bra, ket)
    table = elements(bra, ket, which)
    warn(*dict.fromkeys(bra.warnings + ket.warnings))
    return table
