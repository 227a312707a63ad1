"""An operator with its measurements, and what every method derives from the two."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon.operators.series import SeriesOperator, energy
from recon.operators.subspace import LocalProblem
from recon.solvers.conjugate_gradient import conjugate_gradient
from recon.solvers.series.altgdmin import altgdmin
from recon.solvers.series.spectral_start import spectral_start
from recon.solvers.solution import Callback, Solution

_MEAN_ITERATIONS = 10
_SUBSPACE_TOLERANCE = 0.01  # the paper's
_PLAUSIBLE_ENERGY, _BARELY_SEEN = 4.0, 0.05
"""Both are relative to an image that is measured as well as the average one."""


@dataclass(kw_only=True)
class SeriesProblem:
    """yₖ = Aₖxₖ + noise. Nothing is computed before it is asked for, or twice."""

    operator: SeriesOperator
    measurements: np.ndarray

    @property
    def frames(self) -> int:
        return self.operator.shape[0]

    @cached_property
    def back_projection(self) -> np.ndarray:
        return self.operator.adjoint(self.measurements)

    @cached_property
    def mean_image(self) -> np.ndarray:
        """(*image): the one image that fits all frames best."""
        total = self.back_projection.sum(0, keepdims=True)
        return conjugate_gradient(self.operator.normal_still, total, iterations=_MEAN_ITERATIONS)[0]

    @cached_property
    def signal(self) -> float:
        """The root mean square of the mean image."""
        return math.sqrt(energy(self.mean_image) / self.mean_image.size)

    @cached_property
    def seen_share(self) -> float:
        """Of the pixels. The others, as outside a set of coil maps, are in no measurement."""
        return float(np.mean(self.mean_image != 0)) or 1.0

    @cached_property
    def changes(self) -> np.ndarray:
        """The measurements that the mean image leaves unexplained."""
        return self.measurements - self.operator.forward_basis(self.mean_image[None])[:, 0]

    def still_series(self) -> np.ndarray:
        return np.repeat(self.mean_image[None], self.frames, axis=0)

    def subspace(
        self, rank: int | None, iterations: int, seed: int, callback: Callback | None = None
    ) -> Solution:
        """AltGD-Min on the `changes`."""
        found = altgdmin(
            self.operator,
            self.changes,
            rank,
            max_iterations=iterations,
            tolerance=_SUBSPACE_TOLERANCE,
            callback=callback,
            seed=seed,
        )
        return self.without_unseen(found)

    def rough_subspace(self, rank: int | None, seed: int) -> Solution:
        """AltGD-Min's start alone, with its coefficients."""
        problem = LocalProblem(self.operator, self.changes)
        basis = spectral_start(problem, problem.survey(), rank, seed)[0]
        images = basis.reshape(len(basis), *self.operator.shape[1:])
        found = Solution(left=problem.coefficients(basis), right=images, history=(), status="max_iterations")
        return self.without_unseen(found)

    def without_unseen(self, changes: Solution) -> Solution:
        """Take out of each frame the directions of the subspace that its measurements barely see.

        Under regular sampling with one coil, a basis image can lie in the null space of every other frame. Least
        squares then divides by rounding errors, which shows as far more energy than was measured.
        """
        gains = self.operator.gains
        if not energy(changes.left) * gains.mean() > _PLAUSIBLE_ENERGY * energy(self.changes):
            return changes
        seen = self.operator.forward_basis(changes.right).reshape(self.frames, changes.rank, -1)
        values, vectors = np.linalg.eigh(seen @ seen.conj().mT)
        vectors *= (values > _BARELY_SEEN * gains[:, None])[:, None]
        return replace(changes, left=(changes.left[:, None] @ vectors @ vectors.conj().mT)[:, 0])

    def unexplained(self, images: np.ndarray) -> np.ndarray:
        return self.measurements - self.operator.forward(images)

    def sample_rms(self, measurements: np.ndarray) -> float:
        return math.sqrt(energy(measurements) / max(self.operator.counts.sum(), 1))

    def descent(self, step: float) -> Callable[[np.ndarray], float]:
        """The gradient step that `refine` takes: in place, returning the relative residual before it."""
        descend, total = self.operator.descent(self.back_projection, step), energy(self.measurements) or 1.0
        return lambda images: math.sqrt(max(1 + descend(images) / total, 0))
