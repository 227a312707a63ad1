"""A scanner's readouts off the grid, as each frame's list of spokes or arms."""

import math

import numpy as np

from recon.containers.kspace import KSpace
from recon.containers.readouts import Encoding, Readouts, Space
from recon.errors import InputError
from recon.mri.readouts.grids import checked_samples
from recon.mri.trajectories.stacks import leaves_the_plane, not_planar

_LEAST_FILLED = 1 / 2000  # of a series' pixels, that must be measured


class FreeGrid:
    """Readouts off the grid, in each frame in the order of the file. Frames with fewer are padded."""

    def __init__(self, readouts: Readouts, rows: np.ndarray, time: str, frames: np.ndarray) -> None:
        self.readouts, self.time, self.frames = readouts, time, frames
        encoding = readouts.encodings[rows["encoding"][0]]
        self.space = _round_space(encoding)
        most = np.bincount(
            rows["slice"].astype(int) * len(frames) + np.searchsorted(frames, rows[time])
        ).max()
        kept = rows["samples"] - rows["discard_pre"] - rows["discard_post"]
        self.shape = (len(frames), int(rows["coils"][0]), int(most), int(kept.max()))
        if kept.sum() < _LEAST_FILLED * math.prod(self.space.matrix) * len(frames):
            size = " × ".join(map(str, self.space.matrix[::-1]))
            cause = f"its header claims far more than it holds: a matrix of {size}"
            raise InputError(f"{cause}; convert or copy it again", readouts.path)

    def fill(self, rows: np.ndarray) -> KSpace:
        """Read one slice. Its trajectory is still in the file's units."""
        data = np.zeros(self.shape, np.complex64)
        mask = np.zeros_like(data[:, 0], bool)
        trajectory, third = np.zeros((*mask.shape, 2), np.float32), np.zeros(mask.shape, np.float32)
        filled = [0] * len(self.frames)
        stored = True
        frames = np.searchsorted(self.frames, rows[self.time]).tolist()
        for (samples, positions), frame in zip(checked_samples(self.readouts, rows), frames):
            place = filled[frame], slice(samples.shape[1])
            data[frame, :, *place], mask[frame, *place] = samples, True
            filled[frame] += 1
            stored &= positions is not None
            if positions is not None:
                trajectory[frame, *place] = positions[:, 1::-1]
                third[frame, *place] = positions[:, 2] if positions.shape[1] > 2 else 0
        if np.ptp(third[mask]) and leaves_the_plane(trajectory, third):
            raise not_planar(self.readouts.path)
        return KSpace(
            data=data, mask=mask, grid=self.space.matrix[1:], trajectory=trajectory if stored else None
        )

    def bytes_needed(self, rows: np.ndarray) -> int:
        """For `fill`."""
        return 12 * math.prod(self.shape)

    def averages(self, rows: np.ndarray) -> float:
        """Repeated readouts stay apart."""
        return 1.0


def _round_space(encoding: Encoding) -> Space:
    """The output's space, enlarged along x and y as the header enlarges x.

    Off the grid, headers often give the number of spokes as y, and of samples as x.
    """
    encoded, output = encoding.encoded, encoding.output
    more_pixels = longer = encoded.matrix[2] / output.matrix[2]
    lengths = None
    if encoded.lengths and output.lengths:
        longer = encoded.lengths[2] / output.lengths[2]
        more_pixels = more_pixels if more_pixels < 1.4 * longer else longer
        lengths = (output.lengths[0], *(length * longer for length in output.lengths[1:]))
    return Space(
        matrix=(1, *(max(1, round(size * more_pixels)) for size in output.matrix[1:])), lengths=lengths
    )
