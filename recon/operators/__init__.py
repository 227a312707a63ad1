"""Measurement models."""
