"""MATLAB files, v5 and v7.3, with axes in MATLAB's order."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from recon.compute.memory import format_bytes
from recon.errors import InputError
from recon.io.arrays.stored import StoredArray, reading
from recon.io.atomic import atomic_path

_V5_VERSIONS = (b"\x00\x01IM", b"\x01\x00MI")
_V5_LIMIT = 2**31


def is_mat5(head: bytes) -> bool:
    """Whether a file that starts with `head` is MATLAB v5. Version 7.3 is HDF5 behind the same header."""
    return head[124:128] in _V5_VERSIONS or head.startswith(b"MATLAB 5")


def list_mat(path: Path) -> list[StoredArray]:
    """The numeric variables, and fields of structures as `name.field`."""
    with reading(path, "MATLAB"), path.open("rb") as file:
        if is_mat5(file.read(128)):
            from recon.io.arrays.mat5 import list_mat5

            return list_mat5(path)
    from recon.io.arrays.hdf5 import list_hdf5

    return list_hdf5(path, matlab=True)


def write_mat(arrays: Mapping[str, np.ndarray], axes: Mapping[str, str], path: Path) -> None:
    """Write v5 with the axes reversed, so that x comes first, and the names of some arrays' `axes`."""
    import scipy.io

    for key, array in arrays.items():
        if array.nbytes >= _V5_LIMIT:
            raise InputError(
                f"{key} takes {format_bytes(array.nbytes)}, above the 2 GB of .mat; use .h5", path
            )
    labels = {f"{key}_axes": ",".join(names.split(",")[::-1]) for key, names in axes.items()}
    with atomic_path(path) as unfinished, unfinished.open("wb") as file:
        scipy.io.savemat(file, {**{key: array.T for key, array in arrays.items()}, **labels})
