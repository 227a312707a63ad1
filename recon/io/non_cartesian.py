"""Give a non-Cartesian series of any format its positions, units and grid."""

import dataclasses
from pathlib import Path

import numpy as np

from recon.containers.kspace import KSpace, KSpaceSeries
from recon.errors import InputError
from recon.io.axes import axis_sizes
from recon.io.companions import name_maps_axes, origin, series_sizes
from recon.io.layouts import Companions
from recon.io.matching import Rule
from recon.io.stored import require_finite
from recon.io.trajectory import (
    detect_units,
    implied_grid,
    in_cycles_per_pixel,
    match_trajectory,
    read_positions,
)
from recon.options.reading import KSpaceOptions


def with_trajectory(
    series: KSpaceSeries, companions: Companions, rule: Rule | None, options: KSpaceOptions, path: Path
) -> tuple[KSpaceSeries, dict[str, str]]:
    """The series in cycles per pixel of its grid, and how that was decided.

    Only array files have a `rule`. A scanner's file has a grid in its header, and may have positions.
    """
    if len(series.shape) != 4:
        raise InputError("has a z axis, and only 2D non-Cartesian scans are supported; check --axes", path)
    stored, source = companions.trajectory, companions.trajectory.path if companions.trajectory else path
    matched = stored and match_trajectory(stored, series_sizes(series), rule)
    if stored and not matched:
        frames, _, readouts, samples = series.shape
        cause = f"a trajectory of shape {stored.shape} does not fit {frames} × {readouts} readouts of {samples} samples"
        raise InputError(
            f"{cause}; it needs kx + i ky, or (kx, ky) on its first or last axis, for each", source
        )

    def positions(index: int, kspace: KSpace | None = None) -> np.ndarray:
        if matched:
            return read_positions(*matched, index, series.shape[0])
        own = (kspace or series.read_slice(index)).trajectory
        if own is None:
            raise InputError("is non-Cartesian and stores no sample positions; give --trajectory", path)
        return own

    first = positions(0)
    require_finite(first, "the trajectory", source)
    grid, grid_basis = _known_grid(series, companions, rule)
    units, units_basis = options.trajectory_units or "", "stated"
    if not units and source.suffix == ".cfl":
        units, units_basis = "cycles-per-fov", "BART's"
    units, units_basis = (units, units_basis) if units else (detect_units(first, grid, source), "detected")
    if options.matrix:
        grid, grid_basis = (options.matrix, options.matrix), "--matrix"
    if grid is None:
        grid, grid_basis = implied_grid(first, units, source), "the trajectory; --matrix overrides"
    keeps_header = rule is None and grid == series.grid
    regridded: dict = (
        {} if keeps_header else {"grid": grid, "field_of_view": None, "matrix": None, "calibration": None}
    )

    def read_slice(index: int) -> KSpace:
        kspace = series.read_slice(index)
        return in_cycles_per_pixel(
            dataclasses.replace(kspace, **regridded), positions(index, kspace), units, source
        )

    notes = {
        "trajectory": f"{origin(stored) if stored else 'from the readouts'}, in {units} ({units_basis}), "
        f"reaching {np.abs(first).max():.4g}",
        "grid": f"{grid[1]} × {grid[0]}, from {grid_basis}",
    }
    placed = series if keeps_header else _on_grid(series, grid, units)
    return dataclasses.replace(placed, read_slice=read_slice, cartesian=False), notes


def _known_grid(
    series: KSpaceSeries, companions: Companions, rule: Rule | None
) -> tuple[tuple[int, ...] | None, str]:
    if rule is None:
        return series.grid, "the header"
    if companions.grid is None and companions.maps:
        sizes = axis_sizes(companions.maps, name_maps_axes(companions.maps, series, None, rule))
        return (sizes["y"], sizes["x"]), "the coil maps"
    return companions.grid, "the file"


def _on_grid(series: KSpaceSeries, grid: tuple[int, ...], units: str) -> KSpaceSeries:
    """Another grid keeps the field of view if the units refer to that, and else the pixel size."""
    geometry = series.geometry
    if geometry.voxel_size:
        x, y, z = geometry.voxel_size
        fields = series.grid if units == "cycles-per-fov" else grid
        covered = series.read_slice(0).field_of_view or series.grid
        scale_y, scale_x = np.divide(series.image_shape, covered) * np.divide(fields, grid)
        geometry = dataclasses.replace(geometry, voxel_size=(x * float(scale_x), y * float(scale_y), z))
    return dataclasses.replace(series, grid=grid, image_shape=grid, geometry=geometry)
