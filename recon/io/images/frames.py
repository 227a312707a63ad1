"""Read an image series frame by frame, holding only a few megabytes where the format allows."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from recon.compute.threads import chunks
from recon.containers.geometry import Geometry
from recon.frozen import frozen
from recon.io.arrays.axes import Names, axis_sizes, take
from recon.io.arrays.stored import StoredArray, require_finite
from recon.io.images.reading import open_images
from recon.options.reading import ArrayOptions

_BLOCK_BYTES = 2**23


@frozen
class Frames:
    """A series that is still in its file. It yields each frame as (slice, [z,] y, x), in floating point."""

    stored: StoredArray
    names: Names
    geometry: Geometry

    def __len__(self) -> int:
        return axis_sizes(self.stored, self.names)["time"]

    def __iter__(self) -> Iterator[np.ndarray]:
        stored = self.stored
        depth = ["z"] if axis_sizes(stored, self.names)["z"] > 1 else []
        for block in chunks(len(self), _BLOCK_BYTES * len(self) // (stored.size * stored.dtype.itemsize)):
            values = stored.read(tuple(block if name == "time" else slice(None) for name in self.names))
            part = dataclasses.replace(stored, shape=values.shape, read=values.__getitem__)
            for number, frame in enumerate(take(part, self.names, ("time", "slice", *depth, "y", "x"))):
                require_finite(frame, f"frame {block.start + number + 1}", stored.path)
                yield np.array(frame, np.result_type(frame, np.float32), order="C")


def open_frames(path: Path, options: ArrayOptions) -> Frames:
    """The series in `path`, with its axes as `read_images` takes them."""
    return Frames(*open_images(path, options))
