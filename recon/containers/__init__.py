"""Frozen dataclasses that carry measurements, geometry and results between the layers."""
