"""The Hamiltonian of the Schwinger model at one cutoff.

    H = H0(μ) − g ∫ :cos(βφ − θ): dx,        μ = e/√π,    β² = 4π,    g = mass μ e^γ / 2π

The ordering is that of infinite volume. In the modes of the circle, H0 gains its Casimir energy, and g
becomes g_L = g exp(−β²z/2), where z is the winding of the circle.

The matching is the state-dependent vacuum counterterm, exactly on the circle.
The interaction takes the vacuum to each state W at rest. Beside spectators of energy E the cutoff keeps only
the share k(W + E) of that state, so they get

    δH(E) = − Σ_W |⟨W|V|0⟩|² [1 − k(W + E)] / W.

The sum with the 1 is an integral over the distance between two cosines, and the one with k needs only states
below the cutoff. The first diverges like the vacuum energy of a free Dirac fermion, which is taken off.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import k0

from ..base.checks import choice, least_cutoff, raise_to
from ..base.quadrature import half_line, unit_interval
from ..circle import size
from ..circle.spectators import FieldOperator
from ..circle.states import Circle, Fock
from ..core.model import TOLERATED_SHIFT, Hamiltonian, Level, Observable, fast_frame
from ..core.modes import casimir, frequency, rest_energy, winding
from ..core.space import Cost, CutoffFunction, Sector
from ..solver.problem import Tick, search_bytes
from .exponential import BETA, Angle, CosineMatrix, Exponential, spectator_count

# The cutoff takes from the vacuum about L mass²/2πE pairs of fermions, and "lo" expands in that number and
# in mass/E. benchmarks/alarms.py tests that these limits warn before a gap is off by a tenth.
MOST_PAIRS = 0.07
HEAVIEST = 0.07  # mass/E
REACH = 40  # μ × the distance beyond which an image of the propagator is below the last bit
LIGHTEST = 0.2  # the least M/μ that is assumed of the boson


class Integrals(NamedTuple):
    """Two integrals over 0 < x < L and τ > 0, with μ = 1. Each has the factor (g_L/g)²."""

    opposite: float  # of exp(β²G) − 1, cut at r > a, less its divergence 4π e^(−2γ) ln(1/a)
    alike: float  # of exp(−β²G) − 1


def _integrands(size: float, x: np.ndarray, tau: np.ndarray) -> np.ndarray:
    images = math.ceil(REACH / size)
    exponent = 2 * k0(np.hypot(x, tau))  # β²G
    ordering = 0.0
    for n in range(1, images + 1):
        exponent = exponent + 2 * (k0(np.hypot(x + n * size, tau)) + k0(np.hypot(x - n * size, tau)))
        ordering += 4 * k0(n * size)
    return math.exp(-ordering) * np.expm1([exponent, -exponent])


@lru_cache(maxsize=256)
def integrals(size: float) -> Integrals:
    """Integrate at μL = `size`, over a quarter disc, the strip above, and the rest of the half cylinder."""
    radius = min(size / 2, 1.0)
    t, dt = unit_interval(10)
    u, du = half_line(12)
    angle, dangle = np.pi / 2 * t[:, None], np.pi / 2 * dt

    near = t > 1e-9  # closer in, what is left after the subtraction is below the last bit
    r, dr = radius * t[near], radius * dt[near]
    divergence = 4 * math.exp(-2 * np.euler_gamma)
    disc = r * _integrands(size, r * np.cos(angle), r * np.sin(angle))
    disc[0] -= divergence / r
    total = disc @ dr @ dangle
    total[0] += np.pi / 2 * divergence * math.log(radius)

    height = radius * np.sin(angle)
    total += (height * _integrands(size, radius * np.cos(angle), height + u)) @ du @ dangle
    rest = min(size / 2, REACH) - radius
    total += _integrands(size, radius + rest * t[:, None], u) @ du @ (rest * dt)
    return Integrals(*(2 * total).tolist())


def whole_sum(mass: float, L: float, m: float, cos_2theta: float) -> float:
    """Σ |⟨W|V|0⟩|²/W over all states, plus the vacuum energy of a free fermion. `m` is the boson's mass."""
    if not mass:
        return 0.0
    parts = integrals(m * L)
    strength = (mass * math.exp(np.euler_gamma) / (2 * math.pi)) ** 2  # (g/μ)²
    free_fermion = -(mass**2) / (2 * math.pi) * (math.log(2 * m) - math.log(mass) - np.euler_gamma + 1 / 2)
    return L * (strength * (parts.opposite + cos_2theta * parts.alike) / 2 + free_fermion)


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
        weights = self._amplitude**2 * states.weight(BETA) * np.where(states.quanta % 2, sin**2, cos**2)
        kept = self.cutoff.kept_sum(states.energy, weights, built.fock.energy)
        return kept - whole_sum(self.mass, self.L, self.m, cos_2theta=cos**2 - sin**2)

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
