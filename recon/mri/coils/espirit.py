"""Coil maps by ESPIRiT (Uecker and others, 2014), with a smooth phase and no mask."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon.compute.order import quantile
from recon.compute.threads import chunks, parallel
from recon.frozen import frozen
from recon.mri.coils.calibration import binomial
from recon.mri.coils.mixing import normalised
from recon.mri.coils.separable import interpolated

_SIGNAL_SHARE = 1e-4
_NOISE_MARGIN = 5
_MANY_DIRECTIONS = 250
_QUARTILE_OF_NOISE = 0.4
"""Of the weaker eigenvalues' mean, with about as many patches as directions (Marchenko and Pastur)."""
_SETTLING_SWEEPS = 5
_ROWS_IN_A_TASK = 160


class _Sizes(NamedTuple):
    block: int
    kernel: int
    knots: int
    """The eigenproblem is solved at this many places along each axis. Maps are smooth in between."""


Care = Literal["full", "quick", "rough"]
_SIZES = {
    "full": {2: _Sizes(32, 6, 40), 3: _Sizes(20, 4, 14)},
    "quick": {2: _Sizes(26, 5, 28), 3: _Sizes(20, 4, 14)},
    "rough": {2: _Sizes(20, 3, 14), 3: _Sizes(16, 3, 10)},
}
"""Quick ones serve one set of maps as well, and two sets less well. Rough ones only start a fit."""


@frozen
class Espirit:
    """The operator whose eigenvectors near 1 are the coils' sensitivities, and its eigenpairs at the knots."""

    kernel: np.ndarray
    """(*lags, coil, coil): the operator's Fourier series, with lag 0 in the middle."""
    values: np.ndarray
    """(*knots, set), largest first, with a peak of 1."""
    vectors: np.ndarray
    """(*knots, coil, set)."""

    def operator(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """(*places, coil, coil), for places along each axis in fields of view from its centre."""
        return _at(self.kernel, places)

    @cached_property
    def maps(self) -> np.ndarray:
        """The leading eigenvectors (coil, *knots) with a smooth phase, for `interpolate`."""
        return with_smooth_phase(np.moveaxis(self.vectors[..., 0], -1, 0), self.trust(0))

    def trust(self, index: int) -> np.ndarray:
        """(*knots): near 1 where eigenvector `index` belongs to something that was seen."""
        return self.values[..., index].clip(0) ** 16 + 1e-4


def espirit(samples: np.ndarray, known: np.ndarray, care: Care = "full") -> Espirit | None:
    """From k-space (coil, [z,] y, x), trusted where `known`. `None` if it has too many holes.

    Small patches of k-space span a subspace. At each place, the coils' sensitivities are the leading
    eigenvector of the projection on that subspace, seen in image space.
    """
    sizes = _SIZES[care][known.ndim]
    block = _around_peak(samples, sizes.block)
    patches = _patches(samples[:, *block], known[block], sizes.kernel)
    if patches is None:
        return None
    kernel = _signal_projection(patches)
    for done, width in enumerate(patches.shape[2:]):
        lags = np.subtract.outer(np.arange(width), np.arange(width))[..., None] == np.arange(1 - width, width)
        kernel = np.tensordot(kernel, lags / np.float32(width), ((1, 2 + known.ndim - done), (0, 1)))
    kernel = np.ascontiguousarray(np.moveaxis(kernel, (0, 1), (-2, -1)))
    operators = _at(kernel, [_knots(sizes.knots)] * known.ndim)
    pairs = parallel(lambda rows: np.linalg.eigh(operators[rows]), chunks(len(operators), 5))
    values, vectors = map(np.concatenate, zip(*pairs))
    return Espirit(kernel, values[..., ::-1] / values.max(), vectors[..., ::-1])


def interpolate(maps: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """Maps (coil, *knots) on `grid`, with unit root-sum-of-squares."""
    return normalised(resample(maps, grid))


def resample(pictures: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """(any, *knots) as (any, *grid), by linear interpolation."""
    knots = list(map(_knots, pictures.shape[1:]))
    return interpolated(pictures, knots, [(np.arange(length) - length // 2) / length for length in grid])


def _at(kernel: np.ndarray, places: Sequence[np.ndarray]) -> np.ndarray:
    for axis, along in enumerate(places):
        lags = np.arange(kernel.shape[axis]) - kernel.shape[axis] // 2
        waves = np.exp(2j * np.pi * np.outer(along, lags)).astype(np.complex64)
        summed = waves @ kernel.reshape(*kernel.shape[: axis + 1], -1)
        kernel = summed.reshape(*kernel.shape[:axis], len(along), *kernel.shape[axis + 1 :])
    return kernel


def _knots(count: int) -> np.ndarray:
    return np.linspace(-0.5, 0.5, count)


def _around_peak(samples: np.ndarray, width: int) -> tuple[slice, ...]:
    energy = np.sum(np.abs(samples) ** 2, axis=0)
    peak = np.array(np.unravel_index(energy.argmax(), energy.shape))
    starts = np.clip(peak - width // 2, 0, np.maximum(np.array(energy.shape) - width, 0))
    return tuple(slice(start, start + width) for start in starts)


def _patches(samples: np.ndarray, known: np.ndarray, widest: int) -> np.ndarray | None:
    """(patch, coil, *kernel) of all patches without a hole, for the largest kernel that has enough of them."""
    for width in range(widest, 2, -1):
        kernel = tuple(min(width, (length + 1) // 2) for length in known.shape)
        whole = sliding_window_view(known, kernel).all(axis=tuple(range(known.ndim, 2 * known.ndim)))
        shifts = [whole.sum(axis).max() for axis in range(known.ndim)]
        if whole.sum() >= 3 * math.prod(kernel) and np.all(np.array(shifts) >= kernel):
            windows = sliding_window_view(samples, kernel, tuple(range(1, samples.ndim)))
            return np.moveaxis(windows, 0, known.ndim)[whole]
    return None


def _signal_projection(patches: np.ndarray) -> np.ndarray:
    """The projection (coil, *kernel, coil, *kernel) on what the patches hold above their noise."""
    rows = patches.reshape(len(patches), -1)
    covariance = _product(rows.T, rows.conj())
    signal = _leading_signal(covariance, len(rows))
    if signal is None:
        values, vectors = np.linalg.eigh(covariance)
        signal = vectors[:, values >= _threshold(values, quantile(values[-len(rows) :], 0.25))]
    return _product(signal, signal.conj().T).reshape(2 * patches.shape[1:])


def _leading_signal(covariance: np.ndarray, patches: int) -> np.ndarray | None:
    """The eigenvectors above the noise, by products with a thin matrix. `None` unless they are few among many."""
    size = min(len(covariance), patches)
    count = size // 3
    if size < _MANY_DIRECTIONS:
        return None
    basis = _product(
        covariance, np.random.default_rng(0).standard_normal((len(covariance), count), np.float32)
    )
    basis = np.linalg.qr(_product(covariance, np.linalg.qr(basis).Q)).Q
    values, vectors = np.linalg.eigh(basis.conj().T @ _product(covariance, basis))
    rest = (np.trace(covariance).real - values.sum()) / (size - count)
    kept = values >= _threshold(values, _QUARTILE_OF_NOISE * rest)
    return basis @ vectors[:, kept] if kept.mean() < 0.8 else None


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, on all threads."""
    return np.concatenate(parallel(lambda rows: left[rows] @ right, chunks(len(left), _ROWS_IN_A_TASK)))


def _threshold(values: np.ndarray, noise: float) -> float:
    return np.clip(_NOISE_MARGIN * noise, _SIGNAL_SHARE * values[-1], 0.02 * values[-1])


def with_smooth_phase(maps: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Turn each place of `maps` (coil, *knots) into step with its neighbours, outwards from the object's centre.

    Taking the phase of one coil, or of a mix of coils, would leave a pole wherever that coil is blind. This
    phase has none, and it depends on the coils alone, so the image keeps its own.
    """
    places = np.indices(trust.shape)
    centre = np.rint([np.average(axis, weights=trust) for axis in places])
    rings = np.ceil(np.linalg.norm(places.T - centre, axis=-1)).T
    # Blurs are quickest with the coils last.
    turned = np.array(np.moveaxis(maps, 0, -1), np.complex64, order="C")
    blurs = [binomial(length, 3) for length in trust.shape]
    for ring in range(1, int(rings.max()) + _SETTLING_SWEEPS):
        around = turned.view(np.float32) * (trust * (rings < ring)).astype(np.float32)[..., None]
        for axis, matrix in enumerate(blurs):
            around = (matrix @ around.reshape(*trust.shape[: axis + 1], -1)).reshape(around.shape)
        turned *= np.exp(-1j * np.angle(np.vecdot(around.view(np.complex64), turned)))[..., None]
    return np.ascontiguousarray(np.moveaxis(turned, -1, 0))
