"""What is done to one small picture of a block: its phase is removed, or it is shrunk in its DCT.

A picture is side × side registers, row by row, with one block in each lane.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from recon.compute.kernels.lanes import TINY
from recon.compute.kernels.sizes import SIDES
from recon.compute.kernels.tracing import Index, Memory, Register, for_sizes, total

_NEIGHBOUR = 0.55
"""A DCT coefficient's power is judged from its own square, and by this weight each way from its neighbours'."""
_POWER_SCALE = 0.22
_FAINTEST_WAVE = 0.03
"""A blur leaves out the waves that it would damp to less than this."""


def _cosines(side: int) -> np.ndarray:
    """The orthonormal DCT (wave, pixel)."""
    matrix = np.cos(np.pi * np.outer(range(side), np.arange(side) + 0.5) / side)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _mix(weights: np.ndarray, values: Sequence[Register]) -> Register:
    return total([value * weight for weight, value in zip(weights.tolist(), values) if abs(weight) > 1e-9])


def _analysed(waves: np.ndarray, values: Sequence[Register]) -> list[Register]:
    """waves @ values, for waves that are even and odd in turn. Folding the values halves the products."""
    if len(values) % 2 or len(waves) < 2:
        return [_mix(wave, values) for wave in waves]
    half = len(values) // 2
    pairs = list(zip(values[:half], values[::-1]))
    differences = [first - last for first, last in pairs]
    odd = [_mix(wave[:half], differences) for wave in waves[1::2]]
    even = _analysed(waves[::2, :half], [first + last for first, last in pairs])
    return [(even, odd)[k % 2][k // 2] for k in range(len(waves))]


def _composed(waves: np.ndarray, amounts: Sequence[Register]) -> list[Register]:
    """The transpose of `_analysed`."""
    if waves.shape[1] % 2 or len(waves) < 2:
        return [_mix(weights, amounts) for weights in waves.T]
    half = waves.shape[1] // 2
    even = _composed(waves[::2, :half], amounts[::2])
    odd = [_mix(weights, amounts[1::2]) for weights in waves[1::2, :half].T]
    return [a + b for a, b in zip(even, odd)] + [a - b for a, b in zip(even, odd)][::-1]


def _with_neighbours(values: Sequence[Register]) -> list[Register]:
    around = [values[0], *values, values[-1]]
    return [own + (before + after) * _NEIGHBOUR for before, own, after in zip(around, values, around[2:])]


@for_sizes(*SIDES)
def to_spectrum(side: int, picture: Memory, power: Memory) -> None:
    """The DCT in place. `power` (x + 1, y) gets its squares, blurred along y; the register after it adds them up."""
    waves = _cosines(side)
    for y in picture.loop(side):
        row = picture + y * side
        row.write(_analysed(waves, row.read(side)))
    energy = power + side * (side + 2)
    for x in picture.loop(side):
        spectrum = _analysed(waves, (picture + x).read(side, side))
        (picture + x).write(spectrum, side)
        squares = [value * value for value in spectrum]
        (power + (x + 1) * side).write(_with_neighbours(squares))
        energy[0] = energy[0] + (total(squares[::2]) + total(squares[1::2]))
    power.write((power + side).read(side))
    (power + side * (side + 1)).write((power + side * side).read(side))


@for_sizes(*SIDES)
def from_spectrum(side: int, picture: Memory, power: Memory, whole: Register, noise: Register) -> None:
    """Weigh each coefficient by `whole` and by its share of signal against the `noise` power, and undo the DCT."""
    waves, floor = _cosines(side), noise * (1 / _POWER_SCALE)
    for x in picture.loop(side):
        near, shrunk = power + x * side, []
        for k in range(side):
            signal = near[side + k] + (near[k] + near[2 * side + k]) * _NEIGHBOUR
            shrunk.append((picture + x)[k * side] * (whole * signal / (signal + floor)))
        (picture + x).write(_composed(waves, shrunk), side)
    for y in picture.loop(side):
        row = picture + y * side
        row.write(_composed(waves, row.read(side)))


def smooth_phase(width: float) -> Any:
    """`(side, phase, picture, channel_size, work)`: the phase of the blurred complex `picture`, as unit numbers.

    The blur is a Gaussian of `width` pixels. Imaginary parts lie `channel_size` on, in both.
    """

    @for_sizes(*SIDES)
    def write(side: int, phase: Memory, picture: Memory, channel_size: Index, work: Memory) -> None:
        damping = np.exp(-0.5 * (math.pi * width / side * np.arange(side)) ** 2)
        waves = (_cosines(side) * np.sqrt(damping)[:, None])[damping > _FAINTEST_WAVE]
        count = len(waves)
        for y in picture.loop(side):
            for channel in range(2):
                row = picture + (channel_size * channel + y * side)
                (work + (y * 2 + channel) * count).write(_analysed(waves, row.read(side)))
        for k in picture.loop(2 * count):
            column = (work + k).read(side, 2 * count)
            (work + k).write(_composed(waves, _analysed(waves, column)), 2 * count)
        for y in picture.loop(side):
            real, imaginary = (_composed(waves, (work + (y * 2 + c) * count).read(count)) for c in range(2))
            for x, (cosine, sine) in enumerate(zip(real, imaginary)):
                cosine = cosine + 1e-12
                inverse = (cosine * cosine + sine * sine + TINY * TINY).inverse_root()
                (phase + y * side)[x], (phase + (channel_size + y * side))[x] = (
                    cosine * inverse,
                    sine * inverse,
                )

    return write
