"""Least squares for one voxel's curve, by a search over the one unknown that is not linear."""

import numpy as np

from recon.compute.threads import chunks, parallel
from recon.frozen import frozen
from recon.mri.mapping.model import Relaxation

_VOXELS_IN_A_TASK = 1024


@frozen
class Curves:
    """For each voxel: `amplitude` times the model's curve for `time`, plus `offset`."""

    time: np.ndarray
    amplitude: np.ndarray
    offset: np.ndarray
    values: np.ndarray
    """(voxel, frame)."""


def best_curves(signals: np.ndarray, model: Relaxation, with_offset: bool) -> Curves:
    """The closest curves to real `signals` (voxel, frame). Every time is tried, so no minimum is local."""

    def shapes(curves: np.ndarray) -> np.ndarray:
        return curves - curves.mean(1, keepdims=True) if with_offset else curves

    logarithms, atoms = np.log(model.times), shapes(model.curves(model.times))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)

    def search(part: slice) -> np.ndarray:
        return _peaks(np.square(signals[part] @ atoms.T))

    places = np.concatenate([[], *parallel(search, chunks(len(signals), _VOXELS_IN_A_TASK))])
    time = np.exp(np.interp(places, np.arange(len(logarithms)), logarithms))
    curves = model.curves(time)
    own = shapes(curves)
    amplitude = np.vecdot(own, signals) / np.vecdot(own, own)
    values = amplitude[:, None] * curves
    offset = (signals - values).mean(1) * with_offset
    return Curves(time, amplitude, offset, values + offset[:, None])


def _peaks(scores: np.ndarray) -> np.ndarray:
    """The fractional index of each row's maximum."""
    best = scores.argmax(1)
    inner = best.clip(1, scores.shape[1] - 2)
    before, at, after = np.take_along_axis(scores, inner[:, None] + np.arange(-1, 2), 1).T
    bend = 2 * at - before - after
    return best + np.divide(
        after - before, 2 * bend, out=np.zeros_like(at), where=(bend > 0) & (best == inner)
    )
