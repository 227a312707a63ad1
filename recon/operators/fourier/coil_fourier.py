"""What Cartesian and non-Cartesian MRI share: a normal operator that is a filter in Fourier space.

    AₖᴴAₖx = Σ_c S̄_c F⁻¹ Wₖ F S_c x

Wₖ is frame k's mask, or its Toeplitz kernel on a doubled grid. The filter is circular, so needs no fftshift.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from recon.compute.fft import plan
from recon.compute.threads import chunks, parallel
from recon.errors import InputError
from recon.operators.checks import finite_array
from recon.operators.series import SeriesOperator, energy, overlaps, solve_grams

_TILE_BYTES = 1 << 19

Visit = Callable[[int, slice, slice, np.ndarray], None]
"""Reads or writes one tile of unscaled spectra (coil, column, point), given its image's index, coils and columns."""
Finish = Callable[[int, slice, Any, Any], Any]
"""Takes an image's index, a strip of columns, that strip of the source, and its sum over coils."""


class CoilFourier(SeriesOperator):
    """Coil maps (coil, *image), then Fourier samples whose normal operator has the real `filters`.

    `filters` is (frame, *grid) with k = 0 at index 0. The grid is at least as large as the image, which is then
    zero-padded. A last axis of length 1 stands for whole readouts: x is not transformed, and each column of the
    image is a problem of its own. Otherwise the whole image counts as one column.
    """

    light_tailed = False

    def __init__(self, maps: np.ndarray, filters: np.ndarray) -> None:
        self.maps = np.asarray(maps, np.complex64)
        self.shape = (len(filters), *maps.shape[1:])
        self.dtype = np.dtype(np.complex64)
        self.whole_lines = filters.shape[-1] == 1
        self._grid = filters.shape[1 : filters.ndim - self.whole_lines]
        self._points = math.prod(self._grid)
        self._filters = np.asarray(filters, np.float32).reshape(len(filters), -1) / np.float32(self._points)
        self.gains = energy(self.maps) / self.maps[0].size * self._filters.sum(1, float)

        self._columns = self.shape[-1] if self.whole_lines else 1
        transforms = _TILE_BYTES // (8 * self._points)
        self._coil_groups = chunks(len(maps), transforms // 8 if self.whole_lines else transforms)
        group = -(-len(maps) // len(self._coil_groups))
        self._strips = chunks(self._columns, transforms // group)
        self._tile = (group, -(-self._columns // len(self._strips)), *self._grid)

    @cached_property
    def _column_maps(self) -> np.ndarray:
        return np.array([self._by_column(coil) for coil in self.maps], order="C")

    @cached_property
    def _conjugate_maps(self) -> np.ndarray:
        return self._column_maps.conj()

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
        by_coil, pieces, grams = self._spectra_and_grams(basis)
        spectra = by_coil.reshape(self._points, rank, -1)

        def mix(points: slice) -> None:
            mixing = (self._filters[:, points].T @ outer).view(np.complex64).reshape(-1, rank, rank)
            spectra[points] = mixing @ spectra[points]

        def restore(index: int, coils: slice, columns: slice, tile: np.ndarray) -> None:
            tile[...] = by_coil[:, index, coils, columns].transpose(1, 2, 0)

        back = back_projection.reshape(frames, -1)
        right_sides = overlaps(back, basis)
        coefficients = solve_grams(grams, right_sides)
        outer = (coefficients.conj()[:, :, None] * coefficients[:, None]).reshape(frames, -1).view(np.float32)
        parallel(mix, pieces)
        gradient = self._collect(rank, None, restore)
        gradient -= (coefficients.conj().T @ back).reshape(basis.shape)
        return coefficients, gradient, energy(measurements) - float(np.vdot(coefficients, right_sides).real)

    def _coefficients(self, basis: np.ndarray, _: np.ndarray, back_projection: np.ndarray) -> np.ndarray:
        return solve_grams(self._spectra_and_grams(basis)[2], overlaps(back_projection, basis))

    def _spectra_and_grams(self, basis: np.ndarray) -> tuple[np.ndarray, list[slice], np.ndarray]:
        """F S U as (point, r, coil, column), pieces of its points that fit the cache, and each UᴴAₖᴴAₖU."""
        rank = len(basis)
        by_coil = np.empty((self._points, rank, len(self.maps), self._columns), np.complex64)
        spectra = by_coil.reshape(self._points, rank, -1)
        pieces = chunks(self._points, 4 * _TILE_BYTES // max(spectra[0].nbytes, 8 * rank * rank))

        def keep(index: int, coils: slice, columns: slice, tile: np.ndarray) -> None:
            by_coil[:, index, coils, columns] = tile.transpose(2, 0, 1)

        def gram(points: slice) -> np.ndarray:
            products = _small_products(spectra[points].conj(), spectra[points].mT)
            return self._filters[:, points] @ products.reshape(len(products), -1).view(np.float32)

        self._sweep(rank, basis, keep)
        return by_coil, pieces, np.sum(parallel(gram, pieces), 0).view(np.complex64).reshape(-1, rank, rank)

    def descent(self, back_projection: np.ndarray, step: float) -> Callable[[np.ndarray], float]:
        """A function that takes a gradient step in place, in one pass, and returns ‖Ax − y‖² − ‖y‖² before it.

        `step` is relative to 1 / ‖AᴴA‖.
        """
        back = np.array([self._by_column(frame) for frame in back_projection], order="C")
        length = np.float32(step / (self.largest_eigenvalue or 1))

        def descend(series: np.ndarray) -> float:
            def move(frame: int, columns: slice, image: np.ndarray, gradient: np.ndarray) -> float:
                gradient -= back[frame, columns]
                misfit = float(np.vdot(image, gradient).real) - float(
                    np.vdot(image, back[frame, columns]).real
                )
                gradient *= length
                np.subtract(image, gradient, out=self._by_column(series[frame])[columns])
                return misfit

            return sum(self._sweep(len(series), series, self._weigh(self._filters), move))

        return descend

    @cached_property
    def largest_eigenvalue(self) -> float:
        """A bound on that of AᴴA: a mask's is 1, and the well-sampled centre of k-space all but reaches it."""
        return float(np.square(np.abs(self.maps)).sum(0).max())

    def _filter(self, series: np.ndarray, filters: np.ndarray) -> np.ndarray:
        return self._collect(len(series), series, self._weigh(filters))

    @staticmethod
    def _weigh(filters: np.ndarray) -> Visit:
        def weigh(frame: int, coils: slice, columns: slice, tile: np.ndarray) -> None:
            tile *= filters[frame].astype(np.complex64)

        return weigh

    def _collect(self, count: int, source: np.ndarray | None, visit: Visit) -> np.ndarray:
        """The images that a `_sweep` ends with."""
        images = np.empty((count, *self.shape[1:]), np.complex64)

        def write(index: int, columns: slice, _: np.ndarray, combined: np.ndarray) -> None:
            self._by_column(images[index])[columns] = combined

        self._sweep(count, source, visit, write)
        return images

    def _sweep(
        self, count: int, source: np.ndarray | None, visit: Visit, finish: Finish | None = None
    ) -> list[Any]:
        """The one pass over `count` images, a tile at a time: F S of `source`, `visit`, and Sᴴ F⁻¹ for `finish`."""
        inside: Any = (..., *map(slice, self._column_maps.shape[2:]))
        padded = self._column_maps.shape[2:] != self._grid

        def task(item: tuple[slice, int]) -> Any:
            columns, index = item
            transform = plan(self._tile, tuple(range(2, len(self._tile))))
            image = None if source is None else np.ascontiguousarray(self._by_column(source[index])[columns])
            combined = None
            for coils in self._coil_groups:
                tile = transform.buffer[: coils.stop - coils.start, : columns.stop - columns.start]
                if padded or image is None or tile.shape != self._tile:
                    transform.buffer.fill(0)
                pixels = tile[inside]
                if image is not None:
                    np.multiply(self._column_maps[coils, columns], image, out=pixels)
                    transform.forward()
                visit(index, coils, columns, tile.reshape(*tile.shape[:2], -1))
                if finish:
                    transform.backward()
                    pixels *= self._conjugate_maps[coils, columns]
                    part = pixels[0] if len(self.maps) == 1 else pixels.sum(0)
                    combined = part if combined is None else np.add(combined, part, out=combined)
            return finish(index, columns, image, combined) if finish else None

        return parallel(task, [(columns, index) for columns in self._strips for index in range(count)])

    def _by_column(self, image: np.ndarray) -> np.ndarray:
        """A view with the transformed axes last, where FFTW is twice as fast."""
        return image.transpose(-1, *range(image.ndim - 1)) if self.whole_lines else image[None]


def _small_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left * right if left.shape[-1] == 1 else left @ right


def checked_maps(maps: np.ndarray | None, image_shape: tuple[int, ...]) -> np.ndarray:
    """`maps` as (coil, *image); one uniform coil for `None`."""
    if maps is None:
        return np.ones((1, *image_shape), np.complex64)
    maps = finite_array(maps, "maps")
    if maps.shape[1:] != image_shape:
        raise InputError(f"maps must have shape (coil, {', '.join(map(str, image_shape))}), not {maps.shape}")
    return maps
