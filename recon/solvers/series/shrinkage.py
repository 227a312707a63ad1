"""The refinement's model of an image series: small space-time blocks have low rank, and smooth components.

Each block loses its slowly varying phase, so that the imaginary part holds little but noise and aliasing. Both parts
are then split into their strongest temporal components, whose pictures are shrunk in a DCT, and a rest
(compute/kernels/blocks.py).
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import numpy as np

from recon.compute.kernels.loader import LANES, kernels, registers
from recon.compute.kernels.sizes import CURVE, LONGEST_WINDOW, SIDES, require_size
from recon.compute.threads import chunks, even_chunks, parallel
from recon.solvers.series.polarity import changes_sign, sampled_pixels

_COARSE_SIDES, _FINE_SIDES = (12, 8, 16), (4, 8, 4, 12, 4, 16, 8)
_PLAIN_SIDE, _SIDE_POWER = 8, 0.35
"""Large blocks blur small things, so the larger a fine block is than this, the lower its level."""
_COARSE_CUT, _FINE_CUT = 0.07, 0.025
"""Components below this share of the largest energy that noise alone gives are dropped."""
_STILL_WEIGHT = 0.75
"""The leading component pools all frames, so that more of its power is noise which survived earlier rounds. In a long
series, the other windows have removed some of that."""
_REST_WEIGHT = 2.7
_SLOWNESS = 0.5
_SAMPLED_PIXELS = 1000
_WINDOW = 24
_PIXELS_IN_A_TASK = 1 << 13
_NUMBERS_IN_A_TASK = 1 << 17


class Shrinker:
    """Denoises a float32 or complex64 series (frame, [z,] y, x), with new blocks in every call.

    A long series is cut into time windows, and in every other call is instead reduced to its leading temporal
    components, so that all frames share what they have in common. The cost is linear in the number of frames.
    """

    def __init__(self, shape: tuple[int, ...], seed: int, support: np.ndarray | None = None) -> None:
        """Blocks that miss the bool `support` ([z,] y, x) are left as they are."""
        self._support = None if support is None else support.reshape(-1, *shape[-2:])
        self._rng = np.random.default_rng(seed)
        self._components = _dct(shape[0])[:_WINDOW].astype(np.float32) if shape[0] > LONGEST_WINDOW else None
        self._calls = 0

    def __call__(
        self, series: np.ndarray, out: np.ndarray, level: float, coarse: bool = False, change: bool = False
    ) -> None:
        """Write to `out` what is left of `series` without noise of standard deviation `level`.

        `coarse` takes larger blocks and drops more, which clears aliasing sooner and keeps less detail. With
        `change`, `out` gets that less `series`.
        """
        sides = _COARSE_SIDES if coarse else _FINE_SIDES
        side = min(sides[self._calls % len(sides)], min(series.shape[-2:]) // 4 * 4)
        scale = 1 if coarse else (_PLAIN_SIDE / max(side, 4)) ** _SIDE_POWER
        shrink = partial(self._shrink_blocks, level=scale * level, side=side, coarse=coarse)
        self._calls += 1
        if side == 0 or level == 0:
            out[...] = 0 if change else series
        elif self._components is not None and self._calls % 2:
            self._components = self._shrink_components(series, out, level, shrink, self._components, change)
        else:
            shrink(series, out, are_frames=True, change=change)

    @staticmethod
    def _shrink_components(
        series: np.ndarray,
        out: np.ndarray,
        level: float,
        shrink: Callable[..., None],
        components: np.ndarray,
        change: bool,
    ) -> np.ndarray:
        """Shrink blocks of the leading components, and the rest pixel by pixel. Returns the updated components."""
        rows, out_rows = (array.reshape(len(series), -1).view(np.float32) for array in (series, out))
        channels = series.itemsize // 4
        pieces = chunks(rows.shape[1] // channels, _NUMBERS_IN_A_TASK // len(rows))
        pieces = [slice(channels * piece.start, channels * piece.stop) for piece in pieces]
        products = parallel(lambda piece: rows[:, piece] @ (components @ rows[:, piece]).T, pieces)
        components = np.linalg.qr(np.sum(products, 0)).Q.T.copy()  # one step of the power method

        leading, shrunk = np.empty((2, len(components), *series.shape[1:]), series.dtype)
        leading_rows, shrunk_rows = (
            array.reshape(len(array), -1).view(np.float32) for array in (leading, shrunk)
        )
        parallel(lambda piece: np.matmul(components, rows[:, piece], out=leading_rows[:, piece]), pieces)
        shrink(leading, shrunk, are_frames=False, change=False)

        def assemble(piece: slice) -> None:
            whole, kept = rows[:, piece], leading_rows[:, piece]
            rest = np.einsum("ij,ij->j", whole, whole) - np.einsum("ij,ij->j", kept, kept)
            rest = np.maximum(rest, 0).reshape(-1, channels).sum(1).repeat(channels)
            odds = np.square(_REST_WEIGHT * rest / ((len(whole) - len(kept)) * level**2))
            gain = odds / (odds + 1)
            out_rows[:, piece] = (
                components.T @ (shrunk_rows[:, piece] - gain * kept) + (gain - change) * whole
            )

        parallel(assemble, pieces)
        return components

    def _shrink_blocks(
        self,
        series: np.ndarray,
        out: np.ndarray,
        level: float,
        side: int,
        coarse: bool,
        are_frames: bool,
        change: bool,
    ) -> None:
        require_size("sides", side, SIDES)
        channels, cut = series.itemsize // 4, _COARSE_CUT if coarse else _FINE_CUT
        source, target = (array.reshape(len(array), -1, *array.shape[-2:]) for array in (series, out))
        support = self._support
        if source.shape[1] >= side and self._rng.random() < 0.5:
            # A volume is cut along (z, x) as well as (y, x).
            source, target = source.swapaxes(1, 2), target.swapaxes(1, 2)
            support = None if support is None else support.swapaxes(0, 1)
        if support is not None:
            out[...] = 0 if change else series
        strides = [stride // 4 for stride in source.strides]
        places = _places(source.shape[1:], strides[1:], side, self._rng, support)
        kernel, signed = kernels().shrink_blocks, are_frames and changes_sign(series)

        def task(item: tuple[slice, np.ndarray, slice]) -> None:
            window, start, batches = item
            frames = window.stop - window.start
            require_size("frames", frames, range(1, LONGEST_WINDOW + 1))
            weight = _STILL_WEIGHT * math.sqrt(len(series) / frames) if are_frames and frames > 1 else 1
            kernel(
                *(
                    source[window],
                    target[window],
                    strides[0],
                    strides[2],
                    places[batches],
                    len(places[batches]),
                ),
                *(frames, side, channels, are_frames, signed, change),
                *(level / math.sqrt(channels), cut, weight, start, _work_space(frames, side)),
            )

        batches = even_chunks(len(places), max(1, _PIXELS_IN_A_TASK // (LANES * side**2)))
        windows = _windows(len(series), self._rng)
        starts = [_temporal_start(series[window], level, are_frames, signed) for window in windows]
        parallel(task, [(*pair, some) for pair in zip(windows, starts) for some in batches])


def single_precision(series: np.ndarray, copy: bool | None = None) -> np.ndarray:
    """`series` as the kernels take it: float32 or complex64, in C order."""
    return np.array(series, np.complex64 if np.iscomplexobj(series) else np.float32, order="C", copy=copy)


def _windows(frames: int, rng: np.random.Generator) -> list[slice]:
    """Time cut at random into windows of about `_WINDOW` frames. The kernel has room for `LONGEST_WINDOW`."""
    if frames <= LONGEST_WINDOW:
        return [slice(0, frames)]
    margin = _WINDOW // 3
    cuts = range(margin + int(rng.integers(min(_WINDOW, frames - 2 * margin))), frames - margin, _WINDOW)
    return [slice(*ends) for ends in pairwise([0, *cuts, frames])]


def _places(
    shape: tuple[int, ...],
    strides: list[int],
    side: int,
    rng: np.random.Generator,
    support: np.ndarray | None,
) -> np.ndarray:
    """A randomly shifted grid of blocks over (plane, row, column), as compute/kernels/gather.py wants it.

    A block that overhangs the edge is moved inside, and writes only the pixels of its own cell.
    """

    def cells(length: int, numbers: int) -> tuple[np.ndarray, np.ndarray]:
        starts = np.arange(-rng.integers(side), length, side)
        inside = np.clip(starts, 0, length - side)
        first, last = np.maximum(starts, 0) - inside, np.minimum(starts + side, length) - inside
        return inside, (1 << numbers * last) - (1 << numbers * first)

    (tops, rows), (lefts, columns) = cells(shape[1], 1), cells(shape[2], strides[2])
    offsets = (
        np.arange(shape[0])[:, None, None] * strides[0] + tops[:, None] * strides[1] + lefts * strides[2]
    )
    blocks = np.reshape(np.broadcast_arrays(offsets, rows[:, None], columns), (3, -1))
    if support is not None:
        by_rows = np.logical_or.reduce(support[:, tops[:, None] + np.arange(side)], axis=2)
        blocks = blocks[:, by_rows[..., lefts[:, None] + np.arange(side)].any(3).ravel()]
    table = np.zeros((3, blocks.shape[1] + -blocks.shape[1] % LANES), np.int64)
    table[:, : blocks.shape[1]] = blocks
    return np.ascontiguousarray(table.reshape(3, table.shape[1] // LANES, LANES).swapaxes(0, 1))


def _work_space(frames: int, side: int) -> np.ndarray:
    """Two channels, their phases, the components, and room for single pictures."""
    return registers(-(-frames // 4) * 4 * (5 * side * side + 4 + CURVE) + 5 * (side + 2) ** 2 + LANES)


@cache
def _dct(size: int) -> np.ndarray:
    index = np.arange(size)
    matrix = np.cos(np.pi * np.outer(index, index + 0.5) / size)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _temporal_start(series: np.ndarray, level: float, are_frames: bool, signed: bool) -> np.ndarray:
    """Where the search for a block's components starts, strongest first: the curves of the whole series.

    They are those of its magnitudes, unless it is `signed`. The first also pools the frames for their shared phase.
    Where noise leaves them open, slow ones are preferred. Components are in that order already.
    """
    frames = len(series)
    start = np.eye(frames)
    if are_frames:
        rows = sampled_pixels(series, _SAMPLED_PIXELS)
        if np.iscomplexobj(rows):
            rows = np.hstack([rows.real, rows.imag]) if signed else np.abs(rows)
        rows = rows.astype(float) / level
        slow = _dct(frames) * (1 - np.arange(frames) / frames)[:, None]
        start = np.linalg.eigh(rows @ rows.T / rows.shape[1] + _SLOWNESS * slow.T @ slow).eigenvectors.T[::-1]
        start = start * np.where(start.sum(1) < 0, -1, 1)[:, None]
    padded = np.zeros((frames + -frames % 4,) * 2, np.float32)
    padded[:frames, :frames] = start
    return padded
