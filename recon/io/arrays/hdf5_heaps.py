"""Check HDF5's global heaps as they are read: the library loops for ever on a damaged one.

They hold all variable-length strings and records, and have no checksum. See "Global Heap" in the
HDF5 File Format Specification.
"""

import io
import struct
from pathlib import Path
from typing import Any

from recon.io.arrays.stored import damaged

_SIGNATURE = b"GCOL\x01"
_COLLECTION = struct.Struct("<8xQ")
"""The signature, and the size with this header."""
_OBJECT = struct.Struct("<H6xQ")
"""The index, and the size without this header. Index 0 is the free space, whose size includes it."""


class HeapCheckingFile(io.FileIO):
    """A file for h5py to read from. Lengths are taken to have 8 bytes, as every known writer's have."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def readinto(self, buffer: Any) -> int:
        start, view, count = self.tell(), memoryview(buffer).cast("B"), 0
        while count < len(view) and (more := super().readinto(view[count:])):  # one read stops at 2 GB
            count += more
        if view[: len(_SIGNATURE)] == _SIGNATURE:
            self._check_collection(start)
            self.seek(start + count)
        return count

    def _check_collection(self, start: int) -> None:
        (size,) = self._fields(_COLLECTION, start)
        position, end = start + _COLLECTION.size, start + size
        while position + _OBJECT.size <= end:
            index, size = self._fields(_OBJECT, position)
            step = _OBJECT.size + size + -size % 8 if index else size
            if step < _OBJECT.size or position + step > end:
                raise damaged(self.path, "HDF5", f"the heap at byte {start:,} is broken")
            position += step

    def _fields(self, layout: struct.Struct, position: int) -> tuple[int, ...]:
        self.seek(position)
        return layout.unpack(self.read(layout.size).ljust(layout.size, b"\0"))
