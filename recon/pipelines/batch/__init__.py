"""Many files in one go: find and name the items, run each in a worker process, and keep the books."""
