"""The refinement's model of an image series: small space-time blocks have low rank, and smooth eigen-images.

Each block loses its slowly varying phase, so that the imaginary part holds little but noise and aliasing. Both parts
are then turned into their own temporal eigenvectors and a spatial DCT, shrunk, and turned back (kernels/blocks.py).
"""

import math
from functools import cache
from itertools import cycle, pairwise

import numpy as np

from recon.kernels.loader import LANES, kernels, registers
from recon.operators.threads import chunks, parallel

T = dict(
    edge=0.05,
    a=0.35,
    near=0.16,
    floor=0,
    bias=1,
    sweeps=3,
    still=1,
    blur=3,
    blur0=2,
    im=1,
    isweeps=1,
    sides=(12, 8, 16, 4, 8),
    rem=2,
    iedge=0.05,
)

_WINDOW = 20
_LONGEST_WINDOW = 32
_BATCHES_IN_A_TASK = 4
_NUMBERS_IN_A_TASK = 1 << 17


class Shrinker:
    """Denoises a float32 or complex64 series (frame, [z,] y, x), with new blocks in every call.

    A long series is cut into time windows, and in every other call is instead reduced to its leading temporal
    components, so that all frames share what they have in common. The cost is linear in the number of frames.
    """

    def __init__(self, shape: tuple[int, ...], seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._sides = cycle([side for side in T["sides"] if side <= min(shape[-2:])] or [0])
        self._components = _dct(shape[0])[:_WINDOW].astype(np.float32) if shape[0] > _LONGEST_WINDOW else None
        self._calls = 0

    def __call__(self, series: np.ndarray, out: np.ndarray, level: float) -> None:
        """Write to `out` what is left of `series` without noise of standard deviation `level`."""
        self._calls += 1
        side = next(self._sides)
        if side == 0 or level == 0:
            out[...] = series
        elif self._components is not None and self._calls % 2:
            self._components = self._shrink_components(series, out, level, side, self._components)
        else:
            self._shrink_blocks(series, out, level, side, are_frames=True)

    def _shrink_components(
        self, series: np.ndarray, out: np.ndarray, level: float, side: int, components: np.ndarray
    ) -> np.ndarray:
        """Shrink blocks of the leading components, and the rest pixel by pixel. Returns the updated components."""
        rows, out_rows = (array.reshape(len(series), -1).view(np.float32) for array in (series, out))
        channels = series.itemsize // 4
        pieces = chunks(rows.shape[1] // channels, _NUMBERS_IN_A_TASK // len(rows))
        pieces = [slice(channels * piece.start, channels * piece.stop) for piece in pieces]
        products = parallel(lambda piece: rows[:, piece] @ (components @ rows[:, piece]).T, pieces)
        components = np.ascontiguousarray(
            np.linalg.qr(np.sum(products, 0)).Q.T
        )  # one step of the power method

        leading, shrunk = np.empty((2, len(components), *series.shape[1:]), series.dtype)
        leading_rows, shrunk_rows = (
            array.reshape(len(array), -1).view(np.float32) for array in (leading, shrunk)
        )
        parallel(lambda piece: np.matmul(components, rows[:, piece], out=leading_rows[:, piece]), pieces)
        self._shrink_blocks(leading, shrunk, level, side, are_frames=False)

        def assemble(piece: slice) -> None:
            whole, kept = rows[:, piece], leading_rows[:, piece]
            rest = np.einsum("ij,ij->j", whole, whole) - np.einsum("ij,ij->j", kept, kept)
            rest = np.maximum(rest, 0).reshape(-1, channels).sum(1).repeat(channels)
            signal = T["rem"] * rest / (len(whole) - len(kept))
            gain = signal / (signal + level**2)
            out_rows[:, piece] = components.T @ (shrunk_rows[:, piece] - gain * kept) + gain * whole

        parallel(assemble, pieces)
        return components

    def _shrink_blocks(
        self, series: np.ndarray, out: np.ndarray, level: float, side: int, are_frames: bool
    ) -> None:
        channels = series.itemsize // 4
        source, target = (array.reshape(len(array), -1, *array.shape[-2:]) for array in (series, out))
        if (
            source.shape[1] >= side and self._rng.random() < 0.5
        ):  # a volume is cut along (z, x) as well as (y, x)
            source, target = source.swapaxes(1, 2), target.swapaxes(1, 2)
        strides = [stride // 4 for stride in source.strides]
        corners = _corners(source.shape[1:], strides[1:], side, self._rng)
        spatial = _spatial_matrices(side, T["blur"], T["blur0"])
        P = np.array(
            [
                T["edge"],
                T["a"],
                T["near"],
                T["floor"],
                T["bias"],
                T["sweeps"],
                T["still"],
                1e-12 * are_frames,
                T["iedge"],
                T["a"] / T["im"],
                T["near"] / T["im"],
                T["floor"],
                T["bias"],
                T["isweeps"],
            ],
            np.float32,
        )
        kernel = kernels("blocks").shrink_blocks

        def task(item: tuple[slice, slice]) -> None:
            window, batches = item
            frames = window.stop - window.start
            kernel(
                source[window],
                target[window],
                corners[batches],
                len(corners[batches]),
                strides[0],
                strides[2],
                frames,
                side,
                channels,
                level / math.sqrt(channels),
                spatial,
                _temporal_start(frames, are_frames),
                _work_space(frames, side),
                P,
            )

        batches = chunks(len(corners), max(1, _BATCHES_IN_A_TASK * 64 // side**2))
        parallel(task, [(window, some) for window in _windows(len(series), self._rng) for some in batches])


def _windows(frames: int, rng: np.random.Generator) -> list[slice]:
    """Time cut at random into windows of about `_WINDOW` frames."""
    if frames <= _LONGEST_WINDOW:
        return [slice(0, frames)]
    margin = _WINDOW // 3
    cuts = range(margin + int(rng.integers(_WINDOW)), frames - margin, _WINDOW)
    return [slice(*ends) for ends in pairwise([0, *cuts, frames])]


def _corners(shape: tuple[int, ...], strides: list[int], side: int, rng: np.random.Generator) -> np.ndarray:
    """A randomly shifted grid of blocks over (plane, row, column), as the kernel's table.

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
    table = np.zeros((3, -(-offsets.size // LANES) * LANES), np.int64)
    table[:, : offsets.size] = np.reshape(np.broadcast_arrays(offsets, rows[:, None], columns), (3, -1))
    return np.ascontiguousarray(table.reshape(3, -1, LANES).swapaxes(0, 1))


import threading

_local = threading.local()


def _work_space(frames, side):
    size = -(-frames // 4) * 4
    need = 5 * size * (side * side + 1) + 3 * size * size + 4 * (side + 2) ** 2 + 8 * LANES
    if len(getattr(_local, "work", ())) < need:
        _local.work = registers(need)
    return _local.work


def _dct(size: int) -> np.ndarray:
    index = np.arange(size)
    matrix = np.cos(np.pi * np.outer(index, index + 0.5) / size)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _in_every_lane(matrices: np.ndarray) -> np.ndarray:
    lanes = registers(matrices.size)
    lanes[...] = matrices.reshape(-1, 1)
    return lanes


@cache
def _spatial_matrices(side: int, *widths) -> np.ndarray:
    index = np.arange(side)
    blurs = [np.exp(-0.5 * ((index[:, None] - index) / width) ** 2) for width in widths]
    return _in_every_lane(
        np.stack([_dct(side), _dct(side).T, *(blur / blur.sum(1, keepdims=True) for blur in blurs)])
    )


@cache
def _temporal_start(frames: int, are_frames: bool) -> np.ndarray:
    """Where the search for a block's eigenvectors starts, strongest first. Components are in that order already."""
    return _in_every_lane(np.pad(_dct(frames) if are_frames else np.eye(frames), (0, -frames % 4)))
