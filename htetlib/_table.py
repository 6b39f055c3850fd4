"""The second-order operator table: the paper's, row for row, and the rows that it lacks."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from ._theory import Phi4

# Each operator by its number of fields. It enters the Hamiltonian divided by that number's factorial.
# Omega weights a monomial by Σω² over its legs, and P by the sum of their squared momenta.
FIELDS = {"1": 0, "H2": 2, "Omega2H2": 2, "P2H2": 2, "H4": 4, "Omega4H4": 4, "P4H4": 4, "H6": 6}

# (name, n, alpha) -> value, in infinite or in finite volume
Integrals = Callable[[str, int, int], float]


class Term(NamedTuple):
    """coefficient × H0^left O H0^right / n!, for an operator O of n fields."""

    coefficient: float
    left: int
    operator: str
    right: int


class Row(NamedTuple):
    """A term of order emax^-order whose coefficient is −λ² factor Σ count × integral.

    The factor is divided by π for F and by π² for I, and multiplied by R/π² for B.
    """

    order: int
    left: int
    operator: str
    right: int
    factor: Fraction
    integrals: dict[str, int]  # "F13" stands for F_1^3

    def term(self, theory: Phi4, integrals: Integrals) -> Term:
        loop = {0: theory.L / (2 * math.pi**3), 2: 1 / math.pi**2, 4: 1 / math.pi}[FIELDS[self.operator]]
        total = sum(c * integrals(name[0], int(name[1]), int(name[2])) for name, c in self.integrals.items())
        return Term(
            -(theory.lam**2) * float(self.factor) * loop * total, self.left, self.operator, self.right
        )


# fmt: off
PAPER = (
    Row(2, 0, "1",        0, Fraction(1, 1536), {"B01": 1}),
    Row(2, 0, "H2",       0, Fraction(1, 96),   {"I01": 1}),
    Row(2, 0, "H4",       0, Fraction(3, 16),   {"F03": 1}),
    Row(3, 1, "1",        0, Fraction(1, 1536), {"B11": 1}),
    Row(3, 1, "H2",       0, Fraction(1, 192),  {"I02": 1, "I11": 1}),
    Row(3, 1, "H4",       0, Fraction(3, 64),   {"F04": 1, "F13": 2}),
    Row(3, 0, "H2",       1, Fraction(1, 192),  {"I02": -1, "I11": 1}),
    Row(3, 0, "H4",       1, Fraction(3, 64),   {"F04": -1, "F13": 2}),
    Row(4, 2, "1",        0, Fraction(1, 3072), {"B21": 1}),
    Row(4, 2, "H2",       0, Fraction(1, 192),  {"I12": 1}),
    Row(4, 2, "H4",       0, Fraction(1, 128),  {"F05": 1, "F14": 4, "F23": 2}),
    Row(4, 0, "H4",       2, Fraction(1, 128),  {"F05": 1, "F14": -2, "F23": 2}),
    Row(4, 1, "H2",       1, Fraction(1, 192),  {"I12": -1, "I21": 1}),
    Row(4, 1, "H4",       1, Fraction(1, 64),   {"F05": -1, "F14": -1, "F23": 4}),
    Row(4, 0, "Omega2H2", 0, Fraction(1, 384),  {"I03": 2, "I12": -2, "I21": 1}),
    Row(4, 0, "Omega4H4", 0, Fraction(1, 64),   {"F05": 1, "F14": -2, "F23": 2}),
)

# A momentum P through the loop turns ρ(W) into ρ(√(W² − P²)), and so adds P² J to ∫ρ/W, with
# J = ρ(E)/2E² − ∫ρ/W³. Averaged over the ways to attach the legs, P² is Σp²/2 or Σp²/3.
LOOP_MOMENTUM = (
    Row(4, 0, "P2H2",     0, Fraction(1, 384),  {"I12": 1, "I03": -2}),
    Row(4, 0, "P4H4",     0, Fraction(1, 64),   {"F14": 1, "F05": -1}),
)

# The probability, per unit of energy, that a hard loop at the cutoff is under way, with its sign
# reversed. These are the LO rows with ρ(E)/E² in place of ∫ρ/W.
LOOP_UNDER_WAY = (
    Row(4, 0, "1",        0, Fraction(1, 1536), {"B12": 1}),
    Row(4, 0, "H2",       0, Fraction(1, 96),   {"I12": 1}),
    Row(4, 0, "H4",       0, Fraction(3, 32),   {"F14": 1}),
)
# fmt: on
