"""Write readouts as ISMRMRD (MRD version 1) in HDF5, as a scanner's converter would."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import h5py
import numpy as np

from recon.containers.readouts import COUNTERS, Encoding, Readouts, Space
from recon.io.arrays.hdf5 import create_hdf5
from recon.io.mrd_messages import AXES
from recon.io.scanner.mrd_heads import (
    CALIBRATION,
    CALIBRATION_AND_IMAGING,
    COUNTER_NAMES,
    FIELD_NAMES,
    HEAD,
    NOISE,
    REVERSED,
)
from recon.io.scanner.siemens import TICK

_RECORD = np.dtype([("head", HEAD), ("traj", h5py.vlen_dtype("<f4")), ("data", h5py.vlen_dtype("<f4"))])
_BLOCK = 1024
_FREQUENCY = 63_870_000
"""Hertz, at 1.5 T. The schema demands one."""


def write_mrd(readouts: Readouts, path: Path, sequence: Mapping[str, Sequence[float]] | None = None) -> None:
    """Write `readouts`, whole or not at all. `sequence` holds the header's sequence parameters, such as TI."""
    with create_hdf5(path) as file:
        group = file.create_group("dataset")
        group.create_dataset("xml", (1,), h5py.string_dtype("ascii"))[0] = header(
            readouts.encodings, sequence
        )
        stored = group.create_dataset("data", (len(readouts.table),), _RECORD, maxshape=(None,), chunks=(64,))
        for number, block in enumerate(records(readouts)):
            stored[number * _BLOCK : number * _BLOCK + len(block)] = block


def records(readouts: Readouts) -> Iterator[np.ndarray]:
    """Blocks of records, each with a `head`, and float32 `traj` and `data`."""
    for start in range(0, len(readouts.table), _BLOCK):
        rows = readouts.table[start : start + _BLOCK]
        block = np.zeros(len(rows), _RECORD)
        block["head"] = _heads(rows, start)
        block["head"]["sample_time_us"] = 1e6 * rows["dwell"]
        for index, (data, positions) in enumerate(readouts.read(rows)):
            positions = np.zeros((0, 0)) if positions is None else positions
            block["head"]["trajectory_dimensions"][index] = positions.shape[1]
            block["traj"][index] = positions.astype("<f4").ravel()
            block["data"][index] = data.astype("<c8").ravel().view("<f4")
        yield block


def header(encodings: Sequence[Encoding], sequence: Mapping[str, Sequence[float]] | None = None) -> bytes:
    """The XML header."""
    root = Element("ismrmrdHeader", xmlns="http://www.ismrm.org/ISMRMRD")
    _add(root, "experimentalConditions", H1resonanceFrequency_Hz=_FREQUENCY)
    for encoding in encodings:
        element = SubElement(root, "encoding")
        _add_space(element, "encodedSpace", encoding.encoded)
        _add_space(element, "reconSpace", encoding.output)
        limits = SubElement(element, "encodingLimits")
        for name in filter(encoding.limits.get, COUNTERS):
            values, tag = encoding.limits[name], COUNTER_NAMES.get(name, name).replace("encode", "encoding")
            _add(limits, tag, minimum=values[0], maximum=values[-1], center=encoding.centres.get(name, 0))
        SubElement(element, "trajectory").text = "cartesian" if encoding.cartesian else "other"
    if sequence:
        element = SubElement(root, "sequenceParameters")
        for tag, numbers in sequence.items():
            for number in numbers:
                SubElement(element, tag).text = f"{number:.9g}"
    return tostring(root)


def _heads(rows: np.ndarray, start: int) -> np.ndarray:
    heads = np.zeros(len(rows), HEAD)
    heads["version"], heads["scan_counter"] = 1, start + np.arange(len(rows))
    for ours, theirs in FIELD_NAMES.items():
        heads[theirs] = rows[ours]
    heads["available_channels"] = rows["coils"]
    for counter in COUNTERS:
        heads["idx"][COUNTER_NAMES.get(counter, counter)] = rows[counter]
    for axis, name in enumerate(AXES):
        heads[name] = rows["directions"][:, axis]
    heads["acquisition_time_stamp"] = np.rint(rows["time"] / TICK)
    heads["physiology_time_stamp"][:, 0] = np.rint(rows["trigger_time"] / TICK)
    calibration, image = rows["calibration"], rows["image"]
    flags = {
        NOISE: rows["noise"],
        CALIBRATION: calibration & ~image,
        CALIBRATION_AND_IMAGING: calibration & image,
        REVERSED: rows["reversed"],
    }
    heads["flags"] = sum(chosen.astype(np.int64) << (number - 1) for number, chosen in flags.items())
    return heads


def _add_space(parent: Element, tag: str, space: Space) -> None:
    element = SubElement(parent, tag)
    _add(element, "matrixSize", **dict(zip("xyz", space.matrix[::-1])))
    _add(element, "fieldOfView_mm", **dict(zip("xyz", (space.lengths or (0, 0, 0))[::-1])))


def _add(parent: Element, tag: str, **children: float) -> None:
    element = SubElement(parent, tag)
    for name, value in children.items():
        SubElement(element, name).text = str(value)
