"""Register a series to one of its frames, as the analysis of perfusion needs."""

import numpy as np

from recon.frozen import frozen
from recon.solvers.series.motion.estimation import estimate_motion
from recon.solvers.series.motion.warping import Field, Warp
from recon.solvers.series.shrinkage import single_precision


@frozen
class Alignment:
    """The motion of a series, seen from its reference frame."""

    frame: int
    """The reference: the frame that is nearest to all others. It stays as it is."""
    field: Field

    @property
    def largest_shift(self) -> float:
        """In pixels."""
        return float(np.linalg.norm(self.field.shifts, axis=2).max())

    def apply(self, images: np.ndarray) -> np.ndarray:
        """Register `images`: the series itself, or another of its shape, such as a further echo. Single precision."""
        images = single_precision(images)
        return Warp(self.field, images)(images, np.empty_like(images))


def find_alignment(images: np.ndarray) -> Alignment | None:
    """Find the smooth motion of a series, through changes of contrast. A volume's is found within each plane.

    Args:
        images: (frame, [z,] y, x), real or complex.

    Returns:
        What registers them. `None` if they show no motion, or have under 4 frames or 24 pixels a side.
    """
    images = single_precision(images)
    rough = estimate_motion(images)
    field = rough and (estimate_motion(images, start=rough) or rough).without_tremor()
    if field is None or not field.shifts.any():
        return None
    distances = np.abs(field.shifts - np.median(field.shifts, axis=0)).reshape(len(images), -1).sum(1)
    frame = int(distances.argmin())
    return Alignment(frame, field.seen_from(frame))
