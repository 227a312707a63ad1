"""Any scan that can be read, as the messages that a scanner would have sent."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.lib.recfunctions import assign_fields_by_name

from recon.containers.readouts import Readouts
from recon.frozen import frozen
from recon.io import mrd_writing
from recon.io.detect import READOUT_FORMATS, detect
from recon.io.kspace.opening import open_kspace
from recon.io.mrd_messages import CLOSE, readout_message, text_message
from recon.io.scanner.mrd import stored_as_stream, stored_in_hdf5
from recon.io.scanner.mrd_heads import HEAD
from recon.io.scanner.mrd_readouts import assemble
from recon.io.scanner.mrd_stream import Kind
from recon.io.scanner.opening import read_readouts
from recon.io.trajectories.placing import is_described, placed_readouts
from recon.options.reading import KSpaceOptions
from recon.pipelines.send.unsorting import as_readouts

_NAMESPACE = "http://www.ismrm.org/ISMRMRD"
_READING_ONLY = {"key", "keep_patient", "trajectory"}
"""Any other option of reading changes the frames, so the scan is sorted before it is sent."""
_BLOCK = 1024
_LAST_IN_SLICE = 1 << 7


@frozen
class Replay:
    """A header, and the readouts that follow it."""

    header: str
    readouts: Callable[[], Iterator[bytes]]
    times: np.ndarray
    """For each readout, seconds on the scanner's clock; 0 where that is not known."""
    imaging: np.ndarray
    """bool: which of them belong to images."""
    sources: tuple[Path, ...]

    def messages(self) -> Iterator[bytes]:
        """The whole stream."""
        yield text_message(Kind.HEADER, self.header)
        yield from self.readouts()
        yield CLOSE


def open_replay(path: Path, options: KSpaceOptions) -> Replay:
    """ISMRMRD goes as it is, other scanners' readouts in their order, and arrays frame by frame."""
    format, changed = detect(path).format, options.changed().keys() & vars(KSpaceOptions()).keys()
    if (
        format not in READOUT_FORMATS
        or changed - _READING_ONLY
        or (options.trajectory and not is_described(options))
    ):
        return _translated(as_readouts(open_kspace(path, options)), marks_frames=True)
    if not format.startswith("mrd"):
        return _translated(placed_readouts(read_readouts(path, format, options), options))
    header, heads, read = stored_in_hdf5(path, options.key)[1] if format == "mrd" else stored_as_stream(path)
    readouts = assemble(path, format, header, heads, read, options)
    if (placed := placed_readouts(readouts, options)) is not readouts:
        return _translated(placed)

    def verbatim() -> Iterator[bytes]:
        for start in range(0, len(heads), _BLOCK):
            block = slice(start, start + _BLOCK)
            yield from map(readout_message, _packed(heads[block]), read(readouts.table[block]))

    header.set("xmlns", _NAMESPACE)
    header.attrib = {name: value for name, value in header.attrib.items() if not name.startswith("{")}
    table = readouts.table
    return Replay(ElementTree.tostring(header, "unicode"), verbatim, table["time"], table["image"], (path,))


def _packed(heads: np.ndarray) -> np.ndarray:
    """HDF5 may order, pad and widen the fields as it likes."""
    packed = np.zeros(len(heads), HEAD)
    assign_fields_by_name(packed, heads)
    return packed


def _translated(readouts: Readouts, marks_frames: bool = False) -> Replay:
    """With `marks_frames`, the table is sorted by frames, and the last readout of each is flagged."""
    table = readouts.table
    table = table[table["image"] | table["calibration"] | table["noise"]]
    frames = table[["encoding", "slice", "set", "repetition"]]
    ends = marks_frames & table["image"] & np.append(frames[1:] != frames[:-1], True)

    def translated() -> Iterator[bytes]:
        records = (
            record for block in mrd_writing.records(replace(readouts, table=table)) for record in block
        )
        for record, is_last in zip(records, ends):
            head, dimensions = np.array(record["head"]), record["head"]["trajectory_dimensions"]
            head["flags"] |= np.uint64(_LAST_IN_SLICE * is_last)
            positions = record["traj"].reshape(-1, dimensions) if dimensions else None
            yield readout_message(head, (record["data"].view("<c8"), positions))

    header = mrd_writing.header(readouts.encodings).decode()
    return Replay(header, translated, table["time"], table["image"], readouts.sources or (readouts.path,))
