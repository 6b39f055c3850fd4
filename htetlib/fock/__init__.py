"""Fock states, and operators Σ c_n ∫:φⁿ: on them. Knows no scheme, and imports `base` only."""
