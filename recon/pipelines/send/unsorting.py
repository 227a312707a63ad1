"""Sorted k-space back as a list of readouts, for files that keep none: arrays, and gated or binned scans."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from recon.containers.kspace import KSpace, KSpaceSeries, MriScan
from recon.containers.readouts import READOUT, Encoding, Readouts, Samples, Space
from recon.errors import InputError, warn

_NOISE, _REFERENCE = -2, -1
"""In place of a frame's number."""
_NOISE_SAMPLES = 256
_MOST_FRAMES, _MOST_SAMPLES = 2**16, 2**16 - 1


def as_readouts(scan: MriScan) -> Readouts:
    """Each series as an encoding: slice by slice, and in each its noise, its reference lines and its frames."""
    path = scan.path or Path("array")

    @lru_cache(1)
    def read_slice(number: int, index: int) -> KSpace:
        return scan.series[number].read_slice(index)

    tables, places, encodings = [], [], []
    for number, series in enumerate(scan.series):
        if series.shape[0] > _MOST_FRAMES:
            raise InputError(
                f"has more frames than a stream can count, {_MOST_FRAMES:,}; use `recon mri`", path
            )
        if series.shape[-1] > _MOST_SAMPLES:
            cause = f"has readouts of {series.shape[-1]:,} samples, and a stream's hold {_MOST_SAMPLES:,}"
            raise InputError(f"{cause}; cut them into spokes or arms, or use `recon mri`", path)
        for index in range(series.slices):
            kspace = read_slice(number, index)
            for rows, place in _parts(kspace):
                _locate(rows, series, index)
                rows["encoding"], rows["slice"], rows["coils"] = number, index, kspace.data.shape[1]
                tables.append(rows)
                places.append(place)
        encodings.append(_encoding(series, kspace))
        _warn_of_losses(kspace)
    table = np.concatenate(tables)
    table["address"] = np.arange(len(table))
    listed = np.concatenate(places)

    def read(rows: np.ndarray) -> Iterator[Samples]:
        for (number, index), place in zip(
            rows[["encoding", "slice"]].tolist(), listed[rows["address"]].tolist()
        ):
            yield _samples(read_slice(number, index), *place)

    return Readouts(
        path=path,
        format=scan.format,
        table=table,
        read=read,
        encodings=tuple(encodings),
        sources=scan.sources,
    )


def _parts(kspace: KSpace) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows, and for each its frame and its readout in that."""
    if kspace.noise is not None and kspace.noise.size:
        starts = np.arange(0, kspace.noise.shape[1], _NOISE_SAMPLES)
        rows = np.zeros(len(starts), READOUT)
        rows["noise"], rows["samples"] = True, np.minimum(kspace.noise.shape[1] - starts, _NOISE_SAMPLES)
        yield rows, np.stack([np.full(len(starts), _NOISE), starts], 1)
    if kspace.calibration is not None:
        known = kspace.calibration.any(0).reshape(1, -1, kspace.grid[-1])
        rows, places = _runs(known, np.arange(known.shape[1])[None], kspace.grid)
        rows["calibration"], places[:, 0] = True, _REFERENCE
        yield rows, places
    rows, places = _runs(kspace.mask, kspace.lines, kspace.grid)
    rows["image"], rows["repetition"] = True, places[:, 0]
    yield rows, places


def _runs(mask: np.ndarray, lines: np.ndarray | None, grid: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A readout for each unbroken run of `mask` (frame, readout, sample), which discards the rest of its line."""
    edges = partial(np.diff, mask.astype(np.int8), axis=-1)
    frames, readouts, starts = np.nonzero(edges(prepend=0) == 1)
    rows, length = np.zeros(len(frames), READOUT), mask.shape[-1]
    rows["samples"], rows["centre_sample"], rows["discard_pre"] = length, length // 2, starts
    rows["discard_post"] = length - 1 - np.nonzero(edges(append=0) == -1)[2]
    rows["line"] = readouts
    if lines is not None:
        rows["partition"], rows["line"] = np.divmod(lines[frames, readouts], grid[-2])
    whole = frames * mask.shape[1] + readouts
    rows["segment"] = np.arange(len(rows)) - np.searchsorted(whole, whole)
    return rows, np.stack([frames, readouts], 1)


def _samples(kspace: KSpace, frame: int, readout: int) -> Samples:
    if frame == _NOISE and kspace.noise is not None:
        return kspace.noise[:, readout : readout + _NOISE_SAMPLES], None
    if frame == _REFERENCE and kspace.calibration is not None:
        return kspace.calibration.reshape(len(kspace.calibration), -1, kspace.grid[-1])[:, readout], None
    positions = None if kspace.trajectory is None else kspace.trajectory[frame, readout, :, ::-1]
    return kspace.data[frame, :, readout], positions


def _locate(rows: np.ndarray, series: KSpaceSeries, index: int) -> None:
    """Give `rows` their slice's place, and times that fill each frame's evenly."""
    geometry = series.geometry
    if geometry.directions and geometry.centres:
        rows["directions"], rows["position"] = (
            geometry.directions,
            geometry.centres[0 if series.stacked else index],
        )
        if series.stacked and geometry.voxel_size:
            rows["position"] += (
                (index - series.slices // 2) * geometry.voxel_size[2] * rows["directions"][:, 2]
            )
    if geometry.frame_time and rows["image"].any():
        frames = rows["repetition"]
        within = (np.arange(len(rows)) - np.searchsorted(frames, frames)) / np.bincount(frames)[frames]
        rows["time"] = geometry.frame_time * (index * series.shape[0] + frames + within)


def _encoding(series: KSpaceSeries, kspace: KSpace) -> Encoding:
    """Pixels of unknown size count as 1 mm, if only lengths can say how the output is cropped and interpolated."""
    grid, view, matrix = (
        (1, *one)[-3:] for one in (kspace.grid, kspace.field_of_view or kspace.grid, series.image_shape)
    )
    voxel = series.geometry.voxel_size or (None if view == matrix else (1.0, 1.0, 1.0))
    if voxel and grid[0] == 1 and not series.stacked:
        voxel = (*voxel[:2], series.geometry.slice_thickness or voxel[2])
    lengths = voxel and np.multiply(voxel[::-1], matrix)
    return Encoding(
        encoded=Space(
            matrix=grid, lengths=None if lengths is None else tuple((lengths * grid / view).tolist())
        ),
        output=Space(matrix=matrix, lengths=None if lengths is None else tuple(lengths.tolist())),
        cartesian=series.cartesian,
        limits={"line": range(grid[1]), "partition": range(grid[0]), "repetition": range(series.shape[0])},
        centres={"line": grid[1] // 2, "partition": grid[0] // 2},
    )


def _warn_of_losses(kspace: KSpace) -> None:
    parts = {
        "coil maps": kspace.maps,
        "field map": kspace.off_resonance,
        "weights of readouts": kspace.weights,
    }
    for name, part in parts.items():
        if part is not None:
            warn(f"the stream has no message for the scan's {name}, so the receiver must do without")
