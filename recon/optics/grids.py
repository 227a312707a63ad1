"""The orders in which a grid of LEDs or scan positions is visited."""

import numpy as np

DIRECTIONS = {"right": (0, 1), "down": (1, 0), "left": (0, -1), "up": (-1, 0)}
"""As an image is shown: (row, column) steps."""


def grid_order(
    shape: tuple[int, int], order: str, directions: tuple[str, str] = ("right", "down")
) -> np.ndarray:
    """(point, 2) as (row, column), in pitches from the centre of a grid of `shape`.

    A `raster` or `snake` runs along the first direction, and starts each new line further along the second.
    A `spiral` starts in the middle, steps along the first direction, and then turns to the second.
    """
    axes = np.array([DIRECTIONS[name] for name in directions])
    length, lines = np.abs(axes) @ shape
    across, along = np.indices((lines, length)).reshape(2, -1)
    if order == "snake":
        along = np.where(across % 2, length - 1 - along, along)
    steps = np.stack([along, across], axis=1)
    if order == "spiral":
        steps = steps[np.argsort(_spiral_index(along - (length - 1) // 2, across - (lines - 1) // 2))]
    return (steps - (np.array([length, lines]) - 1) / 2) @ axes


def _spiral_index(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """When the square spiral (0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), … reaches (u, v)."""
    ring = np.maximum(abs(u), abs(v))
    sides = [(u == ring) & (v > -ring), v == ring, u == -ring]
    travelled = np.select(sides, [ring + v, 3 * ring - u, 5 * ring - v], 7 * ring + u)
    return (2 * ring - 1) ** 2 - 1 + travelled
