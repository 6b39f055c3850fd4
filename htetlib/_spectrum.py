"""The spectrum at one cutoff, alone or as part of a series."""

import threading
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ._hamiltonian import Hamiltonian
from ._levels import LARGEST_SHIFT, TOLERANCE, Level, Search, Selection, Workspace, free_counts
from ._result import Spectrum, warn
from ._theory import Phi4, check_theory
from .base.checks import flag, number
from .base.memory import available_memory
from .base.modes import highest_mode
from .display.progress import Progress, bar
from .fock import size
from .fock.states import Circle
from .matching.schemes import Options

AT_THE_CUTOFF = 0.7  # ⟨H0⟩/emax beyond which a level is mostly made of the highest states


@dataclass(frozen=True)
class Point:
    """Everything that determines a spectrum."""

    theory: Phi4
    emax: float
    options: Options
    wanted: Selection

    @classmethod
    def of(cls, values: dict[str, Any]) -> "Point":
        """From the arguments of `spectrum`."""
        theory, emax = check_theory(values["theory"]), number("emax", values["emax"])
        return cls(theory, emax, Options._pick(values), Selection._pick(values))

    def __str__(self) -> str:
        theory, options = self.theory, self.options
        return (
            f"lam={theory.lam:g} L={theory.L:g} emax={self.emax:g} scheme={options.scheme}:{options.matching}"
        )

    @property
    def circle(self) -> Circle:
        return Circle(self.theory.L, self.emax, self.theory.on_circle()[0].m, [self.wanted.momentum])

    def cost(self, builds: int = 1) -> tuple[float, float]:
        """The states of one sector, and the bytes to solve it while `builds` sectors are kept."""
        circle, (z2, parity) = self.circle, self.wanted.sectors(self.theory)[0]
        estimate = size.estimate(circle.L, circle.emax, circle.m, self.wanted.momentum)
        share = 0.5 ** (abs(z2) + abs(parity))
        return share * estimate.states, estimate.memory(
            share, builds, self.wanted.levels, self.options.scheme == "nnlo"
        )

    def require(self, here: bool = True) -> None:
        """Refuse what no machine could index, and with `here` what this process cannot hold."""
        states, memory = self.cost()
        size.require(self.theory.L, self.emax, states, memory if here else 0)

    def plan(self, here: bool = True) -> tuple[Hamiltonian, dict[tuple[int, int], int]]:
        """The Hamiltonian and a guess at the levels in each sector. Raises what can be foreseen."""
        self.require(here)
        circle, sectors = self.circle, self.wanted.sectors(self.theory)
        hamiltonian = Hamiltonian.of(self.theory, self.emax, self.options)
        counts = free_counts(circle.L, circle.emax, circle.m, self.wanted, sectors)
        return hamiltonian, dict(zip(sectors, counts, strict=True))

    def solve(
        self,
        workspace: Workspace,
        progress: bool | Progress | None,
        vectors: bool = False,
        keep: bool = False,
    ) -> Spectrum:
        """`keep` holds on to the operators of every sector, if memory is ample."""
        workspace.move_to(self.circle)
        hamiltonian, counts = self.plan(here=not workspace.built)
        memory = self.cost(len(counts))[1]
        if not workspace.built:
            workspace.keep = memory < 5e7 or (keep and memory < available_memory() / 2)
        progress = progress.step if isinstance(progress, Progress) else progress
        with bar(progress, 1, f"emax = {self.emax:g}") as shown, size.allocating(self.theory.L, self.emax):
            search = Search(workspace, hamiltonian, self.wanted.levels, flag("vectors", vectors), shown)
            found = search.run(counts)
        values, (z2, parity) = np.array([x.energy for x in found]), np.array([x.sector for x in found]).T
        return Spectrum(
            self.theory, self.emax, self.options.scheme, values.real, values.imag, z2, parity,
            np.array([x.residual for x in found]), {sector: search.sizes[sector] for sector in counts},
            [x.vector for x in found if x.vector is not None] or None, self._doubts(found, hamiltonian),
            self.wanted.momentum, self.options,
        )  # fmt: skip

    def _doubts(self, levels: list[Level], hamiltonian: Hamiltonian) -> tuple[str, ...]:
        emax, m, interacting = self.emax, hamiltonian.loops.m, hamiltonian.loops.couplings.any()
        tests = {
            "complex, and not to be trusted: raise emax": lambda x: abs(x.value.imag) > 1e-9 * m,
            "made of states at the cutoff, and not to be trusted: raise emax": (
                lambda x: interacting and x.free_energy > AT_THE_CUTOFF * emax
            ),
            "shifted so far at first order that other levels may lie lower: raise emax": (
                lambda x: abs(x.shift) > LARGEST_SHIFT * m
            ),
            "blurred by rounding, as the matrix spans too many decades": (
                lambda x: x.residual > 100 * TOLERANCE * m
            ),
        }
        found = {
            what: [str(n) for n, level in enumerate(levels) if test(level)] for what, test in tests.items()
        }
        doubts = [
            f"{'levels' if which[1:] else 'level'} {', '.join(which)} at emax = {emax:g} "
            f"{'are' if which[1:] else 'is'} {what}"
            for what, which in found.items()
            if which
        ]
        integrals = interacting and self.options.scheme != "raw" and not self.options.discrete
        if integrals and not highest_mode(self.theory.L, emax, m):
            doubts.append(
                f"no pair (k, -k) fits below emax = {emax:g}, so integrals over k describe the loops badly: "
                "raise emax or L"
            )
        return tuple(doubts)


class Series:
    """Many spectra, each for less than its price alone: any theory, scheme and cutoff up to `emax`.

    The operators are kept until the circle, the frame or the cutoff changes. Each search starts from the
    eigenvectors of the one before, so small steps are the cheapest. Threads that share a series take turns.

    >>> series, theory = Series(14), Phi4(lam=12.0, L=10)
    >>> [f"{series.spectrum(theory, emax, scheme='lo').gaps[1]:.4f}" for emax in (10, 12, 14)]
    ['0.9170', '0.9147', '0.9140']
    """

    def __init__(self, emax: float) -> None:
        self.emax = number("emax", emax)
        self._workspace, self._lock = Workspace(), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Series, (self.emax,)

    def spectrum(
        self,
        theory: Phi4,
        emax: float,
        *,
        vectors: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Spectrum:
        """The same as :func:`htetlib.spectrum`, with the same arguments, result and errors."""
        if unknown := options.keys() - {own.name for own in (*fields(Options), *fields(Selection))}:
            raise TypeError(f"Series.spectrum() got an unexpected keyword argument {min(unknown)!r}")
        point = Point.of(options | {"theory": theory, "emax": emax})
        if point.emax > self.emax:
            raise ValueError(f"emax must be at most {self.emax:g}, the cutoff of this series, got {emax:g}")
        with self._lock:
            found = point.solve(self._workspace, progress, vectors, keep=True)
        return warn(found)


def spectrum(
    theory: Phi4,
    emax: float,
    *,
    scheme: str,
    matching: str = "continuum",
    levels: int = 6,
    z2: int | None = None,
    parity: int | None = None,
    momentum: int = 0,
    vacuum_term: bool = True,
    k_uv: int = 1000,
    smooth: bool = False,
    vacuum_tower: bool = False,
    winding: bool = False,
    vectors: bool = False,
    progress: bool | None = None,
) -> Spectrum:
    """The lowest levels of the effective Hamiltonian.

    Parameters
    ----------
    emax
        The cutoff on the free energy H0, in every frame. A corrected scheme needs emax > 4m.
    scheme
        ``"raw"``, or the paper's ``"lo"``, ``"resummed"``, ``"nlo"`` and ``"nnloc"``, or this
        project's ``"nnlo"``. The authors' database calls "nnloc" NNLO; our "nnlo" adds to it the
        loop-momentum terms and the third order.
    matching
        ``"continuum"`` integrates over loop momenta. ``"discrete"`` sums over the modes of the
        circle, up to the mode number `k_uv`, and exists up to "nlo".
    z2, parity
        +1 or −1 selects a sector. None merges the two.
    momentum
        The total momentum, in units of 2π/L.
    vacuum_term
        False leaves out the multiple of the identity, as the authors' database does.
    smooth
        Turn the interaction off over the last 12π/L of energy below the cutoff, and not in one
        step. The levels are then smooth functions of `emax`.
    vacuum_tower
        Replace the terms in H0 alone by their sum to all orders, B₀¹(emax − H0).
    winding
        Let a soft line wind around the circle in every second-order term. It matters for mL below 6.
    vectors
        Also return the eigenvectors.
    progress
        Force the progress bar on or off. By default long work shows one in terminals and notebooks.

    Returns
    -------
    Spectrum
        With a :class:`TruncationWarning` for any level that is doubtful.

    Raises
    ------
    ValueError
        If an argument is not allowed, or a sector is asked for that is no symmetry.
    TooLargeError
        If the basis cannot fit in memory.
    ConvergenceError
        If the eigensolver fails.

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
    return warn(Point.of(locals()).solve(Workspace(), progress, vectors))
