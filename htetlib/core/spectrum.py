"""The spectrum at one cutoff, alone or as part of a series."""

import threading
from typing import Any

from ..base.checks import number, warn
from ..base.settings import arguments_for, settings_of
from .model import Options, Selection
from .point import Point
from .result import Spectrum
from .search import Search
from .theory import Theory


class Series:
    """Many spectra, each for less than its price alone: any theory, scheme and cutoff up to `emax`.

    The operators are kept until the circle, the frame or the cutoff changes. Each search starts from the
    eigenvectors of the one before, so small steps are the cheapest. Threads that share a series take turns.

    >>> from htetlib import Phi4, Series
    >>> series, theory = Series(14), Phi4(lam=12.0, L=10)
    >>> [f"{series.spectrum(theory, emax, scheme='lo').gaps[1]:.4f}" for emax in (10, 12, 14)]
    ['0.9170', '0.9147', '0.9140']
    """

    def __init__(self, emax: float) -> None:
        self.emax = number("emax", emax)
        self._search = Search(lasting=True)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return Series, (self.emax,)

    def spectrum(
        self,
        theory: Theory,
        emax: float,
        *,
        vectors: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Spectrum:
        """Solve `theory` at the cutoff `emax`, with the result and the errors of :func:`htetlib.spectrum`.

        `vectors`, `progress` and all further `options`, such as ``scheme`` and ``levels``, are as there.
        """
        if unknown := options.keys() - settings_of(Options) - settings_of(Selection).keys():
            raise TypeError(f"Series.spectrum() got an unexpected keyword argument {min(unknown)!r}")
        point = Point.of(
            theory,
            emax,
            options=Options(**arguments_for(Options, options)),
            wanted=Selection(**arguments_for(Selection, options)),
        )
        if point.emax > self.emax:
            raise ValueError(f"emax must be at most {self.emax:g}, the cutoff of this series, got {emax:g}")
        with self._lock:
            result = self._search.solve(point, progress, vectors)
        warn(*result.warnings)
        return result


def spectrum(
    theory: Theory,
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
    accuracy: float = 0.0,
    vectors: bool = False,
    progress: bool | None = None,
) -> Spectrum:
    """The lowest levels of the effective Hamiltonian.

    Parameters
    ----------
    theory
        A :class:`Phi4`, a :class:`Schwinger`, a :class:`Phi4Torus`, or a theory of your own.
    emax
        The cutoff on the free energy H0, in every frame. A corrected scheme needs emax > 4m.
    scheme
        ``"raw"``, or the paper's ``"lo"``, ``"resummed"``, ``"nlo"`` and ``"nnloc"``, or this
        project's ``"nnlo"``. The authors' database calls "nnloc" NNLO; our "nnlo" adds to it the
        loop-momentum terms and the third order. Other theories than :class:`Phi4` list their own.
    matching
        ``"continuum"`` integrates over loop momenta. ``"discrete"`` sums over the modes of the
        circle, up to the mode number `k_uv`, and exists up to "nlo".
    levels
        How many levels to return, up to 2000. They are the lowest of all the sectors that are searched.
    z2, parity
        +1 or −1 selects a sector. None merges the two. Where there is no such symmetry, 0 is accepted too.
    momentum
        The total momentum, in units of 2π/L.
    vacuum_term
        False leaves out the multiple of the identity, as the authors' database does.
    smooth
        Turn the interaction off over the last 12π/L of energy below the cutoff (8π/L on the torus), and not
        in one step. The levels are then smooth functions of `emax`.
    vacuum_tower
        Replace the terms in H0 alone by their sum to all orders, B₀¹(emax − H0).
    winding
        Let a soft line wind around the circle in every second-order term. It matters for mL below 6.
    accuracy
        The error that the solver may leave in a level, in units of the basis mass, up to 10⁻³. The default
        of 0 asks for its full accuracy, as `vectors` always does. A figure can do with 10⁻⁵.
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
    >>> from htetlib import Phi4, spectrum
    >>> spectrum(Phi4(lam=4 * math.pi, L=10), 16, scheme="nnloc", levels=3)
    nnloc: lam/4pi = 1, L = 10, m = 1, emax = 16, 7,953 states
    level      energy        gap  z2  parity
        0  -0.1148744  0.0000000  +1      +1
        1   0.7886968  0.9035712  -1      +1
        2   1.7569674  1.8718418  +1      +1
    """
    options = Options(
        scheme=scheme,
        matching=matching,
        smooth=smooth,
        vacuum_term=vacuum_term,
        vacuum_tower=vacuum_tower,
        winding=winding,
        k_uv=k_uv,
    )
    wanted = Selection(momentum=momentum, z2=z2, parity=parity, levels=levels, accuracy=accuracy)
    result = Search().solve(Point.of(theory, emax, options, wanted), progress, vectors)
    warn(*result.warnings)
    return result
