"""Conjugate gradients for many Hermitian systems side by side."""

from collections.abc import Callable

import numpy as np


def conjugate_gradient(
    apply: Callable[[np.ndarray], np.ndarray],
    right_side: np.ndarray,
    *,
    iterations: int,
    start: np.ndarray | None = None,
    tolerance: float = 1e-5,
) -> np.ndarray:
    """Solve apply(x) = right_side, one positive semidefinite system for each index of axis 0.

    A system stops moving once its residual is below `tolerance` times its right side.
    """
    solution = np.zeros_like(right_side) if start is None else start.copy()
    residual = right_side.copy() if start is None else right_side - apply(solution)
    direction = residual.copy()
    size = _inner(residual, residual)
    small_enough = tolerance**2 * _inner(right_side, right_side)
    for _ in range(iterations):
        moving = size > small_enough
        if not moving.any():
            break
        image = apply(direction)
        length = _ratio(size * moving, _inner(direction, image))
        solution += length * direction
        residual -= length * image
        last_size, size = size, _inner(residual, residual)
        direction *= _ratio(size, last_size)
        direction += residual
    return solution


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each system's real inner product, shaped to multiply with."""
    products = np.vecdot(left.reshape(len(left), -1), right.reshape(len(left), -1)).real
    return products.reshape(-1, *[1] * (left.ndim - 1))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(below), where=below > 0)
