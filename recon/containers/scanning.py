"""Scanning ptychography: diffraction patterns of a sample that is moved through a probe."""

from collections.abc import Mapping
from dataclasses import field

import numpy as np

from recon.containers.phaseless import Stack
from recon.frozen import frozen


@frozen(kw_only=True)
class Beamline:
    """The way from the sample to the detector. Lengths are in metres, pairs are (row, column)."""

    wavelength: float
    distance: float
    """From the sample to the detector."""
    detector_pixel: tuple[float, float]
    focus_distance: float | None = None
    """From the focus to the sample, negative if the focus comes after it. `None`: parallel, or unknown."""
    near_field: bool = False

    @property
    def magnification(self) -> float:
        """Of the shadow that a cone beam casts on the detector."""
        return 1 + self.distance / self.focus_distance if self.focus_distance else 1.0

    @property
    def fresnel_number(self) -> np.ndarray:
        """(2,): pixel² / (λ z) of the equivalent parallel beam, whose pixel and z are ours over M."""
        return np.square(self.detector_pixel) / (self.wavelength * self.distance * self.magnification)

    def object_pixel(self, window: tuple[int, ...]) -> np.ndarray:
        """(2,): the pixel at the sample, for patterns of shape `window`."""
        if self.near_field:
            return np.divide(self.detector_pixel, self.magnification)
        return self.wavelength * self.distance / np.multiply(window, self.detector_pixel)


@frozen(kw_only=True)
class ScanningStack(Stack):
    """Each exposure is the intensity, far or near, behind the object times the probe at one position."""

    positions: np.ndarray
    """(exposure, 2) as (row, column), in object pixels from any origin: the probe on the object."""
    beamline: Beamline | None = None
    """`None`: a far field of unknown scale."""
    probe: np.ndarray | None = None
    """(mode, y, x), complex: a guess, in the plane of the sample and in any units."""
    probe_diameter: float | None = None
    """A guess, in object pixels."""
    background: float = 0.0
    """What each pixel holds, after the dark frame, of light that does not interfere or of noise that is like it."""
    uneven_background: bool = False
    """Whether that is only the mean of a picture, which is to be fitted."""
    findings: Mapping[str, float | int | str] = field(default_factory=dict)
    """The faults that were found in the patterns, and mended."""

    @property
    def window(self) -> tuple[int, int]:
        """(y, x) of a pattern, and so of the probe."""
        return self.intensities.shape[1], self.intensities.shape[2]

    @property
    def fresnel_number(self) -> np.ndarray | None:
        """Of one pixel in the near field; `None` in the far field."""
        return self.beamline.fresnel_number if self.beamline and self.beamline.near_field else None

    @property
    def aspect(self) -> np.ndarray:
        """(2,): an object pixel's height and width, over their mean. Unknown detector pixels are square."""
        pixel = np.array(self.pixel_size or np.divide(1, self.window))
        return pixel / pixel.mean()

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """An object pixel's (height, width) in metres, where the optics are known."""
        if self.beamline is None:
            return None
        height, width = self.beamline.object_pixel(self.window)
        return float(height), float(width)
