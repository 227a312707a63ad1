"""Steps towards the measured amplitudes, for an `ExposureOperator` that needs no calibration."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from recon.compute.threads import chunks, parallel, thread_count
from recon.containers.phaseless import Exposures
from recon.operators.optics.exposures import ExposureOperator
from recon.operators.series import energy

_DAMPING = 0.1  # of one exposure's coverage
_TINY = 1e-15


def _to_residual(fields: np.ndarray, amplitudes: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Turn `fields` into their step towards `amplitudes`, in place; return the amplitudes' residual.

    The step is minus the gradient of ½(|field| − amplitude)². A pixel's noise is the same at
    every brightness on this scale, so this is close to the Poisson likelihood.
    """
    modelled = np.abs(fields)
    modelled += np.float32(_TINY)
    residual = amplitudes - modelled
    residual *= valid
    fields *= np.divide(residual, modelled, out=modelled)
    return residual


class AmplitudeFit:
    """Fits a series to `exposures`, whose intensities are |Ax|²."""

    def __init__(self, operator: ExposureOperator, exposures: Exposures) -> None:
        self.operator, self._exposures = operator, exposures
        self._energy = energy(exposures.amplitudes) or 1.0

    def descend(self, series: np.ndarray) -> float:
        """See `PhaselessModel.descend`."""
        operator, scales = self.operator, self._scales
        pieces = -(-thread_count() // len(series))

        def move(k: int) -> float:
            transformed, batches = operator.transform(series[k]), operator.batches(operator.members[k])
            parts = chunks(len(batches), -(-len(batches) // pieces))
            steps, misfits = zip(*parallel(lambda part: self._step(transformed, batches[part]), parts))
            series[k] += operator.restore(sum(steps[1:], steps[0]) * scales[k])
            return sum(misfits)

        return float(np.sqrt(sum(parallel(move, range(len(series)))) / self._energy))

    def predict(self, series: np.ndarray) -> np.ndarray:
        """See `PhaselessModel.predict`."""
        predicted = np.empty_like(self._exposures.amplitudes)
        for k, image in enumerate(series):
            transformed = self.operator.transform(image)
            for batch in self.operator.batches(np.flatnonzero(self._exposures.frame == k)):
                predicted[batch] = np.abs(self.operator.expose(transformed, batch))
        return predicted

    def measurements(self) -> np.ndarray:
        """The amplitudes, arranged as the operator's measurements."""
        return self.operator.by_slot(self._exposures.amplitudes)

    def noise_gain(self) -> float:
        """See `PhaselessModel.noise_gain`."""
        operator = self.operator
        return noise_gain(
            (operator.coverage(own, operator.fractions[own]) for own in operator.members), self._scales
        )

    def _step(self, transformed: np.ndarray, batches: list[np.ndarray]) -> tuple[np.ndarray, float]:
        step, misfit = np.zeros_like(transformed), 0.0
        for batch in batches:
            fields = self.operator.expose(transformed, batch)
            valid = self.operator.valid[batch]
            misfit += energy(_to_residual(fields, self._exposures.amplitudes[batch], valid))
            self.operator.accumulate(step, batch)
        return step, misfit

    @cached_property
    def _scales(self) -> list[np.ndarray]:
        """Each frame's inverse coverage. With pixels missing, the step must suit the densest of the rest."""
        operator = self.operator
        density = np.maximum(np.sqrt(operator.fractions), densest_patch(operator.valid))
        first = np.concatenate(operator.members)[:1]
        damping = _DAMPING * operator.coverage(first, np.ones(1, np.float32)).max()
        return [1 / (operator.coverage(own, density[own]) + damping) for own in operator.members]


def noise_gain(coverages: Iterable[np.ndarray], scales: Iterable[np.ndarray]) -> float:
    """The root mean square, over what each frame sees, of the noise in a gradient that is multiplied by its scale."""
    variances = [
        np.sum(seen * scale**2) / max(np.count_nonzero(seen), 1) for seen, scale in zip(coverages, scales)
    ]
    return float(np.sqrt(np.mean(variances)))


def densest_patch(valid: np.ndarray) -> np.ndarray:
    """(exposure,): the highest share of valid pixels in any patch of 8 × 8."""
    side = min(8, *valid.shape[1:])
    rows, columns = (size // side for size in valid.shape[1:])
    patches = valid[:, : rows * side, : columns * side].reshape(-1, rows, side, columns, side)
    return patches.sum(axis=2, dtype=np.uint8).sum(axis=3, dtype=np.uint8).max(axis=(1, 2)) / np.float32(
        side**2
    )
