"""ISMRMRD in HDF5: the header, and records of a fixed `head`, and `traj` and `data` of varying length."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from recon.containers.readouts import Samples
from recon.errors import InputError
from recon.io.arrays.hdf5 import open_hdf5
from recon.io.arrays.hdf5_heaps import broken_heap, heap_objects
from recon.io.arrays.stored import damaged, reading, require_stored
from recon.io.scanner.mrd_header import parse_header
from recon.io.scanner.mrd_heads import check_heads

_BLOCK = 128  # whole records read at once
_HEADS_BLOCK = 4096
_VARYING = ("traj", "data")
_REFERENCE = np.dtype([("length", "<u4"), ("collection", "<u8"), ("index", "<u4")])
"""A field of varying length, on disk: how many numbers it has, and where they lie in HDF5's global heap."""


def read_header(dataset: h5py.Dataset, path: Path) -> Element:
    """Parse the header that `dataset` holds."""
    if dataset.dtype.kind == "O" and (offset := dataset.id.get_offset()):
        # The text's length is stored first, and HDF5 would allocate it unchecked.
        holder = _file_of(dataset, path)
        length = int(np.fromfile(holder, "<u4", 1, offset=offset).sum())
        require_stored(length, holder.stat().st_size, holder, "HDF5")
    stored = np.asarray(dataset[()])
    text = stored.flat[0] if stored.dtype.kind in "OSU" and stored.size else stored.tobytes()
    return parse_header(text.decode(errors="replace") if isinstance(text, bytes) else str(text), path)


def _file_of(dataset: h5py.Dataset, opened: Path) -> Path:
    """The file that holds the bytes of `dataset`: the one that was `opened`, or one that it links to."""
    return opened if dataset.file.driver == "fileobj" else Path(dataset.file.filename)


def read_records(
    records: h5py.Dataset, path: Path
) -> tuple[np.ndarray, Callable[[np.ndarray], Iterator[Samples]]]:
    """The heads of all records, and the function that reads the samples of some `READOUT`s of them."""
    blocks, holder = [], _file_of(records, path)
    for block in _blocks(records, holder):
        _check_lengths(block, path)
        blocks.append(block)
    whole = np.concatenate(blocks)
    if not (_is_plain(records) and _holds_floats(records)):
        return whole["head"], partial(_converted_samples, path, records.name)
    references = np.stack([whole[name] for name in _VARYING], axis=1)
    return whole["head"], partial(_stored_samples, holder, references, records.file.userblock_size)


def _check_lengths(block: np.ndarray, path: Path) -> None:
    heads = block["head"]
    check_heads(heads, path)
    samples = heads["number_of_samples"].astype(int)
    wrong = (samples == 0) & (heads["version"] == 0)  # room was made for it, and it was never written
    wrong |= block["data"]["length"] != 2 * samples * heads["active_channels"]
    wrong |= block["traj"]["length"] != samples * heads["trajectory_dimensions"]
    if wrong.any():
        raise damaged(path, "ISMRMRD", "a readout does not hold the samples that its header claims")


def _is_plain(records: h5py.Dataset) -> bool:
    """Whether the records lie in the file as they are, with addresses and lengths of 8 bytes."""
    plain = not records.id.get_create_plist().get_nfilters() and (records.chunks or records.id.get_offset())
    return bool(plain) and records.file.id.get_create_plist().get_sizes() == (8, 8)


def _holds_floats(records: h5py.Dataset) -> bool:
    members = (records.id.get_type().get_member_type(records.dtype.names.index(name)) for name in _VARYING)
    return all(
        member.get_class() == h5py.h5t.VLEN and member.get_super() == h5py.h5t.IEEE_F32LE
        for member in members
    )


def _blocks(records: h5py.Dataset, path: Path) -> Iterator[np.ndarray]:
    """Blocks of records, with a `_REFERENCE` in place of `traj` and `data`.

    Asked for one field, HDF5 reads the others too and leaks them, and it allocates whatever length a
    damaged record claims. So the records' own bytes are read, unless they are stored in an unusual way.
    """
    fields = getattr(records, "dtype", np.dtype("V")).names or ()
    if not {"head", *_VARYING} <= set(fields) or records.ndim != 1 or not len(records):
        raise InputError("holds no ISMRMRD readouts; give the raw data", path)
    # h5py widens a number of a type that it does not know, and then writes beyond the record.
    head_type = records.id.get_type().get_member_type(fields.index("head"))
    if head_type != h5py.h5t.py_create(records.dtype["head"]):
        raise damaged(path, "ISMRMRD", "its readout headers have fields of unknown types")
    offsets = [records.dtype.fields[name][1] for name in ("head", *_VARYING)]
    layout = {"names": ["head", *_VARYING], "formats": [records.dtype["head"], _REFERENCE, _REFERENCE]}
    dtype = np.dtype(layout | {"offsets": offsets, "itemsize": records.dtype.itemsize})  # type: ignore
    claimed = 0
    for block in (
        _stored_blocks(records, dtype, path) if _is_plain(records) else _converted_blocks(records, dtype)
    ):
        claimed += 4 * sum(int(block[name]["length"].sum(dtype=np.int64)) for name in _VARYING)
        require_stored(claimed, path.stat().st_size, path, "ISMRMRD")
        yield block


def _stored_samples(path: Path, references: np.ndarray, base: int, rows: np.ndarray) -> Iterator[Samples]:
    """Read samples straight from the heap. HDF5 would load whole collections and copy each number thrice."""
    with reading(path, "ISMRMRD"), path.open("rb", buffering=0) as file:
        heap = _Heap(file, base, path)
        for (along, values), samples in zip(references[rows["address"]].tolist(), rows["samples"].tolist()):
            positions = heap.read(*along).reshape(samples, -1)[:, :3] if along[0] >= 2 * samples else None
            yield heap.read(*values).view("<c8").reshape(-1, samples), positions


class _Heap:
    """HDF5's global heap: collections of numbered objects, whose addresses count from the byte `base`."""

    def __init__(self, file: BinaryIO, base: int, path: Path) -> None:
        self.file, self.base, self.path = file, base, path
        self.collections: dict[int, dict[int, tuple[int, int]]] = {}

    def read(self, length: int, collection: int, index: int) -> np.ndarray:
        """One object, which is `length` floats."""
        if collection not in self.collections:
            self.collections[collection] = heap_objects(self._bytes, self.base + collection, self.path)
        start, size = self.collections[collection].get(index, (0, -1))
        if size != 4 * length:
            raise broken_heap(self.path, collection)
        return np.frombuffer(self._bytes(start, size), "<f4")

    def _bytes(self, start: int, size: int) -> bytes:
        self.file.seek(start)
        stored = self.file.read(size)
        while len(stored) < size:
            if not (more := self.file.read(size - len(stored))):
                raise broken_heap(self.path, start)
            stored += more
        return stored


def _converted_samples(path: Path, name: str, rows: np.ndarray) -> Iterator[Samples]:
    """Read samples through HDF5, from the dataset `name`."""
    with reading(path, "ISMRMRD"), open_hdf5(path) as file:
        records = file[name]
        for start in range(0, len(rows), _BLOCK):
            part = rows[start : start + _BLOCK]
            block = records[part["address"]]
            for row, values, positions in zip(part, block["data"], block["traj"]):
                data = np.asarray(values, np.float32).view(np.complex64).reshape(row["coils"], row["samples"])
                positions = positions.reshape(row["samples"], -1)
                yield data, positions[:, :3] if positions.shape[1] >= 2 else None


def _stored_blocks(records: h5py.Dataset, dtype: np.dtype, path: Path) -> Iterator[np.ndarray]:
    count, stored = len(records), records.id
    if not records.chunks:
        for start in range(0, count, _HEADS_BLOCK):
            offset = stored.get_offset() + start * dtype.itemsize
            yield np.fromfile(path, dtype, min(_HEADS_BLOCK, count - start), offset=offset)
        return
    (chunk,) = records.chunks
    step = chunk * max(1, _HEADS_BLOCK // chunk)
    chunks = _chunks(records, path)
    for start in range(0, count, step):
        yield np.frombuffer(b"".join(islice(chunks, step // chunk)), dtype, min(step, count - start))


def _chunks(records: h5py.Dataset, path: Path) -> Iterator[bytes]:
    """The bytes of each chunk, in order. Writers give each record its own, so one search for each would be slow."""
    size, starts = records.chunks[0] * records.dtype.itemsize, range(0, len(records), records.chunks[0])
    # Some versions of HDF5 cannot list chunks, and others leave a user block out of their offsets.
    if not hasattr(records.id, "chunk_iter") or records.file.userblock_size:
        yield from (records.id.read_direct_chunk((start,))[1] for start in starts)
        return
    offsets: dict[int, int] = {}
    records.id.chunk_iter(lambda chunk: offsets.__setitem__(chunk.chunk_offset[0], chunk.byte_offset))
    require_stored(size, path.stat().st_size, path, "ISMRMRD")
    with path.open("rb", buffering=0) as file:
        for start in starts:
            if start not in offsets:
                raise damaged(path, "ISMRMRD", f"readout {start} was never written")
            file.seek(offsets[start])
            yield file.read(size)


def _converted_blocks(records: h5py.Dataset, dtype: np.dtype) -> Iterator[np.ndarray]:
    for start in range(0, len(records), _BLOCK):
        whole = records[start : start + _BLOCK]
        block = np.zeros(len(whole), dtype)
        block["head"] = whole["head"]
        for name in _VARYING:
            block[name]["length"] = [len(values) for values in whole[name]]
        yield block
