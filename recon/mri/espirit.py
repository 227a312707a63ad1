"""Coil maps by ESPIRiT (Uecker and others, 2014), with a smooth phase and no mask."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon.mri.calibration import Calibration
from recon.mri.coils import root_sum_of_squares

_KERNEL = 6
_THRESHOLD = 1e-4
_KNOTS = 48


def espirit(calibration: Calibration, grid: tuple[int, ...]) -> np.ndarray:
    samples, known = calibration.samples, calibration.known
    kernel = tuple(min(_KERNEL if len(grid) == 2 else 4, (n + 1) // 2) for n in known.shape)
    axes = tuple(range(1, samples.ndim))
    complete = sliding_window_view(known, kernel).all(axis=tuple(range(len(kernel), 2 * len(kernel))))
    patches = np.moveaxis(sliding_window_view(samples, kernel, axes), 0, len(kernel))[complete]
    patches = patches.reshape(len(patches), -1)
    values, vectors = np.linalg.eigh(patches.T @ patches.conj())
    vectors = vectors[:, values > _THRESHOLD * values[-1]]
    operator = (vectors @ vectors.conj().T).reshape(2 * (len(samples), *kernel))
    knots = [np.linspace(0, n - 1, min(n, _KNOTS if len(grid) == 2 else 20)) for n in grid]
    for done, (width, length, places) in enumerate(zip(kernel, grid, knots)):
        lags = np.subtract.outer(np.arange(width), np.arange(width))
        waves = np.exp(2j * np.pi * lags[..., None] * (places - length // 2) / length) / width
        operator = np.tensordot(operator, waves.astype(np.complex64), ((1, 2 + len(grid) - done), (0, 1)))
    values, vectors = np.linalg.eigh(np.moveaxis(operator, (0, 1), (-2, -1)))
    maps = vectors[..., -1]
    inside = values[..., -1] > 0.9 * values.max()
    reference = np.linalg.eigh(maps[inside].T @ maps[inside].conj())[1][:, -1]
    maps = np.moveaxis(maps * np.exp(-1j * np.angle(maps @ reference.conj()))[..., None], -1, 0)
    for length, places in zip(grid, knots):
        weights = np.stack([np.interp(np.arange(length), places, one) for one in np.eye(len(places))])
        maps = np.tensordot(maps, weights.astype(np.complex64), (1, 0))
    return maps / np.maximum(root_sum_of_squares(maps), 1e-6)
