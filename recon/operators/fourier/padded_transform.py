"""Coil images to their spectra, usually on a doubled grid, and back, as compute/kernels/convolution.py has them."""

import math
import threading
from collections.abc import Callable
from functools import cache

import numpy as np

from recon.compute.kernels.loader import LANES, kernels, registers
from recon.compute.threads import chunks, parallel

_FIRST_RADIX, _LAST_RADIX = 8, 4
_MIDDLE_RADICES = (8, 5, 4, 3, 2)
_GRAIN = _FIRST_RADIX * _LAST_RADIX // 2
_POINTS_IN_A_TASK = 64
"""In registers: few enough that the products of a basis stay in the cache."""
_local = threading.local()


def fast_size(size: int) -> int:
    """The size that an image of `size` is padded to before it is doubled, so that it costs no more than `size`."""
    count = -(-size // _GRAIN)
    while math.prod(_factors(count)) != count:
        count += 1
    return _GRAIN * count


def needs_no_padding(shape: tuple[int, ...]) -> bool:
    """Whether the kernel can transform images of this `shape` on their own grid."""
    return len(shape) == 2 and all(size > 1 and size == 2 * fast_size(size // 2) for size in shape)


class PaddedTransform:
    """F S and its adjoint, unscaled, for `maps` (coil, y, x) and a `grid` of at least twice their size.

    If `periodic`, the grid is the maps' own, which `needs_no_padding`.
    Spectra are flat and in an order of the kernel's own, into which `arranged` puts a filter.
    """

    def __init__(self, maps: np.ndarray, periodic: bool = False) -> None:
        self.coils, self.image_shape = len(maps), maps.shape[1:]
        rows, columns = self.image_shape if periodic else map(fast_size, self.image_shape)
        self.grid = (rows, columns) if periodic else (2 * rows, 2 * columns)
        self._points = math.prod(self.grid) // LANES
        self._plans = (*_plan(self.grid[0], rows), *_plan(self.grid[1], columns))
        self._work = (4 * rows * columns + self.grid[0] * (2 * columns + 2)) // LANES + 4 * max(self.grid)
        padded = np.zeros((self.coils, rows, columns), np.complex64)
        padded[:, : maps.shape[1], : maps.shape[2]] = maps
        self._maps = registers(2 * padded.size // LANES)
        parts = padded.view(np.float32).reshape(self.coils, rows, -1, LANES, 2)
        self._maps.reshape(self.coils, -1, rows, 2, LANES)[...] = parts.transpose(0, 2, 1, 4, 3)

    def new_filters(self, count: int) -> np.ndarray:
        """Room (count, point) for filters, aligned as the kernel needs them."""
        return registers(count * self._points).reshape(count, -1)

    def arranged(self, gains: np.ndarray) -> np.ndarray:
        """(point,) from a filter on `grid`, with k = 0 at index 0."""
        return gains.reshape(-1).take(_arrangement(self.grid))

    def filtered(self, image: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Sᴴ Fᴴ diag(gains) F S image, for one row of `new_filters`."""
        result = np.empty(self.image_shape, np.complex64)
        self._run(result, self._checked(image), gains, gains, True, True)
        return result

    def descent(
        self, filters: np.ndarray, back_projection: np.ndarray, length: float
    ) -> Callable[[np.ndarray], float]:
        """As `SeriesOperator.descent`, for a row of `new_filters` for each frame, and a step of `length`."""
        shape = (len(filters), *self.image_shape)
        back = np.ascontiguousarray(back_projection, np.complex64).reshape(shape)

        def descend(series: np.ndarray) -> float:
            if series.shape != shape:
                raise ValueError("the series must be shaped as the operator's")

            def move(frame: int) -> float:
                image, gains = self._checked(series[frame]), filters[frame]
                self._run(image, image, gains, gains, True, True, (back[frame], length))
                if not np.may_share_memory(image, series):  # of another type or order, and so a copy
                    series[frame] = image
                return float(_local.work[0].sum(dtype=float))

            return sum(parallel(move, range(len(series))))

        return descend

    def spectra(self, images: np.ndarray) -> np.ndarray:
        """F S of each of `images` (r, y, x), for the three methods below."""
        spectra = registers(2 * len(images) * self.coils * self._points).reshape(len(images), -1)

        def task(index: int) -> None:
            image = self._checked(images[index])
            self._run(image, image, spectra, spectra[index], True, False)

        parallel(task, range(len(images)))
        return spectra

    def images(self, spectra: np.ndarray) -> np.ndarray:
        """The adjoint of `spectra`, which are used up."""
        images = np.empty((len(spectra), *self.image_shape), np.complex64)
        parallel(
            lambda pair: self._run(pair[0], pair[0], spectra, pair[1], False, True), zip(images, spectra)
        )
        return images

    def grams(self, spectra: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """(filter, r, r): the inner products of the `spectra` under each of the `filters`."""
        rank = len(spectra)

        def task(piece: slice) -> np.ndarray:
            count = piece.stop - piece.start
            products, own = registers(rank * rank * count), spectra[0, 2 * LANES * piece.start :]
            kernels().correlate_spectra(products, own, rank, self.coils, self._points, count)
            return filters[:, LANES * piece.start : LANES * piece.stop] @ products.reshape(rank * rank, -1).T

        sums = np.sum(parallel(task, chunks(self._points, _POINTS_IN_A_TASK)), 0).reshape(-1, rank, rank)
        upper = np.triu(sums, 1) + 1j * np.triu(sums.mT, 1)
        return upper + upper.conj().mT + sums * np.eye(rank, dtype=np.float32)

    def mix(self, spectra: np.ndarray, filters: np.ndarray, matrices: np.ndarray) -> None:
        """At each point, multiply the r `spectra` by the sum of `matrices` (filter, r, r) under the `filters`."""
        rank = len(spectra)
        parts = np.ascontiguousarray(matrices, np.complex64).view(np.float32).reshape(len(matrices), -1).T

        def task(piece: slice) -> None:
            count = piece.stop - piece.start
            mixing, own = registers(len(parts) * count), spectra[0, 2 * LANES * piece.start :]
            gains = filters[:, LANES * piece.start : LANES * piece.stop]
            np.matmul(parts, gains, out=mixing.reshape(len(parts), -1))
            kernels().mix_spectra(
                own, mixing, rank, self.coils, self._points, count, registers(2 * rank * count)
            )

        parallel(task, chunks(self._points, _POINTS_IN_A_TASK))

    def _checked(self, image: np.ndarray) -> np.ndarray:
        """The kernel checks no bounds."""
        return np.ascontiguousarray(image, np.complex64).reshape(self.image_shape)

    def _run(
        self,
        result: np.ndarray,
        image: np.ndarray,
        gains: np.ndarray,
        spectra: np.ndarray,
        out: bool,
        back: bool,
        step: tuple[np.ndarray, float] | None = None,
    ) -> None:
        if len(getattr(_local, "work", ())) < self._work:
            _local.work = registers(self._work)
        arguments = (
            *self.image_shape,
            self._maps,
            self.coils,
            gains,
            spectra,
            out,
            back,
            bool(step),
            *(step or (image, 0)),
            *self._plans,
        )
        kernels().convolve(result, image, *arguments, _local.work)


def _factors(count: int) -> list[int]:
    factors: list[int] = []
    for radix in _MIDDLE_RADICES:
        while count % radix == 0:
            factors, count = [*factors, radix], count // radix
    return factors


def _radices(length: int) -> list[int]:
    return [_FIRST_RADIX, *_factors(length // (2 * _GRAIN)), _LAST_RADIX]


@cache
def _plan(length: int, filled: int) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's plan for a `length` of which so much is `filled`, and the twiddle factors of each stage in turn."""
    radices, span, twiddles = _radices(length), length, []
    for radix in radices:
        twiddles.append(np.exp(-2j * np.pi / span * np.outer(range(span // radix), range(1, radix))).ravel())
        span //= radix
    plan = np.array([length, filled, len(radices) - 2, *radices[1:]], np.int64)
    return plan, np.concatenate(twiddles).astype(np.complex64)


@cache
def _arrangement(grid: tuple[int, int]) -> np.ndarray:
    """For each of the kernel's points (block, kx, lane), its flat index in `grid`."""
    rows, columns = (np.arange(size).reshape(_radices(size)[::-1]).T.ravel() for size in grid)
    return (rows.reshape(-1, 1, LANES) * grid[1] + columns[:, None]).ravel()
