"""One image of a live reconstruction."""

from collections.abc import Mapping
from dataclasses import field

import numpy as np

from recon.containers.geometry import Geometry
from recon.frozen import frozen


@frozen(kw_only=True)
class Frame:
    """One slice or volume at one time."""

    image: np.ndarray
    """float32 magnitudes ([z,] y, x), in the input's units."""
    index: int
    """Counts the frames of this slice, from 0."""
    series: int
    """Tells apart sets, contrasts and encodings: from 0, in the order in which they began."""
    counters: Mapping[str, int]
    """The scanner's `slice`, `contrast`, `phase`, `repetition` and `set`."""
    geometry: Geometry
    """`voxel_size`, `directions` and `centres` of this frame."""
    time: float
    """Seconds on the scanner's clock at the frame's central readout; 0 if that is not known."""
    iterations: int
    """Of the refinement that last saw it."""
    last_readout: int
    """How many readouts the stream had brought when this frame's last one came."""
    head: np.void = field(repr=False, compare=False)
    """The ISMRMRD head of the central readout."""
