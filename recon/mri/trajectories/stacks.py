"""Stacks of stars and of spirals: a transform along kz makes them slices, each a problem of its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.containers.kspace import KSpace, KSpaceSeries
from recon.containers.readouts import Encoding, Readouts, Space
from recon.errors import InputError
from recon.mri.readouts.geometry import output_grid

FLAT = 2e-3
"""Of the reach in the plane. A kz that changes by less is rounding, or a slice gradient's remainder."""
_UNEVEN_REACH = 0.1
_BATCH_BYTES = 1 << 27
"""Slices are made this many bytes at a time, each batch in one pass over the file."""
_SAME_PLACE = 1e-3
_LEAST_PARTITIONS = 0.5


def not_planar(path: Path) -> InputError:
    """The refusal of a truly 3D trajectory."""
    cause = "is a 3D non-Cartesian scan, which is not supported"
    return InputError(f"{cause}: only 2D trajectories are, and stacks of them with partitions along kz", path)


def leaves_the_plane(positions: np.ndarray, third: np.ndarray) -> bool:
    """Whether the `third` column (..., sample) beside `positions` (..., sample, 2) is a kz that changes, not a weight.

    A weight is never negative. Nor is the kz of half a sphere, whose readouts are equally long only with it.
    """
    reach = max(positions.max(), -positions.min())
    if not np.ptp(third) > FLAT * reach:
        return False
    if third.min() < -FLAT * reach:
        return True
    in_plane = np.hypot(positions[..., 0], positions[..., 1])
    flat, whole = (radii.max(-1).ravel() for radii in (in_plane, np.hypot(in_plane, third)))
    flat, whole = flat[whole > 0], whole[whole > 0]
    return bool(flat.std() > _UNEVEN_REACH * flat.mean() and whole.std() < _UNEVEN_REACH / 2 * whole.mean())


def is_stack(rows: np.ndarray, encoding: Encoding) -> bool:
    """Whether these readouts lie off the grid, and are meant for a volume."""
    return not encoding.cartesian and (encoding.encoded.matrix[0] > 1 or bool(np.ptp(rows["partition"])))


def stack_of_readouts(
    readouts: Readouts, rows: np.ndarray, sort: Callable[[Readouts, np.ndarray], KSpaceSeries]
) -> KSpaceSeries:
    """The volume of a scanner's `rows`. `sort` makes a series of the readouts of one plane."""
    encoding = readouts.encodings[rows["encoding"][0]]
    numbers = np.unique(rows["partition"])
    if len(numbers) == 1:
        raise not_planar(readouts.path)
    depth, centre, encoded, output = _along_z(encoding, numbers)
    covered, matrix, voxel = output_grid(encoded, output, readouts.path)
    flat = replace(readouts, encodings=tuple(map(_as_plane, readouts.encodings)))
    planes = [sort(flat, rows[rows["partition"] == number]) for number in numbers]
    middle = planes[int(np.abs(numbers - centre).argmin())]
    if len({plane.shape[:2] for plane in planes}) > 1:
        raise InputError(
            "its partitions have different numbers of frames; convert or copy it again", readouts.path
        )
    places = (np.arange(matrix[0]) - matrix[0] // 2) * covered[0] / matrix[0]
    series = stacked(
        middle, lambda index: planes[index].read_slice(0), numbers - centre, depth, places, readouts.path
    )
    geometry, timeline = middle.geometry, middle.timeline
    if voxel and geometry.voxel_size:
        geometry = replace(
            geometry, voxel_size=(*geometry.voxel_size[:2], voxel[2]), slice_thickness=voxel[2]
        )
    return replace(
        series, geometry=geometry, timeline=timeline and replace(timeline, rows=timeline.rows * len(places))
    )


def stacked(
    like: KSpaceSeries,
    read_partition: Callable[[int], KSpace],
    offsets: np.ndarray,
    depth: int,
    places: np.ndarray,
    path: Path,
) -> KSpaceSeries:
    """The series of slices at `places`, in encoded pixels from the centre, each shaped `like` one partition.

    The partitions lie at whole `offsets` from kz = 0, among `depth`. Those that are missing at one end stay empty.
    """
    if np.any(np.diff(offsets) != 1):
        cause = "skips partitions of its stack, and undersampling along kz is not supported"
        raise InputError(f"{cause}; give a scan that measures one unbroken run of them", path)
    if (
        not offsets[0] <= 0 <= offsets[-1]
        or len(offsets) < _LEAST_PARTITIONS * depth
        or np.ptp(offsets) >= depth
    ):
        cause = f"its partitions run from {offsets[0]} to {offsets[-1]} around kz = 0, and its header plans {depth}"
        raise InputError(f"{cause}; correct encodedSpace or the centre, or copy the whole scan", path)
    waves = (np.exp(2j * np.pi * np.outer(places, offsets) / depth) / math.sqrt(depth)).astype(np.complex64)
    size = max(_BATCH_BYTES // (8 * math.prod(like.shape)), 1)
    ready: dict[int, KSpace] = {}

    def read_slice(index: int) -> KSpace:
        if index not in ready:
            ready.clear()
            ready.update(
                enumerate(_slices(read_partition, waves[index : index + size], like.shape, path), index)
            )
        return ready[index]

    return replace(like, read_slice=read_slice, slices=len(places), stacked=True)


def _slices(
    read_partition: Callable[[int], KSpace], waves: np.ndarray, shape: Sequence[int], path: Path
) -> list[KSpace]:
    """One slice for each row of `waves` (slice, partition). A sample counts if all partitions have it."""
    sums = [np.zeros(shape, np.complex64) for _ in waves]
    mask, first = np.ones((shape[0], *shape[2:]), bool), None
    for index, factors in enumerate(waves.T):
        plane = _in_shape(read_partition(index), shape)
        first = first or plane
        mask &= plane.mask
        if plane.trajectory is not None and first.trajectory is not None:
            require_alike(plane.trajectory[mask], first.trajectory[mask], path)
        for total, factor in zip(sums, factors):
            for frame, samples in zip(total, plane.data):
                frame += factor * samples
    assert first is not None
    if not mask.any():
        raise InputError("no readout was measured in every partition of its stack; check --axes", path)
    share = float(np.linalg.norm(waves[0]))  # of the noise, which empty partitions lack
    noise = None if first.noise is None else first.noise * share
    return [
        replace(first, data=np.multiply(one, mask[:, None], out=one), mask=mask, noise=noise) for one in sums
    ]


def require_alike(positions: np.ndarray, others: np.ndarray, path: Path) -> None:
    """Refuse two partitions whose samples lie at different places in the plane."""
    if np.abs(positions - others).max(initial=0) > _SAME_PLACE * np.abs(others).max(initial=0):
        cause = "is a stack whose readouts turn from one partition to the next, which is not supported"
        raise InputError(f"{cause}: like a 3D non-Cartesian scan, it does not split into slices", path)


def _in_shape(plane: KSpace, shape: Sequence[int]) -> KSpace:
    """A scan that was stopped leaves some partitions with a readout less than others."""
    if plane.data.shape == tuple(shape):
        return plane

    def fitted(array: np.ndarray, axis: int) -> np.ndarray:
        array = array[(slice(None),) * axis + tuple(map(slice, shape[2:]))]
        missing = dict(enumerate(np.subtract(shape[2:], array.shape[axis : axis + 2]), axis))
        return np.pad(array, [(0, missing.get(one, 0)) for one in range(array.ndim)])

    trajectory = None if plane.trajectory is None else fitted(plane.trajectory, 1)
    return replace(plane, data=fitted(plane.data, 2), mask=fitted(plane.mask, 1), trajectory=trajectory)


def _along_z(encoding: Encoding, numbers: np.ndarray) -> tuple[int, int, Space, Space]:
    """How many partitions are encoded, the one at kz = 0, and both spaces with z alone left as it is."""
    depth, count = encoding.encoded.matrix[0], int(numbers[-1]) + 1
    centre = encoding.centres.get("partition", 0) or (depth if depth >= count else count) // 2
    described = depth > 1
    depth = depth if described else max(2 * centre, 2 * (count - centre) - 1)
    encoded, output = (encoding.encoded if described else encoding.output), encoding.output
    slices = output.matrix[0] if described and output.matrix[0] > 1 else depth

    def column(size: int, space: Space) -> Space:
        return Space(matrix=(size, 1, 1), lengths=space.lengths and (space.lengths[0], 1.0, 1.0))

    return depth, centre, column(depth, encoded), column(slices, output if output.matrix[0] > 1 else encoded)


def _as_plane(encoding: Encoding) -> Encoding:
    encoded, output = (
        replace(one, matrix=(1, *one.matrix[1:])) for one in (encoding.encoded, encoding.output)
    )
    return replace(encoding, encoded=encoded, output=output)
