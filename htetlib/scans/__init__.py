"""Grids of spectra: the table, its file, and who computes each point. Imports the core, and not `cli`."""
