"""The one readout sorter: from a table of readouts to series of slices through time."""

import copy
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from recon.compute.memory import require_memory
from recon.compute.order import distinct
from recon.containers.kspace import ByFrames, KSpace, KSpaceSeries, MriScan
from recon.containers.readouts import Encoding, Readouts
from recon.containers.timeline import Timeline
from recon.errors import InputError
from recon.mri.gating.counters import as_one_run
from recon.mri.readouts.counters import (
    TIME_COUNTERS,
    frame_counters,
    groups,
    number_lines,
    report_irregular,
    time_counter,
)
from recon.mri.readouts.geometry import orientation_groups, output_grid, place_slices, timing, with_delays
from recon.mri.readouts.grids import CartesianGrid
from recon.mri.readouts.receivers import noise_for, of_the_array, receiver_numbers
from recon.mri.readouts.reconciling import reconciled
from recon.mri.trajectories.free_grid import FreeGrid
from recon.mri.trajectories.stacks import is_stack, stack_of_readouts
from recon.options.reading import KSpaceOptions


def sort_readouts(readouts: Readouts, options: KSpaceOptions) -> MriScan:
    """Split a file into series. Slices are read, and sorted into k-space, when they are asked for."""
    _check_table(readouts)
    readouts = reconciled(readouts)
    skipped = Counter(readouts.skipped)
    series: list[KSpaceSeries] = []
    times = []
    for number, rows in _split(readouts.table[readouts.table["image"]], "encoding"):
        encoding = readouts.encodings[number]
        rows, others = of_the_array(rows)
        skipped.update(others)
        rows = number_lines(rows) if encoding.cartesian else rows
        if options.gated:
            rows, time = as_one_run(rows, encoding.cartesian), "phase"
        else:
            report_irregular(rows, encoding)
            time = time_counter(rows, options, readouts)
        times.append(time if np.ptp(rows[time]) else "none, one frame")
        for label, part in _parts(rows, encoding, time):
            label = [f"encoding{number}"] * bool(number and series) + label
            series.append(_series(readouts, part, time, "_".join(label) if series else ""))
    details = {"time counter": "; ".join(dict.fromkeys(times)), **_census(readouts.table, skipped)}
    return MriScan(
        path=readouts.path,
        format=readouts.format,
        series=tuple(series),
        details={**details, **readouts.details},
        sources=readouts.sources or (readouts.path,),
    )


def _check_table(readouts: Readouts) -> None:
    table = readouts.table
    rows = table[table["image"]]
    if not len(rows):
        raise InputError("holds no imaging readouts; give the file of the scan itself", readouts.path)
    if (last := rows["encoding"].max()) >= len(readouts.encodings):
        raise InputError(
            f"its readouts use encoding {last}, which its header lacks; convert it again", readouts.path
        )
    used = table[table["image"] | table["calibration"] | table["noise"]]
    if np.any(used["discard_pre"] + used["discard_post"] >= used["samples"]):
        raise InputError("is damaged: a readout discards all of its samples; convert it again", readouts.path)


def _parts(rows: np.ndarray, encoding: Encoding, time: str) -> list[tuple[list[str], np.ndarray]]:
    """The rows of each output file, and the words of its label."""
    apart = {name: rows[name] for name in ("set", *TIME_COUNTERS) if name != time}
    if encoding.encoded.matrix[0] > 1 or is_stack(rows, encoding):
        apart["slab"] = rows["slice"]
    else:
        apart["orientation"] = orientation_groups(rows)
    apart["coils"] = receiver_numbers(rows)
    kind_of = groups(apart, list(apart))
    kinds = [
        {name: values[first] for name, values in apart.items()}
        for first in np.unique(kind_of, return_index=True)[1]
    ]
    return [
        (
            [f"{name}{value}" for name, value in kind.items() if value != kinds[0][name]],
            rows[kind_of == index],
        )
        for index, kind in enumerate(kinds)
    ]


def _series(readouts: Readouts, rows: np.ndarray, time: str, label: str) -> KSpaceSeries:
    encoding = readouts.encodings[rows["encoding"][0]]
    if is_stack(rows, encoding):
        return stack_of_readouts(readouts, rows, lambda flat, plane: _series(flat, plane, time, label))
    frames = frame_counters(rows[time], time)
    grid = (CartesianGrid if encoding.cartesian else FreeGrid)(readouts, rows, time, frames)
    field_of_view, matrix, voxel_size = output_grid(grid.space, encoding.output, readouts.path)
    slices, geometry = place_slices([part for _, part in _split(rows, "slice")], voxel_size)
    geometry = timing(geometry, slices[len(slices) // 2], time, frames, encoding.cartesian)
    geometry = with_delays(geometry, readouts.delays, rows, time, frames, encoding)

    def read_slice(index: int, chosen: slice) -> KSpace:
        kspace = _read_frames(grid, slices[index], chosen)
        return replace(kspace, field_of_view=field_of_view, matrix=matrix)

    def read_listed(index: int) -> KSpace:
        assert isinstance(grid, CartesianGrid)
        noise = noise_for(readouts, slices[index], 1)
        return replace(grid.listed(slices[index]), field_of_view=field_of_view, matrix=matrix, noise=noise)

    timeline = Timeline(
        rows=tuple(slices),
        counter=time,
        frames=frames,
        planned_phases=len(encoding.limits.get("phase", ())),
        read_listed=read_listed if encoding.cartesian else None,
    )
    return KSpaceSeries(
        timeline=timeline,
        read_slice=ByFrames(read_slice),
        slices=len(slices),
        shape=grid.shape,
        grid=grid.space.matrix[-len(matrix) :],
        image_shape=matrix,
        cartesian=encoding.cartesian,
        label=label,
        geometry=replace(geometry, dicom_fields=readouts.dicom_fields),
    )


def _read_frames(whole: CartesianGrid | FreeGrid, rows: np.ndarray, chosen: slice) -> KSpace:
    """The `chosen` frames of the slice that has these `rows`, with their noise. No other samples are read."""
    grid, counters = copy.copy(whole), rows[whole.time]
    grid.frames = whole.frames[chosen]
    grid.shape = (len(grid.frames), *whole.shape[1:])
    rows = rows[(counters >= grid.frames[0]) & (counters <= grid.frames[-1])]
    if not len(rows):
        nothing = np.zeros((len(grid.frames), *grid.shape[2:]), bool)
        return KSpace.from_grid(np.broadcast_to(np.complex64(0), grid.shape), nothing)
    what = f"one slice of shape {grid.shape}"
    require_memory(grid.bytes_needed(rows), what, "use a larger machine", grid.readouts.path)
    return replace(grid.fill(rows), noise=noise_for(grid.readouts, rows, grid.averages(rows)))


def _census(table: np.ndarray, skipped: Counter) -> dict[str, str]:
    used = {
        "imaging": table["image"].sum(),
        "calibration only": (table["calibration"] & ~table["image"]).sum(),
        "noise": table["noise"].sum(),
    }
    return {
        title: ", ".join(f"{count} {kind}" for kind, count in counts.items() if count) or "nothing"
        for title, counts in (("readouts", used), ("skipped", skipped))
    }


def _split(rows: np.ndarray, name: str) -> Iterator[tuple[int, np.ndarray]]:
    return ((int(value), rows[rows[name] == value]) for value in distinct(rows[name]))
