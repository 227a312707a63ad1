"""Coil maps fitted together with the series, for scans whose time average is full of ghosts.

When the contrast changes between interleaved lines, no one image explains the average, and maps learnt from it
take on its ghosts. Here every frame has its own image: coil c sees S_c Σₖ bₜₖ Uₖ in frame t, with polynomial maps S,
a few curves b and their images U. Gauss-Newton steps move S and U at once. Fitting them in turn takes far longer,
since the one absorbs the other's errors.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from recon.compute.fft import fftc, ifftc
from recon.compute.threads import chunks, parallel
from recon.containers.kspace import KSpace
from recon.frozen import frozen
from recon.mri.coils.calibration import blur, centre_of
from recon.mri.coils.map_fitting import evaluate
from recon.mri.coils.mixing import combine, normalised, root_sum_of_squares
from recon.mri.coils.polynomials import Polynomials
from recon.mri.methods import solve
from recon.operators.series import energy, solve_grams
from recon.solvers.conjugate_gradient import conjugate_gradient

_RANK = 5
_STEPS, _MOST_ROUNDS = 10, 12
_SETTLED = 2e-3
"""The fit ends once a round moves the maps by less than this."""
_CREEPING, _NO_SLOWER = 8e-3, 0.7
"""Or by less than this, and by that share of the last move or more. The maps then only creep after what a few curves
cannot hold, such as motion."""
_SMOOTH_ORDER, _COARSE_WIDTH = 12, 56
"""Maps up to that order need no more pixels than this. Sharper ones take all that the centre has."""
_NO_SIGNAL = 0.01
"""Of the noise's power: the least that a pixel of U is expected to hold."""
_LEAST_POWER = 1e-12
"""Of the noise, in data whose peak is 1: rounding."""
_DATA_WEIGHT = 0.5
"""Stands for the sampling in the preconditioner: its eigenvalues are near 0 and 1."""
_BYTES_IN_A_TASK = 1 << 19


@frozen
class _Series:
    """Orthonormal `curves` (frame, rank) and their `images` (rank, *grid), and what they leave of the samples."""

    curves: np.ndarray
    images: np.ndarray
    residual: np.ndarray


def fit_jointly(
    centre: KSpace, maps_on: Callable[[tuple[int, ...]], np.ndarray], order: int
) -> np.ndarray | None:
    """Coefficients for `evaluate`, of maps up to `order`, from a Cartesian scan's `centre` and a first guess.

    `None` if the guess serves a reconstruction as well.
    """
    scan = centre_of(centre, _COARSE_WIDTH) if order <= _SMOOTH_ORDER else centre
    maps, polynomials = maps_on(scan.grid), Polynomials(scan.grid, order)
    first = solve(replace(scan, maps=maps), preset="fast")
    images = _leading(first.images)
    level = root_sum_of_squares(images)
    coefficients, last = polynomials.regress(maps * level, level), math.inf
    for _ in range(_MOST_ROUNDS):
        maps = polynomials.pictures(coefficients)
        images, coefficients = _gauss_newton(
            scan, _with_best_curves(scan, maps, images), polynomials, coefficients
        )
        moved = _distance(maps, polynomials.pictures(coefficients), level)
        if moved < _SETTLED or _NO_SLOWER * last < moved < _CREEPING:
            break
        last = moved
    table = polynomials.by_degree(coefficients)
    second = solve(replace(scan, maps=evaluate(table, scan.grid)), preset="fast")
    return table if second.residual_rms < first.residual_rms else None


def _distance(maps: np.ndarray, others: np.ndarray, level: np.ndarray) -> float:
    """The sine of the angle between two sets of maps, as a root mean square that is weighted by the image."""
    maps, others = normalised(maps), normalised(others)
    return math.sqrt(energy((others - maps * combine(maps, others)) * level) / energy(level))


def _leading(series: np.ndarray) -> np.ndarray:
    """The strongest `_RANK` components of `series`, strongest first."""
    rows = series.reshape(len(series), -1)
    curves = np.linalg.eigh(rows @ rows.conj().T).eigenvectors[:, ::-1][:, :_RANK]
    return np.tensordot(curves.conj().T, series, 1)


def _with_best_curves(scan: KSpace, maps: np.ndarray, images: np.ndarray) -> _Series:
    """Fit each frame's samples with `images`, then turn both factors into the series' singular vectors."""
    assert scan.lines is not None
    spectra = fftc(images[:, None] * maps, range(2, images.ndim + 1))
    spectra = spectra.reshape(len(images), len(maps), -1, scan.grid[-1])
    curves, residual = np.empty((len(scan.data), len(images)), np.complex64), np.empty_like(scan.data)
    for frame, (samples, lines, mask) in enumerate(zip(scan.data, scan.lines, scan.mask)):
        seen = (spectra.take(lines, 2) * mask).reshape(len(images), -1)
        curves[frame] = solve_grams((seen.conj() @ seen.T)[None], (seen.conj() @ samples.ravel())[None])[0]
        residual[frame] = samples - (curves[frame] @ seen).reshape(samples.shape)
    curves, triangle = np.linalg.qr(curves)
    rows = triangle @ images.reshape(len(images), -1)
    turn = np.linalg.eigh(rows @ rows.conj().T).eigenvectors[:, ::-1]
    return _Series(curves @ turn, (turn.conj().T @ rows).reshape(images.shape), residual)


def _gauss_newton(
    scan: KSpace, series: _Series, polynomials: Polynomials, coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The next images and coefficients. Each pixel of an image is expected to be as strong as its neighbours."""
    images, maps, sample = series.images, polynomials.pictures(coefficients), _sampling(scan, series.curves)
    noise = energy(series.residual) / (len(maps) * np.count_nonzero(scan.mask)) + _LEAST_POWER
    ridge = np.float32(noise) / (
        blur(np.abs(images) ** 2, len(scan.grid), 4) + np.float32(_NO_SIGNAL * noise)
    )
    weights = _DATA_WEIGHT * np.sum(np.abs(images) ** 2, 0)
    prices = (weights.sum() * polynomials.prices).astype(np.float32)

    # The unknowns are scaled so that each of the two blocks of the normal matrix is near the identity.
    scales = (_DATA_WEIGHT * np.sum(np.abs(maps) ** 2, 0) + ridge) ** -0.5
    whitening = np.linalg.inv(np.linalg.cholesky(polynomials.normal_matrix(weights))).astype(np.complex64)

    def unpack(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        of_images, of_maps = np.split(vector[0], [images.size])
        return of_images.reshape(images.shape) * scales, of_maps.reshape(coefficients.shape) @ whitening

    def gradient(coil_images: np.ndarray, own_images: np.ndarray, own_terms: np.ndarray) -> np.ndarray:
        of_images = np.sum(coil_images * maps.conj(), 1) + ridge * own_images
        of_maps = polynomials.moments(np.sum(coil_images * images.conj()[:, None], 0)) + prices * own_terms
        return np.concatenate([(of_images * scales).ravel(), (of_maps @ whitening.T).ravel()])[None]

    def normal(vector: np.ndarray) -> np.ndarray:
        of_images, terms = unpack(vector)
        changed = of_images[:, None] * maps + images[:, None] * polynomials.pictures(terms)
        return gradient(sample(changed), of_images, terms)

    left = scan.summed(map(np.multiply.outer, series.curves.conj(), series.residual))
    downhill = gradient(ifftc(left, range(2, left.ndim)), -images, -coefficients)
    of_images, terms = unpack(conjugate_gradient(normal, downhill, iterations=_STEPS))
    return images + of_images, coefficients + terms


def _sampling(scan: KSpace, curves: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The sampling's normal operator, in place on coil images (rank, coil, *grid): it mixes the ranks at each k."""
    products = (np.outer(curve.conj(), curve) for curve in curves)
    kernel, axes = (
        scan.summed(map(np.multiply.outer, products, scan.mask)),
        tuple(range(2, 2 + len(scan.grid))),
    )
    if np.array_equal(scan.mask.any(-1), scan.mask.all(-1)):  # whole lines need no transform along them
        kernel, axes = kernel[..., :1], axes[:-1]
    columns = np.fft.ifftshift(kernel, axes).swapaxes(0, 1)[:, :, None]

    def sample(coil_images: np.ndarray) -> np.ndarray:
        def task(coils: slice) -> None:
            spectra = np.fft.fftn(coil_images[:, coils], axes=axes, norm="ortho")
            mixed = columns[0] * spectra[0]
            for column, spectrum in zip(columns[1:], spectra[1:]):
                mixed += column * spectrum
            np.fft.ifftn(mixed, axes=axes, norm="ortho", out=coil_images[:, coils])

        parallel(task, chunks(coil_images.shape[1], _BYTES_IN_A_TASK // coil_images[:, 0].nbytes))
        return coil_images

    return sample
