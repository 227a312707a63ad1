"""HDF5: safe opening for every format that is built on it, and plain datasets as arrays."""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from recon.errors import InputError
from recon.io.arrays.hdf5_heaps import HeapCheckingFile
from recon.io.arrays.stored import (
    DEFLATE_LIMIT,
    Index,
    StoredArray,
    damaged,
    require_room,
    require_stored,
    selected_size,
    split_names,
)
from recon.io.atomic import atomic_path

_UNWRITTEN_ALLOWANCE = 2**24
"""Chunks that were never written take no room, so a dataset may claim this much more than its file."""
_WITH_CHECKSUMS = ("v108", "v108")
"""The oldest file format whose headers have checksums."""
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


@contextmanager
def open_hdf5(path: Path, numbers_only: bool = False) -> Iterator[h5py.File]:
    """Open for reading a file that keeps all its data inside itself and claims no more than it holds.

    What h5py raises, here or inside the block, becomes an `InputError`. A block that reads
    `numbers_only` meets no heap, and gets HDF5's own file access, which is faster for strided reads.
    """
    try:
        with HeapCheckingFile(path) as stream, h5py.File(path if numbers_only else stream, "r") as file:
            _require_self_contained(file, Path(path))
            yield file
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError("no such file", path) from error
    except (PermissionError, IsADirectoryError, BlockingIOError) as error:
        raise InputError(
            "cannot be opened: it is protected, a folder, or still being written", path
        ) from error
    except Exception as error:
        modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
        if not any(module.startswith("h5py") for module in modules):
            raise
        raise damaged(path, "HDF5", str(error)) from error


def _require_self_contained(file: h5py.File, path: Path) -> None:
    advice = "which is not followed; copy the data into one file"
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for link_name, link_type in links:
        if link_type not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
            raise InputError(f"{as_text(link_name)} is an external link to another file, {advice}", path)
    held = path.stat().st_size
    for name, dataset in _datasets(file).items():
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{name} has external storage in other files, {advice}", path)
        claimed = dataset.id.get_type().get_size() * (dataset.size or 0)
        expansion = DEFLATE_LIMIT if dataset.id.get_create_plist().get_nfilters() else 1
        if claimed > held * expansion + _UNWRITTEN_ALLOWANCE:
            require_stored(claimed, held, path, "HDF5")


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    found: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({as_text(name): item}))
    return {name: item for name, item in found.items() if isinstance(item, h5py.Dataset)}


def as_text(value: Any) -> str:
    """A name or an attribute as text, however it was stored."""
    if isinstance(value, np.ndarray):
        return ",".join(map(as_text, value.ravel()))
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def list_hdf5(path: Path, matlab: bool = False) -> list[StoredArray]:
    """The numeric datasets. The attribute `axes` names their axes. MATLAB stores its axes in reverse."""
    with open_hdf5(path) as file:
        listed = [_list_dataset(path, name, dataset, matlab) for name, dataset in _datasets(file).items()]
    return [stored for stored in listed if stored]


def _list_dataset(path: Path, name: str, dataset: h5py.Dataset, matlab: bool) -> StoredArray | None:
    dtype = _numeric_type(dataset.dtype)
    if dtype is None or dataset.shape is None or (matlab and not _is_matlab_array(name, dataset)):
        return None
    shape = dataset.shape[::-1] if matlab else dataset.shape

    def read(index: Index) -> np.ndarray:
        require_room(selected_size(shape, index) * dtype.itemsize, path)
        index = (*index, *[slice(None)] * (len(shape) - len(index)))
        with open_hdf5(path, numbers_only=True) as file:
            values = _as_numbers(np.asarray(file[name][index[::-1] if matlab else index]), dtype)
        return values.T if matlab else values

    return StoredArray(
        path=path,
        key=name.replace("/", ".") if matlab else name,
        shape=shape,
        dtype=dtype,
        read=read,
        axes=_axis_names(dataset),
        column_major=matlab,
    )


def _axis_names(dataset: h5py.Dataset) -> tuple[str, ...] | None:
    names = split_names(as_text(dataset.attrs.get("axes", "")))
    return names if len(names) == dataset.ndim and "x" in names else None


def _is_matlab_array(name: str, dataset: h5py.Dataset) -> bool:
    is_text = as_text(dataset.attrs.get("MATLAB_class", "")) == "char"
    is_sparse = "MATLAB_sparse" in dataset.parent.attrs
    return not (name.startswith("#") or is_text or is_sparse or "MATLAB_empty" in dataset.attrs)


def _numeric_type(stored: np.dtype) -> np.dtype | None:
    if stored.names in _COMPLEX_FIELDS and all(stored[part].kind in "iuf" for part in stored.names):
        return np.result_type(stored[0], np.complex64)
    return stored if stored.kind in "biufc" else None


def _as_numbers(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if values.dtype.names is None:
        return values
    part = np.finfo(dtype).dtype
    return values.astype([(name, part) for name in values.dtype.names], copy=False).view(dtype)


@contextmanager
def create_hdf5(path: Path) -> Iterator[h5py.File]:
    """A new file whose headers have checksums. It appears at `path` once it is whole."""
    with (
        atomic_path(path) as unfinished,
        unfinished.open("w+b") as stream,
        h5py.File(stream, "w", libver=_WITH_CHECKSUMS) as file,
    ):
        yield file


def write_hdf5(
    arrays: Mapping[str, np.ndarray], axes: Mapping[str, str], attributes: Mapping[str, Any], path: Path
) -> None:
    """Write `arrays`, the names of the `axes` of some of them, and the root's `attributes`."""
    with create_hdf5(path) as file:
        file.attrs.update(attributes)
        for key, array in arrays.items():
            file[key] = array
        for key, names in axes.items():
            file[key].attrs["axes"] = names
