"""What a microscope's images tell of themselves: their noise, and whether their edges wrap around."""

from dataclasses import replace

import numpy as np

from recon.containers.phaseless import Exposures
from recon.optics.bright_field import is_bright

_SAMPLED_IMAGES = 16
_LEAST_MARGIN = 6


def noise_beyond_band(exposures: Exposures) -> float | None:
    """The amplitudes' noise, from the corners of their spectra, where the objective passes no signal.

    `None` if too many pixels are missing for a spectrum to mean anything.
    """
    _, height, width = exposures.valid.shape
    whole = exposures.valid.mean(axis=(1, 2)) > 0.98
    radius = np.hypot(*np.meshgrid(np.fft.fftfreq(height), np.fft.fftfreq(width), indexing="ij"))
    corners = radius >= np.quantile(radius, 0.97)
    taper = np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1])

    def typical(indices: np.ndarray) -> float:
        indices = indices[:: -(-len(indices) // _SAMPLED_IMAGES)]
        images, valid = exposures.amplitudes[indices], exposures.valid[indices]
        around = sum(np.roll(images, shift, axis) for shift in (-1, 1) for axis in (1, 2)) / 4
        power = np.abs(np.fft.fft2(np.where(valid, images, around) * taper)[:, corners]) ** 2
        return float(np.sqrt(np.median(power) / (np.log(2) * np.sum(taper**2))))

    groups = (np.flatnonzero(whole), np.flatnonzero(whole & is_bright(exposures)))
    return min((typical(group) for group in groups if len(group)), default=None)


def wraps_around(exposures: Exposures) -> bool:
    """Whether opposite edges of the bright-field images continue each other, as a Fourier transform assumes."""
    bright = is_bright(exposures)
    images, valid = exposures.amplitudes[bright], exposures.valid[bright]

    def step(*pairs: tuple[int, int]) -> float:
        squares = [
            (images.take(a, axis) - images.take(b, axis))[valid.take(a, axis) & valid.take(b, axis)] ** 2
            for axis in (1, 2)
            for a, b in pairs
        ]
        return float(sum(map(np.sum, squares)) / max(sum(map(len, squares)), 1))

    return step((0, -1)) <= step((0, 2), (-1, -3))


def with_margin(exposures: Exposures) -> tuple[Exposures, tuple[slice, slice]]:
    """`exposures` inside a frame of unmeasured pixels, and where they lie in it.

    The object may then continue beyond the camera, so that its edges do not ring.
    """
    sizes = exposures.valid.shape[1:]
    extra = [_fast_length(size + 2 * _LEAST_MARGIN) - size for size in sizes]
    widths = [(0, 0), *((more // 2, more - more // 2) for more in extra)]
    rows, columns = (slice(more // 2, more // 2 + size) for more, size in zip(extra, sizes))
    padded = replace(
        exposures, amplitudes=np.pad(exposures.amplitudes, widths), valid=np.pad(exposures.valid, widths)
    )
    return padded, (rows, columns)


def _fast_length(least: int) -> int:
    """The first multiple of 8 from `least` whose only prime factors are 2, 3 and 5."""
    return next(size for size in range(-(-least // 8) * 8, 2 * least + 16, 8) if 30**20 % size == 0)
