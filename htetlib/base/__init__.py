"""What every layer needs: checks, settings, threads, memory, compilation and display."""
