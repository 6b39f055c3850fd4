"""The Hamiltonian of the Schwinger model at one cutoff.

    H = H0(μ) − g ∫ :cos(βφ − θ): dx,        μ = e/√π,    β² = 4π,    g = mass μ e^γ / 2π

The ordering is that of infinite volume. In the modes of the circle, H0 gains its Casimir energy, and g
becomes g_L = g exp(−β²z/2), where z is the winding of the circle.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..base.checks import choice, least_cutoff, raise_to
from ..circle import size
from ..circle.spectators import FieldOperator
from ..circle.states import Circle, Fock
from ..core.model import TOLERATED_SHIFT, Hamiltonian, Level, Observable, fast_frame
from ..core.modes import casimir, frequency, rest_energy, winding
from ..core.space import Cost, CutoffFunction, Sector
from ..solver.problem import Tick, search_bytes
from . import counterterm
from .counterterm import BETA
from .exponential import Angle, CosineMatrix, Exponential, spectator_count

# The cutoff takes from the vacuum about L mass²/2πE pairs of fermions, and "lo" expands in that number and
# in mass/E. benchmarks/alarms.py tests that these limits warn before a gap is off by a tenth.
MOST_PAIRS = 0.07
HEAVIEST = 0.07  # mass/E
LIGHTEST = 0.2  # the least M/μ that is assumed of the boson


@dataclass(frozen=True)
class CosineHamiltonian(Hamiltonian[Exponential]):
    """H0 + constants + the vacuum counterterm + f (V less its constant) f, with the cutoff function f."""

    mass: float  # of the fermion
    L: float
    m: float  # μ
    angle: Angle
    cutoff: CutoffFunction
    corrected: bool

    @property
    def interacting(self) -> bool:
        return self.mass > 0

    @property
    def _amplitude(self) -> float:
        """−g_L L"""
        g = self.mass * self.m * math.exp(np.euler_gamma) / (2 * math.pi)
        return -g * math.exp(-(BETA**2) * winding(self.m * self.L) / 2) * self.L

    @staticmethod
    def build(fock: Fock, tick: Tick) -> Exponential:
        tick(0)
        return Exponential(fock)

    def _vacuum_counterterm(self, built: Exponential) -> np.ndarray:
        states = built.vacuum_states
        cos, sin = self.angle
        weights = self._amplitude**2 * states.weight * np.where(states.odd, sin**2, cos**2)
        kept = self.cutoff.kept_sum(states.energy, weights, built.fock.energy)
        return kept - counterterm.whole_sum(self.mass, self.L, self.m, cos_2theta=cos**2 - sin**2)

    def matrix(self, built: Exponential) -> CosineMatrix:
        energy = built.fock.energy
        constant = self._amplitude * self.angle.cos
        free = energy + casimir(self.L, self.m) + constant * (1 - self.cutoff.kept(energy))
        if self.corrected:
            free += self._vacuum_counterterm(built)
        return CosineMatrix(built, self._amplitude, self.angle, free, self.cutoff.factor(energy))

    @property
    def _least_energy(self) -> float:
        """Return the energy that the cutoff must leave in the rest frame."""
        return max(self.L * self.mass**2 / (2 * math.pi * MOST_PAIRS), self.mass / HEAVIEST)

    def _is_too_heavy(self, momentum: int) -> bool:
        return rest_energy(self.L, self.cutoff.middle, momentum) < self._least_energy

    def _allows(self, momentum: int, emax: float) -> bool:
        """Whether a cutoff leaves this frame enough room.

        Beside a boson of energy ω, the second-order terms that "lo" lacks shift the level by about
        δE = 2 mass² ω/E(E − ω), and so the mass M by the fraction ω δE/M². benchmarks/alarms.py tests the
        factor. To first order M = μ |1 + x exp(iθ)|, with x = e^γ mass/μ.
        """
        E = emax - self.cutoff.width / 2
        omega = float(frequency(momentum, self.L, self.m))
        error = 2 * self.mass**2 * omega / (E * max(E - omega, self.m))
        x = math.exp(np.euler_gamma) * self.mass / self.m
        if self.angle.cos < 0:
            x = min(x, 1.0)  # past the critical point, the two vacua keep a level as light
        M = self.m * max(abs(1 + x * complex(*self.angle)), LIGHTEST)
        return omega * error / M**2 <= TOLERATED_SHIFT

    def remote_states(self, fock: Fock) -> np.ndarray | None:
        """Select the highest states where the expansion fails, as the counterterm may pull them down."""
        if self.corrected and self._is_too_heavy(fock.momentum):
            return fock.energy > self.cutoff.emax / 2
        return None

    def warnings(self, levels: Sequence[Level], momentum: int) -> list[str]:
        emax = self.cutoff.emax
        messages = []
        if self._is_too_heavy(momentum):
            enough = math.hypot(self._least_energy, 2 * math.pi * momentum / self.L) + self.cutoff.width / 2
            messages.append(
                f"a fermion of mass {self.mass:g} is too heavy for emax = {emax:g} on this circle, so the "
                f"gaps may be off by a tenth: {raise_to(enough)}, or lower L"
            )
        if self.corrected and momentum and not self._allows(momentum, emax):
            messages.append(fast_frame(momentum, emax, least_cutoff(partial(self._allows, momentum), emax)))
        return messages

    def observable(self, which: int | str) -> Observable:
        if isinstance(which, str):
            return Bilinear(self, choice("coupling", which, ("mass", "theta")))
        if which != 1:
            raise ValueError(
                f"power must be 1 for a Schwinger theory, whose higher powers are not matched, got {which}"
            )
        # A source for φ belongs to H0, so it has no cutoff function, and no correction at this order.
        return FieldOperator.plain(1)

    def derivative(self, coupling: str, built: Exponential) -> CosineMatrix:
        """Differentiate `matrix` by "mass" or by "theta"."""
        energy = built.fock.energy
        free = np.zeros(len(energy))
        if coupling == "mass":
            amplitude = replace(self, mass=1.0)._amplitude
            angle = self.angle
            if self.corrected and self.mass:  # the counterterm is mass² times a constant plus L ln(mass)/2π
                free = 2 * self._vacuum_counterterm(built) / self.mass - self.L * self.mass / (2 * math.pi)
        else:
            amplitude = self._amplitude
            angle = self.angle.turned(math.pi / 2)
            if self.corrected:  # the counterterm is a + b cos 2θ, for which this difference is exact
                ahead = replace(self, angle=self.angle.turned(math.pi / 4))
                behind = replace(self, angle=self.angle.turned(-math.pi / 4))
                free = ahead._vacuum_counterterm(built) - behind._vacuum_counterterm(built)
        free += amplitude * angle.cos * (1 - self.cutoff.kept(energy))
        return CosineMatrix(built, amplitude, angle, free, self.cutoff.factor(energy))


@dataclass(frozen=True)
class Bilinear:
    """The derivative of H_eff/L by the mass, which is ψ̄ψ, or by θ, which is the mass times ψ̄iγ₅ψ."""

    hamiltonian: CosineHamiltonian
    coupling: str

    symmetric = True

    @property
    def unit(self) -> float:
        return self.hamiltonian.m ** (1 if self.coupling == "mass" else 2)

    def cost(self, circle: Circle) -> Cost:
        return cost(circle, Sector(z2=0, parity=0), levels=1, builds=1)

    def images(self, bra: Fock, ket: Fock, vectors: np.ndarray, transposed: bool) -> np.ndarray | None:
        if bra.momentum != ket.momentum:
            raise ValueError(f"the operator of {self.coupling} is known between levels of one momentum only")
        z2 = 1 if self.coupling == "mass" else -1
        if bra.sector != Sector(z2 * ket.sector.z2, ket.sector.parity):
            return None
        both = ket if bra.sector == ket.sector else Fock(ket.circle, ket.momentum, ket.sector._replace(z2=0))
        matrix = self.hamiltonian.derivative(self.coupling, Exponential(both))
        if both is not ket:
            vectors = both.carried(vectors, ket)
        images = matrix.apply(np.ascontiguousarray(vectors)) / self.hamiltonian.L
        return images if both is ket else bra.carried(images, both)


def cost(circle: Circle, sector: Sector, levels: int, builds: int) -> Cost:
    """The numbers of bytes are held to the true peak by tests/test_memory.py."""
    spectators = spectator_count(circle, sector)
    basis = size.basis_cost(circle, sector, extra=100 * builds + search_bytes(levels))
    indices = 6 * spectators * builds
    buffer = 32 * spectators
    zero_mode = 8 * min(circle.emax / circle.m, 1e100) ** 2 * builds
    return basis._replace(memory=basis.memory + indices + buffer + zero_mode)
