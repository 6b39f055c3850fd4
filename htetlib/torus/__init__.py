"""φ⁴ in 2+1 dimensions, on a square torus."""
