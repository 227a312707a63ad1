"""Σ S̄ F⁻¹ W F S x for one image and all its coils, on its own grid or, without transforming the padding, a doubled one.

Each register holds `LANES` neighbouring columns, which are transformed along y; turned over, it holds `LANES` rows
of the spectrum, which go along x, through the filter and back while they are in the first-level cache. Going out
by decimation in frequency and back by decimation in time leaves the spectrum in digit-reversed order, which only
the filter needs to know. operators/fourier/padded_transform.py lays out the arguments.

A plan is (length, length without padding, number of middle stages, their radices). The first stage has radix 8, the
last 4.
"""

from recon.compute.kernels.butterflies import (
    backward_butterfly,
    filtering_butterfly,
    forward_butterfly,
    transpose_part,
)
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
    routine,
    splat,
    store,
)
from recon.compute.kernels.loader import LANES

_out_2, _out_3, _out_4, _out_5, _out_8 = map(forward_butterfly, (2, 3, 4, 5, 8))
_back_2, _back_3, _back_4, _back_5, _back_8 = map(backward_butterfly, (2, 3, 4, 5, 8))
_out_padded, _back_cropped = forward_butterfly(8, inputs=4), backward_butterfly(8, outputs=4)
_filter_4 = filtering_butterfly(4)


@routine
def _stage_out(line: Vectors, length: Integer, radix: Integer, stride: Integer, twiddles: Floats) -> None:
    for group in range(0, 2 * length, 2 * radix * stride):
        for index in range(stride):
            at, own = advance(line, group + 2 * index), advance(twiddles, 2 * (radix - 1) * index)
            if radix == 8:
                _out_8(at, at, stride, own)
            elif radix == 4:
                _out_4(at, at, stride, own)
            elif radix == 3:
                _out_3(at, at, stride, own)
            elif radix == 5:
                _out_5(at, at, stride, own)
            else:
                _out_2(at, at, stride, own)


@routine
def _stage_back(line: Vectors, length: Integer, radix: Integer, stride: Integer, twiddles: Floats) -> None:
    for group in range(0, 2 * length, 2 * radix * stride):
        for index in range(stride):
            at, own = advance(line, group + 2 * index), advance(twiddles, 2 * (radix - 1) * index)
            if radix == 8:
                _back_8(at, at, stride, own)
            elif radix == 4:
                _back_4(at, at, stride, own)
            elif radix == 3:
                _back_3(at, at, stride, own)
            elif radix == 5:
                _back_5(at, at, stride, own)
            else:
                _back_2(at, at, stride, own)


@routine
def _go_out(line: Vectors, values: Vectors, plan: Integers, twiddles: Floats, whole: Integer) -> None:
    """line = the DFT of `values` and their padding. The last stage is taken only if `whole`."""
    length, stride = plan[0], plan[0] // 8
    for index in range(stride):
        out, source, own = advance(line, 2 * index), advance(values, 2 * index), advance(twiddles, 14 * index)
        if plan[1] < length:
            _out_padded(out, source, stride, own)
        else:
            _out_8(out, source, stride, own)
    for stage in range(plan[2] + whole):
        span, stride = stride, stride // plan[3 + stage]
        _stage_out(line, length, plan[3 + stage], stride, advance(twiddles, 2 * (length - span)))


@routine
def _come_back(values: Vectors, line: Vectors, plan: Integers, twiddles: Floats, whole: Integer) -> None:
    """The adjoint of `_go_out`, which overwrites `line`."""
    length, stride = plan[0], 1 if whole else 4
    for stage in range(plan[2] + whole - 1, -1, -1):
        span = stride * plan[3 + stage]
        _stage_back(line, length, plan[3 + stage], stride, advance(twiddles, 2 * (length - span)))
        stride = span
    for index in range(stride):
        out, source, own = advance(values, 2 * index), advance(line, 2 * index), advance(twiddles, 14 * index)
        if plan[1] < length:
            _back_cropped(out, source, stride, own)
        else:
            _back_8(out, source, stride, own)


@routine
def _turn(out: Vectors, out_step: Integer, source: Vectors, source_step: Integer, blocks: Integer) -> None:
    for block in range(blocks):
        for part in range(2):
            transpose_part(advance(out, block * out_step + part), advance(source, block * source_step + part))


def convolve(
    result: Floats,
    image: Floats,
    height: Integer,
    width: Integer,
    maps: Vectors,
    coils: Integer,
    gains: Vectors,
    spectra: Vectors,
    goes_out: Integer,
    comes_back: Integer,
    steps: Integer,
    back: Floats,
    length: Float,
    plan_y: Integers,
    twiddles_y: Floats,
    plan_x: Integers,
    twiddles_x: Floats,
    work: Vectors,
) -> None:
    """`result` from `image` through `gains`; or only `spectra` from `image`; or only `result` from `spectra`.

    `maps` is (coil, strip, y, part), `gains` (block, kx) and `spectra` (coil, block, kx, part). A strip is `LANES`
    columns of the image, and a block `LANES` rows of the spectrum. Images are complex64 (height, width).
    If it `steps`, `result` is image − length (that − `back`), and work[0] gets ‖Ax − y‖² − ‖y‖² by lane.
    """
    rows, columns, points, filters = plan_y[1], plan_x[1], plan_x[0], goes_out * comes_back
    strips, blocks, pitch = columns // LANES, plan_y[0] // LANES, 2 * columns + 2
    size, longest = 2 * rows * strips, max(plan_y[0], points)
    pixels, total, column = work, advance(work, size), advance(work, 2 * size)
    line, middle = advance(column, 2 * longest), advance(column, 4 * longest)
    for k in range(2 * size):
        work[k] = splat(0)
    for x in range(0, width * goes_out, LANES):
        inside, at = (1 << 2 * min(width - x, LANES)) - 1, advance(pixels, 2 * rows * (x // LANES))
        for y in range(height):
            row = advance(image, 2 * (y * width + x))
            left, right = load(row, inside), load(advance(row, LANES), inside >> LANES)
            at[2 * y], at[2 * y + 1] = even_lanes(left, right), odd_lanes(left, right)

    for coil in range(coils):
        for strip in range(strips * goes_out):
            a, s = advance(pixels, 2 * rows * strip), advance(maps, coil * size + 2 * rows * strip)
            for k in range(0, 2 * rows, 2):
                column[k], column[k + 1] = (
                    a[k] * s[k] - a[k + 1] * s[k + 1],
                    a[k] * s[k + 1] + a[k + 1] * s[k],
                )
            _go_out(line, column, plan_y, twiddles_y, 1)
            _turn(advance(middle, 2 * LANES * strip), pitch, line, 2 * LANES, blocks)
        for block in range(blocks):
            own, kept = (
                advance(middle, block * pitch),
                advance(spectra, 2 * points * (coil * blocks + block)),
            )
            if filters:
                _go_out(line, own, plan_x, twiddles_x, 0)
                for k in range(0, points, 4):
                    at = advance(line, 2 * k)
                    _filter_4(at, at, 1, advance(gains, points * block + k))
            elif goes_out:
                _go_out(kept, own, plan_x, twiddles_x, 1)
            if comes_back:
                _come_back(own, line if filters else kept, plan_x, twiddles_x, 1 - filters)
        for strip in range(strips * comes_back):
            _turn(line, 2 * LANES, advance(middle, 2 * LANES * strip), pitch, blocks)
            _come_back(column, line, plan_y, twiddles_y, 1)
            a, s = advance(total, 2 * rows * strip), advance(maps, coil * size + 2 * rows * strip)
            for k in range(0, 2 * rows, 2):
                real, imaginary = column[k], column[k + 1]
                a[k] = a[k] + real * s[k] + imaginary * s[k + 1]
                a[k + 1] = a[k + 1] + imaginary * s[k] - real * s[k + 1]

    misfit = splat(0)
    for y in range(height * comes_back):
        for x in range(0, width, LANES):
            inside, at = (1 << 2 * min(width - x, LANES)) - 1, advance(total, 2 * (rows * (x // LANES) + y))
            for part in range(2):
                value = interleave_high(at[0], at[1]) if part else interleave_low(at[0], at[1])
                place, mask = 2 * (y * width + x) + part * LANES, inside >> part * LANES
                if steps:
                    old, wanted = load(advance(image, place), mask), load(advance(back, place), mask)
                    misfit += old * (value - 2 * wanted)
                    value = old - length * (value - wanted)
                store(advance(result, place), mask, value)
    work[0] = misfit


def correlate_spectra(
    products: Vectors, spectra: Vectors, rank: Integer, coils: Integer, points: Integer, count: Integer
) -> None:
    """Σ over coils of z̄ₐ z_b at `count` of the `points` of `spectra` (rank, coil, point, part).

    `products` is (a, b, count): real parts on and above the diagonal, and the imaginary part of (a, b) at (b, a).
    """
    for k in range(rank * rank * count):
        products[k] = splat(0)
    for coil in range(coils):
        for a in range(rank):
            x = advance(spectra, 2 * points * (a * coils + coil))
            for b in range(a, rank):
                z = advance(spectra, 2 * points * (b * coils + coil))
                real = advance(products, (a * rank + b) * count)
                imaginary = advance(products, (b * rank + a) * count)
                for k in range(count):
                    imaginary[k] += x[2 * k] * z[2 * k + 1] - x[2 * k + 1] * z[2 * k]
                    real[k] += x[2 * k] * z[2 * k] + x[2 * k + 1] * z[2 * k + 1]


def mix_spectra(
    spectra: Vectors,
    mixing: Vectors,
    rank: Integer,
    coils: Integer,
    points: Integer,
    count: Integer,
    work: Vectors,
) -> None:
    """zₐ = Σ_b mixing[a, b] z_b in place, at `count` points. `mixing` is (a, b, part, count)."""
    for coil in range(coils):
        for b in range(rank):
            z = advance(spectra, 2 * points * (b * coils + coil))
            for k in range(2 * count):
                work[2 * count * b + k] = z[k]
        for a in range(rank):
            out = advance(spectra, 2 * points * (a * coils + coil))
            for k in range(count):
                real = imaginary = splat(0)
                for b in range(rank):
                    m, z = advance(mixing, 2 * count * (a * rank + b) + k), advance(work, 2 * (count * b + k))
                    real = real + m[0] * z[0] - m[count] * z[1]
                    imaginary = imaginary + m[0] * z[1] + m[count] * z[0]
                out[2 * k], out[2 * k + 1] = real, imaginary
