"""The MRI methods, each a few lines over the shared solvers."""

import math
from collections.abc import Callable
from dataclasses import field, replace
from typing import Any

import numpy as np

from recon.compute.scaling import divided
from recon.containers.kspace import KSpace
from recon.frozen import frozen
from recon.mri.coverage import is_complete
from recon.mri.encoding import encode
from recon.mri.noise import estimate_noise
from recon.mri.problem import Problem
from recon.operators.series import SeriesOperator
from recon.solvers.conjugate_gradient import conjugate_gradient
from recon.solvers.series.low_rank_plus_sparse import low_rank_plus_sparse
from recon.solvers.series.solve import solve as solve_series
from recon.solvers.solution import Callback, Solution, Step

_FAST_ITERATIONS = 10


@frozen
class Outcome:
    """Images (frame, *grid) in the data's units, and what was chosen and found on the way."""

    images: np.ndarray
    choices: dict[str, Any] = field(default_factory=dict)
    history: tuple[Step, ...] = ()
    noise: float = 0.0
    """Standard deviation of one sample's noise."""
    residual_rms: float = 0.0
    """Of one sample's misfit."""


def solve(kspace: KSpace, *, noise: float | None = None, **options: Any) -> Outcome:
    """`solve_encoded` for prepared `kspace`, whose maps lie on its grid and have unit root-sum-of-squares.

    The `noise` is estimated unless given.
    """
    noise = estimate_noise(kspace) if noise is None else noise
    return solve_encoded(*encode(kspace), noise, complete=is_complete(kspace), **options)


def solve_encoded(
    operator: SeriesOperator,
    measurements: np.ndarray,
    noise: float,
    *,
    complete: bool = False,
    method: str = "default",
    preset: str = "default",
    rank: int | None = None,
    strength: float = 1.0,
    start: np.ndarray | None = None,
    seed: int = 0,
    callback: Callback | None = None,
) -> Outcome:
    """Reconstruct by one of the `METHODS`.

    Args:
        operator: As `encode` returns it.
        measurements: Likewise. They are left as they are.
        noise: The standard deviation of one sample's noise, in the measurements' units.
        complete: Whether every sample was measured. Then nothing is left to infer, and nothing is smoothed.
        method: A key of `METHODS`.
        preset: `default` or `fast`.
        rank: Of the subspace around the mean image. By default it is read from the data.
        strength: Scales the regularisation.
        start: Images (frame, *grid) in the data's units that the default method goes on from.
        seed: Of every random choice.
        callback: Called after each iteration.
    """
    scale = float(np.abs(measurements).max(initial=0)) or 1.0
    problem = Problem(
        operator=operator,
        measurements=divided(measurements, scale),
        noise=0.0 if complete else noise / scale,
        fast=preset == "fast",
        rank=rank,
        strength=strength,
        start=None if start is None else divided(start, scale),
        seed=seed,
        callback=callback,
    )
    outcome = (_zero_filled if complete and method == "default" else METHODS[method])(problem)
    residual = outcome.residual_rms or problem.sample_rms(problem.unexplained(outcome.images))
    np.multiply(outcome.images, np.float32(scale), out=outcome.images)
    choices = {"method": method, **outcome.choices, "noise": noise}
    return replace(outcome, choices=choices, noise=noise, residual_rms=scale * residual)


def _default(problem: Problem) -> Outcome:
    found = solve_series(
        problem.operator,
        problem.measurements,
        noise=problem.noise,
        start=problem.start,
        rank=problem.rank,
        strength=problem.strength,
        max_iterations=_FAST_ITERATIONS if problem.fast else None,
        callback=problem.callback,
        seed=problem.seed,
    )
    return Outcome(
        found.images,
        {**({"rank": found.rank} if found.rank else {}), "iterations": found.iterations},
        history=found.history,
        residual_rms=found.history[-1].residual * problem.sample_rms(problem.measurements),
    )


def _altgdmin(problem: Problem) -> Outcome:
    """Babu, Lingala and Vaswani (2023): the mean image, AltGD-Min on the rest, and a correction of each frame."""
    return _corrected(problem, problem.subspace(problem.rank, 70, problem.seed, problem.callback))


def _procrustes_flow(problem: Problem) -> Outcome:
    """The same with Procrustes Flow. It has no prior but the rank, and fits the noise if it runs on."""
    from recon.solvers.matrix.procrustes_flow import procrustes_flow

    rank = problem.rank or problem.subspace(None, 1, problem.seed).rank
    solution = procrustes_flow(
        problem.operator,
        problem.changes,
        rank,
        psd=False,
        max_iterations=5,
        callback=problem.callback,
        seed=problem.seed,
    )
    return _corrected(problem, solution)


def _zero_filled(problem: Problem) -> Outcome:
    return Outcome(problem.back_projection)


def _mean(problem: Problem) -> Outcome:
    return Outcome(problem.still_series())


def _sense(problem: Problem) -> Outcome:
    """Each frame alone, with the Tikhonov weight that a Wiener filter gives: noise power over signal power."""
    weight = problem.strength * (problem.noise / (problem.signal or 1)) ** 2

    def normal(images: np.ndarray) -> np.ndarray:
        return problem.operator.normal(images) + weight * images

    return Outcome(conjugate_gradient(normal, problem.back_projection, iterations=30))


def _low_rank_plus_sparse(problem: Problem) -> Outcome:
    """Thresholds from the noise: half its largest singular value for L, and its level for S."""
    level = problem.strength * problem.noise
    largest = level * (math.sqrt(problem.mean_image.size) + math.sqrt(problem.frames))
    found = low_rank_plus_sparse(
        problem.descent(1), problem.still_series(), largest / 2, level, callback=problem.callback
    )
    return Outcome(found.images, {"iterations": len(found.history)}, history=found.history)


def _corrected(problem: Problem, changes: Solution) -> Outcome:
    """The mean image plus `changes`, then three conjugate-gradient steps on what each frame leaves unexplained."""
    start = changes.dense() + problem.mean_image
    images = conjugate_gradient(problem.operator.normal, problem.back_projection, start=start, iterations=3)
    return Outcome(images, {"rank": changes.rank, "iterations": changes.iterations}, history=changes.history)


METHODS: dict[str, Callable[[Problem], Outcome]] = {
    "default": _default,
    "altgdmin": _altgdmin,
    "procrustes-flow": _procrustes_flow,
    "zero-filled": _zero_filled,
    "mean": _mean,
    "sense": _sense,
    "l+s": _low_rank_plus_sparse,
}
