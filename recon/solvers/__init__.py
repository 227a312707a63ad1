"""Low-rank solvers. They see an operator, and know nothing of MRI, files or terminals."""
