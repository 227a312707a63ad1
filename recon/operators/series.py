"""What every imaging operator is: one linear map Aₖ for each frame of a series."""

from abc import ABC, abstractmethod

import numpy as np


class SeriesOperator(ABC):
    """Maps a series (frame, *image) to measurements (frame, ...), each frame through its own Aₖ.

    Where frames have different numbers of measurements, the array is padded with zeros.
    A subclass sets the attributes and writes `forward` and `adjoint`; it overrides the rest for speed.
    """

    shape: tuple[int, ...]
    """(frame, *image)."""
    dtype: np.dtype
    gains: np.ndarray
    """(frame,): trace(AₖᴴAₖ) / n, which is m for m rows of N(0, 1) entries."""
    counts: np.ndarray
    """(frame,): how many measurements each frame has, padding left out."""

    @abstractmethod
    def forward(self, series: np.ndarray) -> np.ndarray:
        """Aₖxₖ for every frame."""

    @abstractmethod
    def adjoint(self, measurements: np.ndarray) -> np.ndarray:
        """Aₖᴴyₖ for every frame."""

    def normal(self, series: np.ndarray) -> np.ndarray:
        """AₖᴴAₖxₖ for every frame."""
        return self.adjoint(self.forward(series))

    def forward_basis(self, basis: np.ndarray) -> np.ndarray:
        """AₖU: each of the r images of `basis` (r, *image) through every frame's map, as (frame, r, ...)."""
        return np.stack([self.forward(np.broadcast_to(image, self.shape)) for image in basis], axis=1)

    def adjoint_basis(self, measurements: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Σₖ Aₖᴴyₖbₖᴴ for `coefficients` (frame, r), as (r, *image)."""
        return np.tensordot(coefficients.conj().T, self.adjoint(measurements), 1)
