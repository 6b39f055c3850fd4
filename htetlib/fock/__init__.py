"""Fock states on a circle, and operators Σ c_n ∫:φⁿ: on them. Knows no theory and no scheme.

halves ── states ─┬─ factors, rows ── product, explicit ─┬─ matrix
   └─ quanta ─────┤                     preconditioner ──┘
                  └─ spectators, size
"""
