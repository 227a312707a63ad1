"""The bytes of a Siemens twix file: its measurements, their protocols, and their readouts.

twixtools defines the structures and parses the protocol. The walk through the file is ours, because
`twixtools.read_twix` reads every sample on the way, and takes a file that is cut short for a whole one.
"""

import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from twixtools import hdr_def, helpers, mdh_def, twixprot

from recon.containers.readouts import Samples
from recon.errors import InputError
from recon.frozen import frozen
from recon.io.arrays.stored import damaged, reading

_SECTIONS = ("MeasYaps", "Config", "Dicom", "Meas")
_LENGTH_BITS = 2**25 - 1
_CLOSING, _PHYSIOLOGY = (1 << mdh_def.mask_dict[name] for name in ("ACQEND", "SYNCDATA"))


@frozen(kw_only=True)
class Measurement:
    """The protocol and the readout headers (MDH) of one measurement."""

    path: Path
    count: int
    """Of the measurements in the file."""
    multi_raid: bool
    """Software VD and later, as against VB."""
    protocol: dict[str, dict[str, Any]]
    text: str
    """The protocol as it is stored, for what twixtools does not parse."""
    heads: np.ndarray
    addresses: np.ndarray

    def read(self, rows: np.ndarray) -> Iterator[Samples]:
        """The samples of some `READOUT`s."""
        before_all, before_each = _padding(self.multi_raid)
        with reading(self.path, "Siemens twix"), self.path.open("rb") as file:
            for address, coils, samples in rows[["address", "coils", "samples"]].tolist():
                file.seek(address + before_all)
                channels = _read(file, coils * (before_each + 8 * samples), self.path)
                yield np.frombuffer(channels, "<c8").reshape(coils, -1)[:, before_each // 8 :], None


def read_measurement(path: Path, index: int = -1) -> Measurement:
    """Read one measurement: by default the last, as those before it are adjustments."""
    with path.open("rb") as file:
        _read(file, 8, path)
        multi_raid, count = helpers.idea_version_check(file)
        count = int(count)
        start, end = _extent(file, count, index, path) if multi_raid else (0, os.fstat(file.fileno()).st_size)
        file.seek(start)
        length, sections = struct.unpack("<II", _read(file, 8, path))
        if not 8 <= length <= end - start:
            raise _damaged("its protocol is longer than the measurement", path)
        texts = _sections(_read(file, length - 8, path), sections, path)
        heads, addresses = _walk(file, start + length, end, multi_raid, path)
    return Measurement(
        path=path,
        count=count,
        multi_raid=multi_raid,
        # twixtools makes a list as long as any index that it meets.
        protocol={
            name: twixprot.parse_buffer(re.sub(r"\[\d{5,}\]", "_ignored", text))
            for name, text in texts.items()
        },
        text="\n".join(texts.values()),
        heads=heads,
        addresses=addresses,
    )


def flagged(heads: np.ndarray, *names: str) -> np.ndarray:
    """Which of `heads` have any of these flags."""
    return heads["EvalInfoMask"] & np.uint64(sum(1 << mdh_def.mask_dict[name] for name in names)) != 0


def _extent(file: BinaryIO, count: int, index: int, path: Path) -> tuple[int, int]:
    file.seek(0)
    table = np.frombuffer(
        _read(file, hdr_def.MultiRaidFileHeader.itemsize, path), hdr_def.MultiRaidFileHeader
    )
    entry, size = table[0]["entry"][index % max(count, 1)], os.fstat(file.fileno()).st_size
    start, length = int(entry["off_"]), int(entry["len_"])
    if start + length > size:
        raise _damaged(f"its header claims {start + length} bytes, and it has {size}", path)
    return start, start + length if length else size


def _sections(stored: bytes, count: int, path: Path) -> dict[str, str]:
    """Each section is a name, a zero byte, a length and text."""
    protocol = dict.fromkeys(_SECTIONS, "")
    position = 0
    for _ in range(count):
        start = re.match(rb"(\w{4,40})\0(.{4})", stored[position : position + 48], re.DOTALL)
        if start is None:
            raise _damaged("its protocol cannot be read", path)
        name, length = start[1].decode(), int.from_bytes(start[2], "little")
        position += start.end() + length
        if name in protocol:
            protocol[name] = stored[position - length : position].decode("latin-1")
    return protocol


def _walk(
    file: BinaryIO, position: int, end: int, multi_raid: bool, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    """The header and address of each readout, up to the block that ends the acquisition."""
    layout = np.dtype(mdh_def.Scan_header if multi_raid else mdh_def.VB17_header)
    before_all, before_each = _padding(multi_raid)
    # The length, the flags, the samples and the channels.
    sizes = struct.Struct(f"<I{layout.fields['EvalInfoMask'][1] - 4}xQHH")
    heads = bytearray()
    addresses: list[int] = []
    while True:
        file.seek(position)
        head = _read(file, layout.itemsize, path)
        length, flags, samples, coils = sizes.unpack_from(head)
        if flags & _CLOSING:  # scanners may write its header alone, whatever length that claims
            return np.frombuffer(heads, layout), np.array(addresses, int)
        length = max(length & _LENGTH_BITS, layout.itemsize)
        if not flags & _PHYSIOLOGY:  # a readout's own length is wrong when several were sent as one packet
            length = before_all + coils * (before_each + 8 * samples)
            if not coils or not samples:
                raise _damaged(f"readout {len(addresses)} is empty", path)
            heads += head
            addresses.append(position)
        position += length
        if position > end:
            raise _damaged(f"it ends after {len(addresses)} readouts, before the acquisition does", path)


def _padding(multi_raid: bool) -> tuple[int, int]:
    """Bytes of header before a readout's channels, and before each of them."""
    if multi_raid:
        return np.dtype(mdh_def.Scan_header).itemsize, np.dtype(mdh_def.Channel_header).itemsize
    return 0, np.dtype(mdh_def.VB17_header).itemsize


def _read(file: BinaryIO, length: int, path: Path) -> bytes:
    stored = file.read(length)
    if len(stored) < length:
        raise _damaged("it ends before the acquisition does", path)
    return stored


def _damaged(cause: str, path: Path) -> InputError:
    return damaged(path, "Siemens twix", cause)
