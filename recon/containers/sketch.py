"""A sketched image series: the few numbers that define its matrices, and its measurements."""

import math
from dataclasses import field
from pathlib import Path

import numpy as np

from recon.containers.geometry import Geometry
from recon.frozen import frozen


@frozen(kw_only=True)
class SketchDesign:
    """Everything from which each frame's matrix Aₖ is made again."""

    transform: str
    """`fast` or `gaussian`."""
    seed: int
    image_shape: tuple[int, ...]
    """([z,] y, x)."""
    bands: tuple[tuple[int, int], ...]
    """(coefficients, measurements) of each band of spatial frequency, lowest first. Gaussian: one band."""
    first_frame: int = 0
    """The number k of the first frame: not zero in a shard."""

    @property
    def pixels(self) -> int:
        return math.prod(self.image_shape)

    @property
    def count(self) -> int:
        """Measurements of each frame."""
        return sum(count for _, count in self.bands)


@frozen(kw_only=True)
class Sketch:
    """An opened sketch file."""

    design: SketchDesign
    measurements: np.ndarray
    """(slice, frame, m), real or complex. Slices share their matrices."""
    geometry: Geometry = field(default_factory=Geometry)
    path: Path | None = None
