"""What a result leaves unexplained in k-space, and the likeliest cause if that is more than noise."""

import math
from typing import Literal

import numpy as np

from recon.compute.fft import ifftc
from recon.compute.order import median, quantile
from recon.containers.kspace import KSpace
from recon.containers.result import Misfit
from recon.frozen import frozen
from recon.misfit import WORST_CELLS, judge
from recon.operators.series import energy

Fault = Literal["fold-over", "frames", "standing", "changing"]

_HIGH_PEAK, _HIGH_RATIO, _RAISED_RATIO = 1.7, 1.5, 1.15
_TELLING_PEAK = 2.5
"""Sound models leave up to about 2."""
_NEGLIGIBLE = 1e-3
"""Of the data's energy. With little noise, even a sound model leaves a residual far above it."""
_NEGLIGIBLE_OFF_GRID = 3e-3
"""No measured trajectory is exact."""
_NEGLIGIBLE_FOLD = 2e-5
"""Undersampled data let a fit absorb most of a fold, as ghosts, so a faint trace of one already matters."""
_LEAST_NOISE = 1e-5
"""Of the largest sample. No solver resolves less, so data without noise are judged against this."""
_FLOOR_MARGIN = 1.5
_ODD_FRAME = 2.0
_EDGE_EXCESS = 1.25
_DENSE_CENTRE = 0.1
"""Off the grid, samples nearer to k = 0 than this, in cycles per pixel, are crowded and count less."""


@frozen
class Diagnosis:
    """The misfit, and the kind of its structure if it has any."""

    misfit: Misfit
    fault: Fault | None
    share: float = 0.0
    """Of the data's energy, that is unexplained and no noise."""

    @property
    def asks_for_a_set(self) -> bool:
        """Whether a further set of coil maps may explain what is left."""
        if self.fault is None:  # a misfit that is too local to warn of may still be a slight fold
            return self.misfit.peak > _TELLING_PEAK and self.share > _NEGLIGIBLE
        least = {"fold-over": _NEGLIGIBLE_FOLD, "standing": _NEGLIGIBLE}.get(self.fault, math.inf)
        return self.share > least

    @property
    def odd_frames(self) -> list[int]:
        """Those that fit far worse than the rest."""
        frames = np.array(self.misfit.frames)
        return np.flatnonzero(frames > _ODD_FRAME * max(median(frames[frames > 0]), 1)).tolist()


def diagnose(kspace: KSpace, predicted: np.ndarray, noise: float) -> Diagnosis:
    """Judge the samples `predicted` of a result, which are overwritten, against `kspace` and its `noise`.

    What the model misses in every frame adds up in the time average while noise does not, and the average has few
    holes, so its picture shows where the misfit lies.
    """
    noise = max(noise, _LEAST_NOISE * float(np.abs(kspace.data).max())) or 1.0
    emphasis = _emphasis(kspace) / np.float32(noise)
    residual = np.subtract(kspace.data, predicted, out=predicted)
    residual *= emphasis[:, None]
    counted = np.square(emphasis * np.float32(noise))
    misfit = judge(residual, 1, counted.mean((1, 2)), still=_still(kspace, residual, counted))
    # An estimate of the noise may be too high, and must not hide what stands out from the residual's own floor.
    floor = min(1.0, _FLOOR_MARGIN * quantile(misfit.where, 0.25)) or 1.0
    signal = sum(energy(frame * own) for frame, own in zip(kspace.data, emphasis))
    samples = float(counted.sum(dtype=float)) * residual.shape[1]
    visits = max(samples / residual.shape[1] / math.prod(kspace.grid), 1)  # what the average has added up
    excess = (
        max(misfit.ratio**2 - floor**2, (misfit.peak**2 - floor**2) * WORST_CELLS / visits)
        * samples
        / (signal or 1)
    )
    return Diagnosis(misfit, _fault(kspace, misfit, floor), excess)


def complaint(
    diagnosis: Diagnosis,
    *,
    cartesian: bool,
    sets: int,
    coils: int,
    given_maps: bool,
    strength: float,
    gated: bool,
) -> str | None:
    """The warning that `diagnosis` calls for, given how the scan was reconstructed."""
    folds = diagnosis.fault == "fold-over" and sets == 1 < coils and not given_maps
    negligible = _NEGLIGIBLE_FOLD if folds else _NEGLIGIBLE if cartesian else _NEGLIGIBLE_OFF_GRID
    if diagnosis.fault is None or diagnosis.share < negligible:
        return None
    if diagnosis.fault == "frames":
        listed = ", ".join(map(str, diagnosis.odd_frames[:8])) + ", …" * (len(diagnosis.odd_frames) > 8)
        cause = f"frames {listed}, counted from 0, stand out: look for spikes, or for motion within them"
    elif folds:
        cause = (
            "the body seems larger than the field of view, and folds over; use --map-sets 2, or enlarge it"
        )
    elif strength > 1:
        cause = "the prior may have smoothed them too much; lower --strength"
    elif gated:
        cause = "the likeliest cause is motion within the gated frames; sort them into more phases"
    elif coils == 1 and cartesian:
        cause = "the frames may change too much from one to the next for so few samples"
    elif not cartesian:
        maps = ", wrong --maps" * given_maps
        cause = f"the likeliest causes are a wrong trajectory{maps}, motion within frames and off-resonance"
    elif diagnosis.fault == "changing" and not given_maps:
        cause = "it differs from frame to frame, so the likeliest causes are motion within frames and interference"
    elif given_maps:
        folded = ", perhaps because the body is larger than the field of view" * (
            diagnosis.fault == "fold-over"
        )
        cause = f"the given coil maps do not fit this scan{folded}; check them, or leave out --maps"
    else:
        cause = "no coil maps fit: the lines disagree, as after motion, a wrong --mask or wrong axes"
    misfit = diagnosis.misfit
    worst = max(misfit.peak, *misfit.frames)
    size = (
        f"is up to {worst:.1f} times the noise" if worst > _HIGH_PEAK else "has a pattern that noise has not"
    )
    return f"the images do not explain the data: the residual {size}; {cause}"


def _fault(kspace: KSpace, misfit: Misfit, floor: float) -> Fault | None:
    odd = Diagnosis(misfit, None).odd_frames
    if odd:
        return "frames"
    if misfit.peak < _HIGH_PEAK * floor and misfit.ratio < _HIGH_RATIO:
        return None
    if kspace.trajectory is None and _edge_excess(misfit.where) > _EDGE_EXCESS:
        return "fold-over"
    if misfit.ratio < _RAISED_RATIO * floor:  # enough readouts show even a sound model's faint errors
        return None
    return "standing" if len(misfit.frames) == 1 or misfit.peak > 1.3 * misfit.ratio else "changing"


def _edge_excess(where: np.ndarray) -> float:
    """How much worse the fit is in the outer quarters along y than in the middle half."""
    rows, quarter = np.square(where).mean(1), len(where) // 4
    if not quarter:
        return 1.0
    return math.sqrt(np.r_[rows[:quarter], rows[-quarter:]].mean() / (rows[quarter:-quarter].mean() or 1))


def _emphasis(kspace: KSpace) -> np.ndarray:
    """(frame, readout, sample): the root of how much each sample counts."""
    weights = kspace.mask.astype(np.float32)
    if kspace.weights is not None:
        weights *= kspace.weights[..., None]
    if kspace.trajectory is not None:
        weights *= np.clip(
            np.hypot(kspace.trajectory[..., 0], kspace.trajectory[..., 1]) / _DENSE_CENTRE, 0, 1
        )
    return np.sqrt(weights)


def _still(kspace: KSpace, residual: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Coil images of the residual of all frames together, in which noise alone would have unit variance."""
    if kspace.trajectory is None:
        total, counts = kspace.summed(residual), kspace.summed(counted)
    else:  # the nearest cell is exact enough to show where a misfit lies
        size, cells = np.array(kspace.grid), math.prod(kspace.grid)
        steps = (np.rint(kspace.trajectory * size.astype(np.float32)).astype(int) + size // 2) % size
        places = (steps[..., 0] * size[1] + steps[..., 1]).ravel()
        total = np.zeros((residual.shape[1], cells), np.complex64)
        for target, coil in zip(total, residual.swapaxes(0, 1)):
            np.add.at(target, places, coil.ravel())
        total, counts = total.reshape(-1, *size), np.bincount(places, counted.ravel(), cells).reshape(size)
    total *= (1 / np.sqrt(np.maximum(counts * np.mean(counts > 0), 1e-9))).astype(np.float32)
    return ifftc(total, range(1, total.ndim))
