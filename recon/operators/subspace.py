"""All that AltGD-Min asks of its data. Every answer is a sum over frames, so answers from shards add up."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from recon.errors import InputError
from recon.frozen import frozen
from recon.operators.by_frame import ByFrame
from recon.operators.checks import finite_array
from recon.operators.series import SeriesOperator, energy


@frozen
class Survey:
    """The size of a problem."""

    image_shape: tuple[int, ...]
    dtype: np.dtype
    frames: int
    count: int
    """Of measurements."""
    gain: float
    """Σₖ trace(AₖᴴAₖ) / n."""
    energy: float
    """Σₖ ‖yₖ‖²."""
    light_tailed: bool
    """See `SeriesOperator.light_tailed`."""

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            self.image_shape,
            np.result_type(self.dtype, other.dtype),
            self.frames + other.frames,
            self.count + other.count,
            self.gain + other.gain,
            self.energy + other.energy,
            self.light_tailed and other.light_tailed,
        )


@frozen
class Fit:
    """What the best coefficients B for a basis U leave over."""

    gradient: np.ndarray
    """(r, n): Σₖ Aₖᴴ(AₖUbₖ − yₖ)bₖᴴ."""
    gram: np.ndarray
    """(r, r): Σₖ b̄ₖbₖᵀ."""
    misfit: float
    """Σₖ ‖AₖUbₖ − yₖ‖²."""

    def __add__(self, other: "Fit") -> "Fit":
        return Fit(self.gradient + other.gradient, self.gram + other.gram, self.misfit + other.misfit)


class SubspaceProblem(Protocol):
    """Measurements of a series, wherever they are. A basis is (r, n), one flattened image in each row."""

    def survey(self) -> Survey: ...

    def start_product(self, basis: np.ndarray, cutoff: float) -> np.ndarray:
        """X₀X₀ᴴU, where column k of X₀ is Aₖᴴyₖ / gainₖ without the terms whose |y|² exceeds `cutoff`."""

    def fit(self, basis: np.ndarray) -> Fit: ...


class LocalProblem:
    """The `SubspaceProblem` of an operator and its measurements in this process."""

    def __init__(self, operator: SeriesOperator, measurements: ArrayLike) -> None:
        self._operator, self._measurements = checked_problem(operator, measurements)
        self._back_projection = self._operator.adjoint(self._measurements)
        self._start: tuple[float, np.ndarray] | None = None
        self._fitted: tuple[np.ndarray, np.ndarray] | None = None

    def survey(self) -> Survey:
        operator = self._operator
        return Survey(
            operator.shape[1:],
            self._back_projection.dtype,
            operator.shape[0],
            int(operator.counts.sum()),
            float(operator.gains.sum()),
            energy(self._measurements),
            operator.light_tailed,
        )

    def start(self, cutoff: float) -> np.ndarray:
        """X₀ itself, as (frame, n)."""
        if self._start is None or self._start[0] != cutoff:
            self._start = cutoff, self._truncated_start(cutoff)
        return self._start[1]

    def start_product(self, basis: np.ndarray, cutoff: float) -> np.ndarray:
        start = self.start(cutoff)
        return (basis.conj() @ start.T).conj() @ start

    def fit(self, basis: np.ndarray) -> Fit:
        self._start = None
        coefficients, gradient, misfit = self._operator.fit_basis(*self._arguments(basis))
        self._fitted = basis.copy(), coefficients
        return Fit(gradient.reshape(basis.shape), coefficients.conj().T @ coefficients, misfit)

    def coefficients(self, basis: np.ndarray) -> np.ndarray:
        """(frame, r): each frame's least-squares coefficients. They never leave this process."""
        if self._fitted is not None and np.array_equal(basis, self._fitted[0]):
            return self._fitted[1]
        return self._operator._coefficients(*self._arguments(basis))

    def _arguments(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return basis.reshape(len(basis), *self._operator.shape[1:]), self._measurements, self._back_projection

    def _truncated_start(self, cutoff: float) -> np.ndarray:
        start = self._back_projection
        if np.isfinite(cutoff):
            start = self._operator.adjoint(self._measurements * (np.abs(self._measurements) <= cutoff**0.5))
        gains = np.where(self._operator.gains > 0, self._operator.gains, 1).astype(start.real.dtype)
        return start.reshape(len(gains), -1) * (1 / gains[:, None])


def checked_problem(operator: SeriesOperator, measurements: ArrayLike) -> tuple[SeriesOperator, np.ndarray]:
    """What every solver starts with: an operator whose measurements are (frame, ...), and those measurements.

    A pair that has been through here comes back as it is.
    """
    array = checked_measurements(operator, measurements)
    if operator._knows_its_frames():
        return operator, array
    framed = ByFrame(operator)
    return framed, framed.pack(array)


def checked_measurements(operator: SeriesOperator, measurements: ArrayLike) -> np.ndarray:
    """`measurements` as a floating-point array in `forward`'s form, or an error if `operator` cannot have made them."""
    if not isinstance(operator, SeriesOperator):
        advice = (
            "wrap it in FunctionOperator(forward, adjoint, shape), or use DenseSketch(array) for matrices"
        )
        raise InputError(f"a {type(operator).__name__} is not an operator on a series; {advice}")
    operator._require_shape()
    array = operator.as_measurements(finite_array(measurements, "measurements"))
    return array.astype(np.result_type(array, operator.dtype), copy=False)
