"""One still object from an LED microscope, by sweeps that visit the exposures one by one from the axis outwards."""

from abc import ABC, abstractmethod
from collections.abc import Set
from dataclasses import replace

import numpy as np

from recon.frozen import frozen
from recon.operators.optics.multiplexed import MultiplexedPtychography
from recon.operators.series import energy
from recon.optics.microscope.fitting.learning import Freedom, Learner
from recon.optics.microscope.fitting.phase_contrast import phase_contrast
from recon.optics.microscope.instrument import Calibration, Instrument
from recon.optics.microscope.readings import Readings

_MOMENTUM = 0.72  # slowly varying phase is barely transferred, and takes ten times the sweeps without it
_CALIBRATION_MOMENTUM = 0.5
_FIRST_STEP, _LAST_STEP = 0.9, 0.3  # long to move, then short to average the noise
_DIM = 0.02  # of the intensity: the steps of fainter LEDs, which may be dead, are shortened


@frozen(kw_only=True)
class Fit:
    """An object's centred spectra (frame, y, x), and the microscope that they were fitted with."""

    spectra: np.ndarray
    calibration: Calibration
    history: tuple[float, ...] = ()
    drifting: bool = False
    """Whether the calibration had not come to rest."""


@frozen
class Fitter(ABC):
    """Fits `readings` from an `instrument` whose LEDs are expected at the `nominal` centres."""

    readings: Readings
    instrument: Instrument
    nominal: np.ndarray

    def cost(self, fit: Fit) -> float:
        """The mean log error on the held-out pixels, in which faint exposures count as much as bright ones."""
        errors = self.errors(fit)
        return float(np.nanmean(np.log(errors))) if np.isfinite(errors).any() else 0.0

    def errors(self, fit: Fit) -> np.ndarray:
        """See `Readings.errors`."""
        operator = self.instrument.operator(fit.calibration)
        return self.readings.errors(operator, fit.spectra, fit.calibration.background)

    def radii(self) -> np.ndarray:
        """(exposure,): how far its innermost LED is from the axis, where 1 is the aperture's rim."""
        radii = self.instrument.radii(self.nominal)
        return np.where(self.readings.weights > 0, radii, np.inf).min(axis=1)

    @abstractmethod
    def run(self, fit: Fit, rounds: int, learn: Set[str] = frozenset()) -> Fit:
        """Improve the object, and the corrections in `learn`."""

    def _learner(self, fit: Fit, learn: Set[str], momentum: float, moving: bool = False) -> Learner:
        freedom = Freedom(
            corrections=learn,
            momentum=momentum,
            nominal=self.nominal,
            least_background=-self.readings.base / 2,
            moving=moving,
        )
        return Learner(self.instrument, fit.calibration, freedom)


class StillFitter(Fitter):
    """A round is a sweep, whose steps are nearly projections on each image in turn."""

    def only(self, kept: np.ndarray) -> "StillFitter":
        return replace(self, readings=self.readings.only(kept))

    def innermost(self, fields: int) -> np.ndarray:
        """(exposure,): those nearest to the axis, until they hold that many `fields` of single LEDs."""
        radii, order = self.radii(), np.argsort(self.radii(), kind="stable")
        counts = (np.count_nonzero(self.readings.weights, axis=1) * self.readings.used)[order]
        taken = order[np.cumsum(counts) - counts < fields]
        return (
            np.isin(np.arange(len(radii)), taken)
            if self.readings.multiplexed
            else radii <= radii[taken].max()
        )

    def start(self, calibration: Calibration) -> Fit:
        """An empty slide of the right brightness, with the phase that patterns of LEDs show directly."""
        readings, operator = self.readings, self.instrument.operator(calibration)
        radii = self.instrument.radii(calibration.centres)
        direct = readings.weights @ (calibration.brightness**2 * (radii < 1)) / readings.weights.max(axis=1)
        bright = readings.used & (direct > 0)
        level = np.median(readings.levels[bright] / direct[bright]) if bright.any() else readings.levels.max()
        image = np.full(self.instrument.shape, np.sqrt(level), np.complex64)
        if readings.multiplexed:
            image *= np.exp(phase_contrast(readings, self.instrument, calibration))
        return Fit(spectra=operator.single.transform(image)[None], calibration=calibration)

    def run(self, fit: Fit, rounds: int, learn: Set[str] = frozenset()) -> Fit:
        learner, readings = self._learner(fit, learn, _CALIBRATION_MOMENTUM), self.readings
        order = [index for index in np.argsort(self.radii(), kind="stable").tolist() if readings.used[index]]
        spreads = {index: self._spread(learner.operator, fit.calibration, index) for index in order}
        spectrum = before = fit.spectra[0]
        history, total = list(fit.history), energy(readings.exposures.amplitudes) or 1.0
        for step in np.geomspace(_FIRST_STEP, _LAST_STEP, rounds):
            spectrum, before = spectrum + np.float32(_MOMENTUM) * (spectrum - before), spectrum
            operator, evidence, misfit = learner.operator, learner.evidence(), 0.0
            for index in order:
                comparison = readings.compare(
                    operator, spectrum, np.array([index]), learner.calibration.background
                )
                pattern = comparison.pattern
                misfit += energy(comparison.residual)
                if evidence:
                    evidence.add(operator, spectrum, readings, comparison)
                light = np.max(pattern.weights * (operator.single.brightness[pattern.leds] ** 2 + _DIM))
                length = np.float32(step * (1 + _DIM) * self.instrument.upsample**2 / light)
                operator.accumulate(spectrum, comparison.boxes * (length * spreads[index]), pattern)
            if evidence:
                learner.learn(evidence)
            history.append(float(np.sqrt(misfit / total)))
        return Fit(
            spectra=spectrum[None],
            calibration=learner.calibration,
            history=tuple(history),
            drifting=learner.drifting,
        )

    def _spread(self, operator: MultiplexedPtychography, calibration: Calibration, index: int) -> np.ndarray:
        """(lit LED, *box) or one number: the inverse of how well the exposure covers each frequency."""
        pattern, modes = self.readings.patterns[index], self.instrument.modes
        inverse = np.float32(1)
        if calibration.pupil.real.any():
            transfer = np.abs(modes.values(calibration.pupil)) ** 2
            inverse = 1 / (0.7 * transfer + 0.3 * transfer[modes.support].max())
        if len(pattern.leds) == 1:
            return np.asarray(inverse)
        lights = pattern.weights * calibration.brightness[pattern.leds] ** 2
        covered = np.zeros(self.instrument.shape, np.float32)
        for led, light in zip(pattern.leds, lights / lights.max()):
            covered[operator.windows[led]] += light * modes.reach
        return inverse / np.maximum([covered[operator.windows[led]] for led in pattern.leds], 1)
