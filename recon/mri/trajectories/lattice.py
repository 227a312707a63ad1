"""Recognise positions that lie on a Cartesian grid."""

from collections.abc import Sequence

import numpy as np

from recon.frozen import frozen

_TOLERANCE = 0.05
"""In cells. Sequence files round their gradients to six digits."""
_LARGEST = 4096


@frozen(kw_only=True)
class Lattice:
    """One axis of a grid."""

    numbers: np.ndarray
    """For each readout its line, counted from 0; or, along the readout, its sample at k = 0."""
    centre: int
    size: int
    length: float
    """The encoded field of view, in millimetres."""


def lattice(heights: np.ndarray, field_of_view: float | None) -> Lattice | None:
    """The grid of lines at these `heights` in cycles per metre, if they lie on one.

    Lines of an undersampled scan may all be several cells apart, so the stated field of view is tried first.
    """
    gaps = np.diff(np.sort(heights))
    gaps = gaps[gaps > np.ptp(heights) / (4 * _LARGEST)]
    if not len(gaps):
        return None
    for cell in filter(None, (field_of_view and 1000 / field_of_view, gaps.min())):
        count = round(np.ptp(heights) / cell)
        if not count or abs(np.ptp(heights) / cell - count) > 0.25:
            continue
        cell = np.ptp(heights) / count
        places = (heights - heights.min()) / cell
        centre = _whole(-heights.min() / cell)
        size = 2 * max(centre, count + 1 - centre) - (count == 2 * centre)
        if np.abs(places - np.rint(places)).max() < _TOLERANCE and size <= _LARGEST:
            return Lattice(
                numbers=np.rint(places).astype(int), centre=centre, size=size, length=_length(cell)
            )
    return None


def readout_lattice(positions: Sequence[np.ndarray]) -> Lattice | None:
    """The grid along x, if all readouts (sample, 3) run along it in equal steps. Samples count towards +x."""
    cell = abs(positions[0][-1, 0] - positions[0][0, 0]) / max(len(positions[0]) - 1, 1)
    if not cell:
        return None
    starts = np.array([one[:, 0].min() / cell for one in positions])
    for one, start in zip(positions, starts):
        along = one[:, 0] if one[-1, 0] > one[0, 0] else one[::-1, 0]
        if (
            max(np.abs(along / cell - start - np.arange(len(one))).max(), np.ptp(one[:, 1]) / cell)
            > _TOLERANCE
        ):
            return None
    shifts = starts - starts[0]
    centres = _whole(-starts[0]) - np.rint(shifts).astype(int)
    if np.abs(shifts - np.rint(shifts)).max() > _TOLERANCE or centres.min() < 1:
        return None
    side = max(max(centre, len(one) - centre) for centre, one in zip(centres.tolist(), positions))
    return Lattice(numbers=centres, centre=side, size=2 * side, length=_length(cell))


def _whole(place: float) -> int:
    """The cell of k = 0. A grid that straddles it has it in the upper one, which only tilts the image's phase."""
    return int(np.floor(place + 0.5 + _TOLERANCE))


def _length(cell: float) -> float:
    return float(f"{1000 / cell:.5g}")
