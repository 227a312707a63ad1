"""Multi-coil Fourier samples on a grid, with a mask for each frame."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from recon.compute.fft import fftc, ifftc
from recon.compute.threads import parallel
from recon.errors import InputError
from recon.operators.fourier.coil_fourier import CoilFourier, checked_maps
from recon.operators.fourier.padded_transform import PaddedTransform, needs_no_padding
from recon.operators.fourier.whole_lines import LineTransform

_FEW_LINES = 0.5
"""Of the height. Denser frames go through FFTs, so a fully sampled scan waits for no kernel to compile."""


class CartesianSampling(CoilFourier):
    """yₖ = Mₖ F S xₖ: coil sensitivities S, the centred orthonormal FFT F, and a mask Mₖ for each frame.

    Solvers and `adjoint` take k-space as it is stored, (frame, coil, [z,] y, x) with k = 0 at N // 2. `forward`
    returns the measured samples alone, in the basis where the operator is cheapest; `unpack` makes k-space of them.

    Args:
        mask: bool (frame, [z,] y, x), true where measured.
        maps: Coil sensitivities (coil, [z,] y, x); by default one uniform coil. With several sets,
            (set, coil, [z,] y, x), an image is as many times as tall, and folds onto the mask's grid:
            the first set lies in its middle rows, and the others go on from there.
        weights: (frame, [z,] y) from 0 to 1: how much each line counts in a fit. By default all count fully.
    """

    def __init__(
        self, mask: np.ndarray, maps: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> None:
        mask = np.asarray(mask, bool)
        if mask.ndim not in (3, 4) or mask.size == 0:
            raise InputError(f"the mask must be (frame, [z,] y, x), not {mask.shape}")
        self._mask, self._weights = mask, weights
        several = maps is not None and np.ndim(maps) > mask.ndim
        sets = [checked_maps(own, mask.shape[1:]) for own in (maps if several else [maps])]  # type: ignore[union-attr]
        self._sets = len(sets)
        # Folding an image that is n times as tall keeps every n-th line of its spectrum.
        maps = as_tall(np.stack(sets, 1)) * np.float32(math.sqrt(len(sets))) if several else sets[0]
        self.stored_shape = (len(mask), len(maps), *mask.shape[1:])
        self.counts = len(maps) * np.array([np.count_nonzero(frame) for frame in mask])
        lines = np.asarray(mask.any(-1, keepdims=True))
        if mask.shape[-1] * np.count_nonzero(lines) == np.count_nonzero(mask):
            mask = lines
        if weights is not None:
            if np.shape(weights) != mask.shape[:-1] or not 0 <= np.min(weights) <= np.max(weights) <= 1:
                raise InputError(f"the weights must lie from 0 to 1, and have the shape {mask.shape[:-1]}")
            mask = mask * np.asarray(weights, np.float32)[..., None]
        filters = np.zeros((*mask.shape[:-2], maps.shape[-2], mask.shape[-1]), mask.dtype)
        filters[..., :: self._sets, :] = np.fft.ifftshift(mask, range(1, mask.ndim))
        super().__init__(maps, filters)

        # For each frame: where its points lie in centred k-space and in the plain FFT's output, and the phase
        # between the two.
        grid = np.array(self._grid)[:, None]
        self._centred = [np.flatnonzero(frame) for frame in mask]
        sampled = mask.shape[1 : 1 + len(grid)]
        middle, steps = np.array(sampled)[:, None] // 2, grid // np.array(sampled)[:, None]
        frequencies = [
            (np.array(np.unravel_index(points, sampled)) - middle) * steps for points in self._centred
        ]
        self._plain = [np.ravel_multi_index(tuple(k), self._grid, mode="wrap") for k in frequencies]
        angles = [-2 * np.pi * (k * (grid // 2) % grid / grid).sum(0) for k in frequencies]
        self._turns = [np.exp(1j * angle.astype(np.float32)) for angle in angles]
        self._roots = [
            np.sqrt(frame.ravel()[own], dtype=np.float32) for frame, own in zip(mask, self._centred)
        ]
        self._is_plane_of_lines = self.whole_lines and len(self._grid) == 1
        self._has_few_lines = self._is_plane_of_lines and np.mean(mask != 0) <= _FEW_LINES
        self.measurement_shape = (len(mask), len(maps), self._columns, max(map(len, self._plain)))
        if self.measurement_shape == self.stored_shape:  # a place of padding tells the two forms apart
            self.measurement_shape = (*self.measurement_shape[:-1], self.measurement_shape[-1] + 1)

    def with_maps(self, maps: np.ndarray) -> "CartesianSampling":
        """The same sampling through other coil `maps`, shaped as for a new operator."""
        return CartesianSampling(self._mask, maps, self._weights)

    @cached_property
    def largest_eigenvalue(self) -> float:
        """A bound on that of AᴴA, from the pixel where the sets overlap most."""
        sets = as_sets(self.maps, self._sets)
        overlaps = [np.abs(np.sum(sets.conj() * sets[:, [own]], 0)).sum(0) for own in range(self._sets)]
        return float(np.max(overlaps)) / self._sets

    def pack(self, kspace: np.ndarray, lines: np.ndarray | None = None) -> np.ndarray:
        """The measurements in centred `kspace` (frame, coil, [z,] y, x).

        With `lines` (frame, readout), flat indices into ([z,] y), `kspace` is (frame, coil, readout, x).
        """
        expected = self._stored_shape(lines)
        if kspace.shape != expected:
            raise InputError(f"k-space must have shape {expected}, not {kspace.shape}")
        packed = np.zeros(self.measurement_shape, np.complex64)

        def task(frame: int) -> None:
            samples = kspace[frame].reshape(len(self.maps), -1, self._columns)[:, self._stored(frame, lines)]
            samples = ifftc(samples, (-1,)) if self.whole_lines else samples
            packed[frame, ..., : samples.shape[1]] = samples.mT * (self._turns[frame] * self._roots[frame])

        parallel(task, range(len(packed)))
        return packed

    def unpack(self, measurements: np.ndarray, lines: np.ndarray | None = None) -> np.ndarray:
        """Centred k-space as `pack` takes it, zero where unmeasured."""
        kspace = np.zeros(self._stored_shape(lines), np.complex64)

        def task(frame: int) -> None:
            factors = self._turns[frame].conj() / self._roots[frame]
            samples = (measurements[frame, ..., : len(factors)] * factors).mT
            target = kspace[frame].reshape(len(self.maps), -1, self._columns)
            target[:, self._stored(frame, lines)] = fftc(samples, (-1,)) if self.whole_lines else samples

        parallel(task, range(len(kspace)))
        return kspace

    def _factors(self, frame: int) -> np.ndarray:
        return self._roots[frame] * np.float32(self._points**-0.5)

    def _stored_shape(self, lines: np.ndarray | None) -> tuple[int, ...]:
        assert self.stored_shape is not None
        return (
            self.stored_shape if lines is None else (*self.stored_shape[:2], lines.shape[1], self.shape[-1])
        )

    def _stored(self, frame: int, lines: np.ndarray | None) -> np.ndarray:
        """Where a frame's points lie in the stored samples of one coil."""
        if lines is None:
            return self._centred[frame]
        length = 1 if self.whole_lines else self.shape[-1]
        line, column = np.divmod(self._centred[frame], length)
        order = np.argsort(lines[frame])
        return order[np.searchsorted(lines[frame], line, sorter=order)] * length + column

    def forward(self, series: np.ndarray) -> np.ndarray:
        if self._has_few_lines and np.shape(series) == self.shape:
            return self._lines.forward(series, self.measurement_shape[-1])
        packed = np.zeros(self.measurement_shape, np.complex64)

        def gather(frame: int, coils: slice, columns: slice, tile: np.ndarray) -> None:
            points = self._plain[frame]
            packed[frame, coils, columns, : len(points)] = tile.take(points, -1) * self._factors(frame)

        self._sweep(len(series), series, gather)
        return packed

    def forward_basis(self, basis: np.ndarray) -> np.ndarray:
        """r × coils FFTs, whatever the number of frames."""
        packed = np.zeros((self.shape[0], len(basis), *self.measurement_shape[1:]), np.complex64)

        def gather(index: int, coils: slice, columns: slice, tile: np.ndarray) -> None:
            for frame, points in enumerate(self._plain):
                packed[frame, index, coils, columns, : len(points)] = tile.take(points, -1) * self._factors(
                    frame
                )

        self._sweep(len(basis), basis, gather)
        return packed

    def adjoint(self, measurements: np.ndarray) -> np.ndarray:
        measurements = self.as_measurements(measurements)
        if self._has_few_lines:
            return self._lines.adjoint(measurements)

        def scatter(frame: int, coils: slice, columns: slice, tile: np.ndarray) -> None:
            points = self._plain[frame]
            tile[..., points] = measurements[frame, coils, columns, : len(points)] * self._factors(frame)

        return self._collect(self.shape[0], None, scatter)

    def descent(self, back_projection: np.ndarray, step: float) -> Callable[[np.ndarray], float]:
        length = step / (self.largest_eigenvalue or 1)
        if self._is_plane_of_lines:
            return self._lines.descent(back_projection, length)
        if not self.whole_lines and needs_no_padding(self._grid):
            transform = PaddedTransform(self.maps, periodic=True)
            filters = transform.new_filters(self.shape[0])
            parallel(
                lambda pair: np.copyto(pair[0], transform.arranged(pair[1])), zip(filters, self._filters)
            )
            return transform.descent(filters, back_projection, length)
        return super().descent(back_projection, step)

    @cached_property
    def _lines(self) -> LineTransform:
        return LineTransform(self.maps, self._plain, self._roots)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes its own transform, whose arrays must be aligned."""
        return {name: value for name, value in vars(self).items() if name != "_lines"}


def as_tall(images: np.ndarray) -> np.ndarray:
    """(any, set, [z,] y, x) as (any, [z,] set × y, x), with the first set in the middle rows."""
    sets, height = images.shape[1], images.shape[-2]
    return np.roll(np.concatenate(images.swapaxes(0, 1), -2), sets * height // 2 - height // 2, -2)


def as_sets(images: np.ndarray, sets: int) -> np.ndarray:
    """The inverse of `as_tall`."""
    if sets == 1:
        return images[:, None]
    height = images.shape[-2] // sets
    return np.stack(np.split(np.roll(images, height // 2 - sets * height // 2, -2), sets, -2), 1)
