"""The default method, for any linear operator: the mean image, AltGD-Min around it, and the local refinement."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from recon.errors import InputError
from recon.operators.checks import finite_array, positive_number, whole_number
from recon.operators.series import SeriesOperator, energy
from recon.operators.subspace import checked_problem
from recon.solvers.series.altgdmin import altgdmin
from recon.solvers.series.factors import best_factors
from recon.solvers.series.noise import bound_by_bands, bound_by_residual
from recon.solvers.series.priors import Prior, checked_prior
from recon.solvers.series.problem import SeriesProblem
from recon.solvers.series.refinement import Refined, iterations_for, refine
from recon.solvers.solution import Callback, Step

_STEP = 1.3
"""Times 1 / ‖AᴴA‖."""
_MOMENTUM = 0.82
_USUAL_DENSITY, _LEAST_DENSITY = 0.16, 0.1
"""Measurements for each pixel: where the best last level is the noise level itself, and where it stops falling."""
_FIRST_LEVEL = 2.4
"""Of the signal that the start misses."""
_HURRY_POWER = 0.6
"""A run that is cut short has no time to come down from so high: its first level falls with this power of its share."""
_SHORT_RUN = 10
"""Iterations. So short a run gains more from another of them than from a step of AltGD-Min, which costs three."""
_MOST_VIEWS = 3.5
"""Measurements that share one place, as those of several coils do, undo some aliasing themselves. More add little."""
_LEAST_NOISE = 1e-3
"""Of the signal. Noise-free data still need the prior to fill in what was not measured."""
_PRECONDITIONED_PACE = 0.8
"""Of the iterations, for an operator that says it has evened out its density."""
_SHARED_VIEWS, _SHARED_FRAMES = 1.5, 8
_SPARED_ITERATIONS, _FEWEST_SHARED_ITERATIONS = 15, 22
"""Where that many measurements of one place and that many frames help each other, the last level settles sooner."""
_MOST_ROUNDS = 4
_MOST_SUBSPACE_ITERATIONS = 1000
_SAFE_PEAKS = (1e-6, 1e6)
"""Measurements outside are rescaled, since single precision must hold the squares of their sums."""


@dataclass(frozen=True, kw_only=True)
class SeriesSolution:
    """What `solve` returns: a series, and how it was reached."""

    images: np.ndarray
    """(frame, *image), in the units that the operator takes."""
    noise: float
    """The standard deviation of one measurement's noise, as given or found."""
    rank: int
    """Of the subspace around the mean image that the run started from. 0 for one frame, or a given start."""
    history: tuple[Step, ...]
    """One `Step` for each iteration of the refinement."""
    status: str
    """`converged`, or `max_iterations` if those cut the run short."""

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @cached_property
    def factors(self) -> dict[str, np.ndarray]:
        """`mean` (*image), `basis` (rank, *image) and `coefficients` (frame, rank) that fit `images` best."""
        return best_factors(self.images, self.rank)

    def dense(self) -> np.ndarray:
        """The series (frame, *image)."""
        return self.images


def solve(
    operator: SeriesOperator,
    measurements: ArrayLike,
    *,
    noise: float | None = None,
    prior: Prior | None = None,
    start: ArrayLike | None = None,
    rank: int | None = None,
    strength: float = 1.0,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    callback: Callback | None = None,
    seed: int = 0,
) -> SeriesSolution:
    """Recover a series from yₖ = Aₖxₖ + noise, with too few measurements of each frame to recover it alone.

    One image is fitted to all frames, and AltGD-Min finds a subspace for what that leaves. From there, gradient
    steps alternate with the prior, whose level falls from the size of what is unexplained to that of the noise.

    Args:
        operator: Maps a series (frame, [z,] y, x) to its measurements, frame by frame, at any scale. Frames that
            are plain vectors, (frame, n), have no blocks: without a `prior`, they get AltGD-Min alone.
        measurements: Shaped as the operator's output, real or complex. Zeros may stand where nothing was measured.
        noise: The standard deviation of one measurement's noise, in the measurements' units (for complex ones,
            of both parts together). 0 says that they are exact. By default it is found from the data.
        prior: A function `prior(series, noise)` that returns a cleaner series, such as a learned denoiser. Its
            `noise` is a standard deviation in the series' units. By default `LocalLowRank`.
        start: A series (frame, *image) to go on from, in place of the mean image and AltGD-Min. The better it
            explains the measurements, the lower the first level.
        rank: Of AltGD-Min's subspace. By default it is read from the data.
        strength: Scales the prior's last level: above 1 is smoother, below 1 sharper and noisier.
        max_iterations: Of the refinement. A longer schedule is shortened to fit, so the last level is always reached.
        tolerance: The iterates at the last level are averaged. Stop once one moves that average by less than this
            share of it. By default the schedule runs to its end.
        callback: Called after each iteration with its `Step`, and a function that gives the current series.
        seed: Of the blocks' offsets and the subspace's start.

    Returns:
        The solution. `.dense()` is the series (frame, *image), in single precision after the refinement.
    """
    operator, measured = checked_problem(operator, measurements)
    noise = None if noise is None else positive_number(noise, "noise", or_zero=True)
    strength = positive_number(strength, "strength", or_zero=True)
    tolerance = None if tolerance is None else positive_number(tolerance, "tolerance", or_zero=True)
    if max_iterations is not None:
        whole_number(max_iterations, "max_iterations", 1)
    if len(operator.shape) not in (3, 4) and prior is None:
        return _subspace_alone(operator, measured, noise, rank, max_iterations, tolerance, callback, seed)

    scale = _scale(measured)
    problem = SeriesProblem(operator=operator, measurements=measured if scale == 1 else measured / scale)
    denoise = None if prior is None else checked_prior(prior, scale)
    level = bound_by_bands(problem) if noise is None else noise / scale
    is_short = (max_iterations or math.inf) <= _SHORT_RUN
    images, rank, unexplained = _start(problem, start, scale, level, rank, seed, is_short)
    descend = problem.descent(_STEP)
    history: list[Step] = []

    def observe(step: Step, series: Callable[[], np.ndarray]) -> None:
        history.append(replace(step, iteration=len(history) + 1))
        if callback:
            callback(history[-1], lambda: series() * scale)

    def refined(images: np.ndarray, level: float, first_level: float) -> Refined:
        last = last_level(problem, level)
        wanted = _iterations(operator, first_level, strength * last)
        hurry = min((max_iterations or wanted) / wanted, 1) ** _HURRY_POWER
        return refine(
            descend,
            images,
            last,
            strength=strength,
            iterations=wanted,
            first_level=max(3 * last, first_level * hurry),
            max_iterations=max_iterations and max_iterations - len(history),
            tolerance=tolerance or 0.0,
            momentum=_MOMENTUM,
            prior=denoise,
            seed=seed,
            callback=observe,
        )

    found = refined(images, level, unexplained)
    # Signal that the start missed passes for noise. Then the refinement leaves less than noise would, and goes on.
    # Of another prior it is not known how much noise it leaves.
    for _ in range(_MOST_ROUNDS - 1 if noise is None and prior is None else 0):
        lower = bound_by_residual(problem, found.images)
        if len(history) == max_iterations or last_level(problem, lower) > 0.8 * last_level(problem, level):
            break
        level, found = lower, refined(found.images, lower, 0.0)
    if scale != 1:
        np.multiply(found.images, scale, out=found.images)
    return SeriesSolution(
        images=found.images, noise=level * scale, rank=rank, history=tuple(history), status=found.status
    )


def _iterations(operator: SeriesOperator, first: float, last: float) -> int:
    wanted = iterations_for(first, last)
    if _views(operator) > _SHARED_VIEWS and operator.shape[0] >= _SHARED_FRAMES:
        wanted = max(wanted - _SPARED_ITERATIONS, _FEWEST_SHARED_ITERATIONS)
    return round(_PRECONDITIONED_PACE * wanted) if getattr(operator, "preconditioned", False) else wanted


def _scale(measurements: np.ndarray) -> float:
    peak = float(np.abs(measurements).max())
    return 1.0 if peak == 0 or _SAFE_PEAKS[0] < peak < _SAFE_PEAKS[1] else peak


def _start(
    problem: SeriesProblem,
    given: ArrayLike | None,
    scale: float,
    noise: float,
    rank: int | None,
    seed: int,
    is_short: bool,
) -> tuple[np.ndarray, int, float]:
    """The series to refine, the rank behind it, and the level of shrinkage that clears what is wrong with it."""
    if given is not None:
        images = finite_array(given, "start")
        if images.shape != tuple(problem.operator.shape):
            raise InputError(f"start must have shape {tuple(problem.operator.shape)}, not {images.shape}")
        if np.iscomplexobj(images) and not np.iscomplexobj(problem.back_projection):
            raise InputError("start is complex, and the operator's series are real")
        images = (images / scale).astype(problem.back_projection.dtype, copy=False)
        return images, 0, _first_level(problem, problem.unexplained(images), noise)
    level = max(_first_level(problem, problem.changes, noise), 0.1 * problem.signal)
    if problem.frames == 1:
        return problem.still_series(), 0, level
    changes = problem.rough_subspace(rank, seed) if is_short else problem.subspace(rank, 1, seed)
    return changes.dense() + problem.mean_image, changes.rank, level


def _first_level(problem: SeriesProblem, unexplained: np.ndarray, noise: float) -> float:
    """From the signal in the `unexplained` measurements. Too low a level takes its aliasing for signal, for good."""
    operator = problem.operator
    signal, trace = max(energy(unexplained) - int(operator.counts.sum()) * noise**2, 0), _trace(operator)
    return _FIRST_LEVEL * math.sqrt(signal / (trace * _views(operator))) if trace else 0.0


def _views(operator: SeriesOperator) -> float:
    """How many measurements share one place, from 1 to `_MOST_VIEWS`."""
    views = int(operator.counts.sum()) * operator.largest_eigenvalue / (_trace(operator) or 1)
    return min(max(views, 1), _MOST_VIEWS)


def _trace(operator: SeriesOperator) -> float:
    return float(operator.gains.sum()) * math.prod(operator.shape[1:])


def last_level(problem: SeriesProblem, noise: float) -> float:
    """The noise that a gradient step lets into a pixel. It comes with every sample, so dense data have more."""
    norm = problem.operator.largest_eigenvalue or 1
    density = max(float(problem.operator.gains.mean()) / norm / problem.seen_share, _LEAST_DENSITY)
    return max(noise * math.sqrt(density / _USUAL_DENSITY / norm), _LEAST_NOISE * problem.signal)


def _subspace_alone(
    operator: SeriesOperator,
    measurements: np.ndarray,
    noise: float | None,
    rank: int | None,
    max_iterations: int | None,
    tolerance: float | None,
    callback: Callback | None,
    seed: int,
) -> SeriesSolution:
    most = max_iterations or _MOST_SUBSPACE_ITERATIONS
    found = altgdmin(
        operator, measurements, rank, max_iterations=most, tolerance=tolerance, callback=callback, seed=seed
    )
    images = found.dense()
    if noise is None:
        noise = math.sqrt(energy(measurements - operator.forward(images)) / max(operator.counts.sum(), 1))
    return SeriesSolution(
        images=images, noise=noise, rank=found.rank, history=found.history, status=found.status
    )
