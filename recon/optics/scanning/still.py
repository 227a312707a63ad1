"""One object for all the patterns of a scan, found together with the probe."""

from collections.abc import Collection, Iterator
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter

from recon.compute.threads import parallel
from recon.frozen import frozen
from recon.operators.optics.scanning_ptychography import ScanningPtychography, centred_frequencies
from recon.optics.scanning.fit import ScanningFit
from recon.optics.scanning.probe import centroid, mean_slope, orthogonal_modes, phase_ramp, translate

_FIRST_PASS = {"probe": 1, "brightness": 2, "background": 2, "positions": 6}
"""Each unknown joins in once there is an object to hold it against."""
_GROUP = 8
_MOMENTUM = np.float32(0.8)
_COOLING = 0.3
"""The last share of the passes, in which the step shrinks and the noise of the random order dies down."""
_SAMPLES = 48
"""Exposures that stand for all, in a noise estimate."""
_OFFSETS = np.linspace(-7.5, 7.5, 11)
"""Pixels along each axis at which a stray position is sought."""


def still_passes(
    fit: ScanningFit,
    image: np.ndarray,
    exposures: np.ndarray,
    free: Collection[str],
    passes: range,
    seed: int,
) -> Iterator[float]:
    """Improve `image` in place, and yield the summed misfit of each pass over `exposures`.

    A pass visits the exposures in small random groups. Momentum from pass to pass speeds up the
    slowly varying phase, which the patterns barely show.
    """
    rng, operator = np.random.default_rng([seed, passes.start]), fit.operator
    groups = max(-(-len(exposures) // _GROUP), min(len(exposures), 8))
    last_image, last_probe, brightness = image.copy(), operator.probe, operator.brightness.copy()
    for index, done in zip(passes, np.linspace(0, 1, len(passes))):
        size = float(np.interp(done, [1 - _COOLING, 1], [1, 0.1]))
        active = [name for name in free if index >= _FIRST_PASS[name]]
        misfit = 0.0
        for group in np.array_split(rng.permutation(exposures), groups):
            parts = fit.move_object(image, group, size, active)
            fit.calibrate(parts, size)
            misfit += sum(part.misfit for part in parts)
        fit.variance = misfit / float(operator.fractions[exposures].sum() * operator.power.size)
        _calm_rim(fit, image, exposures)
        if "positions" in active:
            _keep_scale(operator, exposures, fit.given_corners)
        if "brightness" in active:
            _keep_level(operator, exposures, brightness)
        momentum, probe = _MOMENTUM * (0 < done < 1 - _COOLING), operator.probe
        image[...], last_image = image + momentum * (image - last_image), image.copy()
        operator.set_probe(probe + momentum * (probe - last_probe))
        last_probe = probe
        yield misfit


@frozen
class Levels:
    """Root mean squares of amplitudes inside the beam."""

    residual: float
    noise: float
    signal: float
    """Of the patterns about their mean: what the sample does to them, and the noise."""

    @property
    def unexplained(self) -> float:
        """The share of the signal's power that is left in the residual, both without the noise."""
        signal = max(self.signal**2 - self.noise**2, self.noise**2 / 2, 1e-30)
        return max(self.residual**2 - self.noise**2, 0) / signal


def sampled(exposures: np.ndarray) -> np.ndarray:
    """Those that stand for all."""
    return exposures[:: -(-len(exposures) // _SAMPLES)]


def residual_levels(
    fit: ScanningFit, series: np.ndarray, exposures: np.ndarray, frame: np.ndarray | None = None
) -> Levels:
    """For one image, or for a `series` in which each exposure has its `frame`.

    Noise is at most what the residual has in the corners of its spectrum, which stand for distances wider
    than the probe. It is also at most the residual of the dimmer pixels, where errors of the model are small.
    """
    operator, chosen = fit.operator, sampled(exposures)
    images = [series] * len(chosen) if frame is None else [series[k] for k in frame[chosen]]
    expected = np.concatenate([fit.predict(image, own) for image, own in zip(images, chosen[:, None])])
    measured, valid, mean = fit.amplitudes[chosen], operator.valid[chosen], expected.mean(0)
    residual = measured - np.sqrt(expected)
    weights = gaussian_filter(mean / (mean + mean.mean()), 1.5, mode="constant") * valid
    power = np.fft.fftshift((np.abs(np.fft.fft2(residual * weights)) ** 2).sum(axis=0)) / np.sum(weights**2)
    radius = np.hypot(*np.ix_(*map(centred_frequencies, mean.shape)))
    variance = float(power[radius >= np.quantile(radius, 0.95)].mean())
    light = expected if fit.background is None else expected - fit.background
    dim = valid & (light > 8 * variance) & (light < 40 * variance)  # 2 to 10 photons, if they are counted
    if np.count_nonzero(dim) > 1000:
        variance = min(variance, float(np.mean(residual[dim] ** 2)))
    brightness = operator.brightness[chosen, None, None]
    usual = (measured * valid).sum(axis=0) / np.maximum((brightness * valid).sum(axis=0), 1e-30)
    signal = np.linalg.norm((measured - brightness * usual) * weights) / np.linalg.norm(weights)
    return Levels(float(np.sqrt(power.mean())), variance**0.5, float(signal))


def misfits_of(fit: ScanningFit, image: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """(exposure,): the mean squared residual of each."""

    def of_batch(own: np.ndarray) -> np.ndarray:
        residual = (fit.amplitudes[own] - np.sqrt(fit.predict(image, own))) * fit.operator.valid[own]
        return np.mean(residual**2, axis=(1, 2)) / fit.operator.fractions[own]

    return np.concatenate(parallel(of_batch, fit.operator.batches(exposures)))


def relocate(fit: ScanningFit, image: np.ndarray, exposures: np.ndarray) -> None:
    """Seek the worst fitting positions anew around the given ones: small steps cannot leave a wrong match."""
    misfits = misfits_of(fit, image, exposures)
    offsets = np.stack(np.meshgrid(_OFFSETS, _OFFSETS), axis=2).reshape(-1, 2)

    def misfit(own: np.ndarray, place: np.ndarray) -> float:
        fit.operator.place(own, place)
        return float(misfits_of(fit, image, own)[0])

    for own in exposures[misfits > max(np.quantile(misfits, 0.8), 1.1 * np.median(misfits)), None]:
        places = np.concatenate([fit.operator.corners[own], fit.given_corners[own] + offsets])
        fit.operator.place(own, min(places, key=partial(misfit, own)))


def recentre(fit: ScanningFit, image: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """A far field does not show probe and object moving together. Put the probe's centroid on `centre`."""
    shift = centre - centroid(fit.operator.power)
    fit.operator.set_probe(translate(fit.operator.probe, shift))
    return translate(image, shift)


def normalise(fit: ScanningFit, image: np.ndarray, light: np.ndarray) -> np.ndarray:
    """Hand to the probe what the data cannot assign: the object's mean tilt, mean phase and scale.

    The clearest tenth of the object, smoothed and weighted by `light`, then has an amplitude of 1 or more.
    """
    slope = mean_slope(image, light)
    image = image * phase_ramp(image.shape, -slope)
    clear = np.quantile(
        uniform_filter(np.abs(image), 5), 0.9, weights=light.astype(float), method="inverted_cdf"
    )
    probe = orthogonal_modes(fit.operator.probe) * phase_ramp(fit.operator.camera_shape, slope)
    fit.operator.set_probe(probe * clear * np.exp(-1j * np.angle(probe[0].sum())))
    return image / np.complex64(clear * np.exp(1j * np.angle((image * light).sum())))


def _calm_rim(fit: ScanningFit, image: np.ndarray, exposures: np.ndarray) -> None:
    """Smooth what only the probe's tails have lit, where the object would otherwise fill up with noise."""
    light = fit.operator.coverage(exposures, np.ones(len(exposures)))
    faint = np.clip(400 * fit.variance / fit.operator.power.max(), 1e-4, 0.3) * fit.operator.power.max()
    usual = np.average(np.abs(image), weights=light) * np.exp(1j * np.angle(np.vdot(light, image)))
    image += (0.9 * uniform_filter(image, 7) + np.complex64(0.1 * usual) - image) / (
        1 + (light / np.float32(faint)) ** 2
    )


def _keep_scale(operator: ScanningPtychography, exposures: np.ndarray, given: np.ndarray) -> None:
    """Take the mean shift and stretch out of the corrected positions, and leave their turn and scatter.

    A stretched scan looks almost the same as a differently curved probe, and the stage is the better ruler.
    """
    places = given[exposures] - given[exposures].mean(axis=0)
    moves = (operator.corners - given)[exposures]
    linear = np.linalg.lstsq(places, moves, rcond=0.05)[0]
    unwanted = moves.mean(axis=0) + places @ (linear + linear.T) / 2
    operator.place(exposures, operator.corners[exposures] - unwanted)


def _keep_level(operator: ScanningPtychography, exposures: np.ndarray, given: np.ndarray) -> None:
    """Take the mean and the trend across the scan out of the corrected brightness: the object can imitate them."""
    places = operator.corners[exposures] - operator.corners[exposures].mean(axis=0)
    levels = np.log(operator.brightness[exposures] / given[exposures])
    operator.brightness[exposures] /= np.exp(
        levels.mean() + places @ np.linalg.lstsq(places, levels, rcond=0.05)[0]
    )
