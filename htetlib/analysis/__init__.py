"""What is made from spectra: the infinite cutoff, infinite volume and matrix elements. Imports the core."""
