"""A second reconstruction of a relaxing series, in the basis of its model's own curves.

Each voxel's curve, less a smooth phase, is turned into that basis. The leading real coefficients are free. All
others are held near zero only as far as they are small in the neighbourhood, so tissue that does not follow the
model keeps its own curve. Neighbouring voxels are drawn together by the logarithm of their distance: that evens out
noise within a tissue, and costs a clear edge or a small lesion next to nothing. That is done for their curves,
and again for the curves' shapes alone, which texture in the proton density leaves equal. All penalties are minimised by
reweighted least squares.
"""

import math
from typing import Any

import numpy as np

from recon.mri.coils.calibration import blur
from recon.mri.mapping.model import Relaxation
from recon.operators.series import SeriesOperator
from recon.solvers.conjugate_gradient import conjugate_gradient

_LEFT_OUT = 3e-3
"""The share of the model's curves that the leading basis vectors may miss."""
_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))
_PULL, _SAME = 0.1, 0.32
"""The weight of a logarithm, and the distance in units of the noise below which it is a square."""
_DENSITIES = (0.125, 0.25)
"""Between these sampled shares the pull grows with the weight of the data, which would else let their noise in."""
_DISTINCT = 2.0
"""Between shapes, the logarithm levels off above this distance, so that it no longer wears a lesion down."""
_RIDGE, _NOTHING = 0.1, 0.02
"""As `_PULL` and `_SAME`, for a coefficient outside the model, by its local mean square."""
_PHASE_BLUR, _POWER_BLUR = 8, 4
"""Passes of the binomial filter: Gaussians of 2 and 1.4 pixels."""
_ROUNDS, _STEPS = 8, 10
_DATA_WEIGHT = 0.5
"""Stands for AᴴA in the preconditioner: its eigenvalues are near 0 and 1."""


def model_basis(model: Relaxation) -> tuple[np.ndarray, int]:
    """Orthonormal rows (frame, frame), and how many of the first span the curves of usual tissue."""
    longest = max(model.delays)
    curves = model.curves(np.geomspace(max(longest / 40, min(model.delays)), 1.5 * longest, 60))
    _, values, rows = np.linalg.svd(curves / np.linalg.norm(curves, axis=1, keepdims=True))
    missed = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / np.sum(values**2))
    return rows, int(np.sum(missed > _LEFT_OUT))


def solve_with_model(
    operator: SeriesOperator, measurements: np.ndarray, start: np.ndarray, level: float, model: Relaxation
) -> np.ndarray:
    """Go on from the series `start` (frame, ..., y, x). `level` is the noise of one measurement."""
    gain = operator.largest_eigenvalue or 1.0
    unit = np.float32(level / math.sqrt(gain))
    firmness = float(np.clip(operator.gains.mean() / gain, *_DENSITIES)) / _DENSITIES[0]
    basis, rank = model_basis(model)
    frame = _Coefficients(start, basis, model)
    values = frame.of(start / unit)
    right_side = frame.of(operator.adjoint(measurements) / np.float32(unit * gain))
    for _ in range(_ROUNDS):
        laplacian, ridge = (
            firmness * _laplacian(values, start.shape[1:]),
            _ridge(values, start.shape[1:], rank),
        )
        scales = (_DATA_WEIGHT + ridge + 0.5 * laplacian.diagonal()[:, None]) ** -0.5

        def normal(
            scaled: np.ndarray, scales: np.ndarray = scales, laplacian: Any = laplacian, ridge: Any = ridge
        ) -> np.ndarray:
            given = scaled[0] * scales
            total = frame.of(operator.normal(frame.series(given))) / np.float32(gain)
            total += laplacian @ given
            total += ridge * given
            return (total * scales)[None]

        start_values, wanted = (values / scales)[None], (right_side * scales)[None]
        values = (
            conjugate_gradient(normal, wanted, start=start_values, iterations=_STEPS, tolerance=0)[0] * scales
        )
    return frame.series(values) * unit


class _Coefficients:
    """Turns a series into float32 (voxel, 2 × frame): each basis vector's real and imaginary coefficient."""

    def __init__(self, series: np.ndarray, basis: np.ndarray, model: Relaxation) -> None:
        # Echoes may turn with the field, so each has its own phase. An inversion's sign must stay in the curve.
        guides = series[[int(np.argmax(model.delays))]] if model.inverts else series
        phases = np.angle(blur(guides, 2, _PHASE_BLUR)).reshape(len(guides), -1)
        self._turns, self._back = (np.exp(sign * 1j * phases).astype(np.complex64) for sign in (1, -1))
        self._basis, self._shape = basis.astype(np.complex64), series.shape

    def of(self, series: np.ndarray) -> np.ndarray:
        return ((series.reshape(len(series), -1) * self._back).T @ self._basis.T).view(np.float32)

    def series(self, values: np.ndarray) -> np.ndarray:
        return ((self._basis.T @ values.view(np.complex64).T) * self._turns).reshape(self._shape)


def _laplacian(values: np.ndarray, grid: tuple[int, ...]) -> Any:
    """The sparse matrix (voxel, voxel) that draws together both the neighbours' curves and their shapes."""
    sizes = np.sqrt(np.vecdot(values, values) + 1)
    return (_pulls(values, np.ones_like(sizes), grid) + _pulls(values, sizes, grid, _DISTINCT)).tocsr()


def _pulls(values: np.ndarray, sizes: np.ndarray, grid: tuple[int, ...], distinct: float = math.inf) -> Any:
    """The matrix of the weighted squared distances between `values` over their `sizes`, for neighbours in the plane.

    A distance is scaled back by the geometric mean of its two sizes.
    """
    from scipy import sparse

    *_, height, width = grid
    rows, columns = np.divmod(np.arange(len(values)) % (height * width), width)
    shapes, weights = values / sizes[:, None], sparse.csr_array((len(values), len(values)), dtype=np.float32)
    for down, right in _NEIGHBOURS:
        first = np.flatnonzero((rows + down < height) & (columns + right >= 0) & (columns + right < width))
        second = first + down * width + right
        steps, scales = shapes[second] - shapes[first], sizes[first] * sizes[second]
        squares = scales * np.vecdot(steps, steps)
        pulls = _PULL / (down**2 + right**2) / ((_SAME**2 + squares) * (1 + squares / distinct**2))
        weights = weights + sparse.csr_array((scales * pulls, (first, second)), weights.shape)
    weights, to_shapes = weights + weights.T, sparse.diags_array(1 / sizes)
    return to_shapes @ (sparse.diags_array(weights.sum(1)) - weights) @ to_shapes


def _ridge(values: np.ndarray, grid: tuple[int, ...], rank: int) -> np.ndarray:
    """The weight of each coefficient's own square: none for the real parts of the first `rank`."""
    powers = blur(np.square(values).T.reshape(-1, *grid), 2, _POWER_BLUR).reshape(values.shape[1], -1)
    weights = np.ascontiguousarray(_RIDGE / (powers.T + _NOTHING), np.float32)
    weights[:, : 2 * rank : 2] = 0
    return weights
