"""The way from a call to the solver, for any theory in any space of states. Start at `spectrum`."""
