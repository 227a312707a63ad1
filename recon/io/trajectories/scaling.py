"""From a trajectory's own units to cycles per pixel, and the grid and voxels that follow."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.errors import InputError
from recon.frozen import frozen
from recon.io.arrays.stored import AmbiguousInput
from recon.mri.trajectories import units
from recon.mri.trajectories.units import MILLIMETRES, PIXEL_CYCLES, Course, Reading, Undecided
from recon.options.reading import KSpaceOptions

UNITS_ADVICE = (
    "state --trajectory-units (cycles-per-pixel: ±0.5, radians: ±π, cycles-per-fov: ±N/2, unit-edge: ±1, "
    "per-m, per-cm or per-mm)"
)
_LARGEST_GRID = 2**15

Grid = tuple[int, ...]
Lengths = tuple[float, ...]


@frozen
class Known:
    """What a file says of its images. All is (y, x), and named as in `KSpace`; `voxel` is the output's, in mm."""

    grid: Grid | None
    grid_basis: str
    view: Grid | None = None
    matrix: Grid | None = None
    voxel: Lengths | None = None


@frozen
class Scale:
    """How positions are read, on which grid, and why."""

    reading: Reading
    units_basis: str
    grid: Grid
    grid_basis: str
    view: Grid | None = None
    matrix: Grid | None = None
    voxel: Lengths | None = None


def find_scale(positions: np.ndarray, known: Known, options: KSpaceOptions, source: Path) -> Scale:
    """For `positions` (frame, readout, sample, 2). Where no reading fits, or two do, the file is refused."""
    course = Course(positions)
    name, basis = options.trajectory_units, "stated"
    if name is None and source.suffix == ".cfl" and course.peak > 4 and not options.field_of_view:
        name, basis = "cycles-per-fov", "BART's"
    if name in MILLIMETRES and not (known.voxel or options.field_of_view):
        raise InputError(f"states no field of view, which units of {name} need; give --field-of-view", source)
    try:
        scale = _on_known_grid(course, known, name, options.field_of_view) if known.grid else None
        if scale is None:
            scale = _by_itself(
                course, name or units.without_grid(course, options.field_of_view), options, source
            )
    except Undecided as cause:
        raise AmbiguousInput(f"{cause}, or {UNITS_ADVICE}", source) from None
    return replace(_at_matrix(scale, options.matrix), units_basis=basis if name else "detected")


def _on_known_grid(course: Course, known: Known, name: str | None, width: float | None) -> Scale | None:
    """`None` if the header turns out to be a placeholder, and the stated `width` can stand in for it."""
    assert known.grid is not None
    view = known.view or known.grid
    matrix = known.matrix or view
    voxel = known.voxel or (width and (width / matrix[1],) * 2) or None
    pixel = voxel and tuple(length * shown / seen for length, shown, seen in zip(voxel, matrix, view))
    try:
        layout = (course, known.grid, view, pixel)
        reading = units.stated(name, *layout) if name else units.on_known_grid(*layout)
    except Undecided:
        if width and known.view:
            return None
        raise
    if width and known.view and reading.units not in PIXEL_CYCLES and not units.at_edge(course, reading):
        return None
    scale = Scale(reading, "", known.grid, known.grid_basis, known.view, known.matrix, voxel)
    if not (width and known.voxel and pixel):
        return scale
    view, matrix = (tuple(max(round(width / length), 2) for length in one) for one in (pixel, known.voxel))
    voxel = tuple(length * seen / shown for length, seen, shown in zip(pixel, view, matrix))
    return replace(scale, grid_basis="--field-of-view", view=view, matrix=matrix, voxel=voxel)


def _by_itself(course: Course, name: str, options: KSpaceOptions, source: Path) -> Scale:
    """The square grid whose edge the positions reach, or whose field of view straight readouts sample."""
    width = options.field_of_view
    if name in PIXEL_CYCLES:
        size = options.matrix or course.sampled_pixels(PIXEL_CYCLES[name])
        cycle = PIXEL_CYCLES[name]
    else:
        cell = MILLIMETRES[name] / width if width and name in MILLIMETRES else 1
        size = 2 * math.ceil(course.peak / cell - (1e-3 if cell == 1 else 0.05))
        cycle = size * cell
    if not 2 <= size <= _LARGEST_GRID:
        raise AmbiguousInput("the trajectory does not show the image's size; give --matrix or --maps", source)
    voxel = (width / size,) * 2 if width else None
    return Scale(
        Reading(name, (cycle, cycle)), "", (size, size), "the trajectory; --matrix overrides", voxel=voxel
    )


def _at_matrix(scale: Scale, size: int | None) -> Scale:
    """`--matrix` keeps the pixels if the units count those, and else the field of view."""
    if size is None:
        return scale
    view = scale.view or scale.grid
    reading, shrinking = scale.reading, np.divide(view, size)
    if reading.units in PIXEL_CYCLES:
        shrinking = np.ones(2)
    voxel = scale.voxel and tuple(
        (np.multiply(scale.voxel, scale.matrix or view) / view * shrinking).tolist()
    )
    reading = replace(reading, cycle=tuple((reading.cycle / shrinking).tolist()))
    return Scale(reading, "", (size, size), "--matrix", voxel=voxel)
