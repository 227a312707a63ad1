"""Time segmentation (Sutton, Noll and Fessler, 2003): off-resonance as a short sum of Fourier operators.

    exp(−2πi f t) ≈ Σₗ bₗ(t) exp(−2πi f τₗ)

The shares b are real, and fitted over all differences of two frequencies too. The normal operator, which sees only
those differences, is then a sum of as many convolutions (Fessler and others, 2005).
"""

import math

import numpy as np

from recon.errors import InputError
from recon.frozen import frozen

_ACCURACY = 1e-4
_MOST_CYCLES = 20
"""Of dephasing across the image during a readout. Time and memory grow with it."""


@frozen
class Segments:
    """The terms of the sum. Without off-resonance there is one, and both arrays are 1."""

    phases: np.ndarray
    """complex64 (segment, y, x): exp(−2πi f τₗ)."""
    shares: np.ndarray
    """float32 (segment, sample): bₗ(t)."""


ON_RESONANCE = Segments(np.ones((1, 1, 1), np.complex64), np.ones((1, 1), np.float32))


def segment(field_map: np.ndarray, times: np.ndarray) -> Segments:
    """As few segments as serve `field_map` (y, x) at `times` (sample,), whose product is in cycles."""
    spread = float(max(np.ptp(field_map), np.abs(field_map).max()))
    distinct, which = np.unique(times, return_inverse=True)
    middle, duration = (distinct[0] + distinct[-1]) / 2, float(np.ptp(distinct))
    if spread * duration > _MOST_CYCLES:
        raise InputError(
            f"the field map turns the phase by {spread * duration:.3g} cycles during a readout, and at most "
            f"{_MOST_CYCLES} are corrected; check its units, and smooth it where there is no signal"
        )
    fewest = math.ceil(2 * spread * duration) or 1
    frequencies = spread * np.cos(np.linspace(0, np.pi / 2, 4 * fewest + 32))[:, None]

    def waves(moments: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * frequencies * (moments - middle)
        return np.vstack([np.cos(angles), np.sin(angles)])

    wanted = waves(distinct)
    for count in range(fewest, 2 * fewest + 16):
        nodes = middle + duration / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        shares = np.linalg.lstsq(waves(nodes), wanted, rcond=1e-7)[0]
        if np.abs(waves(nodes) @ shares - wanted).max() < _ACCURACY:
            break
    phases = np.exp(-2j * np.pi * nodes[:, None, None] * field_map)
    return Segments(phases.astype(np.complex64), shares[:, which].astype(np.float32))
