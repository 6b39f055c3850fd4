"""The `htet` command: a thin layer over the library. Nothing imports it."""
