"""Images that go to disk as they are finished, so that a series need not fit in memory."""

import mmap
import os
import shutil
from pathlib import Path
from typing import Any, Self

import numpy as np

from recon.compute.memory import format_bytes
from recon.errors import InputError
from recon.io.atomic import unfinished_name


class Spool:
    """Unfinished .npy files beside an `output`. Those that `finish` does not rename are removed on leaving."""

    def __init__(self, output: Path) -> None:
        self._output, self._files = output, list[Path]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files:
            file.unlink(missing_ok=True)

    def zeros(self, shape: tuple[int, ...]) -> np.ndarray:
        """A complex64 array that lives in a new file."""
        file = unfinished_name(self._output)
        self._files.append(file)
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            array = np.lib.format.open_memmap(file, "w+", np.complex64, shape)
            # A mapped file that finds the disk full kills the process, so the room is taken now.
            if hasattr(os, "posix_fallocate"):
                with file.open("r+b") as opened:
                    os.posix_fallocate(opened.fileno(), 0, file.stat().st_size)
            elif shutil.disk_usage(file.parent).free < array.nbytes:
                raise OSError(f"the disk has no room for {format_bytes(array.nbytes)}")
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror or error}", self._output) from error
        return array


def settle(images: np.ndarray) -> None:
    """If `images` are spooled, write what they hold to disk, and give their memory back."""
    mapped: Any = images
    while isinstance(mapped, np.ndarray):
        mapped = mapped.base
    if isinstance(mapped, mmap.mmap):
        mapped.flush()
        if hasattr(mmap, "MADV_DONTNEED"):
            mapped.madvise(mmap.MADV_DONTNEED)


def finish(images: np.ndarray, path: Path) -> bool:
    """Give the file of spooled `images` the name `path`. False if they are not exactly such a file."""
    whole = isinstance(images, np.memmap) and isinstance(images.base, mmap.mmap)
    file = Path(getattr(images, "filename", None) or "")
    if not whole or file.suffix != ".part" or not file.exists() or os.name == "nt":
        return False
    settle(images)
    os.replace(file, path)
    return True
