"""When each readout of a scan was measured: what gating needs, and k-space sorted by counters has lost."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from recon.frozen import frozen

if TYPE_CHECKING:
    from recon.containers.kspace import KSpace


@frozen(kw_only=True)
class Timeline:
    """The readouts of a series, slice by slice."""

    rows: tuple[np.ndarray, ...]
    """For each slice its `READOUT`s, in the order of the file. Off the grid, each frame keeps that order."""
    counter: str
    """The counter whose values are the series' frames."""
    frames: np.ndarray
    """Its value in each frame."""
    planned_phases: int = 0
    """What the header plans for the phase counter; 0 if it does not say."""
    read_listed: "Callable[[int], KSpace] | None" = None
    """On the grid: a slice as one frame with a readout for each row, so that `lines` may repeat."""
