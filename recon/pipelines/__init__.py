"""Whole jobs: load, prepare, solve, score, save."""
