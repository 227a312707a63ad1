"""Cartesian MRI when few, whole lines of a plane are sampled.

An FFT computes every line and throws most away. A DFT at the measured lines alone is two small matrix products, which
fuse with the coil maps and the step into one pass. compute/kernels/lines.py explains the bands, families and folding.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from recon.compute.kernels.loader import LANES, kernels, registers
from recon.compute.threads import chunks, parallel, thread_count

_TASKS_FOR_EACH_THREAD = 8


class LineTransform:
    """F S at the measured lines, for `maps` (coil, y, x) and series (frame, y, x).

    Each frame has the frequencies of its `lines`, and the `roots` of their weights. Samples are (frame, coil, x, line),
    with room for more lines, and count their phase from the first row.
    """

    def __init__(self, maps: np.ndarray, lines: Sequence[np.ndarray], roots: Sequence[np.ndarray]) -> None:
        self._coils, height, width = maps.shape
        self._shape, self._most_lines = (len(lines), height, width), max(map(len, lines))
        bands = _best_bands(lines, height)
        self._slots, self._sizes = _slots(bands, height), (_half(bands), _half(height // bands))
        self._band_waves = _band_waves(bands)
        self._line_waves, self._families, self._places, self._turns = _line_waves(lines, roots, bands, height)
        self._strips = range(0, width, LANES)
        pairs = np.pad(maps, ((0, len(maps) % 2), (0, 0), (0, 0))).reshape(-1, 2, height, width)
        self._maps = self._in_strips(pairs.swapaxes(1, 2))

    def forward(self, series: np.ndarray, points: int) -> np.ndarray:
        """The samples of `series`, with room for so many lines."""
        samples = np.zeros((self._shape[0], self._coils, self._shape[2], points), np.complex64)
        self._transform(np.ascontiguousarray(series, np.complex64), samples, adjoint=False)
        return samples

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        series = np.empty(self._shape, np.complex64)
        self._transform(series, np.ascontiguousarray(samples, np.complex64), adjoint=True)
        return series

    def descent(self, back_projection: np.ndarray, length: float) -> Callable[[np.ndarray], float]:
        """As `CoilFourier.descent`, for a step of `length`."""
        back = self._in_strips(back_projection)
        return lambda series: self._run(
            kernels().descend_lines, series, lambda strip, part: (back[strip][part], length)
        )

    def _transform(self, series: np.ndarray, samples: np.ndarray, adjoint: bool) -> None:
        *leading, points = samples.shape
        if leading != [self._shape[0], self._coils, self._shape[2]] or points < self._most_lines:
            raise ValueError("the samples must be shaped as the operator's")
        shared = (points, self._places, self._turns, adjoint)
        self._run(
            kernels().transform_lines,
            series,
            lambda strip, part: (samples[part, :, self._strips[strip] :], *shared),
        )

    def _run(
        self, kernel: Callable[..., None], series: np.ndarray, more: Callable[[int, slice], tuple[Any, ...]]
    ) -> float:
        """`kernel` on each strip of some frames, with `more` arguments. Returns the sum of what it leaves first."""
        if series.shape != self._shape or series.dtype != np.complex64 or not series.flags.c_contiguous:
            raise ValueError("the series must be complex64, C-ordered, and shaped as the operator's")
        frames, height, width = self._shape
        space = 32 * (self._sizes[0] + 3) * (self._sizes[1] + 2)

        def task(item: tuple[int, slice]) -> np.ndarray:
            strip, part = item
            start, work = self._strips[strip], registers(space + 8 * (self._most_lines + 3))
            kernel(
                *(series[part, :, start:], part.stop - part.start, height, width, min(LANES, width - start)),
                *(self._slots, *self._sizes, self._band_waves, self._line_waves, self._families[part]),
                *(self._maps[strip], self._coils, work[space:], work, *more(strip, part)),
            )
            return work[0].copy()

        parts = chunks(frames, frames * len(self._strips) // (_TASKS_FOR_EACH_THREAD * thread_count()))
        items = [(strip, part) for strip in range(len(self._strips)) for part in parts]
        return float(np.sum(parallel(task, items), dtype=float))

    def _in_strips(self, array: np.ndarray) -> list[np.ndarray]:
        count = 4 * self._sizes[0] * self._sizes[1]
        return parallel(
            lambda start: _in_registers(array[..., start : start + LANES], self._slots, count), self._strips
        )


def _best_bands(lines: Sequence[np.ndarray], height: int) -> int:
    """The divisor of `height` with the fewest multiplications, counting what the kernel's tiles of 4 waste."""
    mean_lines = sum(map(len, lines)) / len(lines)

    def cost(bands: int) -> float:
        families = _half(bands)
        across, along = families * (families + -families % 4), mean_lines + families
        return _half(height // bands) * (across + along)

    return min((bands for bands in range(1, height + 1) if height % bands == 0), key=cost)


def _slots(bands: int, height: int) -> np.ndarray:
    """Each row's place in the order (folded q, folded p, sign of p, sign of q). A middle row has no mirror image."""
    rows = height // bands
    p, q = np.divmod(np.arange(height, dtype=np.int64), rows)
    folded = np.minimum(q, rows - 1 - q) * _half(bands) + np.minimum(p, bands - 1 - p)
    return 4 * folded + 2 * (p >= _half(bands)) + (q >= _half(rows))


def _band_waves(bands: int) -> np.ndarray:
    """(cosine or sine, family, folded p). Residue 0 has no sine and bands / 2 no cosine, so they share a family."""
    residues = np.arange(_half(bands))
    angles = 2 * np.pi * _first_half(bands) / bands
    waves = [np.cos(np.outer(residues, angles)), np.sin(np.outer(np.r_[bands / 2, residues[1:]], angles))]
    return np.pad(waves, [(0, 0), *[(0, -len(residues) % 4)] * 2]).astype(np.float32)


def _line_waves(
    lines: Sequence[np.ndarray], roots: Sequence[np.ndarray], bands: int, height: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The factors (line, even or odd, folded q, 2), sorted by frame and family, and where each family starts.

    Then, in that order, each line's place in its frame, and the inverse of its wave at the first row.
    """
    frequencies = np.concatenate(lines)
    residues = (frequencies + bands // 2) % bands - bands // 2
    frames = np.repeat(np.arange(len(lines)), list(map(len, lines)))
    keys = frames * (_half(bands) + 1) + np.abs(residues) % _half(bands)
    order = np.argsort(keys, kind="stable")
    starts = np.searchsorted(keys[order], np.arange(len(lines) * (_half(bands) + 1)))

    angles = 2 * np.pi * np.outer(frequencies[order], _first_half(height // bands)) / height
    cosine, sine = np.cos(angles), np.sin(angles)
    even, odd = 2 * residues[order, None] != -bands, np.sign(residues[order, None])
    waves = np.array([[even * cosine, -odd * sine], [even * sine, odd * cosine]]).transpose(2, 0, 3, 1)
    waves *= np.concatenate(roots)[order, None, None, None]
    padded = np.pad(waves / np.sqrt(height), [(0, 3), (0, 0), (0, angles.shape[1] % 2), (0, 0)])
    places = np.concatenate([np.arange(len(own)) for own in lines])[order]
    turns = np.exp(1j * (angles[:, 0] + 2 * np.pi * residues[order] * _first_half(bands)[0] / bands))
    return (
        np.ascontiguousarray(padded, np.float32),
        starts.astype(np.int64).reshape(len(lines), -1),
        places.astype(np.int64),
        turns.astype(np.complex64),
    )


def _in_registers(strip: np.ndarray, slots: np.ndarray, count: int) -> np.ndarray:
    """Complex (any, y, ..., column) as (any, slot, ..., real or imaginary, LANES), zero-padded."""
    shape = (len(strip), count, *strip.shape[2:-1], 2)
    lanes = registers(int(np.prod(shape))).reshape(*shape, LANES)
    lanes.fill(0)
    real, imaginary = np.moveaxis(lanes[..., : strip.shape[-1]], -2, 0)
    real[:, slots], imaginary[:, slots] = strip.real, strip.imag
    return lanes


def _first_half(count: int) -> np.ndarray:
    """The positions up to the centre, counted from it."""
    return np.arange(_half(count)) - (count - 1) / 2


def _half(count: int) -> int:
    return (count + 1) // 2
