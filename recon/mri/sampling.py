"""Sampling patterns that change from frame to frame: masks on the grid, and trajectories off it."""

import numpy as np

from recon.options.mri import Pattern

_GOLDEN = (np.sqrt(5) - 1) / 2
_CENTRE_LINES = 4


def draw_mask(pattern: Pattern, allowed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Choose among the `allowed` samples, a bool array (frame, [z,] y, x), by a pattern on the grid."""
    if pattern.name == "spokes":
        return allowed & _grid_spokes(allowed.shape, int(pattern.amount))
    if pattern.name == "interleaved":
        frame, *steps = np.ix_(*map(range, allowed.shape[:-1]))
        lines = (sum(steps) - frame) % int(pattern.amount) == 0
    else:
        lines = np.stack([_random_lines(frame.any(-1), pattern.amount, rng) for frame in allowed])
    return allowed & lines[..., None]


def draw_trajectory(pattern: Pattern, frames: int, size: int) -> np.ndarray:
    """Golden-angle `radial` or `spiral` readouts: (frame, readout, sample, 2) as (ky, kx) within ±0.5."""
    count = int(pattern.amount)
    order = np.arange(frames * count).reshape(frames, count, 1)
    if pattern.name == "radial":
        positions = _spoke(2 * size) * np.exp(1j * np.pi * _GOLDEN * order)
    else:
        positions = _spiral_arm(size) * np.exp(2j * np.pi * _GOLDEN * order)
    return np.stack([positions.imag, positions.real], axis=-1).astype(np.float32)


def distance_from_centre(shape: tuple[int, ...]) -> np.ndarray:
    """For each point of a grid, its distance from N // 2, with the edge of every axis at 0.5."""
    steps = np.indices(shape, sparse=True)
    return np.sqrt(sum(((step - length // 2) / length) ** 2 for step, length in zip(steps, shape)))


def _random_lines(allowed: np.ndarray, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """One frame's lines ([z,] y): the central few, and a draw whose density falls towards the edge."""
    count = max(1, round(allowed.size / acceleration))
    distance = distance_from_centre(allowed.shape).ravel()
    waiting_time = rng.exponential(size=allowed.size) * (1 + 16 * distance) ** (0.4 + allowed.ndim)
    waiting_time[np.argsort(distance, kind="stable")[: min(_CENTRE_LINES, (count + 1) // 2)]] = 0
    waiting_time[~allowed.ravel()] = np.inf
    lines = np.zeros(allowed.size, bool)
    lines[np.argsort(waiting_time)[:count]] = True
    return lines.reshape(allowed.shape)


def _grid_spokes(shape: tuple[int, ...], count: int) -> np.ndarray:
    """Golden-angle spokes rounded to the grid, the same in every partition of a volume."""
    frames, *_, height, width = shape
    spokes = draw_trajectory(Pattern("radial", count), frames, max(height, width))
    size = np.array([height, width])
    points = np.clip(np.rint(spokes * size).astype(int) + size // 2, 0, size - 1)
    mask = np.zeros((frames, height, width), bool)
    mask[np.arange(frames)[:, None, None], points[..., 0], points[..., 1]] = True
    return mask if len(shape) == 3 else mask[:, None]


def _spoke(samples: int) -> np.ndarray:
    return (np.arange(samples) - samples // 2) / samples


def _spiral_arm(size: int) -> np.ndarray:
    """kx + i ky of one arm, in steps of half a grid cell. 8 arms fill the centre, and 48 the edge."""
    radius = np.linspace(0, size / 2, 64 * size)
    arms_needed = 8 + 40 * radius / radius[-1]
    angle = 2 * np.pi * np.cumsum(np.gradient(radius) / arms_needed)
    arm = radius * np.exp(1j * angle)
    length = np.concatenate([[0], np.cumsum(np.abs(np.diff(arm)))])
    return np.interp(np.arange(0, length[-1], 0.5), length, arm) / size
