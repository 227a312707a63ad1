"""How a voxel's signal follows the delay: amplitudes that enter linearly, and one time that does not."""

import math
from typing import Literal

import numpy as np

from recon.frozen import frozen
from recon.options.mapping import Preparation

_GRID_STEP = 0.02
"""Between the logarithms of the times that are tried. A parabola through three of them is exact to 0.01%."""
_LONGEST_TIME = 10_000.0
"""In milliseconds: beyond any tissue. Only delays of several seconds reach further."""


@frozen
class Relaxation:
    """What is to be mapped, and from which frames."""

    name: Literal["t1", "t2"]
    delays: tuple[float, ...]
    """In milliseconds, one for each frame, in any order and perhaps repeated."""
    preparation: Preparation | None = None
    """`None` for echoes."""

    @property
    def inverts(self) -> bool:
        """Whether the signal changes its sign."""
        return self.preparation in ("inversion", "look-locker")

    @property
    def unknowns(self) -> int:
        """In each voxel, and so the fewest different delays."""
        return 3 if self.inverts else 2

    @property
    def times(self) -> np.ndarray:
        """The relaxation times that these delays can tell apart, evenly spaced in their logarithm."""
        first, second, *_ = distinct = np.unique(self.delays)
        shortest = max(first, second / 10) / 4
        longest = max(min(20 * distinct[-1], _LONGEST_TIME), 3 * distinct[-1])
        return np.geomspace(shortest, longest, math.ceil(math.log(longest / shortest) / _GRID_STEP))

    def at_limit(self, times: np.ndarray) -> np.ndarray:
        """Which of the fitted `times` ended at the shortest or the longest that can be told."""
        shortest, longest = self.times[[0, -1]]
        return (times < 1.01 * shortest) | (times > 0.99 * longest)

    def curves(self, times: np.ndarray) -> np.ndarray:
        """(time, frame): the signal of unit magnetisation after a perfect pulse."""
        decay = np.exp(-np.array(self.delays) / times[:, None])
        return decay if self.preparation is None else 1 - (2 if self.inverts else 1) * decay
