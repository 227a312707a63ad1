"""What a stream has told of its scan so far, and the file path's sorter applied to a few of its frames."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from recon.containers.kspace import KSpaceSeries
from recon.containers.readouts import Samples
from recon.errors import InputError
from recon.io.kspace.layouts import Companions
from recon.io.kspace.non_cartesian import place_samples
from recon.io.scanner.mrd_header import number_of, parse_header, position_offset, read_encodings
from recon.io.scanner.mrd_heads import HEAD, readout_table
from recon.io.scanner.mrd_readouts import assemble
from recon.io.scanner.mrd_stream import Message
from recon.io.trajectories.placing import placed_readouts
from recon.mri.readouts.receivers import NOISE_READOUTS
from recon.mri.readouts.sorting import sort_readouts
from recon.options.reading import KSpaceOptions

_LARGEST_SAMPLE = 1e30
"""Beyond it, a Fourier transform may overflow single precision."""
_PLACE = ("slice", "set", "contrast", "kspace_encode_step_1", "kspace_encode_step_2")
_AS_IT_IS = KSpaceOptions()


class Readout(NamedTuple):
    """One readout, and its number in the stream, from 1."""

    head: np.void
    message: Message
    number: int

    @property
    def size(self) -> int:
        """About the bytes that it takes, with the objects that hold it."""
        return len(self.message.data) + 1024


class LiveScan:
    """The header of the stream called `name`, its latest noise, and the latest of each reference line."""

    def __init__(self, text: str, name: Path) -> None:
        self.name, self.header = name, parse_header(text, name)
        self.encodings = read_encodings(self.header, name)
        self.last_average = number_of(self.header, "encoding/encodingLimits/average/maximum") or 0
        self.held = 0
        """Bytes of noise and reference lines."""
        self._offset, self._count = position_offset(self.header), 0
        self._noise: deque[Readout] = deque()
        self._reference: dict[tuple[int, ...], Readout] = {}
        self._role = lru_cache(256)(self._role_of)

    def take(self, message: Message) -> Readout | None:
        """Note a readout, and return it if it belongs to an image."""
        self._count += 1
        head = np.frombuffer(message.head, HEAD)[0]
        readout, role = Readout(head, message, self._count), self._role(int(head["flags"]))
        if not message.data or not head["active_channels"] or role is None:
            return None
        self._check(readout)
        if role == "noise":
            self._noise.append(readout)
            self.held += readout.size - (
                self._noise.popleft().size if len(self._noise) > NOISE_READOUTS else 0
            )
        elif role == "calibration":
            place = (
                head["encoding_space_ref"],
                head["active_channels"],
                *(head["idx"][name] for name in _PLACE),
            )
            self.held += readout.size - (self._reference[place].size if place in self._reference else 0)
            self._reference[place] = readout
        return readout if role == "image" else None

    def row(self, readout: Readout) -> np.ndarray:
        """The sorter's table of this one readout."""
        return readout_table(np.array([readout.head]), self.header, self._offset)[0]

    def series(self, frames: Sequence[Sequence[Readout]], calibrating: bool) -> KSpaceSeries:
        """These `frames` of one slice, as a file of them would open. `calibrating` adds noise and reference lines."""
        first = frames[0][0].head
        own = (one for one in self._reference.values() if one.head["idx"]["slice"] == first["idx"]["slice"])
        others = [*self._noise, *own] if calibrating else []
        listed = [*others, *(readout for frame in frames for readout in frame)]
        heads = np.frombuffer(bytearray().join(one.message.head for one in listed), HEAD)
        counters = heads["idx"][len(others) :]
        counters["phase"] = 0
        counters["contrast"], counters["set"] = first["idx"]["contrast"], first["idx"]["set"]
        counters["repetition"] = np.repeat(np.arange(len(frames)), list(map(len, frames)))

        def read(rows: np.ndarray) -> Iterator[Samples]:
            return (listed[address].message.samples() for address in rows["address"].tolist())

        readouts = assemble(self.name, "mrd-stream", self.header, heads, read, _AS_IT_IS)
        # What the header plans for the whole scan is not missing from a window.
        encodings = tuple(
            replace(
                one, limits={name: one.limits[name] for name in ("line", "partition") if name in one.limits}
            )
            for one in readouts.encodings
        )
        readouts = placed_readouts(replace(readouts, encodings=encodings), _AS_IT_IS)
        series = sort_readouts(readouts, _AS_IT_IS).series[0]
        return (
            series if series.cartesian else place_samples(series, Companions(), None, _AS_IT_IS, self.name)[0]
        )

    def _role_of(self, flags: int) -> str | None:
        head = np.zeros(1, HEAD)
        head["flags"], head["number_of_samples"], head["active_channels"] = flags, 1, 1
        (row,), _ = readout_table(head, self.header, self._offset)
        return next((role for role in ("image", "noise", "calibration") if row[role]), None)

    def _check(self, readout: Readout) -> None:
        """Refuse at once what would spoil the frames before it."""
        head, where = readout.head, f"readout {readout.number:,}"
        if not np.abs(np.frombuffer(readout.message.data, "<f4")).max() < _LARGEST_SAMPLE:
            raise InputError(f"{where} has non-finite or huge values; send the scan again", self.name)
        if int(head["discard_pre"]) + int(head["discard_post"]) >= head["number_of_samples"]:
            raise InputError(f"{where} discards all of its samples; send the scan again", self.name)
        if self._role(int(head["flags"])) != "image":
            return
        if (number := head["encoding_space_ref"]) >= len(self.encodings):
            raise InputError(f"{where} uses encoding {number}, which the header lacks; correct it", self.name)
        if not self.encodings[number].cartesian and head["trajectory_dimensions"] < 2:
            advice = "send each readout with its trajectory, as `recon send` does"
            raise InputError(f"is non-Cartesian, and {where} has no sample positions; {advice}", self.name)
