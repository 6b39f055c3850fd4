"""What the core asks of a theory, and the options that a user gives to both. Knows no particular theory."""
