"""A gradient step for a strip of `LANES` image columns, by a DFT at the measured lines alone.

The column is cut into equal bands. Counted from the centre, a row lies at (band p, offset q), and a line's wave there
is exp(−iα(p)) exp(−iβ(q)). Lines whose frequencies agree modulo the number of bands, up to the sign, share their α,
and form a family. So one small DFT across the bands serves all lines, and each line then needs one short sum over q.

The four rows (±p, ±q) are first folded into the parts that are even or odd in p and in q, each of which meets only
cosines or only sines. That makes all factors real. operators/fourier/whole_lines.py lays out the arguments.
"""

from recon.compute.kernels.algebra import multiply_shared
from recon.compute.kernels.lanes import (
    Float,
    Floats,
    Integer,
    Integers,
    Vectors,
    advance,
    even_lanes,
    interleave_high,
    interleave_low,
    load,
    odd_lanes,
    prefetch,
    routine,
    splat,
    store,
)
from recon.compute.kernels.loader import LANES


@routine
def _fold(parts: Vectors, image: Vectors, maps: Vectors, count: Integer) -> None:
    """S image, for `count` sets of four rows and two coils, as (even-even, even-odd, odd-odd, odd-even) in (p, q)."""
    for row in range(0, 4 * count, 4):
        x = advance(image, 2 * row)
        for coil in range(4 * row, 4 * row + 4, 2):
            s, out = advance(maps, coil), advance(parts, coil)
            a, b = x[0] * s[0] - x[1] * s[1], x[2] * s[4] - x[3] * s[5]
            c, d = x[4] * s[8] - x[5] * s[9], x[6] * s[12] - x[7] * s[13]
            e, f = x[0] * s[1] + x[1] * s[0], x[2] * s[5] + x[3] * s[4]
            g, h = x[4] * s[9] + x[5] * s[8], x[6] * s[13] + x[7] * s[12]
            a, b, c, d, e, f, g, h = a + b, a - b, c + d, c - d, e + f, e - f, g + h, g - h
            out[0], out[4], out[8], out[12] = a + c, b + d, b - d, a - c
            out[1], out[5], out[9], out[13] = e + g, f + h, f - h, e - g


@routine
def _unfold(total: Vectors, parts: Vectors, maps: Vectors, count: Integer) -> None:
    """total += the adjoint of `_fold`."""
    for row in range(0, 4 * count, 4):
        x = advance(total, 2 * row)
        for coil in range(4 * row, 4 * row + 4, 2):
            s, y = advance(maps, coil), advance(parts, coil)
            a, b, c, d = y[0] + y[12], y[4] + y[8], y[0] - y[12], y[4] - y[8]
            e, f, g, h = y[1] + y[13], y[5] + y[9], y[1] - y[13], y[5] - y[9]
            a, b, c, d, e, f, g, h = a + b, a - b, c + d, c - d, e + f, e - f, g + h, g - h
            x[0], x[1] = x[0] + a * s[0] + e * s[1], x[1] + e * s[0] - a * s[1]
            x[2], x[3] = x[2] + b * s[4] + f * s[5], x[3] + f * s[4] - b * s[5]
            x[4], x[5] = x[4] + c * s[8] + g * s[9], x[5] + g * s[8] - c * s[9]
            x[6], x[7] = x[6] + d * s[12] + h * s[13], x[7] + h * s[12] - d * s[13]


@routine
def _keep_lines(family: Vectors, waves: Floats, lines: Integer, offsets: Integer, work: Vectors) -> None:
    """Take one family's sums to its `lines` of the spectrum and back, in place."""
    pitch = (2 * offsets + 3) // 4 * 4
    even, odd, cosines, sines = family, advance(family, 4), waves, advance(waves, pitch)
    by_cosine, by_sine = work, advance(work, 4)
    multiply_shared(by_cosine, 8, cosines, 2 * pitch, 1, even, 8, 1, lines, 4, 2 * offsets)
    multiply_shared(by_sine, 8, sines, 2 * pitch, 1, odd, 8, 1, lines, 4, 2 * offsets)
    for line in range(0, 8 * lines, 8):
        for k in range(line, line + 4, 2):
            # The spectrum is by_cosine − i by_sine. The way back needs it, and i times it.
            real, imaginary = by_cosine[k] + by_sine[k + 1], by_cosine[k + 1] - by_sine[k]
            by_cosine[k], by_cosine[k + 1], by_sine[k], by_sine[k + 1] = real, imaginary, 0 - imaginary, real
    multiply_shared(even, 8, cosines, 1, 2 * pitch, by_cosine, 8, 1, 2 * offsets, 4, lines)
    multiply_shared(odd, 8, sines, 1, 2 * pitch, by_sine, 8, 1, 2 * offsets, 4, lines)


@routine
def _add_normal(
    total: Vectors,
    image: Vectors,
    maps: Vectors,
    bands: Integer,
    offsets: Integer,
    band_waves: Floats,
    line_waves: Floats,
    families: Integers,
    work: Vectors,
) -> None:
    """total += Σ S̄ FᴴF S image, for two coils. `maps` is (slot, coil, part), and `image` and `total` (slot, part)."""
    side, pitch = (bands + 3) // 4 * 4, (2 * offsets + 3) // 4 * 4
    stride = 8 * pitch + 4  # no power of two, which would crowd the cache
    parts, sums = work, advance(work, 16 * side)
    for q in range(offsets):
        _fold(parts, advance(image, 8 * bands * q), advance(maps, 16 * bands * q), bands)
        for odd in range(2):
            waves, at = advance(band_waves, odd * side * side), advance(sums, 16 * q + 8 * odd)
            multiply_shared(at, stride, waves, side, 1, advance(parts, 8 * odd), 16, 1, bands, 8, bands)
    for family in range(bands):
        first, last = families[family], families[family + 1]
        waves, spare = advance(line_waves, 2 * pitch * first), advance(sums, side * stride)
        _keep_lines(advance(sums, family * stride), waves, last - first, offsets, spare)
    for q in range(offsets):
        for odd in range(2):
            waves, at = advance(band_waves, odd * side * side), advance(sums, 16 * q + 8 * odd)
            multiply_shared(advance(parts, 8 * odd), 16, waves, 1, side, at, stride, 1, bands, 8, bands)
        _unfold(advance(total, 8 * bands * q), parts, advance(maps, 16 * bands * q), bands)


def descend_lines(
    series: Floats,
    frames: Integer,
    height: Integer,
    width: Integer,
    columns: Integer,
    slots: Integers,
    bands: Integer,
    offsets: Integer,
    band_waves: Floats,
    line_waves: Floats,
    families: Integers,
    maps: Vectors,
    coil_pairs: Integer,
    back: Vectors,
    length: Float,
    work: Vectors,
) -> None:
    """series −= length (AᴴA series − back), on `columns` of its `width`. Leaves ‖Ax − y‖² − ‖y‖² by lane in work[0].

    `bands` and `offsets` count p and q after folding. Row y stands at `slots[y]` in `maps` (pair, slot, coil, part)
    and `back` (frame, slot, part). `families` (frame, bands + 1) has the bounds of each family in `line_waves`.
    """
    size = 8 * bands * offsets
    image, total, spare = advance(work, 1), advance(work, 1 + size), advance(work, 1 + 2 * size)
    inside = (1 << 2 * columns) - 1
    for k in range(1 + size):
        work[k] = splat(0)
    for frame in range(frames):
        rows, wanted = advance(series, 2 * frame * height * width), advance(back, frame * size)
        for y in range(height):
            row, at = advance(rows, 2 * y * width), 2 * slots[y]
            left, right = load(row, inside), load(advance(row, LANES), inside >> LANES)
            image[at], image[at + 1] = even_lanes(left, right), odd_lanes(left, right)
        for k in range(size):
            total[k] = 0 - wanted[k]
        own = advance(families, frame * (bands + 1))
        for pair in range(coil_pairs):
            two = advance(maps, 2 * size * pair)
            _add_normal(total, image, two, bands, offsets, band_waves, line_waves, own, spare)
            # Rows lie too far apart for the processor to fetch the next frame by itself.
            for y in range(pair, height, coil_pairs):
                for x in range(0, 2 * LANES + 1, 16):
                    prefetch(advance(rows, 2 * (height + y) * width + x))
        misfit = splat(0)
        for k in range(size):
            misfit += image[k] * (total[k] - wanted[k])
            image[k] -= length * total[k]
        work[0] += misfit
        for y in range(height):
            row, at = advance(rows, 2 * y * width), 2 * slots[y]
            store(row, inside, interleave_low(image[at], image[at + 1]))
            store(advance(row, LANES), inside >> LANES, interleave_high(image[at], image[at + 1]))
