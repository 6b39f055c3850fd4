"""The cutoff function: a step at emax, or a ramp that ends there.

f² 1 ──────────────╮
                    ╲         f² = t − sin(2πt)/2π,   t = (emax − H0)/width
   0 ────────────────╰─── H0
            emax − width  emax
"""

from typing import NamedTuple

import numpy as np

from .modes import SLACK, period

PERIODS = 3  # a whole number, so that the shells of pairs (k, −k) average out across the ramp
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_ACROSS = (_NODES + 1) / 2  # values of t


class SharpCutoff(NamedTuple):
    emax: float
    weight: float


class CutoffFunction(NamedTuple):
    emax: float
    width: float

    @classmethod
    def of(cls, emax: float, L: float, smooth: bool) -> "CutoffFunction":
        return cls(emax, PERIODS * period(L) if smooth else 0.0)

    @property
    def middle(self) -> float:
        return self.emax - self.width / 2

    def require_room(self, least: float, what: str, scheme: str) -> None:
        """Refuse a cutoff unless the ramp begins above the energy `least`, which is `what` in words."""
        lowest = least + self.width
        if self.emax <= lowest:
            parts = [what] if least else []
            if self.width:
                parts.append(f"the width {self.width:g} of the smooth cutoff")
            raise ValueError(
                f"emax must exceed {lowest:g} ({' plus '.join(parts)}) for scheme {scheme!r}, "
                f"got {self.emax:g}"
            )

    def kept(self, energy: np.ndarray) -> np.ndarray:
        """f², the weight of a free state in the interaction."""
        if not self.width:
            return np.where(energy <= self.emax * SLACK, 1.0, 0.0)
        t = np.clip((self.emax - energy) / self.width, 0, 1)
        wave = np.sin(2 * np.pi * t, out=np.zeros_like(t), where=t < 1)
        return np.maximum(t - wave / (2 * np.pi), 0)

    def factor(self, energy: np.ndarray) -> np.ndarray:
        """f, which stands on each side of the interaction."""
        return np.sqrt(self.kept(energy))

    def kept_sum(self, energies: np.ndarray, weights: np.ndarray, spectators: np.ndarray) -> np.ndarray:
        """Σ weight × f²(energy + E), for each E in `spectators`. The energies rise.

        Across the ramp f² = t − sin(2πt)/2π is a sum of products, so a few running sums serve every E.
        """
        room = self.emax - spectators

        def running(factor: np.ndarray | float) -> np.ndarray:
            return np.concatenate([[0], np.cumsum(weights * factor)])

        plain = running(1.0)
        if not self.width:
            return plain[np.searchsorted(energies, self.emax * SLACK - spectators, "right")]
        begin = np.searchsorted(energies, room - self.width)
        end = np.searchsorted(energies, room)

        def across(sums: np.ndarray) -> np.ndarray:
            return sums[end] - sums[begin]

        rate = 2 * np.pi / self.width
        ramp = (room * across(plain) - across(running(energies))) / self.width
        wave = np.sin(rate * room) * across(running(np.cos(rate * energies)))
        wave -= np.cos(rate * room) * across(running(np.sin(rate * energies)))
        return plain[begin] + ramp - wave / (2 * np.pi)

    def as_sharp(self) -> list[SharpCutoff]:
        """Sharp cutoffs and their weights. To second order, the ramp is their average."""
        if not self.width:
            return [SharpCutoff(self.emax, 1.0)]
        sharp = self.emax - self.width * _ACROSS
        weights = _WEIGHTS * (1 - np.cos(2 * np.pi * _ACROSS))
        weights /= weights.sum()
        return list(map(SharpCutoff, sharp.tolist(), weights.tolist()))

    def blocked(self, step: np.ndarray) -> np.ndarray:
        """D: the range of energy over which the cutoff blocks a transition that changes H0 by `step`.

        D = ∫dE [(f₁² + f₂²)/2 − f₁² f₂²], with f₁ at E and f₂ at E + step. It is step/2 if sharp.
        """
        energy = self.emax - self.width * _ACROSS
        within = (1 - self.kept(energy - step[:, None])) * self.kept(energy)
        return step / 2 + self.width / 2 * within @ _WEIGHTS
