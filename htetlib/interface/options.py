"""The settings of a spectrum, beside the theory and the cutoff."""

from dataclasses import dataclass
from itertools import product

from ..base.checks import choice, flag, integer, number, sign
from ..base.settings import Settings, setting
from ..fock.states import Sector

SCHEMES = ("raw", "lo", "resummed", "nlo", "nnloc", "nnlo")
MATCHINGS = ("continuum", "discrete")
MOST_LEVELS = 2000
MOST_MOMENTUM = 10**6
COARSEST = 1e-3  # the accuracy, beyond which levels could change places unnoticed


@dataclass(frozen=True)
class Options(Settings):
    """Everything beside the theory and the cutoff that defines an effective Hamiltonian."""

    scheme: str = setting(choice, ", ".join(SCHEMES), allowed=SCHEMES)
    matching: str = setting(choice, " or ".join(MATCHINGS), "continuum", allowed=MATCHINGS)
    smooth: bool = setting(flag, "a smooth edge on the cutoff", False)
    vacuum_term: bool = setting(flag, "the identity term", True)
    vacuum_tower: bool = setting(flag, "sum the terms in H0 alone to all orders", False)
    winding: bool = setting(flag, "let soft lines wind around the circle in every term", False)
    k_uv: int = setting(integer, "the last mode of discrete sums", 1000, lowest=1, highest=100_000)

    @property
    def corrected(self) -> bool:
        return self.scheme != "raw"

    @property
    def discrete(self) -> bool:
        return self.matching == "discrete" and self.corrected


def _values(name: str, asked: int | None, broken_by: str) -> list[int]:
    """The values of a symmetry that are searched. `broken_by` is empty if the symmetry holds."""
    if broken_by:
        if asked:
            raise ValueError(f"{name} is no symmetry {broken_by}: leave it out")
        return [0]
    if asked == 0:
        raise ValueError(f"{name} must be one of 1, -1, None here: 0 means that there is no such symmetry")
    return [asked] if asked else [1, -1]


@dataclass(frozen=True)
class Selection(Settings):
    """Which levels are wanted, and how well."""

    momentum: int = setting(
        integer, "the momentum, in units of 2pi/L", 0, lowest=-MOST_MOMENTUM, highest=MOST_MOMENTUM
    )
    z2: int | None = setting(sign, "1 or -1, for one sector only", None)
    parity: int | None = setting(sign, "1 or -1, for one sector only", None)
    levels: int = setting(integer, "the number of levels", 6, lowest=1, highest=MOST_LEVELS)
    accuracy: float = setting(
        number,
        "the error that the solver may leave, in units of the mass; 0 for the least",
        0.0,
        inclusive=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._parities()
        if self.accuracy > COARSEST:
            raise ValueError(f"accuracy must be at most {COARSEST:g}, got {self.accuracy:g}")

    def _parities(self) -> list[int]:
        return _values(
            "parity", self.parity, "at a nonzero momentum, which it reverses" if self.momentum else ""
        )

    def sectors(self, z2_broken_by: str) -> tuple[Sector, ...]:
        z2s = _values("z2", self.z2, z2_broken_by)
        return tuple(Sector(z2, parity) for z2, parity in product(z2s, self._parities()))
