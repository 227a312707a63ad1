"""Priors as plain functions, `prior(series, noise)`: ours for other people's loops, and theirs for ours."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from recon.errors import InputError
from recon.operators.checks import finite_array, positive_number
from recon.solvers.series.shrinkage import Shrinker, single_precision

Prior = Callable[[np.ndarray, float], ArrayLike]
"""Takes a series (frame, *image) and the standard deviation of its noise, and returns a cleaner series."""

_LEVEL_OVER_NOISE = 2.0
"""The shrinkage removes noise of half its level. That is also how much a step of the refinement lets in."""


class LocalLowRank:
    """The default method's prior as a denoiser: small space-time blocks have low rank and smooth components.

    Each call draws new blocks, as an iteration wants. To denoise a series once, average several calls.

    Args:
        seed: Of the blocks' offsets.
    """

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        self._shrinkers: dict[tuple[int, ...], Shrinker] = {}

    def __call__(self, series: ArrayLike, noise: float) -> np.ndarray:
        """Denoise `series`, which is left as it is.

        Args:
            series: (frame, [z,] y, x), real or complex.
            noise: The standard deviation of one pixel's noise, in the units of `series`. For complex pixels it is
                that of both parts together.

        Returns:
            The cleaner series, of the same shape, in float32 or complex64.
        """
        images = single_precision(finite_array(series, "series"))
        if images.ndim not in (3, 4):
            raise InputError(f"series must have shape (frame, [z,] y, x), not {images.shape}")
        if images.shape not in self._shrinkers:
            self._shrinkers[images.shape] = Shrinker(images.shape, self._seed)
        cleaner = np.empty_like(images)
        level = _LEVEL_OVER_NOISE * positive_number(noise, "noise", or_zero=True)
        self._shrinkers[images.shape](images, cleaner, level)
        return cleaner


def checked_prior(prior: Prior, scale: float) -> Prior:
    """`prior` for series and levels in units of `scale`. It sees its own units, and what it returns is checked."""
    if not callable(prior):
        raise InputError(f"prior must be a function of (series, noise), not {prior!r}")

    def apply(series: np.ndarray, level: float) -> np.ndarray:
        returned = prior(series * scale, level * scale / _LEVEL_OVER_NOISE)
        if returned is None:
            raise InputError("the prior returned nothing; it must return the cleaner series")
        cleaner = finite_array(returned, "what the prior returned")
        if cleaner.shape != series.shape:
            raise InputError(f"the prior must return the series' shape {series.shape}, not {cleaner.shape}")
        if np.iscomplexobj(cleaner) and not np.iscomplexobj(series):
            raise InputError("the prior returned complex numbers for a real series; return their real part")
        return cleaner / scale

    return apply
