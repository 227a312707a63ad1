"""ISMRMRD (MRD version 1): an XML header and a list of readouts, in HDF5 or as a stream stored in a file."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from recon.containers.readouts import Readouts, Samples
from recon.errors import InputError
from recon.io.arrays.hdf5 import open_hdf5
from recon.io.arrays.stored import reading
from recon.io.scanner.mrd_header import parse_header
from recon.io.scanner.mrd_heads import HEAD
from recon.io.scanner.mrd_readouts import assemble
from recon.io.scanner.mrd_records import read_header, read_records
from recon.io.scanner.mrd_stream import Kind, decode_samples, read_messages, readout_bytes
from recon.options.reading import KSpaceOptions


class StoredScan(NamedTuple):
    """A scan as its file has it. `read` finds the samples of rows whose address is their index in `heads`."""

    header: Element
    heads: np.ndarray
    read: Callable[[np.ndarray], Iterator[Samples]]


def read_mrd(path: Path, options: KSpaceOptions) -> Readouts:
    """Read the header and the heads of an HDF5 file. `options.key` names the group if there are several."""
    name, stored = stored_in_hdf5(path, options.key)
    readouts = assemble(path, "mrd", *stored, options)
    return replace(readouts, details={"group": name, **readouts.details})


def read_mrd_stream(path: Path, options: KSpaceOptions) -> Readouts:
    """The same for a stream that is stored in a file."""
    return assemble(path, "mrd-stream", *stored_as_stream(path), options)


def stored_in_hdf5(path: Path, key: str | None) -> tuple[str, StoredScan]:
    """The name of the group, and what it holds."""
    with reading(path, "ISMRMRD"), open_hdf5(path) as file:
        group = _find_group(file, key, path)
        return group.name, StoredScan(read_header(group["xml"], path), *read_records(group["data"], path))


def stored_as_stream(path: Path) -> StoredScan:
    """Walk through a stored stream, from head to head. Images, waveforms and texts in it are passed over."""
    text, stored, offsets = "", bytearray(), []
    with reading(path, "ISMRMRD"), path.open("rb", buffering=512) as file:
        for message in read_messages(file, path, skip=lambda size: file.seek(size, os.SEEK_CUR)):
            if message.kind == Kind.HEADER:
                text = message.text
            elif message.kind == Kind.READOUT:
                stored += message.head
                offsets.append(message.offset)
        if file.read(1):
            raise InputError("holds more after its stream closes; give a file of one scan", path)
    if not offsets:
        raise InputError("is an ISMRMRD stream without readouts; give the raw data", path)
    heads = np.frombuffer(stored, HEAD)
    read = partial(_streamed_samples, path, np.array(offsets), heads["trajectory_dimensions"].copy())
    return StoredScan(parse_header(text, path), heads, read)


def _streamed_samples(
    path: Path, offsets: np.ndarray, dimensions: np.ndarray, rows: np.ndarray
) -> Iterator[Samples]:
    places = np.stack([offsets[rows["address"]], rows["samples"], rows["coils"], dimensions[rows["address"]]])
    with reading(path, "ISMRMRD"), path.open("rb") as file:
        for offset, *sizes in places.T.tolist():
            file.seek(offset)
            yield decode_samples(file.read(readout_bytes(*sizes)), *sizes)


def _find_group(file: h5py.File, key: str | None, path: Path) -> h5py.Group:
    groups = {
        name: item
        for name, item in [("/", file), *file.items()]
        if isinstance(item, h5py.Group) and isinstance(item.get("xml"), h5py.Dataset) and "data" in item
    }
    name = key.strip("/") or "/" if key else next(iter(groups)) if len(groups) == 1 else None
    if not groups and any(isinstance(item, h5py.Group) and "image_0" in item for item in file.values()):
        raise InputError("holds ISMRMRD images and no readouts; give the raw data", path)
    if not groups:
        raise InputError("has no group with an `xml` header and readouts in `data`; give the raw data", path)
    if name not in groups:
        raise InputError(f"holds ISMRMRD data in {', '.join(groups)}; choose one with --key", path)
    return groups[name]
