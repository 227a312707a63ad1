"""An animated GIF, for a quick look."""

import math
from pathlib import Path

import numpy as np
from PIL import Image

from recon.containers.result import ImageSeries
from recon.io.atomic import atomic_path

_WHITE_PERCENTILE = 99.9
_DEFAULT_SECONDS, _SHORTEST_SECONDS, _LONGEST_SECONDS = 0.08, 0.02, 0.5


def write_gif(series: ImageSeries, path: Path, with_phase: bool = False) -> None:
    """Write magnitudes in one window for all frames, slices as tiles, and perhaps the phase beside them."""
    film = _tiled(series.images.swapaxes(0, 1) if series.sliced else series.images)
    magnitude = np.abs(film)
    grey = magnitude / (np.percentile(magnitude, _WHITE_PERCENTILE) or magnitude.max() or 1)
    if with_phase:
        phase = np.angle(film * np.conj(film.mean()))
        extent = np.percentile(np.abs(phase), _WHITE_PERCENTILE) or 1
        grey = np.concatenate([grey, 0.5 + phase / (2 * extent)], axis=-1)
    first, *others = map(Image.fromarray, np.rint(255 * grey.clip(0, 1)).astype(np.uint8))
    seconds = np.clip(series.geometry.frame_time or _DEFAULT_SECONDS, _SHORTEST_SECONDS, _LONGEST_SECONDS)
    with atomic_path(path) as unfinished:
        first.save(
            unfinished, "GIF", save_all=True, append_images=others, duration=round(1000 * seconds), loop=0
        )


def _tiled(images: np.ndarray) -> np.ndarray:
    """(frame, ..., y, x) as (frame, rows × y, columns × x)."""
    frames, (height, width) = len(images), images.shape[-2:]
    planes = images.reshape(frames, -1, height, width)
    columns = math.ceil(math.sqrt(planes.shape[1]))
    planes = np.pad(planes, [(0, 0), (0, -planes.shape[1] % columns), (0, 0), (0, 0)])
    return (
        planes.reshape(frames, -1, columns, height, width).swapaxes(2, 3).reshape(frames, -1, columns * width)
    )
