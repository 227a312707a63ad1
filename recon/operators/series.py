"""What every imaging operator is: one linear map Aₖ for each frame of a series."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from recon.errors import InputError
from recon.operators.probing import frame_gains, frame_members, top_eigenvalue, working_type


class SeriesOperator(ABC):
    """A linear map from a series (frame, *image) to measurements, each frame through its own Aₖ.

    A subclass sets `shape` and writes `forward` and `adjoint`. Its measurements may have any shape, with zeros
    where nothing is measured. Everything else is found from a few random series, on first use.

    For speed, a subclass may set any attribute and override any method. One that sets `counts`, or overrides a
    method for bases, gives its measurements as (frame, ...), padded with zeros where frames differ in length.

    Attributes:
        shape: Of the series: (frame, *image).
        light_tailed: Whether measurements are alike in size, so that large ones are outliers. Not so in
            Fourier space.
        stored_shape: Of measurements as files hold them, if that is not the form that `forward` returns.
            Solvers then take both, and tell them apart by shape.
    """

    shape: tuple[int, ...]
    light_tailed: bool = True
    stored_shape: tuple[int, ...] | None = None
    _counts_were_probed = False

    @abstractmethod
    def forward(self, series: np.ndarray) -> np.ndarray:
        """Aₖxₖ for every frame of `series` (frame, *image)."""

    @abstractmethod
    def adjoint(self, measurements: np.ndarray) -> np.ndarray:
        """Aₖᴴyₖ for every frame, as (frame, *image), for `measurements` shaped as `forward` returns them."""

    @cached_property
    def dtype(self) -> np.dtype:
        """The least precise type of series that the map works in."""
        return working_type(self.normal, tuple(self.shape))

    @cached_property
    def measurement_shape(self) -> tuple[int, ...]:
        """Of what `forward` returns."""
        return np.shape(self.forward(np.zeros(self.shape, self.dtype)))

    @cached_property
    def gains(self) -> np.ndarray:
        """(frame,): trace(AₖᴴAₖ) / n, which is m for m rows of N(0, 1) entries."""
        return frame_gains(self._normal_of_copy, tuple(self.shape))

    @cached_property
    def counts(self) -> np.ndarray:
        """(frame,): how many measurements each frame has, padding left out."""
        vars(self)["_counts_were_probed"] = True  # a subclass may be frozen
        members, _ = frame_members(self._forward_of_copy, tuple(self.shape), np.dtype(self.dtype))
        return np.array([len(own) for own in members])

    @cached_property
    def largest_eigenvalue(self) -> float:
        """That of AᴴA, which is ‖A‖², rounded up by a few percent at most."""
        return top_eigenvalue(self._normal_of_copy, tuple(self.shape), np.dtype(self.dtype))

    def pack(self, stored: np.ndarray, /) -> np.ndarray:
        """Measurements in the form that `forward` returns, from an array `stored` in the `stored_shape`."""
        return stored

    def as_measurements(self, values: np.ndarray) -> np.ndarray:
        """`values`, stored or packed, in the form that `forward` returns. Any other shape is an error."""
        if values.shape == tuple(self.measurement_shape):
            return values
        if values.shape == self.stored_shape:
            return self.pack(values)
        expected = self.stored_shape or self.measurement_shape
        raise InputError(f"measurements must have shape {expected}, not {values.shape}")

    def _require_shape(self) -> None:
        if not hasattr(self, "shape"):
            raise InputError(f"{type(self).__name__} must set self.shape to the series' (frame, y, x)")

    def _knows_its_frames(self) -> bool:
        """Whether this operator has promised measurements that are (frame, ...)."""
        promises = ("counts", "forward_basis", "adjoint_basis", "fit_basis")
        overrides = any(getattr(type(self), name) is not getattr(SeriesOperator, name) for name in promises)
        sets_counts = "counts" in vars(self) and not self._counts_were_probed
        return (overrides or sets_counts) and self.measurement_shape[0] == self.shape[0]

    def _forward_of_copy(self, series: np.ndarray) -> np.ndarray:
        return np.asarray(self.forward(np.array(series, self.dtype, order="C")))

    def _normal_of_copy(self, series: np.ndarray) -> np.ndarray:
        return np.reshape(self.normal(np.array(series, self.dtype, order="C")), self.shape)

    def normal(self, series: np.ndarray) -> np.ndarray:
        """AₖᴴAₖxₖ for every frame."""
        return self.adjoint(self.forward(series))

    def normal_still(self, image: np.ndarray) -> np.ndarray:
        """Σₖ AₖᴴAₖx for one `image` (1, *image), in the same shape."""
        return self.normal(np.repeat(image, self.shape[0], 0)).sum(0, keepdims=True)

    def descent(self, back_projection: np.ndarray, step: float) -> Callable[[np.ndarray], float]:
        """A function that takes a gradient step on a series in place, and returns ‖Ax − y‖² − ‖y‖² before it.

        `back_projection` is Aᴴy, and `step` is relative to 1 / ‖AᴴA‖.
        """
        length = step / (self.largest_eigenvalue or 1)

        def descend(series: np.ndarray) -> float:
            gradient = self.normal(series) - back_projection
            misfit = float((series.conj() * (gradient - back_projection)).real.sum(dtype=float))
            series -= length * gradient
            return misfit

        return descend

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

    def _coefficients(
        self, basis: np.ndarray, measurements: np.ndarray, back_projection: np.ndarray
    ) -> np.ndarray:
        """The first answer of `fit_basis`, for operators that find it sooner alone."""
        return self.fit_basis(basis, measurements, back_projection)[0]


def overlaps(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(frame, r): Uᴴxₖ."""
    return series.reshape(len(series), -1) @ basis.reshape(len(basis), -1).conj().T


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
