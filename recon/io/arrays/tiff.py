"""The pictures of a TIFF file, or of an OME-TIFF in several files, as one array."""

import logging
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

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
from recon.io.links import link_target

COMPLEX_CHANNELS = ["amplitude", "phase"]
_VENDOR_TAG = re.compile(r"TiffTag (?!5083[89])[3-6]\d{4} ")
"""Cameras write broken tags of their own, which say nothing of the pixels. ImageJ's two do."""
_EXPANSION_LIMIT = 2**15


@contextmanager
def open_tiff(path: Path) -> Iterator[tifffile.TiffFile]:
    """tifffile logs a broken chain of pages and returns those before it; here that is an error."""
    complaints: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")

    def collect(record: logging.LogRecord) -> bool:
        complaints.append(record)
        return False

    logger.addFilter(collect)
    try:
        with (
            reading(path, "TIFF"),
            warnings.catch_warnings(action="ignore"),
            tifffile.TiffFile(os.path.realpath(path)) as file,
        ):
            _other_parts(file, path)  # before tifffile follows their names
            yield file
    finally:
        logger.removeFilter(collect)
    for record in complaints:
        message = record.getMessage()
        is_serious = record.levelno >= logging.ERROR or re.search("missing|failed to read", message)
        if is_serious and not _VENDOR_TAG.search(message):
            raise damaged(path, "TIFF", message)


def _other_parts(file: tifffile.TiffFile, path: Path) -> list[Path]:
    """The other files of an OME-TIFF. A file knows itself by its UUID, so that it may be renamed."""
    try:
        root = ElementTree.fromstring(file.ome_metadata or "<none/>")
    except ElementTree.ParseError:  # tifffile then reads the pages of this file alone
        return []
    real = Path(os.path.realpath(path))
    entries = (
        entry for entry in root.iter() if entry.tag.endswith("UUID") and entry.text != root.get("UUID")
    )
    names = dict.fromkeys(entry.get("FileName", real.name) for entry in entries)
    return [link_target(name, "its OME header", real, path) for name in names if name != real.name]


def tiff_parts(path: Path) -> list[Path]:
    """The other files over which the pictures of `path` are spread."""
    with open_tiff(path) as file:
        return _other_parts(file, path)


def page_files(path: Path) -> list[str]:
    """The name of the file that holds each picture of `path`."""
    with open_tiff(path) as file:
        return [page.parent.filename for series in file.series for page in series.pages if page is not None]


def list_tiff(path: Path) -> list[StoredArray]:
    """The file's pictures as one array. Colour becomes grey; amplitude and phase become complex."""
    with open_tiff(path) as file:
        parts = _other_parts(file, path)
        for part in parts:
            with reading(part, "TIFF"), tifffile.TiffFile(part) as other:
                _require_sound_pages(other, part)
        shape, letters, dtype = _stack(file, path)
        metadata = file.imagej_metadata or {}
        offset = file.series[0].dataoffset if len(file.series) == 1 and not parts else None
        by_page = len(shape) == 3 and len(file.pages) == shape[0] and len(file.pages.first.shape) == 2
        by_page = by_page and not parts
        on_disk = dtype.newbyteorder(file.byteorder)
    held = sum(part.stat().st_size for part in (path, *parts))
    require_stored(math.prod(shape) * dtype.itemsize, held, path, "TIFF", _EXPANSION_LIMIT)
    polar = "C" in letters and list(metadata.get("Labels", []))[:2] == COMPLEX_CHANNELS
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
        with open_tiff(path) as file:
            _require_codec(file, path)
            if parts and len(file.series) > 1:
                values = np.stack([series.asarray() for series in file.series])
            else:
                values = (file.asarray() if len(file.series) == 1 else file.asarray(slice(None))).reshape(
                    shape
                )
        return values if channel < 0 else _merge_channels(np.moveaxis(values, channel, 0), polar)

    def read(index: Index) -> np.ndarray:
        if index and channel < 0 and offset is not None:
            return map_array(path, on_disk, shape, offset, fortran=False)[index]
        if index and channel < 0 and by_page:
            require_room(selected_size(shape, index[:1]) * dtype.itemsize, path)
            with open_tiff(path) as file:
                _require_codec(file, path)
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


def _require_codec(file: tifffile.TiffFile, path: Path) -> None:
    """tifffile unpacks deflate and PackBits itself, and leaves LZW, JPEG and the rest to another package."""
    page = file.pages.first
    if (
        page.compression not in tifffile.TIFF.DECOMPRESSORS
        or page.predictor not in tifffile.TIFF.UNPREDICTORS
    ):
        name = getattr(page.compression, "name", page.compression)
        raise InputError(
            f"is compressed ({name}) in a way that needs the package imagecodecs; install it, or save the "
            "file without compression",
            path,
        )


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
