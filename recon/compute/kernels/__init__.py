"""Fused inner loops, compiled by numba. Only `sizes` and `loader`, which hands them out, are imported at run time."""
