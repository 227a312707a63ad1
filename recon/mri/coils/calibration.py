"""The still, low-resolution view of a scan from which coil maps and virtual coils are learnt."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from recon.compute.fft import fftc, ifftc, plan, resize
from recon.compute.order import median
from recon.compute.threads import chunks, parallel, thread_count
from recon.containers.kspace import KSpace, at_lines, line_table
from recon.frozen import frozen
from recon.mri.trajectories.average import pooled
from recon.solvers.conjugate_gradient import conjugate_gradient

_WIDTH = {2: 112, 3: 40}
"""Of the centre of k-space that is used, for a slice and for a volume."""
_WIDTH_OFF_GRID = 64
"""Spokes and spirals are densest at the centre, and a wider one gave no better maps."""
_QUICK_SHARE = 0.72
_TRUST_POWER = 0.5
"""Between equal weights (0) and inverse variances (1), which would leave the fit badly conditioned."""


@frozen(kw_only=True)
class Calibration:
    """The centre of k-space without its time axis. Arrays are (coil, [z,] y, x) on a coarse grid."""

    samples: np.ndarray
    """Cartesian k-space, to be trusted only where `known`."""
    known: np.ndarray
    """bool ([z,] y, x)."""
    back_projection: np.ndarray
    """FᴴWy, for weights W ≤ 1 that say how far each sample is trusted."""
    normal: Callable[[np.ndarray], np.ndarray]
    """FᴴWF of coil images."""
    energy: float
    """yᴴWy."""
    count: float
    """Independent samples in each coil, at least 1."""
    drift: float = 0.0
    """The error that change over time leaves in the average, over the noise of one frame (both energies)."""
    quick: bool = False
    """Whether maps are to be found with less care."""


def centre_of(kspace: KSpace, width: int | None = None, quick: bool = False) -> KSpace:
    """A copy of the scan at a resolution of at most `width` pixels."""
    usual = _WIDTH[len(kspace.grid)] if kspace.trajectory is None else _WIDTH_OFF_GRID
    usual = 8 * round(_QUICK_SHARE * usual / 8) if quick and len(kspace.grid) == 2 else usual
    grid = tuple(min(length, width or usual) for length in kspace.grid)
    if kspace.trajectory is None:
        return _cartesian_centre(kspace, grid)
    trajectory = kspace.trajectory * np.divide(kspace.grid, grid, dtype=np.float32)
    mask = kspace.mask & (np.maximum(np.abs(trajectory[..., 0]), np.abs(trajectory[..., 1])) <= 0.5)
    if kspace.weights is not None:  # readouts that gating hardly counts show the body in another place
        mask &= (kspace.weights >= 0.5 * kspace.weights.max())[..., None]
    used = mask.any((0, 1))
    data, trajectory = kspace.data[..., used] * mask[:, None, :, used], trajectory[:, :, used]
    return KSpace(data=data, mask=mask[..., used], grid=grid, trajectory=trajectory.clip(-0.5, 0.5))


def _cartesian_centre(kspace: KSpace, grid: tuple[int, ...]) -> KSpace:
    mask = resize(kspace.mask_on_grid(), grid).reshape(len(kspace.mask), -1, grid[-1])
    lines = line_table(mask)
    mask = at_lines(mask, lines)
    numbers = kspace.on_grid(np.indices((*kspace.mask.shape[:2], 1))[1])
    readouts = at_lines(resize(numbers, (*grid[:-1], 1)).reshape(len(mask), -1), lines)
    data = np.stack([resize(frame.take(own, 1), grid[-1:]) for frame, own in zip(kspace.data, readouts)])
    data *= mask[:, None]
    separate = None if kspace.calibration is None else resize(kspace.calibration, grid)
    return KSpace(data=data, mask=mask, grid=grid, lines=lines, calibration=separate)


def time_average(centre: KSpace) -> Calibration:
    """Average the frames of a scan's `centre`, trusting each sample by how well its average is known."""
    if centre.trajectory is not None:
        return _gridded_average(centre)
    frames = len(centre.mask)
    # Tapering the first and last frames keeps a slow change from turning into ghosts.
    shares = centre.mask * (np.hanning(frames + 2)[1:-1, None, None] + 0.05).astype(np.float32)
    average = centre.summed(map(np.multiply, centre.data, shares))
    average /= np.maximum(centre.summed(shares), np.float32(1e-9))
    counts = centre.summed(centre.mask.astype(np.float32))
    by_line = average.reshape(len(average), -1, centre.grid[-1])
    assert centre.lines is not None
    changes = (frame - by_line.take(own, 1) for frame, own in zip(centre.data, centre.lines))
    spread = centre.summed(
        (np.sum(np.abs(change) ** 2, 0) * mask for change, mask in zip(changes, centre.mask))
    )
    spread *= counts > 1  # what a single visit leaves is rounding, which would pass for the noise
    variance = blur(spread, counts.ndim) / np.maximum(blur(np.maximum(counts - 1, 0), counts.ndim), 1e-3)
    if not variance.any():
        return _on_grid(average, counts > 0)
    noise = max(median(variance[variance > 0]), 1e-9 * float(variance.max()))
    change = np.maximum(variance - noise, 0) * (1 - counts / frames) * (counts > 0)
    error = (noise + change) / np.maximum(counts, 1)
    weights = (counts > 0) * np.minimum(1, median(error) / error) ** _TRUST_POWER
    drift = float(np.mean(change / np.maximum(counts, 1))) / noise
    return replace(_on_grid(average, weights), drift=drift)


def separate_lines(centre: KSpace) -> Calibration | None:
    """The calibration lines that were measured apart from the frames, if there are any."""
    lines = centre.calibration
    return None if lines is None or not lines.any() else _on_grid(lines, np.any(lines, axis=0))


def blur(array: np.ndarray, axes: int, passes: int = 1) -> np.ndarray:
    """The binomial filter (1, 2, 1) / 4, `passes` times along each of the last `axes` axes."""
    for length in array.shape[-axes:]:
        array = np.tensordot(array, binomial(length, passes), (-axes, 0))
    return array


@lru_cache(maxsize=16)
def binomial(length: int, passes: int) -> np.ndarray:
    """The matrix of `blur` along one axis."""
    once = (2 * np.eye(length) + np.eye(length, k=1) + np.eye(length, k=-1)).astype(np.float32) / 4
    return np.linalg.matrix_power(once, passes)


def _on_grid(samples: np.ndarray, weights: np.ndarray) -> Calibration:
    axes, weights = range(1, samples.ndim), weights.astype(np.float32)
    unshifted = np.fft.ifftshift(weights) / weights.size

    def normal(images: np.ndarray) -> np.ndarray:
        filtered = np.empty_like(images)

        def task(coils: slice) -> None:
            transform = plan(weights.shape, tuple(range(weights.ndim)))
            for image, target in zip(images[coils], filtered[coils]):
                transform.buffer[...] = image
                transform.forward()
                transform.buffer *= unshifted
                transform.backward()
                target[...] = transform.buffer

        parallel(task, chunks(len(images), -(-len(images) // thread_count())))
        return filtered

    return Calibration(
        samples=samples,
        known=weights > 0,
        back_projection=ifftc(weights * samples, axes),
        normal=normal,
        energy=float(np.sum(weights * np.abs(samples) ** 2, dtype=float)),
        count=max(int(np.count_nonzero(weights)), 1),
    )


def _gridded_average(centre: KSpace) -> Calibration:
    """Fit one image for each coil to the samples of all frames. Known is where samples fill the grid."""
    assert centre.trajectory is not None
    if not centre.mask.any():
        return _on_grid(np.zeros((centre.data.shape[1], *centre.grid), np.complex64), np.zeros(centre.grid))
    equations, positions = pooled(centre), centre.trajectory[centre.mask]
    size = np.array(centre.grid)
    visited = np.zeros(centre.grid, bool)
    visited[*((np.rint(positions * size).astype(int) + size // 2) % size).T] = True
    known = blur(visited, 2) > 0.8
    return Calibration(
        samples=fftc(conjugate_gradient(equations.normal, equations.back_projection, iterations=8)),
        known=known,
        **vars(equations),
    )
