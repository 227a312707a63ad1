"""A block as a sum of components, each a picture times a curve in time. They are found `GROUP` at a time.

A block is (frame, pixel), with one register of padding after each frame, so that frames do not compete for the same
cache lines. Its frames are filled up with zeros to a multiple of 4. A component is its picture, then its curve.
"""

from collections.abc import Iterator
from functools import reduce
from operator import sub

from recon.compute.kernels.lanes import TINY, Integer, Lanes, Vectors, advance, copysign, routine, splat, sqrt
from recon.compute.kernels.loader import LANES
from recon.compute.kernels.sizes import CURVE, SIDES
from recon.compute.kernels.tracing import Index, Memory, Register, for_sizes, total

GROUP = 4
_TRUST = 0.15
"""Of a block's noise: the weight of the curve that a search starts from, which decides where noise leaves it open."""
_TILE = LANES // 4
"""The sums of this many pixels or frames stay in registers, for all of a group."""


def _add_products(sums: Memory, left: list[Register], right: list[Register]) -> None:
    for i, one in enumerate(left):
        for j, other in enumerate(right):
            sums[i * _TILE + j] = sums[i * _TILE + j] + one * other


@for_sizes(*SIDES)
def _fit_pictures(side: int, group: Memory, block: Memory, quads: Index) -> None:
    """Each picture = its curve @ block, for `quads` times 4 frames."""
    pixels = side * side
    for tile in block.loop(pixels // _TILE):
        sums, columns = block.zeros(GROUP * _TILE), block + tile * _TILE
        for quad in block.loop(quads):
            curves, rows = group + quad * 4 + pixels, columns + quad * (4 * (pixels + 1))
            for frame in range(4):
                _add_products(
                    sums,
                    (curves + frame).read(GROUP, pixels + CURVE),
                    (rows + frame * (pixels + 1)).read(_TILE),
                )
        for i in range(GROUP):
            (group + tile * _TILE + i * (pixels + CURVE)).write((sums + i * _TILE).read(_TILE))


@for_sizes(*SIDES)
def _add_to_curves(side: int, group: Memory, block: Memory, quads: Index) -> None:
    """Each curve += block @ its picture."""
    pixels = side * side
    for tile in block.loop(quads * (4 // _TILE)):
        sums, rows = block.zeros(GROUP * _TILE), block + tile * (_TILE * (pixels + 1))
        curves = [group + tile * _TILE + (pixels + i * (pixels + CURVE)) for i in range(GROUP)]
        sums.write([value for curve in curves for value in curve.read(_TILE)])
        for quad in block.loop(pixels // 4):
            for k in range(4):
                _add_products(
                    sums,
                    (group + quad * 4 + k).read(GROUP, pixels + CURVE),
                    (rows + quad * 4 + k).read(_TILE, pixels + 1),
                )
        for i, curve in enumerate(curves):
            curve.write((sums + i * _TILE).read(_TILE))


def _parts_in_tile(
    pixels: int, block: Memory, group: Memory, quads: Index, first: Index
) -> Iterator[tuple[int, Memory, list[Register]]]:
    """Every frame of a tile of pixels from `first`: a pixel's number, its frame's row, and each component's part."""
    pictures = [(group + first + k).read(GROUP, pixels + CURVE) for k in range(_TILE)]
    for pair in block.loop(quads * 2):
        for frame in range(2):
            row = block + first + pair * (2 * (pixels + 1)) + frame * (pixels + 1)
            curves = (group + pair * 2 + (pixels + frame)).read(GROUP, pixels + CURVE)
            for k, values in enumerate(pictures):
                yield k, row, [curve * value for curve, value in zip(curves, values)]


@for_sizes(*SIDES)
def take_out(side: int, block: Memory, group: Memory, quads: Index, energies: Memory) -> None:
    """block −= the group's components. `energies` gets what is left in each pixel."""
    for tile in block.loop(side * side // _TILE):
        sums = block.zeros(_TILE)
        for k, row, parts in _parts_in_tile(side * side, block, group, quads, tile * _TILE):
            left = reduce(sub, parts, row[k])
            row[k], sums[k] = left, sums[k] + left * left
        (energies + tile * _TILE).write(sums.read(_TILE))


@for_sizes(*SIDES)
def put_back(side: int, block: Memory, group: Memory, quads: Index, gains: Memory) -> None:
    """block = block × the `gains` of its pixels + the group's components. The gains are then set to 1."""
    for tile in block.loop(side * side // _TILE):
        own = (gains + tile * _TILE).read(_TILE)
        for k, row, parts in _parts_in_tile(side * side, block, group, quads, tile * _TILE):
            row[k] = total([row[k] * own[k], *parts])
        (gains + tile * _TILE).write([block.zeros(1)[0] + 1] * _TILE)


@for_sizes(*SIDES)
def _overlaps(side: int, gram: Memory, group: Memory) -> None:
    """The lower triangle of the pictures' inner products."""
    pixels = side * side
    sums = group.zeros(GROUP * GROUP)
    for k in group.loop(pixels):
        values = (group + k).read(GROUP, pixels + CURVE)
        for i in range(GROUP):
            for j in range(i + 1):
                sums[i * GROUP + j] = sums[i * GROUP + j] + values[i] * values[j]
    gram.write(sums.read(GROUP * GROUP))


@routine
def _orthonormalise(curves: Vectors, pitch: Integer, frames: Integer) -> None:
    """Gram and Schmidt's method, for the curves of a group, which lie `pitch` apart. Twice over, for the rounding."""
    for i in range(GROUP):
        own = advance(curves, i * pitch)
        for j in range(2 * i):
            earlier, overlap = advance(curves, (j if j < i else j - i) * pitch), splat(0)
            for frame in range(0, frames, 2):
                overlap += own[frame] * earlier[frame] + own[frame + 1] * earlier[frame + 1]
            for frame in range(frames):
                own[frame] -= overlap * earlier[frame]
        length = splat(TINY)
        for frame in range(0, frames, 2):
            length += own[frame] * own[frame] + own[frame + 1] * own[frame + 1]
        length = 1 / sqrt(length)
        for frame in range(frames):
            own[frame] *= length


@routine
def _rotate(one: Vectors, other: Vectors, count: Integer, cosine: Lanes, sine: Lanes) -> None:
    for k in range(count):
        a, b = one[k], other[k]
        one[k], other[k] = cosine * a - sine * b, sine * a + cosine * b


@routine
def _untangle(group: Vectors, side: Integer, frames: Integer, gram: Vectors) -> None:
    """Turn the components among each other until their pictures are nearly orthogonal: one sweep of Jacobi's."""
    _overlaps(side, gram, group)
    pitch = side * side + CURVE
    for gap in range(1, GROUP):
        for p in range(GROUP - gap):
            q = p + gap
            off, half = gram[q * GROUP + p], (gram[q * GROUP + q] - gram[p * GROUP + p]) * 0.5
            tangent = off / (half + copysign(sqrt(half * half + off * off) + TINY, half))
            cosine = 1 / sqrt(1 + tangent * tangent)
            sine = tangent * cosine
            first, second = gram[p * GROUP + p] - tangent * off, gram[q * GROUP + q] + tangent * off
            for k in range(GROUP):
                at_p, at_q = max(p, k) * GROUP + min(p, k), max(q, k) * GROUP + min(q, k)
                a, b = gram[at_p], gram[at_q]
                gram[at_p], gram[at_q] = cosine * a - sine * b, sine * a + cosine * b
            gram[p * GROUP + p], gram[q * GROUP + q], gram[q * GROUP + p] = first, second, splat(0)
            _rotate(advance(group, p * pitch), advance(group, q * pitch), side * side + frames, cosine, sine)


@routine
def find_group(group: Vectors, block: Vectors, side: Integer, frames: Integer, work: Vectors) -> None:
    """The strongest components of `block`, nearly: one step of the power method from the curves in `group`."""
    quads, pixels, pitch = (frames + 3) >> 2, side * side, side * side + CURVE
    _fit_pictures(side, group, block, quads)
    for i in range(GROUP):
        for k in range(i * pitch + pixels, i * pitch + pixels + frames):
            group[k] *= _TRUST * pixels
    _add_to_curves(side, group, block, quads)
    _orthonormalise(advance(group, pixels), pitch, frames)
    _fit_pictures(side, group, block, quads)
    _untangle(group, side, frames, work)
