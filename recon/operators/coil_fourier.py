"""What Cartesian and non-Cartesian MRI share: a normal operator that is a filter in Fourier space.

    AₖᴴAₖx = Σ_c S̄_c F⁻¹ Wₖ F S_c x

Wₖ is frame k's mask, or its Toeplitz kernel on a doubled grid. The filter is circular, so it needs no fftshift.
"""

import math
from collections.abc import Callable

import numpy as np

from recon.errors import InputError
from recon.operators.fft import Plan, plan
from recon.operators.series import SeriesOperator, energy, solve_grams
from recon.operators.threads import chunks, parallel

_TILE_BYTES = 1 << 18


class CoilFourier(SeriesOperator):
    """Coil maps (coil, *image), then Fourier samples whose normal operator has the real `filters`.

    `filters` is (frame, *grid) with k = 0 at index 0. The grid is at least as large as the image, which is then
    zero-padded. A last axis of length 1 stands for whole readouts: x is not transformed, and strips of
    columns, small enough for the cache, are filtered independently.
    """

    light_tailed = False

    def __init__(self, maps: np.ndarray, filters: np.ndarray) -> None:
        self.maps = np.ascontiguousarray(maps, np.complex64)
        self.shape = (len(filters), *maps.shape[1:])
        self.dtype = np.dtype(np.complex64)
        self.whole_lines = filters.shape[-1] == 1
        self._points = math.prod(filters.shape[1:])
        self._filters = np.ascontiguousarray(filters, np.float32) / np.float32(self._points)
        self._axes = tuple(range(1, filters.ndim - self.whole_lines))
        self.gains = (
            energy(self.maps) / self.maps[0].size * self._filters.reshape(len(filters), -1).sum(1, float)
        )
        self._strips = [slice(None)]
        if self.whole_lines:
            self._strips = chunks(self.shape[-1], max(_TILE_BYTES // (8 * self._points), 8))

    def normal(self, series: np.ndarray) -> np.ndarray:
        return self._filter(series, self._filters)

    def normal_still(self, image: np.ndarray) -> np.ndarray:
        """Σₖ AₖᴴAₖx for one `image` (1, *image), at the cost of one frame."""
        return self._filter(image, self._filters.sum(0, keepdims=True))

    def fit_basis(
        self, basis: np.ndarray, measurements: np.ndarray, back_projection: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Through the normal equations: r × coils FFTs each way, whatever the number of frames."""
        rank, frames = len(basis), self.shape[0]
        spectra = self._spectra(basis)
        filters = self._filters.reshape(frames, -1)
        pieces = chunks(self._points, _TILE_BYTES // max(spectra[0].nbytes, 8 * rank * rank))

        def gram(points: slice) -> np.ndarray:
            products = spectra[points].conj() @ spectra[points].mT
            return filters[:, points] @ products.reshape(len(products), -1).view(np.float32)

        def mix(points: slice) -> None:
            mixing = (filters[:, points].T @ outer).view(np.complex64).reshape(-1, rank, rank)
            spectra[points] = mixing @ spectra[points]

        grams = np.sum(parallel(gram, pieces), 0).view(np.complex64).reshape(frames, rank, rank)
        back = back_projection.reshape(frames, -1)
        right_sides = back @ basis.reshape(rank, -1).conj().T
        coefficients = solve_grams(grams, right_sides)
        outer = (coefficients.conj()[:, :, None] * coefficients[:, None]).reshape(frames, -1).view(np.float32)
        parallel(mix, pieces)
        gradient = self._combine(spectra) - (coefficients.conj().T @ back).reshape(basis.shape)
        return coefficients, gradient, energy(measurements) - float(np.vdot(coefficients, right_sides).real)

    def _filter(self, series: np.ndarray, filters: np.ndarray) -> np.ndarray:
        filtered = np.zeros(series.shape, np.complex64)

        def task(frame: int, strip: slice, transform: Plan) -> None:
            for coil in self.maps[..., strip]:
                self._transform(transform, series[frame, ..., strip], coil)
                transform.buffer *= filters[frame]
                self._add_back(transform, filtered[frame, ..., strip], coil)

        self._each_strip(task, len(series))
        return filtered

    def _spectra(self, images: np.ndarray) -> np.ndarray:
        """F S_c of each image, unscaled, as (point, image, coil × untransformed column)."""
        shape = (*self._filters.shape[1 : len(self._axes) + 1], len(images), len(self.maps), -1)
        columns = self.shape[-1] if self.whole_lines else 1
        spectra = np.empty((self._points, len(images), len(self.maps) * columns), np.complex64)

        def task(index: int, strip: slice, transform: Plan) -> None:
            for number, coil in enumerate(self.maps[..., strip]):
                self._transform(transform, images[index, ..., strip], coil)
                target = spectra.reshape(shape)[..., index, number, strip]
                target[...] = transform.buffer.reshape(target.shape)

        self._each_strip(task, len(images))
        return spectra

    def _combine(self, spectra: np.ndarray) -> np.ndarray:
        """The adjoint of `_spectra`."""
        images = np.zeros((spectra.shape[1], *self.shape[1:]), np.complex64)
        by_coil = spectra.reshape(self._points, len(images), len(self.maps), -1)

        def task(index: int, strip: slice, transform: Plan) -> None:
            for number, coil in enumerate(self.maps[..., strip]):
                transform.buffer[...] = by_coil[:, index, number, strip].reshape(transform.buffer.shape)
                self._add_back(transform, images[index, ..., strip], coil)

        self._each_strip(task, len(images))
        return images

    def _each_strip(self, task: Callable[[int, slice, Plan], None], count: int) -> None:
        def run(item: tuple[int, slice]) -> None:
            index, strip = item
            grid = self._filters.shape[1:]
            if self.whole_lines:
                grid = (*grid[:-1], strip.stop - strip.start)
            task(index, strip, plan(grid, tuple(axis - 1 for axis in self._axes)))

        parallel(run, [(index, strip) for strip in self._strips for index in range(count)])

    @staticmethod
    def _transform(transform: Plan, image: np.ndarray, coil: np.ndarray) -> None:
        if transform.buffer.shape != image.shape:
            transform.buffer.fill(0)
        np.multiply(image, coil, out=transform.buffer[tuple(map(slice, image.shape))])
        transform.forward()

    @staticmethod
    def _add_back(transform: Plan, image: np.ndarray, coil: np.ndarray) -> None:
        transform.backward()
        image += transform.buffer[tuple(map(slice, image.shape))] * coil.conj()


def checked_maps(maps: np.ndarray | None, image_shape: tuple[int, ...]) -> np.ndarray:
    """`maps` as (coil, *image); one uniform coil for `None`."""
    if maps is None:
        return np.ones((1, *image_shape), np.complex64)
    maps = np.asarray(maps)
    if maps.shape[1:] != image_shape:
        raise InputError(
            f"the coil maps must be (coil, {', '.join(map(str, image_shape))}), not {maps.shape}"
        )
    if not np.isfinite(maps).all():
        raise InputError("the coil maps hold a value that is not finite")
    return maps
