"""What the counters of readouts say: which one is time, and where they are irregular."""

from collections.abc import Mapping, Sequence

import numpy as np

from recon.compute.order import distinct
from recon.containers.readouts import COUNTERS, Encoding, Readouts
from recon.errors import InputError, warn
from recon.options.reading import KSpaceOptions

TIME_COUNTERS = ("phase", "repetition", "contrast")
"""The first of these that changes is time. Sets are time only on request."""


def number_lines(rows: np.ndarray) -> np.ndarray:
    """Give imaging readouts that have no line counters their order of acquisition within each image."""
    images = groups(rows, [name for name in (*COUNTERS, "encoding") if name not in ("line", "segment")])
    if np.ptp(rows["line"]) or np.bincount(images).max() == 1:
        return rows
    warn("the readouts have no line counters, so lines are taken in the order of acquisition")
    order = np.argsort(images, kind="stable")
    rows = rows.copy()
    rows["line"][order] = np.arange(len(rows)) - np.searchsorted(images[order], images[order])
    return rows


def alternates(rows: np.ndarray) -> bool:
    """Whether the lines of one image are read in both directions, as in EPI but not in bipolar echoes."""
    image = ["encoding", "slice", "average", "set", *TIME_COUNTERS]
    return groups(rows, [*image, "reversed"]).max(initial=0) > groups(rows, image).max(initial=0)


def report_irregular(rows: np.ndarray, encoding: Encoding) -> None:
    """Warn of what is missing from the imaging `rows` of one encoding, or repeated in them."""
    for name in ("slice", "set", *TIME_COUNTERS):
        found, planned = len(distinct(rows[name])), len(encoding.limits.get(name, ()))
        if found < planned:
            warn(
                f"the file holds {found} of the {planned} {name}s that its header plans; it may be incomplete"
            )
    if not encoding.cartesian:
        return
    if repeated := len(rows) - 1 - groups(rows, COUNTERS).max():
        warn(f"{repeated} readouts have the same counters as another; they are averaged")
    if alternates(rows):
        warn("lines are read in both directions; they are turned round, but ghosts are not corrected")


def time_counter(rows: np.ndarray, options: KSpaceOptions, readouts: Readouts) -> str:
    """The name of the counter whose values are the frames."""
    varying = [name for name in TIME_COUNTERS if np.ptp(rows[name])]
    named = options.time_counter
    if named and not np.ptp(rows[named]):
        others = varying + ["set"] * bool(np.ptp(rows["set"]))
        if others or named == "set":
            advice = f"use --time-counter {' or '.join(others)}" if others else "leave out --time-counter"
            raise InputError(f"its {named} counter never changes; {advice}", readouts.path)
    return named or (varying or TIME_COUNTERS)[0]


def frame_counters(values: np.ndarray, time: str) -> np.ndarray:
    """The counter of each frame. A frame that is missing stays in, empty, so that time runs evenly."""
    found = distinct(values)
    even = np.arange(found[0], found[-1] + 1, np.gcd.reduce(np.diff(found)) or 1)
    if len(even) <= 2 * len(found):
        return even
    warn(f"the {time} counter jumps, so the frames are not evenly spaced in time")
    return found


def groups(rows: np.ndarray | Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    """For each row, a number from 0 that it shares with the rows that agree with it in `names`."""
    numbers = np.zeros(len(rows[names[0]]), np.int64)
    for name in names:
        if rows[name].any():
            numbers = np.unique((numbers << 32) + rows[name], return_inverse=True)[1]
    return numbers
