"""Give a non-Cartesian series of any format its positions, units and grid."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from recon.containers.kspace import KSpace, KSpaceSeries
from recon.errors import InputError
from recon.io.arrays.axes import axis_sizes
from recon.io.arrays.matching import Rule
from recon.io.arrays.stored import AmbiguousInput, StoredArray, require_finite
from recon.io.kspace.companions import name_maps_axes, origin, series_sizes
from recon.io.kspace.layouts import Companions
from recon.io.kspace.trajectory import (
    cycle,
    detect_units,
    implied_grid,
    match_trajectory,
    read_positions,
    with_positions,
)
from recon.options.reading import KSpaceOptions

Grid = tuple[int, ...]


def with_trajectory(
    series: KSpaceSeries, companions: Companions, rule: Rule | None, options: KSpaceOptions, path: Path
) -> tuple[KSpaceSeries, dict[str, str]]:
    """The series in cycles per pixel of its grid, and how that was decided.

    Only array files have a `rule`. A scanner's file has a grid in its header, and may have positions.
    """
    stored = companions.trajectory
    source = stored.path if stored else path
    positions = _position_reader(series, stored, rule, path)
    first = positions(0, None)
    require_finite(first, "the trajectory", source)
    peak = float(np.abs(first).max())
    grid, grid_basis = _known_grid(series, companions, rule)
    units, units_basis = _units(first, grid, options, source)
    if options.matrix:
        grid, grid_basis = (options.matrix, options.matrix), "--matrix"
    if grid is None:
        grid, grid_basis = implied_grid(first, units, source), "the trajectory; --matrix overrides"
    keeps_header = rule is None and not options.matrix
    # With an oversampled grid, N of ±N/2 is the grid's size or the image's: whichever the positions reach.
    of_image = rule is None and peak < 0.55 * max(series.image_shape) < 0.55 * max(series.grid)
    field_of_view = series.image_shape if of_image else series.grid
    one_cycle = cycle(units, field_of_view if keeps_header else grid)
    regridded: dict = {"grid": grid, "field_of_view": None, "matrix": None, "calibration": None}

    def read_slice(index: int) -> KSpace:
        kspace = series.read_slice(index)
        scaled = positions(index, kspace) / one_cycle
        on_grid = kspace if keeps_header else dataclasses.replace(kspace, **regridded)
        return with_positions(on_grid, scaled, units, source)

    where = origin(stored) if stored else "from the readouts"
    notes = {
        "trajectory": f"{where}, in {units} ({units_basis}), reaching {peak:.4g}",
        "grid": f"{' × '.join(map(str, grid))}, from {grid_basis}",
    }
    placed = (
        series
        if keeps_header
        else _on_grid(series, grid, field_of_view if units == "cycles-per-fov" else grid)
    )
    return dataclasses.replace(placed, read_slice=read_slice, cartesian=False), notes


def _position_reader(
    series: KSpaceSeries, stored: StoredArray | None, rule: Rule | None, path: Path
) -> Callable[[int, KSpace | None], np.ndarray]:
    """Gives a slice's positions in the file's units, from its index and, if it is at hand, its k-space."""
    if len(series.shape) != 4:
        raise InputError("has a z axis, and only 2D non-Cartesian scans are supported; check --axes", path)

    def own(index: int, kspace: KSpace | None) -> np.ndarray:
        positions = (kspace or series.read_slice(index)).trajectory
        if positions is None:
            raise AmbiguousInput("is non-Cartesian and stores no sample positions; give --trajectory", path)
        return positions

    if stored is None:
        return own
    frames, _, readouts, samples = series.shape
    matched = match_trajectory(stored, series_sizes(series), rule)
    if matched is None:
        cause = (
            f"a trajectory of shape {stored.shape} does not fit {frames} × {readouts} readouts of {samples}"
        )
        advice = "each sample needs kx + i ky, or (kx, ky) along the first or last axis"
        raise InputError(f"{cause}; {advice}", stored.path)
    return lambda index, _: read_positions(*matched, index, frames)


def _units(positions: np.ndarray, grid: Grid | None, options: KSpaceOptions, source: Path) -> tuple[str, str]:
    if options.trajectory_units:
        return options.trajectory_units, "stated"
    if source.suffix == ".cfl" and np.abs(positions).max() > 4:
        return "cycles-per-fov", "BART's"
    return detect_units(positions, grid, source), "detected"


def _known_grid(series: KSpaceSeries, companions: Companions, rule: Rule | None) -> tuple[Grid | None, str]:
    if rule is None:
        return series.grid, "the header"
    if companions.grid is None and companions.maps:
        sizes = axis_sizes(companions.maps, name_maps_axes(companions.maps, series, None, rule))
        return (sizes["y"], sizes["x"]), "the coil maps"
    return companions.grid, "the file"


def _on_grid(series: KSpaceSeries, grid: Grid, field_of_view: Grid) -> KSpaceSeries:
    """The series on a `grid` that spans `field_of_view` of its former pixels."""
    geometry = series.geometry
    if geometry.voxel_size:
        x, y, z = geometry.voxel_size
        covered = series.read_slice(0).field_of_view or series.grid
        scale_y, scale_x = np.divide(series.image_shape, covered) * np.divide(field_of_view, grid)
        geometry = dataclasses.replace(geometry, voxel_size=(x * float(scale_x), y * float(scale_y), z))
    return dataclasses.replace(series, grid=grid, image_shape=grid, geometry=geometry)
