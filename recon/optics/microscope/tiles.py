"""A large camera frame as overlapping tiles, in each of which an LED's light is nearly a plane wave."""

import math
from dataclasses import replace

import numpy as np

from recon.containers.phaseless import FourierStack
from recon.frozen import frozen

_ANGLE_SPREAD = 0.03  # of the aperture, from a tile's centre to its edge
_SIDES = (108, 180, 228)  # fast FFT lengths, once the margin is added
_LARGEST_WHOLE = 1.4  # in tiles
_OVERLAP = 1 / 8


@frozen
class Tile:
    """A rectangle of camera pixels."""

    rows: slice
    columns: slice

    def centre(self, stack: FourierStack) -> np.ndarray:
        """(row, column) in metres from the centre of the whole frame."""
        middles = [(part.start + part.stop) / 2 for part in (self.rows, self.columns)]
        return (middles - np.array(stack.intensities.shape[1:]) / 2) * stack.pixel_size

    def cut(self, stack: FourierStack) -> FourierStack:
        """The stack as this tile sees it, with the LEDs still placed from the whole frame's centre."""
        area = (..., self.rows, self.columns)
        mask, dark = (None if part is None else part[area] for part in (stack.mask, stack.dark))
        return replace(stack, intensities=stack.intensities[area], mask=mask, dark=dark)


def plan_tiles(stack: FourierStack, side: int | None) -> list[Tile]:
    """Tiles of one size that cover the frame, from its centre outwards; one, if the frame is small."""
    sizes = stack.intensities.shape[1:]
    if side is None:
        ideal = 2 * _ANGLE_SPREAD * stack.numerical_aperture * stack.led_height / stack.pixel_size
        side = min(_SIDES, key=lambda candidate: abs(candidate - ideal))
        if max(sizes) <= _LARGEST_WHOLE * side:
            side = max(sizes)
    rows, columns = (_spans(size, min(side, size)) for size in sizes)
    tiles = [Tile(row, column) for row in rows for column in columns]
    return sorted(tiles, key=lambda tile: float(np.hypot(*tile.centre(stack))))


def _spans(size: int, side: int) -> list[slice]:
    count = 1 + math.ceil((size - side) / (side * (1 - _OVERLAP)))
    return [
        slice(start, start + side)
        for start in np.linspace(0, size - side, count).round().astype(int).tolist()
    ]


class Mosaic:
    """Blends tiles into one series (frame, y, x). Add them so that each overlaps an earlier one.

    A tile is turned to the phase of what is there, and fades towards its edges. Amplitudes are blended by
    themselves, so that a remaining difference of phase cannot darken the overlap.
    """

    def __init__(self, frames: int, camera_shape: tuple[int, ...], upsample: int) -> None:
        self._upsample = upsample
        shape = (camera_shape[0] * upsample, camera_shape[1] * upsample)
        self._sum = np.zeros((frames, *shape), np.complex64)
        self._amplitude = np.zeros((frames, *shape), np.float32)
        self._weight = np.zeros(shape, np.float32)

    def add(self, tile: Tile, images: np.ndarray) -> None:
        rows, columns = (
            slice(part.start * self._upsample, part.stop * self._upsample)
            for part in (tile.rows, tile.columns)
        )
        area = np.s_[..., rows, columns]
        weight = np.outer(*map(_fade, images.shape[1:]))
        weighted = images * weight
        turn = np.exp(1j * np.angle(np.vdot(weighted, self._sum[area])))
        self._sum[area] += weighted * np.complex64(turn)
        self._amplitude[area] += np.abs(weighted)
        self._weight[area] += weight

    def finish(self) -> np.ndarray:
        """The series, made in the mosaic's own memory. Where no tile was added, it is zero."""
        for row, weight in enumerate(self._weight):
            amplitude = self._amplitude[:, row] / np.maximum(weight, 1e-30)
            self._sum[:, row] = np.sign(self._sum[:, row]) * amplitude
        return self._sum


def _fade(size: int) -> np.ndarray:
    """Rises smoothly from almost 0 at both ends to 1 across the overlap."""
    inwards = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return (np.sin(np.pi / 2 * np.minimum(inwards / (size * _OVERLAP), 1)) ** 2).astype(np.float32)
