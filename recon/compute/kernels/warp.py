"""Resample images along a smooth field of displacements; solvers/series/motion/warping.py drives it.

A row is made in two passes of a windowed sinc: down the columns into a buffer, then along that buffer. The numbers in
one register share their taps, which are looked up for their middle. What each differs by enters a Taylor series.
"""

from recon.compute.kernels.lanes import (
    Float,
    Floats,
    Integer,
    Integers,
    Lanes,
    Vectors,
    advance,
    as_floats,
    inlined,
    largest,
    load,
    prefetch,
    routine,
    splat,
    store,
)
from recon.compute.kernels.loader import LANES
from recon.compute.kernels.sizes import PHASE_BITS, PHASES, TAPS
from recon.compute.kernels.tracing import Index, Memory, Register, for_sizes, total

_ALL = (1 << LANES) - 1
_FAR = 1 << 16
"""Added to a shift before it is cut to a whole number, so that it is positive."""
_NO_PHASE = 1 << 30
_WIDEST_SPREAD = 0.5
"""In pixels, of the shifts that share their taps."""


@for_sizes(*TAPS)
def _series(taps: int, out: Memory, first: Memory, step: Index, weights: Memory, rest: Register) -> None:
    terms = [
        (first + step * tap).run()
        * (weights[3 * tap] + rest * (weights[3 * tap + 1] + rest * weights[3 * tap + 2]))
        for tap in range(taps)
    ]
    out[0] = total(terms[::2]) + total(terms[1::2])


@inlined
def _filter(
    out: Vectors, source: Floats, step: Integer, shifts: Lanes, nearest: Integer, table: Floats, taps: Integer
) -> None:
    """out[0] = the sum over the taps from `source` on, for `shifts` near the phase `nearest`."""
    weights = advance(table, 3 * taps * (nearest & (PHASES - 1)))
    _series(taps, out, source, step, weights, shifts - splat(nearest) * (1 / PHASES))


@routine
def _interpolate(
    out: Vectors,
    source: Floats,
    step: Integer,
    lowest: Integer,
    highest: Integer,
    inside: Integer,
    table: Floats,
    taps: Integer,
) -> None:
    """out[0] = one register of `source`, each number read its own shift, in out[1], times `step` further on.

    Steps from `lowest` to `highest` stay in the image, and beyond them the last value repeats. Where the shifts
    differ too much to share their taps, the register is made in runs of lanes.
    """
    result, shifts, run, copies = as_floats(out), as_floats(advance(out, 1)), advance(out, 2), advance(out, 3)
    first = 0
    while first < LANES:
        least = most = shifts[first]
        end = first + 1
        while end < LANES and max(most, shifts[end]) - min(least, shifts[end]) < _WIDEST_SPREAD:
            least, most, end = min(least, shifts[end]), max(most, shifts[end]), end + 1
        nearest = int((least + most) * (PHASES / 2) + (_FAR + 0.5)) - _FAR
        top = (nearest >> PHASE_BITS) + 1 - (taps >> 1)
        for tap in range(taps):
            copies[tap] = load(advance(source, min(max(top + tap, lowest), highest) * step), inside)
        _filter(run, as_floats(copies), LANES, out[1], nearest, table, taps)
        for lane in range(first, end):
            result[lane] = as_floats(run)[lane]
        first = end


@routine
def _pass(
    out: Floats,
    source: Floats,
    step: Integer,
    lowest: Integer,
    highest: Integer,
    width: Integer,
    cells: Vectors,
    moving: Integers,
    phases: Integers,
    below: Float,
    table: Floats,
    taps: Integer,
    work: Vectors,
) -> None:
    """`_interpolate` the registers of a row that are `moving`, at the share `below` of the way down their `cells`."""
    for k in range(1, moving[0] + 1):  # a loop of its own, so that no filter waits for its phase
        outline = as_floats(advance(cells, 3 * k + 2))
        nearest = int(outline[0] + below * outline[1]) - _FAR
        top = (nearest >> PHASE_BITS) + 1 - (taps >> 1)
        is_even = outline[2] + below * outline[3] < 0
        is_inside = lowest <= top <= highest + 1 - taps and moving[k] + LANES <= width
        phases[k] = nearest if is_even and is_inside else _NO_PHASE
    for k in range(1, moving[0] + 1):
        x, cell, nearest = moving[k], advance(cells, 3 * k), phases[k]
        shifts = cell[0] + cell[1] * below
        if nearest != _NO_PHASE:
            top = (nearest >> PHASE_BITS) + 1 - (taps >> 1)
            _filter(work, advance(source, x + top * step), step, shifts, nearest, table, taps)
        else:
            work[1], inside = shifts, (1 << min(LANES, width - x)) - 1
            _interpolate(work, advance(source, x), step, lowest, highest, inside, table, taps)
        store(advance(out, x), _ALL, work[0])


@routine
def _copy(out: Floats, source: Floats, count: Integer) -> None:
    whole = count & -LANES
    for x in range(0, whole, LANES):
        store(advance(out, x), _ALL, load(advance(source, x), _ALL))
    for x in range(whole, count):
        out[x] = source[x]


@routine
def _add(out: Floats, one: Floats, other: Floats, count: Integer) -> None:
    whole = count & -LANES
    for x in range(0, whole, LANES):
        store(advance(out, x), _ALL, load(advance(one, x), _ALL) + load(advance(other, x), _ALL))
    for x in range(whole, count):
        out[x] = one[x] + other[x]


@routine
def _between_nodes(
    cells: Vectors,
    moving: Integers,
    above: Floats,
    columns: Integer,
    count: Integer,
    firsts: Integers,
    shares: Vectors,
    reach: Integer,
) -> None:
    """List, from 1 on, those of `count` registers that move between the row of nodes `above` and the next.

    `moving` gets their number and their places. Each of the `cells` gets the upper shifts, their rise, and an outline:
    their middle as a phase, and by how much they spread too far, each with its rise.
    """
    found = 0
    for k in range(count):
        nodes, upper, lower = advance(above, firsts[k]), splat(0), splat(0)
        for node in range(reach):
            upper += shares[k * reach + node] * nodes[node]
            lower += shares[k * reach + node] * nodes[columns + node]
        if largest(upper * upper + lower * lower) > 0:
            found += 1
            moving[found], cell = k * LANES, advance(cells, 3 * found)
            cell[0], cell[1], outline = upper, lower - upper, as_floats(advance(cell, 2))
            a, b, c, d = -largest(0 - upper), largest(upper), -largest(0 - lower), largest(lower)
            outline[0], outline[1] = (a + b) * (PHASES / 2) + (_FAR + 0.5), (c + d - a - b) * (PHASES / 2)
            outline[2], outline[3] = b - a - _WIDEST_SPREAD, d - c - b + a
    moving[0] = found


def warp_images(
    source: Floats,
    base: Floats,
    target: Floats,
    images: Integer,
    height: Integer,
    width: Integer,
    channels: Integer,
    field: Floats,
    rows: Integer,
    columns: Integer,
    first_node: Float,
    nodes_per_row: Float,
    firsts: Integers,
    shares: Vectors,
    reach: Integer,
    table: Floats,
    taps: Integer,
    margin: Integer,
    adds: Integer,
    moving: Integers,
    work: Vectors,
) -> None:
    """target(p) = source(p + field(p)), or if it `adds`, base(p) plus that. Edges are continued.

    `width` and `margin` count numbers, `channels` to a pixel. `field` is (image, down or across, rows, columns) of
    nodes, in pixels. Row y lies at node `first_node + y × nodes_per_row`. Each register of a row has `shares` of
    `reach` nodes, from its `firsts`. `table` is (phase, tap, order of the series). For a row of n registers, `moving`
    holds 3 n + 3 numbers, and `work` 8 n + taps + 9 registers and 2 margins.
    """
    count = (width + LANES - 1) // LANES
    down, across, spare = work, advance(work, 3 * count + 3), advance(work, 6 * count + 6)
    lowered, sideways, phases = moving, advance(moving, count + 1), advance(moving, 2 * count + 2)
    result = as_floats(advance(spare, taps + 3))
    buffer = advance(result, count * LANES + margin)
    for image in range(images):
        known = -1
        for y in range(height):
            place = min(max(first_node + y * nodes_per_row, 0), rows - 1)
            node = min(int(place), rows - 2)
            if node != known:
                known, above = node, advance(field, (2 * image * rows + node) * columns)
                _between_nodes(down, lowered, above, columns, count, firsts, shares, reach)
                _between_nodes(
                    across, sideways, advance(above, rows * columns), columns, count, firsts, shares, reach
                )

            row, below = (image * height + y) * width, place - node
            line = moved = advance(source, row)
            for x in range(
                0, width if lowered[0] else 0, 16
            ):  # the taps reach a new row first, and here and there
                prefetch(advance(line, (taps + 2) * width + x))
            if lowered[0] or sideways[0]:
                _copy(buffer, line, width)
                _pass(
                    buffer,
                    line,
                    width,
                    -y,
                    height - 1 - y,
                    width,
                    down,
                    lowered,
                    phases,
                    below,
                    table,
                    taps,
                    spare,
                )
                moved = buffer
            if sideways[0]:
                for x in range(margin):
                    buffer[-1 - x] = buffer[~x & (channels - 1)]
                    buffer[width + x] = buffer[width - channels + (x & (channels - 1))]
                _copy(result, buffer, width)
                _pass(
                    result,
                    buffer,
                    channels,
                    -_FAR,
                    _FAR,
                    count * LANES,
                    across,
                    sideways,
                    phases,
                    below,
                    table,
                    taps,
                    spare,
                )
                moved = result
            if adds:
                _add(advance(target, row), moved, advance(base, row), width)
            else:
                _copy(advance(target, row), moved, width)
