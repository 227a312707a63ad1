"""Illumination and scan geometry, pupils, probes and the phaseless methods."""
