"""Factored descent, table 3: 6nr measurements, stopping at a relative change of 5e-6."""

from collections.abc import Iterator

import numpy as np

from benchmarks.papers.common import Row, gaussian_matrix, relative_error, timed
from recon.operators import HadamardSensing
from recon.solvers import LeastSquares, factored_gd, projected_gradient

# (n, r): the error, and how many times as fast as projected gradient.
PUBLISHED = {
    (512, 5): (8.5e-4, 3.2),
    (512, 10): (4.5e-4, 2.5),
    (512, 20): (2.1e-4, 1.7),
    (1024, 5): (9.9e-4, 5.2),
}
STOP = {"tolerance": 5e-6, "max_iterations": 20_000}


def run() -> Iterator[Row]:
    for (size, rank), (error, speed) in PUBLISHED.items():
        truth = gaussian_matrix(np.random.default_rng(0), size, rank, psd=True)
        operator = HadamardSensing((size, size), 6 * size * rank)
        objective = LeastSquares(operator, operator.forward(truth))
        runs = {
            (solver, step): timed(solver, objective, rank, step=step, **STOP)
            for solver in (factored_gd, projected_gradient)
            for step in ("paper", "fast")
        }
        errors, times = [], []
        for step in ("paper", "fast"):
            solution = runs[factored_gd, step][0]
            errors.append(f"{relative_error(solution.dense(), truth):.1e} ({solution.iterations})")
            times += [runs[solver, step][1] for solver in (factored_gd, projected_gradient)]
        yield (
            f"n = {size}, r = {rank}: error (iterations), paper and fast step",
            f"{error:.1e}",
            ", ".join(errors),
        )
        yield (
            f"n = {size}, r = {rank}: seconds, factored against projected, paper and fast step",
            f"{speed} times as fast",
            "{:.1f} against {:.2f}, {:.2f} against {:.2f}".format(*times),
        )
