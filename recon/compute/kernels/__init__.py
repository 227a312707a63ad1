"""Fused inner loops, compiled by numba. Only `sizes` and `loader`, which hands out the rest, are imported at run time."""
