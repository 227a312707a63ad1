"""Sketching, and recovery from sketches."""
