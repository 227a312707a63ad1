"""Smooth motion, estimated from a series itself: all frames are registered to their own average.

Lucas and Kanade's method runs from coarse to fine on the frames' local contrast, which changes of brightness leave
alone. A place counts in a frame as far as it resembles the average there, so tissue that is not yet lit does not pull.
The displacements are held to a few patterns, each with its own course in time, as breathing and a heartbeat are.
"""

import math
from functools import lru_cache, reduce

import numpy as np

from recon.compute.order import median
from recon.compute.threads import chunks, parallel
from recon.operators.series import energy
from recon.solvers.series.motion.warping import Field, Warp
from recon.solvers.series.polarity import without_phase

_FEWEST_FRAMES, _SMALLEST_SIDE = 4, 24
_LEAST_EXPLAINED = 0.2
"""Of the change in local contrast. Motion fitted to noise or to a bolus explains up to about a tenth."""
_SPACING, _WINDOW = 6.0, 3.6
"""In pixels: between the field's nodes, and the standard deviation of the window that each node is fitted to."""
_WIDE_WEIGHT = 0.03
"""Of a window three times as wide, which carries motion into places without texture."""
_PLANES_IN_A_WINDOW = 3.0
_DAMPING = 0.02
"""Of the mean confidence. Below it, a node follows its neighbours."""
_DETAIL, _BACKGROUND = 0.7, 2.5
"""Local contrast is the difference of two blurs this wide, in a level's own pixels."""
_FAINT_CONTRAST = 0.3
"""Of the median power of the detail. Fainter detail is mostly noise, and is not raised to full contrast."""
_STRONG_CONTRAST = 0.005
"""Of the series' energy. A heartbeat changes less; a bolus or a recovery, ten times as much."""
_MOST_PATTERNS, _WEAKEST_PATTERN = 8, 0.002
_FOLLOWS_BRIGHTNESS = 0.7
"""A pattern with this share of its course along that of the brightness is a change of contrast, not motion."""
_STEEPEST, _SMOOTHINGS = 0.25, 20
"""Tissue may stretch or shear by this share."""
_ROUGH_STEPS, _FINAL_STEPS = 3, 2
"""The finest level is the dearest, and needs fewer steps where it has a coarser level or a start to go on from."""
_QUANTILES = 1000
_TAPS = 4
_FEW_FRAMES = 128
_NUMBERS_IN_A_TASK, _FITS_IN_A_TASK = 1 << 16, 512


def estimate_motion(series: np.ndarray, finest: int = 1, start: Field | None = None) -> Field | None:
    """The motion within the planes of a series.

    Args:
        series: (frame, [z,] y, x), float32 or complex64.
        finest: How many pixels each way are merged at the finest level.
        start: An earlier estimate, which is then improved at the finest level alone.

    Returns:
        Where each place of the average frame lies in each frame. `None` if the series is too small to tell, or if
        at any level motion explains too little of how the frames differ.
    """
    if len(series) < _FEWEST_FRAMES or min(series.shape[-2:]) < _SMALLEST_SIDE:
        return None
    frames = series.reshape(len(series), -1, *series.shape[-2:])
    nodes = [math.ceil((size - 1) / _SPACING) + 1 for size in frames.shape[-2:]]
    field = start or Field(np.zeros((*frames.shape[:2], 2, *nodes), np.float32), _SPACING)
    pyramid = [_reduced(without_phase(frames), finest)]
    while min(pyramid[-1].shape[-2:]) >= 2 * _SMALLEST_SIDE:
        pyramid.append(_reduced(pyramid[-1], 2))
    brightness = _courses_of_brightness(pyramid[-1])
    for index in reversed(range(1 if start else len(pyramid))):
        level = _Level(pyramid[index], finest << index, field, brightness)
        is_final = index == 0 and (start is not None or len(pyramid) > 1)
        for _ in range(_FINAL_STEPS if is_final else _ROUGH_STEPS):
            field = level.improve(field)
        if not level.explained(field) >= _LEAST_EXPLAINED:
            return None
    return field


class _Level:
    """The frames (frame, plane, y, x) at one resolution."""

    def __init__(self, frames: np.ndarray, reduction: int, field: Field, brightness: np.ndarray) -> None:
        self._reduction, self._brightness = reduction, brightness
        self._contrast = _local_contrast(frames)
        self._aligned = np.empty_like(self._contrast)
        self._width = max(_WINDOW, 1.75 * reduction) / _SPACING
        self._rows, self._columns = (
            _shares(size, nodes, reduction) for size, nodes in zip(frames.shape[-2:], field.shifts.shape[-2:])
        )

    def improve(self, field: Field) -> Field:
        """One Gauss-Newton step. A node's equations are [[a, b], [b, c]] (down, across) = (p, q)."""
        u, v = field.shifts[:, :, 0], field.shifts[:, :, 1]
        a, b, c, p, q = self._equations(self._align(field))
        a, b, c, p, q = map(self._pooled, (a, b, c, p + a * u + b * v, q + b * u + c * v))
        damping = _DAMPING * (a + c).mean() + 1e-20
        a, c, p, q = a + damping, c + damping, p + damping * _blurred(u, 2.0), q + damping * _blurred(v, 2.0)
        shifts = np.stack([c * p - b * q, a * q - b * p], 2) / (a * c - b * b)[:, :, None]
        return Field(_gentle(_few_patterns(shifts - shifts.mean(0), a + c, self._brightness)), field.spacing)

    def explained(self, field: Field) -> float:
        """The share of the change in local contrast that `field` accounts for, and the brightness does not."""
        before, after = (self._change(frames) for frames in (self._contrast, self._align(field)))
        return 1 - after / before if before > 1e-6 * self._contrast.size else 0.0

    def _align(self, field: Field) -> np.ndarray:
        if not field.shifts.any():
            return self._contrast
        return Warp(field, self._contrast, self._reduction, _TAPS)(self._contrast, self._aligned)

    def _equations(self, aligned: np.ndarray) -> tuple[np.ndarray, ...]:
        """a, b, c, p and q (frame, plane, *nodes) of the step that makes each frame a multiple of the average."""
        average = aligned.mean(0)
        down, across = (slope / self._reduction for slope in np.gradient(average, axis=(-2, -1)))
        power, own_down, own_across = self._at_nodes(average * np.stack([average, down, across]))
        tensor = self._at_nodes(np.stack([down * down, down * across, across * across]))

        def products(part: slice) -> np.ndarray:
            some = aligned[part]
            return np.stack([self._at_nodes(some * factor) for factor in (some, average, down, across)])

        parts = chunks(len(aligned), _NUMBERS_IN_A_TASK // average.size)
        squares, shared, along_down, along_across = np.concatenate(parallel(products, parts), 1)
        power = _blurred(power, self._width) + 1e-3 * power.mean() + 1e-20
        likeness = np.clip(_blurred(shared, self._width) / power, 0, 1.5)
        unlike = np.maximum(_blurred(squares, self._width) - likeness**2 * power, 0) + 0.1 * power
        weight = likeness * unlike.mean(0) / unlike
        steps = (likeness * own_down - along_down, likeness * own_across - along_across)
        return *(weight * likeness * part for part in tensor), *(weight * step for step in steps)

    def _change(self, frames: np.ndarray) -> float:
        rows = (frames - frames.mean(0)).reshape(len(frames), -1)
        return energy(rows) - energy(self._brightness.T @ rows)

    def _at_nodes(self, images: np.ndarray) -> np.ndarray:
        return _transformed(images, self._rows, self._columns)

    def _pooled(self, sums: np.ndarray) -> np.ndarray:
        pooled = _blurred(sums, self._width) + _WIDE_WEIGHT * _blurred(sums, 3 * self._width)
        planes = _blur(sums.shape[1], _PLANES_IN_A_WINDOW)
        return (
            (planes @ pooled.reshape(*sums.shape[:2], -1)).reshape(sums.shape) if len(planes) > 1 else pooled
        )


def _few_patterns(shifts: np.ndarray, confidence: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """The leading patterns of `shifts`, less those that come and go with the `brightness`.

    An SVD finds their courses. Patterns and courses are then fitted in turn, weighted by the `confidence` (frame,
    plane, *nodes), so that dark frames and blank places take what the others show.
    """
    rows = shifts.reshape(len(shifts), -1)
    weights = np.broadcast_to((confidence / confidence.max())[:, :, None], shifts.shape).reshape(rows.shape)
    energies, courses = _leading(rows * np.sqrt(weights.mean(0)), min(_MOST_PATTERNS, len(rows) // 2))
    is_contrast = np.square(brightness.T @ courses).sum(0) > _FOLLOWS_BRIGHTNESS
    courses = courses[:, (energies > _WEAKEST_PATTERN * energies[-1]) & ~is_contrast]
    if not courses.size:
        return np.zeros_like(shifts)
    # Both axes of a node share their weights.
    by_node = np.moveaxis(shifts, (0, 2), (-1, -2)).reshape(-1, 2, len(shifts))
    terms = np.c_[np.ones(len(rows), np.float32), courses]
    fitted = _weighted_fit(by_node, confidence.reshape(len(rows), -1).T / confidence.max(), terms)
    fitted = np.moveaxis(fitted.reshape(*confidence.shape[1:], 2, -1), -2, 1).reshape(rows.shape[1], -1)
    offset, patterns = fitted[:, 0], fitted[:, 1:]
    courses = _weighted_fit((rows - offset)[:, None], weights, patterns)[:, 0]
    return ((courses - courses.mean(0)) @ patterns.T).reshape(shifts.shape)


def _gentle(shifts: np.ndarray) -> np.ndarray:
    """`shifts`, smoothed where they are steep. A field that nearly folds has no inverse to take a correction back."""
    for _ in range(_SMOOTHINGS):
        slopes = np.zeros((shifts.shape[1], 1, *shifts.shape[-2:]), np.float32)
        down, across = (
            np.abs(np.diff(shifts, axis=axis)).max((0, 2))[:, None] / _SPACING for axis in (-2, -1)
        )
        for ends, steps in (
            (np.s_[..., 1:, :], down),
            (np.s_[..., :-1, :], down),
            (np.s_[..., 1:], across),
            (np.s_[..., :-1], across),
        ):
            np.maximum(slopes[ends], steps, out=slopes[ends])
        if slopes.max() <= _STEEPEST:
            return shifts
        shifts = shifts + np.clip(3 * slopes / _STEEPEST - 2.5, 0, 1) * (_blurred(shifts, 0.8) - shifts)
    return shifts * (_STEEPEST / slopes.max())


def _weighted_fit(rows: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(any, row, r): the mix of `columns` (n, r) nearest to each of `rows` (any, row, n), by `weights` (any, n)."""
    rank = columns.shape[1]
    products = (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)

    def task(part: slice) -> np.ndarray:
        grams = (weights[part] @ products).reshape(-1, rank, rank)
        grams += np.eye(rank, dtype=np.float32) * (1e-5 * grams + 1e-30)
        weighted = weights[part, None] * rows[part]
        sides = (weighted.reshape(-1, len(columns)) @ columns).reshape(*weighted.shape[:2], rank)
        return np.linalg.solve(grams, sides.mT).mT

    return np.concatenate(parallel(task, chunks(len(rows), _FITS_IN_A_TASK)))


def _leading(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest squared singular values of `rows`, rising, and their left singular vectors."""
    span = np.eye(len(rows), dtype=rows.dtype)
    if len(rows) > _FEW_FRAMES:  # the power method keeps the cost linear in the frames
        span = np.random.default_rng(0).standard_normal((len(rows), count + 8), np.float32)
        for _ in range(3):
            span = np.linalg.qr(rows @ (rows.T @ span)).Q
        rows = span.T @ rows
    energies, vectors = np.linalg.eigh(rows @ rows.T)
    return energies[len(rows) - count :], span @ vectors[:, len(rows) - count :]


def _courses_of_brightness(frames: np.ndarray) -> np.ndarray:
    """Orthonormal curves (frame, any) along which the histogram changes. Motion leaves a histogram nearly alone."""
    rows = np.sort(frames.reshape(len(frames), -1), axis=1)
    rows = rows[:, :: max(rows.shape[1] // _QUANTILES, 1)].astype(float)
    energies, curves = _leading(rows - rows.mean(0), min(len(frames) // 4, _MOST_PATTERNS))
    return curves[:, energies > _STRONG_CONTRAST * energy(rows)].astype(np.float32)


def _reduced(frames: np.ndarray, factor: int) -> np.ndarray:
    """Sums over squares of `factor` pixels each way."""
    rows, columns = (size // factor * factor for size in frames.shape[-2:])
    frames = reduce(np.add, (frames[..., first:rows:factor, :] for first in range(factor)))
    return reduce(np.add, (frames[..., first:columns:factor] for first in range(factor)))


def _local_contrast(frames: np.ndarray) -> np.ndarray:
    """The detail of `frames`, over its local root mean square."""
    parts = chunks(len(frames), _NUMBERS_IN_A_TASK // frames[0].size)
    detail, power = np.empty((2, *frames.shape), np.float32)
    unit = float(np.abs(frames).max()) or 1.0

    def task(part: slice) -> None:
        some = frames[part] / unit
        detail[part] = _blurred(some, _DETAIL) - _blurred(some, _BACKGROUND)
        power[part] = _blurred(np.square(detail[part]), _BACKGROUND + 1)

    parallel(task, parts)
    mean = power.mean(0)
    floor = _FAINT_CONTRAST * median(mean[mean >= 1e-6 * mean.max()]) + 1e-4 * mean.mean() + 1e-12
    parallel(lambda part: np.divide(detail[part], np.sqrt(power[part] + floor), out=detail[part]), parts)
    return detail


def _blurred(images: np.ndarray, width: float) -> np.ndarray:
    return _transformed(images, *(_blur(size, width) for size in images.shape[-2:]))


def _transformed(images: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """rows @ image @ columnsᵀ for each image. At these sizes that is faster than a convolution."""
    return rows @ (images.reshape(-1, images.shape[-1]) @ columns.T).reshape(*images.shape[:-1], -1)


@lru_cache(maxsize=32)
def _blur(size: int, width: float) -> np.ndarray:
    index = np.arange(size)
    distances = np.abs(index[:, None] - index) / width
    weights = np.exp(-0.5 * distances**2) * (distances < 5)  # denormal tails would slow the products down
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


def _shares(size: int, nodes: int, reduction: int) -> np.ndarray:
    """(node, pixel): the share of each pixel of a level that goes to each node."""
    places = (reduction * np.arange(size) + (reduction - 1) / 2) / _SPACING
    distances = np.abs(np.arange(nodes)[:, None] - places) / max(1, reduction / _SPACING)
    return np.maximum(1 - distances, 0).astype(np.float32)
