"""The output grid of a series of readouts, and where it lies in the patient and in time."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.compute.order import median
from recon.containers.geometry import Geometry, Vector
from recon.containers.readouts import Encoding, Space
from recon.errors import InputError, warn

_SAME_DIRECTION = 0.01  # in each component of a unit vector: about half a degree
_SAME_PLACE = 0.01  # millimetres
_MOST_ENLARGEMENT = 8  # from the encoded matrix to the output's, along one axis

Shape = tuple[int, ...]


def output_grid(encoded: Space, output: Space, path: Path) -> tuple[Shape, Shape, Vector | None]:
    """The encoded pixels ([z,] y, x) that the output covers, its matrix, and its voxel size (x, y, z).

    The crop is a whole number of pixels, so the voxel size follows from it and not from the header's
    output lengths. Cropping and interpolation both keep voxel N // 2 in place.
    """
    axes = slice(0 if encoded.matrix[0] > 1 else 1, None)
    grid, matrix = np.array(encoded.matrix[axes]), np.array(output.matrix[axes])
    covered, voxel_size = np.minimum(grid, matrix), None
    if encoded.lengths and output.lengths:
        pixel = np.array(encoded.lengths[axes]) / grid
        exact = np.array(output.lengths[axes]) / pixel
        covered = np.where(abs(exact - matrix) < 1, matrix, np.maximum(np.rint(exact), 1)).astype(int)
        z, y, x = [output.lengths[0], *(pixel * covered / matrix).tolist()][-3:]
        voxel_size = (x, y, z)
    if np.any(np.maximum(covered, matrix) > _MOST_ENLARGEMENT * grid):
        sizes = f"{matrix[::-1].tolist()} over {covered[::-1].tolist()} pixels from {grid[::-1].tolist()}"
        raise InputError(f"its header asks for images of {sizes}; correct its reconSpace", path)
    return tuple(covered.tolist()), tuple(matrix.tolist()), voxel_size


def orientation_groups(rows: np.ndarray) -> np.ndarray:
    """For each readout, a number from 0 for the orientation of its slice."""
    _, first, slice_of = np.unique(rows["slice"], return_index=True, return_inverse=True)
    directions = np.nan_to_num(rows["directions"][first]).reshape(-1, 9)
    like = [np.argmax(abs(directions - own).max(axis=1) < _SAME_DIRECTION) for own in directions]
    return np.unique(like, return_inverse=True)[1][slice_of]


def place_slices(slices: list[np.ndarray], voxel_size: Vector | None) -> tuple[list[np.ndarray], Geometry]:
    """Sort the readouts of parallel `slices` along their normal. Without directions, keep their order."""
    geometry = Geometry(voxel_size=voxel_size, slice_thickness=voxel_size and voxel_size[2])
    directions = _unit_directions(slices[0]["directions"][0])
    centres = np.array([rows["position"][0] for rows in slices])
    if directions is None or not np.isfinite(centres).all():
        return slices, geometry
    order = np.argsort(centres @ directions[2], kind="stable")
    gaps = np.diff(centres[order] @ directions[2])
    if np.any(gaps < _SAME_PLACE):
        warn("some slices have the same position, so the output is not placed in the patient")
        return slices, geometry
    if voxel_size is not None:
        voxel_size = (*voxel_size[:2], float(gaps.mean()) if len(gaps) else voxel_size[2])
        moved = max(abs(rows["position"] - rows["position"][0]).max() for rows in slices)
        if moved > voxel_size[2] / 2:
            warn(f"a slice moves by {moved:.3g} mm during the scan; it is placed where it starts")
    placed = {"voxel_size": voxel_size, "directions": directions, "centres": centres[order]}
    return [slices[index] for index in order], Geometry.from_dict(geometry.as_dict() | placed)


def timing(geometry: Geometry, rows: np.ndarray, time: str, frames: np.ndarray, cartesian: bool) -> Geometry:
    """Add what the time stamps of one slice's `rows` say. `frames` holds the values of its `time` counter."""
    if len(frames) == 1 and not cartesian:  # a continuous scan, whose duration binning shares out
        duration = np.ptp(rows["time"]) * len(rows) / max(len(rows) - 1, 1)
        return replace(geometry, frame_time=float(duration) or None)
    seen, frame_of = np.unique(np.searchsorted(frames, rows[time]), return_inverse=True)
    if time in ("contrast", "set") or len(seen) < 2:
        return geometry
    starts = np.full(len(seen), np.inf)
    np.minimum.at(starts, frame_of, rows["time"])
    step = _step(starts, seen)
    if time == "repetition":
        return replace(geometry, frame_time=step)
    delays = np.bincount(frame_of, rows["trigger_time"]) / np.bincount(frame_of)
    if (step := _step(delays, seen) or step) is None:
        return geometry
    trigger_times = max(delays[0] - step * seen[0], 0) + step * np.arange(len(frames))
    return replace(geometry, frame_time=step, trigger_times=tuple(trigger_times.tolist()))


def with_delays(
    geometry: Geometry,
    delays: Mapping[str, tuple[float, ...]],
    rows: np.ndarray,
    time: str,
    frames: np.ndarray,
    encoding: Encoding,
) -> Geometry:
    """Add the header's lists of times, cut down to this series' frames, or to its one echo, where they fit."""
    planned = encoding.limits.get(time, range(0))
    own: dict[str, Any] = {}
    for name, listed in delays.items():
        if name == "echo_times" and time != "contrast" and _counts_echoes(rows, listed, encoding):
            listed = (listed[rows["contrast"][0]],)
        elif len(listed) == len(planned) and frames[0] in planned and frames[-1] in planned:
            listed = tuple(listed[frame - planned.start] for frame in frames)
        own[name] = listed or None
    return replace(geometry, **own)


def _counts_echoes(rows: np.ndarray, echo_times: tuple[float, ...], encoding: Encoding) -> bool:
    contrasts = max(len(encoding.limits.get("contrast", ())), rows["contrast"][0] + 1)
    return 1 < contrasts <= len(echo_times)


def _step(times: np.ndarray, frames: np.ndarray) -> float | None:
    """The median slope over pairs half the series apart, which evens out coarse ticks and odd frames."""
    lag = len(times) // 2
    step = median((times[lag:] - times[:-lag]) / (frames[lag:] - frames[:-lag]))
    return step if step > 0 else None


def _unit_directions(directions: np.ndarray) -> np.ndarray | None:
    """`directions` made exactly orthonormal, or `None` if they are far from it: often they are all zero."""
    if not np.isfinite(directions).all():
        return None
    if not directions[2].any():
        directions = np.array([*directions[:2], np.cross(*directions[:2])])
    left, lengths, right = np.linalg.svd(directions)
    return left @ right if np.allclose(lengths, 1, atol=_SAME_DIRECTION) else None
