"""Several sets of coil maps, for pixels on which two places with different sensitivities land.

A body that is larger than the field of view folds over. The coil images are then Σₘ Sₘxₘ, with one image for each set.
"""

from collections.abc import Callable

import numpy as np

from recon.compute.threads import chunks, parallel
from recon.mri.coils.calibration import blur
from recon.mri.coils.espirit import Espirit, interpolate, resample, with_smooth_phase
from recon.mri.coils.mixing import combine, normalised

_SUPPORT = 0.75
"""A further set is zero where its eigenvalue is below this: unknowns without signal only let ghosts through."""
_SELECTIVITY = 6
"""The power of ESPIRiT's operator that keeps a vector within the eigenvectors near 1."""
_POLISHING_STEPS = 3
_BYTES_IN_A_TASK = 1 << 21
_FAINTEST_SET = 0.05
"""Of the maps' peak. Where less than this is left of a further set, it is dropped."""


def map_sets(found: Espirit, count: int, quick: bool = False) -> Callable[[tuple[int, ...]], np.ndarray]:
    """A function that gives `count` sets (set, coil, *grid) on any grid, orthonormal wherever they are not zero.

    Where two eigenvalues are near 1, any mix of their eigenvectors is one too. The first set takes the mix that
    goes on most smoothly from the middle of the picture, so that each image shows one layer of the body.
    """
    first = _carried_outwards(found)
    knots = [with_smooth_phase(first, found.trust(0))]
    for index in range(1, count):
        knots.append(_smooth_across_the_edge(_beside(found, first, index), found.trust(index)))

    def on(grid: tuple[int, ...]) -> np.ndarray:
        sets = _polished(
            np.stack([interpolate(own, grid) for own in knots]), found, 1 if quick else _POLISHING_STEPS
        )
        for index in range(1, count):
            sets[index] *= resample(found.values[None, ..., index], grid)[0] > _SUPPORT
        return sets

    return on


def orthonormal_sets(sets: np.ndarray, faintest: float = _FAINTEST_SET) -> tuple[np.ndarray, np.ndarray]:
    """Q (set, coil, *grid) and upper triangular R (set, set, *grid) with sets[m] = Σₙ Q[n] R[n, m], at each pixel.

    Where a set adds less than `faintest` of the first one's peak, it is zero in both.
    """
    basis = np.zeros(sets.shape, np.complex64)
    factors = np.zeros((len(sets), len(sets), *sets.shape[2:]), np.complex64)
    sets = sets / (peak := float(np.linalg.norm(sets[0].astype(complex), axis=0).max()) or 1.0)
    for index, rest in enumerate(sets):
        for earlier in range(index):
            factors[earlier, index] = combine(basis[earlier], rest)
            rest = rest - basis[earlier] * factors[earlier, index]
        length = np.linalg.norm(rest, axis=0)
        factors[index, index] = length = length * (length > (faintest if index else 1e-6))
        basis[index] = rest * np.divide(1, length, out=np.zeros_like(length), where=length > 0)
    return basis, factors * np.float32(peak)


def _carried_outwards(found: Espirit) -> np.ndarray:
    """(coil, *knots): the leading eigenvector in the middle row, projected from each row on to the next."""
    vectors = np.moveaxis(found.vectors, -4, 0)  # (y, [z,] x, coil, set)
    weights = (
        np.moveaxis(found.values / np.maximum(found.values[..., :1], 1e-9), -3, 0).clip(0) ** _SELECTIVITY
    )
    middle = len(vectors) // 2
    rows = np.moveaxis(found.maps, (0, -2), (-1, 0)).copy()
    for row in (*range(middle + 1, len(rows)), *range(middle - 1, -1, -1)):
        before = np.moveaxis(rows[row - np.sign(row - middle)], -1, 0)
        before = np.moveaxis(blur(before, before.ndim - 1), 0, -1)
        shares = weights[row] * (before[..., None, :] @ vectors[row].conj())[..., 0, :]
        rows[row] = (vectors[row] @ shares[..., None])[..., 0]
        rows[row] /= np.maximum(np.linalg.norm(rows[row], axis=-1, keepdims=True), 1e-20)
    return np.moveaxis(rows, (-1, 0), (0, -2))


def _beside(found: Espirit, first: np.ndarray, index: int) -> np.ndarray:
    """(coil, *knots): eigenvector `index`; for the second, what is orthogonal to `first` among the leading two."""
    vectors = np.moveaxis(found.vectors, (-1, -2), (0, 1))
    if index > 1:
        return vectors[index]
    return normalised(vectors[1] * combine(first, vectors[0]) - vectors[0] * combine(first, vectors[1]))


def _smooth_across_the_edge(maps: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """`with_smooth_phase`, starting from the edge along y, where a further set has its signal."""
    half = trust.shape[-2] // 2
    turned = with_smooth_phase(*(np.roll(array[..., :-1, :], half, -2) for array in (maps, trust)))
    maps = np.roll(turned, -half, -2)
    return np.concatenate([maps, maps[..., :1, :]], -2)  # the first and last knots are one place


def _polished(sets: np.ndarray, found: Espirit, steps: int) -> np.ndarray:
    """Subspace iterations at every pixel: between knots, interpolation mixes vectors that do not belong together."""
    _, coils, *grid = sets.shape
    places = [(np.arange(length) - length // 2) / length for length in grid]

    def polish(rows: slice) -> np.ndarray:
        operator = np.ascontiguousarray(found.operator([places[0][rows], *places[1:]]))
        vectors = sets[:, :, rows]
        for _ in range(steps):
            moved = operator @ np.ascontiguousarray(np.moveaxis(vectors, (0, 1), (-1, -2)))
            vectors = orthonormal_sets(np.moveaxis(moved, (-1, -2), (0, 1)), faintest=1e-6)[0]
        return vectors

    rows_in_a_task = _BYTES_IN_A_TASK // (8 * coils * sets[0, :, 0].size)
    return np.concatenate(parallel(polish, chunks(grid[0], max(rows_in_a_task, 1))), axis=2)
