"""The centre of k-space through time: the few numbers in each readout that follow the heart and the breath."""

import math

import numpy as np

from recon.compute.fft import ifftc, resize
from recon.containers.kspace import KSpace
from recon.frozen import frozen

_NEAR = 1.0
"""In cells of k-space: how close to the centre a readout must pass."""
_PROFILE_POINTS = 8
"""Of the coarse projection that a Cartesian line through the centre gives."""
_ANGLE_ORDER = 6
_SHORTEST_STEP = 0.008
"""Seconds. Finer steps add nothing, even at 700 beats a minute."""
_COMPONENTS = 8
_SETTLING_SHARE, _SETTLING_EXCESS = 0.2, 1.5
"""A start is unsettled if, within this share of the scan, it strays this much further than the rest ever does."""
FEWEST_VISITS = 40


@frozen(kw_only=True)
class CentreSignal:
    """Principal components (step, component) of the centre, at even `times`, without their trend."""

    times: np.ndarray
    values: np.ndarray
    brightness: np.ndarray
    """(step,): the change in the centre's total power, which is greatest when a bright heart is full."""
    settled: float
    """The time before which the magnetisation had not reached its steady state, or minus infinity."""

    @property
    def step(self) -> float:
        return float(self.times[1] - self.times[0])


def centre_samples(listed: KSpace) -> tuple[np.ndarray, np.ndarray]:
    """Which readouts of a one-frame scan pass the centre, and what they measure there (readout, channel)."""
    (data,), (mask,) = listed.data, listed.mask
    if listed.trajectory is None:
        assert listed.lines is not None
        *space, width = listed.grid
        centre = np.ravel_multi_index([size // 2 for size in space], space)
        passing = np.flatnonzero((listed.lines[0] == centre) & mask[:, width // 2])
        points = min(width, _PROFILE_POINTS * max(1, width // (listed.field_of_view or listed.grid)[-1]))
        profiles = ifftc(resize(data[:, passing], (points,)), (-1,))
        return passing, profiles.swapaxes(0, 1).reshape(len(passing), len(data) * points)
    positions = listed.trajectory[0] @ np.multiply(listed.grid, [1j, 1]).astype(np.complex64)
    distances = np.where(mask, abs(positions), np.inf)
    passing = np.flatnonzero(distances.min(1) <= _NEAR)
    # One sample for all readouts: with gradient delays, the nearest would hop, and the signal with it.
    nearest = np.bincount(distances[passing].argmin(1), minlength=1).argmax()
    passing = passing[distances[passing, nearest] <= 2 * _NEAR]
    beside = nearest + 1 if nearest + 1 < mask.shape[1] else nearest - 1
    angles = np.angle(positions[passing, beside] - positions[passing, nearest])
    return passing, _without_angle(data[:, passing, nearest].T, angles)


def centre_signal(times: np.ndarray, samples: np.ndarray) -> CentreSignal:
    """From complex `samples` (readout, channel) at rising `times`."""
    values = np.ascontiguousarray(samples, complex).view(float)
    first = _unsettled(values)
    settled, times, values = times[first] if first else -math.inf, times[first:], values[first:]
    mean = values.mean(0)
    even, values = _resampled(times, values - mean)
    values = residual(values, np.polynomial.legendre.legvander(np.linspace(-1, 1, len(even)), 1))
    axes = np.linalg.eigh(values.T @ values)[1][:, : -_COMPONENTS - 1 : -1]
    components = values @ axes
    scale = components[:, 0].std() + 1e-6 * np.linalg.norm(mean) or 1  # rounding alone is no signal
    return CentreSignal(times=even, values=components / scale, brightness=values @ mean, settled=settled)


def residual(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """`values` (row, ...) without their best fit by the columns of `regressors`."""
    return values - regressors @ np.linalg.lstsq(regressors, values, rcond=1e-6)[0]


def harmonics(cycles: np.ndarray, order: int) -> np.ndarray:
    """(row, 2 × order + 1): a constant, then the cosines, then the sines of 2π × `cycles` and its multiples."""
    angles = 2 * np.pi * np.outer(cycles, np.arange(1, order + 1))
    return np.column_stack([np.ones(len(cycles)), np.cos(angles), np.sin(angles)])


def _without_angle(samples: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Remove what follows the readout's direction: delays and eddy currents make it miss the centre."""
    if len(samples) < FEWEST_VISITS:
        return samples
    return residual(samples, harmonics(angles / (2 * np.pi), _ANGLE_ORDER)) + samples.mean(0)


def _unsettled(values: np.ndarray) -> int:
    """How many readouts at the start lie far outside all that follows."""
    early = int(_SETTLING_SHARE * len(values))
    distances = np.linalg.norm(values - values[early:].mean(0), axis=1)
    usual = distances[early:].max()
    if not early or distances[0] <= _SETTLING_EXCESS * usual:
        return 0
    return min(early, 2 * int(np.argmax(distances <= usual)))


def _resampled(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Even times, and the means of `values` around each."""
    step = max(np.ptp(times) / (len(times) - 1), _SHORTEST_STEP)
    even = times[0] + step * np.arange(max(round(np.ptp(times) / step), 1) + 1)
    cells = np.unique(np.rint((times - times[0]) / step), return_index=True, return_counts=True)
    means = np.add.reduceat(np.column_stack([times, values]), cells[1]) / cells[2][:, None]
    return even, np.column_stack([np.interp(even, means[:, 0], column) for column in means[:, 1:].T])
