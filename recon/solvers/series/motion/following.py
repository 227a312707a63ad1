"""Motion compensation: blocks follow the motion, because they are cut from frames that were aligned first."""

from dataclasses import replace

import numpy as np

from recon.compute.threads import parallel
from recon.solvers.series.motion.estimation import estimate_motion
from recon.solvers.series.motion.warping import Field, Warp
from recon.solvers.series.shrinkage import Shrinker

_STILL_EVERY = 3
"""Blocks stay in place now and then, for the detail that does not move with the rest."""
_OFFSETS = (-0.25, 0.25)
"""A shift by half a pixel hides the highest frequency from the shrinkage. So two grids that far apart take turns."""
_WHOLE_OFFSET_FROM = 0.3
"""Pixels of motion. Where there is less, no frame comes near half a pixel."""
_WORTH_SKIPPING = 0.9


class Follower:
    """A `Shrinker` for series like `start` (frame, [z,] y, x), whose blocks follow the motion once it has seen some.

    Only what the shrinkage removes is warped back, so interpolation never blurs the images themselves. Blocks
    where the start is zero in all frames, as outside a set of coil maps, are skipped.
    """

    def __init__(self, start: np.ndarray, seed: int) -> None:
        nonzero = np.asarray(start.any(0))
        support = nonzero if 0 < nonzero.mean() < _WORTH_SKIPPING else None
        self._still, self._moving = (Shrinker(start.shape, seed + index, support) for index in range(2))
        self._field: Field | None = None
        self._warps: list[tuple[Warp, Warp]] = []
        self._change = np.empty_like(start)  # untouched, and so without memory, unless something moves
        self._calls = 0

    def look(self, images: np.ndarray, finest: int) -> None:
        """Estimate the motion from `images`, down to pixels that are `finest` times as wide as theirs."""
        self._warps = []
        self._field = estimate_motion(images, finest, self._field)
        if self._field is None or not (field := self._field.without_tremor()).shifts.any():
            return
        share = np.minimum(field.sizes() / _WHOLE_OFFSET_FROM, 1)

        def pair(offset: float) -> tuple[Warp, Warp]:
            there = replace(field, shifts=field.shifts + offset * share).inside(*images.shape[-2:])
            return Warp(there, images), Warp(there.inverse(), images)

        self._warps = parallel(pair, _OFFSETS)

    def __call__(self, series: np.ndarray, out: np.ndarray, level: float, coarse: bool) -> None:
        self._calls += 1
        if not self._warps or self._calls % _STILL_EVERY == 0:
            self._still(series, out, level, coarse)
            return
        there, back = self._warps[self._calls % len(self._warps)]
        self._moving(there(series, out), self._change, level, coarse, change=True)
        back(self._change, out, onto=series)
