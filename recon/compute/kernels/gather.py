"""Between images and registers: pixel p of `LANES` blocks becomes one register, with one block in each lane.

`places` is (3, lane): each block's offset in the image, then as bits the rows, and the numbers in a row, that it owns.
The work space holds the real parts of a block, and `channel_size` registers further on its imaginary parts.
"""

from recon.compute.kernels.lanes import (
    Float,
    Floats,
    Integer,
    Integers,
    Vectors,
    advance,
    load,
    prefetch,
    routine,
    splat,
    store,
)
from recon.compute.kernels.loader import LANES
from recon.compute.kernels.tracing import Index, Memory, Register, quads, statement, transposed

_ALL = (1 << LANES) - 1


@statement
def _gather_four(
    pixels: Memory, second: Index, third: Index, row: Memory, places: Memory, scale: Register
) -> None:
    """Four numbers of each block, to `pixels` at 0, `second`, `third` and their sum."""
    starts = [row + places.index(lane) for lane in range(LANES)]
    numbers = transposed([quads(starts[first::4]) for first in range(4)])
    for at, number in zip((pixels, pixels + second, pixels + third, pixels + second + third), numbers):
        at[0] = number * scale


@statement
def _turn_over(out: Memory, pixels: Memory, second: Index, third: Index, scale: Register) -> None:
    """`LANES` numbers of each block, from `pixels` in pairs `second` apart, as one register for each block."""
    out.write(transposed([pixels[second * (k % 2) + third * (k // 2)] * scale for k in range(LANES)]))


@routine
def gather(
    image: Floats,
    frame_stride: Integer,
    row_stride: Integer,
    places: Integers,
    pixels: Vectors,
    side: Integer,
    channels: Integer,
    channel_size: Integer,
    scale: Float,
) -> None:
    """Read the blocks of `image` into `pixels`, times `scale`, and have those of the next frame fetched meanwhile."""
    second, third = (channel_size, 1) if channels == 2 else (1, 2)
    for y in range(side):
        row, ahead = advance(image, y * row_stride), advance(image, frame_stride + y * row_stride)
        for first in range(0, side * channels, 16):
            for lane in range(LANES):
                prefetch(advance(ahead, places[lane] + first))
        for quad in range(side * channels >> 2):
            at = advance(pixels, y * side + 2 * third * quad)
            _gather_four(at, second, third, advance(row, 4 * quad), places, splat(scale))


@routine
def scatter(
    image: Floats,
    base: Floats,
    subtracts: Integer,
    frame_stride: Integer,
    row_stride: Integer,
    places: Integers,
    pixels: Vectors,
    side: Integer,
    channels: Integer,
    channel_size: Integer,
    scale: Float,
    work: Vectors,
) -> None:
    """Write `pixels` times `scale` to `image` where the blocks own it; less `base` there, if it `subtracts`."""
    second, third = (channel_size, 1) if channels == 2 else (1, 2)
    for y in range(side):
        for first in range(0, side * channels, LANES):
            _turn_over(work, advance(pixels, y * side + third * (first >> 1)), second, third, splat(scale))
            for lane in range(LANES):
                owned = (((places[LANES + lane] >> y) & 1) * places[2 * LANES + lane] >> first) & _ALL
                if owned:
                    at, numbers = y * row_stride + places[lane] + first, work[lane]
                    prefetch(advance(image, frame_stride + at))
                    if subtracts:
                        numbers -= load(advance(base, at), owned)
                    store(advance(image, at), owned, numbers)
