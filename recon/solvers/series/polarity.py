"""Complex series whose signal changes its sign, as after an inversion.

Their magnitudes mislead. Frames on the two sides of the null cancel in a sum, the null sweeps over each edge as if
that moved, and the jump of π between two tissues is no smooth phase.
"""

import numpy as np

_SAMPLED_PIXELS = 250
_LEAST_OPPOSED = 1 / 16
"""Of the frames, each counted by its likeness to the strongest. Fewer cancel little."""
_LEAST_STRAIGHT = 0.85
"""1 if each pixel's values lie on a line through zero. A drift of 0.25 radians leaves about 0.9, and a perfusion
scan whose first frames have a phase of their own up to 0.8."""


def sampled_pixels(series: np.ndarray, count: int) -> np.ndarray:
    """(frame, pixel): about `count` pixels from all over `series`."""
    rows = series.reshape(len(series), -1)
    return rows[:, :: max(rows.shape[1] // count, 1) | 1]


def changes_sign(series: np.ndarray) -> bool:
    """Whether `series` (frame, ...) is complex, and passes through zero while its pixels keep their phase."""
    if not np.iscomplexobj(series):
        return False
    rows = sampled_pixels(series, _SAMPLED_PIXELS).astype(complex, order="C")
    numbers = rows.view(float)
    likeness = numbers @ numbers[np.vecdot(numbers, numbers).argmax()]
    if abs(likeness.sum()) >= (1 - 2 * _LEAST_OPPOSED) * np.abs(likeness).sum():
        return False
    return bool(np.abs(np.square(rows).sum(0)).sum() > _LEAST_STRAIGHT * np.vdot(rows, rows).real)


def without_phase(series: np.ndarray) -> np.ndarray:
    """Real pictures of `series` (frame, ..., y, x) in which only motion moves an edge.

    They are its magnitudes. If it `changes_sign` they are its slopes, in which no null shows.
    """
    if changes_sign(series):
        return np.hypot(*map(np.abs, np.gradient(series, axis=(-2, -1))))
    return np.abs(series) if np.iscomplexobj(series) else series
