"""Procrustes Flow: geometric convergence from a constant times (n₁ + n₂) r Gaussian measurements."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.papers.common import Curve, Row, figure, gaussian_matrix, relative_error
from recon import ReconWarning
from recon.operators import DenseSensing
from recon.solvers import procrustes_flow

RATIOS = (0.9, 1.0, 1.1, 1.2, 1.3, 1.5, 2.0)
TRIALS = 12


def run() -> Iterator[Row]:
    with figure("procrustes-flow", 2) as (left, right):
        yield from _convergence(left)
        yield from _threshold(right)


def _problem(seed: int, size: int, rank: int, ratio: float, psd: bool) -> tuple[Any, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    truth = gaussian_matrix(rng, size, rank, psd)
    operator = DenseSensing(rng.standard_normal((round(ratio * 2 * size * rank), size, size)))
    return operator, operator.forward(truth), truth


def _convergence(panel: Any) -> Iterator[Row]:
    for psd, form, colour in ((True, "PSD", "C0"), (False, "rectangular", "C1")):
        operator, y, truth = _problem(0, 40, 3, 4, psd)
        curves = {}
        for step, line in (("fast", "-"), ("paper", "--")):
            curves[step] = curve = Curve(partial(relative_error, truth=truth))
            procrustes_flow(
                operator, y, 3, psd, step=step, max_iterations=20_000, tolerance=1e-13, callback=curve
            )
            curve.draw(panel, f"{form}, {step}", color=colour, linestyle=line)
        yield (
            f"{form}, n = 40, r = 3, m = 4(n₁ + n₂)r: iterations to 1e-4, 1e-7, 1e-10",
            "geometric",
            "; ".join(
                f"{step} step {', '.join(str(curve.reaches(level)) for level in (1e-4, 1e-7, 1e-10))}"
                for step, curve in curves.items()
            ),
        )
    panel.set(xlim=(0, 200), ylim=(1e-13, 1))


def _threshold(panel: Any) -> Iterator[Row]:
    thresholds = []
    for size in (16, 32, 64):
        rates = np.array(
            [np.mean([_succeeds(seed, size, ratio) for seed in range(TRIALS)]) for ratio in RATIOS]
        )
        panel.plot(RATIOS, rates, "o-", label=f"n = {size}")
        above = int(np.argmax(rates >= 0.5))
        thresholds.append(np.interp(0.5, rates[above - 1 : above + 1], RATIOS[above - 1 : above + 1]))
    panel.set(xlabel="m / ((n₁ + n₂) r)", ylabel=f"share of {TRIALS} trials with error < 1e-3")
    yield (
        "m / ((n₁ + n₂)r) for success in half the trials, r = 2, n = 16, 32, 64",
        "a constant",
        ", ".join(f"{threshold:.2f}" for threshold in thresholds),
    )


def _succeeds(seed: int, size: int, ratio: float) -> bool:
    operator, y, truth = _problem(seed, size, 2, ratio, psd=False)
    with warnings.catch_warnings(action="ignore", category=ReconWarning):  # many are meant to fail
        solution = procrustes_flow(operator, y, 2, max_iterations=1000, tolerance=1e-7)
    return relative_error(solution.dense(), truth) < 1e-3
