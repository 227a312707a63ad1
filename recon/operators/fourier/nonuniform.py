"""Multi-coil Fourier samples off the grid: radial, spiral, or any other 2D trajectory."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from recon.compute.threads import chunks, parallel
from recon.errors import InputError
from recon.operators.checks import finite_array
from recon.operators.fourier.gridding import density_weights, to_pixels, to_samples
from recon.operators.fourier.off_resonance import ON_RESONANCE, Segments, segment
from recon.operators.series import SeriesOperator, energy, overlaps, solve_grams

if TYPE_CHECKING:
    from recon.operators.fourier.toeplitz import Toeplitz

_SAMPLES_IN_A_TASK = 1 << 16


class NonuniformSampling(SeriesOperator):
    """Multi-coil Fourier samples at any positions: yₖ = √wₖ · Fₖ S xₖ.

    (Fₖx)ⱼ = Σₚ xₚ exp(−2πi (kⱼ·p + fₚtⱼ)) / √n, where p counts the n pixels from N // 2. The weights w ≤ 1 even out
    the density, which preconditions every solver. Solvers take k-space as it is stored, (frame, coil, ...);
    `forward` returns it weighted and flat, and `unpack` undoes that. The normal operator is a convolution on a
    doubled grid, so iterations do no gridding.

    Args:
        trajectory: (frame, ...) as kx + i ky, in cycles per pixel: within ±0.5. Usually (frame, readout, sample).
            A real array (frame, ..., 2) is read as (ky, kx).
        maps: (coil, y, x), the coils' sensitivities. They set the images' size.
        mask: bool (frame, ...), true where a sample was measured. By default all were.
        weights: (frame, readout) from 0 to 1: how much each readout counts in the fit. By default, fully.
        field_map: (y, x), the off-resonance f in Hz. It needs `times`.
        times: Each sample's time t since the echo, in seconds: (sample,), or shaped as one frame's samples.
    """

    light_tailed = False
    preconditioned = True

    def __init__(
        self,
        trajectory: np.ndarray,
        maps: np.ndarray,
        mask: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        *,
        field_map: np.ndarray | None = None,
        times: np.ndarray | None = None,
    ) -> None:
        positions = _checked_positions(trajectory)
        self.maps = np.asarray(finite_array(maps, "maps"), np.complex64)
        if self.maps.ndim != 3:
            raise InputError(f"the coil maps must be (coil, y, x), not {self.maps.shape}")
        frames, *self._sample_shape = positions.shape[:-1]
        coils, *grid = self.maps.shape
        self.shape, self.dtype = (frames, *grid), np.dtype(np.complex64)
        self.stored_shape = (frames, coils, *self._sample_shape)
        trust = self._flat(_trust(positions.shape[:-1], mask, weights))
        self._positions = np.stack([self._flat(positions[..., axis]) for axis in range(2)], axis=-1)
        self._segments = self._segmented(field_map, times)
        self._weights = np.stack(
            parallel(lambda k: density_weights(self._positions[k], trust[k], self.shape[1:]), range(frames))
        )
        self._roots = np.sqrt(self._weights)[:, None]
        self.measurement_shape = (frames, coils, trust.shape[1])
        self.counts = coils * np.count_nonzero(trust, axis=1)
        self.gains = energy(self.maps) / math.prod(grid) ** 2 * self._weights.sum(1, float)

    def pack(self, kspace: np.ndarray) -> np.ndarray:
        """The measurements (frame, coil, sample) of k-space samples (frame, coil, ...)."""
        if kspace.shape != self.stored_shape:
            raise InputError(f"k-space must have the shape {self.stored_shape}, not {kspace.shape}")
        return (self._flat(kspace) * self._roots).astype(np.complex64, copy=False)

    def unpack(self, measurements: np.ndarray) -> np.ndarray:
        """k-space samples (frame, coil, ...), zero where unmeasured."""
        samples = np.divide(measurements, self._roots, out=np.zeros_like(measurements), where=self._roots > 0)
        return samples[..., : math.prod(self._sample_shape)].reshape(*samples.shape[:2], *self._sample_shape)

    def forward(self, series: np.ndarray) -> np.ndarray:
        frames = [slice(frame, frame + 1) for frame in range(self.shape[0])]
        return np.concatenate(parallel(lambda own: self._sampled(series[own.start], own), frames))

    def forward_basis(self, basis: np.ndarray) -> np.ndarray:
        """Many frames share each transform."""
        groups = chunks(self.shape[0], _SAMPLES_IN_A_TASK // self.measurement_shape[2])
        parts = [parallel(partial(self._sampled, image), groups) for image in basis]
        return np.stack([np.concatenate(part) for part in parts], axis=1)

    def adjoint(self, measurements: np.ndarray) -> np.ndarray:
        measurements = self.as_measurements(measurements)
        conjugates = self.maps.conj() / np.float32(math.sqrt(self.maps[0].size))
        series = np.zeros(self.shape, np.complex64)

        def task(frame: int) -> None:
            for phase, shares in zip(self._segments.phases, self._segments.shares):
                weighted = measurements[frame] * (self._roots[frame] * shares)
                coil_images = to_pixels(weighted, self._positions[frame], self.shape[1:])
                coil_images *= conjugates
                series[frame] += phase.conj() * coil_images.sum(0)

        parallel(task, range(self.shape[0]))
        return series

    def normal(self, series: np.ndarray) -> np.ndarray:
        toeplitz = self._toeplitz
        return np.stack(parallel(lambda frame: toeplitz.apply(series[frame], frame), range(self.shape[0])))

    def normal_still(self, image: np.ndarray) -> np.ndarray:
        return self._toeplitz.apply_to_still(image[0])[None]

    def fit_basis(
        self, basis: np.ndarray, measurements: np.ndarray, back_projection: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Through the normal equations: r × coils FFTs each way, whatever the number of frames."""
        spectra, back = self._toeplitz.spectra(basis), back_projection.reshape(self.shape[0], -1)
        right_sides = overlaps(back, basis)
        coefficients = solve_grams(self._toeplitz.grams(spectra), right_sides)
        gradient = self._toeplitz.in_subspace(spectra, coefficients)
        gradient -= (coefficients.conj().T @ back).reshape(basis.shape)
        return coefficients, gradient, energy(measurements) - float(np.vdot(coefficients, right_sides).real)

    def _coefficients(self, basis: np.ndarray, _: np.ndarray, back_projection: np.ndarray) -> np.ndarray:
        grams = self._toeplitz.grams(self._toeplitz.spectra(basis))
        return solve_grams(grams, overlaps(back_projection, basis))

    def descent(self, back_projection: np.ndarray, step: float) -> Callable[[np.ndarray], float]:
        fused = self._toeplitz.descent(back_projection, step / (self.largest_eigenvalue or 1))
        return fused or super().descent(back_projection, step)

    @cached_property
    def largest_eigenvalue(self) -> float:
        """Each frame's convolution has a norm of its own. A step too long for any one of them diverges."""
        return float(np.square(np.abs(self.maps)).sum(0).max()) * self._toeplitz.largest_norm()

    @cached_property
    def _toeplitz(self) -> "Toeplitz":
        from recon.operators.fourier.toeplitz import Toeplitz

        return Toeplitz(self._positions, self._weights, self.maps, self._segments)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes its own convolution, whose arrays must be aligned."""
        return {name: value for name, value in vars(self).items() if name != "_toeplitz"}

    def _sampled(self, image: np.ndarray, frames: slice) -> np.ndarray:
        """The measurements of one `image` in each of these `frames`."""
        positions, roots = self._positions[frames], self._roots[frames] / math.sqrt(image.size)
        total = np.zeros((len(positions), *self.measurement_shape[1:]), np.complex64)
        for phase, shares in zip(self._segments.phases, self._segments.shares):
            samples = to_samples(self.maps * (phase * image), positions.reshape(-1, 2))
            total += samples.reshape(len(samples), len(positions), -1).swapaxes(0, 1) * (roots * shares)
        return total

    def _flat(self, array: np.ndarray) -> np.ndarray:
        """With one axis for a frame's samples. A plain list gains an unmeasured one, to differ from its stored form."""
        flat = array.reshape(*array.shape[: -len(self._sample_shape)], -1)
        return flat if len(self._sample_shape) > 1 else np.concatenate([flat, 0 * flat[..., :1]], axis=-1)

    def _segmented(self, field_map: np.ndarray | None, times: np.ndarray | None) -> Segments:
        if field_map is None:
            return ON_RESONANCE
        field_map = finite_array(field_map, "field_map")
        if field_map.shape != self.shape[1:] or np.iscomplexobj(field_map):
            raise InputError(f"field_map must be real, with the maps' shape {self.shape[1:]}")
        if times is None or np.shape(times) not in (tuple(self._sample_shape), (self._sample_shape[-1],)):
            raise InputError(f"a field_map needs times of shape ({self._sample_shape[-1]},), in seconds")
        listed = np.broadcast_to(finite_array(times, "times"), self._sample_shape).ravel()
        return segment(field_map, np.resize(listed, self._positions.shape[1]))


def _checked_positions(trajectory: np.ndarray) -> np.ndarray:
    """(frame, ..., 2) as (ky, kx)."""
    positions = np.asarray(trajectory)
    if np.iscomplexobj(positions):
        positions = np.stack([positions.imag, positions.real], axis=-1)
    if positions.ndim < 3 or positions.shape[-1] != 2 or not positions.size:
        raise InputError("the trajectory must be (frame, ...) as kx + i ky, or (frame, ..., 2) as (ky, kx)")
    if not np.abs(positions).max() <= 0.5 + 1e-3:
        raise InputError("the trajectory must be finite and within ±0.5 cycles per pixel")
    return positions


def _trust(shape: tuple[int, ...], mask: np.ndarray | None, weights: np.ndarray | None) -> np.ndarray:
    """How much each sample counts, from 0 to 1, in this `shape`."""
    if mask is not None and np.size(mask) != math.prod(shape):
        raise InputError(f"the mask must have the trajectory's shape {shape}, not {np.shape(mask)}")
    trust = np.ones(shape, np.float32) if mask is None else (np.reshape(mask, shape) != 0).astype(np.float32)
    if weights is None:
        return trust
    weights = finite_array(weights, "weights")
    if weights.shape != shape[:2] or np.iscomplexobj(weights) or not 0 <= weights.min() <= weights.max() <= 1:
        raise InputError(f"weights must lie between 0 and 1, with the shape {shape[:2]} of (frame, readout)")
    return trust * weights.reshape(*shape[:2], *[1] * (len(shape) - 2))
