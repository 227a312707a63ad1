"""The noise level of k-space, from the measurements themselves."""

import math

import numpy as np

from recon.containers.kspace import KSpace

_OUTERMOST_SHARE = 0.03
_MOST_SAMPLES = 20_000


def estimate_noise(kspace: KSpace) -> float:
    """The standard deviation of one complex sample's noise.

    Far from the centre of k-space there is little signal, and less that changes. So both the size of the
    outermost samples and their change between two visits bound the noise from above; this is the lower bound.
    """
    frames, points = np.nonzero(kspace.mask.reshape(len(kspace.mask), -1))
    if not len(points):
        return 0.0
    data = kspace.data.reshape(*kspace.data.shape[:2], -1)
    radii = _radii(kspace, frames, points)
    outer = _outermost(radii)
    level = _level(data[frames[outer], :, points[outer]])
    if kspace.trajectory is None:
        order = np.argsort(points, kind="stable")
        repeated = np.flatnonzero(np.diff(points[order]) == 0)
        repeated = repeated[_outermost(radii[order[repeated]])]
        if len(repeated):
            first, second = (
                data[frames[visit], :, points[visit]] for visit in (order[repeated], order[repeated + 1])
            )
            level = min(level, _level(first - second) / math.sqrt(2))
    return level


def _radii(kspace: KSpace, frames: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each sample's squared distance from the centre, in cycles per pixel."""
    if kspace.trajectory is not None:
        return np.square(kspace.trajectory.reshape(len(kspace.mask), -1, 2)[frames, points]).sum(-1)
    axes = np.meshgrid(
        *((np.arange(size) - size // 2) / size for size in kspace.grid), indexing="ij", sparse=True
    )
    return np.ravel(sum(axis**2 for axis in axes))[points]


def _outermost(radii: np.ndarray) -> np.ndarray:
    count = min(math.ceil(_OUTERMOST_SHARE * len(radii)), _MOST_SAMPLES)
    return np.argpartition(-radii, count - 1)[:count] if count else np.empty(0, int)


def _level(samples: np.ndarray) -> float:
    """The root mean square over coils of (sample, coil) Gaussian noise, by medians so that signal counts little."""
    magnitudes = np.sort(np.abs(samples), axis=0)[len(samples) // 2].astype(float)
    return math.sqrt(np.mean(magnitudes**2) / math.log(2))
