"""Which corrections an LED microscope needs: each is tried in turn, and kept if the fit is clearly better."""

from collections.abc import Set
from dataclasses import replace

import numpy as np

from recon.containers.phaseless import Exposures
from recon.optics.bright_field import is_bright
from recon.optics.fourier_still import Still, StillFitter
from recon.optics.model import Advance

_WORTHWHILE = 0.1  # fall of the mean log misfit
_DEFOCUS_TRIALS = np.arange(-15, 16, 2.5)  # radians at the pupil's rim
_NUDGE_ROUNDS = 3


def steps(count: int) -> np.ndarray:
    """Step lengths for `count` sweeps: long to move, then short to average the noise."""
    return np.geomspace(0.9, 0.3, count)


def calibrate(
    fitter: StillFitter, start: Still, wanted: Set[str] | None, advance: Advance
) -> tuple[Still, frozenset[str]]:
    """The still with the `wanted` corrections, or with those that pay if that is `None`; and their names."""
    best, kept = fitter.sweep(start, steps(10)), frozenset[str]()
    trials = {
        "pupil": _try_pupil,
        "positions": _try_positions,
        "brightness": _try_brightness,
        "background": _try_background,
    }
    for done, (name, attempt) in enumerate(trials.items(), 1):
        advance(done / (len(trials) + 2))
        if wanted is None or name in wanted:
            trial = attempt(fitter, start, best, kept | {name})
            if wanted is not None or trial.cost < best.cost - _WORTHWHILE:
                best, kept = trial, kept | {name}
    return fitter.sweep(best, steps(12 if kept else 6), kept), kept


def stray_light(exposures: Exposures) -> np.ndarray:
    """(exposure,): a first guess of the background, from the darkest patches of the dark-field images."""
    count, height, width = exposures.valid.shape

    def binned(values: np.ndarray) -> np.ndarray:
        patches = values[:, : height // 2 * 2, : width // 2 * 2].reshape(count, height // 2, 2, width // 2, 2)
        return patches.sum(axis=(2, 4), dtype=np.float32).reshape(count, -1)

    floors = np.zeros(count, np.float32)
    for index, (sums, counts) in enumerate(zip(binned(exposures.amplitudes**2), binned(exposures.valid))):
        if counts.any():
            floors[index] = np.quantile(sums[counts > 0] / counts[counts > 0], 0.02)
    bright = is_bright(exposures)
    dark = floors[exposures.used & ~bright]
    floors[bright] = np.median(dark) if len(dark) else 0
    return floors


def _try_pupil(fitter: StillFitter, start: Still, best: Still, learn: Set[str]) -> Still:
    """Gradient steps find about two radians of aberration, so defocus is first searched for coarsely."""
    bright = is_bright(fitter.exposures)
    only_bright = replace(fitter.exposures, valid=fitter.exposures.valid & bright[:, None, None])
    quick = replace(fitter, exposures=only_bright)
    starts = [start.with_calibration(pupil=fitter.modes.defocused(radians)) for radians in _DEFOCUS_TRIALS]
    choice = int(np.argmin([quick.sweep(one, steps(4)).cost for one in starts]))
    if _DEFOCUS_TRIALS[choice] != 0:
        best = fitter.sweep(starts[choice], steps(3))
    return fitter.sweep(best, steps(12), learn)


def _try_positions(fitter: StillFitter, start: Still, best: Still, learn: Set[str]) -> Still:
    for _ in range(_NUDGE_ROUNDS):
        nudged = fitter.nudge(best)
        if np.array_equal(nudged.calibration.shifts, best.calibration.shifts):
            break
        best = fitter.sweep(nudged, steps(3), learn)
    return best


def _try_brightness(fitter: StillFitter, start: Still, best: Still, learn: Set[str]) -> Still:
    return fitter.sweep(best, steps(6), learn)


def _try_background(fitter: StillFitter, start: Still, best: Still, learn: Set[str]) -> Still:
    return fitter.sweep(best.with_calibration(background=stray_light(fitter.exposures)), steps(6), learn)
