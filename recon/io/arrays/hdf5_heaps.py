"""Walk HDF5's global heaps, and check them as they are read: the library loops for ever on a damaged one.

They hold all variable-length strings and records, and have no checksum. See "Global Heap" in the
HDF5 File Format Specification.
"""

import io
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

from recon.errors import InputError
from recon.io.arrays.stored import damaged

_SIGNATURE = b"GCOL\x01"
_COLLECTION = struct.Struct("<8xQ")
"""The signature, and the size with this header."""
_OBJECT = struct.Struct("<H6xQ")
"""The index, and the size without this header. Index 0 is the free space, whose size includes it."""


def heap_objects(read: Callable[[int, int], bytes], start: int, path: Path) -> dict[int, tuple[int, int]]:
    """The start and size of each object, by its index, in the collection at `start`. Raises if that is broken.

    `read(position, count)` gives bytes of the file `path`.
    """
    first = read(start, _COLLECTION.size + _OBJECT.size)  # a large object has a collection to itself
    if not first.startswith(_SIGNATURE):
        raise broken_heap(path, start)
    position, end = start + _COLLECTION.size, start + _COLLECTION.unpack_from(first)[0]
    objects, header = {}, first[_COLLECTION.size :]
    while position + _OBJECT.size <= end:
        index, size = _OBJECT.unpack(header or read(position, _OBJECT.size))
        step = _OBJECT.size + size + -size % 8 if index else size
        if step < _OBJECT.size or position + step > end:
            raise broken_heap(path, start)
        if index:
            objects[index] = position + _OBJECT.size, size
        position, header = position + step, b""
    return objects


def broken_heap(path: Path, start: int) -> InputError:
    """The error for the collection at `start`."""
    return damaged(path, "HDF5", f"the heap at byte {start:,} is broken")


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
            heap_objects(self._bytes, start, self.path)
            self.seek(start + count)
        return count

    def _bytes(self, position: int, count: int) -> bytes:
        self.seek(position)
        return self.read(count).ljust(count, b"\0")
