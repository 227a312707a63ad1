"""Each paper's experiment, repeated with this package's solvers."""
