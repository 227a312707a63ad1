"""Shrinkage of space-time blocks, `LANES` at a time with one block in each lane. See solvers/shrinkage.py.

In the work space a block is (channel, frame, pixel), in units of the noise level. Frames are padded to a multiple of
4, and each frame by one register, so that frames do not compete for the same cache lines.
"""

from recon.kernels.algebra import STAGES, TINY, diagonalise, multiply, sandwich, transpose
from recon.kernels.lanes import (
    Float,
    Floats,
    Integer,
    Integers,
    Vectors,
    advance,
    load,
    maximum,
    routine,
    splat,
    sqrt,
    store,
)
from recon.kernels.loader import LANES


@routine
def _gather_row(
    row: Floats,
    corners: Integers,
    width: Integer,
    channels: Integer,
    scale: Float,
    into: Vectors,
    channel_size: Integer,
    work: Vectors,
) -> None:
    """One row of pixels from each lane's corner, with real and imaginary parts apart."""
    for first in range(0, width, LANES):
        count = min(LANES, width - first)
        for lane in range(LANES):
            work[lane] = load(advance(row, corners[lane] + first), (1 << count) - 1)
        transpose(work)
        for x in range(first, first + count):
            into[(x & channels - 1) * channel_size + (x >> channels - 1)] = (
                work[STAGES * LANES + x - first] * scale
            )


@routine
def _scatter_row(
    row: Floats,
    corners: Integers,
    width: Integer,
    channels: Integer,
    scale: Float,
    pixels: Vectors,
    channel_size: Integer,
    work: Vectors,
    y: Integer,
) -> None:
    """The inverse of `_gather_row`, for the pixels that each lane owns."""
    for first in range(0, width, LANES):
        for x in range(first, min(first + LANES, width)):
            work[x - first] = pixels[(x & channels - 1) * channel_size + (x >> channels - 1)] * scale
        transpose(work)
        for lane in range(LANES):
            owned = (corners[LANES + lane] >> y & 1) * corners[2 * LANES + lane]
            store(advance(row, corners[lane] + first), owned >> first, work[STAGES * LANES + lane])


@routine
def _turn(
    real: Vectors, imaginary: Vectors, cosine: Vectors, sine: Vectors, sign: Float, count: Integer
) -> None:
    for k in range(count):
        a, b, c, s = real[k], imaginary[k], cosine[k], sine[k] * sign
        real[k], imaginary[k] = a * c - b * s, a * s + b * c


@routine
def _smooth_phase(
    real: Vectors,
    imaginary: Vectors,
    cosine: Vectors,
    sine: Vectors,
    blur: Vectors,
    side: Integer,
    work: Vectors,
    floor: Float,
) -> None:
    """The phase of a blurred block, as unit numbers."""
    sandwich(cosine, blur, real, side, work)
    sandwich(sine, blur, imaginary, side, work)
    for k in range(side * side):
        c, s = cosine[k] + floor, sine[k]
        inverse = 1 / sqrt(c * c + s * s + TINY * TINY)
        cosine[k], sine[k] = c * inverse, s * inverse


@routine
def _wiener(spectrum: Vectors, side: Integer, frames: Integer, power: Vectors, P: Floats) -> None:
    """Weigh each DCT coefficient of an eigen-image by its share of signal, judged with its four neighbours."""
    wide = side + 2
    total = splat(TINY)
    for y in range(side):
        for x in range(side):
            value = spectrum[y * side + x]
            power[(y + 1) * wide + x + 1] = value * value
            total += value * value
    for k in range(1, side + 1):
        power[k], power[(side + 1) * wide + k] = power[wide + k], power[side * wide + k]
        power[k * wide], power[k * wide + side + 1] = power[k * wide + 1], power[k * wide + side]
    whole = maximum(1 - P[0] * (side + frames**0.5) ** 2 / total, 0)
    for y in range(side):
        for x in range(side):
            here = advance(power, (y + 1) * wide + x + 1)
            signal = P[1] * here[0] + P[2] * (here[-1] + here[1] + here[-wide] + here[wide]) + P[3]
            spectrum[y * side + x] *= whole * signal / (signal + 1)


@routine
def _shrink(
    block: Vectors,
    frames: Integer,
    side: Integer,
    spatial: Vectors,
    temporal: Vectors,
    work: Vectors,
    P: Floats,
) -> None:
    """One real block: into its own temporal eigenvectors and a spatial DCT, shrink, and back."""
    size, pixels = (frames + 3) // 4 * 4, side * side
    row = pixels + 1
    gram, basis, spare = work, advance(work, size * size), advance(work, 2 * size * size)
    parts = advance(spare, size * size + (side + 2) * (side + 2))

    for k in range(frames * row, size * row):
        block[k] = splat(0)
    for i in range(0, size, 4):
        multiply(
            advance(gram, i * size), size, advance(block, i * row), row, 1, block, 1, row, 4, i + 4, pixels
        )
    for i in range(size):
        for j in range(size):
            basis[i * size + j] = temporal[i * size + j]
        for j in range(i):
            gram[j * size + i] = gram[i * size + j]
    sandwich(gram, temporal, gram, size, spare)
    for i in range(frames):  # where noise leaves the eigenvectors open, prefer slow ones
        gram[i * size + i] += P[4] * pixels * (1 - i / frames) ** 2
    diagonalise(gram, basis, frames, size, int(P[5]))

    multiply(parts, row, basis, size, 1, block, row, 1, frames, pixels, frames)
    for i in range(frames):
        part = advance(parts, i * row)
        sandwich(part, spatial, part, side, spare)
        _wiener(part, side, frames, spare, P)
        sandwich(part, advance(spatial, pixels), part, side, spare)
    multiply(block, row, basis, 1, size, parts, row, 1, frames, pixels, frames)


def shrink_blocks(
    source: Floats,
    target: Floats,
    corners: Integers,
    batches: Integer,
    frame_stride: Integer,
    row_stride: Integer,
    frames: Integer,
    side: Integer,
    channels: Integer,
    level: Float,
    spatial: Vectors,
    temporal: Vectors,
    work: Vectors,
    P: Floats,
) -> None:
    """`corners` is (batch, 3, lane): each block's offset, and as bits the rows and the numbers in a row it owns.

    `spatial` holds the DCT, its inverse and the blur; `temporal` the DCT over frames, zero-padded.
    """
    pixels, row = side * side, side * side + 1
    channel_size = (frames + 3) // 4 * 4 * row
    real, imaginary = work, advance(work, channel_size)
    cosines, sines = advance(work, 2 * channel_size), advance(work, 3 * channel_size)
    still = advance(work, 4 * channel_size)
    spare, blur = advance(still, 2 * pixels), advance(spatial, 2 * pixels)
    for batch in range(batches):
        places = advance(corners, 3 * LANES * batch)
        for frame in range(frames):
            for y in range(side):
                line, into = (
                    advance(source, frame * frame_stride + y * row_stride),
                    advance(real, frame * row + y * side),
                )
                _gather_row(line, places, side * channels, channels, 1 / level, into, channel_size, spare)
        if channels == 2:
            if P[6]:
                for k in range(pixels):
                    a = b = splat(0)
                    for frame in range(frames):
                        a += real[frame * row + k] * temporal[frame]
                        b += imaginary[frame * row + k] * temporal[frame]
                    still[k], still[pixels + k] = a, b
                _smooth_phase(
                    still,
                    advance(still, pixels),
                    still,
                    advance(still, pixels),
                    advance(blur, pixels),
                    side,
                    spare,
                    1e-12,
                )
            for at in range(0, frames * row, row):
                a, b, c, s = (
                    advance(real, at),
                    advance(imaginary, at),
                    advance(cosines, at),
                    advance(sines, at),
                )
                if P[6]:
                    _turn(a, b, still, advance(still, pixels), -1, pixels)
                if P[7]:
                    _smooth_phase(a, b, c, s, blur, side, spare, P[7])
                    _turn(a, b, c, s, -1, pixels)
            _shrink(imaginary, frames, side, spatial, temporal, spare, advance(P, 8))
        _shrink(real, frames, side, spatial, temporal, spare, P)
        for frame in range(frames):
            at = frame * row
            if channels == 2:
                if P[7]:
                    _turn(
                        advance(real, at),
                        advance(imaginary, at),
                        advance(cosines, at),
                        advance(sines, at),
                        1,
                        pixels,
                    )
                if P[6]:
                    _turn(advance(real, at), advance(imaginary, at), still, advance(still, pixels), 1, pixels)
            for y in range(side):
                line = advance(target, frame * frame_stride + y * row_stride)
                _scatter_row(
                    line,
                    places,
                    side * channels,
                    channels,
                    level,
                    advance(real, at + y * side),
                    channel_size,
                    spare,
                    y,
                )


KERNELS = (shrink_blocks,)
