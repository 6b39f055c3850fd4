"""A scalar field on a circle: its Fock states, the kernels for Σ c_n ∫:φⁿ:, `Basis`, and users' theories.

    halves ── states ─┬─ rows, factors ── product, explicit ── matrix ─┬─ basis ── custom
                      └─ spectators ── ladder ── unstored ─────────────┘

`ordering` and `wells` hold what is true of any potential. No file here knows a scheme.
"""
