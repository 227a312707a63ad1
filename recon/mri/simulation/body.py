"""What a living body adds to a clean image series: breathing, and a phase that is far from smooth."""

import numpy as np

from recon.mri.oversampling import to_output_grid

BREATH_DEPTH = 0.04
"""Of the picture's height: 13 mm at the heart in a view of 320 mm, as in quiet breathing."""
_FAT_PHASE = 2.5
"""Radians against water: nearly opposed, as at the echo times of fast sequences."""
_FLOW_PHASE = 0.8
"""Radians in the fastest blood."""


def resampled(series: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """`series` (frame, y, x) on another `grid` over the same view, with its intensities."""
    if grid == series.shape[1:]:
        return series
    images = to_output_grid(series, None, grid)
    return images if np.iscomplexobj(series) else abs(images)


def inhaled(image: np.ndarray, depth: float) -> np.ndarray:
    """`image` (y, x) at this `depth` of a breath. The organs sink, and the wall around them hardly moves."""
    from scipy.ndimage import map_coordinates

    if not depth:
        return image
    y, x = _places(image.shape)
    shift = depth * BREATH_DEPTH * len(image) / (1 + (np.hypot(y, x) / 0.65) ** 6)
    rows, columns = np.indices(image.shape)
    return map_coordinates(image, (rows - shift, columns + 0.3 * shift), mode="nearest")


def tissue(series: np.ndarray) -> np.ndarray:
    """bool (y, x): where `series` shows something brighter than air."""
    level = _blurred(abs(series).mean(0), 0.01)
    return level > 0.1 * np.quantile(level, 0.95)


def rough_phase(series: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """exp(iφ) for the magnitudes `series` (frame, y, x), which hold one heartbeat.

    φ has an uneven field, steep where tissue meets air; a jump in what is bright and still, as fat is; and
    in what is bright and changes, the phase of flowing blood.
    """
    inside, mean = tissue(series).astype(float), series.mean(0)
    field = 0.7 * _random_field(mean.shape, 0.08, rng) + 3 * (_blurred(inside, 0.01) - _blurred(inside, 0.05))
    change = _blurred(series.std(0), 0.02)
    moving = np.clip(2 * change / (change.max() or 1) - 0.4, 0, 1)
    bright = np.clip(series / (np.quantile(mean, 0.97) or mean.max()), 0, 1)
    fat = (_blurred(bright.mean(0), 0.004) > 0.7) & (_blurred(moving, 0.04) < 0.03)
    eddies = _random_field(mean.shape, 0.025, rng) + 1j * _random_field(mean.shape, 0.025, rng)
    turning = np.exp(2j * np.pi * np.arange(len(series)) / len(series))[:, None, None]
    flow = _FLOW_PHASE * moving * bright**2 * np.tanh((eddies * turning).real / 2)
    return np.exp(1j * (field + _FAT_PHASE * fat + flow)).astype(np.complex64)


def _places(grid: tuple[int, ...]) -> list[np.ndarray]:
    return list(np.meshgrid(*(np.linspace(-1, 1, length) for length in grid), indexing="ij", sparse=True))


def _blurred(image: np.ndarray, width: float) -> np.ndarray:
    """By a Gaussian whose `width` is a share of the picture's."""
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(image, width * max(image.shape))


def _random_field(grid: tuple[int, ...], width: float, rng: np.random.Generator) -> np.ndarray:
    field = _blurred(rng.standard_normal(grid), width)
    return (field - field.mean()) / field.std()
