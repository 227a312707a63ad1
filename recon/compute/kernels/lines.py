"""A DFT at the measured lines alone, its adjoint, and a gradient step, for a strip of `LANES` image columns.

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
    as_floats,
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

OUT, BACK = 1, 2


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
def _to_lines(spectra: Vectors, family: Vectors, waves: Floats, lines: Integer, offsets: Integer) -> None:
    """One family's sums at its `lines` of the spectrum. Each line takes 8 registers, of which (coil, part) are 4."""
    pitch, by_sine = (2 * offsets + 3) // 4 * 4, advance(spectra, 4)
    multiply_shared(spectra, 8, waves, 2 * pitch, 1, family, 8, 1, lines, 4, 2 * offsets)
    multiply_shared(
        by_sine, 8, advance(waves, pitch), 2 * pitch, 1, advance(family, 4), 8, 1, lines, 4, 2 * offsets
    )
    for line in range(0, 8 * lines, 8):
        for k in range(line, line + 4, 2):  # by cosine − i by sine
            spectra[k], spectra[k + 1] = spectra[k] + by_sine[k + 1], spectra[k + 1] - by_sine[k]


@routine
def _from_lines(family: Vectors, spectra: Vectors, waves: Floats, lines: Integer, offsets: Integer) -> None:
    """The adjoint of `_to_lines`."""
    pitch, times_i = (2 * offsets + 3) // 4 * 4, advance(spectra, 4)
    for line in range(0, 8 * lines, 8):
        for k in range(line, line + 4, 2):
            times_i[k], times_i[k + 1] = 0 - spectra[k + 1], spectra[k]
    multiply_shared(family, 8, waves, 1, 2 * pitch, spectra, 8, 1, 2 * offsets, 4, lines)
    multiply_shared(
        advance(family, 4), 8, advance(waves, pitch), 1, 2 * pitch, times_i, 8, 1, 2 * offsets, 4, lines
    )


@routine
def _through_lines(
    total: Vectors,
    image: Vectors,
    maps: Vectors,
    bands: Integer,
    offsets: Integer,
    band_waves: Floats,
    line_waves: Floats,
    families: Integers,
    spectra: Vectors,
    ways: Integer,
    work: Vectors,
) -> None:
    """For two coils: `spectra` = F S image on the way out, and total += Σ S̄ Fᴴ spectra on the way back.

    `maps` is (slot, coil, part), and `image` and `total` (slot, part). Who goes both ways gets no `spectra`.
    """
    side, pitch = (bands + 3) // 4 * 4, (2 * offsets + 3) // 4 * 4
    stride = 8 * pitch + 4  # no power of two, which would crowd the cache
    parts, sums = work, advance(work, 16 * side)
    for q in range(offsets if ways & OUT else 0):
        _fold(parts, advance(image, 8 * bands * q), advance(maps, 16 * bands * q), bands)
        for odd in range(2):
            waves, at = advance(band_waves, odd * side * side), advance(sums, 16 * q + 8 * odd)
            multiply_shared(at, stride, waves, side, 1, advance(parts, 8 * odd), 16, 1, bands, 8, bands)
    for family in range(bands):
        first, lines = families[family], families[family + 1] - families[family]
        waves, own = advance(line_waves, 2 * pitch * first), advance(sums, family * stride)
        kept = advance(spectra, 0 if ways == OUT | BACK else 8 * (first - families[0]))
        if ways & OUT:
            _to_lines(kept, own, waves, lines, offsets)
        if ways & BACK:
            _from_lines(own, kept, waves, lines, offsets)
    for q in range(offsets if ways & BACK else 0):
        for odd in range(2):
            waves, at = advance(band_waves, odd * side * side), advance(sums, 16 * q + 8 * odd)
            multiply_shared(advance(parts, 8 * odd), 16, waves, 1, side, at, stride, 1, bands, 8, bands)
        _unfold(advance(total, 8 * bands * q), parts, advance(maps, 16 * bands * q), bands)


@routine
def _read_strip(
    image: Vectors, rows: Floats, slots: Integers, height: Integer, width: Integer, columns: Integer
) -> None:
    inside = (1 << 2 * columns) - 1
    for y in range(height):
        row, at = advance(rows, 2 * y * width), 2 * slots[y]
        left, right = load(row, inside), load(advance(row, LANES), inside >> LANES)
        image[at], image[at + 1] = even_lanes(left, right), odd_lanes(left, right)


@routine
def _write_strip(
    rows: Floats, image: Vectors, slots: Integers, height: Integer, width: Integer, columns: Integer
) -> None:
    inside = (1 << 2 * columns) - 1
    for y in range(height):
        row, at = advance(rows, 2 * y * width), 2 * slots[y]
        store(row, inside, interleave_low(image[at], image[at + 1]))
        store(advance(row, LANES), inside >> LANES, interleave_high(image[at], image[at + 1]))


@routine
def _exchange(
    value: Vectors,
    samples: Floats,
    step: Integer,
    count: Integer,
    cosine: Float,
    sine: Float,
    adjoint: Integer,
) -> None:
    """`count` complex `samples`, `step` apart, = the lanes of `value` × (cosine + i sine); or the adjoint of that."""
    lanes = as_floats(value)
    if adjoint:
        value[0] = value[1] = splat(0)
        for lane in range(count):
            lanes[lane], lanes[LANES + lane] = samples[lane * step], samples[lane * step + 1]
        sine = -sine
    value[0], value[1] = value[0] * cosine - value[1] * sine, value[0] * sine + value[1] * cosine
    for lane in range(0 if adjoint else count):
        samples[lane * step], samples[lane * step + 1] = lanes[lane], lanes[LANES + lane]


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
    coils: Integer,
    spectra: Vectors,
    work: Vectors,
    back: Vectors,
    length: Float,
) -> None:
    """series −= length (AᴴA series − back), on `columns` of its `width`. Leaves ‖Ax − y‖² − ‖y‖² by lane in work[0].

    `bands` and `offsets` count p and q after folding. Row y stands at `slots[y]` in `maps` (pair, slot, coil, part)
    and `back` (frame, slot, part). `families` (frame, bands + 1) has the bounds of each family in `line_waves`.
    """
    size, pairs = 8 * bands * offsets, (coils + 1) >> 1
    image, total, spare = advance(work, 1), advance(work, 1 + size), advance(work, 1 + 2 * size)
    for k in range(1 + size):
        work[k] = splat(0)
    for frame in range(frames):
        rows, wanted = advance(series, 2 * frame * height * width), advance(back, frame * size)
        _read_strip(image, rows, slots, height, width, columns)
        for k in range(size):
            total[k] = 0 - wanted[k]
        own = advance(families, frame * (bands + 1))
        for pair in range(pairs):
            two = advance(maps, 2 * size * pair)
            _through_lines(
                total, image, two, bands, offsets, band_waves, line_waves, own, spectra, OUT | BACK, spare
            )
            # Rows lie too far apart for the processor to fetch the next frame by itself.
            for y in range(pair, height, pairs):
                for x in range(0, 2 * LANES + 1, 16):
                    prefetch(advance(rows, 2 * (height + y) * width + x))
        misfit = splat(0)
        for k in range(size):
            misfit += image[k] * (total[k] - wanted[k])
            image[k] -= length * total[k]
        work[0] += misfit
        _write_strip(rows, image, slots, height, width, columns)


def transform_lines(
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
    coils: Integer,
    spectra: Vectors,
    work: Vectors,
    samples: Floats,
    points: Integer,
    places: Integers,
    turns: Floats,
    adjoint: Integer,
) -> None:
    """samples = A series, or if `adjoint`, series = Aᴴ samples. The first arguments are those of `descend_lines`.

    `samples` is (frame, coil, width, points). Each line of `line_waves` has its place among the points, and a
    complex factor in `turns` that takes its origin from the centre to the first row.
    """
    size = 8 * bands * offsets
    image, spare, ways = work, advance(work, size), BACK if adjoint else OUT
    for frame in range(frames):
        rows, own = advance(series, 2 * frame * height * width), advance(families, frame * (bands + 1))
        for k in range(size):
            image[k] = splat(0)
        if not adjoint:
            _read_strip(image, rows, slots, height, width, columns)
        for first in range(0, coils, 2):
            two = advance(maps, size * first)
            if not adjoint:
                _through_lines(
                    image, image, two, bands, offsets, band_waves, line_waves, own, spectra, ways, spare
                )
            for line in range(own[0], own[bands]):
                cosine, sine = turns[2 * line], turns[2 * line + 1]
                for coil in range(first, first + 2):
                    value = advance(spectra, 8 * (line - own[0]) + 2 * (coil - first))
                    at = advance(samples, 2 * ((frame * coils + coil) * width * points + places[line]))
                    _exchange(value, at, 2 * points, columns if coil < coils else 0, cosine, sine, adjoint)
            if adjoint:
                _through_lines(
                    image, image, two, bands, offsets, band_waves, line_waves, own, spectra, ways, spare
                )
        if adjoint:
            _write_strip(rows, image, slots, height, width, columns)
