"""Smooth displacements of every frame of a series, and resampling along them."""

import math
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from recon.compute.kernels.loader import LANES, kernels, registers
from recon.compute.kernels.sizes import PHASES, TAPS, require_size
from recon.compute.threads import even_chunks, parallel
from recon.frozen import frozen

_SHARP_TAPS = 8
"""Images from k-space have detail up to the last frequency, which a shorter filter blurs."""
_EDGE_SLOPE = 0.25
_TREMOR = 0.1
"""In pixels, as a root mean square over the frames."""
_NUMBERS_IN_A_TASK = 1 << 18


@frozen
class Field:
    """Displacements in pixels on a grid of nodes, and linear between them. The first node lies on the first pixel."""

    shifts: np.ndarray
    """float32 (frame, plane, down or across, node row, node column), with at least two nodes each way."""
    spacing: float
    """Of the nodes, in pixels."""

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """The shifts at the places that lie `offsets` (shaped as they are, in pixels) from the nodes."""
        *_, rows, columns = self.shifts.shape
        top, down = _cells(np.arange(rows)[:, None] + offsets[:, :, :1] / self.spacing, rows)
        left, across = _cells(np.arange(columns) + offsets[:, :, 1:] / self.spacing, columns)
        starts = np.arange(0, self.shifts.size, rows * columns).reshape(*self.shifts.shape[:3], 1, 1)
        corner = starts + top * columns + left
        upper, lower = (
            (1 - across) * self.shifts.take(first) + across * self.shifts.take(first + 1)
            for first in (corner, corner + columns)
        )
        return upper + down * (lower - upper)

    def sizes(self) -> np.ndarray:
        """(plane, down or across, *nodes): the root mean square of the shifts over the frames."""
        return np.sqrt(np.square(self.shifts).mean(0))

    def without_tremor(self) -> "Field":
        """This field, but still wherever it barely moves. Those places cost a warp nothing."""
        return replace(self, shifts=self.shifts * np.clip(self.sizes() / _TREMOR - 1, 0, 1))

    def inside(self, height: int, width: int) -> "Field":
        """This field, slowed down towards the edges of an image, so that nothing leaves or enters it."""
        shifts = self.shifts.copy()
        for axis, size in enumerate((height, width)):
            places = self.spacing * np.arange(shifts.shape[3 + axis], dtype=np.float32)
            room = _EDGE_SLOPE * np.maximum(np.minimum(places, size - 1 - places), 0).reshape(
                -1, *[1] * (1 - axis)
            )
            shifts[:, :, axis] = np.clip(shifts[:, :, axis], -room, room)
        return replace(self, shifts=shifts)

    def seen_from(self, frame: int) -> "Field":
        """The same motion, for the places of one `frame`."""
        back = replace(self, shifts=self.shifts[frame, None]).inverse().shifts
        shifts = back + self.at(back)
        return replace(self, shifts=shifts - shifts[frame])

    def inverse(self) -> "Field":
        """The field v that undoes this one, u: v(p) = −u(p + v(p))."""
        return replace(self, shifts=-self.at(-self.at(-self.at(-self.shifts))))


class Warp:
    """Gives each pixel p of a series (frame, [z,] y, x) the value at p + field(p). Planes are warped one by one."""

    def __init__(self, field: Field, like: np.ndarray, reduction: int = 1, taps: int = _SHARP_TAPS) -> None:
        """For series `like` that one, float32 or complex64, each of whose pixels covers `reduction` of the field's."""
        require_size("taps", taps, TAPS)
        self._shape, self._dtype, self._taps = like.shape, like.dtype, taps
        self._channels = like.itemsize // 4
        self._first, self._slope = (reduction - 1) / 2 / field.spacing, reduction / field.spacing
        self._width = self._channels * like.shape[-1]
        shifts = field.shifts.astype(np.float32)
        if (
            reduction == 1
        ):  # the pass down the columns comes first, so it acts where the pass across will read
            shifts[:, :, 0] = field.at(shifts * np.array([0, -1], np.float32)[:, None, None])[:, :, 0]
        shifts = np.clip(np.nan_to_num(shifts / reduction), -max(like.shape[-2:]), max(like.shape[-2:]))
        self._shifts = np.ascontiguousarray(shifts).reshape(-1, *shifts.shape[2:])
        self._nodes = _nodes_of_registers(
            self._width, self._channels, self._first, self._slope, shifts.shape[-1]
        )
        self._margin = self._channels * (math.ceil(np.abs(shifts[:, :, 1]).max()) + taps // 2 + 1)

    def __call__(self, series: np.ndarray, out: np.ndarray, onto: np.ndarray | None = None) -> np.ndarray:
        """Write the warped `series` to `out`, with its edges continued. Or add it `onto` another series."""
        height, arrays = self._shape[-2], (series, series if onto is None else onto, out)
        if len(self._shifts) != math.prod(self._shape[:-2]) or not all(map(self._fits, arrays)):
            raise ValueError("the series must be C-ordered, and like the one that the warp was made for")
        images = [array.reshape(len(self._shifts), -1) for array in arrays]
        kernel, table, count = kernels().warp_images, _table(self._taps), len(self._nodes[0])

        def task(part: slice) -> None:
            kernel(
                *(array[part] for array in images),
                *(part.stop - part.start, height, self._width, self._channels),
                *(self._shifts[part], *self._shifts.shape[2:], self._first, self._slope, *self._nodes),
                *(table, self._taps, self._margin, onto is not None),
                *(
                    np.empty(3 * count + 3, np.int64),
                    registers(8 * count + self._taps + 11 + 2 * self._margin // LANES),
                ),
            )

        parallel(task, even_chunks(len(self._shifts), _NUMBERS_IN_A_TASK // (height * self._width)))
        return out

    def _fits(self, array: np.ndarray) -> bool:
        return array.shape == self._shape and array.dtype == self._dtype and array.flags.c_contiguous


def _cells(places: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The node before each of `places`, and the share of the way to the next."""
    places = np.clip(places, 0, nodes - 1).astype(np.float32)
    before = np.minimum(np.floor(places), nodes - 2)
    return before.astype(np.intp), places - before


@lru_cache(maxsize=16)
def _nodes_of_registers(
    width: int, channels: int, first: float, slope: float, nodes: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """For each register of a row of `width` numbers: its first node, and its lanes' shares of that many nodes."""
    pixels = np.arange(-(-width // LANES) * LANES).reshape(-1, LANES) // channels
    left, across = _cells(first + slope * pixels, nodes)
    reach = int(np.ptp(left, axis=1).max()) + 2
    firsts = np.minimum(left[:, 0], nodes - reach).astype(np.int64)
    distances = (left + across)[:, None] - (firsts[:, None] + np.arange(reach))[..., None]
    shares = registers(len(firsts) * reach)
    shares[...] = np.maximum(1 - np.abs(distances), 0).reshape(shares.shape)
    return firsts, shares, reach


@cache
def _table(taps: int) -> np.ndarray:
    """(phase, tap, 3): a windowed sinc's taps at each phase, and the parabola through those a little to each side."""
    reach = 0.2
    phases = np.arange(PHASES)[:, None] / PHASES + np.array([-reach, 0, reach])[:, None, None]
    distances = phases - np.arange(1 - taps // 2, taps // 2 + 1)
    weights = np.sinc(distances) * np.sinc(distances / (taps / 2))
    before, here, after = weights / weights.sum(-1, keepdims=True)
    orders = [here, (after - before) / (2 * reach), (after + before - 2 * here) / (2 * reach**2)]
    return np.stack(orders, -1).astype(np.float32)
