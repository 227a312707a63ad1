"""A phantom that relaxes: vials of known T1 and T2 in a body with a small lesion."""

import numpy as np

from recon.frozen import frozen
from recon.mri.simulation.phantom import background_phase

T1 = (1000.0, 200.0, 400.0, 650.0, 1300.0, 1600.0, 2000.0)
T2 = (60.0, 20.0, 35.0, 90.0, 120.0, 160.0, 200.0)
"""In milliseconds: the body, then each vial."""
LESION = len(T1) + 1
"""Its label. Air is 0, the body 1, and the vials follow."""
LESION_FACTOR = 1.2
USUAL_DELAYS = {
    "inversion": (50, 100, 180, 280, 420, 600, 850, 1200, 1700, 2400, 3400, 5000),
    "look-locker": tuple(range(40, 4000, 165)),
    "saturation": (50, 120, 200, 320, 480, 700, 1000, 1400, 2000, 2800, 4000, 6000),
    "echoes": tuple(range(10, 170, 10)),
}

_DENSITIES = (0.7, 1.0, 0.55, 0.85, 0.6, 0.9, 1.0)
_READOUT_RATE = 4e-4
"""What Look-Locker readouts add to 1 / T1, in 1/ms: −ln(cos α) / TR for about 4° every 6 ms."""


@frozen
class RelaxingPhantom:
    """A series (frame, y, x), and what a fit of it should find."""

    images: np.ndarray
    times: np.ndarray
    """(y, x): T1 or T2 in milliseconds, and 0 in air."""
    labels: np.ndarray
    delays: tuple[float, ...]


def relaxing_phantom(kind: str, size: int, delays: tuple[float, ...] | None = None) -> RelaxingPhantom:
    """The phantom under one `kind` of sequence from `USUAL_DELAYS`. The lesion is 3 pixels wide at any size."""
    delays = delays or tuple(map(float, USUAL_DELAYS[kind]))
    y, x = (np.indices((size, size)) - size // 2) / size
    labels = (np.hypot(y / 0.4, x / 0.44) < 1).astype(int)
    for vial in range(len(T1) - 1):
        angle = 2 * np.pi * (vial + 0.2) / (len(T1) - 1)
        labels[np.hypot(y - 0.24 * np.sin(angle), x - 0.27 * np.cos(angle)) < 0.075] = 2 + vial
    row, column = size // 2 + size // 32, size // 2 - size // 24
    labels[row - 1 : row + 2, column - 1 : column + 2] = LESION

    table = T2 if kind == "echoes" else T1
    times = np.array([1, *table, LESION_FACTOR * table[0]])[labels]
    texture = 1 + 0.06 * np.sin(41 * x + 9 * np.sin(13 * y)) * np.cos(29 * y)
    density = np.array([0, *_DENSITIES, _DENSITIES[0]])[labels] * texture
    images = density * _signal(kind, np.array(delays)[:, None, None], times)
    images = (images * background_phase(images.shape)).astype(np.complex64)
    return RelaxingPhantom(images, (times * (labels > 0)).astype(np.float32), labels, delays)


def _signal(kind: str, delays: np.ndarray, times: np.ndarray) -> np.ndarray:
    if kind == "echoes":
        return np.exp(-delays / times)
    steady = 1 / (1 + _READOUT_RATE * times) if kind == "look-locker" else 1
    start = 0 if kind == "saturation" else -1
    return steady + (start - steady) * np.exp(-delays / (steady * times))
