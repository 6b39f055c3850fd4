"""What every layer needs: checks, the free field, the cutoff function, threads, compilation and memory.

Imports no other folder.
"""
