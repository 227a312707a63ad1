"""How much memory a series needs, and the windows of time in which it is solved to need no more."""

import math
from itertools import pairwise

import numpy as np

from recon.compute.memory import available_memory
from recon.containers.kspace import ByFrames, KSpaceSeries
from recon.options.mri import MriOptions

OVERLAP = 8
"""Frames that neighbouring windows share. A window's first and last frames have neighbours on one side only."""
_LONGEST_WHOLE = 128
_SHORTEST_WINDOW, _SHORTEST_IN_NEED = 64, 8
_WINDOW_BYTES = 330_000_000
"""A long series' windows are as long as this allows, so that its images do not depend on the machine."""
_PROGRAM_BYTES = 125_000_000
_SERIES_COPIES = {True: 11, False: 13}
"""That the solver holds, on the grid and off it, where the filters are four times as large."""
_FIELD_MAP_COPIES = 16
_SAMPLE_COPIES = 3
_USABLE_SHARE = 0.8


def windows(series: KSpaceSeries, options: MriOptions) -> list[slice]:
    """Overlapping ranges of frames, of nearly equal length: one, unless the series is long or memory short."""
    frames, each = series.shape[0], _bytes_for_a_frame(series, options)
    if options.undersample or options.fit or options.align:  # these tie all frames together
        return [slice(0, frames)]
    length = frames if frames <= _LONGEST_WHOLE else max(_WINDOW_BYTES // each, _SHORTEST_WINDOW)
    room = _USABLE_SHARE * available_memory() - _fixed_bytes(series)
    length = min(length, max(int(room // each), _SHORTEST_IN_NEED))
    if length >= frames:
        return [slice(0, frames)]
    overlap = min(OVERLAP, length // 4)
    starts = np.linspace(0, frames - overlap, math.ceil((frames - overlap) / (length - overlap)) + 1).astype(
        int
    )
    return [slice(int(start), int(end) + overlap) for start, end in pairwise(starts)]


def memory_needed(series: KSpaceSeries, options: MriOptions, spooled: bool = False) -> int:
    """Peak bytes: one window of one slice, and the images of all, unless a windowed series' are `spooled` to disk."""
    parts = windows(series, options)
    longest = max(part.stop - part.start for part in parts)
    scored = options.reference is not None or options.undersample is not None
    copies = 6 if scored else (2 if series.slices > 1 else 0) if len(parts) == 1 else int(not spooled)
    output = 8 * copies * series.slices * series.shape[0] * math.prod(series.image_shape)
    unwindowed = (
        0 if len(parts) == 1 or isinstance(series.read_slice, ByFrames) else series.shape[0] * _read(series)
    )
    return _fixed_bytes(series) + longest * _bytes_for_a_frame(series, options) + unwindowed + output


def memory_needed_whole(series: KSpaceSeries, options: MriOptions) -> int:
    """Peak bytes of one slice whose frames are all solved at once, however many they are."""
    return _fixed_bytes(series) + series.shape[0] * _bytes_for_a_frame(series, options)


def _fixed_bytes(series: KSpaceSeries) -> int:
    """The program, the table of readouts, and the arrays of coil maps."""
    table = sum(rows.nbytes for rows in series.timeline.rows) if series.timeline else 0
    return _PROGRAM_BYTES + 5 * table + 8 * 8 * series.shape[1] * _pixels(series)


def _bytes_for_a_frame(series: KSpaceSeries, options: MriOptions) -> int:
    """Samples as read and as prepared, and the solver's series. An array file is read as its whole grid first."""
    solving = (
        8 * (_SERIES_COPIES[series.cartesian] + _FIELD_MAP_COPIES * bool(options.field_map)) * _pixels(series)
    )
    if series.timeline is None and series.cartesian:
        return max(_read(series) * (3 + options.validate) // 2, solving + _read(series) // 2)
    cropped = _read(series) * _pixels(series) // math.prod(series.grid) if series.cartesian else _read(series)
    return _read(series) + (_SAMPLE_COPIES + options.validate) * cropped + solving


def _read(series: KSpaceSeries) -> int:
    """Bytes of one frame as it is read."""
    frames, coils, *space = series.shape
    if series.timeline is None or not series.cartesian:
        return 8 * coils * math.prod(space)
    readouts = max(map(len, series.timeline.rows)) / frames
    return int(8 * coils * min(readouts, math.prod(space[:-1])) * space[-1])


def _pixels(series: KSpaceSeries) -> int:
    """Of the solver's images. Readouts lose their oversampling; off the grid, the body seldom needs more."""
    if not series.cartesian:
        return min(math.prod(series.grid), math.prod(series.image_shape) * 5 // 4)
    return math.prod(series.grid[:-1]) * min(series.grid[-1], series.image_shape[-1])
