"""Low-rank MEG, table 1: yᵢ = aᵢᵀMbᵢ plus noise of half y's norm, m = 20nr, τ = trace(M) / 2, 200 steps."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from benchmarks.papers.common import Row, gaussian_matrix, relative_error
from recon.operators import RankOneSensing
from recon.solvers import LeastSquares, low_rank_meg

# (r, n): the paper's squared error and dual gap over 20 trials, and how many trials are run here.
PUBLISHED = {
    (1, 100): (0.0439, 0.0065, 20),
    (1, 200): (0.0471, 0.0129, 10),
    (1, 400): (0.0487, 0.0264, 4),
    (5, 100): (0.0780, 0.0079, 8),
    (5, 200): (0.0561, 0.0136, 3),
}


def run() -> Iterator[Row]:
    for (rank, size), (error, gap, trials) in PUBLISHED.items():
        errors, gaps, failures = [], [], 0
        for seed in range(trials):
            objective, truth, options = problem(size, rank, seed)
            solution = low_rank_meg(objective, **options, max_iterations=200)
            errors.append(relative_error(2 * solution.dense(), truth) ** 2)
            gaps.append(solution.dual_gap)
            failures += solution.certificates.count(False)
        scatter = f" ± {np.std(errors, ddof=1) / trials**0.5:.4f}"
        yield (
            f"r = {rank}, n = {size}, {trials} trials: squared error; dual gap; steps without the certificate",
            f"{error:.4f}; {gap:.4f}; 0",
            f"{np.mean(errors):.4f}{scatter}; {np.mean(gaps):.4f}; {failures} of {200 * trials}",
        )
    distances = distances_from_full_meg(size=50, rank=1, steps=200)
    yield (
        "r = 1, n = 50: ‖X − X_full‖ / ‖X_full‖ beside full MEG, at most and after 200 steps",
        "falls quickly",
        f"{max(distances):.1e}, {distances[-1]:.1e}",
    )


def problem(size: int, rank: int, seed: int) -> tuple[LeastSquares, np.ndarray, dict]:
    """The objective, M, and the paper's arguments to the solver."""
    rng = np.random.default_rng(seed)
    truth = gaussian_matrix(rng, size, rank, psd=True)
    truth *= size / np.trace(truth)
    vectors = rng.standard_normal((2, 20 * size * rank, size))
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    operator = RankOneSensing(*vectors)
    y, noise = operator.forward(truth), rng.standard_normal(operator.count)
    y += noise * np.linalg.norm(y) / (2 * np.linalg.norm(noise))
    return (
        LeastSquares(operator, y),
        truth,
        {"rank": rank, "trace": size / 2, "step": 2.5 / (rank * size) ** 0.5},
    )


def distances_from_full_meg(size: int, rank: int, steps: int) -> list[float]:
    objective, _, options = problem(size, rank, seed=0)
    start = low_rank_meg(objective, **options, max_iterations=0).dense()
    iterates: list[np.ndarray] = []
    low_rank_meg(
        objective, **options, max_iterations=steps, callback=lambda _, dense: iterates.append(dense())
    )
    return list(map(relative_error, iterates, islice(_full_meg(objective, start, options["step"]), steps)))


def _full_meg(objective: LeastSquares, start: np.ndarray, step: float) -> Iterator[np.ndarray]:
    """The paper's algorithm 1, with dense eigendecompositions."""
    values, vectors = np.linalg.eigh(start)
    matrix, logarithm = start, (vectors * np.log(values)) @ vectors.T
    while True:
        gradient = objective.gradient(matrix)
        logarithm = logarithm - step * (gradient + gradient.T) / 2
        values, vectors = np.linalg.eigh(logarithm)
        weights = np.exp(values - values[-1])
        matrix = (vectors * weights) @ vectors.T * (np.trace(start) / weights.sum())
        yield matrix
