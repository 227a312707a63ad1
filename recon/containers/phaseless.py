"""Stacks of camera exposures that record intensity but no phase. Lengths are in metres."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.frozen import frozen


@frozen(kw_only=True)
class Stack:
    """What every phaseless measurement has. Readers check shapes; `optics.exposures` judges the pixels."""

    intensities: np.ndarray
    """(exposure, y, x) in any real type, as stored: 16-bit counts stay 16-bit. Far fields have DC at N // 2."""
    frame: np.ndarray
    """(exposure,): each exposure's time index. Every value from 0 to the largest occurs."""
    mask: np.ndarray | None = None
    """(exposure, y, x) or (y, x): true where a pixel was measured."""
    dark: np.ndarray | None = None
    """(y, x): what the camera reads without light, not yet subtracted. Readers broadcast a single number."""
    flux: np.ndarray | None = None
    """(exposure,), positive: the light spent on each, as an exposure time or an incident flux. Only ratios count."""
    saturation: float | None = None
    """The reading at which the camera clips, if the file says."""
    frame_time: float | None = None
    """Seconds from one frame to the next."""
    sources: tuple[Path, ...] = ()
    """The files that were read, the main one first."""

    @property
    def frames(self) -> int:
        return int(self.frame.max()) + 1

    @property
    def path(self) -> Path | None:
        """The file to name in an error."""
        return self.sources[0] if self.sources else None


@frozen(kw_only=True)
class FourierStack(Stack):
    """Fourier ptychography: images of the sample, each lit by one or several LEDs of a flat array."""

    wavelength: float
    numerical_aperture: float
    pixel_size: float
    """A camera pixel at the sample: its pitch over the magnification."""
    leds: np.ndarray
    """(exposure, 2) as (row, column), from the axis through the image's centre; PtyLab's `encoder`.

    With `patterns` it is (LED, 2). An LED at a positive position moves the pupil to positive frequencies of the
    object's spectrum.
    """
    led_height: float
    """From the array to the sample."""
    patterns: np.ndarray | None = None
    """(exposure, LED), in any real type: how brightly each LED shone, with 0 for off. Their intensities add."""

    @property
    def multiplexed(self) -> bool:
        """Whether any exposure was lit by several LEDs."""
        return self.patterns is not None and bool(np.count_nonzero(self.patterns, axis=1).max() > 1)

    def lighting(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct LEDs that were ever lit (LED, 2), and their float32 weights in each exposure."""
        each = np.arange(len(self.frame))
        exposure, listed = (each, each) if self.patterns is None else np.nonzero(self.patterns)
        leds, led = np.unique(self.leds[listed], axis=0, return_inverse=True)
        weights = np.zeros((len(each), len(leds)), np.float32)
        np.add.at(
            weights, (exposure, led.ravel()), 1 if self.patterns is None else self.patterns[exposure, listed]
        )
        return leds, weights


@frozen(kw_only=True)
class CodedStack(Stack):
    """Coded diffraction: `intensities[i]` is |fftc(codes[i] · object)|²."""

    codes: np.ndarray
    """(exposure, y, x), complex."""


@frozen(kw_only=True)
class Exposures:
    """A stack's pixels made ready for a solver."""

    amplitudes: np.ndarray
    """(exposure, y, x) float32: the square root of the intensity less the dark frame; 0 where not `valid`."""
    valid: np.ndarray
    """(exposure, y, x) bool, perhaps a read-only broadcast. A held-out exposure is false throughout."""
    frame: np.ndarray
    """(exposure,), as `Stack.frame`, in any order."""
    pedestal: float = 0.0
    """An intensity that was added to every pixel, so that noise below the dark frame keeps its sign."""

    @property
    def frames(self) -> int:
        return int(self.frame.max()) + 1

    @property
    def used(self) -> np.ndarray:
        """(exposure,) bool: which exposures have any valid pixel."""
        return np.asarray(self.valid.any(axis=(1, 2)))

    @property
    def typical(self) -> float:
        """The root mean square of the valid amplitudes."""
        return float(np.sqrt(np.mean(self.amplitudes**2, where=self.valid)))

    def only(self, kept: np.ndarray) -> "Exposures":
        """The same, with no valid pixel outside the exposures marked in `kept` (exposure,)."""
        if kept.all():
            return self
        marks = kept[:, None, None]
        return replace(self, amplitudes=self.amplitudes * marks, valid=self.valid & marks)

    def by_frame(self) -> list[np.ndarray]:
        """For each frame, the indices of the exposures that it uses."""
        used = self.used
        return [np.flatnonzero(used & (self.frame == frame)) for frame in range(self.frames)]
