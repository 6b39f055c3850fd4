"""A power of the field, one quantum at a time, in any space of states.

With A the annihilating part of φ(0), and B_j = Aʲ/j!, it is :φⁿ(0):/n! = Σ_j B_jᵀ B_{n−j}.

    ket ── A ──▶ B_1 ket ── A/2 ──▶ B_2 ket ── …          each is a vector over the spectators
                  weights mix these into parts[j]
    bra ◀── Aᵀ ── parts[1] ◀── Aᵀ/2 ── parts[2] ◀── …
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np


def lowered(
    x: np.ndarray, highest: int, lower: Callable[[int, np.ndarray], np.ndarray]
) -> Iterator[np.ndarray]:
    """B_j x for j = 0 to `highest`. `lower(j, source)` returns A source / j."""
    yield x
    for j in range(1, highest + 1):
        x = lower(j, x)
        yield x


def raised(parts: Sequence[np.ndarray], lift: Callable[[int, np.ndarray, np.ndarray], None]) -> np.ndarray:
    """Σ_j B_jᵀ parts[j], by Horner's rule. `lift(j, source, target)` adds Aᵀ source / j to the target."""
    for j in reversed(range(1, len(parts))):
        lift(j, parts[j], parts[j - 1])
    return parts[0]
