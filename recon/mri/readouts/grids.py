"""Where each readout of a series belongs on the Cartesian grid."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from recon.compute.memory import require_memory
from recon.compute.order import distinct, median
from recon.containers.kspace import KSpace, line_table
from recon.containers.readouts import Encoding, Readouts, Samples
from recon.errors import InputError, warn
from recon.mri.readouts.counters import groups

_LEAST_SPAN = 1 / 8  # of each axis of the header's matrix, that the readouts must span
_LEAST_FILLED = 1 / 2000  # of a series' lines, that must be measured


def checked_samples(readouts: Readouts, rows: np.ndarray) -> Iterator[Samples]:
    """The samples of `rows`, without those that are to be discarded, and known to be finite."""
    ends = zip(rows["discard_pre"].tolist(), (rows["samples"] - rows["discard_post"]).tolist())
    for (start, stop), (data, positions) in zip(ends, readouts.read(rows)):
        data, positions = data[:, start:stop], None if positions is None else positions[start:stop]
        # NumPy vectorises the test for real numbers only.
        numbers = data.view(data.real.dtype) if data.strides[1] == data.itemsize else data
        if not np.isfinite(numbers).all() or (positions is not None and not np.isfinite(positions).all()):
            cause = "non-finite values (NaN or infinity) in a readout"
            raise InputError(f"{cause}; convert or copy the file again", readouts.path)
        yield data, positions


def same_coils(table: np.ndarray, like: np.void) -> np.ndarray:
    """Which readouts came through the coils of `like`. One that names no set of coils may be of any."""
    unnamed = (table["coil_set"] == 0) | (like["coil_set"] == 0)
    return (table["coils"] == like["coils"]) & (unnamed | (table["coil_set"] == like["coil_set"]))


class CartesianGrid:
    """The encoded grid of the series that has the readouts `rows` and these values of its `time` counter."""

    def __init__(self, readouts: Readouts, rows: np.ndarray, time: str, frames: np.ndarray) -> None:
        self.readouts, self.time, self.frames = readouts, time, frames
        encoding = readouts.encodings[rows["encoding"][0]]
        self.space, self.all_frames = encoding.encoded, len(frames)
        self.grid = self.space.matrix if self.space.matrix[0] > 1 else self.space.matrix[1:]
        self.shape = (len(frames), int(rows["coils"][0]), *self.grid)
        self.centres = _centres(rows, encoding)
        self._check(rows)

    def fill(self, rows: np.ndarray) -> KSpace:
        """Read one slice. Samples that land on the same place are averaged."""
        frames = np.searchsorted(self.frames, rows[self.time])
        kspace = self._average(rows, frames, len(self.frames), self._starts(rows, self.centres))
        if not kspace.mask.any():
            raise InputError("is damaged: a slice has no readout inside the matrix", self.readouts.path)
        return replace(kspace, calibration=self._calibration(rows, kspace))

    def listed(self, rows: np.ndarray) -> KSpace:
        """Read one slice as one frame with a readout for each row, for gating to sort."""
        needed = 12 * len(rows) * self.shape[1] * self.grid[-1]
        require_memory(needed, f"gating {len(rows)} readouts", "use a larger machine", self.readouts.path)
        kspace = self._average(
            rows, np.zeros(len(rows), int), 1, self._starts(rows, self.centres), apart=True
        )
        return replace(kspace, calibration=self._calibration(rows, kspace))

    def bytes_needed(self, rows: np.ndarray) -> int:
        """For `fill`: the packed samples, and a few bytes for each point of the grid."""
        frames, coils, *grid = self.shape
        most = min(np.unique(rows[self.time], return_counts=True)[1].max(), math.prod(grid[:-1]))
        return 12 * frames * coils * int(most) * grid[-1] + (frames + 16 * coils) * math.prod(grid)

    def averages(self, rows: np.ndarray) -> float:
        """How often the typical line of a slice was measured."""
        return median(np.bincount(groups(rows, (self.time, "partition", "line"))))

    def _starts(self, rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """The index (z, y, x) of each readout's first sample that is kept, after undoing a reversal."""
        stored = rows["centre_sample"]
        turned = np.where(rows["reversed"], rows["samples"] - 1 - stored, stored)
        echo = np.where(stored > 0, turned, rows["samples"] // 2)
        first = np.where(rows["reversed"], rows["discard_post"], rows["discard_pre"])
        offsets = np.stack([rows["partition"] - centres[0], rows["line"] - centres[1], first - echo], axis=1)
        return offsets + np.array(self.space.matrix) // 2

    def _inside(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """How many samples of each readout lie on the grid."""
        *lines, width = self.space.matrix
        on_grid = ((starts[:, :2] >= 0) & (starts[:, :2] < lines)).all(axis=1)
        return on_grid * (np.clip(starts[:, 2] + _kept(rows), 0, width) - np.clip(starts[:, 2], 0, width))

    def _check(self, rows: np.ndarray) -> None:
        if self.space.matrix[:2] == (1, 1) and not np.ptp(rows["line"]):
            cause = "measures a single line of k-space, as spectroscopy and projections do"
            raise InputError(f"{cause}; give a scan of images", self.readouts.path)
        starts = self._starts(rows, self.centres)
        span = np.append(np.ptp(starts[:, :2], axis=0) + 1, _kept(rows).max())
        lines = len(self.frames) * len(distinct(rows["slice"])) * math.prod(self.grid[:-1])
        inside = self._inside(rows, starts)
        lost = 1 - inside.sum() / _kept(rows).sum()
        sizes = f"a matrix of {_size(self.space.matrix)}, and its readouts span {_size(span)}"
        if np.any(span < _LEAST_SPAN * np.array(self.space.matrix)) or len(rows) < _LEAST_FILLED * lines:
            cause = f"its header claims far more than it holds: {sizes}, in {len(rows)} of {lines} lines"
            raise InputError(f"{cause}; convert or copy it again", self.readouts.path)
        if lost > 0.4:
            cause = f"{lost:.0%} of its samples lie outside k-space: its header gives {sizes}"
            raise InputError(f"{cause}; correct encodedSpace or the centres", self.readouts.path)
        if lost > 0.02 or not inside.all():
            warn(f"{lost:.1%} of the samples lie outside the encoded matrix, and are left out")

    def _average(
        self, rows: np.ndarray, frames: np.ndarray, count: int, starts: np.ndarray, apart: bool = False
    ) -> KSpace:
        """`count` frames of `rows`, each added to its entry of `frames`, or with `apart` given a readout of its own."""
        *space, width = self.space.matrix
        lengths = self._inside(rows, starts)
        line_of = np.ravel_multi_index(tuple(starts[:, :2].T), space, mode="clip")
        measured = np.zeros((count, math.prod(space)), bool)
        measured[frames[lengths > 0], line_of[lengths > 0]] = True
        lines = line_of[None] if apart else line_table(measured)
        data = np.zeros((count, self.shape[1], lines.shape[1], width), np.complex64)
        hits = np.zeros((count, lines.shape[1], width), np.float32)
        slots = np.arange(len(rows)) if apart else measured.cumsum(1)[frames, line_of] - 1
        places = np.stack([frames, slots, starts[:, 2], lengths, rows["reversed"]], axis=1).tolist()
        seen = set()
        for (samples, _), (frame, slot, x, length, backwards) in zip(
            checked_samples(self.readouts, rows), places
        ):
            if length:
                samples = (samples[:, ::-1] if backwards else samples)[:, max(-x, 0) :][:, :length]
                columns = slice(max(x, 0), max(x, 0) + length)
                if (frame, slot) in seen:
                    samples = samples + data[frame, :, slot, columns]
                seen.add((frame, slot))
                data[frame, :, slot, columns] = samples
                hits[frame, slot, columns] += 1
        if hits.max() > 1:
            data /= np.maximum(hits, 1)[:, None]
        return KSpace(data=data, mask=hits > 0, grid=self.grid, lines=lines)

    def _calibration(self, imaging: np.ndarray, kspace: KSpace) -> np.ndarray | None:
        """The slice's reference lines, if some of them are not imaging lines as well."""
        rows = self._reference_rows(imaging[0])
        if len(self.frames) < self.all_frames:  # a window of time takes its own, if it has any
            own = (rows[self.time] >= self.frames[0]) & (rows[self.time] <= self.frames[-1])
            rows = rows[own] if own.any() else rows
        if rows["image"].all():
            return None
        centres = self.centres
        if not rows["image"].any():
            centres = _reference_centres(rows, centres)
        starts = self._starts(rows, centres)
        reference = self._average(rows, np.zeros(len(rows), int), 1, starts)
        (block,), (known,) = reference.data_on_grid(), reference.mask_on_grid()
        if not known.any():
            return None
        # Some writers flag only the lines that imaging leaves out: take the others from the images.
        box: Any = (..., *(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(known)))
        mean = kspace.summed(kspace.data)[box] / np.maximum(
            kspace.summed(kspace.mask.astype(np.float32))[box], 1
        )
        block[box] = np.where(known[box], block[box], mean)
        return block

    def _reference_rows(self, like: np.void) -> np.ndarray:
        """Calibration readouts for the slice of `like`: of its own set and contrast, where there are any."""
        table, lengths = self.readouts.table, self.space.lengths
        same_view = [
            number
            for number, encoding in enumerate(self.readouts.encodings)
            if number == like["encoding"] or (lengths and encoding.encoded.lengths == lengths)
        ]
        chosen = table["calibration"] & (table["slice"] == like["slice"]) & same_coils(table, like)
        rows = table[chosen & np.isin(table["encoding"], same_view)]
        for name in ("encoding", "set", "contrast") if len(rows) else ():
            rows = rows[rows[name] == (like[name] if like[name] in rows[name] else rows[name][0])]
        return rows


def _centres(rows: np.ndarray, encoding: Encoding) -> np.ndarray:
    """The partition and line at k = 0. A centre of 0 is taken as not set if the lines then do not fit."""
    centres = []
    for name, size in zip(("partition", "line"), encoding.encoded.matrix):
        centre = encoding.centres.get(name)
        unset = centre is None or (centre == 0 and rows[name].max() > size // 2)
        centres.append(rows[name].min() if size == 1 else size // 2 if unset else centre)
    return np.array(centres)


def _reference_centres(rows: np.ndarray, imaging: np.ndarray) -> np.ndarray:
    """A separate reference scan may count its own lines from 0; then k = 0 is in their middle."""
    counters = np.stack([rows["partition"], rows["line"]])
    low, high = counters.min(axis=1), counters.max(axis=1)
    return np.where((low <= imaging) & (imaging <= high), imaging, (low + high + 1) // 2)


def _kept(rows: np.ndarray) -> np.ndarray:
    return rows["samples"] - rows["discard_pre"] - rows["discard_post"]


def _size(matrix: tuple[int, ...] | np.ndarray) -> str:
    return " × ".join(map(str, matrix[::-1]))
