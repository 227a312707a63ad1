"""The frames of one slice, from their readouts to their images: when to refine, and when to let go."""

from functools import cache, partial

import numpy as np

from recon.containers.frame import Frame
from recon.containers.kspace import KSpace, KSpaceSeries
from recon.errors import InputError, NotEnoughMemory
from recon.frozen import frozen
from recon.io.mrd_messages import IMAGE_COUNTERS
from recon.mri.readouts.geometry import place_slices
from recon.options.stream import LiveOptions
from recon.pipelines.stream.follower import CALIBRATION_FRAMES, Follower
from recon.pipelines.stream.framing import Framer
from recon.pipelines.stream.pace import Pace
from recon.pipelines.stream.scan import LiveScan, Readout

LONGEST_HOP = 8

_SHORTEST_WINDOW = 2
_COMPUTING_SHARE = 3 / 8
"""Of the lag, that is left for the work itself."""
_PATIENCE = 8
"""Frames to wait for, if the first ones do not suffice for coil maps."""
_TURNED, _MOVED = 0.05, 4.0
"""A slice that turns by this many radians, or moves by this many millimetres, shows something else."""


@frozen
class Schedule:
    """The window moves on by `hop` frames at a time, and a frame leaves once it has seen `ahead` later ones."""

    hop: int
    ahead: int

    @classmethod
    def for_lag(cls, lag: int) -> "Schedule":
        """Without a flag, a frame is known to be finished only when the next begins. So at least one is spare."""
        waited = max(lag - max(int(_COMPUTING_SHARE * lag), 1), 0)
        hop = min(waited + 1 - waited // 3, LONGEST_HOP)
        return cls(hop, waited + 1 - hop)

    def iterations(self, new: int) -> int:
        """For a window with `new` frames. Few long runs do better than many short ones of the same cost."""
        return max(round(2 + 3.2 * self.hop), 4 + new)


class Track:
    """One slice of one series, which began with the readout `first`."""

    def __init__(self, scan: LiveScan, first: Readout, series: int, options: LiveOptions, pace: Pace) -> None:
        self.framer, self.schedule = Framer(scan, first, options), Schedule.for_lag(options.lag)
        self.new = 0
        """Finished frames that no window has seen."""
        self._scan, self._series, self._options, self._pace = scan, series, options, pace
        self._frames: list[list[Readout]] = []
        self._followers: list[Follower] = []
        self._sorted: KSpaceSeries | None = None
        self._waiting = self._sent = self._known = self._put_off = 0
        self._place = first.head

    @property
    def is_starting(self) -> bool:
        """Whether the next window is the first."""
        return not self._known

    @property
    def is_due(self) -> bool:
        """Whether the window should move on."""
        return self.new >= max(self.schedule.hop + self.schedule.ahead * self.is_starting, self._put_off)

    def add(self, frame: list[Readout]) -> list[Frame]:
        """Queue a finished `frame`. If the slice has moved, the earlier ones are finished and returned."""
        images = []
        if _has_moved(self._place, frame[0].head):
            images, self._place = self.advance(to_the_end=True), frame[0].head
            self.forget()
        self._frames.append(frame)
        self.new += 1
        self._waiting += 1
        return images

    def advance(self, to_the_end: bool = False) -> list[Frame]:
        """Refine the new frames. Returns those that have seen enough later ones, or all that wait."""
        if self.new:
            try:
                self._refine()
            except InputError as error:
                if to_the_end or self._known or self.new >= _PATIENCE or isinstance(error, NotEnoughMemory):
                    self.new = self._waiting = 0
                    self.forget()
                    raise
                self._put_off = 2 * self.new
                return []
        kept = 0 if to_the_end else min(self.schedule.ahead, self._waiting)
        leaving = slice(-self._waiting, -kept or None)
        frames = self._finished(leaving) if self._waiting > kept else []
        self._waiting, self._frames = kept, self._frames[-CALIBRATION_FRAMES:]
        return frames

    def forget(self) -> None:
        """Free what was learnt of the slice. No frame may be waiting."""
        self._frames, self._followers, self._sorted, self._known, self._put_off = [], [], None, 0, 0

    def _refine(self) -> None:
        @cache
        def series(count: int, calibrating: bool) -> KSpaceSeries:
            return self._scan.series(self._frames[-count:], calibrating)

        def latest(index: int, count: int, calibrating: bool) -> KSpace:
            return series(count, calibrating).read_slice(index)

        window = min(max(self.new + self.schedule.ahead, _SHORTEST_WINDOW), len(self._frames))
        self._sorted = series(window, False)
        if len(self._followers) != self._sorted.slices:  # the partitions of a stack
            self._followers = [Follower(self._options, self._pace) for _ in range(self._sorted.slices)]
        for index, follower in enumerate(self._followers):
            follower.advance(partial(latest, index), self.new, window, self.schedule.iterations(self.new))
        self._known, self.new, self._put_off = self._known + self.new, 0, 0

    def _finished(self, chosen: slice) -> list[Frame]:
        planes = [follower.magnitudes(chosen) for follower in self._followers]
        images = planes[0] if len(planes) == 1 else np.stack(planes, 1)
        return [self._frame(image, readouts) for image, readouts in zip(images, self._frames[chosen])]

    def _frame(self, image: np.ndarray, readouts: list[Readout]) -> Frame:
        assert self._sorted is not None
        central, index = self._central(readouts), self._sent
        row = self._scan.row(central)
        counters = {name: int(row[name][0]) for name in IMAGE_COUNTERS}
        self._sent += 1
        return Frame(
            image=image,
            index=index,
            series=self._series,
            counters=counters | {"phase": 0, "repetition": index} if self.framer.spokes else counters,
            geometry=place_slices([row], self._sorted.geometry.voxel_size)[1],
            time=float(row["time"][0]),
            iterations=self._followers[0].iterations,
            last_readout=readouts[-1].number,
            head=central.head,
        )

    def _central(self, readouts: list[Readout]) -> Readout:
        """The line nearest to k = 0, which sets the contrast; of spokes, the middle one."""
        if not (self._sorted and self._sorted.cartesian):
            return readouts[len(readouts) // 2]
        encoding = self._scan.encodings[readouts[0].head["encoding_space_ref"]]
        counters = np.array([one.head["idx"] for one in readouts])
        distances = sum(
            abs(
                counters[f"kspace_encode_step_{step}"].astype(int) - (encoding.centres.get(name) or size // 2)
            )
            for step, name, size in zip((2, 1), ("partition", "line"), encoding.encoded.matrix)
        )
        return readouts[int(np.argmin(distances))]


def _has_moved(start: np.void, now: np.void) -> bool:
    """Breathing may carry a slice along in its plane or a little across it; an operator moves it further."""
    with np.errstate(all="ignore"):
        turn = max(np.linalg.norm(now[axis] - start[axis]) for axis in ("read_dir", "phase_dir"))
        return bool(
            turn > _TURNED or abs((now["position"] - start["position"]) @ start["slice_dir"]) > _MOVED
        )
