"""One object for all the patterns of a scan, found together with the probe."""

from collections.abc import Collection, Iterator

import numpy as np

from recon.operators.scanning_ptychography import ScanningPtychography
from recon.optics.probe import centroid, mean_slope, orthogonal_modes, phase_ramp, translate
from recon.optics.scanning_fit import ScanningFit, T

_FIRST_PASS = {"probe": 1, "brightness": 2, "background": 2, "positions": 3}
"""Each unknown joins in once there is an object to hold it against."""
_COOLING = 0.3
"""The last share of the passes, in which the step shrinks and the noise of the random order dies down."""


def still_passes(
    fit: ScanningFit, image: np.ndarray, exposures: np.ndarray, free: Collection[str], passes: int, seed: int
) -> Iterator[float]:
    """Improve `image` in place, and yield the summed misfit of each pass over `exposures`.

    A pass visits the exposures in small random groups. Momentum from pass to pass speeds up the
    slowly varying phase, which the patterns barely show.
    """
    rng, operator = np.random.default_rng(seed), fit.operator
    group = int(np.clip(len(exposures) // 8, 1, T.batch))
    last_image, last_probe, corners = image.copy(), operator.probe, operator.corners.copy()
    for index in range(passes):
        done = (index + 1) / passes
        size = T.size * float(np.interp(done, [1 - _COOLING, 1], [1, 0.1]))
        active = [name for name in free if index >= (max(3,T.start*passes) if name=="positions" else _FIRST_PASS[name])]
        misfit = 0.0
        for chosen in np.array_split(rng.permutation(exposures), len(exposures) // group):
            parts = fit.move_object(image, chosen, size, active)
            fit.calibrate(parts, size)
            misfit += sum(part.misfit for part in parts)
        fit.photon = np.float32(T.c * misfit / operator.counts.sum() + 1e-30)
        if "positions" in active:
            _keep_scale(operator, exposures, corners)
        momentum = np.float32(T.mom if index and done < 1 - _COOLING else 0)
        change = image - last_image
        last_image = image.copy()
        image += momentum * change
        if T.low and momentum:
            from scipy.ndimage import gaussian_filter as g
            w = operator.coverage(exposures, np.ones(len(exposures)))
            turn = g(w * (change * last_image.conj()).imag, T.sig) / (g(w * abs(last_image) ** 2, T.sig) + 1e-3 * w.max())
            image *= np.exp(1j * np.float32(T.low - momentum) * turn)
        if last_probe.shape == (probe := operator.probe).shape:
            operator.set_probe(probe + momentum * (probe - last_probe))
        last_probe = probe
        yield misfit


def _keep_scale(operator: ScanningPtychography, exposures: np.ndarray, given: np.ndarray) -> None:
    """Take the mean shift and stretch out of the corrected positions, and leave their turn and scatter.

    A stretched scan looks almost the same as a differently curved probe, and the stage is the better ruler.
    """
    places = given[exposures] - given[exposures].mean(axis=0)
    moves = (operator.corners - given)[exposures]
    linear = np.linalg.lstsq(places, moves)[0]
    operator.place(exposures, operator.corners[exposures] - moves.mean(axis=0) - places @ (linear + linear.T) / 2)


def recentre(fit: ScanningFit, image: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """A far field does not show probe and object moving together. Put the probe's centroid on `centre`."""
    shift = centre - centroid(fit.operator.power)
    fit.operator.set_probe(translate(fit.operator.probe, shift))
    return translate(image, shift)


def normalise(fit: ScanningFit, image: np.ndarray, light: np.ndarray) -> np.ndarray:
    """Hand to the probe what the data cannot assign: the object's mean tilt, mean phase and scale.

    The clearest tenth of the object, weighted by `light`, then has an amplitude of 1 or more.
    """
    slope = mean_slope(image, light)
    image = image * phase_ramp(image.shape, -slope)
    clear = np.quantile(np.abs(image), 0.9, weights=light.astype(float), method="inverted_cdf")
    factor = np.complex64(clear * np.exp(1j * np.angle((image * light).sum())))
    probe = orthogonal_modes(fit.operator.probe) * phase_ramp(fit.operator.camera_shape, slope)
    fit.operator.set_probe(probe * abs(factor) * np.exp(-1j * np.angle(probe[0].sum())))
    return image / factor
