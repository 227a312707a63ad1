"""List and pick the arrays of a file, whatever its format."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from recon.errors import InputError
from recon.io.arrays.cfl import list_cfl
from recon.io.arrays.mat import list_mat
from recon.io.arrays.npy import list_npy, list_npz
from recon.io.arrays.stored import AmbiguousInput, StoredArray, in_memory
from recon.io.detect import detect
from recon.options.base import suggestion
from recon.options.held import held

KSPACE_KEYS = (
    *("kspace", "kdata", "ksp", "rawdata", "kus"),
    *(f"kspace{coils}_{rate}" for coils in ("", "_single") for rate in ("full", "sub04", "sub08", "sub10")),
)
"""The usual names of an array of k-space."""
_LISTED = 12


def list_arrays(path: Path) -> dict[str, StoredArray]:
    """The numeric arrays of a file by name, unread. Where a format holds one array, its name is empty."""
    path = Path(path)
    if (array := held(path)) is not None:
        return {"": in_memory(array, None, path)}
    match detect(path).format:
        case "cfl":
            arrays = list_cfl(path)
        case "npy":
            arrays = list_npy(path)
        case "npz":
            arrays = list_npz(path)
        case "mat":
            arrays = list_mat(path)
        case "tiff" if path.is_file():
            from recon.io.arrays.tiff import list_tiff

            arrays = list_tiff(path)
        case "nifti" | "dicom" | "twix" | "tiff" | "bruker" | "mrd-stream":
            raise InputError("is not an array file; give .npy, .npz, .mat, .h5, .cfl or one TIFF", path)
        case _:
            from recon.io.arrays.hdf5 import list_hdf5

            arrays = list_hdf5(path)
    if not any(stored.size for stored in arrays):
        unread = "pickled objects, cells, sparse arrays and arrays of structures are not read"
        raise InputError(f"holds no numeric array, or only empty ones ({unread}); save a plain array", path)
    return {stored.key: stored for stored in arrays if stored.size}


def pick_array(
    arrays: dict[str, StoredArray],
    key: str | None = None,
    usual: Sequence[str] = (),
    advice: str = "choose one with --key",
) -> StoredArray:
    """The array named `key`; else the only one with a `usual` name; else the only one with two long axes."""
    path = next(iter(arrays.values())).path
    if key is not None:
        if "" in arrays:
            raise InputError("holds one array, without a name; leave out --key", path)
        if key.strip("/") not in arrays:
            raise InputError(f"has no numeric array {key!r}; {suggestion(key, list(arrays))}", path)
        return arrays[key.strip("/")]
    planes = [stored for stored in arrays.values() if sum(size > 1 for size in stored.shape) > 1]
    for candidates in (named(arrays, usual), planes, list(arrays.values())):
        if len(candidates) == 1:
            return candidates[0]
    listed = [*map(str, planes or arrays.values())]
    shown = ", ".join(listed[:_LISTED]) + (", ..." if len(listed) > _LISTED else "")
    raise AmbiguousInput(f"holds several arrays: {shown}; {advice}", path)


def named(arrays: dict[str, StoredArray], names: Sequence[str]) -> list[StoredArray]:
    """The arrays that have one of these lower-case names, inside any group or structure."""
    return [stored for stored in arrays.values() if stored.name.lower() in names]


def read_array(path: Path, key: str | None = None) -> np.ndarray:
    """One array of a .npy, .npz, .mat, .h5, .cfl or TIFF file, with the axes that `recon info` prints."""
    return pick_array(list_arrays(path), key).read(())
