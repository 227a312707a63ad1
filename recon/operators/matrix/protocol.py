"""What every sensing operator is: one linear map from a matrix to a vector of measurements."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from recon.frozen import frozen


class Implicit(Protocol):
    """A matrix known by its products with thin arrays, on either side: dense, sparse or a `Product`."""

    def __matmul__(self, thin: np.ndarray, /) -> Any: ...

    def __rmatmul__(self, thin: np.ndarray, /) -> Any: ...


@frozen
class Product:
    """The matrix `left @ diag(weights) @ right`, never formed."""

    left: np.ndarray
    right: np.ndarray
    weights: np.ndarray | float = 1.0

    __array_ufunc__ = None  # makes NumPy leave `array @ product` to `__rmatmul__`

    def __matmul__(self, thin: np.ndarray) -> np.ndarray:
        return self.left @ ((self.right @ thin).T * self.weights).T

    def __rmatmul__(self, thin: np.ndarray) -> np.ndarray:
        return ((thin @ self.left) * self.weights) @ self.right


class MatrixOperator(ABC):
    """Maps a matrix (rows, columns) to measurements (count,).

    A subclass sets the attributes and writes `forward` and `adjoint`. Solvers call only the other methods,
    so one that overrides them is solved without a matrix of full size.

    Attributes:
        shape: Of the matrix: (rows, columns).
        count: Of the measurements.
    """

    shape: tuple[int, int]
    count: int
    dtype: np.dtype
    """The least precise type that the map works in: float32 leaves the choice to the measurements."""

    @abstractmethod
    def forward(self, matrix: np.ndarray) -> np.ndarray:
        """𝒜(X) as (count,), for a `matrix` (rows, columns)."""

    @abstractmethod
    def adjoint(self, measurements: np.ndarray) -> np.ndarray:
        """𝒜*(y) as a dense (rows, columns), for `measurements` (count,)."""

    def forward_factors(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """𝒜(`left @ right`), for (rows, r) and (r, columns)."""
        return self.forward(left @ right)

    def forward_identity(self) -> np.ndarray:
        """𝒜(I), for a square matrix."""
        return self.forward(np.eye(self.shape[0], dtype=self.dtype))

    def adjoint_implicit(self, measurements: np.ndarray) -> Implicit:
        """𝒜*(y), in the form that is cheapest to multiply."""
        return self.adjoint(measurements)

    def subset(self, indices: np.ndarray) -> "MatrixOperator":
        """The operator that takes only these distinct measurements, for a mini-batch."""
        return _Subset(self, indices)


class _Subset(MatrixOperator):
    """For transforms that cost the same however few of their outputs are kept."""

    def __init__(self, whole: MatrixOperator, indices: np.ndarray) -> None:
        self.shape, self.count, self.dtype = whole.shape, len(indices), whole.dtype
        self._whole, self._indices = whole, indices

    def forward(self, matrix: np.ndarray) -> np.ndarray:
        return self._whole.forward(matrix)[self._indices]

    def adjoint(self, measurements: np.ndarray) -> np.ndarray:
        return self._whole.adjoint(zero_filled(measurements, self._indices, self._whole.count))


def zero_filled(values: np.ndarray, indices: np.ndarray, length: int) -> np.ndarray:
    """The adjoint of `vector[indices]`, for distinct indices."""
    vector = np.zeros(length, values.dtype)
    vector[indices] = values
    return vector
