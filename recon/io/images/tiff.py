"""TIFF: stacks and folders of pictures in, ImageJ hyperstacks out."""

import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import tifffile

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries
from recon.errors import InputError, warn
from recon.io.arrays.stored import (
    Index,
    StoredArray,
    damaged,
    map_array,
    reading,
    require_room,
    require_stored,
    selected_size,
)
from recon.io.atomic import atomic_path

_COMPLEX_CHANNELS = ["amplitude", "phase"]
_VENDOR_TAG = re.compile(r"TiffTag (?!5083[89])[3-6]\d{4} ")
"""Cameras write broken tags of their own, which say nothing of the pixels. ImageJ's two do."""
_EXPANSION_LIMIT = 2**15
_MILLIMETRES = {"mm": 1.0, "um": 1e-3, "micron": 1e-3, "\\u00B5m": 1e-3, "nm": 1e-6}


@contextmanager
def _open_tiff(path: Path) -> Iterator[tifffile.TiffFile]:
    """tifffile logs a broken chain of pages and returns those before it; here that is an error."""
    complaints: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")

    def collect(record: logging.LogRecord) -> bool:
        complaints.append(record)
        return False

    logger.addFilter(collect)
    try:
        with reading(path, "TIFF"), warnings.catch_warnings(action="ignore"), tifffile.TiffFile(path) as file:
            yield file
    finally:
        logger.removeFilter(collect)
    for record in complaints:
        message = record.getMessage()
        is_serious = record.levelno >= logging.ERROR or re.search("missing|failed to read", message)
        if is_serious and not _VENDOR_TAG.search(message):
            raise damaged(path, "TIFF", message)


def list_tiff(path: Path) -> list[StoredArray]:
    """The file's pictures as one array. Colour becomes grey; amplitude and phase become complex."""
    with _open_tiff(path) as file:
        shape, letters, dtype = _stack(file, path)
        metadata = file.imagej_metadata or {}
        offset = file.series[0].dataoffset if len(file.series) == 1 else None
        by_page = len(shape) == 3 and len(file.pages) == shape[0] and len(file.pages.first.shape) == 2
        on_disk = dtype.newbyteorder(file.byteorder)
    require_stored(math.prod(shape) * dtype.itemsize, path.stat().st_size, path, "TIFF", _EXPANSION_LIMIT)
    polar = "C" in letters and list(metadata.get("Labels", []))[:2] == _COMPLEX_CHANNELS
    channel = letters.index("C") if polar else letters.find("S")
    if channel >= 0 and not polar:
        if shape[channel] not in (3, 4):
            channel = -1
        else:
            warn(f"{path}: colour pictures are read as the mean of red, green and blue")
    kept = [axis for axis in range(len(shape)) if axis != channel]

    @cache
    def load() -> np.ndarray:
        require_room(math.prod(shape) * dtype.itemsize * (1 if channel < 0 else 3), path)
        with _open_tiff(path) as file:
            values = (file.asarray() if len(file.series) == 1 else file.asarray(slice(None))).reshape(shape)
        return values if channel < 0 else _merge_channels(np.moveaxis(values, channel, 0), polar)

    def read(index: Index) -> np.ndarray:
        if index and channel < 0 and offset is not None:
            return map_array(path, on_disk, shape, offset, fortran=False)[index]
        if index and channel < 0 and by_page:
            require_room(selected_size(shape, index[:1]) * dtype.itemsize, path)
            with _open_tiff(path) as file:
                return file.asarray(range(shape[0])[index[0]]).reshape(-1, *shape[1:])[:, *index[1:]]
        return load()[index]

    stored = StoredArray(
        path=path,
        shape=tuple(shape[axis] for axis in kept),
        dtype=np.dtype(dtype if channel < 0 else np.complex64 if polar else np.float32),
        read=read,
        axes=_axis_names("".join(letters[axis] for axis in kept), metadata.get("depth")),
    )
    return [stored]


def _stack(file: tifffile.TiffFile, path: Path) -> tuple[tuple[int, ...], str, np.dtype]:
    """Shape, tifffile's axis letters and type. Pages that were appended one by one make one stack."""
    _require_sound_pages(file, path)
    if not file.series:
        raise damaged(path, "TIFF", "it has no picture")
    first = file.series[0]
    if len(file.series) == 1:
        return first.shape, first.axes, np.dtype(first.dtype)
    if any((series.shape, series.dtype) != (first.keyframe.shape, first.dtype) for series in file.series):
        raise InputError("holds pictures of different sizes or types; save one series in each file", path)
    return (len(file.series), *first.shape), "Q" + first.axes, np.dtype(first.dtype)


def _require_sound_pages(file: tifffile.TiffFile, path: Path) -> None:
    """Every page's data lie inside the file, and the chain of pages ends."""
    seen = set()
    for page in file.pages:
        if page.offset in seen:
            raise damaged(path, "TIFF", "its pages form a loop")
        seen.add(page.offset)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts))
        require_stored(max(ends, default=0), file.filehandle.size, path, "TIFF")


def _merge_channels(channels: np.ndarray, polar: bool) -> np.ndarray:
    with np.errstate(all="ignore"):
        if polar:
            return (channels[0] * np.exp(1j * channels[1])).astype(np.complex64)
        return channels[:3].mean(axis=0, dtype=np.float32)


def _axis_names(letters: str, depth: str | None) -> tuple[str, ...] | None:
    """ImageJ calls the pages of any plain stack Z, so Z is depth only beside time or where recon says so."""
    if letters == "TZYX" or (letters == "ZYX" and depth):
        names = {"T": "time", "Z": "slice" if depth == "slice" else "z", "Y": "y", "X": "x"}
        return tuple(names[letter] for letter in letters)
    return None


def read_tiff_geometry(path: Path) -> Geometry:
    """The scale and frame interval of an ImageJ file."""
    with _open_tiff(path) as file:
        metadata = file.imagej_metadata or {}
        unit, interval = _MILLIMETRES.get(metadata.get("unit", "")), metadata.get("finterval")
        frame_time = float(interval) if interval and metadata.get("tunit", "sec") in ("s", "sec") else None
        along_x, along_y = file.pages.first.get_resolution()
        if not (unit and along_x and along_y):
            return Geometry(frame_time=frame_time)
        sizes = (unit / along_x, unit / along_y, unit * float(metadata.get("spacing", 1)))
    return Geometry(voxel_size=sizes, frame_time=frame_time)


def write_tiff(series: ImageSeries, path: Path, with_phase: bool = False) -> None:
    """Write float32 (time, z or slice, channel, y, x): magnitudes, or amplitude and phase in radians."""
    images = series.images.swapaxes(0, 1) if series.sliced else series.images
    images = images.reshape(len(images), -1, *images.shape[-2:])
    channels = [np.abs(images) if np.iscomplexobj(images) or with_phase else images]
    metadata: dict = {"axes": "TZCYX"}
    if with_phase:
        channels.append(np.angle(images))
        metadata |= {"mode": "grayscale", "Labels": _COMPLEX_CHANNELS * math.prod(images.shape[:2])}
        metadata["Ranges"] = (
            0.0,
            float(channels[0].max()),
            float(channels[1].min()),
            float(channels[1].max()),
        )
    if images.shape[1] > 1:
        metadata["depth"] = "slice" if series.sliced else "z"
    if series.geometry.frame_time:
        metadata["finterval"] = series.geometry.frame_time
    resolution = None
    if series.geometry.voxel_size:
        unit = "um" if series.geometry.voxel_size[0] < 0.05 else "mm"
        x, y, z = (size / _MILLIMETRES[unit] for size in series.geometry.voxel_size)
        metadata |= {"unit": unit, "spacing": z}
        resolution = (1 / x, 1 / y)
    stack = np.stack(channels, axis=2, dtype=np.float32)
    with atomic_path(path) as unfinished:
        tifffile.imwrite(unfinished, stack, imagej=True, resolution=resolution, metadata=metadata)
