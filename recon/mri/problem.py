"""One slice as the MRI methods see it: an operator, scaled measurements, and what they all derive from those."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recon.mri.encoding import Encoding
from recon.operators.series import energy
from recon.solvers.conjugate_gradient import conjugate_gradient
from recon.solvers.solution import Callback

_MEAN_ITERATIONS = 10


@dataclass(kw_only=True)
class Problem:
    """Measurements and noise are scaled to a peak of 1, so that no method depends on the input's units."""

    operator: Encoding
    measurements: np.ndarray
    noise: float
    """Zero if every sample was measured: then nothing is left to infer, and nothing is smoothed."""
    fast: bool
    rank: int | None
    strength: float
    seed: int
    callback: Callback | None

    @property
    def frames(self) -> int:
        return self.operator.shape[0]

    @cached_property
    def back_projection(self) -> np.ndarray:
        return self.operator.adjoint(self.measurements)

    @cached_property
    def mean_image(self) -> np.ndarray:
        """(*grid): the one image that fits all frames best."""
        total = self.back_projection.sum(0, keepdims=True)
        return conjugate_gradient(self.operator.normal_still, total, iterations=_MEAN_ITERATIONS)[0]

    @cached_property
    def signal(self) -> float:
        """The root mean square of the mean image."""
        return math.sqrt(energy(self.mean_image) / self.mean_image.size)

    @cached_property
    def changes(self) -> np.ndarray:
        """The measurements that the mean image leaves unexplained."""
        return self.measurements - self.operator.forward_basis(self.mean_image[None])[:, 0]

    def still_series(self) -> np.ndarray:
        return np.repeat(self.mean_image[None], self.frames, axis=0)

    def sample_rms(self, measurements: np.ndarray) -> float:
        return math.sqrt(energy(measurements) / max(self.operator.counts.sum(), 1))

    def descent(self, step: float) -> Callable[[np.ndarray], float]:
        """The gradient step that `refine` takes: in place, returning the relative residual before it."""
        descend, total = self.operator.descent(self.back_projection, step), energy(self.measurements) or 1.0
        return lambda images: math.sqrt(max(1 + descend(images) / total, 0))
