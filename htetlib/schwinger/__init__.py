"""The Schwinger model, as a free boson with a cosine. Start at `hamiltonian`."""
