"""A moving sample in an LED microscope: each frame's step towards its exposures, and calibration along the way."""

from collections.abc import Set
from functools import partial

import numpy as np

from recon.compute.threads import chunks, parallel, thread_count
from recon.frozen import frozen
from recon.operators.series import energy
from recon.optics.amplitude_fit import densest_patch, noise_gain
from recon.optics.channels import Channels
from recon.optics.microscope.fitting.learning import Evidence, Learner
from recon.optics.microscope.fitting.still import Fit, Fitter
from recon.optics.microscope.instrument import Instrument
from recon.optics.microscope.readings import Readings
from recon.solvers.series.refinement import refine

_DAMPING = 0.1  # of one bright-field LED's coverage
_CALIBRATION_MOMENTUM = 0.8
_MOMENTUM = 0.8
_LEVEL = 2.5  # times the noise: a firm prior keeps the frames from absorbing the microscope's faults


class FilmSteps:
    """Steps on a series (frame, y, x). Whatever the `learner` may learn moves along with it.

    `trust` (exposure,), up to 1, weights the exposures.
    """

    def __init__(
        self, readings: Readings, instrument: Instrument, learner: Learner, trust: np.ndarray | None = None
    ) -> None:
        self._readings, self._learner, self._trust = readings, learner, trust
        self._members = readings.exposures.by_frame()
        self._energy = energy(readings.exposures.amplitudes) or 1.0
        single, lit = learner.operator.single, readings.weights[readings.used]
        self._shares = readings.fractions * instrument.seen_share
        # With pixels missing, the step must suit the densest of the rest.
        self._density = np.maximum(np.sqrt(self._shares), densest_patch(readings.exposures.valid))
        self._damping = np.float32(_DAMPING * np.quantile(lit[lit > 0], 0.05) / single.upsample**2)
        self._scales = self._inverse_coverage()

    def descend(self, series: np.ndarray) -> float:
        """See `PhaselessModel.descend`."""
        single, pieces = self._learner.operator.single, -(-thread_count() // len(series))

        def move(frames: slice) -> tuple[float, Evidence | None]:
            evidence, misfit = self._learner.evidence(), 0.0
            for k in range(frames.start, frames.stop):
                own, spectrum = self._members[k], single.transform(series[k])
                parts = chunks(len(own), len(own) if evidence else -(-len(own) // pieces))
                steps, misfits = zip(
                    *parallel(partial(self._step, spectrum, evidence), (own[p] for p in parts))
                )
                series[k] += single.restore(sum(steps[1:], steps[0]) * self._scales[k])
                misfit += sum(misfits)
            return misfit, evidence

        groups = chunks(len(series), -(-len(series) // thread_count()))
        misfits, (evidence, *others) = zip(*parallel(move, groups))
        if evidence:
            for other in others:
                evidence.merge(other)
            self._learner.learn(evidence)
            self._scales = self._inverse_coverage()
        return float(np.sqrt(sum(misfits) / self._energy))

    def predict(self, series: np.ndarray) -> np.ndarray:
        """The amplitudes of every exposure, on the scale of the readings."""
        readings, operator = self._readings, self._learner.operator
        predicted = np.empty_like(readings.exposures.amplitudes)
        for k, image in enumerate(series):
            spectrum = operator.single.transform(image)
            for index in np.flatnonzero(readings.exposures.frame == k).tolist():
                predicted[index] = readings.predict(
                    operator, spectrum, index, self._learner.calibration.background
                )
        return predicted

    def noise_gain(self) -> float:
        """See `PhaselessModel.noise_gain`."""
        return noise_gain((self._coverage(own, self._shares) for own in self._members), self._scales)

    def _inverse_coverage(self) -> list[np.ndarray]:
        return [1 / (self._coverage(own, self._density) + self._damping) for own in self._members]

    def _coverage(self, exposures: np.ndarray, shares: np.ndarray) -> np.ndarray:
        shares = shares if self._trust is None else shares * self._trust
        lights = shares[exposures] @ self._readings.weights[exposures]
        return self._learner.operator.single.coverage(np.flatnonzero(lights), lights[lights > 0])

    def _step(
        self, spectrum: np.ndarray, evidence: Evidence | None, exposures: np.ndarray
    ) -> tuple[np.ndarray, float]:
        readings, operator = self._readings, self._learner.operator
        step, misfit = np.zeros_like(spectrum), 0.0
        together = 1 if readings.multiplexed or operator.batch == 1 else 2 * operator.batch
        for start in range(0, len(exposures), together):
            own = exposures[start : start + together]
            comparison = readings.compare(operator, spectrum, own, self._learner.calibration.background)
            misfit += energy(comparison.residual)
            boxes = comparison.boxes
            if self._trust is not None:
                boxes = boxes * self._trust[own, None, None].astype(np.float32)
            operator.accumulate(step, boxes, comparison.pattern)
            if evidence:
                evidence.add(operator, spectrum, readings, comparison)
        return step, misfit


@frozen
class FilmFitter(Fitter):
    """A round is an iteration of the refinement, for amplitudes with that `noise`.

    Exposures of one frame see one object, so what they disagree on is the microscope's, however the sample moves.
    """

    noise: float
    seed: int

    def run(self, fit: Fit, rounds: int, learn: Set[str] = frozenset()) -> Fit:
        learner = self._learner(fit, learn, _CALIBRATION_MOMENTUM, moving=True)
        steps, single = FilmSteps(self.readings, self.instrument, learner), learner.operator.single
        series = np.array([single.restore(spectrum) for spectrum in fit.spectra])
        channels, level = Channels(series.mean(axis=0)), _LEVEL * self.noise * steps.noise_gain()
        refined = refine(
            partial(channels.follow, descend=steps.descend),
            channels.split(series),
            level,
            iterations=rounds,
            first_level=2 * level,
            momentum=_MOMENTUM,
            seed=self.seed,
        )
        spectra = np.array([single.transform(image) for image in channels.join(refined.images)])
        return Fit(
            spectra=spectra, calibration=learner.calibration, history=fit.history, drifting=learner.drifting
        )
