"""Any analytic potential on the circle, with counterterms from its Taylor series. Start at `hamiltonian`."""
