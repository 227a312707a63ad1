"""What every imaging operator is: one linear map Aₖ for each frame of a series."""

from abc import ABC, abstractmethod
from functools import cached_property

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
    light_tailed: bool = True
    """Whether measurements are alike in size, so that large ones are outliers. Not so in Fourier space."""

    @abstractmethod
    def forward(self, series: np.ndarray) -> np.ndarray:
        """Aₖxₖ for every frame."""

    @abstractmethod
    def adjoint(self, measurements: np.ndarray) -> np.ndarray:
        """Aₖᴴyₖ for every frame."""

    @cached_property
    def measurement_shape(self) -> tuple[int, ...]:
        """Of what `forward` returns. An operator that knows it sets it."""
        return self.forward(np.zeros(self.shape, self.dtype)).shape

    def normal(self, series: np.ndarray) -> np.ndarray:
        """AₖᴴAₖxₖ for every frame."""
        return self.adjoint(self.forward(series))

    def forward_basis(self, basis: np.ndarray) -> np.ndarray:
        """AₖU: each of the r images of `basis` (r, *image) through every frame's map, as (frame, r, ...)."""
        return np.stack([self.forward(np.broadcast_to(image, self.shape)) for image in basis], axis=1)

    def adjoint_basis(self, measurements: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Σₖ Aₖᴴyₖbₖᴴ for `coefficients` (frame, r), as (r, *image)."""
        return np.tensordot(coefficients.conj().T, self.adjoint(measurements), 1)

    def fit_basis(
        self, basis: np.ndarray, measurements: np.ndarray, back_projection: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Least-squares bₖ for the basis U; the gradient Σₖ Aₖᴴ(AₖUbₖ − yₖ)bₖᴴ; and Σₖ ‖AₖUbₖ − yₖ‖².

        `back_projection` is Aᴴy, for operators that answer faster through their normal equations.
        """
        seen = self.forward_basis(basis).reshape(len(measurements), len(basis), -1)
        wanted = measurements.reshape(len(measurements), -1)
        coefficients = solve_grams(seen.conj() @ seen.mT, (seen.conj() @ wanted[..., None])[..., 0])
        residual = ((coefficients[:, None] @ seen)[:, 0] - wanted).reshape(measurements.shape)
        return coefficients, self.adjoint_basis(residual, coefficients), energy(residual)


def solve_grams(grams: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
    """Solve each frame's r × r normal equations. What a frame does not see gets the coefficient 0."""
    resolution = 10 * np.finfo(grams.dtype).eps
    values, vectors = np.linalg.eigh(grams)
    inverses = np.divide(1, values, out=np.zeros_like(values), where=values > resolution * values[:, -1:])
    return (vectors @ (inverses[..., None] * (vectors.conj().mT @ right_sides[..., None])))[..., 0]


def energy(array: np.ndarray) -> float:
    """Σ |a|², summed in pieces so that single precision does not lose the small terms."""
    flat = array.reshape(-1)
    pieces = (flat[start : start + 65536] for start in range(0, flat.size, 65536))
    return sum((float(np.vdot(piece, piece).real) for piece in pieces), 0.0)
