"""Give a non-Cartesian series of any format its positions, its field map and its frames."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.containers.kspace import KSpace, KSpaceSeries
from recon.errors import InputError
from recon.io.arrays.axes import Names, axis_sizes
from recon.io.arrays.matching import Rule
from recon.io.arrays.stored import AmbiguousInput, StoredArray, require_finite
from recon.io.kspace.companions import name_maps_axes, origin, series_sizes
from recon.io.kspace.from_array import array_series
from recon.io.kspace.layouts import Companions, Layout
from recon.io.kspace.trajectory import binned, match_trajectory, read_positions, with_positions
from recon.io.trajectories.field_map import with_field_map
from recon.io.trajectories.placing import is_described, listed_positions
from recon.io.trajectories.pulseq import is_sequence, read_sequence
from recon.io.trajectories.scaling import Known, find_scale
from recon.mri.trajectories.stacks import leaves_the_plane, not_planar, require_alike, stacked
from recon.options.reading import KSpaceOptions

_FARTHEST, _FIRST_FRAMES = 1e9, 128
_KEPT_BYTES = 1 << 26
"""The first slice is read for its units. Up to this size it is kept, so as not to be read again."""

Positions = Callable[[KSpace, int, slice], np.ndarray]
"""Gives positions (frame, readout, sample, 2) in the file's units, of a slice from its k-space, index and frames."""


def series_of_array(
    layout: Layout, names: Names, options: KSpaceOptions
) -> tuple[KSpaceSeries, Companions, Names]:
    """An array's series, its companions and its axes. Its z is kz, and becomes the slices of a stack."""
    data, companions = layout.data, layout.companions
    sizes = axis_sizes(data, names)
    if is_described(options) and not (options.axes or data.axes) and sizes["coil"] == 1 < sizes["time"]:
        raise AmbiguousInput(f"{data} may hold coils or frames; name its axes with --axes", data.path)
    if sizes["z"] == 1:
        return array_series(data, names, cartesian=False), companions, names
    if sizes["slice"] > 1:
        raise InputError(
            "has both slices and partitions; give one slab at a time, or check --axes", data.path
        )
    names = _z_as_slice(names)
    planes = array_series(data, names, cartesian=False)
    measured = np.flatnonzero([planes.read_slice(index).mask.any() for index in range(planes.slices)])
    if not len(measured):
        raise InputError("the k-space is zero everywhere; export it again", data.path)
    places = np.arange(planes.slices) - planes.slices // 2
    series = stacked(
        planes,
        lambda index: planes.read_slice(int(measured[index])),
        places[measured],
        len(places),
        places,
        data.path,
    )
    arrays = {"maps": companions.maps, "trajectory": companions.trajectory}
    renamed: dict = {
        role: replace(one, axes=_z_as_slice(one.axes)) for role, one in arrays.items() if one and one.axes
    }
    return series, replace(companions, **renamed), names


def place_samples(
    series: KSpaceSeries, companions: Companions, rule: Rule | None, options: KSpaceOptions, path: Path
) -> tuple[KSpaceSeries, dict[str, str]]:
    """The series in cycles per pixel of its grid and in its frames, and how that was decided.

    Only array files have a `rule`. A scanner's file has a grid in its header, and may have positions.
    """
    series, notes = _with_trajectory(series, companions, rule, options, path)
    if options.field_map:
        series, notes["field map"] = with_field_map(series, options, rule, path)
    if options.spokes_per_frame:
        series, notes["binning"] = binned(series, options.spokes_per_frame, path)
    elif series.shape[0] == 1 and not options.gated:
        notes["binning"] = f"none: all {series.shape[2]} readouts make one frame; see --spokes-per-frame"
    return series, notes


def _with_trajectory(
    series: KSpaceSeries, companions: Companions, rule: Rule | None, options: KSpaceOptions, path: Path
) -> tuple[KSpaceSeries, dict[str, str]]:
    if len(series.shape) != 4:
        raise not_planar(path)
    named = bool(rule and options.spoke_order)  # then all spokes of the strongest slice decide
    index, frames = series.slices // 2 * (named and series.stacked), slice(None if named else _FIRST_FRAMES)
    first = series.reader(index)(frames)
    positions, where, source = _positions(series, first, companions.trajectory, rule, options, path)
    found = positions(first, index, frames)
    require_finite(found, "the trajectory", source)
    if np.abs(found).max() > _FARTHEST:
        raise InputError("the trajectory has values far beyond any k-space; export it again", source)
    if is_sequence(options.trajectory):
        options = _as_the_sequence_says(options, has_header=rule is None)
    known = _known(series, first, companions, rule)
    scale = find_scale(found, known, options, source)
    if len(first.data) == series.shape[0] and first.data.nbytes <= _KEPT_BYTES and not series.stacked:
        kept, read = {index: first}, series.read_slice
        series = replace(series, read_slice=lambda index: kept.pop(index, None) or read(index))

    def in_pixels(kspace: KSpace, index: int, frames: slice) -> KSpace:
        scaled = positions(kspace, index, frames) / np.array(scale.reading.cycle, np.float32)
        kspace = replace(
            kspace, grid=scale.grid, field_of_view=scale.view, matrix=scale.matrix, calibration=None
        )
        return with_positions(kspace, scaled, scale.reading.units, source)

    geometry, shape = series.geometry, scale.matrix or scale.view or scale.grid
    if scale.voxel and scale.voxel != known.voxel:
        thickness = geometry.voxel_size[2] if geometry.voxel_size else scale.voxel[1]
        geometry = replace(geometry, voxel_size=(scale.voxel[1], scale.voxel[0], thickness))
    notes = {
        "trajectory": f"{where}, in {scale.reading.units} ({scale.units_basis}), reaching {np.abs(found).max():.4g}",
        "grid": f"{' × '.join(map(str, shape))}, from {scale.grid_basis}",
    }
    placed = replace(series.changed(in_pixels), grid=scale.grid, image_shape=shape, geometry=geometry)
    return replace(placed, cartesian=False), notes


def _positions(
    series: KSpaceSeries,
    first: KSpace,
    stored: StoredArray | None,
    rule: Rule | None,
    options: KSpaceOptions,
    path: Path,
) -> tuple[Positions, str, Path]:
    """Their reader, words on where they come from, and the file to blame for them."""
    given = options.trajectory
    if rule and options.spoke_order:
        from recon.io.trajectories.named import positions_of_array

        made, words = positions_of_array(first, options.spoke_order, path)
        return lambda _, index, frames: made[frames], words, path
    if rule and given and is_described(options):
        listed = _listed(given, series)
        return lambda _, index, frames: listed[frames], given.name, given
    if stored:
        return _stored(stored, series, rule), origin(stored), stored.path

    def own(kspace: KSpace, index: int, frames: slice) -> np.ndarray:
        if kspace.trajectory is None:
            raise AmbiguousInput("is non-Cartesian and stores no sample positions; give --trajectory", path)
        return kspace.trajectory

    return own, given.name if given else "from the readouts", path


def _stored(stored: StoredArray, series: KSpaceSeries, rule: Rule | None) -> Positions:
    """An array has the readouts of each frame, of one frame for all, or of all frames in one list."""
    (frames, _, readouts, samples), sizes = series.shape, series_sizes(series)
    by_frame = match_trajectory(stored, sizes, rule, series.stacked)
    matched = by_frame or match_trajectory(
        stored, sizes | {"time": 1, "y": frames * readouts}, rule, series.stacked
    )
    if matched is None:
        cause = (
            f"a trajectory of shape {stored.shape} does not fit {frames} × {readouts} readouts of {samples}"
        )
        advice = "each sample needs kx + i ky, or (kx, ky) along the first or last axis"
        raise InputError(f"{cause}; {advice}", stored.path)

    def read(index: int) -> np.ndarray:
        return read_positions(*matched, index, frames if by_frame else 1).reshape(
            frames, readouts, samples, 2
        )

    for index in range(1, axis_sizes(*matched)["slice"] * series.stacked):
        require_alike(read(index), read(0), stored.path)
    return lambda _, index, chosen: read(index)[chosen]


def _listed(path: Path, series: KSpaceSeries) -> np.ndarray:
    """The positions of an array's readouts, from a file that lists all of them or one frame's."""
    listed, (frames, _, readouts, samples) = listed_positions(path), series.shape
    if len(listed) not in (readouts, frames * readouts) or {len(one) for one in listed} != {samples}:
        cause = (
            f"its {len(listed)} readouts of {len(listed[0])} do not fit {frames} × {readouts} of {samples}"
        )
        raise InputError(f"{cause}; check --axes", path)
    positions = np.array(listed).reshape(-1, readouts, samples, listed[0].shape[1])
    if positions.shape[-1] > 2 and leaves_the_plane(positions[..., :2], positions[..., 2]):
        raise not_planar(path)
    return np.broadcast_to(positions[..., 1::-1], (frames, readouts, samples, 2))


def _as_the_sequence_says(options: KSpaceOptions, has_header: bool) -> KSpaceOptions:
    """Its units are known. Its field of view, or the user's, is already in the header of a scanner's readouts."""
    assert options.trajectory is not None
    view = None if has_header else options.field_of_view
    if not (has_header or view) and (stated := read_sequence(options.trajectory).field_of_view):
        view = max(stated[:2])
    return replace(options, trajectory_units="per-m", field_of_view=view)


def _known(series: KSpaceSeries, first: KSpace, companions: Companions, rule: Rule | None) -> Known:
    if rule is None:
        voxel = series.geometry.voxel_size
        return Known(series.grid, "the header", first.field_of_view, first.matrix, voxel and voxel[1::-1])
    if companions.grid is None and companions.maps:
        sizes = axis_sizes(companions.maps, name_maps_axes(companions.maps, series, None, rule))
        return Known((sizes["y"], sizes["x"]), "the coil maps")
    return Known(companions.grid, "the file")


def _z_as_slice(names: Names) -> Names:
    return tuple({"z": "slice", "slice": "z"}.get(name, name) for name in names)
