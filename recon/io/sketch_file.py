"""The sketch file: HDF5 with the measurements, and the seed from which their matrices are made again."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from recon.compute.memory import require_memory
from recon.containers.geometry import Geometry
from recon.containers.sketch import Sketch, SketchDesign
from recon.errors import InputError
from recon.io.arrays.hdf5 import as_text, create_hdf5, open_hdf5
from recon.io.arrays.stored import damaged, reading, require_finite, require_room, require_version
from recon.io.detect import detect
from recon.operators.sketch.design import check_value

FORMAT_VERSION = 1
_CHECK_TOLERANCE = 1e-9
_MOST_PIXELS = 2**30
"""Of a frame: beyond this, the integers that order its frequencies would overflow."""


def write_sketch(
    path: Path, design: SketchDesign, measurements: Iterable[np.ndarray], frames: int, geometry: Geometry
) -> None:
    """Write the `measurements` (slice, m) of each of the `frames` as they come."""
    remaining = iter(measurements)
    first = next(remaining)
    with create_hdf5(path) as file:
        file.attrs.update(
            recon_kind="sketch",
            format_version=FORMAT_VERSION,
            design=json.dumps(dataclasses.asdict(design)),
            check_value=check_value(design),
            geometry=json.dumps(geometry.as_dict()),
        )
        shape = (len(first), frames, design.count)
        chunk = (1, 1, min(design.count, 2**20))
        dataset = file.create_dataset("measurements", shape, first.dtype, chunks=chunk, fletcher32=True)
        for frame, values in enumerate(itertools.chain([first], remaining)):
            dataset[:, frame] = values


def open_sketch(path: Path) -> Sketch:
    """Read a sketch, and make sure that its matrices come out here as they did where it was made."""
    design, geometry, stored_check, _ = _read_header(path)
    require_memory(100 * design.pixels, "one frame", "use a machine with more memory", path)
    if not abs(check_value(design) - stored_check) <= _CHECK_TOLERANCE:
        raise InputError(
            "its check value does not match the matrices that its seed gives here, so the images would be "
            "noise; the file was altered or is damaged: copy it again, or sketch the images again",
            path,
        )
    with open_hdf5(path) as file:
        require_room(file["measurements"].nbytes, path)
        measurements = file["measurements"][()]
    require_finite(measurements, "the measurements", path)
    native = measurements.astype(measurements.dtype.newbyteorder("="), copy=False)
    return Sketch(design=design, measurements=native, geometry=geometry, path=path)


def describe_sketch(path: Path) -> dict[str, Any]:
    """What `recon info` shows, from the header alone."""
    design, _, _, (slices, frames, count) = _read_header(path)
    return {
        "frames": frames,
        "slices": slices,
        "image_shape": list(design.image_shape),
        "transform": design.transform,
        "measurements_per_frame": count,
        "ratio": round(count / design.pixels, 4),
        "seed": design.seed,
        "first_frame": design.first_frame,
    }


def _read_header(path: Path) -> tuple[SketchDesign, Geometry, float, tuple[int, ...]]:
    """The design, the geometry, the check value and the shape of the measurements."""
    if detect(path).format != "sketch":
        raise InputError(
            "is not a sketch; `recon sketch` makes one, and `recon info` says what this is", path
        )
    with open_hdf5(path) as file, reading(path, "sketch"):
        require_version(file.attrs.get("format_version"), FORMAT_VERSION, path)
        fields = json.loads(as_text(file.attrs["design"]))
        fields |= {"image_shape": tuple(fields["image_shape"]), "bands": tuple(map(tuple, fields["bands"]))}
        design, dataset = SketchDesign(**fields), file["measurements"]
        if not _is_consistent(design):
            raise damaged(path, "sketch", "its design contradicts itself")
        if dataset.shape[2:] != (design.count,) or not dataset.size or dataset.dtype.char not in "fdFD":
            raise damaged(path, "sketch", f"its measurements, {dataset.shape}, do not fit its design")
        geometry = Geometry.from_dict(json.loads(as_text(file.attrs["geometry"])))
        return design, geometry, float(file.attrs["check_value"]), dataset.shape


def _is_consistent(design: SketchDesign) -> bool:
    numbers = [design.seed, design.first_frame, *design.image_shape, *itertools.chain(*design.bands)]
    return (
        all(type(number) is int and number >= 0 for number in numbers)
        and design.transform in ("fast", "gaussian")
        and len(design.image_shape) in (2, 3)
        and all(1 <= count <= size for size, count in design.bands)
        and 0 < sum(size for size, _ in design.bands) == math.prod(design.image_shape) <= _MOST_PIXELS
    )
