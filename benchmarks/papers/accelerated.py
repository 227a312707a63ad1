"""Accelerated descent against plain descent, from the same start and with the same step."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.papers.common import Row, figure, gaussian_matrix
from recon import ReconWarning
from recon.operators import EntrySampling, HadamardSensing
from recon.solvers import LeastSquares, Logistic, Solution, accelerated_gd, factored_gd

LEVEL = 1e-8


def run() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    # In place of the paper's film ratings: singular values that fall as 1 / k.
    ratings = (rng.standard_normal((600, 10)) / np.arange(1, 11)) @ rng.standard_normal((10, 600))
    operator = _entries(rng, 0.15)
    completion = LeastSquares(operator, operator.forward(ratings))

    # Here they are alike, since a component weaker than the noise leaves the likelihood without a maximum.
    ratings, operator = gaussian_matrix(rng, 600, 5, psd=False) / 5**0.5, _entries(rng, 0.4)
    one_bit = Logistic(operator, np.sign(operator.forward(ratings) + rng.logistic(size=operator.count)))

    sensing = HadamardSensing((512, 512), 4 * 512 * 10)
    regression = LeastSquares(sensing, sensing.forward(gaussian_matrix(rng, 512, 10, psd=True)))

    with figure("accelerated-gd", 3) as panels:
        yield _compare(panels[0], "completion", "n = 600, r = 10, 15% seen", completion, 10, 100)
        yield _compare(panels[1], "one-bit", "n = 600, r = 5, 40% seen", one_bit, 5, 100)
        yield _compare(panels[2], "regression", "n = 512, r = 10, m = 4nr", regression, 10, 10)


def _entries(rng: np.random.Generator, share: float) -> EntrySampling:
    return EntrySampling(*np.nonzero(rng.random((600, 600)) < share), (600, 600))


def _compare(panel: Any, name: str, setting: str, objective: Any, rank: int, round_length: int) -> Row:
    psd = name == "regression"
    step = _longest_step(objective, rank, psd)
    options = {"step": step, "tolerance": 1e-8, "max_iterations": 2500}
    values = {
        "plain": _values(factored_gd(objective, rank, psd, **options), objective),
        "accelerated": _values(
            accelerated_gd(objective, rank, psd, round_length=round_length, **options), objective
        ),
    }
    least = objective.value(factored_gd(objective, rank, psd).dense())
    iterations = {}
    for label, curve in values.items():
        excess = (curve - least) / (objective.value(np.zeros(objective.shape)) - least)
        iterations[label] = np.argmax(excess <= LEVEL) + 1 if excess.min() <= LEVEL else f"over {len(curve)}"
        panel.semilogy(np.maximum(excess, 1e-16), label=label)
    panel.set(title=name, xlabel="iteration", ylabel="(f − min f) / (f(0) − min f)", ylim=(1e-12, 1))
    return (
        f"{name}, {setting}, K = {round_length}: iterations to 1e-8 of f(0) − min f",
        "fewer than plain",
        f"{iterations['accelerated']} against {iterations['plain']}",
    )


def _longest_step(objective: Any, rank: int, psd: bool) -> float:
    """Half the longest power of two with which plain descent falls steadily: 1 / L where 2 / L is its limit."""
    with warnings.catch_warnings(action="ignore", category=ReconWarning):
        step = 1.0
        while True:
            solution = factored_gd(objective, rank, psd, step=step, max_iterations=100)
            if solution.status != "diverged" and np.all(np.diff(_values(solution, objective)) <= 0):
                return step / 2
            step /= 2


def _values(solution: Solution, objective: Any) -> np.ndarray:
    """f at each iteration."""
    residuals = np.array([step.residual for step in solution.history])
    return residuals if isinstance(objective, Logistic) else residuals**2 * np.sum(objective.y**2) / 2
