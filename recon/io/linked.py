"""The files that belong to a master file."""

import contextlib
import os
from pathlib import Path

from recon.errors import InputError

_TIFF_STARTS = (b"II", b"MM")


def linked_files(path: Path) -> tuple[Path, ...]:
    """The real paths of the other files that hold data of an HDF5 file or an OME-TIFF, at any depth.

    This never raises: refused links are left out, and are reported when the file is read.
    The parts of an OME-TIFF all name one another, so that any of them stands for the whole.
    """
    found: list[Path] = []
    if not os.path.isfile(path):
        return ()
    with contextlib.suppress(InputError, OSError):
        with open(path, "rb") as file:
            start = file.read(2)
        if start in _TIFF_STARTS:
            from recon.io.arrays.tiff import tiff_parts

            found = tiff_parts(path)
        else:
            from recon.io.arrays.hdf5_links import hdf5_parts

            found = hdf5_parts(path)
    real = dict.fromkeys(Path(os.path.realpath(file)) for file in found)
    return tuple(file for file in real if file != Path(os.path.realpath(path)))
