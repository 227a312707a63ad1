"""Maps of a relaxation time from a reconstructed series."""

import math

import numpy as np

from recon.frozen import frozen
from recon.mri.mapping.model import Relaxation
from recon.mri.mapping.search import Curves, best_curves
from recon.mri.mapping.signals import phase_turns, real_signals

_FAINTEST, _BRIGHT = 0.03, 0.3
"""Of the series' brightest tissue: what is fitted at all, and what decides between forms of the model."""
_ABOVE_NOISE = 4.5
"""A curve's peak over the noise of its real part. Noise alone stays below."""
_LOOK_LOCKER = 1.02
"""Readouts drive the signal to a steady state below M0, which is the only way for B/A − 1 to exceed 1."""
_LEFT_BY_SATURATION = 0.02
"""Of M0. If most voxels agree that the pulse leaves this much, it is fitted."""
_WELL_FITTED = 0.02
"""A relative residual below this leaves no doubt about the polarity."""
_NOISE_FLOOR_ROUNDS = 8
POOR_FIT = 0.1


@frozen
class Maps:
    """What a fit gives. Every array is shaped as one frame, and zero outside `mask`."""

    time: np.ndarray
    """In milliseconds."""
    m0: np.ndarray
    """The fully relaxed signal, in the images' units."""
    error: np.ndarray
    """The residual's root mean square, over the curve's largest value."""
    mask: np.ndarray
    form: str
    """The quantity and its model, for users: `T2*: A exp(-t/T2*)`."""


def fit_maps(images: np.ndarray, model: Relaxation) -> Maps:
    """Fit `model` to each voxel of complex `images` (frame, ..., y, x) that holds signal."""
    levels = np.abs(images).max(0)
    scale = float(np.quantile(levels[levels > 0], 0.99)) if levels.any() else 1.0
    fitted, images = levels > _FAINTEST * scale, images / np.float32(scale)
    signals = real_signals(images, model)[:, fitted].T.astype(float)
    bright = levels[fitted] > _BRIGHT * scale
    with_offset = model.inverts or (model.name == "t1" and _saturates_partly(signals[bright], model))
    curves = best_curves(signals, model, with_offset)
    if model.inverts:
        signals, curves = _with_better_polarity(np.abs(images[:, fitted].T), signals, curves, model, bright)
    noise = _noise((signals - curves.values)[bright], 2 + with_offset)
    if not model.inverts and noise:
        noise /= math.sqrt(np.mean(_rician_variance(curves.values[bright] / noise)))
        curves = _without_noise_floor(signals, curves, noise, model, with_offset)

    if model.name == "t1":
        time, m0, form = _recovery(curves, model, bright, with_offset)
    else:
        name = "T2*" if bright.any() and phase_turns(images[:, fitted].T[bright], model.delays) else "T2"
        time, m0, form = curves.time, curves.amplitude, f"{name}: A exp(-t/{name})"
    peaks = np.abs(curves.values).max(1)
    error = np.sqrt(np.mean(np.square(signals - curves.values), 1)) / np.maximum(peaks, 1e-30)
    # Faint artefacts around the object would set the map's whole range. A bright voxel stays, with its error.
    strays = ~bright & model.at_limit(time) & (error > POOR_FIT)
    mask = fitted.copy()
    mask[fitted] = kept = (peaks > _ABOVE_NOISE * noise) & ~strays

    def placed(values: np.ndarray) -> np.ndarray:
        picture = np.zeros(mask.shape, np.float32)
        picture[mask] = values[kept]
        return picture

    return Maps(placed(time), placed(scale * np.abs(m0)), placed(error), mask, form)


def _recovery(
    curves: Curves, model: Relaxation, bright: np.ndarray, with_offset: bool
) -> tuple[np.ndarray, np.ndarray, str]:
    """T1, M0 and the form, from curves A − B exp(−t/T)."""
    steady = curves.amplitude + curves.offset
    if not with_offset:
        return curves.time, steady, "T1: A (1 - exp(-t/T1))"
    inverted = curves.amplitude - curves.offset  # B − A
    factor = np.divide(inverted, steady, out=np.ones_like(steady), where=steady > 0)
    due = model.inverts and bright.any() and np.median(factor[bright]) > _LOOK_LOCKER
    if not (due or model.preparation == "look-locker"):
        return curves.time, steady, "T1: A - B exp(-t/T1)"
    time = np.clip(curves.time * factor, *model.times[[0, -1]])
    return time, inverted, "T1: A - B exp(-t/T1*) with Look-Locker's correction"


def _with_better_polarity(
    magnitudes: np.ndarray, signals: np.ndarray, curves: Curves, model: Relaxation, bright: np.ndarray
) -> tuple[np.ndarray, Curves]:
    """`signals` and their `curves`, unless the phase has told no polarity, as when each frame has its own.

    Then the frames before the null are negative, and the faintest frame takes the sign that fits better.
    """
    misfits = np.square(signals - curves.values).sum(1)[bright]
    if not bright.any() or np.median(misfits / np.square(signals).sum(1)[bright]) < _WELL_FITTED**2:
        return signals, curves
    delays = np.array(model.delays)
    nulls = delays[magnitudes.argmin(1), None]
    tried = [
        np.where(before, -magnitudes, magnitudes).astype(float)
        for before in (delays < nulls, delays <= nulls)
    ]
    early, late = (np.square(one - best_curves(one, model, True).values).sum(1) for one in tried)
    if np.median(np.minimum(early, late)[bright]) > np.median(misfits) / 4:
        return signals, curves
    restored = np.where((early < late)[:, None], *tried)
    return restored, best_curves(restored, model, with_offset=True)


def _saturates_partly(signals: np.ndarray, model: Relaxation) -> bool:
    """Whether the curves start clearly away from zero, so that a third unknown is worth its noise."""
    if len(set(model.delays)) < 3 or not len(signals):
        return False
    curves = best_curves(signals, model, with_offset=True)
    return bool(abs(np.median(curves.offset / signals.max(1))) > _LEFT_BY_SATURATION)


def _noise(residuals: np.ndarray, unknowns: int) -> float:
    """The deviation of a real signal's noise. Neighbouring voxels share what the model misses, but not that."""
    spare = residuals.shape[1] - unknowns
    if spare < 1 or len(residuals) < 2:
        return 0.0
    usual = spare * (1 - 2 / (9 * spare)) ** 3  # the median of χ², by Wilson and Hilferty
    return math.sqrt(np.median(np.square(np.diff(residuals, axis=0)).sum(1)) / (2 * usual))


def _rician_variance(signals: np.ndarray) -> np.ndarray:
    """Of a magnitude, to within 5%, where the noise of the real part is 1. Faint signals vary less."""
    return 1 - (math.pi / 2 - 1) * np.exp(-np.square(signals) / 3)


def _without_noise_floor(
    magnitudes: np.ndarray, curves: Curves, noise: float, model: Relaxation, with_offset: bool
) -> Curves:
    """The most likely curves under Rician noise, by expectation and maximisation.

    The magnitude of noise is never zero, which lengthens a decay. Each round replaces a magnitude by the
    part of it that is expected to be in phase with the signal.
    """
    from scipy.special import i0e, i1e

    def in_phase(measured: np.ndarray, expected: np.ndarray) -> np.ndarray:
        certainty = measured * np.abs(expected) / noise**2
        return measured * i1e(certainty) / i0e(certainty)

    signals = in_phase(magnitudes, curves.values)
    faint = (curves.values.min(1) < 3 * noise) & (curves.values.max(1) > _ABOVE_NOISE * noise)
    for _ in range(_NOISE_FLOOR_ROUNDS):
        signals[faint] = in_phase(magnitudes[faint], best_curves(signals[faint], model, with_offset).values)
    return best_curves(signals, model, with_offset)
