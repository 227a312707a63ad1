"""The numeric arrays of a MATLAB v5 file (`save -v6` or `-v7`), after MathWorks' "MAT-File Format".

SciPy's reader is not used: one damaged type tag crashes the interpreter, and it cannot tell a
complex variable from a real one, or read one slice, without loading everything.
"""

import dataclasses
import math
import struct
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np

from recon.frozen import frozen
from recon.io.arrays.stored import (
    DEFLATE_LIMIT,
    Index,
    StoredArray,
    map_array,
    reading,
    require_room,
    require_stored,
    selected_size,
    split_names,
)

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _CHAR = 2, 4
_COMPLEX, _LOGICAL = 0x800, 0x200
_ELEMENT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_BLOCK = 2**16


@frozen
class _Variable:
    """Where a top-level variable lies. A compressed one starts after its tag, a plain one at it."""

    path: Path
    order: str
    start: int
    size: int
    compressed: bool


class _Stream:
    """Reads forward through the bytes of one variable, inflating them if need be."""

    def __init__(self, file: IO[bytes], variable: _Variable) -> None:
        file.seek(variable.start)
        self.file, self.variable, self.position = file, variable, 0
        self.limit = variable.size * (DEFLATE_LIMIT if variable.compressed else 1)
        self.inflater = zlib.decompressobj()

    def read(self, count: int) -> bytearray:
        self.position += count
        require_stored(self.position, self.limit, self.variable.path, "MATLAB")
        content = bytearray()
        while len(content) < count:
            content += self._next_block(min(count - len(content), 64 * _BLOCK))
        return content

    def _next_block(self, most: int) -> bytes:
        if not self.variable.compressed:
            block = source = self.file.read(most)
        else:
            source = b"" if self.inflater.eof else self.inflater.unconsumed_tail or self.file.read(_BLOCK)
            block = self.inflater.decompress(source, most)
        if not source and not block:
            raise EOFError("a variable ends early")
        return block

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("a variable is longer than its tag says")
        while self.position < position:
            self.read(min(position - self.position, 64 * _BLOCK))

    def verify_checksum(self) -> None:
        while not self.inflater.eof:
            self._next_block(_BLOCK)

    def tag(self) -> tuple[int, int, int]:
        """The next element's type, its size, and the position at which the one after it starts."""
        (first,) = struct.unpack(self.variable.order + "I", self.read(4))
        if first >> 16:  # up to four bytes share the eight with their tag
            return first & 0xFFFF, first >> 16, self.position + 4
        (size,) = struct.unpack(self.variable.order + "I", self.read(4))
        return first, size, self.position + size + -size % 8

    def element(self, dtype: str) -> np.ndarray:
        _, size, end = self.tag()
        require_room(size, self.variable.path)
        values = np.frombuffer(self.read(size), self.variable.order + dtype)
        self.skip_to(end)
        return values


def list_mat5(path: Path) -> list[StoredArray]:
    """Numeric variables, and fields of structures as `name.field`. Text `KEY_axes` names the axes of `KEY`."""
    found: dict[str, StoredArray | str] = {}
    with reading(path, "MATLAB"), path.open("rb") as file:
        for variable in list(_variables(file, path)):
            stream = _Stream(file, variable)
            stream.tag()
            found.update(_matrix(stream, None))
    labels = {key: split_names(text) for key, text in found.items() if isinstance(text, str)}
    arrays = [stored for stored in found.values() if isinstance(stored, StoredArray)]
    return [dataclasses.replace(stored, axes=labels.get(f"{stored.key}_axes")) for stored in arrays]


def _variables(file: IO[bytes], path: Path) -> Iterator[_Variable]:
    held, position = path.stat().st_size, _HEADER_BYTES
    require_stored(_HEADER_BYTES, held, path, "MATLAB")
    order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
    while position < held:
        require_stored(position + 8, held, path, "MATLAB")
        file.seek(position)
        element_type, size = struct.unpack(order + "II", file.read(8))
        require_stored(position + 8 + size, held, path, "MATLAB")
        if element_type == _COMPRESSED:
            yield _Variable(path, order, position + 8, size, True)
        elif element_type == _MATRIX:
            yield _Variable(path, order, position, size + 8, False)
        else:
            raise ValueError(f"no variable starts at byte {position}")
        position += 8 + size


def _matrix(stream: _Stream, key: str | None) -> Iterator[tuple[str, StoredArray | str]]:
    flags = int(stream.element("u4")[0])
    matrix_class = flags & 0xFF
    if matrix_class not in (_STRUCT, _CHAR, *_CLASSES):
        return
    shape = tuple(map(int, stream.element("u4")))
    name = stream.element("u1").tobytes().decode("ascii", "replace")
    key = key or name
    if matrix_class == _STRUCT and math.prod(shape) == 1:
        yield from _fields(stream, key)
    elif matrix_class == _CHAR and key.endswith("_axes"):
        yield key, stream.element("u1").tobytes().replace(b"\0", b"").decode("ascii", "replace")
    elif matrix_class in _CLASSES and key:
        require_stored(math.prod(shape), stream.limit, stream.variable.path, "MATLAB")
        dtype = np.dtype(bool if flags & _LOGICAL else _CLASSES[matrix_class])
        dtype = np.result_type(dtype, np.complex64) if flags & _COMPLEX else dtype
        yield key, _numeric(stream.variable, stream.position, key, shape, dtype)


def _fields(stream: _Stream, key: str) -> Iterator[tuple[str, StoredArray | str]]:
    width = int(stream.element("u4")[0])
    names = stream.element("u1").tobytes()
    for start in range(0, len(names), max(width, 1)):
        name = names[start : start + width].split(b"\0")[0].decode("ascii", "replace")
        _, size, end = stream.tag()
        if size:
            yield from _matrix(stream, f"{key}.{name}")
        stream.skip_to(end)


def _numeric(
    variable: _Variable, position: int, key: str, shape: tuple[int, ...], dtype: np.dtype
) -> StoredArray:
    path, parts = variable.path, 2 if dtype.kind == "c" else 1

    @cache
    def inflated() -> np.ndarray:
        require_room(2 * math.prod(shape) * dtype.itemsize, path)
        return _combine(_inflate_parts(variable, position, shape, parts), dtype)

    def read(index: Index) -> np.ndarray:
        with reading(path, "MATLAB"):
            if variable.compressed:
                return inflated()[index]
            require_room(selected_size(shape, index) * dtype.itemsize, path)
            return _combine([part[index] for part in _map_parts(variable, position, shape, parts)], dtype)

    return StoredArray(path=path, key=key, shape=shape, dtype=dtype, read=read, column_major=True)


def _part_tag(stream: _Stream, shape: tuple[int, ...]) -> tuple[np.dtype, int]:
    """The type in which the real or imaginary part is stored, which may be narrower than its class."""
    element_type, size, end = stream.tag()
    if element_type not in _ELEMENT_TYPES:
        raise ValueError(f"numbers of unknown type {element_type}")
    dtype = np.dtype(stream.variable.order + _ELEMENT_TYPES[element_type])
    if size != math.prod(shape) * dtype.itemsize:
        raise ValueError(f"a variable of shape {shape} has {size:,} bytes")
    require_stored(stream.position + size, stream.limit, stream.variable.path, "MATLAB")
    return dtype, end


def _inflate_parts(
    variable: _Variable, position: int, shape: tuple[int, ...], count: int
) -> list[np.ndarray]:
    parts = []
    with variable.path.open("rb") as file:
        stream = _Stream(file, variable)
        for _ in range(count):
            stream.skip_to(position)
            dtype, position = _part_tag(stream, shape)
            content = stream.read(math.prod(shape) * dtype.itemsize)
            parts.append(np.frombuffer(content, dtype).reshape(shape, order="F"))
        stream.verify_checksum()
    return parts


def _map_parts(variable: _Variable, position: int, shape: tuple[int, ...], count: int) -> list[np.ndarray]:
    parts = []
    with variable.path.open("rb") as file:
        stream = _Stream(file, variable)
        for _ in range(count):
            stream.position = position
            file.seek(variable.start + position)
            dtype, position = _part_tag(stream, shape)
            parts.append(map_array(variable.path, dtype, shape, file.tell(), fortran=True))
    return parts


def _combine(parts: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = parts[0].astype(dtype, order="F")
        if len(parts) == 2:
            values.imag = parts[1]
    return values
