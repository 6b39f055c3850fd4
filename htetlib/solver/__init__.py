"""The lowest eigenvalues of any large matrix. Knows no physics, and imports `base` only."""
