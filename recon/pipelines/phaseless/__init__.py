"""Phaseless jobs."""
