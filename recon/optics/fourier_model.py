"""An LED microscope with its exposures, as the phaseless methods see it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from recon.containers.phaseless import Exposures, FourierStack
from recon.errors import InputError, warn
from recon.operators.fourier_ptychography import FourierPtychography
from recon.optics import camera
from recon.optics.amplitude_fit import AmplitudeFit, OperatorModel
from recon.optics.bright_field import Rims, find_pose, is_bright, mean_amplitudes
from recon.optics.calibration import calibrate, steps, stray_light
from recon.optics.fourier_still import Calibration, Still, StillFitter, window_limits
from recon.optics.led_array import Pose, cutoff, default_upsample, frequencies, pupil_coordinates
from recon.optics.model import Advance
from recon.optics.pupil import PupilModes
from recon.options.phaseless import PhaselessOptions


@dataclass(frozen=True)
class Findings:
    """What one part of the field of view has shown of the microscope, for the other parts to start from."""

    pose: Pose
    calibration: Calibration
    corrected: frozenset[str]


class FourierModel(OperatorModel):
    """For a tile, `axis` is where the LED array's axis lies from the tile's centre, in metres, `curvature` that
    of the light's wavefront in 1/m, and `known` what another tile has found."""

    def __init__(
        self,
        stack: FourierStack,
        exposures: Exposures,
        options: PhaselessOptions,
        axis: tuple[float, float] = (0, 0),
        curvature: float = 0,
        known: Findings | None = None,
    ) -> None:
        self.exposures, self._stack, self._wanted = exposures, stack, options.corrections()
        self._axis, self._known = axis, known
        self._upsample = upsample = options.upsample or default_upsample(stack)
        self._leds, self._led_of = np.unique(stack.leds, axis=0, return_inverse=True)
        self._pooled = pool(exposures, self._led_of)
        self._padded = exposures
        if axis != (0, 0) or curvature or not camera.wraps_around(self._pooled):
            self._padded, self.measured_area = camera.with_margin(exposures)
            rows, columns = (
                slice(part.start * upsample, part.stop * upsample) for part in self.measured_area
            )
            self.field_of_view = rows, columns
        self._camera_shape = self._padded.valid.shape[1:]
        self._shape = (self._camera_shape[0] * upsample, self._camera_shape[1] * upsample)
        self._modes = PupilModes(pupil_coordinates(cutoff(stack), self._camera_shape))
        self.pixel_size = (stack.pixel_size / upsample,) * 2
        self._wavefront = self._curved_wavefront(curvature) if curvature else None

    def fit_still(self, advance: Advance) -> np.ndarray:
        pose = self._known.pose if self._known else self._find_pose()
        shifts = self._shifts(pose)
        pooled = pool(self._padded, self._led_of)
        # In a film, motion passes for faults of the dark-field LEDs, whose light is all fine detail.
        trusted = pooled.used & (is_bright(pooled) if self.exposures.frames > 1 else True)
        fitter = StillFitter(pooled, self._upsample, self._modes, trusted, self._wavefront)
        still, corrected = self._calibrate(fitter, shifts, advance)
        found = self._complete(still.calibration, pooled.used)
        self.findings = Findings(pose, found, corrected | ({"positions"} if pose != Pose() else set()))
        self.history = still.history
        self._noise = self._estimate_noise(still)
        own, padded = self._led_of, self._padded
        operator = FourierPtychography(
            found.pupil,
            found.shifts[own],
            padded.frame,
            padded.valid,
            self._upsample,
            found.brightness[own],
            self._wavefront,
        )
        self.fit = AmplitudeFit(operator, padded, found.background[own], OFFSET * self._noise**2)
        return operator.restore(still.spectrum)

    def amplitude_noise(self) -> float:
        return self._noise

    def arrays(self) -> dict[str, np.ndarray]:
        found, own = self.findings.calibration, self._led_of
        return {
            "pupil": found.pupil,
            "illumination": found.shifts[own]
            / self._camera_shape
            * self._stack.wavelength
            / self._stack.pixel_size,
            "brightness": found.brightness[own] ** 2,
            "background": found.background[own],
        }

    def choices(self) -> dict[str, float | int | str]:
        pose, corrected = self.findings.pose, self.findings.corrected
        choices: dict[str, float | int | str] = {"upsample": self._upsample}
        choices["corrected"] = " + ".join(sorted(corrected)) or "nothing"
        if pose != Pose():
            choices["array_shift"] = f"({pose.row * 1e3:.2f}, {pose.column * 1e3:.2f}) mm"
            choices["array_rotation"] = f"{math.degrees(pose.rotation):.1f}°"
            choices["array_scale"] = pose.scale
        return choices

    def _find_pose(self) -> Pose:
        if self._wanted is not None and "positions" not in self._wanted:
            return Pose()
        return find_pose(Rims(self._stack, self._leds + self._axis, self._pooled))

    def _shifts(self, pose: Pose) -> np.ndarray:
        """Each LED's window. The exposures of those that fall outside the spectrum are left out."""
        centres = frequencies(self._stack, pose.place(self._leds + self._axis))
        shifts = np.rint(centres * self._camera_shape).astype(int)
        limits = window_limits(self._shape, self._modes.support.shape)
        outside = (np.abs(shifts) > limits).any(axis=1)[self._led_of]
        if outside.any():
            advice = f"--upsample {max(default_upsample(self._stack), self._upsample + 1)} would hold them"
            self._padded = replace(self._padded, valid=self._padded.valid & ~outside[:, None, None])
            if not self._padded.amplitudes[self._padded.used].any():
                raise InputError(f"all the LEDs lie beyond the object's spectrum; {advice}", self._stack.path)
            warn(f"the outermost LEDs lie beyond the object's spectrum, and are left out; {advice}")
        return np.clip(shifts, -limits, limits)

    def _calibrate(
        self, fitter: StillFitter, shifts: np.ndarray, advance: Advance
    ) -> tuple[Still, frozenset[str]]:
        ones = np.ones(len(shifts), np.float32)
        ideal = Calibration(
            pupil=self._modes.defocused(0), shifts=shifts, brightness=ones, background=0 * ones
        )
        calibration = replace(self._known.calibration, shifts=shifts) if self._known else ideal
        clear = np.full(self._shape, mean_amplitudes(fitter.exposures).max(), np.complex64)
        start = Still(spectrum=fitter.operator(calibration).transform(clear), calibration=calibration)
        if self._known is None:
            return calibrate(fitter, start, self._wanted, advance)
        corrected = self._known.corrected
        still = fitter.sweep(start, steps(4))
        if "positions" in corrected:
            still = fitter.nudge(still)
        return fitter.sweep(still, steps(8), corrected & {"pupil", "background"}), corrected

    def _complete(self, calibration: Calibration, lit: np.ndarray) -> Calibration:
        """Give the LEDs that took no part the brightness and background of their nearest neighbours."""
        brightness, background = calibration.brightness.copy(), calibration.background.copy()
        for led in np.flatnonzero(~lit):
            nearest = np.flatnonzero(lit)[np.argsort(np.hypot(*(self._leds[lit] - self._leds[led]).T))[:4]]
            brightness[led], background[led] = np.median(brightness[nearest]), np.median(background[nearest])
        return replace(calibration, brightness=brightness, background=background)

    def _estimate_noise(self, still: Still) -> float:
        """From the images if they are whole; else that of photon counts, unless the still fits better than that."""
        measured = camera.noise_beyond_band(self.exposures)
        if measured is not None:
            return measured
        typical = math.sqrt(np.mean(self.exposures.amplitudes**2, where=self.exposures.valid))
        counted = np.issubdtype(self._stack.intensities.dtype, np.integer)
        return min(still.history[-1] * typical, super().amplitude_noise() if counted else math.inf)

    def _curved_wavefront(self, curvature: float) -> np.ndarray:
        rows, columns = (
            (np.arange(size) - size / 2) * self._stack.pixel_size / self._upsample for size in self._shape
        )
        phase = np.pi * curvature / self._stack.wavelength * np.add.outer(rows**2, columns**2)
        return np.exp(1j * phase).astype(np.complex64)


def pool(exposures: Exposures, led_of: np.ndarray) -> Exposures:
    """One exposure for each LED: the mean amplitude of all that it lit."""
    shape = (led_of.max() + 1, *exposures.valid.shape[1:])
    sums, counts = np.zeros((2, *shape), np.float32)
    for led, amplitudes, valid in zip(led_of, exposures.amplitudes, exposures.valid):
        sums[led] += amplitudes * valid
        counts[led] += valid
    return Exposures(
        amplitudes=sums / np.maximum(counts, 1), valid=counts > 0, frame=np.zeros(len(sums), int)
    )


OFFSET = 1.0
