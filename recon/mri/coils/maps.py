"""Coil maps from the scan itself: ESPIRiT on the time average, then a fit that rids them of its errors."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from recon.compute.fft import fftc, ifftc, resize
from recon.compute.order import quantile
from recon.compute.scaling import divided
from recon.containers.kspace import KSpace
from recon.errors import InputError, warn
from recon.mri.coils.calibration import Calibration, centre_of, separate_lines, time_average
from recon.mri.coils.espirit import Espirit, espirit, interpolate
from recon.mri.coils.joint import fit_jointly
from recon.mri.coils.map_fitting import ORDERS, Fit, evaluate, fit_image, fit_polynomials
from recon.mri.coils.mixing import FEWEST_COILS_FOR_TWO_SETS, normalised
from recon.mri.coils.sets import map_sets
from recon.mri.methods import solve
from recon.mri.sampling import distance_from_centre
from recon.operators.fourier.cartesian import as_sets
from recon.operators.series import energy

_DRIFT_LIMITS = (0.25, 0.5)
"""For each that `Calibration.drift` exceeds, the motion is taken out of the average once more, unless
maps that are fitted with the series do better."""
_CANCELLING = 2.5
"""Half of the frames serve alone if their average has this many times the energy of the whole one."""
_COHERENT = 0.9
"""Frames that agree this well cannot cancel."""
_MOTION_WIDTH = {2: 56, 3: 24}
_ESPIRIT_MARGIN = 0.9
"""ESPIRiT's own maps stand if they leave less than this share of the polynomials' misfit."""

_EVEN_START = 0.25
"""A rough start that leaves a less even residual shows a fold."""
_EVEN_FIT, _FAIR_FIT = 0.75, 0.58
"""Of the polynomials' residual: enough to rule out a slight fold, and enough to rule out a poor start."""
_FOLDED_EIGENVALUE = 0.9
_DEEP_RIM, _DEEP_AREA = 0.17, 0.02
"""Two places seen this far inside are a fold. Nearer the edge, polynomials may explain them: they are not periodic."""
_SECOND_SET_MARGIN = 0.55
"""A second set must leave less than this share of one set's misfit, beyond what more unknowns take from noise."""
_SECOND_SET_ENERGY = 0.001
"""It must also explain this share of the signal. Unclear cases are left to the judge of the finished fit."""

MapsOnGrid = Callable[[tuple[int, ...]], np.ndarray]


class _Found(NamedTuple):
    on: MapsOnGrid
    order: int | None = None
    """Of the polynomials that suit these maps. `None` for several sets."""


def estimate_maps(
    centre: KSpace, grid: tuple[int, ...], preset: str = "default", sets: int | None = None
) -> tuple[np.ndarray, str]:
    """Maps of unit root-sum-of-squares from a scan's `centre_of`, and a word on their source.

    They are (coil, *grid), or (set, coil, *grid) if one set cannot explain a Cartesian scan or `sets` asks for more.
    """
    sets, quick = sets if centre.trajectory is None else 1, preset == "fast"
    whole = _scaled(centre)
    centre = _strongest_frames(whole)
    average, lines = time_average(centre), separate_lines(centre)
    if lines is not None and _neighbouring(lines) > _neighbouring(average):
        return _calibrate(replace(lines, quick=quick), sets).on(grid), "from the calibration lines"
    if not average.energy:
        raise InputError("the centre of k-space holds no signal to estimate coil maps from; give --maps")
    if not _neighbouring(average):
        warn(
            "no two neighbouring lines near the centre of k-space were ever measured, so the estimated "
            "coil maps cannot undo the aliasing; give --maps"
        )
    found, tried = _calibrate(replace(average, quick=quick), sets), False
    for limit in _DRIFT_LIMITS:
        if average.drift <= limit or quick:
            break
        if found.order and not tried:
            coefficients, tried = fit_jointly(whole, found.on, found.order), True
            if coefficients is not None:
                return evaluate(coefficients, grid), "fitted with the series"
        found = _calibrate(time_average(_without_motion(centre, found.on)), sets)
    return found.on(grid), "from the time average"


def _calibrate(calibration: Calibration, sets: int | None) -> _Found:
    """ESPIRiT's maps, polynomials fitted from them, or two sets: whichever explain the calibration best."""
    if sets in (None, 1) and (smooth := _plainly_smooth(calibration, may_fold=sets is None)):
        return smooth
    grid = calibration.known.shape
    found = espirit(calibration.samples, calibration.known, "quick" if calibration.quick else "full")
    if sets is not None and sets > 1:
        if found is None:
            raise InputError(
                "several sets of maps need a block of neighbouring lines at the centre; drop --map-sets"
            )
        return _Found(map_sets(found, sets, calibration.quick))
    knots = None if found is None else found.maps
    start = fit_image(
        calibration, _blurred_coil_images(calibration) if knots is None else interpolate(knots, grid)
    )
    two, folded = (None, math.inf) if sets or found is None else _if_folded(calibration, found, start)
    if found and two and _doubly_seen(found, _DEEP_RIM).mean() > _DEEP_AREA:
        return _Found(two)
    coefficients, fitted = fit_polynomials(calibration, start)
    if two and folded < _SECOND_SET_MARGIN * fitted.misfit:
        return _Found(two)
    order = max(coefficients.shape[1:]) - 1
    if knots is not None and start.misfit < _ESPIRIT_MARGIN * fitted.misfit:
        return _Found(partial(interpolate, knots), order)
    return _Found(partial(evaluate, coefficients), order)


def _plainly_smooth(calibration: Calibration, may_fold: bool) -> _Found | None:
    """Polynomials, if they leave nothing for a careful ESPIRiT to find. They end up the same from a rough start."""
    rough = espirit(calibration.samples, calibration.known, "rough")
    if rough is None:
        return None
    start = fit_image(calibration, interpolate(rough.maps, calibration.known.shape))
    if may_fold and _evenness(start) < _EVEN_START:
        return None
    coefficients, fitted = fit_polynomials(calibration, start)
    order = max(coefficients.shape[1:]) - 1
    suffice = fitted.misfit < start.misfit and order < ORDERS[calibration.known.ndim][-1]
    if not suffice or _evenness(fitted) < (_EVEN_FIT if may_fold and not calibration.quick else _FAIR_FIT):
        return None
    return _Found(partial(evaluate, coefficients), order)


def _if_folded(calibration: Calibration, found: Espirit, one_set: Fit) -> tuple[MapsOnGrid | None, float]:
    """Two sets and what they leave, if that is clearly less than `one_set`. The cheap signs come first."""
    coils, least_gain = len(calibration.samples), _SECOND_SET_ENERGY * calibration.energy
    if coils < FEWEST_COILS_FOR_TWO_SETS or one_set.misfit < least_gain or not _doubly_seen(found).any():
        return None, math.inf
    if _evenness(one_set) > _SECOND_SET_MARGIN:
        return None, math.inf
    two = map_sets(found, 2, calibration.quick)
    misfit = fit_image(calibration, two(calibration.known.shape)).misfit
    by_chance = 1 - _doubly_seen(found).mean() / (coils - 1)
    limit = min(_SECOND_SET_MARGIN * by_chance * one_set.misfit, one_set.misfit - least_gain)
    return (two, misfit) if misfit < limit else (None, math.inf)


def _doubly_seen(found: Espirit, rim: float = 0.05) -> np.ndarray:
    """The knots with two eigenvalues near 1, without a `rim` (of each side), where periodic ESPIRiT always has two."""
    inside = tuple(slice(cut := math.ceil(rim * size), -cut) for size in found.values.shape[:-1])
    return found.values[..., 1][inside] > _FOLDED_EIGENVALUE


def _evenness(fit: Fit) -> float:
    """The share of what `fit` leaves that is spread evenly over the rows. A fold adds to some of them."""
    rows = np.square(np.abs(fit.residual)).sum((0, -1))
    return float(quantile(rows, 0.3) / (rows.mean() or 1))


def _scaled(centre: KSpace) -> KSpace:
    """To a peak of 1, so that squares stay within float32."""
    data, lines = centre.data, centre.calibration
    if lines is not None:
        lines = divided(lines, np.abs(lines).max() or 1)
    return replace(centre, data=divided(data, np.abs(data).max(initial=0) or 1), calibration=lines)


def _strongest_frames(centre: KSpace) -> KSpace:
    """All frames, or one half of them where the whole average cancels, as in an inversion recovery."""
    frames = len(centre.mask)
    if frames < 4:
        return centre
    core = centre_of(centre, 16)
    if core.trajectory is not None and _coherence(core) > _COHERENT:  # gridding the halves would cost more
        return centre
    whole, best = time_average(core), slice(None)
    strongest = _CANCELLING * energy(whole.samples)
    for half in (slice(None, frames // 2), slice(frames // 2, None)):
        average = time_average(core.frames(half))
        if energy(average.samples) > strongest and _neighbouring(average) >= 0.8 * _neighbouring(whole):
            strongest, best = energy(average.samples), half
    return centre.frames(best)


def _coherence(core: KSpace) -> float:
    """From 0 to 1: how well the frames of a scan off the grid agree in phase at the very centre of k-space."""
    assert core.trajectory is not None
    innermost = core.mask & (np.abs(core.trajectory * core.grid).max(-1) <= 0.5)
    sums = np.sum(core.data * innermost[:, None], (2, 3))
    return float(np.linalg.norm(sums.sum(0)) / (np.linalg.norm(sums, axis=1).sum() or 1))


def _without_motion(centre: KSpace, maps_on: MapsOnGrid) -> KSpace:
    """Reconstruct coarsely, and take what changes out of the data: frames then agree on their average."""
    coarse = centre_of(centre, _MOTION_WIDTH[len(centre.grid)])
    maps = maps_on(coarse.grid)
    images = solve(replace(coarse, maps=maps), preset="fast").images
    sets = maps.reshape(-1, coarse.data.shape[1], *coarse.grid)
    images = as_sets(images, len(sets))
    axes, measured = range(1, sets.ndim - 1), coarse.mask_on_grid()
    data = centre.data.copy()
    assert centre.lines is not None
    for frame, change, known, own in zip(data, images - images.mean(0), measured, centre.lines):
        samples = resize(fftc(np.sum(sets * change[:, None], 0), axes) * known, centre.grid)
        frame -= samples.reshape(len(frame), -1, centre.grid[-1]).take(own, 1)
    return replace(centre, data=data)


def _blurred_coil_images(calibration: Calibration) -> np.ndarray:
    """A rough start where k-space has too many holes for ESPIRiT."""
    shape = calibration.known.shape
    window = np.exp(-0.5 * (distance_from_centre(shape) * max(shape) / 3) ** 2).astype(np.float32)
    return normalised(ifftc(window * calibration.samples, range(1, len(shape) + 1)))


def _neighbouring(calibration: Calibration) -> int:
    """How many samples near the centre are known together with their neighbour in the next line."""
    known = resize(calibration.known, [24] * calibration.known.ndim)
    return int(np.sum(known[..., 1:, :] & known[..., :-1, :]))
