"""What a microscope's images tell of their camera: its offset, its photon noise and its read noise."""

from dataclasses import replace

import numpy as np

from recon.containers.phaseless import Exposures
from recon.frozen import frozen

_SAMPLED_IMAGES = 12
_WHOLE = 0.98  # of its pixels: an image with fewer has no meaningful spectrum
_UNIFORM = 0.75  # of the faintest image's light
_DARKEST = 0.02  # of the patches
_DARKEST_DEVIATIONS = 2.05  # how far that quantile of noise lies below its mean


@frozen(kw_only=True)
class Camera:
    """Readings have the mean `floor` + light, and the variance `gain` · light + `read_noise`²."""

    floor: float
    gain: float | None
    """`None` if too many pixels are missing to tell."""
    read_noise: float

    @property
    def base(self) -> float:
        """The light to add before a square root, so that the root's noise is the same everywhere (Anscombe)."""
        return self.read_noise**2 / self.gain + self.gain / 4 if self.gain else 0.0

    @property
    def faint(self) -> float:
        """The light below which an image is mostly noise."""
        return 2 * max(self.read_noise, self.gain or 0)

    def levelled(self, exposures: Exposures) -> Exposures:
        """`exposures` with `base` in place of the floor."""
        intensities = np.square(exposures.amplitudes) + np.float32(self.base - self.floor)
        amplitudes = np.sqrt(np.maximum(intensities, 0, out=intensities), out=intensities)
        amplitudes *= exposures.valid
        return replace(exposures, amplitudes=amplitudes, pedestal=0.0)

    def as_read(self, amplitudes: np.ndarray) -> np.ndarray:
        """The inverse of `levelled`."""
        return np.sqrt(np.maximum(amplitudes**2 + np.float32(self.floor - self.base), 0))


def measure_camera(exposures: Exposures, find_floor: bool) -> Camera:
    """The read noise shows in the faintest images, and the gain in the brightest."""
    used = np.flatnonzero(exposures.used)
    means = np.array(
        [np.mean(exposures.amplitudes[i] ** 2, where=exposures.valid[i], dtype=float) for i in used]
    )
    order = np.argsort(means, kind="stable")
    whole = order[exposures.valid[used[order]].mean(axis=(1, 2)) > _WHOLE]
    count = min(_SAMPLED_IMAGES, -(-len(whole) // 4))
    faint, bright = whole[:count], whole[len(whole) - count :]
    variances = [
        np.array([noise_variance(exposures, index) for index in used[part]]) for part in (faint, bright)
    ]

    floor = exposures.pedestal
    if find_floor:
        noise = float(np.sqrt(variances[0][0])) if count else 0.0
        lowest = min(uniform_light(exposures, index, noise) for index in used[order[:_SAMPLED_IMAGES]])
        if lowest - floor > max(_UNIFORM * (means.min() - floor), noise):
            floor = min(lowest, float(means.min()))
    if not count:
        return Camera(floor=floor, gain=None, read_noise=0.0)
    light = np.maximum(means - floor, 1e-30)
    # Fine detail passes for noise, and more so where it is bright: the faint images bound the gain too.
    gain = min(float(np.median(variance / light[part])) for variance, part in zip(variances, (faint, bright)))
    excess = float(np.median(variances[0] - gain * light[faint]))
    return Camera(floor=floor, gain=gain, read_noise=float(np.sqrt(max(excess, 0))))


def noise_variance(exposures: Exposures, index: int) -> float:
    """That of an exposure's intensities, from the corners of their spectrum, where the objective passes no signal."""
    image, valid = exposures.amplitudes[index] ** 2, exposures.valid[index]
    around = sum(np.roll(image, shift, axis) for shift in (-1, 1) for axis in (0, 1)) / 4
    return float(np.median(corner_power(np.where(valid, image, around)))) / np.log(2)


def corner_power(images: np.ndarray) -> np.ndarray:
    """(..., frequency): the power spectrum of `images` (..., y, x) at its highest frequencies, as a variance."""
    height, width = images.shape[-2:]
    radius = np.hypot(*np.meshgrid(np.fft.fftfreq(height), np.fft.rfftfreq(width), indexing="ij"))
    taper = np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1])
    spectra = np.fft.rfft2((images - images.mean(axis=(-2, -1), keepdims=True)) * taper)
    return np.abs(spectra[..., radius >= np.quantile(radius, 0.97)]) ** 2 / np.sum(taper**2)


def uniform_light(exposures: Exposures, index: int, noise: float) -> float:
    """The intensity of an exposure's darkest patches, allowing for the `noise` of a pixel.

    Small patches find the gaps between the sample's light, and large ones average the noise.
    """
    valid, levels = exposures.valid[index], []
    for side in (2, 4, 8):
        rows, columns = (max(size // side, 1) for size in valid.shape)
        sums, counts = (
            values[: rows * side, : columns * side]
            .reshape(rows, -1, columns, min(side, valid.shape[1]))
            .sum((1, 3))
            for values in (exposures.amplitudes[index].astype(float) ** 2 * valid, valid)
        )
        if counts.any():
            darkest = np.quantile(sums[counts > 0] / counts[counts > 0], _DARKEST)
            levels.append(float(darkest) + _DARKEST_DEVIATIONS * noise / side)
    return min(levels, default=0.0)
