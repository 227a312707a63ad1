"""A scan as a scanner records it: oversampled readouts with counters and time stamps, after a noise scan."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from recon.compute.memory import require_memory
from recon.compute.threads import parallel
from recon.containers.readouts import READOUT, Encoding, Readouts, Samples, Space
from recon.errors import InputError
from recon.frozen import frozen
from recon.mri.sampling import draw_mask, draw_trajectory
from recon.mri.simulation.body import resampled, rough_phase, tissue
from recon.mri.simulation.phantom import background_phase
from recon.mri.simulation.physiology import breathing, heartbeat
from recon.mri.simulation.scan import coil_ring
from recon.mri.simulation.subject import Subject, line_positions
from recon.mri.simulation.surface_coils import surface_array
from recon.mri.trajectories.delays import moved
from recon.options.mri import GRID_PATTERNS, parse_pattern
from recon.options.simulate_mri import SimulateMriOptions

FINENESS = 1.5
"""Of a realistic subject's grid over the scan's, so that the scan cuts its spectrum off, as a real one does."""
READOUT_INTERVAL = 0.003
"""Seconds, in a free-running scan."""
_NOISE_READOUTS = 64
_DWELL = 3e-6
_MOST_FRAMES = 2**16
_START = 8 * 3600.0
"""Scanners count time from midnight."""
_VIEWS = (320.0, 32.0)
"""Millimetres, for a person and for a rodent."""
_FASTEST_PERSON = 200


@frozen(kw_only=True)
class RawScan:
    """The readouts, and what a reconstruction should find."""

    readouts: Readouts
    truth: np.ndarray
    """float32 (frame, y, x). Of a free-running scan: one beat at rest, with frame k of n at k / n of it."""
    beats: np.ndarray
    """For each imaging readout, the beats gone by, with their fraction."""
    depths: np.ndarray
    """For each, the depth of breathing."""


def raw_scan(series: np.ndarray, options: SimulateMriOptions) -> RawScan:
    """Scan `series` (frame, y, x), which is one heartbeat. Real images gain a phase."""
    rng, name = np.random.default_rng(options.seed), parse_pattern(options.sampling).name
    subject, colour = _subject(series, options, rng)
    height = max(2, round(options.phase_fov * subject.matrix[0]))
    lines, positions = _sampling(subject, height, options, rng)
    frames, count = lines.shape

    table = _table(lines, positions.shape[-2], options)
    stated, positions = positions, moved(positions, options.played_delays)
    times = table["time"] - _START
    if options.free_running:
        beats, since_r_wave = heartbeat(times, options.heart_rate, rng)
        table["trigger_time"] = since_r_wave * options.ecg
        depths = _depths(times, options, rng)
        data = subject.moving_samples(beats, depths, positions.reshape(len(table), -1, 2))
        shown = np.zeros(len(series))
    else:
        beats = np.arange(frames).repeat(count) / len(series)
        shown = _depths(times[::count], options, rng)
        depths = shown.repeat(count)
        parts = parallel(lambda frame: subject.samples(frame, shown[frame], positions[frame]), range(frames))
        data = np.concatenate(parts, axis=1)
    cartesian = name in GRID_PATTERNS
    truth = np.stack(parallel(lambda at: subject.seen(*at, height, not cartesian), list(enumerate(shown))))
    if cartesian:  # the inverse transform is over the encoded grid
        data *= math.sqrt(subject.matrix[0] / (2 * height))

    noise = np.zeros((len(data), 0, data.shape[2]), np.complex64)
    if options.noise:
        level = math.sqrt(np.mean(truth.astype(float) ** 2)) * 10 ** (-options.snr / 20)
        noise = _noise(level * colour, (_NOISE_READOUTS, data.shape[2]), rng)
        data += _noise(level * colour, data.shape[1:], rng)
    stored = None if cartesian else stated.reshape(len(table), -1, 2)[..., ::-1]
    encoding = _encoding(subject.matrix, height, table, cartesian, options)
    return RawScan(
        readouts=_readouts(table, data, stored, noise, encoding), truth=truth, beats=beats, depths=depths
    )


def check_raw_scan(shape: tuple[int, ...], options: SimulateMriOptions) -> None:
    """Refuse, before any work, a scan of images of this `shape` that a raw file or this machine cannot hold."""
    name, amount = parse_pattern(options.sampling)
    if name == "spokes":
        raise InputError("a raw file holds whole readouts; use radial:COUNT in place of spokes")
    if len(shape) != 3 or options.partitions:
        raise InputError("a raw file is simulated for one slice; write a volume as arrays, to .npz or .h5")
    height, width = _matrix(shape, options)
    frames = _frame_count(shape[0], round(options.phase_fov * height), options)
    if frames > _MOST_FRAMES:
        raise InputError(f"{frames} frames are more than a raw file can count; shorten --duration")
    readouts = max(height / amount, 1) if name in GRID_PATTERNS else amount
    samples = max(2 * max(height, width), height * width / 16 * (name == "spiral"))
    pixels = (12 * shape[0] + frames * (not options.free_running) + 8 * options.coils) * height * width
    needed = 8 * ((3 * options.coils + 6) * frames * readouts * samples + FINENESS**2 * pixels)
    require_memory(needed, "the simulation", "use a shorter scan, or fewer frames, coils or pixels")


def _matrix(shape: tuple[int, ...], options: SimulateMriOptions) -> tuple[int, ...]:
    """(y, x) that the scan resolves of images of this `shape`."""
    if not options.realistic:
        return shape[-2:]
    return tuple(max(2, round(options.size * length / max(shape[-2:]))) for length in shape[-2:])


def _frame_count(frames: int, size: int, options: SimulateMriOptions) -> int:
    """How many frames' readouts the scan measures, if a beat has `frames` and an image `size` lines."""
    if not options.free_running:
        return max(1, round(frames * options.seconds * options.heart_rate / 60))
    name, amount = parse_pattern(options.sampling)
    readouts = max(size / amount, 1) if name in GRID_PATTERNS else amount
    return max(1, round(options.seconds / (READOUT_INTERVAL * readouts)))


def _subject(
    series: np.ndarray, options: SimulateMriOptions, rng: np.random.Generator
) -> tuple[Subject, np.ndarray]:
    """The subject, and the matrix that colours its coils' noise."""
    series = series.astype(np.result_type(series, np.float32))
    matrix, real = _matrix(series.shape, options), not np.iscomplexobj(series)
    if not options.realistic:
        series = series * background_phase(matrix) if real else series
        maps, colour = coil_ring(options.coils, matrix), np.eye(options.coils)
    else:
        series = resampled(series, tuple(round(FINENESS * length) for length in matrix))
        series = series * rough_phase(abs(series), rng) if real else series
        maps, colour = surface_array(tissue(series), options.coils, rng)
    return Subject(series=series.astype(np.complex64), maps=maps, matrix=matrix), colour


def _sampling(
    subject: Subject, height: int, options: SimulateMriOptions, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The line counters (frame, readout), and the positions (frame, readout, sample, 2)."""
    pattern, frames = parse_pattern(options.sampling), _frame_count(len(subject.series), height, options)
    if pattern.name not in GRID_PATTERNS:
        positions = draw_trajectory(pattern, frames, max(subject.matrix))
        return np.indices(positions.shape[:2])[1], positions
    measured = draw_mask(pattern, np.ones((frames, height, 1), bool), rng)[..., 0]
    # Every frame lasts as long as the fullest, so one with a line less measures a line twice.
    count = measured.sum(1).max()
    lines = np.stack([np.resize(np.flatnonzero(frame), count) for frame in measured])
    return lines, line_positions(lines, height, 2 * subject.matrix[1])


def _table(lines: np.ndarray, samples: int, options: SimulateMriOptions) -> np.ndarray:
    table = np.zeros(lines.size, READOUT)
    table["image"], table["coils"], table["samples"], table["dwell"] = True, options.coils, samples, _DWELL
    table["centre_sample"] = 0 if options.sampling.startswith("spiral") else samples // 2
    table["line"], table["directions"] = lines.ravel(), np.eye(3)
    table["repetition"] = np.arange(len(lines)).repeat(lines.shape[1])
    interval = READOUT_INTERVAL if options.free_running else options.seconds / lines.size
    table["time"] = _START + interval * np.arange(lines.size)
    for own, repeated in zip(table.reshape(lines.shape), lines):
        own["average"][len(np.unique(repeated)) :] = 1
    return table


def _depths(times: np.ndarray, options: SimulateMriOptions, rng: np.random.Generator) -> np.ndarray:
    return breathing(times, options.breathing, rng) if options.breathing else np.zeros(len(times))


def _noise(colour: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    white = rng.standard_normal((len(colour), 2 * math.prod(shape)), np.float32).view(np.complex64)
    return ((colour / math.sqrt(2)).astype(np.complex64) @ white).reshape(-1, *shape)


def _encoding(
    matrix: tuple[int, ...], height: int, table: np.ndarray, cartesian: bool, options: SimulateMriOptions
) -> Encoding:
    pixel = _VIEWS[options.heart_rate > _FASTEST_PERSON] / max(matrix)

    def space(width: int) -> Space:
        return Space(matrix=(1, height, width), lengths=(3 * pixel, height * pixel, width * pixel))

    lines = height if cartesian else int(table["line"].max()) + 1
    return Encoding(
        encoded=space(matrix[1] * (2 if cartesian else 1)),
        output=space(matrix[1]),
        cartesian=cartesian,
        limits={"line": range(lines), "repetition": range(table["repetition"].max() + 1)},
        centres={"line": height // 2 if cartesian else 0},
    )


def _readouts(
    table: np.ndarray, data: np.ndarray, positions: np.ndarray | None, noise: np.ndarray, encoding: Encoding
) -> Readouts:
    first = np.zeros(noise.shape[1], READOUT)
    first["noise"], first["coils"], first["samples"], first["dwell"] = True, *noise.shape[::2], _DWELL
    table = np.concatenate([first, table])
    table["address"] = np.arange(len(table))

    def read(rows: np.ndarray) -> Iterator[Samples]:
        for index in rows["address"] - len(first):
            if index < 0:
                yield noise[:, index], None
            else:
                yield data[:, index], None if positions is None else positions[index]

    return Readouts(path=Path("simulation"), format="mrd", table=table, read=read, encodings=(encoding,))
