"""A gradient step for a strip of `LANES` image columns, by a DFT at the measured lines alone.

Rows y and height − 1 − y are folded into their sum and their difference, which meet only the cosines and only the
sines. That halves the work. operators/few_lines.py lays out the arguments.
"""

from recon.kernels.algebra import multiply_shared
from recon.kernels.lanes import (
    Float,
    Floats,
    Integer,
    Vectors,
    advance,
    even_lanes,
    interleave_high,
    interleave_low,
    load,
    odd_lanes,
    routine,
    splat,
    store,
)
from recon.kernels.loader import LANES


@routine
def _add_normal(
    total: Vectors,
    image: Vectors,
    maps: Vectors,
    waves: Floats,
    height: Integer,
    lines: Integer,
    work: Vectors,
) -> None:
    """total += Σ S̄ FᴴF S image, for two coils. `maps` is (y, coil, part), and `image` and `total` are (y, part)."""
    half = (height + 1) // 2
    pitch = (half + 3) // 4 * 4
    sums, differences = work, advance(work, 4 * pitch)
    by_cosine, by_sine = advance(work, 8 * pitch), advance(work, 8 * pitch + 4 * lines)
    cosines, sines = waves, advance(waves, lines * pitch)

    for y in range(half):
        z = height - 1 - y
        mirrored = splat(z != y)
        a, b, c, d = image[2 * y], image[2 * y + 1], image[2 * z] * mirrored, image[2 * z + 1] * mirrored
        for k in range(0, 4, 2):
            p, q, r, s = maps[4 * y + k], maps[4 * y + k + 1], maps[4 * z + k], maps[4 * z + k + 1]
            upper, lower = a * p - b * q, c * r - d * s
            sums[4 * y + k], differences[4 * y + k] = upper + lower, upper - lower
            upper, lower = a * q + b * p, c * s + d * r
            sums[4 * y + k + 1], differences[4 * y + k + 1] = upper + lower, upper - lower

    multiply_shared(by_cosine, 4, cosines, pitch, 1, sums, 4, 1, lines, 4, half)
    multiply_shared(by_sine, 4, sines, pitch, 1, differences, 4, 1, lines, 4, half)
    for k in range(
        0, 4 * lines, 2
    ):  # the spectrum is by_cosine − i by_sine; the way back needs it, and i times it
        real, imaginary = by_cosine[k] + by_sine[k + 1], by_cosine[k + 1] - by_sine[k]
        by_cosine[k], by_cosine[k + 1], by_sine[k], by_sine[k + 1] = real, imaginary, 0 - imaginary, real
    multiply_shared(sums, 4, cosines, 1, pitch, by_cosine, 4, 1, half, 4, lines)
    multiply_shared(differences, 4, sines, 1, pitch, by_sine, 4, 1, half, 4, lines)

    for y in range(height):
        at, sign = (4 * y, splat(1)) if y < half else (4 * (height - 1 - y), splat(-1))
        real, imaginary = total[2 * y], total[2 * y + 1]
        for k in range(0, 4, 2):
            a, b = (
                sums[at + k] + sign * differences[at + k],
                sums[at + k + 1] + sign * differences[at + k + 1],
            )
            p, q = maps[4 * y + k], maps[4 * y + k + 1]
            real, imaginary = real + a * p + b * q, imaginary + b * p - a * q
        total[2 * y], total[2 * y + 1] = real, imaginary


def descend_lines(
    series: Floats,
    frames: Integer,
    height: Integer,
    width: Integer,
    columns: Integer,
    maps: Vectors,
    coil_pairs: Integer,
    waves: Floats,
    lines: Integer,
    back: Vectors,
    length: Float,
    work: Vectors,
) -> None:
    """series −= length (AᴴA series − back), on `columns` of its `width`. Leaves ‖Ax − y‖² − ‖y‖² by lane in work[0].

    `maps` is (pair, y, coil, part), `waves` (frame, cosine or sine, line, folded y) and `back` (frame, y, part).
    """
    image, total = advance(work, 1), advance(work, 1 + 2 * height)
    spare = advance(total, 2 * height)
    inside = (1 << 2 * columns) - 1
    work[0] = splat(0)
    for frame in range(frames):
        rows, wanted = advance(series, 2 * frame * height * width), advance(back, 2 * frame * height)
        for y in range(height):
            row = advance(rows, 2 * y * width)
            left, right = load(row, inside), load(advance(row, LANES), inside >> LANES)
            image[2 * y], image[2 * y + 1] = even_lanes(left, right), odd_lanes(left, right)
            total[2 * y], total[2 * y + 1] = 0 - wanted[2 * y], 0 - wanted[2 * y + 1]
        own_waves = advance(waves, frame * 2 * lines * (((height + 1) // 2 + 3) // 4 * 4))
        for pair in range(coil_pairs):
            _add_normal(total, image, advance(maps, 4 * height * pair), own_waves, height, lines, spare)
        misfit = splat(0)
        for k in range(2 * height):
            misfit += image[k] * (total[k] - wanted[k])
            image[k] -= length * total[k]
        work[0] += misfit
        for y in range(height):
            row = advance(rows, 2 * y * width)
            store(row, inside, interleave_low(image[2 * y], image[2 * y + 1]))
            store(advance(row, LANES), inside >> LANES, interleave_high(image[2 * y], image[2 * y + 1]))
