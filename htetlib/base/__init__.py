"""What every layer needs: checks, the free field, the edge, threads, compilation and memory.

Imports no other folder.
"""
