"""The lowest eigenvalues of any large real matrix. Knows no physics, and imports `base` only."""
