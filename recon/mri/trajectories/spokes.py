"""Which readouts of a scan are spokes: straight, evenly sampled, and through the centre of k-space."""

import numpy as np

from recon.compute.order import median
from recon.containers.kspace import KSpace
from recon.frozen import frozen

_SHORTEST_SIDE = 6
"""Samples on each side of the centre. With fewer, values between samples cannot be interpolated."""
_STRAIGHT = 0.05
"""How far a sample may lie from its place on the line, in steps."""
_WIDEST_MISS = 4
"""Of the centre, in steps. A stored trajectory may have had its delays corrected already."""
_MOST_READOUTS = 1024


@frozen
class Spokes:
    """Each array has one entry for each spoke, in the order of the scan. Positions are (ky, kx)."""

    frame: np.ndarray
    readout: np.ndarray
    middle: np.ndarray
    """The index of the sample nearest to k = 0."""
    side: np.ndarray
    """How many samples on each side of it are measured and evenly spaced."""
    origin: np.ndarray
    """(spoke, 2): where the middle sample lies, in cycles per pixel."""
    step: np.ndarray
    """(spoke, 2): from one sample to the next."""

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Spokes":
        return Spokes(*(array[chosen] for array in vars(self).values()))

    @property
    def heading(self) -> np.ndarray:
        """(spoke, 2): unit vectors along the spokes."""
        return self.step / np.linalg.norm(self.step, axis=1, keepdims=True)

    def samples(self, kspace: KSpace, side: int) -> np.ndarray:
        """(spoke, coil, 2 side + 1) around the middle, scaled to a peak of 1."""
        columns = self.middle[:, None] + np.arange(-side, side + 1)
        values = kspace.data[self.frame[:, None], :, self.readout[:, None], columns].swapaxes(1, 2)
        return values / (np.abs(values).max() or 1)


def find_spokes(kspace: KSpace) -> Spokes | None:
    """The spokes of `kspace`, if most readouts are such. Of a long scan, the run in its middle."""
    assert kspace.trajectory is not None
    frame, readout = np.nonzero(kspace.mask.any(-1))
    run = np.s_[max(len(frame) - _MOST_READOUTS, 0) // 2 :]
    frame, readout = frame[run][:_MOST_READOUTS], readout[run][:_MOST_READOUTS]
    positions, mask = kspace.trajectory[frame, readout], kspace.mask[frame, readout]
    k, rows, length = positions[..., 0] + 1j * positions[..., 1], np.arange(len(frame)), mask.shape[1]
    if not len(frame) or length <= 2 * _SHORTEST_SIDE:
        return None
    middle = np.where(mask, np.abs(k), np.inf).argmin(1).clip(_SHORTEST_SIDE, length - 1 - _SHORTEST_SIDE)
    origin = k[rows, middle]
    step = (k[rows, middle + _SHORTEST_SIDE] - k[rows, middle - _SHORTEST_SIDE]) / (2 * _SHORTEST_SIDE)
    offsets = (np.arange(length) - middle[:, None]).astype(np.float32)
    on_line = mask & (
        np.abs(k - origin[:, None] - offsets * step[:, None]) < _STRAIGHT * np.abs(step[:, None])
    )
    side = np.where(on_line, length, np.abs(offsets) - 1).min(1).astype(int)
    side = np.minimum(side, np.minimum(middle, length - 1 - middle))
    along = np.abs((origin * step.conj()).real) <= np.abs(step) ** 2
    good = (side >= _SHORTEST_SIDE) & along & (np.abs(origin) <= _WIDEST_MISS * np.abs(step))
    if 2 * good.sum() <= len(good):
        return None
    pairs = (np.stack([value.real, value.imag], axis=1).astype(float) for value in (origin, step))
    spokes = Spokes(frame, readout, middle, side, *pairs)[good]
    return spokes[spokes.side >= 0.9 * median(spokes.side)]
