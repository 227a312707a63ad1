"""The MRI methods, each a few lines over the shared solvers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from recon.containers.kspace import KSpace
from recon.mri.encoding import Encoding, encode
from recon.mri.noise import estimate_noise
from recon.operators.cartesian import CartesianSampling
from recon.operators.series import energy
from recon.solvers.altgdmin import altgdmin
from recon.solvers.conjugate_gradient import conjugate_gradient
from recon.solvers.low_rank_plus_sparse import low_rank_plus_sparse
from recon.solvers.refinement import refine
from recon.solvers.solution import Callback, Solution, Step


@dataclass(frozen=True)
class Outcome:
    """Images (frame, *grid) in the data's units, and what was chosen and found on the way."""

    images: np.ndarray
    choices: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    history: tuple[Step, ...] = ()
    noise: float = 0.0
    """Standard deviation of one sample's noise."""
    residual_rms: float = 0.0
    """Of one sample's misfit."""


@dataclass
class Problem:
    """One slice's operator and measurements, scaled to a peak of 1, with the user's wishes."""

    operator: Encoding
    measurements: np.ndarray
    noise: float
    preset: str
    rank: int | None
    strength: float
    seed: int
    callback: Callback | None

    @cached_property
    def back_projection(self) -> np.ndarray:
        return self.operator.adjoint(self.measurements)

    @cached_property
    def mean_image(self) -> np.ndarray:
        """(1, *grid): the one image that fits all frames best."""
        return conjugate_gradient(
            self.operator.normal_still, self.back_projection.sum(0, keepdims=True), iterations=10
        )

    def still_series(self) -> np.ndarray:
        return np.repeat(self.mean_image, self.operator.shape[0], axis=0)

    def descent(self, step: float) -> Callable[[np.ndarray], float]:
        """The gradient step that `refine` takes."""
        descend, total = self.operator.descent(self.back_projection, step), energy(self.measurements) or 1.0
        return lambda images: math.sqrt(max(1 + descend(images) / total, 0))


def solve(
    kspace: KSpace,
    *,
    method: str = "default",
    preset: str = "default",
    rank: int | None = None,
    strength: float = 1.0,
    seed: int = 0,
    noise: float | None = None,
    callback: Callback | None = None,
) -> Outcome:
    """Reconstruct prepared `kspace`, whose maps have unit root-sum-of-squares. `noise` is estimated if unknown."""
    noise = estimate_noise(kspace) if noise is None else noise
    operator, measurements = encode(kspace)
    del kspace
    scale = float(np.abs(measurements).max(initial=0)) or 1.0
    measurements /= scale
    outcome = METHODS[method](
        Problem(operator, measurements, noise / scale, preset, rank, strength, seed, callback)
    )
    misfit = energy(operator.forward(outcome.images) - measurements)
    return replace(
        outcome,
        images=outcome.images * np.float32(scale),
        choices={"method": method, **outcome.choices, "noise": noise},
        arrays={name: array if name == "basis" else array * scale for name, array in outcome.arrays.items()},
        noise=noise,
        residual_rms=scale * math.sqrt(misfit / max(operator.counts.sum(), 1)),
    )


def _zero_filled(problem: Problem) -> Outcome:
    return Outcome(problem.back_projection)


def _mean(problem: Problem) -> Outcome:
    return Outcome(problem.still_series())


def _sense(problem: Problem) -> Outcome:
    power = energy(problem.mean_image) / problem.mean_image.size
    weight = problem.strength * problem.noise**2 / (power or 1)
    images = conjugate_gradient(
        lambda images: problem.operator.normal(images) + weight * images,
        problem.back_projection,
        iterations=30,
    )
    return Outcome(images)


def _low_rank_plus_sparse(problem: Problem) -> Outcome:
    frames, level = problem.operator.shape[0], problem.strength * problem.noise
    edge = level * (math.sqrt(problem.mean_image.size) + math.sqrt(frames))
    found = low_rank_plus_sparse(
        problem.descent(1), problem.still_series(), 0.5 * edge, level, callback=problem.callback
    )
    return Outcome(found.images, {"iterations": len(found.history)}, history=found.history)


def _around_mean(problem: Problem, solver: Callable[[np.ndarray], Solution]) -> Outcome:
    still = problem.still_series()
    solution = solver(problem.measurements - problem.operator.forward(still))
    arrays = {"mean": problem.mean_image[0], "basis": solution.right, "coefficients": solution.left}
    return Outcome(
        still + solution.dense(),
        {"rank": solution.rank, "iterations": solution.iterations},
        arrays,
        solution.history,
    )


def _corrected(problem: Problem, outcome: Outcome) -> Outcome:
    images = conjugate_gradient(
        problem.operator.normal, problem.back_projection, start=outcome.images, iterations=3
    )
    return replace(outcome, images=images)


def _subspace(problem: Problem, iterations: int, callback: Callback | None) -> Outcome:
    return _around_mean(
        problem,
        lambda rest: altgdmin(
            problem.operator,
            rest,
            problem.rank,
            max_iterations=iterations,
            tolerance=0.01,
            callback=callback,
            seed=problem.seed,
        ),
    )


def _altgdmin(problem: Problem) -> Outcome:
    return _corrected(problem, _subspace(problem, 70, problem.callback))


def _procrustes_flow(problem: Problem) -> Outcome:
    from recon.solvers.procrustes_flow import procrustes_flow

    rank = problem.rank or _subspace(problem, 1, None).choices["rank"]
    outcome = _around_mean(
        problem,
        lambda rest: procrustes_flow(
            problem.operator,
            rest,
            rank,
            psd=False,
            max_iterations=5,
            seed=problem.seed,
            callback=problem.callback,
        ),
    )
    return _corrected(problem, outcome)


def _default(problem: Problem) -> Outcome:
    if problem.operator.counts.sum() == problem.operator.maps.size * problem.operator.shape[0] and isinstance(
        problem.operator, CartesianSampling
    ):
        return _zero_filled(problem)
    start = _subspace(problem, 2, None)
    found = refine(
        problem.descent(1.3),
        start.images,
        problem.noise,
        strength=problem.strength,
        iterations=12 if problem.preset == "fast" else 40,
        seed=problem.seed,
        callback=problem.callback,
    )
    return replace(
        start,
        images=found.images,
        choices={**start.choices, "iterations": len(found.history)},
        history=found.history,
    )


METHODS: dict[str, Callable[[Problem], Outcome]] = {
    "default": _default,
    "altgdmin": _altgdmin,
    "procrustes-flow": _procrustes_flow,
    "zero-filled": _zero_filled,
    "mean": _mean,
    "sense": _sense,
    "l+s": _low_rank_plus_sparse,
}
