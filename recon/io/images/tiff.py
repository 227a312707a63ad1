"""ImageJ hyperstacks with their scale and frame interval. `arrays.tiff` reads the pixels of any TIFF."""

import math
from pathlib import Path

import numpy as np
import tifffile

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries
from recon.io.arrays.tiff import COMPLEX_CHANNELS, open_tiff
from recon.io.atomic import atomic_path

_MILLIMETRES = {"mm": 1.0, "um": 1e-3, "micron": 1e-3, "\\u00B5m": 1e-3, "nm": 1e-6}


def read_tiff_geometry(path: Path) -> Geometry:
    """The scale and frame interval of an ImageJ file."""
    with open_tiff(path) as file:
        metadata = file.imagej_metadata or {}
        unit, interval = _MILLIMETRES.get(metadata.get("unit", "")), metadata.get("finterval")
        frame_time = float(interval) if interval and metadata.get("tunit", "sec") in ("s", "sec") else None
        along_x, along_y = file.pages.first.get_resolution()
        if not (unit and along_x and along_y):
            return Geometry(frame_time=frame_time)
        sizes = (unit / along_x, unit / along_y, unit * float(metadata.get("spacing", 1)))
    return Geometry(voxel_size=sizes, frame_time=frame_time)


def write_tiff(series: ImageSeries, path: Path, with_phase: bool = False) -> None:
    """Write float32 (time, z or slice, channel, y, x): magnitudes, or amplitude and phase in radians."""
    images = series.images.swapaxes(0, 1) if series.sliced else series.images
    images = images.reshape(len(images), -1, *images.shape[-2:])
    channels = [np.abs(images) if np.iscomplexobj(images) or with_phase else images]
    metadata: dict = {"axes": "TZCYX"}
    if with_phase:
        channels.append(np.angle(images))
        metadata |= {"mode": "grayscale", "Labels": COMPLEX_CHANNELS * math.prod(images.shape[:2])}
        metadata["Ranges"] = (
            0.0,
            float(channels[0].max()),
            float(channels[1].min()),
            float(channels[1].max()),
        )
    if images.shape[1] > 1:
        metadata["depth"] = "slice" if series.sliced else "z"
    if series.geometry.frame_time:
        metadata["finterval"] = series.geometry.frame_time
    resolution = None
    if series.geometry.voxel_size:
        unit = "um" if series.geometry.voxel_size[0] < 0.05 else "mm"
        x, y, z = (size / _MILLIMETRES[unit] for size in series.geometry.voxel_size)
        metadata |= {"unit": unit, "spacing": z}
        resolution = (1 / x, 1 / y)
    stack = np.stack(channels, axis=2, dtype=np.float32)
    with atomic_path(path) as unfinished:
        tifffile.imwrite(unfinished, stack, imagej=True, resolution=resolution, metadata=metadata)
