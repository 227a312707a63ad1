"""The geometry of an LED microscope: which window of the spectrum each LED shows."""

import cmath
import math

import numpy as np

from recon.containers.phaseless import FourierStack
from recon.errors import warn
from recon.frozen import frozen

_LEAST_OVERLAP = 0.35


@frozen
class Pose:
    """Where the LED array really is: turned, scaled (a wrong pitch or height), then shifted."""

    row: float = 0.0
    column: float = 0.0
    """Metres, like `row`."""
    rotation: float = 0.0
    """Radians, from the row axis towards the column axis."""
    scale: float = 1.0

    def place(self, leds: np.ndarray) -> np.ndarray:
        """The true positions (..., 2) of the nominal `leds`."""
        cosine, sine = self.scale * math.cos(self.rotation), self.scale * math.sin(self.rotation)
        return leds @ np.array([[cosine, sine], [-sine, cosine]]) + (self.row, self.column)


def fit_pose(nominal: np.ndarray, places: np.ndarray) -> Pose:
    """The pose that puts the `nominal` LEDs (LED, 2) nearest to `places`."""
    points = nominal @ (1, 1j)
    shift, change = np.linalg.lstsq(np.vander(points, 2, increasing=True), places @ (1, 1j) - points)[
        0
    ].tolist()
    return Pose(shift.real, shift.imag, cmath.phase(1 + change), abs(1 + change))


def led_grid(side: int, pitch: float) -> np.ndarray:
    """(side², 2): a square array centred on the axis, in raster order."""
    return (np.mgrid[:side, :side].reshape(2, -1).T - (side - 1) / 2) * pitch


def frequencies(stack: FourierStack, leds: np.ndarray) -> np.ndarray:
    """The centre of each LED's window, in cycles per camera pixel."""
    sines = leds / np.sqrt(np.sum(leds**2, axis=-1, keepdims=True) + stack.led_height**2)
    return sines * stack.pixel_size / stack.wavelength


def cutoff(stack: FourierStack) -> float:
    """The pupil's radius, in cycles per camera pixel."""
    return stack.numerical_aperture * stack.pixel_size / stack.wavelength


def default_upsample(stack: FourierStack) -> int:
    """The smallest factor whose spectrum holds every LED's window."""
    reach = np.abs(frequencies(stack, stack.lighting()[0])).max() + min(cutoff(stack), 0.5)
    return max(2, math.ceil(2 * reach + 2 / min(stack.intensities.shape[1:])))


def overlap(stack: FourierStack) -> float:
    """The share of its area that a typical window has in common with its nearest neighbour."""
    centres = frequencies(stack, stack.lighting()[0])
    if len(centres) < 2:
        return 0.0
    nearest = [np.partition(np.hypot(*(centres - centre).T), 1)[1] for centre in centres]
    half_step = min(float(np.median(nearest)) / (2 * cutoff(stack)), 1)
    return 2 / math.pi * (math.acos(half_step) - half_step * math.sqrt(1 - half_step**2))


def warn_of_sampling(stack: FourierStack) -> None:
    """Warn if the windows overlap too little to fix the phase, or the camera cannot hold the pupil."""
    shared = overlap(stack)
    if shared < _LEAST_OVERLAP:
        warn(
            f"neighbouring LEDs overlap by only {shared:.0%} of the pupil, and the phase needs about "
            f"{_LEAST_OVERLAP:.0%}; check the LED positions, or move the array further from the sample"
        )
    if cutoff(stack) > 0.5:
        finest = stack.wavelength / (2 * stack.numerical_aperture)
        warn(
            f"the camera undersamples: its pixel is {stack.pixel_size * 1e6:.3g} µm at the sample, and this "
            f"aperture needs {finest * 1e6:.3g} µm or less; check the magnification and the pixel size"
        )
