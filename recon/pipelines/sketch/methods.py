"""The ways to recover one slice from its sketch, each a few lines over the shared solvers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from recon.frozen import frozen
from recon.operators.series import SeriesOperator
from recon.operators.sketch.design import SketchOperator
from recon.options.sketch import UnsketchOptions
from recon.solvers.series.altgdmin import altgdmin
from recon.solvers.series.factors import best_factors
from recon.solvers.series.problem import SeriesProblem
from recon.solvers.series.solve import solve
from recon.solvers.solution import Callback, Solution, Step

MAX_ITERATIONS = 500
"""Of the plain solvers. Only a series that is exactly low rank keeps them going for long."""
_EXACT = 1e-5
_STRENGTH = 3
"""A sketch has no noise, but the series in it has: pictures come out best above the least level of `solve`."""


@frozen
class Recovered:
    """Images (frame, *image), and what was chosen and found on the way."""

    images: np.ndarray
    choices: dict[str, float | int | str] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    history: tuple[Step, ...] = ()


class _Balanced(SeriesOperator):
    """A sketch with its rows scaled so that AₖᵀAₖ is a projection, or nearly: one step reaches the data."""

    largest_eigenvalue = 1.0

    def __init__(self, sketch: SketchOperator) -> None:
        self._sketch, self.roots = sketch, np.sqrt(sketch.row_weights, dtype=np.finfo(sketch.dtype).dtype)
        self.shape, self.dtype, self.counts = sketch.shape, sketch.dtype, sketch.counts
        self.measurement_shape, self.light_tailed = sketch.measurement_shape, sketch.light_tailed
        self.gains = sketch.counts / np.prod(self.shape[1:])

    def forward(self, series: np.ndarray) -> np.ndarray:
        return self._sketch.forward(series) * self.roots

    def adjoint(self, measurements: np.ndarray) -> np.ndarray:
        return self._sketch.adjoint(measurements * self.roots)

    def forward_basis(self, basis: np.ndarray) -> np.ndarray:
        return self._sketch.forward_basis(basis) * self.roots

    def adjoint_basis(self, measurements: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return self._sketch.adjoint_basis(measurements * self.roots, coefficients)


@dataclass
class SketchProblem:
    """One slice's operator and measurements (frame, m), with the user's wishes."""

    operator: SketchOperator
    measurements: np.ndarray
    options: UnsketchOptions
    callback: Callback | None = None

    @cached_property
    def balanced(self) -> SeriesProblem:
        operator = _Balanced(self.operator)
        return SeriesProblem(operator=operator, measurements=self.measurements * operator.roots)

    @property
    def still(self) -> np.ndarray:
        """The one image that fits all frames best, as a read-only series."""
        return np.broadcast_to(self.balanced.mean_image, self.operator.shape)

    def subspace(self, callback: Callback | None = None) -> Solution:
        rank, seed = self.options.rank, self.options.seed
        return altgdmin(
            self.operator,
            self.measurements,
            rank,
            max_iterations=MAX_ITERATIONS,
            callback=callback,
            seed=seed,
        )


def from_solution(solution: Solution) -> Recovered:
    """The images of a low-rank `solution`, with its factors."""
    return Recovered(
        solution.dense(),
        {"rank": solution.rank, "iterations": solution.iterations},
        {"basis": solution.right, "coefficients": solution.left},
        solution.history,
    )


def _mean(problem: SketchProblem) -> Recovered:
    return Recovered(problem.still.copy())


def _altgdmin(problem: SketchProblem) -> Recovered:
    return from_solution(problem.subspace(problem.callback))


def _procrustes_flow(problem: SketchProblem) -> Recovered:
    from recon.solvers.matrix.procrustes_flow import procrustes_flow

    solution = procrustes_flow(
        problem.operator,
        problem.measurements,
        problem.options.rank or _rank_in_use(problem),
        max_iterations=MAX_ITERATIONS,
        callback=problem.callback,
        seed=problem.options.seed,
    )
    return from_solution(solution)


def _rank_in_use(problem: SketchProblem) -> int:
    """AltGD-Min's rank, less the components that it finds no use for."""
    return max(1, int(np.linalg.matrix_rank(problem.subspace().left, rtol=1e-3)))


def _default(problem: SketchProblem) -> Recovered:
    """Plain AltGD-Min if that explains everything. Else `solve`, and a last step onto the measurements."""
    plain = problem.subspace()
    unknowns = plain.rank * (plain.right[0].size + len(plain.left) - plain.rank)
    if unknowns < problem.measurements.size and all(step.residual < _EXACT for step in plain.history[-1:]):
        return from_solution(plain)
    balanced, options = problem.balanced, problem.options
    found = solve(
        balanced.operator,
        balanced.measurements,
        noise=0,
        rank=options.rank,
        strength=_STRENGTH * options.strength,
        callback=problem.callback,
        seed=options.seed,
    )
    images = found.images.astype(problem.operator.dtype, copy=False)
    images += balanced.operator.adjoint(balanced.unexplained(images))
    choices: dict[str, float | int | str] = {"rank": found.rank, "iterations": found.iterations}
    return Recovered(images, choices, best_factors(images, found.rank), found.history)


METHODS: dict[str, Callable[[SketchProblem], Recovered]] = {
    "default": _default,
    "altgdmin": _altgdmin,
    "procrustes-flow": _procrustes_flow,
    "mean": _mean,
}
