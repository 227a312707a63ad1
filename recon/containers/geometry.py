"""Where an image series lies in space and time."""

from dataclasses import dataclass

Vector = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """What the input says of the output grid. `None` means that it does not say: nothing is invented.

    Lengths are in millimetres, times in seconds, and positions in the patient's LPS coordinates.
    """

    voxel_size: Vector | None = None
    """Spacing along x, y, and z or the slices."""
    directions: tuple[Vector, Vector, Vector] | None = None
    """Unit vectors along x, y and z."""
    centres: tuple[Vector, ...] | None = None
    """For each slice (or the one volume), the position of its voxel N // 2."""
    frame_time: float | None = None
