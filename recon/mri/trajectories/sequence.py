"""Place a scanner's readouts by the sequence that played them: on the grid if they fit one, else off it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.containers.readouts import Encoding, Readouts, Samples, Space
from recon.errors import InputError, warn
from recon.frozen import frozen
from recon.mri.trajectories.lattice import Lattice, lattice, readout_lattice
from recon.mri.trajectories.stacks import FLAT, not_planar

_FRAME_COUNTERS = ("phase", "repetition", "set", "average")
_SAME_TIME = 1e-5


@frozen(kw_only=True)
class Played:
    """What a sequence file says. Its arrays have one entry for each readout, in the order of acquisition."""

    path: Path
    positions: Sequence[np.ndarray]
    """Each (sample, 3) as (kx, ky, kz), in cycles per metre."""
    dwell: np.ndarray
    excitation: np.ndarray
    """The number of the last one before it; −1 if there was none, so that it holds noise alone."""
    frequency: np.ndarray
    """Of that excitation, which tells slices apart."""
    echo_time: np.ndarray
    """Seconds from that excitation to the sample nearest to k = 0."""
    inversion_time: np.ndarray
    """Likewise from the last inversion or saturation pulse; NaN if there was none."""
    field_of_view: tuple[float, ...] | None
    """(x, y, z) in millimetres."""

    def of(self, chosen: np.ndarray) -> "Played":
        """Only the `chosen` readouts."""
        arrays = {name: one[chosen] for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        return replace(self, positions=[self.positions[index] for index in chosen], **arrays)


def place_by_sequence(readouts: Readouts, played: Played, field_of_view: float | None) -> Readouts:
    """`readouts` with the counters, positions and encoding that the sequence gives them."""
    table = readouts.table.copy()
    at, played = _matched(table, played, readouts.path)
    silent = played.excitation < 0
    table["noise"][at[silent]], table["image"][at[silent]], table["dwell"][at] = True, False, played.dwell
    used = np.flatnonzero(table["image"][at] | table["calibration"][at] & ~silent)
    if not len(used):
        raise InputError("excites nothing before its readouts; give this scan's sequence", played.path)
    at, played = at[used], played.of(used)
    rows = table[at]
    rows["encoding"], rows["reversed"] = 0, False
    if not np.ptp(rows["slice"]):
        rows["slice"] = np.unique(played.frequency.round(), return_inverse=True)[1]
    stated = played.field_of_view
    view = (field_of_view, field_of_view, stated[2] if stated else 0.0) if field_of_view else stated

    along_z = _partitions(played, view)
    along_x = readout_lattice(played.positions)
    along_y = along_x and lattice(
        np.array([one[0, 1] for one in played.positions]), view[1] if view else None
    )
    rows["partition"] = along_z.numbers
    if along_x and along_y:
        backwards = np.array([one[-1, 0] < one[0, 0] for one in played.positions])
        _on_lines(rows, played, along_x, along_y, backwards)
        encoding = _cartesian_encoding((along_z, along_y, along_x), view)
    else:
        backwards = np.zeros(len(rows), bool)
        _off_lines(rows, played)
        encoding = _free_encoding(played, along_z, view)
    table[at] = rows

    def read(chosen: np.ndarray) -> Iterator[Samples]:
        indices = np.searchsorted(rows["address"], chosen["address"]).clip(max=len(rows) - 1)
        for index, address, (data, _) in zip(indices, chosen["address"], readouts.read(chosen)):
            placed = rows["address"][index] == address
            positions = played.positions[index][:, :2] if placed and not encoding.cartesian else None
            yield data[:, ::-1] if placed and backwards[index] else data, positions

    kind = "Cartesian lines" if encoding.cartesian else "positions off the grid"
    return replace(
        readouts,
        table=table,
        read=read,
        encodings=(replace(encoding, limits=_limits(rows)),),
        details={**readouts.details, "sequence": f"{played.path.name}: {kind}"},
        delays=_delays(rows, played),
    )


def _matched(table: np.ndarray, played: Played, path: Path) -> tuple[np.ndarray, Played]:
    """Rows of `table`, and the sequence's readout for each. The scanner may have run it several times."""
    lengths, every = np.array([len(one) for one in played.positions]), np.arange(len(played.positions))
    for rows in (np.ones(len(table), bool), ~table["noise"], table["image"]):
        for own in (every, every[played.excitation >= 0]):
            runs = np.count_nonzero(rows) // max(len(own), 1)
            if runs and np.array_equal(table["samples"][rows], np.tile(lengths[own], runs)):
                repeated = played.of(np.tile(own, runs))
                later = np.arange(runs).repeat(len(own)) * (played.excitation.max() + 1)
                excitation = np.where(repeated.excitation < 0, -1, repeated.excitation + later)
                return np.flatnonzero(rows), replace(repeated, excitation=excitation)
    images = table[table["image"]]
    cause = f"plays {len(lengths)} readouts of {lengths.max()} samples, and {path.name} holds {len(images)}"
    raise InputError(f"{cause} of {images['samples'].max(initial=0)}; give this scan's sequence", played.path)


def _partitions(played: Played, view: tuple[float, ...] | None) -> Lattice:
    reach = max(np.abs(one[:, :2]).max() for one in played.positions)
    heights = np.array([one[0, 2] for one in played.positions])
    if max(np.ptp(one[:, 2]) for one in played.positions) > FLAT * reach:
        raise not_planar(played.path)
    if np.ptp(heights) <= FLAT * reach:
        return Lattice(numbers=np.zeros(len(heights), int), centre=0, size=1, length=view[2] if view else 0.0)
    found = lattice(heights, view[2] if view else None)
    if found is None:
        raise not_planar(played.path)
    return found


def _on_lines(
    rows: np.ndarray, played: Played, along_x: Lattice, along_y: Lattice, backwards: np.ndarray
) -> None:
    """Set the counters of Cartesian `rows`. A line that one excitation visits again is a further echo."""
    rows["line"], rows["centre_sample"] = along_y.numbers, along_x.numbers
    first, last = rows["discard_pre"].copy(), rows["discard_post"].copy()
    rows["discard_pre"], rows["discard_post"] = np.where(backwards, (last, first), (first, last))
    rows["contrast"] = visits(played.excitation, rows["line"], rows["partition"])
    if not any(np.ptp(rows[name]) for name in _FRAME_COUNTERS):
        rows["repetition"] = _repetitions(rows)
    if any(0 < backwards[rows["contrast"] == echo].mean() < 1 for echo in np.unique(rows["contrast"])):
        warn("lines are read in both directions; they are turned round, but ghosts are not corrected")


def _off_lines(rows: np.ndarray, played: Played) -> None:
    """Each further readout through k = 0 after one excitation is a further echo."""
    radii = [np.linalg.norm(one[:, :2], axis=1) for one in played.positions]
    central = np.array([one.min() < 0.02 * one.max() for one in radii])
    if central.all():
        rows["contrast"] = visits(played.excitation, rows["partition"])
    elif visits(played.excitation).any():
        warn("several readouts follow one excitation, as in EPI; ghosts between them are not corrected")


def visits(*keys: np.ndarray) -> np.ndarray:
    """For each entry, how many earlier ones agree with it in all `keys`."""
    seen: Counter[tuple[int, ...]] = Counter()
    counts = []
    for key in zip(*(one.tolist() for one in keys)):
        counts.append(seen[key])
        seen[key] += 1
    return np.array(counts, int)


def _repetitions(rows: np.ndarray) -> np.ndarray:
    """If all lines are measured equally often, each visit is a frame. Else a frame ends where a line comes again."""
    keys = [rows[name] for name in ("slice", "contrast", "partition", "line")]
    counts = visits(*keys)
    if not np.ptp(np.bincount(counts)):
        return counts
    frame = 0
    seen: set[tuple[int, ...]] = set()
    for index, key in enumerate(zip(*(one.tolist() for one in keys))):
        if key in seen:
            frame, seen = frame + 1, set()
        seen.add(key)
        counts[index] = frame
    return counts


def _cartesian_encoding(axes: tuple[Lattice, ...], view: tuple[float, ...] | None) -> Encoding:
    """`axes` are z, y and x. What is sampled more densely than the field of view needs is cropped to it."""
    lengths = [axis.length for axis in axes]
    wanted = [min(own, stated or own) for own, stated in zip(lengths, view[::-1] if view else lengths)]
    matrix = [max(round(axis.size * part / (axis.length or 1)), 1) for axis, part in zip(axes, wanted)]
    thickness = lengths[0] or lengths[2] / axes[2].size
    return Encoding(
        encoded=Space(matrix=tuple(axis.size for axis in axes), lengths=(thickness, *lengths[1:])),
        output=Space(matrix=tuple(matrix), lengths=(wanted[0] or thickness, *wanted[1:])),
        centres={"partition": axes[0].centre, "line": axes[1].centre},
    )


def _free_encoding(played: Played, along_z: Lattice, view: tuple[float, ...] | None) -> Encoding:
    if view is None:
        raise InputError("states no field of view; give --field-of-view", played.path)
    reach = max(np.linalg.norm(one[:, :2], axis=1).max() for one in played.positions)
    widest = max(np.abs(one[:, :2]).max() for one in played.positions)
    pixel = 500 / (reach if reach < 1.1 * widest else widest)
    height, width = (max(2 * int(np.ceil(length / pixel / 2 - 0.05)), 2) for length in view[1::-1])
    space = Space(matrix=(along_z.size, height, width), lengths=(along_z.length or pixel, view[1], view[0]))
    return Encoding(encoded=space, output=space, cartesian=False, centres={"partition": along_z.centre})


def _limits(rows: np.ndarray) -> dict[str, range]:
    return {name: range(rows[name].min(), rows[name].max() + 1) for name in ("contrast", *_FRAME_COUNTERS)}


def _delays(rows: np.ndarray, played: Played) -> dict[str, tuple[float, ...]]:
    """The times of each echo, and of each frame since an inversion if they differ, at the centre of k-space."""
    distances = np.array([np.linalg.norm(one, axis=1).min() for one in played.positions])

    def at_centre(times: np.ndarray, counter: str) -> tuple[float, ...]:
        groups = (np.flatnonzero(rows[counter] == value) for value in np.unique(rows[counter]))
        return tuple(float(times[own[distances[own].argmin()]]) for own in groups)

    delays = {"echo_times": at_centre(played.echo_time, "contrast")}
    for counter in _FRAME_COUNTERS[:3]:
        if np.ptp(times := at_centre(played.inversion_time, counter)) > _SAME_TIME:
            return delays | {"inversion_times": times}
    return delays
