"""Fock states, and operators Σ c_n ∫:φⁿ: on them. Knows no theory and no scheme, and imports `base` only.

modes ── halves ── states ─┬─ factors ── product, explicit ─┬─ matrix
      └─ quanta ───┘       ├─ sweeps ───────────────────────┘
                           └─ point, overlap, size
"""
