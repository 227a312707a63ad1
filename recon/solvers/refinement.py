"""Local low-rank refinement: gradient steps on the data, alternating with shrinkage of small blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recon.operators.series import energy
from recon.solvers.solution import Callback, Step


@dataclass(frozen=True)
class Refined:
    """A series (frame, [z,] y, x), and how it was reached."""

    images: np.ndarray
    history: tuple[Step, ...]


def refine(
    descend: Callable[[np.ndarray], float],
    start: np.ndarray,
    noise: float,
    *,
    strength: float = 1.0,
    iterations: int = 40,
    first_level: float | None = None,
    momentum: float = 0.8,
    seed: int = 0,
    callback: Callback | None = None,
) -> Refined:
    """Refine `start`. `descend` takes a gradient step in place, and returns the relative residual before it."""
    rng = np.random.default_rng(seed)
    images, point, total = start, start.copy(), np.zeros_like(start)
    averaged = max(iterations // 4, 1)
    history: list[Step] = []
    for index, level in enumerate(
        strength
        * noise
        * np.maximum(
            np.geomspace(
                first_level / (strength * noise) if first_level and strength * noise else 6, 0.5, iterations
            ),
            1,
        )
    ):
        residual = descend(point)
        last, images = images, _shrink(point, float(level), rng)
        point = images + momentum * (images - last)
        if index >= iterations - averaged:
            total += images
        history.append(Step(index + 1, residual, math.sqrt(energy(images - last) / (energy(images) or 1))))
        if callback:
            callback(history[-1], images.copy)
    return Refined(total / averaged, tuple(history))


def _shrink(series: np.ndarray, level: float, rng: np.random.Generator) -> np.ndarray:
    import scipy.fft

    side, frames = int(rng.choice([6, 8, 12, 16])), len(series)
    flat = series.reshape(frames, -1, *series.shape[-2:])
    (top, left), (height, width) = rng.integers(side, size=2), series.shape[-2:]
    pads = (0, 0), (0, 0), (top, -(top + height) % side), (left, -(left + width) % side)
    padded = np.pad(flat, pads, "symmetric")
    tiles = padded.reshape(frames, -1, side, padded.shape[-1] // side, side).transpose(1, 3, 0, 2, 4)
    blocks = tiles.reshape(-1, frames, side * side)
    values, vectors = np.linalg.eigh(blocks @ blocks.conj().mT)
    gains = np.maximum(1 - (0.3 * level * (side + frames**0.5)) ** 2 / np.maximum(values, 1e-30), 0)
    parts = scipy.fft.dctn(
        (vectors.conj().mT @ blocks).reshape(-1, frames, side, side), axes=(2, 3), norm="ortho"
    )
    power = np.abs(parts) ** 2
    parts = scipy.fft.idctn(parts * (power / (power + level**2 + 1e-30)), axes=(2, 3), norm="ortho")
    tiles[...] = ((vectors * gains[:, None]) @ parts.reshape(blocks.shape)).reshape(tiles.shape)
    return padded[..., top : top + height, left : left + width].reshape(series.shape).copy()
