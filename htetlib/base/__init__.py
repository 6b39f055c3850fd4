"""What every layer needs: checks, mode energies, threads, compilation and memory. Imports no other folder."""
