"""The arrays and tables that an optics file names: dark frames, masks, positions, probes and codes."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recon.errors import InputError
from recon.io.detect import detect
from recon.io.exposures.pictures import PNG_SUFFIX, read_picture
from recon.io.exposures.text.optics_values import Source
from recon.io.listing import read_array

_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".cxi", ".nxs", ".tif", ".tiff")
_SPREADSHEETS = (".xls", ".xlsx", ".ods")


@dataclass
class SideFiles:
    """A name is `FILE`, `FILE:VARIABLE`, or a variable of the main file. Files lie relative to `optics`."""

    optics: Path | None
    sources: list[Path]
    """The main file first. Each file that is found is added."""

    def locate(self, name: str) -> tuple[Path, str | None]:
        """The file that `name` means, and the variable in it."""
        folder = self.optics.parent if self.optics else Path()
        written = os.path.expanduser(name.replace("\\", "/"))
        file, _, variable = written.rpartition(":")
        for candidate, key in ((written, None), (file, variable)):
            if candidate and os.path.isfile(path := folder / candidate):
                if path not in self.sources:
                    self.sources.append(path)
                return path, key
        if "." in name or not self.sources[0].is_file():
            missing = f"names {name!r}, but there is no such file in {folder.resolve()}"
            raise InputError(missing, self.optics)
        return self.sources[0], name

    def text_file(self, name: Source | None) -> Path | None:
        """The file, if `name` means a table of text and not an array."""
        if not isinstance(name, str):
            return None
        path, key = self.locate(name)
        if path.suffix.lower() in _SPREADSHEETS:
            raise InputError("is a spreadsheet; export it as CSV", path)
        return None if key or path.suffix.lower() in _ARRAY_SUFFIXES else path

    def array(self, name: Source) -> np.ndarray:
        """As stored."""
        if not isinstance(name, str):
            return name
        path, key = self.locate(name)
        return read_picture(path) if path.suffix.lower() == PNG_SUFFIX else read_array(path, key)

    def images(self, name: Source, window: tuple[int, ...]) -> np.ndarray:
        """(image, y, x) where the array holds images of shape `window`; otherwise the array as stored."""
        array = self.array(name)
        from_matlab = (
            array.ndim > 2 and isinstance(name, str) and detect(self.locate(name)[0]).format == "mat"
        )
        if array.shape[:2] == window and (array.shape[-2:] != window or from_matlab):
            array = matlab_stack(array)
        return array.reshape(-1, *window) if array.shape[-2:] == window else array


def matlab_stack(array: np.ndarray) -> np.ndarray:
    """(y, x, exposure, frame) as a view (frame, exposure, y, x)."""
    return array.transpose(*range(array.ndim - 1, 1, -1), 0, 1)
