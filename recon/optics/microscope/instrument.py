"""What is known of a microscope, and the operator that follows from it."""

from dataclasses import replace

import numpy as np

from recon.frozen import frozen
from recon.operators.optics.fourier_ptychography import FourierPtychography
from recon.operators.optics.multiplexed import MultiplexedPtychography
from recon.optics.microscope.pupil import PupilModes

FIELDS = {"pupil": "pupil", "positions": "centres", "brightness": "brightness", "background": "background"}
"""The field of `Calibration` that each correction changes."""


@frozen(kw_only=True)
class Calibration:
    """The part of a microscope that is fitted to the data."""

    pupil: np.ndarray
    """Coefficients of the `PupilModes`."""
    centres: np.ndarray
    """(LED, 2): where each LED puts the pupil's centre, in pixels of the spectrum."""
    brightness: np.ndarray
    """(LED,): a factor on the amplitude."""
    background: np.ndarray
    """(pattern,): an intensity, uniform over the image."""

    def with_part_of(self, other: "Calibration", correction: str) -> "Calibration":
        """This calibration, except that `correction` is as in `other`."""
        return replace(self, **{FIELDS[correction]: getattr(other, FIELDS[correction])})


class Instrument:
    """The part that is fixed: the grids of camera and object, and the light's `wavefront`.

    The object goes on for `margins` camera pixels before and after each axis. Without any it is periodic.
    """

    def __init__(
        self, cutoff: float, image_shape: tuple[int, ...], margins: list[tuple[int, int]], upsample: int
    ) -> None:
        (top, _), (left, _), (height, width) = *margins, image_shape
        self.margins, self.upsample = margins, upsample
        self.camera_shape = (height + sum(margins[0]), width + sum(margins[1]))
        self.shape = (self.camera_shape[0] * upsample, self.camera_shape[1] * upsample)
        self.area = np.s_[top : top + height, left : left + width]
        self.field_of_view = np.s_[
            top * upsample : (top + height) * upsample, left * upsample : (left + width) * upsample
        ]
        self.seen_share = height * width / (self.camera_shape[0] * self.camera_shape[1])
        """Of each field: what falls on the camera."""
        self.periodic = self.camera_shape == (height, width)
        self.modes = PupilModes(cutoff, self.camera_shape)
        self.wavefront: np.ndarray | None = None

    def radii(self, centres: np.ndarray) -> np.ndarray:
        """(LED,): how far each is from the axis, where 1 is the aperture's rim."""
        return np.hypot(*(centres / self.modes.radii).T)

    def holds(self, centres: np.ndarray) -> np.ndarray:
        """(LED,): whose disc lies inside the object's spectrum."""
        radii = np.minimum(self.modes.radii.astype(int), np.array(self.modes.box) // 2)
        return (np.abs(np.rint(centres)) <= np.maximum((np.array(self.shape) - 1) // 2 - radii, 0)).all(
            axis=1
        )

    def split(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`centres` as whole shifts that keep the pupil's box inside the spectrum, and the rest."""
        limits = np.maximum((np.array(self.shape) - 1) // 2 - np.array(self.modes.box) // 2, 0)
        shifts = np.clip(np.rint(centres), -limits, limits).astype(int)
        return shifts, np.clip(centres - shifts, -2, 2)

    def pupils(self, calibration: Calibration) -> np.ndarray:
        """(LED, *box). A periodic object with LEDs on whole pixels was made by FFTs, and its pupil has a hard rim."""
        offsets = self.split(calibration.centres)[1]
        if self.periodic and np.array_equal(offsets, np.rint(offsets)):
            pupil = self.modes.values(calibration.pupil) * self.modes.support
            return np.array([np.roll(pupil, offset, (0, 1)) for offset in offsets.astype(int)])
        return self.modes.moved(calibration.pupil, offsets)

    def operator(self, calibration: Calibration) -> MultiplexedPtychography:
        shifts = self.split(calibration.centres)[0]
        valid = np.broadcast_to(True, (len(shifts), *self.camera_shape))
        single = FourierPtychography(
            self.pupils(calibration),
            shifts,
            np.zeros(len(shifts), int),
            valid,
            self.upsample,
            calibration.brightness,
            self.wavefront,
        )
        return MultiplexedPtychography(single, self.area)
