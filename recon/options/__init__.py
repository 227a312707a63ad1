"""Typed options, defined once for the command line, recipes and Python. Nothing here imports NumPy."""
