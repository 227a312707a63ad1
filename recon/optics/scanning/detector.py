"""What the patterns of a scan tell of their detector: pixels that measure nothing, and what it reads in the dark."""

import numpy as np
from scipy import ndimage

from recon.frozen import frozen

_LIVELY = 12
"""A working pixel stays constant with a chance of e⁻¹² where its neighbours change this often."""
_LIVELY_LINE = 50
_LEAST_AREA = 9
"""Smaller areas may be the dark spots of a speckle, and are judged pixel by pixel later."""
_DARKEST = 0.01
"""The share of the pixels that stand for the dark."""
_FEWEST_DARK = 24
_NOTABLE = 0.01
"""A floor matters once it adds up to this share of the light."""
_CORRELATED = 0.3
"""Neighbouring pixels that flicker together more than this see the sample, and not only noise."""
_CLIPPED = 50


@frozen
class Floor:
    """What every pixel reads beside the beam's light, in two parts."""

    offset: float = 0.0
    """To be subtracted. It is negative where noise would otherwise fall below zero."""
    background: float = 0.0
    """To be left in the data and modelled, since its noise is like that of so much light."""
    uneven: bool = False
    """Whether it differs from pixel to pixel."""


def dead_pixels(patterns: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """(y, x): module gaps and other areas that read the same in all patterns, while those around them change.

    `counted` (y, x) marks the pixels that are not masked yet. Areas that stay 0 for lack of light are not dead.
    """
    lowest = patterns.min(axis=0)
    changes = sum((pattern != lowest).astype(int) for pattern in patterns) * counted
    constant = changes == 0
    highest = np.max(lowest, where=~constant & np.isfinite(lowest), initial=0)
    dead = constant & (lowest > highest) if not constant.all() else np.zeros_like(constant)
    for axis in (0, 1):
        per_line = changes.sum(axis=1 - axis)
        for (run,) in ndimage.find_objects(ndimage.label(per_line == 0)[0]):
            beside = [per_line[line] for line in (run.start - 1, run.stop) if 0 <= line < len(per_line)]
            np.moveaxis(dead, axis, 0)[run] |= min(beside, default=0) >= _LIVELY_LINE
    areas = ndimage.label(constant & counted & ~dead)[0]
    shores = ndimage.grey_dilation(areas, 3) * ~constant
    if len(labels := np.setdiff1d(shores, 0)):
        is_large = np.bincount(areas.ravel())[labels] >= _LEAST_AREA
        dead |= np.isin(areas, labels[(ndimage.median(changes, shores, labels) >= _LIVELY) & is_large])
    return dead & counted


def clipping_level(patterns: np.ndarray, counted: np.ndarray) -> float | None:
    """The highest reading, if far more pixels have it than lie just below it."""
    values = patterns[:, counted]
    peak = np.max(values, where=np.isfinite(values), initial=0)
    at_peak, near_peak = np.count_nonzero(values == peak), np.count_nonzero(values >= 0.97 * peak)
    return float(peak) if peak > 30 and at_peak >= max(_CLIPPED, 0.5 * near_peak) else None


def find_floor(patterns: np.ndarray, counted: np.ndarray) -> Floor:
    """From float `patterns`, less any dark frame. Light shows by its shot noise, which an offset lacks."""
    mean, variance = patterns.mean(axis=0), patterns.var(axis=0)
    level = _smooth(mean, counted)
    ranked = np.sort(level[counted])
    if len(ranked) < 4 * _FEWEST_DARK:
        return Floor()
    dark = counted & (level <= ranked[max(round(_DARKEST * len(ranked)), _FEWEST_DARK)])
    floor, flicker = float(np.median(level[dark])), float(np.median(variance[dark]))
    fixed = float(np.mean((mean - level)[dark] ** 2))  # the variance from pixel to pixel
    light = float(ranked.mean()) - floor
    if light <= 0:
        return Floor()
    lit = counted & (level > floor + light / 2)
    gain = float(np.quantile((variance[lit] - flicker) / (level[lit] - floor), 0.25))
    if gain <= 0:
        return Floor()
    in_dark, in_light = (max(_correlation(patterns - mean, part), 0.01) for part in (dark, lit))
    contrast = np.sqrt(in_light * np.median(variance[lit])) / np.median(level[lit])
    modulated = (
        np.sqrt(in_dark * flicker) / contrast if in_dark > _CORRELATED else 0
    )  # as the beam's light is
    kept = float(max(flicker / gain, 2.5 * np.sqrt(flicker + fixed)))
    is_offset = floor - max(kept, 1.5 * modulated) > _NOTABLE * light and variance[lit].mean() > 1.3 * flicker
    if is_offset or np.mean(patterns[:, dark] < 0) > 0.05:
        return Floor(floor - kept, kept, fixed > max(4 * flicker / len(patterns), (_NOTABLE * light) ** 2))
    is_plateau = np.quantile(ranked, 0.15) < 1.2 * floor and np.quantile(ranked, 0.99) > 2 * floor
    return Floor(0, floor, True) if is_plateau and not modulated and floor > 2 * _NOTABLE * light else Floor()


def _smooth(image: np.ndarray, counted: np.ndarray) -> np.ndarray:
    total, weight = (ndimage.uniform_filter(one, 3) for one in (np.where(counted, image, 0.0), counted * 1.0))
    return total / np.maximum(weight, 1e-3)


def _correlation(ripples: np.ndarray, dark: np.ndarray) -> float:
    """Between neighbouring `dark` pixels, along the axis on which it is lower: rows may share their noise."""
    found = []
    for values, own in ((ripples, dark), (ripples.swapaxes(1, 2), dark.T)):
        both = own[1:] & own[:-1]
        first, second = values[:, 1:][:, both].astype(float), values[:, :-1][:, both].astype(float)
        common = values[:, own].mean(axis=1, keepdims=True)
        first, second = first - common, second - common
        found.append(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) or 1))
    return float(min(found))
