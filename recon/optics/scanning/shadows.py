"""Out of focus, each pattern is a shadow of the sample. How it moves with the scan tells where the focus is."""

import math
from collections.abc import Callable

import numpy as np

from recon.frozen import frozen
from recon.optics.scanning.geometry import Turn, neighbours

_PAIRS = 96
_LARGEST_SIDE = 256
_SIGNIFICANT = 6.0
_ANGLES = np.arange(-88.0, 92.0, 4.0)


@frozen
class Shadow:
    """How the sample's shadow follows the scan."""

    scale: float
    """A detector pixel at the sample, in the positions' unit: negative if the beam converges there."""
    beam: float
    """The width of the beam on the detector, in pixels."""
    turn: Turn
    """What brings the positions onto the axes along which the shadow moves, within a right angle either way."""


def track_shadow(intensities: np.ndarray, positions: np.ndarray, valid: np.ndarray | None) -> Shadow | None:
    """Find the scale and turn at which neighbouring patterns match best. `None` if none stands out, as in a focus."""

    def amplitudes(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.sqrt(np.nan_to_num(intensities[chosen].astype(np.float32), posinf=0).clip(0))
        return values, np.broadcast_to(True if valid is None else valid, intensities.shape)[chosen]

    return follow_shadow(amplitudes, positions)


def follow_shadow(
    amplitudes: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], positions: np.ndarray
) -> Shadow | None:
    """As `track_shadow`, where `amplitudes` gives those of some exposures, and their valid pixels."""
    first, second = neighbours(positions, _PAIRS, crosswise=True)
    moves = positions[second] - positions[first]
    step = np.median(np.linalg.norm(moves, axis=1))
    if len(first) < 12 or step == 0:
        return None
    values, valid = amplitudes(np.concatenate([first, second]))
    binning = math.ceil(max(values.shape[1:]) / _LARGEST_SIDE)
    ripples = _ripples(values, valid, binning)
    ones, others = np.split(np.fft.rfft2(ripples), 2)
    correlations = np.fft.irfft2(ones * others.conj(), ripples.shape[1:])
    # Patterns of a probe in focus resemble their neighbours too, but equally at opposite lags.
    lopsided = correlations - np.roll(correlations[:, ::-1, ::-1], 1, axis=(1, 2))
    rates = np.geomspace(0.7, 0.4 * min(ripples.shape[1:]), 400) / step  # binned pixels per unit of position

    def excess(turn: Turn) -> float:
        return _best_rate(lopsided, turn.apply(moves), rates[::5])[1]

    turn = max((Turn(float(angle), mirrored) for mirrored in (False, True) for angle in _ANGLES), key=excess)
    turn = max((turn.plus(angle) for angle in (-2, -1, 0, 1, 2)), key=excess)
    rate, _, significance = _best_rate(lopsided, turn.apply(moves), rates)
    if significance < _SIGNIFICANT:
        return None
    power = np.mean(ripples**2, axis=0)
    return Shadow(1 / (rate * binning), binning * float(power.sum() / np.linalg.norm(power)), turn)


def _ripples(amplitudes: np.ndarray, valid: np.ndarray, binning: int) -> np.ndarray:
    """The amplitudes, equally bright and binned, less their mean, which holds the beam's own structure."""
    height, width = (size // binning * binning for size in amplitudes.shape[1:])
    scales = [1 / (np.linalg.norm(pattern * own) or 1) for pattern, own in zip(amplitudes, valid)]
    mean = sum(pattern * own * scale for pattern, own, scale in zip(amplitudes, valid, scales))
    mean /= np.maximum(valid.sum(axis=0, dtype=np.float32), 1)
    ripples = np.empty((len(amplitudes), height // binning, width // binning), np.float32)
    for ripple, pattern, own, scale in zip(ripples, amplitudes, valid, scales):
        whole = (own * (pattern * scale - mean))[:height, :width]
        ripple[...] = whole.reshape(-1, binning, width // binning, binning).sum((1, 3))
        ripple /= max(np.linalg.norm(ripple), 1e-30)
    return ripples


def _best_rate(lopsided: np.ndarray, moves: np.ndarray, rates: np.ndarray) -> tuple[float, float, float]:
    """The signed rate, its excess correlation, and that excess in standard errors."""
    from scipy.ndimage import map_coordinates

    lags = moves.T[:, :, None] * rates
    pairs = np.broadcast_to(np.arange(len(moves))[:, None], lags.shape[1:])
    excess = map_coordinates(lopsided, [pairs, *lags], order=1, mode="grid-wrap")
    best = int(abs(excess.mean(axis=0)).argmax())
    mean, spread = excess[:, best].mean(), excess[:, best].std() + 1e-12
    return float(np.sign(mean) * rates[best]), float(abs(mean)), float(abs(mean) / spread * len(moves) ** 0.5)
