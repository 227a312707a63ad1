"""MRI jobs."""
