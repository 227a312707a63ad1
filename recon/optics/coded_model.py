"""Coded diffraction patterns, as the phaseless methods see them."""

from dataclasses import replace

import numpy as np

from recon.containers.phaseless import CodedStack, Exposures
from recon.errors import warn
from recon.operators.optics.coded_diffraction import CodedDiffraction
from recon.operators.series import SeriesOperator, energy
from recon.optics.amplitude_fit import AmplitudeFit
from recon.optics.model import Advance, PhaselessModel
from recon.optics.momentum import descend_with_momentum

_ENOUGH_PATTERNS = 4  # for a complex object without any prior
_STILL_PATTERNS = 32
_POWER_ITERATIONS = 30
_MOST_ITERATIONS = 300
_MOMENTUM = 0.8
_SETTLED = 1e-3


class CodedModel(PhaselessModel):
    """The codes are known, so there is nothing to calibrate."""

    def __init__(self, stack: CodedStack, exposures: Exposures, seed: int) -> None:
        self.exposures, self._codes, self._seed = exposures, stack.codes, seed
        self._counted = np.issubdtype(stack.intensities.dtype, np.integer)
        self._fit = AmplitudeFit(CodedDiffraction(stack.codes, exposures.frame, exposures.valid), exposures)
        if np.count_nonzero(exposures.used) < _ENOUGH_PATTERNS:
            warn(f"fewer than {_ENOUGH_PATTERNS} patterns in all seldom fix an object; record more")

    def fit_still(self, advance: Advance) -> np.ndarray:
        """Start on a few patterns from all over the film, and finish on all of them."""
        used = np.flatnonzero(self.exposures.used)
        few = self._pooled(used[:: -(-len(used) // _STILL_PATTERNS)])
        still = self._settle(few, self._start(few), lambda done: advance(done / 2))
        return self._settle(self._pooled(used), still, lambda done: advance((1 + done) / 2))[0]

    def descend(self, series: np.ndarray) -> float:
        return self._fit.descend(series)

    def predict(self, series: np.ndarray) -> np.ndarray:
        return self._fit.predict(series)

    def linear_problem(self) -> tuple[SeriesOperator, np.ndarray]:
        return self._fit.operator, self._fit.measurements()

    def noise_gain(self) -> float:
        return self._fit.noise_gain()

    def amplitude_noise(self) -> float:
        """That of photon counts; for other units, 1% of a typical amplitude."""
        return super().amplitude_noise() if self._counted else 0.01 * self.exposures.typical

    def _pooled(self, chosen: np.ndarray) -> AmplitudeFit:
        all_, frame = self.exposures, np.zeros(len(chosen), int)
        exposures = replace(all_, amplitudes=all_.amplitudes[chosen], valid=all_.valid[chosen], frame=frame)
        return AmplitudeFit(CodedDiffraction(self._codes[chosen], frame, exposures.valid), exposures)

    def _start(self, fit: AmplitudeFit) -> np.ndarray:
        """The top eigenvector of Aᴴ diag(w) A, where w grows with the intensity and levels off."""
        operator, amplitudes = fit.operator, fit.measurements()
        weights = amplitudes**2 / (amplitudes**2 + np.mean(amplitudes**2))
        seen = operator.coverage(operator.members[0], operator.fractions)
        scale = 1 / (seen + 0.01 * seen.mean())
        noise = np.random.default_rng(self._seed).standard_normal(operator.shape, np.float32)
        image = (1 + noise).astype(np.complex64)
        for _ in range(_POWER_ITERATIONS):
            image = (operator.adjoint(weights * operator.forward(image)) * scale - 0.3 * image).astype(
                np.complex64
            )
            image /= np.sqrt(energy(image))
        return image * (energy(amplitudes) / energy(operator.forward(image))) ** 0.5

    def _settle(self, fit: AmplitudeFit, start: np.ndarray, advance: Advance) -> np.ndarray:
        image, history = descend_with_momentum(
            fit.descend, start, _MOST_ITERATIONS, _MOMENTUM, advance, _SETTLED
        )
        self.history += history
        return image
