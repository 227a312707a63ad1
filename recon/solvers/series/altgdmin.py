"""AltGD-Min: Nayer and Vaswani, "Fast and sample-efficient federated low rank matrix recovery from
column-wise linear and quadratic projections" (arXiv:2102.10217).

A basis U is stored as (r, n), one image in each row, so the paper's products appear transposed.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from recon.errors import InputError
from recon.frozen import frozen
from recon.operators.checks import positive_number, whole_number
from recon.operators.series import SeriesOperator, energy
from recon.operators.subspace import Fit, LocalProblem, SubspaceProblem
from recon.solvers.series.spectral_start import orthonormalise, spectral_start
from recon.solvers.solution import Callback, Solution, Step

StepRule = Literal["fast", "paper"]

_PATIENCE = 10


@frozen
class Subspace:
    """An orthonormal basis (r, n), and how it was reached."""

    basis: np.ndarray
    history: tuple[Step, ...]
    status: str


def altgdmin(
    operator: SeriesOperator,
    measurements: ArrayLike,
    rank: int | None = None,
    *,
    step: StepRule = "fast",
    max_iterations: int = 1000,
    tolerance: float | None = None,
    callback: Callback | None = None,
    seed: int = 0,
) -> Solution:
    """Recover a low-rank series X = UB from yₖ = Aₖxₖ.

    Args:
        operator: Maps a series (frame, *image) to its measurements.
        measurements: Shaped as the operator's output, or k-space as it is stored.
        rank: Of X. By default it is read from the spectrum of the start.
        step: "paper" is the published constant step; "fast" needs a quarter of the iterations or fewer.
        max_iterations: Stop after this many.
        tolerance: Stop when the basis moves by less than this sine of an angle. Default: near the precision of the
            data.
        callback: Called after each iteration with its `Step`, and a function that gives the current series.
        seed: Of the spectral start.

    Returns:
        The solution. `.dense()` is (frame, *image), `.left` (frame, rank) and `.right` (rank, *image).
    """
    problem = LocalProblem(operator, measurements)
    search = partial(
        find_subspace, problem, rank, step=step, max_iterations=max_iterations, tolerance=tolerance, seed=seed
    )
    return with_coefficients(search, problem.coefficients, operator.shape[1:], callback)


def with_coefficients(
    search: Callable[..., Subspace],
    coefficients: Callable[[np.ndarray], np.ndarray],
    image_shape: tuple[int, ...],
    callback: Callback | None,
) -> Solution:
    """Run `search(observe=...)` on data at hand, where every basis can be completed to a series."""

    def solution(found: Subspace) -> Solution:
        images = found.basis.reshape(len(found.basis), *image_shape)
        return Solution(
            left=coefficients(found.basis), right=images, history=found.history, status=found.status
        )

    def observe(record: Step, basis: np.ndarray) -> None:
        if callback:
            callback(record, lambda: solution(Subspace(basis, (), "")).dense())

    return solution(search(observe=observe))


def find_subspace(
    problem: SubspaceProblem,
    rank: int | None = None,
    *,
    step: StepRule = "fast",
    max_iterations: int = 1000,
    tolerance: float | None = None,
    observe: Callable[[Step, np.ndarray], None] | None = None,
    seed: int = 0,
) -> Subspace:
    """AltGD-Min for U alone, which is all that a federated run shares. `observe` sees each new basis."""
    if step not in ("fast", "paper"):
        raise InputError(f"step must be 'fast' or 'paper', not {step!r}")
    _check_limits(max_iterations, tolerance)
    survey = problem.survey()
    basis, top_energy = spectral_start(problem, survey, rank, seed)
    if top_energy == 0:
        return Subspace(basis, (), "converged" if survey.energy == 0 else "stalled")
    gain = survey.gain / survey.frames
    next_move = ScaledStep(1 / gain) if step == "fast" else partial(_constant_step, 0.4 / (gain * top_energy))
    return improve_subspace(
        problem, basis, next_move, max_iterations=max_iterations, tolerance=tolerance, observe=observe
    )


def improve_subspace(
    problem: SubspaceProblem,
    basis: np.ndarray,
    next_move: Callable[[Fit], np.ndarray],
    *,
    max_iterations: int,
    tolerance: float | None,
    observe: Callable[[Step, np.ndarray], None] | None,
) -> Subspace:
    """The loop: minimise over B, then take a gradient step in U."""
    _check_limits(max_iterations, tolerance)
    tolerance = 100 * float(np.finfo(basis.dtype).eps) if tolerance is None else tolerance
    total = problem.survey().energy
    if total == 0:
        return Subspace(basis, (), "converged")
    history: list[Step] = []
    fit = problem.fit(basis)
    for iteration in range(1, max_iterations + 1):
        moved = orthonormalise(basis - next_move(fit))
        fit = problem.fit(moved)
        if not math.isfinite(fit.misfit):
            return Subspace(basis, tuple(history), "diverged")
        history.append(
            Step(iteration, math.sqrt(max(fit.misfit, 0) / total), subspace_distance(basis, moved))
        )
        basis = moved
        if observe:
            observe(history[-1], basis)
        if history[-1].change <= tolerance:
            return Subspace(basis, tuple(history), "converged")
        if _stalled(history):
            return Subspace(basis, tuple(history), "stalled")
    return Subspace(basis, tuple(history), "max_iterations")


def _check_limits(max_iterations: int, tolerance: float | None) -> None:
    whole_number(max_iterations, "max_iterations", 1)
    if tolerance is not None:
        positive_number(tolerance, "tolerance", or_zero=True)


def _stalled(history: list[Step]) -> bool:
    """Whether the last iterations lowered neither the residual nor the length of the steps."""
    earlier, lately = history[:-_PATIENCE], history[-_PATIENCE:]
    return (
        bool(earlier)
        and min(step.residual for step in lately) > 0.999 * min(step.residual for step in earlier)
        and min(step.change for step in lately) > 0.5 * min(step.change for step in earlier)
    )


def _constant_step(length: float, fit: Fit) -> np.ndarray:
    return length * fit.gradient


class ScaledStep:
    """Moves along G(BBᴴ)⁻¹, which treats weak and strong components alike, by a Barzilai-Borwein length."""

    _LONGEST_MOVE = 0.5  # for each basis image, in root mean square

    def __init__(self, length: float) -> None:
        self._length = length
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def __call__(self, fit: Fit) -> np.ndarray:
        cut = 10 * np.finfo(fit.gram.dtype).eps
        direction = np.linalg.pinv(fit.gram, cut, hermitian=True) @ fit.gradient
        if self._last is not None:
            move, last_gradient, last_direction = self._last
            difference = last_gradient - fit.gradient
            curvature = float(np.vdot(move, difference).real)
            response = float(np.vdot(last_direction - direction, difference).real)
            if curvature > 0 and response > 0:
                self._length = curvature / response
        size = math.sqrt(energy(direction) / len(direction))
        move = direction * (
            self._length if self._length * size <= self._LONGEST_MOVE else self._LONGEST_MOVE / size
        )
        self._last = move, fit.gradient, direction
        return move


def subspace_distance(basis: np.ndarray, other: np.ndarray) -> float:
    """‖(I − UUᴴ)V‖_F / √r: the root-mean-square sine of the angles between two subspaces."""
    return math.sqrt(energy(other - (other @ basis.conj().T) @ basis) / len(basis))
