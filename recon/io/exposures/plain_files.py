"""Exposures that come without optics: a folder of pictures, a TIFF stack, or an array in any other file."""

import math
import os
import re
import warnings
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

import numpy as np

from recon.compute.memory import require_memory
from recon.errors import InputError, ReconWarning, warn
from recon.io.arrays.stored import StoredArray
from recon.io.detect import detect
from recon.io.exposures.optics_file import Optics
from recon.io.exposures.pictures import PNG_SUFFIX, read_picture
from recon.io.exposures.recording import Recording
from recon.io.exposures.stacking import stack_array
from recon.io.listing import list_arrays, pick_array

_SUFFIXES = ((".tif", ".tiff"), (PNG_SUFFIX,))
_PREVIEWS = 8
"""So many PNGs beside TIFFs are taken for plots and snapshots."""
_PART = re.compile(r"data_\d{6}")


def read_folder(folder: Path, skipped: Collection[Path] = ()) -> Recording:
    """The pictures in natural order (1, 2, … 10), without the `skipped` ones, in their stored type."""
    files = picture_files(folder, skipped)
    first, parts = read_picture(files[0]), _other_parts(files[0])
    names, order = [file.name for file in files], f"{files[0].name} to {files[-1].name}"
    if parts:
        from recon.io.arrays.tiff import page_files

        names, order = page_files(files[0]), f"as the OME header of {files[0].name} says"
    with warnings.catch_warnings(action="ignore", category=ReconWarning):  # the first file has said it
        if first.ndim == 2:
            exposures = _stack_pictures(first, files)
        else:
            exposures = (
                first if len(files) == 1 else join_parts([pick_array(list_arrays(one)) for one in files])
            )
    return Recording(
        format=f"{'png' if files[0].suffix.lower() == PNG_SUFFIX else 'tiff'} folder",
        sources=[folder, *files, *parts],
        exposures=exposures,
        names=names if len(set(names)) == math.prod(exposures.shape[:-2]) else [],
        details={"order": order},
    )


def _stack_pictures(first: np.ndarray, files: list[Path]) -> np.ndarray:
    require_memory(len(files) * first.nbytes, "reading these exposures", "crop or bin them", files[0].parent)
    exposures = np.empty((len(files), *first.shape), first.dtype)
    for index, file in enumerate(files):
        image = read_picture(file) if index else first
        if (image.shape, image.dtype) != (first.shape, first.dtype):
            kinds = f"is {image.dtype} {image.shape}, but {files[0].name} is {first.dtype} {first.shape}"
            raise InputError(f"{kinds}; keep only the exposures in this folder", file)
        exposures[index] = image
    return exposures


def read_stack(path: Path, format: str, optics: Optics) -> Recording:
    """One array. Its exposures lie along the first axes, or in MATLAB's manner along the last."""
    arrays = list_arrays(path)
    if parts := numbered_parts(arrays, optics.key):
        details = {"key": f"{parts[0].key} to {parts[-1].name}"}
        return Recording(format=format, sources=[path], exposures=join_parts(parts), details=details)
    stacks = {key: stored for key, stored in arrays.items() if _is_stack(stored)}
    stored = pick_array(stacks if len(stacks) == 1 and optics.key is None else arrays, optics.key)
    details = {"key": stored.key} if stored.key else {}
    recording = Recording(format=format, sources=[path], exposures=stored.read(()), details=details)
    return stack_array(recording, optics)


def numbered_parts(arrays: dict[str, StoredArray], group: str | None) -> list[StoredArray]:
    """A detector's `data_000001`, `data_000002`, … in `group`, or in the only group that has such."""
    parts = [stored for stored in arrays.values() if _PART.fullmatch(stored.name) and len(stored.shape) == 3]
    if group is not None:
        parts = [stored for stored in parts if stored.key.rpartition("/")[0] == group.strip("/")]
    if len({stored.key.rpartition("/")[0] for stored in parts}) != 1:
        return []
    parts.sort(key=lambda stored: stored.name)
    for before, after in pairwise(parts):
        if int(after.name[-6:]) != int(before.name[-6:]) + 1:
            raise InputError(f"has no data between {before.key} and {after.name}; copy it again", before.path)
    return parts


def join_parts(parts: list[StoredArray]) -> np.ndarray:
    """One after the other, without a second copy."""
    for part in parts:
        if (part.shape[1:], part.dtype) != (parts[0].shape[1:], parts[0].dtype):
            kinds = f"{part} of {part.dtype} does not continue {parts[0].shape} of {parts[0].dtype}"
            raise InputError(f"{kinds}; keep only the exposures together", part.path)
    ends = np.cumsum([part.shape[0] for part in parts])
    needed = sum(part.size for part in parts) * parts[0].dtype.itemsize
    require_memory(needed, "reading these exposures", "crop or bin them", parts[0].path)
    exposures = np.empty((ends[-1], *parts[0].shape[1:]), parts[0].dtype)
    for part, end in zip(parts, ends):
        exposures[end - part.shape[0] : end] = part.read(())
    return exposures


def _is_stack(stored: StoredArray) -> bool:
    """Whether it is real and has three long axes."""
    return stored.dtype.kind in "iuf" and sum(size > 1 for size in stored.shape) > 2


def picture_files(folder: Path, skipped: Collection[Path] = ()) -> list[Path]:
    """The folder's TIFFs or PNGs in natural order. Warns of a gap in their numbering, and of a stray name.

    Of an OME-TIFF that is spread over several files, the first stands for all.
    """
    try:
        names = os.listdir(folder)
    except OSError as error:
        raise InputError(f"cannot be listed: {error.strerror}", folder) from error
    others = set(map(os.path.realpath, skipped))
    files = [
        folder / name for name in names if name[0] != "." and os.path.realpath(folder / name) not in others
    ]
    tiffs, pngs = ([file for file in files if file.suffix.lower() in kind] for kind in _SUFFIXES)
    files = sorted(pngs if len(pngs) > max(len(tiffs), _PREVIEWS) or not tiffs else tiffs, key=_natural_order)
    if not files:
        raise InputError("holds no .tif, .tiff or .png files; give the folder that has the exposures", folder)
    if parts := _other_parts(files[0]):
        for stray in (file for file in files[1:] if file.resolve() not in parts):
            raise InputError(
                f"is no part of the OME-TIFF {files[0].name}; give that file, not its folder", stray
            )
        return files[:1]
    _check_numbering(files, folder)
    return files


def _other_parts(file: Path) -> list[Path]:
    from recon.io.arrays.tiff import tiff_parts

    is_tiff = file.suffix.lower() != PNG_SUFFIX and detect(file).format == "tiff"
    return [part.resolve() for part in tiff_parts(file)] if is_tiff else []


def _natural_order(file: Path) -> list[str | int]:
    return [
        int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", file.stem.lower()))
    ]


def _check_numbering(files: list[Path], folder: Path) -> None:
    """A stray or missing file would shift every later exposure onto the wrong LED."""
    keys = [_natural_order(file) for file in files]
    patterns = [tuple(key[::2]) for key in keys]
    usual = max(set(patterns), key=patterns.count)
    if strays := [file.name for file, pattern in zip(files, patterns) if pattern != usual]:
        warn(f"{strays[0]} is named unlike the other files in {folder}, but is read as an exposure")
        return
    counters = [numbers for numbers in zip(*(key[1::2] for key in keys)) if len(set(numbers)) > 1]
    steps = np.diff(np.array(counters[0], float)) if len(counters) == 1 else np.ones(1)
    if np.median(steps) == 1 and (steps != 1).any():
        before = int(np.argmax(steps != 1))
        warn(f"the numbering in {folder} goes from {files[before].name} to {files[before + 1].name}")
