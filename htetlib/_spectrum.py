"""The spectrum at one cutoff, alone or as part of a series."""

import warnings
from itertools import product
from typing import Any, TypeVar

import numpy as np

from . import _size
from ._checks import TruncationWarning, flag, integer, number, sign
from ._hamiltonian import Hamiltonian
from ._progress import Step, bar
from ._result import Spectrum
from ._schemes import Options
from ._sectors import Level, Sector, Workspace, free_counts
from ._theory import Phi4, check_theory

Result = TypeVar("Result", bound=Any)

MOST_LEVELS = 2000
AT_THE_CUTOFF = 0.7  # ⟨H0⟩/emax beyond which a level is mostly made of the highest states


def sectors_of(z2: int | None, parity: int | None) -> list[Sector]:
    z2, parity = sign("z2", z2), sign("parity", parity)
    return list(product([z2] if z2 else [1, -1], [parity] if parity else [1, -1]))


def _doubts(levels: list[Level], hamiltonian: Hamiltonian) -> tuple[str, ...]:
    theory, emax = hamiltonian.theory, hamiltonian.edge.emax
    tests = {
        "complex": lambda x: abs(x.value.imag) > 1e-9 * theory.m,
        "made of states at the cutoff": lambda x: theory.lam and x.free_energy > AT_THE_CUTOFF * emax,
    }
    found = {what: [str(n) for n, level in enumerate(levels) if test(level)] for what, test in tests.items()}
    return tuple(
        f"{'levels' if len(which) > 1 else 'level'} {', '.join(which)} at emax = {emax:g} "
        f"{'are' if len(which) > 1 else 'is'} {what}, and not to be trusted: raise emax"
        for what, which in found.items()
        if which
    )


class Series:
    """Many spectra for the price of one build: any coupling, scheme and cutoff up to `emax`.

    The operators are built at the first call and kept until the circle or the mass changes. Each
    search starts from the eigenvectors of the one before, so small steps are the cheapest.

    >>> series, theory = Series(14), Phi4(lam=12.0, L=10)
    >>> [f"{series.spectrum(theory, emax, scheme='lo').gaps[1]:.4f}" for emax in (10, 12, 14)]
    ['0.9170', '0.9147', '0.9140']
    """

    def __init__(self, emax: float) -> None:
        self.emax = number("emax", emax)
        self._keep = True
        self._workspace: Workspace | None = None

    @classmethod
    def _single(cls, emax: float) -> "Series":
        """A series that holds one Z2 at a time, in half the memory."""
        series = cls(emax)
        series._keep = False
        return series

    def spectrum(self, theory: Phi4, emax: float, **options: Any) -> Spectrum:
        """The same as :func:`htetlib.spectrum`, with the same arguments."""
        return warn(self._compute(theory, emax, **options))

    def _compute(
        self,
        theory: Phi4,
        emax: float,
        *,
        levels: int = 6,
        z2: int | None = None,
        parity: int | None = None,
        vectors: bool = False,
        progress: bool | Step | None = None,
        afresh: bool = False,
        **options: Any,
    ) -> Spectrum:
        """`afresh` ignores earlier eigenvectors, so that the last digits have no history."""
        sectors, levels = sectors_of(z2, parity), integer("levels", levels, 1, MOST_LEVELS)
        hamiltonian = Hamiltonian.of(check_theory(theory), emax, Options(**options))
        L, m, emax = hamiltonian.theory.L, hamiltonian.theory.m, hamiltonian.edge.emax
        if emax > self.emax:
            raise ValueError(f"emax must be at most {self.emax:g}, the cutoff of this series, got {emax:g}")
        if self._workspace is None or (self._workspace.L, self._workspace.m) != (L, m):
            self._workspace = Workspace(L, self.emax, m, self._keep)
        workspace = self._workspace
        missing = len({z2 for z2, _ in sectors} - set(workspace.built))
        if missing:
            _size.require(L, self.emax, m, builds=missing if self._keep else 1, levels=levels)
        if afresh:
            workspace.last.clear()

        counts = free_counts(L, emax, m, sectors, levels)
        with bar(progress, 1, f"emax = {emax:g}") as shown:
            found, sizes = workspace.levels(hamiltonian, counts, levels, flag("vectors", vectors), shown)
        values, found_in = np.array([x.value for x in found]), np.array([x.sector for x in found])
        return Spectrum(
            theory, emax, hamiltonian.options.scheme, values.real, values.imag,
            found_in[:, 0], found_in[:, 1], np.array([x.residual for x in found]), sizes,
            [x.vector for x in found if x.vector is not None] or None, _doubts(found, hamiltonian),
        )  # fmt: skip


def warn(result: Result) -> Result:
    for message in result.warnings:
        warnings.warn(message, TruncationWarning, stacklevel=3)
    return result


def spectrum(
    theory: Phi4,
    emax: float,
    *,
    scheme: str,
    matching: str = "continuum",
    levels: int = 6,
    z2: int | None = None,
    parity: int | None = None,
    vacuum_term: bool = True,
    k_uv: int = 1000,
    smooth: bool = False,
    vacuum_tower: bool = False,
    vectors: bool = False,
    progress: bool | None = None,
) -> Spectrum:
    """The lowest levels of the effective Hamiltonian, at zero momentum.

    Parameters
    ----------
    emax
        The cutoff on the free energy. A corrected scheme needs emax > 4m.
    scheme
        ``"raw"``, or the paper's ``"lo"``, ``"resummed"``, ``"nlo"`` and ``"nnloc"``, or this
        project's ``"nnlo"``. The authors' database calls "nnloc" NNLO; our "nnlo" adds to it the
        loop-momentum terms and the third order.
    matching
        ``"continuum"`` integrates over loop momenta. ``"discrete"`` sums over the modes of the
        circle, up to the mode number `k_uv`, and exists up to "nlo".
    z2, parity
        +1 or −1 selects a sector. None merges the two.
    vacuum_term
        False leaves out the multiple of the identity, as the authors' database does.
    smooth
        Turn the interaction off over the last 12π/L of energy below the cutoff, and not in one
        step. The levels are then smooth functions of `emax`.
    vacuum_tower
        Replace the terms in H0 alone by their sum to all orders, B₀¹(emax − H0).
    vectors
        Also return the eigenvectors.
    progress
        Force the progress bar on or off. By default long work shows one in terminals and notebooks.

    Examples
    --------
    >>> import math
    >>> spectrum(Phi4(lam=4 * math.pi, L=10), 16, scheme="nnloc", levels=3)
    nnloc: lam/4pi = 1, L = 10, m = 1, emax = 16, 7,953 states
    level      energy        gap  z2  parity
        0  -0.1148744  0.0000000  +1      +1
        1   0.7886968  0.9035712  -1      +1
        2   1.7569674  1.8718418  +1      +1
    """
    return warn(
        Series._single(emax)._compute(
            theory, emax, scheme=scheme, matching=matching, levels=levels, z2=z2, parity=parity,
            vacuum_term=vacuum_term, k_uv=k_uv, smooth=smooth, vacuum_tower=vacuum_tower,
            vectors=vectors, progress=progress,
        )
    )  # fmt: skip
