"""The one judge of a fit, for every kind of data: the residual against the noise, and its structure.

A good fit leaves noise, which is alike in every frame and at every place, and which no two frames share.
"""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from recon.compute.order import quantile
from recon.containers.result import Misfit

_MAP_WIDTH = 32
"""The map has at most this many cells along each axis, so that a cell averages many pixels."""
WORST_CELLS = 0.02


def judge(
    residuals: Iterable[np.ndarray],
    noise: float,
    shares: Iterable[float] | None = None,
    *,
    still: np.ndarray | None = None,
) -> Misfit:
    """Judge each frame's residual, given as pictures (..., y, x): one for each coil or exposure.

    `noise` is the standard deviation that noise alone would give a pixel if all were measured. `shares` says,
    for each frame, which part was: the others are zero, in the pictures or in their spectra. Where single frames
    cannot show a place, `still` gives the pictures of all together, in units of their own noise.
    """
    powers: list[float] = []
    cells, shared, previous = np.zeros(0), 0.0, None
    for pictures in residuals:
        scaled = pictures if noise in (0, 1) else pictures / np.float32(noise)
        if still is None:
            cells = cells + _in_cells(scaled) if powers else _in_cells(scaled)
        powers.append(float(np.vdot(scaled, scaled).real) / scaled.size)
        if previous is not None and previous.shape == scaled.shape:
            shared += float(np.vdot(previous, scaled).real) / scaled.size
        previous = scaled
    parts = np.ones(len(powers)) if shares is None else np.fromiter(shares, float)
    total = max(float(parts.sum()), 1e-12)
    where = np.sqrt(cells / total if still is None else _in_cells(still))
    pairs = sum(math.sqrt(first * second) for first, second in pairwise(powers))
    return Misfit(
        ratio=math.sqrt(sum(powers) / total),
        peak=quantile(where, 1 - WORST_CELLS),
        persistence=shared / pairs if pairs else 0.0,
        frames=tuple(np.sqrt(np.divide(powers, np.maximum(parts, 1e-12))).tolist()),
        where=where.astype(np.float32),
    )


def _in_cells(pictures: np.ndarray) -> np.ndarray:
    """The mean power of `pictures` (..., y, x) in square cells."""
    picture = np.square(np.abs(pictures)).reshape(-1, *pictures.shape[-2:]).mean(0, dtype=float)
    side = max(-(-max(picture.shape) // _MAP_WIDTH), min(4, *picture.shape))
    for axis, length in enumerate(picture.shape):
        edges = np.linspace(0, length, max(length // side, 1) + 1).astype(int)
        picture = np.add.reduceat(picture, edges[:-1], axis) / np.expand_dims(np.diff(edges), 1 - axis)
    return picture
