"""Open a k-space file of any format, with the maps, mask and trajectory that go with it.

What only some scans need is imported when one does, since loading it all takes as long as reading a small file.
"""

import dataclasses
import os
from pathlib import Path

from recon.containers.kspace import KSpaceSeries, MriScan
from recon.errors import InputError, warn
from recon.io.arrays.axes import describe_axes
from recon.io.arrays.matching import Rule
from recon.io.detect import READOUT_FORMATS, detect, source_files
from recon.io.kspace.companions import with_maps, with_mask
from recon.io.kspace.from_array import array_series, with_fitting_sign
from recon.io.kspace.layouts import Companions, Layout, find_layout, given_companions
from recon.io.kspace.writing import check_version
from recon.mri.coils.sharing import linked
from recon.options.base import flag
from recon.options.reading import KSpaceOptions

_OFF_GRID_OPTIONS = ("spokes_per_frame", "matrix", "trajectory_units", "field_map", "gradient_delays")
_ADVICE = {
    "images": "holds images, not k-space; `recon simulate mri` makes k-space from them",
    "phaseless": "holds phaseless exposures, not k-space; use `recon phaseless`",
    "sketch": "holds a sketch, not k-space; use `recon unsketch`",
}


def open_kspace(path: Path, options: KSpaceOptions | None = None) -> MriScan:
    """Read the headers and check that everything fits. Samples are read one slice at a time, later."""
    path, options = Path(path), options or KSpaceOptions()
    found = detect(path)
    if found.kind in _ADVICE:
        raise InputError(_ADVICE[found.kind], path)
    if found.format in READOUT_FORMATS or (found.format == "fastmri" and not options.axes):
        return _completed(
            _open_scanner_file(path, found.format, options), given_companions(options), None, options
        )
    check_version(path, found.format)
    layout = find_layout(path, found.format, options)
    beside = (path.with_stem(f"{path.stem}_{ending}") for ending in ("trajectory", "traj"))
    if not (layout.companions.trajectory or options.trajectory) and (
        unused := next(filter(os.path.isfile, beside), None)
    ):
        warn(f"{path}: read as Cartesian; if {unused.name} belongs to it, give that as --trajectory")
    return _scan_of_array(layout, found.format, options)


def _open_scanner_file(path: Path, format: str, options: KSpaceOptions) -> MriScan:
    if options.axes:
        raise InputError("a scanner's file names its own axes; leave out --axes, or see --time-counter", path)
    if format in READOUT_FORMATS:
        from recon.io.scanner.opening import read_readouts
        from recon.io.trajectories.placing import placed_readouts
        from recon.mri.readouts.sorting import sort_readouts

        return sort_readouts(placed_readouts(read_readouts(path, format, options), options), options)
    from recon.io.scanner.fastmri import open_fastmri

    return open_fastmri(path, options)


def _scan_of_array(layout: Layout, format: str, options: KSpaceOptions) -> MriScan:
    """The scan that these arrays make, whether they lie in a file or in memory."""
    from recon.io.kspace.axis_order import coils_agree, name_kspace_axes

    path = layout.data.path
    if options.time_counter:
        raise InputError("an array has no counters; leave out --time-counter, and name time in --axes", path)
    data = layout.data
    names, basis = name_kspace_axes(layout, options)
    if options.axes and not coils_agree(data, names):
        warn(f"{path}: the coils were not sampled alike, as real ones are; check the order in --axes")
    if layout.companions.trajectory or options.trajectory:
        from recon.io.kspace.non_cartesian import series_of_array

        series, companions, turned = series_of_array(layout, names, options)
    else:
        series, companions, turned = array_series(data, names, cartesian=True), layout.companions, names
    details = {"layout": layout.name, "key": data.key, "axes": f"{describe_axes(data, names)} ({basis})"}
    scan = MriScan(path=path, format=format, series=(series,), details=details, sources=source_files(path))
    overridden = bool(options.axes and data.axes)
    scan = _completed(scan, companions, Rule(turned, data.column_major, overridden), options)
    if layout.name == "L+S" and series.cartesian:
        series, sign = with_fitting_sign(scan.series[0])
        scan = dataclasses.replace(scan, series=(series,), details={**scan.details, "sign": sign})
    return scan


def _completed(scan: MriScan, companions: Companions, rule: Rule | None, options: KSpaceOptions) -> MriScan:
    assert scan.path is not None
    details = {name: text for name, text in scan.details.items() if text}
    completed = [_complete_series(series, companions, rule, options, scan.path) for series in scan.series]
    arrays = filter(None, (companions.maps, companions.mask, companions.trajectory))
    others = (path for path in (options.trajectory, options.field_map) if path and path.is_file())
    sources = (*scan.sources, *others, *(file for stored in arrays for file in source_files(stored.path)))
    return dataclasses.replace(
        scan,
        series=linked([series for series, _ in completed]),
        details=details | completed[0][1],
        sources=tuple(dict.fromkeys(sources)),
    )


def _complete_series(
    series: KSpaceSeries, companions: Companions, rule: Rule | None, options: KSpaceOptions, path: Path
) -> tuple[KSpaceSeries, dict[str, str]]:
    notes = {}
    if companions.mask:
        series, notes["mask"] = with_mask(series, companions.mask, rule, replace=rule is not None)
    if series.cartesian and not companions.trajectory:
        _refuse_off_grid_options(options, path)
    else:
        from recon.io.kspace.non_cartesian import place_samples

        series, placed = place_samples(series, companions, rule, options, path)
        notes |= placed
    if options.gated or options.readout_interval or _has_trigger_times(series):
        from recon.mri.gating.gate import gate

        series, gating = gate(series, options, path)
        notes |= {"gating": gating} if gating else {}
    if companions.maps:
        series, notes["maps"] = with_maps(series, companions.maps, rule)
    return series, notes


def _refuse_off_grid_options(options: KSpaceOptions, path: Path) -> None:
    names = [*_OFF_GRID_OPTIONS, *["field_of_view"] * (options.trajectory is None)]
    if given := [flag(name) for name in names if name in options.changed()]:
        raise InputError(f"is Cartesian, and {given[0]} is for scans with a --trajectory", path)


def _has_trigger_times(series: KSpaceSeries) -> bool:
    return series.timeline is not None and any(rows["trigger_time"].any() for rows in series.timeline.rows)
