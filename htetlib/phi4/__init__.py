"""The quartic potential: the terms of `matching` meet the operators of `fock`. Start at `hamiltonian`."""
