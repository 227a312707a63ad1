"""How a simulated microscope differs from what its file says."""

import math
from dataclasses import replace

import numpy as np

from recon.frozen import frozen
from recon.optics.microscope.led_array import Pose
from recon.options.simulate_phaseless import SimulateFpmOptions

# The usual faults, of the size that a printed LED board under a cheap objective has.
_ABERRATION = 0.5  # radians, in root mean square
_SHIFT, _SCATTER = 0.25e-3, 0.1e-3  # metres: of the array, and of each LED in it
_TURN, _SCALE = math.radians(2), 0.015
_UNEVEN = 0.08
_OFFSET, _READ_NOISE = 64.0, 2.5  # counts


@frozen(kw_only=True)
class Faults:
    """A microscope as it really is."""

    places: np.ndarray
    """(LED, 2), in metres."""
    brightness: np.ndarray
    zernikes: np.ndarray
    """The coefficients of `aberrations`, in radians."""
    offset: float = 0.0
    read_noise: float = 0.0

    def read(self, light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The camera's counts for that many photons."""
        counts = rng.poisson(light)
        return (
            np.rint(counts + rng.normal(self.offset, self.read_noise, counts.shape))
            if self.read_noise
            else counts
        )


def draw_faults(grid: np.ndarray, options: SimulateFpmOptions, rng: np.random.Generator) -> Faults:
    """Those that `options` name, for LEDs that should be at `grid`, and with `faults` the usual ones on top."""
    pose = Pose(0.8e-3 * options.shift, -0.6e-3 * options.shift, math.radians(options.rotation))
    named = Faults(
        places=pose.place(grid),
        brightness=np.exp(options.flicker * rng.standard_normal(len(grid))),
        zernikes=options.aberration / math.sqrt(3) * np.array([1, 1, 0, 1, 0, 0]),
    )
    if not options.faults:
        return named
    row, column, turn, scale = rng.choice([-1, 1], 4) * (_SHIFT, _SHIFT, _TURN, _SCALE)
    mix = rng.standard_normal(len(named.zernikes))
    return replace(
        named,
        places=Pose(row, column, turn, 1 + scale).place(named.places) + rng.normal(0, _SCATTER, grid.shape),
        brightness=named.brightness * np.exp(rng.normal(0, _UNEVEN, len(grid))),
        zernikes=named.zernikes + _ABERRATION * mix / np.linalg.norm(mix),
        offset=_OFFSET,
        read_noise=_READ_NOISE,
    )


def aberrations(zernikes: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Defocus, two astigmatisms, two comas and spherical aberration, at points of the unit disc."""
    squared = y**2 + x**2
    modes = [
        3**0.5 * (2 * squared - 1),
        6**0.5 * (y**2 - x**2),
        6**0.5 * 2 * y * x,
        8**0.5 * (3 * squared - 2) * y,
        8**0.5 * (3 * squared - 2) * x,
        5**0.5 * (6 * squared**2 - 6 * squared + 1),
    ]
    return np.tensordot(zernikes, modes, 1)
