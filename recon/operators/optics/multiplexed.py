"""An LED microscope whose exposures may each be lit by several LEDs. They are incoherent, so intensities add."""

from collections.abc import Iterator

import numpy as np

from recon.compute.fft import Plan, plan
from recon.frozen import frozen
from recon.operators.optics.fourier_ptychography import FourierPtychography

_BATCH, _BATCH_PIXELS = 4, 1 << 16


@frozen
class Pattern:
    """The `leds` of one exposure, and how brightly each shines, as a factor on its intensity."""

    leds: np.ndarray
    weights: np.ndarray


class MultiplexedPtychography:
    """intensity = Σₘ weightₘ |fieldₘ|² over a `Pattern`, where `single` gives the field of each LED by itself.

    The camera sees `area` of the fields. The map from a spectrum to a pattern's `fields` is linear, and
    `to_pupil_plane` followed by `accumulate` is its adjoint.
    """

    def __init__(self, single: FourierPtychography, area: tuple[slice, slice]) -> None:
        self.single, self._area = single, area
        self.windows = [single.window(led) for led in range(len(single.shifts))]
        self._box = np.s_[: single.pupils.shape[1], : single.pupils.shape[2]]
        self._scales = single.brightness / np.float32(single.upsample * np.sqrt(single.valid[0].size))
        self._seen = single.valid[0][area].shape
        self.batch = _BATCH if _BATCH * single.valid[0].size <= _BATCH_PIXELS else 1
        """How many fields are transformed at once: threads gain little from shorter calls to NumPy."""

    def fields(self, spectrum: np.ndarray, pattern: Pattern) -> np.ndarray:
        """(lit LED, y, x), as they fall on the camera."""
        boxes = np.array([spectrum[self.windows[led]] for led in pattern.leds.tolist()])
        boxes *= self.single.pupils[pattern.leds]
        boxes *= self._scales_of(pattern)
        fields = np.empty((len(boxes), *self._seen), np.complex64)
        for part, fft in self._plans(len(boxes)):
            fft.buffer[:, *self._box] = boxes[part]
            fft.backward()
            fields[part] = fft.buffer[:, *self._area]
        return fields

    def to_pupil_plane(self, fields: np.ndarray, pattern: Pattern) -> np.ndarray:
        """Take `fields` back as far as the pupil: (lit LED, *box)."""
        boxes = np.empty((len(fields), *self.single.pupils.shape[1:]), np.complex64)
        for part, fft in self._plans(len(fields)):
            fft.buffer[:, *self._area] = fields[part]
            fft.forward()
            boxes[part] = fft.buffer[:, *self._box]
        boxes *= self._scales_of(pattern)
        return boxes

    def accumulate(self, spectrum: np.ndarray, boxes: np.ndarray, pattern: Pattern) -> None:
        """Pass `boxes` back through the pupil, and add them to their windows of `spectrum`."""
        passed = np.conjugate(self.single.pupils[pattern.leds])
        passed *= boxes
        for box, led in zip(passed, pattern.leds.tolist()):
            spectrum[self.windows[led]] += box

    def _plans(self, count: int) -> Iterator[tuple[slice, Plan]]:
        """Parts of `count` fields, each with a plan of its size whose buffer is cleared. Two sizes are planned."""
        start = 0
        while start < count:
            size = self.batch if start + self.batch <= count else 1
            fft = plan((size, *self.single.camera_shape))
            fft.buffer.fill(0)
            yield slice(start, start := start + size), fft

    def _scales_of(self, pattern: Pattern) -> np.ndarray:
        scales = self._scales[pattern.leds] * np.sqrt(pattern.weights, dtype=np.float32)
        return scales.astype(np.complex64)[:, None, None]


def intensity(fields: np.ndarray) -> np.ndarray:
    """(y, x): what a camera reads of the incoherent `fields` (LED, y, x)."""
    squares = np.square(np.abs(fields))
    return squares[0] if len(fields) == 1 else squares.sum(axis=0)
