"""A subject in the scanner: a series seen through coils, sampled anywhere in k-space and at any moment."""

import math
from collections.abc import Iterator

import numpy as np

from recon.compute.fft import ifftc, resize
from recon.compute.threads import parallel
from recon.frozen import frozen
from recon.mri.sampling import distance_from_centre
from recon.mri.simulation.body import BREATH_DEPTH, inhaled

_ACCURACY = 3e-5
_DEPTH_STEP = 1.0
"""In the scan's pixels, between the depths of breathing that a continuous scan is interpolated from."""


@frozen(kw_only=True)
class Subject:
    """`series` (frame, y, x) and `maps` (coil, y, x) may be finer than the `matrix` that the scan resolves."""

    series: np.ndarray
    maps: np.ndarray
    matrix: tuple[int, ...]

    def samples(self, frame: int, depth: float, positions: np.ndarray) -> np.ndarray:
        """(coil, ...) at `positions` (..., 2), which are (ky, kx) in cycles per pixel of `matrix`."""
        import finufft

        image = inhaled(self.series[frame % len(self.series)], depth)
        angles = 2 * np.pi * positions.reshape(-1, 2) * np.divide(self.matrix, image.shape)
        along_y, along_x = np.ascontiguousarray(angles.T, np.float32)
        coil_images = np.ascontiguousarray(self.maps * image, np.complex64)
        accuracy = max(_ACCURACY, 2e-7 * max(image.shape))
        values = finufft.nufft2d2(along_y, along_x, coil_images, eps=accuracy, nthreads=1)
        return values.reshape(-1, *positions.shape[:-1]) * (math.sqrt(math.prod(self.matrix)) / image.size)

    def moving_samples(self, beats: np.ndarray, depths: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """(coil, readout, sample) for readouts that each have their own place in the beat and in the breath.

        The series is one beat. Cubic interpolation in both lets one transform serve many readouts.
        """
        frames, step = len(self.series), _DEPTH_STEP / (BREATH_DEPTH * self.matrix[0])
        total = np.zeros((len(self.maps), *positions.shape[:-1]), np.complex64)
        levels = list(_knots(depths / step))
        for frame, of_frame in _knots(beats % 1 * frames, period=frames):

            def task(knot: tuple[int, np.ndarray], frame: int = frame, own: np.ndarray = of_frame) -> tuple:
                weights = (own * knot[1]).astype(np.float32)
                if not len(used := np.flatnonzero(weights)):
                    return used, 0
                return used, weights[used, None] * self.samples(frame, knot[0] * step, positions[used])

            for used, values in parallel(task, levels):
                total[:, used] += values
        return total

    def seen(self, frame: int, depth: float, height: int, round_view: bool) -> np.ndarray:
        """What a complete scan without noise shows, as the root-sum-of-squares (y, x) over the coils.

        With a `height` below the matrix's, the rest folds over. A `round_view` has no corners in k-space.
        """
        width = self.matrix[1]
        kspace = self.samples(frame, depth, line_positions(np.arange(height), height, 2 * width))
        if round_view:
            kspace *= distance_from_centre((height, 2 * width)) <= 0.5
        images = resize(ifftc(kspace), (width,)) * math.sqrt(self.matrix[0] / (2 * height))
        return np.linalg.norm(images, axis=0)


def line_positions(lines: np.ndarray, height: int, samples: int) -> np.ndarray:
    """(..., sample, 2): where these `lines` of a Cartesian grid of `height` × `samples` lie."""
    along_y, along_x = (
        (lines[..., None] - height // 2) / height,
        (np.arange(samples) - samples // 2) / samples,
    )
    return np.stack(np.broadcast_arrays(along_y, along_x), axis=-1)


def _knots(places: np.ndarray, period: int | None = None) -> Iterator[tuple[int, np.ndarray]]:
    """Each whole number that takes part in interpolating to `places`, with Catmull and Rom's weights."""
    first, last = (0, period - 1) if period else (int(places.min()) - 1, int(places.max()) + 2)
    copies = period * np.arange(-2, 3)[:, None] if period else np.zeros((1, 1))
    for knot in range(first, last + 1):
        gap = abs(places - knot + copies)
        near, far = 1 - gap**2 * (2.5 - 1.5 * gap), -0.5 * (gap - 1) * (gap - 2) ** 2
        yield knot, np.select([gap < 1, gap < 2], [near, far]).sum(0)
