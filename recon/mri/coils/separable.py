"""Linear maps that act on each axis of a picture by itself."""

from collections.abc import Sequence

import numpy as np


def separable(pictures: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Apply one real matrix (new, old) along each axis of `pictures` (any, ...) but the first."""
    *leading, last = (matrix.astype(pictures.real.dtype) for matrix in matrices)
    # The last axis is the costly one, so it is taken where the pictures are small.
    grows = len(last) > last.shape[1]

    def along_last(array: np.ndarray) -> np.ndarray:
        return (array.reshape(-1, array.shape[-1]) @ last.T).reshape(*array.shape[:-1], -1)

    pictures = along_last(pictures) if grows else np.ascontiguousarray(pictures)
    for axis, matrix in enumerate(leading, 1):
        before, after = pictures.shape[:axis], pictures.shape[axis + 1 :]
        numbers = pictures.reshape(*pictures.shape[: axis + 1], -1).view(matrix.dtype)
        pictures = (matrix @ numbers).view(pictures.dtype).reshape(*before, len(matrix), *after)
    return pictures if grows else along_last(pictures)


def interpolated(pictures: np.ndarray, old: Sequence[np.ndarray], new: Sequence[np.ndarray]) -> np.ndarray:
    """`pictures` (any, ...) that lie at the places `old` along each axis, linearly at the places `new`."""
    return separable(
        pictures,
        [np.stack([np.interp(to, at, one) for one in np.eye(len(at))], 1) for at, to in zip(old, new)],
    )
