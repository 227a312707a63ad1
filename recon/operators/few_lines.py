"""The gradient step of Cartesian MRI when a frame has few lines.

An FFT computes every line and throws most away. A DFT at the measured lines alone is a small matrix product, which
is faster at any image size and fuses with the coil maps and the step into one pass (kernels/lines.py).
"""

from collections.abc import Callable, Sequence

import numpy as np

from recon.kernels.loader import LANES, kernels, registers
from recon.operators.threads import chunks, parallel, thread_count

_MOST_LINES = 6 * LANES
_TASKS_FOR_EACH_THREAD = 8


def are_few(lines: Sequence[np.ndarray]) -> bool:
    """Whether `line_descent` beats the FFT for these lines of each frame."""
    return max(map(len, lines)) <= _MOST_LINES


def line_descent(
    maps: np.ndarray, lines: Sequence[np.ndarray], back_projection: np.ndarray, length: float
) -> Callable[[np.ndarray], float]:
    """As `CoilFourier.descent`, for `maps` (coil, y, x) and each frame's line frequencies, with a step of `length`."""
    frames, height, width = back_projection.shape
    waves = _folded_waves(lines, height)
    pairs = np.pad(maps, ((0, len(maps) % 2), (0, 0), (0, 0))).reshape(-1, 2, height, width).swapaxes(1, 2)
    strips = range(0, width, LANES)
    strip_maps = parallel(lambda start: _in_registers(pairs[..., start : start + LANES]), strips)
    strip_back = parallel(lambda start: _in_registers(back_projection[..., start : start + LANES]), strips)
    some_frames = chunks(frames, frames * len(strips) // (_TASKS_FOR_EACH_THREAD * thread_count()))
    kernel = kernels().descend_lines

    def descend(series: np.ndarray) -> float:
        if (
            series.shape != (frames, height, width)
            or series.dtype != np.complex64
            or not series.flags.c_contiguous
        ):
            raise ValueError("the series must be complex64, C-ordered, and shaped as the operator's")

        def task(item: tuple[int, slice]) -> float:
            strip, part = item
            start, work = strips[strip], registers(1 + 4 * height + 8 * sum(waves.shape[2:]))
            kernel(
                *(series[part, :, start:], part.stop - part.start, height, width, min(LANES, width - start)),
                *(
                    strip_maps[strip],
                    len(pairs),
                    waves[part],
                    waves.shape[2],
                    strip_back[strip][part],
                    length,
                    work,
                ),
            )
            return float(work[0].sum(dtype=float))

        return sum(parallel(task, [(strip, part) for strip in range(len(strips)) for part in some_frames]))

    return descend


def _folded_waves(lines: Sequence[np.ndarray], height: int) -> np.ndarray:
    """(frame, cosine or sine, line, y) over the upper half of the image, zero-padded to multiples of 4."""
    half, most = (height + 1) // 2, max(1, *map(len, lines))
    waves = np.zeros((len(lines), 2, most + -most % 4, half + -half % 4), np.float32)
    angles = 2 * np.pi * np.outer(np.arange(height), np.arange(half) - (height - 1) / 2) / height
    table = np.stack([np.cos(angles), np.sin(angles)]) / np.sqrt(height)
    for frame, frequencies in enumerate(lines):
        waves[frame, :, : len(frequencies), :half] = table[:, frequencies]
    return waves


def _in_registers(strip: np.ndarray) -> np.ndarray:
    """Complex (..., column) as (..., real or imaginary, LANES), zero-padded."""
    lanes = registers(2 * strip[..., 0].size).reshape(*strip.shape[:-1], 2, LANES)
    columns = strip.shape[-1]
    lanes[..., 0, :columns], lanes[..., 1, :columns], lanes[..., columns:] = strip.real, strip.imag, 0
    return lanes
