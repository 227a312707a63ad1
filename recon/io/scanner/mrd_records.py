"""The records of an ISMRMRD dataset: a fixed `head`, and `traj` and `data` of varying length."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from recon.containers.readouts import Samples
from recon.errors import InputError
from recon.io.arrays.hdf5 import open_hdf5
from recon.io.arrays.stored import damaged, reading, require_stored

_BLOCK = 128  # whole records read at once
_HEADS_BLOCK = 4096
_VARYING = ("traj", "data")


def read_heads(records: h5py.Dataset, path: Path) -> Iterator[np.ndarray]:
    """Blocks of records, with their lengths in place of `traj` and `data`.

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
    # On disk, a field of varying length is 16 bytes, of which the first four are the length.
    layout = {"names": ["head", *_VARYING], "formats": [records.dtype["head"], "<u4", "<u4"]}
    dtype = np.dtype(layout | {"offsets": offsets, "itemsize": records.dtype.itemsize})  # type: ignore
    plain = not records.id.get_create_plist().get_nfilters() and (records.chunks or records.id.get_offset())
    usual = records.file.id.get_create_plist().get_sizes()[0] == 8
    claimed = 0
    for block in (
        _stored_blocks(records, dtype, path) if plain and usual else _converted_blocks(records, dtype)
    ):
        claimed += 4 * sum(int(block[name].sum(dtype=np.int64)) for name in _VARYING)
        require_stored(claimed, path.stat().st_size, path, "ISMRMRD")
        yield block


def read_samples(path: Path, name: str, rows: np.ndarray) -> Iterator[Samples]:
    """The samples of some `READOUT`s of the dataset `name`."""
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
    for start in range(0, count, step):
        chunks = (stored.read_direct_chunk((at,))[1] for at in range(start, min(start + step, count), chunk))
        yield np.frombuffer(b"".join(chunks), dtype, min(step, count - start))


def _converted_blocks(records: h5py.Dataset, dtype: np.dtype) -> Iterator[np.ndarray]:
    for start in range(0, len(records), _BLOCK):
        whole = records[start : start + _BLOCK]
        block = np.zeros(len(whole), dtype)
        block["head"] = whole["head"]
        for name in _VARYING:
            block[name] = [len(values) for values in whole[name]]
        yield block
