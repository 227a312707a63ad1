"""The images that a server sends back, as files."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from recon.containers.readouts import READOUT
from recon.containers.result import ImageSeries
from recon.errors import warn
from recon.io import output
from recon.io.atomic import atomic_path
from recon.io.mrd_messages import AXES, IMAGE_HEAD
from recon.io.scanner.mrd_stream import Message
from recon.io.scanner.siemens import TICK
from recon.mri.readouts.counters import groups
from recon.mri.readouts.geometry import orientation_groups, place_slices, timing

STREAM_SUFFIX = ".mrd"
SUFFIXES = (*output.SUFFIXES, STREAM_SUFFIX)


def save_stream(pieces: Iterable[bytes], path: Path) -> list[Path]:
    """Store messages as they came."""
    with atomic_path(path) as unfinished, unfinished.open("wb") as file:
        file.writelines(pieces)
    return [path]


def save_images(
    messages: list[Message], offset: np.ndarray, path: Path, sources: Iterable[Path]
) -> list[Path]:
    """One file for each series, size and orientation: `path`, then `_series1` and so on. Positions gain `offset`."""
    heads = np.frombuffer(b"".join(message.head for message in messages), IMAGE_HEAD)
    rows = np.zeros(len(heads), READOUT)
    rows["address"], rows["slice"] = np.arange(len(rows)), heads["slice"]
    rows["position"], rows["time"] = heads["position"] + offset, TICK * heads["acquisition_time_stamp"]
    rows["directions"] = np.stack([heads[name] for name in AXES], 1)
    apart = {name: heads[name] for name in ("image_series_index", "image_type", "data_type")}
    apart |= dict(zip("xyz", heads["matrix_size"].T)) | {"orientation": orientation_groups(rows)}
    kinds, written = groups(apart, list(apart)), []
    for kind in range(kinds.max() + 1):
        own = output.labelled(path, f"series{kind}" if kind else "")
        output.check_output(own, sources)
        written += output.save(_series(messages, heads, rows[kinds == kind]), own)
    return written


def _series(messages: list[Message], heads: np.ndarray, rows: np.ndarray) -> ImageSeries:
    first = heads[rows["address"][0]]
    lengths = first["field_of_view"].astype(float)
    x, y, z = (lengths / np.maximum(first["matrix_size"], 1)).tolist()
    slices = [rows[rows["slice"] == number] for number in np.unique(rows["slice"])]
    slices, geometry = place_slices(slices, (x, y, z) if np.all((lengths > 0) & (lengths < np.inf)) else None)
    frames = max(map(len, slices))
    if any(len(own) < frames for own in slices):
        warn("some slices have fewer images than others, and end in zeros")
    shape, number_type = (
        _pixels(messages[rows["address"][0]]).shape,
        messages[rows["address"][0]].pixels().dtype,
    )
    images = np.zeros((len(slices), frames, *shape), np.result_type(number_type, np.float32))
    for target, own in zip(images, slices):
        for frame, address in zip(target, own["address"]):
            frame[...] = _pixels(messages[address])
    longest = max(slices, key=len)
    longest["repetition"] = np.arange(frames)
    geometry = timing(geometry, longest, "repetition", np.arange(frames), True)
    return ImageSeries(
        images=images if len(slices) > 1 else images[0], sliced=len(slices) > 1, geometry=geometry
    )


def _pixels(message: Message) -> np.ndarray:
    """([z,] y, x). Several channels are combined by their root-sum-of-squares."""
    channels = message.pixels()
    volume = channels[0] if len(channels) == 1 else np.linalg.norm(channels, axis=0)
    return volume[0] if len(volume) == 1 else volume
