"""How the positions of a scan lie to one another, and on the object's grid."""

import numpy as np

from recon.frozen import frozen

MISALIGNED = 20.0
"""Degrees up to which a turn of the scan is an error of alignment, and no matter of convention."""
_SAMPLED = 400
_SLACK = 8
"""Pixels by which the outermost positions may be corrected outwards."""


@frozen
class Turn:
    """A mirror of x, and then a turn anticlockwise: `reverse = "x"` and `rotation` of the optics file."""

    degrees: float = 0.0
    mirrored: bool = False

    def plus(self, degrees: float) -> "Turn":
        return Turn(180 - (180 - self.degrees - degrees) % 360, self.mirrored)

    def is_within(self, degrees: float) -> bool:
        return not self.mirrored and abs(self.degrees) < degrees

    def apply(self, positions: np.ndarray, aspect: np.ndarray | float = 1.0) -> np.ndarray:
        """To `positions` (..., 2), in pixels whose (height, width) are in the ratio `aspect`."""
        cosine, sine = np.cos(np.radians(self.degrees)), np.sin(np.radians(self.degrees))
        square = positions * aspect * (1, -1 if self.mirrored else 1)
        return square @ np.array([[cosine, sine], [-sine, cosine]]) / aspect

    def __str__(self) -> str:
        steps = ["mirrored in x"] * self.mirrored + [f"turned by {self.degrees:.1f}°"] * bool(self.degrees)
        return " and ".join(steps)


def neighbours(
    positions: np.ndarray, count: int = _SAMPLED, crosswise: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` evenly chosen positions and the nearest to each, as indices. Revisits do not count.

    With `crosswise`, every other neighbour is sought across the direction of the nearest, which on a raster
    is the same everywhere.
    """
    chosen = np.unique(np.linspace(0, len(positions) - 1, count).astype(int))
    points = positions @ (1, 1j)
    same = 1e-3 * abs(points - points.mean()).max()

    def nearest(index: int, across: bool) -> int:
        moves = points - points[index]
        distances = np.where(abs(moves) > same, abs(moves), np.inf)
        aside = abs((moves * moves[distances.argmin()].conj()).imag) > 0.7 * distances * distances.min()
        return int((np.where(aside, distances, np.inf) if across and aside.any() else distances).argmin())

    return chosen, np.array([nearest(index, crosswise and n % 2 == 1) for n, index in enumerate(chosen)])


def scan_step(positions: np.ndarray) -> float:
    """The median distance from a position to its nearest neighbour; 0 if there is only one place."""
    chosen, nearest = neighbours(positions)
    return float(np.median(np.linalg.norm(positions[chosen] - positions[nearest], axis=1)))


@frozen
class Canvas:
    """The object's grid: large enough for every window, of which only the middle is lit."""

    shape: tuple[int, int]
    corners: np.ndarray
    """(exposure, 2): where each window starts."""
    field_of_view: tuple[slice, slice]
    """What the probe's centre passes over, and `margin` around it."""


def margin(camera: tuple[int, ...]) -> np.ndarray:
    """(2,): the pixels of the field of view before the lowest position, and after the highest."""
    return np.array(camera) // 8


def lay_out(positions: np.ndarray, camera: tuple[int, ...], rim: int = 0) -> Canvas:
    """For windows that are wider than the `camera` by `rim` on every side."""
    window, span = np.add(camera, 2 * rim), np.rint(np.ptp(positions, axis=0)).astype(int)
    height, width = (span + window + 2 * _SLACK).tolist()
    first = _SLACK + window // 2 - margin(camera)
    rows, columns = map(slice, first.tolist(), (first + span + 1 + 2 * margin(camera)).tolist())
    return Canvas((height, width), positions - positions.min(axis=0) + _SLACK, (rows, columns))
