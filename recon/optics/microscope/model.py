"""An LED microscope with its exposures, as the phaseless methods see it."""

import math
from dataclasses import replace

import numpy as np

from recon.containers.phaseless import Exposures, FourierStack
from recon.errors import InputError, warn
from recon.frozen import frozen
from recon.operators.optics.fourier_ptychography import FourierPtychography
from recon.operators.series import SeriesOperator
from recon.optics.microscope import edges
from recon.optics.microscope.bright_field import Rims, likely_poses
from recon.optics.microscope.camera import measure_camera
from recon.optics.microscope.fitting.calibration import (
    Plan,
    adapt,
    best_start,
    calibrate_film,
    calibrate_still,
    calibrating_frames,
    holding_out,
    start_film,
)
from recon.optics.microscope.fitting.film import FilmFitter, FilmSteps
from recon.optics.microscope.fitting.flares import find_flares, refit_without
from recon.optics.microscope.fitting.learning import Freedom, Learner
from recon.optics.microscope.fitting.still import Fit, StillFitter
from recon.optics.microscope.instrument import Calibration, Instrument
from recon.optics.microscope.led_array import Pose, cutoff, default_upsample, fit_pose, frequencies
from recon.optics.microscope.lighting import Lighting, describe_faults, read_lighting
from recon.optics.microscope.readings import Readings
from recon.optics.microscope.wavefront import bowl, credible_bowl
from recon.optics.model import Advance, PhaselessModel
from recon.options.phaseless import PhaselessOptions

_FAR = 0.12  # of the aperture
_NOISY = 2  # times the noise
_JUDGING_POSES = 1.8  # pupil radii
_CLEARLY_BETTER = 0.08  # in the mean log error


@frozen
class Findings:
    """What one part of the field of view has shown of the microscope, for the other parts to start from."""

    pose: Pose
    calibration: Calibration
    """Its centres are relative to those that the pose gives."""
    corrected: frozenset[str]


@frozen
class Place:
    """How a tile of a larger field is lit."""

    axis: np.ndarray
    """Where the LED array's axis lies from the tile's centre, in metres."""
    divergence: float
    """The light's curvature, where 1 is a point source at the array."""
    known: Findings | None = None


class FourierModel(PhaselessModel):
    """The still comes from one mean image for each pattern of LEDs, and a film's calibration from its frames."""

    settled = True

    def __init__(
        self, stack: FourierStack, exposures: Exposures, options: PhaselessOptions, place: Place | None = None
    ) -> None:
        self.exposures, self._stack, self._wanted = exposures, stack, options.corrections()
        self._place, self._seed = place or Place(np.zeros(2), 0), options.seed
        camera = measure_camera(exposures, self._may_correct("background"))
        self._noise_measured = camera.gain is not None
        if not self._noise_measured and np.issubdtype(stack.intensities.dtype, np.integer):
            camera = replace(camera, gain=1.0)  # counts are taken as photons
        self._camera = camera
        leds, self._readings = read_lighting(stack, exposures, camera)
        self._leds = leds + self._place.axis
        self.free_ramp = bool(place) or not edges.wraps_around(exposures)
        self._instrument = instrument = Instrument(
            cutoff(stack),
            exposures.valid.shape[1:],
            edges.margins(exposures) if self.free_ramp else [(0, 0), (0, 0)],
            options.upsample or default_upsample(stack),
        )
        self.field_of_view = instrument.field_of_view
        self.pixel_size = (stack.pixel_size / instrument.upsample,) * 2
        self._point_source = 2 * np.pi * self.pixel_size[0] ** 2 / (stack.wavelength * stack.led_height)
        self._wavefront = instrument.wavefront = bowl(
            instrument.shape, self._place.divergence * self._point_source
        )

    def fit_still(self, advance: Advance) -> np.ndarray:
        fitter, given = self._set_out()
        if self._beyond:
            warn(f"the outermost LEDs lie beyond the object's spectrum, and are left out; {self._advice()}")
        still, corrected = self._calibrate(fitter, given, advance)
        self.history, self._noise = still.history, self._estimate_noise(still)
        trust = None
        if self.exposures.frames == 1:
            if "background" in corrected and (flares := find_flares(fitter, still, self._noise)).any():
                self._readings = self._readings.without(flares[self._readings.kind])
                fitter = replace(fitter, readings=fitter.readings.without(flares))
                still = refit_without(fitter, still)
            trust = self._trust(fitter, still)
        direct = (self._instrument.radii(fitter.nominal) < 1) & fitter.readings.weights[
            fitter.readings.used
        ].any(axis=0)
        scale = float(np.median(still.calibration.brightness[direct])) if direct.any() else 1.0
        self._found = found = replace(still.calibration, brightness=still.calibration.brightness / scale)
        corrected |= {"positions"} if self._pose != Pose() else set()
        corrected |= {"background"} if self._camera.floor > self.exposures.pedestal else set()
        self.findings = Findings(
            self._pose, replace(found, centres=found.centres - fitter.nominal), corrected
        )
        image = self._instrument.operator(found).single.restore(still.spectra[0]) * np.float32(scale)
        if self.free_ramp:
            light = bowl(
                self._instrument.shape, *credible_bowl(image[self.field_of_view], self._point_source)
            )
            image, self._wavefront = image * light.conj(), self._wavefront * light
            self._instrument.wavefront = self._wavefront
        fixed = Learner(self._instrument, found, Freedom(corrections=set(), nominal=fitter.nominal))
        self._steps = FilmSteps(self._readings, self._instrument, fixed, trust)
        return image

    def rough_misfit(self) -> float:
        """In place of `fit_still`: the typical share of an image's variance that a short fit fails to predict."""
        fitter, given = self._set_out()
        fitter = holding_out(fitter, self._seed)
        still = fitter.run(fitter.run(fitter.start(given), 2), 8, {"pupil", "brightness"})
        pooled = fitter.readings.exposures
        shares = [
            error / (np.var(image, where=valid) + 1e-30)
            for error, image, valid in zip(fitter.errors(still), pooled.amplitudes, pooled.valid)
            if np.isfinite(error) and valid.any()
        ]
        return float(np.exp(np.mean(np.log(shares)))) if shares else math.inf

    def remarks(self) -> list[str]:
        """Faults of the instrument that were made up for, and that its owner should know of."""
        readings, radii = self._readings, self._instrument.radii(self._found.centres)
        return describe_faults(readings, radii, self._found.brightness**2, self._dead[readings.kind])

    def predictable(self) -> np.ndarray:
        return ~self._grazing[self._readings.kind]

    def compare(self, series: np.ndarray) -> tuple[Exposures, np.ndarray]:
        return self._readings.exposures, self._steps.predict(series)

    def descend(self, series: np.ndarray) -> float:
        return self._steps.descend(series)

    def predict(self, series: np.ndarray) -> np.ndarray:
        return self._camera.as_read(self._steps.predict(series))

    def linear_problem(self) -> tuple[SeriesOperator, np.ndarray]:
        readings, instrument, found = self._readings, self._instrument, self._found
        assert not readings.multiplexed, "summed intensities are not the moduli of a linear map"
        led, widths = readings.weights.argmax(axis=1), [(0, 0), *instrument.margins]
        operator = FourierPtychography(
            instrument.pupils(found)[led],
            instrument.split(found.centres)[0][led],
            readings.exposures.frame,
            np.pad(readings.exposures.valid, widths),
            instrument.upsample,
            found.brightness[led] * np.sqrt(readings.weights.max(axis=1)),
            instrument.wavefront,
        )
        floors = (readings.base + found.background[readings.kind]).astype(np.float32)[:, None, None]
        coherent = np.sqrt(np.maximum(readings.exposures.amplitudes**2 - floors, 0))
        return operator, operator.by_slot(np.pad(coherent, widths))

    def noise_gain(self) -> float:
        return self._steps.noise_gain()

    def amplitude_noise(self) -> float:
        return self._noise

    def arrays(self) -> dict[str, np.ndarray]:
        found, readings, stack, modes = self._found, self._readings, self._stack, self._instrument.modes
        listed = stack.leds + self._place.axis
        own = np.array([np.abs(self._leds - led).sum(axis=1).argmin() for led in listed])
        dead = readings.weights[self._dead[readings.kind]].any(axis=0)
        return {
            "pupil": modes.values(found.pupil) * modes.support,
            "wavefront": self._wavefront[self.field_of_view],
            "illumination": self._sines()[own],
            "brightness": (found.brightness**2 * ~dead)[own].astype(np.float32),
            "background": (
                found.background[readings.kind] + self._camera.floor - self.exposures.pedestal
            ).astype(np.float32),
        }

    def choices(self) -> dict[str, float | int | str]:
        corrected = " + ".join(sorted(self.findings.corrected)) or "nothing"
        choices: dict[str, float | int | str] = {
            "upsample": self._instrument.upsample,
            "corrected": corrected,
        }
        if "positions" in self.findings.corrected:
            sines = self._sines()
            heights = np.sqrt(np.maximum(1 - np.sum(sines**2, axis=1, keepdims=True), 1e-6))
            pose = fit_pose(self._leds, self._stack.led_height * sines / heights)
            choices |= {
                "array_shift": f"({pose.row * 1e3:.2f}, {pose.column * 1e3:.2f}) mm",
                "array_rotation": f"{math.degrees(pose.rotation):.1f}°",
                "array_scale": round(pose.scale, 3),
            }
        if grazing := np.count_nonzero(self._grazing[self._readings.kind]):
            choices["left_out_at_rim"] = int(grazing)
        return choices

    def _sines(self) -> np.ndarray:
        """(LED, 2): those of the light's fitted angles."""
        cycles = self._found.centres / self._instrument.camera_shape
        return cycles * self._stack.wavelength / self._stack.pixel_size

    def _may_correct(self, name: str) -> bool:
        return self._wanted is None or name in self._wanted

    def _centres(self, pose: Pose) -> np.ndarray:
        centres = frequencies(self._stack, pose.place(self._leds)) * self._instrument.camera_shape
        return np.rint(centres) if self._instrument.periodic else centres

    def _ideal(self, centres: np.ndarray) -> Calibration:
        return Calibration(
            pupil=np.zeros(self._instrument.modes.modes.shape[1], complex),
            centres=centres,
            brightness=np.ones(len(centres)),
            background=np.zeros(self._readings.kind.max() + 1),
        )

    def _find_pose(self, pooled: Readings) -> Pose:
        if self._place.known:
            return self._place.known.pose
        if not self._may_correct("positions"):
            return Pose()
        poses = likely_poses(Rims(self._stack, self._leds, pooled))
        if pooled.multiplexed:  # rims that run together show only gross errors
            poses = [pose for pose in poses if pose == Pose() or self._moves_far(pose)]
        centres, kept = [*map(self._centres, poses)], pooled.used
        for own in centres:
            lighting = Lighting(pooled, self._instrument.radii(own))
            kept &= ~lighting.on_rim() & ~lighting.dead() & (lighting.innermost() < _JUDGING_POSES)
        # A small error in the pose is soon fitted away, unless LEDs on whole pixels are thereby lost.
        margin = _CLEARLY_BETTER if self._instrument.periodic or pooled.multiplexed else 0
        fitters = [
            holding_out(StillFitter(pooled.only(kept), self._instrument, own), self._seed) for own in centres
        ]
        return poses[best_start(fitters, [*map(self._ideal, centres)], margin) if kept.any() else 0]

    def _moves_far(self, pose: Pose) -> bool:
        nominal = self._centres(Pose())
        moves = self._instrument.radii(self._centres(pose) - nominal)
        return bool(moves.max(where=self._instrument.radii(nominal) < 1, initial=0) > _FAR)

    def _set_out(self) -> tuple[StillFitter, Calibration]:
        """Find the array's pose, leave out the exposures that cannot be fitted, and guess the calibration."""
        pooled = self._readings.pooled()
        self._pose = self._find_pose(pooled)
        nominal = self._centres(self._pose)
        inside = ~pooled.weights[:, ~self._instrument.holds(nominal)].any(axis=1)
        if not pooled.levels[inside].any():
            raise InputError(f"the LEDs lie beyond the object's spectrum; {self._advice()}", self._stack.path)
        lighting = Lighting(pooled, self._instrument.radii(nominal))
        self._beyond, self._dead, self._grazing = (
            not inside.all(),
            lighting.dead(),
            lighting.on_rim() & self.free_ramp,
        )
        kept = inside & ~self._dead & ~self._grazing
        self._readings = self._readings.only(kept[self._readings.kind])
        given = self._ideal(nominal)
        if self._may_correct("brightness"):
            given = replace(given, brightness=lighting.brightness())
        return StillFitter(pooled.only(kept), self._instrument, nominal), given

    def _advice(self) -> str:
        return (
            f"--upsample {max(default_upsample(self._stack), self._instrument.upsample + 1)} would hold them"
        )

    def _trust(self, fitter: StillFitter, still: Fit) -> np.ndarray:
        """(exposure,): less than 1 where the model's error exceeds the noise, as in measured bright fields."""
        errors = np.nan_to_num(np.sqrt(fitter.errors(still)), nan=np.inf)
        return np.minimum(_NOISY * max(self._noise, errors.min()) / errors, 1)[self._readings.kind]

    def _calibrate(
        self, fitter: StillFitter, given: Calibration, advance: Advance
    ) -> tuple[Fit, frozenset[str]]:
        film = self.exposures.frames > 1
        if known := self._place.known:
            start = replace(known.calibration, centres=known.calibration.centres + fitter.nominal)
            return adapt(fitter, start, frozenset() if film else known.corrected), known.corrected
        noise = math.sqrt(self._camera.gain or 1) / 2
        plan = Plan.of(self._wanted, noise, self._seed)
        if not film or not plan.allowed:
            return calibrate_still(fitter, given, plan, advance)
        stills = start_film(fitter, self._readings, given, plan)
        frames = FilmFitter(
            self._readings.first_frames(calibrating_frames(self._readings)),
            self._instrument,
            fitter.nominal,
            noise,
            self._seed,
        )
        found, corrected = calibrate_film(frames, stills, given, plan, advance)
        mean = replace(found, spectra=found.spectra.mean(axis=0, keepdims=True))
        return fitter.run(mean, 2), corrected

    def _estimate_noise(self, still: Fit) -> float:
        """From the images if they are whole; else that of photon counts, unless the still fits better."""
        noise = math.inf if self._camera.gain is None else math.sqrt(self._camera.gain) / 2
        return noise if self._noise_measured else min(noise, still.history[-1] * self.exposures.typical)
