"""Shrinkage of space-time blocks, `LANES` at a time with one block in each lane; solvers/series/shrinkage.py drives it.

In the work space a block is (channel, frame, pixel) as components.py lays it out, in units of the noise level.
"""

import math

from recon.compute.kernels.components import GROUP, find_group, put_back, take_out
from recon.compute.kernels.gather import gather, scatter
from recon.compute.kernels.lanes import (
    TINY,
    Float,
    Floats,
    Integer,
    Integers,
    Vectors,
    advance,
    copysign,
    largest,
    maximum,
    routine,
    splat,
)
from recon.compute.kernels.loader import LANES
from recon.compute.kernels.pictures import from_spectrum, smooth_phase, to_spectrum
from recon.compute.kernels.sizes import CURVE

_IMAGINARY_CUT, _IMAGINARY_WEIGHT = 0.08, 1.5
_REST_CUT = 2.0
"""Times the cut: the power in what is left of a block, below which no more components are sought."""
_REST_WEIGHT = 1.1
_frame_phase, _still_phase = smooth_phase(3.0), smooth_phase(2.0)


@routine
def _turn(
    block: Vectors, channel_size: Integer, phase: Vectors, phase_size: Integer, sign: Float, count: Integer
) -> None:
    """Multiply `count` complex pixels by the unit numbers `phase`, or by their conjugates."""
    for k in range(count):
        a, b, cosine, sine = block[k], block[channel_size + k], phase[k], phase[phase_size + k] * sign
        block[k], block[channel_size + k] = a * cosine - b * sine, a * sine + b * cosine


@routine
def _without_sign(phase: Vectors, channel_size: Integer, count: Integer) -> None:
    """Negate those of `count` unit numbers whose real part is negative."""
    for k in range(count):
        sign = copysign(1, phase[k])
        phase[k] *= sign
        phase[channel_size + k] *= sign


@routine
def _shrink(
    block: Vectors,
    frames: Integer,
    side: Integer,
    components: Vectors,
    cut: Float,
    first_weight: Float,
    weight: Float,
    work: Vectors,
) -> None:
    """One real block: take out its strongest components and shrink their spectra, then shrink the rest pixel by pixel.

    The search starts from the curves that lie in `components`, and leaves those that it found there. Most blocks are
    done after one group. A lane's `share` of later groups fades, so that its result hardly depends on its neighbours'.
    """
    quads, pixels, pitch = (frames + 3) >> 2, side * side, side * side + CURVE
    energies, spare, sum_at = work, advance(work, pixels), side * (side + 2)
    noise_edge = side + math.sqrt(frames)  # the largest singular value of a block of unit noise
    for k in range(frames * (pixels + 1), 4 * quads * (pixels + 1)):
        block[k] = splat(0)
    share, count, kept = splat(1), 0, splat(0)
    while count < frames and largest(share) > 0:
        group = advance(components, count * pitch)
        find_group(group, block, side, frames, spare)
        for i in range(GROUP if count else 0):
            for k in range(i * pitch, i * pitch + pixels):
                group[k] *= share
        take_out(side, block, group, quads, energies)
        for i in range(min(GROUP, frames - count)):
            picture, spare[sum_at] = advance(group, i * pitch), splat(TINY)
            to_spectrum(side, picture, spare)
            whole = maximum(1 - cut * noise_edge * noise_edge / spare[sum_at], 0)
            from_spectrum(side, picture, spare, whole, splat(1 / (weight if count + i else first_weight)))
        count, kept, rest = count + GROUP, kept + share * GROUP, splat(0)
        for k in range(pixels):
            rest += energies[k]
        excess = rest / (maximum(frames - kept, 1) * (pixels * _REST_CUT * cut)) - 1
        share *= 1 - maximum(1 - maximum(2 * excess, 0), 0)
    scale = _REST_WEIGHT / maximum(frames - kept, 1)
    for k in range(pixels):
        signal = energies[k] * scale
        energies[k] = signal / (signal + 1)
    for first in range(0, count, GROUP):
        put_back(side, block, advance(components, first * pitch), quads, energies)


def shrink_blocks(
    source: Floats,
    target: Floats,
    frame_stride: Integer,
    row_stride: Integer,
    places: Integers,
    batches: Integer,
    frames: Integer,
    side: Integer,
    channels: Integer,
    are_frames: Integer,
    are_signed: Integer,
    subtracts: Integer,
    level: Float,
    cut: Float,
    first_weight: Float,
    start: Floats,
    work: Vectors,
) -> None:
    """Shrink the blocks at `places` (batch, 3, lane) of `source` into `target`. Strides count float32 numbers.

    `start` holds the curves to start from, zero-padded both ways to a multiple of 4. Unless `are_frames`, the frames
    are components, with no phase of their own. If they `are_signed`, their sign is no part of their phase. If it
    `subtracts`, `target` gets only the change.
    """
    pixels, row, padded = side * side, side * side + 1, (frames + 3) & -4
    size = padded * row
    block, phases, still = work, advance(work, 2 * size), advance(work, 4 * size)
    components = advance(still, 2 * pixels)
    spare = advance(components, padded * (pixels + CURVE))
    for batch in range(batches):
        here = advance(places, 3 * LANES * batch)
        for k in range(2 * pixels):
            still[k] = splat(0)
        for frame in range(frames):
            picture, image = advance(block, frame * row), advance(source, frame * frame_stride)
            gather(image, frame_stride, row_stride, here, picture, side, channels, size, 1 / level)
            for k in range(pixels * (channels - 1)):
                still[k] += start[frame] * picture[k]
                still[pixels + k] += start[frame] * picture[size + k]

        if channels == 2:
            _still_phase(side, still, still, pixels, spare)
            for frame in range(frames):
                picture, phase = advance(block, frame * row), advance(phases, frame * row)
                _turn(picture, size, still, pixels, -1, pixels)
                if are_frames:
                    _frame_phase(side, phase, picture, size, spare)
                    if are_signed:
                        _without_sign(phase, size, pixels)
                    _turn(picture, size, phase, size, -1, pixels)
        for i in range(padded):
            for frame in range(padded):
                components[i * (pixels + CURVE) + pixels + frame] = splat(start[i * padded + frame])
        _shrink(block, frames, side, components, cut, first_weight, 1, spare)
        # What leaks into the imaginary part changes as the real part does, so it starts from that one's curves.
        if channels == 2:
            imaginary, weight = advance(block, size), _IMAGINARY_WEIGHT
            _shrink(imaginary, frames, side, components, _IMAGINARY_CUT, weight, weight, spare)

        for frame in range(frames):
            picture, at = advance(block, frame * row), frame * frame_stride
            if channels == 2:
                _turn(picture, size, still, pixels, 1, pixels)
                if are_frames:
                    _turn(picture, size, advance(phases, frame * row), size, 1, pixels)
            image, base = advance(target, at), advance(source, at)
            scatter(
                image,
                base,
                subtracts,
                frame_stride,
                row_stride,
                here,
                picture,
                side,
                channels,
                size,
                level,
                spare,
            )
