"""How results look: tables, plots and progress bars. Imports `base` only."""
