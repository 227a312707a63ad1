"""The shading of surface coils, found from their maps and taken out of the images."""

import numpy as np

from recon.mri.coils.calibration import blur
from recon.mri.coils.separable import interpolated

_COARSE = 48
"""Shading is smooth, so it is found on at most this many pixels along each axis."""
_WEAKEST_COIL = 0.004
"""A coil's share of a pixel counts as at least this: every loop is blind along some line."""
_TISSUE = 0.25
"""Of the mean brightness: darker places are air, and say nothing of the shading."""
_MOST_GAIN = 6.0


def evening(images: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """The factor ([z,] y, x) that evens out `images` (frame, [z,] y, x), whose `maps` span the same field.

    Near a loop one coil has most of a pixel, and deep in the body all share it. The geometric mean of a ring's
    fields hardly changes from place to place, so that of their shares is one over the shading, whatever the anatomy.
    What an incomplete ring leaves is fitted to the tissue's brightness, as a quadratic. Typical tissue keeps its level.
    """
    coarse = tuple(min(length, _COARSE) for length in images.shape[1:])
    level = _resampled(blur(np.abs(images).mean(0), len(coarse)), coarse)
    level = level / (level.max() or 1)
    shares = np.abs(maps) / np.maximum(np.linalg.norm(maps, axis=0), 1e-30)
    seen = np.minimum(level, level.mean()) ** 4 + 1e-30  # maps hold only where there is signal
    gain = blur(seen * _resampled(np.log(shares + _WEAKEST_COIL).mean(0), coarse), len(coarse)) / blur(
        seen, len(coarse)
    )
    tissue = level * np.exp(gain) > _TISSUE * np.mean(level * np.exp(gain))
    tissue = blur(tissue.astype(float), len(coarse), 2) > 0.9  # the rim is partly air
    if not tissue.any():
        return np.ones(images.shape[1:], np.float32)
    places = [np.ones(coarse), *np.meshgrid(*(np.linspace(-1, 1, size) for size in coarse), indexing="ij")]
    terms = np.stack([first * second for index, first in enumerate(places) for second in places[index:]], -1)
    gain -= terms @ np.linalg.lstsq(terms[tissue], np.log(level[tissue]) + gain[tissue])[0]
    gain -= np.median(gain[tissue])
    gain = gain.clip(-np.log(_MOST_GAIN) - 1, min(np.log(_MOST_GAIN), gain[tissue].max()))
    return np.exp(_resampled(gain, images.shape[1:])).astype(np.float32)


def _resampled(picture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    old, new = ([(np.arange(size) + 0.5) / size for size in sizes] for sizes in (picture.shape, shape))
    return interpolated(picture[None], old, new)[0]
