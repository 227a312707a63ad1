"""The leading eigenpairs of a Hermitian matrix that is known by its products and changes slowly.

ARPACK multiplies one vector at a time and starts from one vector. Here a whole block goes through the
operator at once, and the last iteration's answer is the start, so a few products are usually enough.
"""

from collections.abc import Callable

import numpy as np

from recon.frozen import frozen
from recon.solvers.thin import double

SPARE_VECTORS = 3
"""How many more vectors than are wanted a start should have. They find what is about to overtake."""

_BLOCKS_KEPT = 6
_MAX_PRODUCTS = 200
_REDUCTION = 1e-2


@frozen
class Eigenpairs:
    values: np.ndarray
    """(k,), falling."""
    vectors: np.ndarray
    """(n, k), orthonormal."""
    errors: np.ndarray
    """(k,): ‖Av − λv‖, which bounds each value's distance from an eigenvalue."""


def leading_eigenpairs(
    multiply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, count: int, accuracy: float = 1e-3
) -> Eigenpairs:
    """One pair for each column of `start` (n, k), by a restarted block Krylov method.

    The errors of the first `count` fall to a hundredth of the start's, so that they vanish as an outer
    iteration settles. Those, and the next one's, are also below `accuracy` times the matrix's norm.
    """
    width, rounding = start.shape[1], 10 * np.finfo(start.dtype).eps
    basis = np.linalg.qr(double(start))[0]
    images = double(multiply(basis.astype(start.dtype, copy=False)))
    for product in range(_MAX_PRODUCTS):
        values, rotation = np.linalg.eigh(basis.conj().T @ images)
        values, rotation, size = values[::-1], rotation[:, ::-1], abs(values).max()
        vectors = basis @ rotation[:, :width]
        residuals = images @ rotation[:, :width] - vectors * values[:width]
        errors = np.linalg.norm(residuals, axis=0)
        if product == 0:
            target = max(_REDUCTION * errors[:count].max(), rounding * size)
        if errors[:count].max() <= target and errors[: count + 1].max() <= max(accuracy, rounding) * size:
            break
        if basis.shape[1] >= _BLOCKS_KEPT * width:
            basis, images = basis @ rotation[:, : 2 * width], images @ rotation[:, : 2 * width]
        fresh = _new_directions(residuals[:, errors > 0] / errors[errors > 0], basis)
        if fresh.shape[1] == 0:
            break
        basis = np.hstack([basis, fresh])
        images = np.hstack([images, multiply(fresh.astype(start.dtype, copy=False))])
    return Eigenpairs(values[:width], vectors.astype(start.dtype, copy=False), errors)


def _new_directions(block: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what unit columns add to `basis`. The second pass removes rounding errors."""
    for _ in range(2):
        block = block - basis @ (basis.conj().T @ block)
        energies, rotation = np.linalg.eigh(block.conj().T @ block)
        new = energies > 1e-12
        block = block @ (rotation[:, new] / np.sqrt(energies[new]))
    return block
