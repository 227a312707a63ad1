"""The still picture that each coil sees in all frames of a scan off the grid, for coil maps."""

import math
from collections.abc import Callable

import numpy as np

from recon.compute.threads import chunks, parallel, thread_count
from recon.containers.kspace import KSpace
from recon.frozen import frozen
from recon.operators.fourier.gridding import density_weights, to_pixels
from recon.operators.fourier.off_resonance import ON_RESONANCE
from recon.operators.fourier.toeplitz import Toeplitz
from recon.operators.series import energy


@frozen
class Pooled:
    """The normal equations of coil images (coil, y, x) under density weights W."""

    back_projection: np.ndarray
    """FᴴWy."""
    normal: Callable[[np.ndarray], np.ndarray]
    """FᴴWF."""
    energy: float
    """yᴴWy."""
    count: float
    """The sum of the weights: how many independent samples each coil has."""


def pooled(kspace: KSpace) -> Pooled:
    """Those of all measured samples of `kspace`, as one frame. All coils share one plan and one filter."""
    assert kspace.trajectory is not None
    positions, samples = kspace.trajectory[kspace.mask], np.moveaxis(kspace.data, 1, 0)[:, kspace.mask]
    weights = density_weights(positions, np.ones(len(positions)), kspace.grid)
    toeplitz = Toeplitz(
        positions[None], weights[None], np.ones((1, *kspace.grid), np.complex64), ON_RESONANCE
    )
    weighted = samples * (weights / math.sqrt(math.prod(kspace.grid)))
    groups = chunks(len(weighted), -(-len(weighted) // thread_count()))
    pictures = parallel(lambda coils: to_pixels(weighted[coils], positions, kspace.grid), groups)
    return Pooled(
        back_projection=np.concatenate(pictures),
        normal=lambda images: np.stack(parallel(lambda image: toeplitz.apply(image, 0), images)),
        energy=energy(samples * np.sqrt(weights)),
        count=max(float(weights.sum()), 1),
    )
