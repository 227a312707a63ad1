"""Coil maps as smooth polynomials, fitted together with the image (after Ying and Sheng, 2007).

ESPIRiT's maps are periodic, so they are wrong where the object meets the edge of the field of view, and they
take on the ghosts of a time average. Polynomials do so less, and need no unbroken block of k-space.
"""

import math
from functools import reduce
from itertools import pairwise

import numpy as np

from recon.compute.fft import ifftc
from recon.frozen import frozen
from recon.mri.coils.calibration import Calibration
from recon.mri.coils.mixing import combine, normalised
from recon.mri.coils.polynomials import Polynomials, on_grid
from recon.solvers.conjugate_gradient import conjugate_gradient

ORDERS = {2: (8, 12, 17, 24, 32), 3: (7, 11, 15)}
"""Tried in turn. Terms of this total degree are halved, and each further degree costs 3 times as much."""
_STEPS, _QUICK_STEPS = 5, 2
_MOMENTUM = 0.6
_DIMINISHING = 1.5
"""Each order gains less than the last, by at least this factor, so one that could not pay is not tried."""
_TERM_PRICE = 7.0
"""A further term must remove this many samples' worth of misfit, as in Schwarz's information criterion."""


@frozen
class Fit:
    """How a set of maps, times one image, explains a calibration."""

    maps: np.ndarray
    coil_images: np.ndarray
    residual: np.ndarray
    """Weighted, as coil images."""
    misfit: float


def fit_image(calibration: Calibration, maps: np.ndarray) -> Fit:
    """The best fit under fixed `maps` ([set,] coil, *grid), which lie on the calibration's grid."""
    sets = maps.reshape(-1, *calibration.samples.shape)

    def spread(images: np.ndarray) -> np.ndarray:
        return reduce(np.add, map(np.multiply, sets, images[0]))

    def gathered(coil_images: np.ndarray) -> np.ndarray:
        return np.stack([combine(own, coil_images) for own in sets])[None]

    images = conjugate_gradient(
        lambda images: gathered(calibration.normal(spread(images))),
        gathered(calibration.back_projection),
        start=gathered(ifftc(calibration.samples, range(1, sets.ndim - 1))),
        iterations=_steps(calibration),
    )
    return _judged(calibration, maps, spread(images))


def fit_polynomials(calibration: Calibration, start: Fit) -> tuple[np.ndarray, Fit]:
    """The Legendre coefficients (coil, *degrees) of the smoothest maps that explain `calibration`."""
    lowest, *higher = ORDERS[calibration.known.ndim]
    coefficients, best = _refit(calibration, start, lowest)
    dimensions, gain = calibration.known.ndim, math.inf
    for last_order, order in pairwise([lowest, *higher]):
        added_terms = (order**dimensions - last_order**dimensions) / math.factorial(dimensions)
        price = _TERM_PRICE * added_terms / calibration.count
        if gain < _DIMINISHING * price and best.misfit < start.misfit:
            break
        trial_coefficients, trial = _refit(calibration, best if best.misfit < start.misfit else start, order)
        gain = math.log(best.misfit / trial.misfit) if trial.misfit else 0.0
        if not gain > price:
            break
        coefficients, best = trial_coefficients, trial
    return coefficients, best


def evaluate(coefficients: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The polynomial maps as (coil, *grid), with unit root-sum-of-squares."""
    return normalised(on_grid(coefficients, grid))


def _refit(calibration: Calibration, start: Fit, order: int) -> tuple[np.ndarray, Fit]:
    """Projected gradient descent on the coil images, which must be one image times polynomials of `order`."""
    maps, coil_images, last = start.maps, start.coil_images, start.coil_images
    polynomials = Polynomials(maps.shape[1:], order)
    for _ in range(_steps(calibration)):
        ahead = coil_images + _MOMENTUM * (coil_images - last)
        stepped = ahead + calibration.back_projection - calibration.normal(ahead)
        coefficients = polynomials.by_degree(polynomials.regress(stepped, combine(maps, stepped)))
        maps = evaluate(coefficients, maps.shape[1:])
        last, coil_images = coil_images, maps * combine(maps, stepped)
    return coefficients, _judged(calibration, maps, coil_images)


def _steps(calibration: Calibration) -> int:
    return _QUICK_STEPS if calibration.quick else _STEPS


def _judged(calibration: Calibration, maps: np.ndarray, coil_images: np.ndarray) -> Fit:
    residual = calibration.back_projection - calibration.normal(coil_images)
    explained = (coil_images.conj() * (residual + calibration.back_projection)).real
    misfit = calibration.energy - float(np.sum(explained, dtype=float))
    return Fit(
        maps, coil_images, residual, max(misfit, 1e-6 * calibration.energy)
    )  # below that, it is rounding
