"""Where a header and its readouts disagree, the readouts decide."""

from dataclasses import replace

import numpy as np

from recon.compute.order import distinct
from recon.containers.readouts import Encoding, Readouts, Space
from recon.errors import warn
from recon.mri.readouts.grids import checked_samples

_PROBED = 256  # readouts that are read to find the echo
_ECHO_REACH = 2  # samples by which a gradient's delay may move it
_CLEARLY_STRONGER = 10


def reconciled(readouts: Readouts) -> Readouts:
    """The same readouts, with the partitions that they show and the echoes of reversed ones in place."""
    table = readouts.table
    encodings = tuple(
        _with_partitions(encoding, table["partition"][table["image"] & (table["encoding"] == number)])
        for number, encoding in enumerate(readouts.encodings)
    )
    return replace(readouts, encodings=encodings, table=_with_stored_echoes(readouts))


def _with_partitions(encoding: Encoding, partitions: np.ndarray) -> Encoding:
    """One partition of many that were planned is no slice but a scan cut short, and stays as it is."""
    if not len(partitions):
        return encoding
    claimed, planned = encoding.encoded.matrix[0], len(encoding.limits.get("partition", ()))
    if not np.ptp(partitions):
        is_slice = claimed == 2 or (claimed > 2 and planned == 1)
        return _with_depth(encoding, 1) if is_slice else encoding
    if claimed > 1 or not encoding.cartesian:
        return encoding
    count = int(partitions.max()) + 1
    centre = encoding.centres.get("partition", 0)
    centre = centre if 0 < centre < count else count // 2
    depth = max(2 * centre, 2 * (count - centre) - 1)
    if len(distinct(partitions)) < 2 + count // 16:  # stray counters, which the grid leaves out
        return encoding
    warn(f"the header describes a slice, but the readouts have partitions: read as a slab of {depth}")
    return replace(_with_depth(encoding, depth), centres={**encoding.centres, "partition": centre})


def _with_depth(encoding: Encoding, depth: int) -> Encoding:
    """Both spaces get `depth` partitions over the thickness of the output."""

    def deepened(space: Space) -> Space:
        lengths = space.lengths and ((encoding.output.lengths or space.lengths)[0], *space.lengths[1:])
        return Space(matrix=(depth, *space.matrix[1:]), lengths=lengths)

    return replace(encoding, encoded=deepened(encoding.encoded), output=deepened(encoding.output))


def _with_stored_echoes(readouts: Readouts) -> np.ndarray:
    """The table, with `centre_sample` of reversed readouts counted as stored, whatever their writer did.

    Siemens, and writers that give all readouts one value, count it after the readout is turned round.
    That shows in forward readouts with the same value and, where the echo is far off centre, in the signal.
    """
    table = readouts.table
    used = (table["image"] | table["calibration"]) & (table["centre_sample"] > 0)
    backwards = used & table["reversed"]
    if not backwards.any():
        return table
    table, shapes = table.copy(), (table["samples"].astype(np.int64) << 32) + table["centre_sample"]
    for shape in distinct(shapes[backwards]):
        own = backwards & (shapes == shape)
        samples, stated = divmod(int(shape), 2**32)
        likely, other = stated, samples - 1 - stated
        if other <= 0:
            continue
        if shape in shapes[used & ~backwards]:
            likely, other = other, likely
        if abs(likely - other) > 2 * _ECHO_REACH:
            power = _power_along(readouts, table[own])
            near = [power[max(at - _ECHO_REACH, 0) : at + _ECHO_REACH + 1].max() for at in (likely, other)]
            likely = other if near[1] > _CLEARLY_STRONGER * near[0] else likely
        table["centre_sample"][own] = likely
    return table


def _power_along(readouts: Readouts, rows: np.ndarray) -> np.ndarray:
    """The power at each stored sample, summed over some of `rows`, which are equally long."""
    rows = rows[:: len(rows) // _PROBED + 1]
    power = np.zeros(rows["samples"][0])
    for first, (data, _) in zip(rows["discard_pre"], checked_samples(readouts, rows)):
        power[first : first + data.shape[1]] += np.sum(np.abs(data.astype(complex)) ** 2, axis=0)
    return power
