"""From a series to the stack of planes that NIfTI and DICOM store, and back."""

from pathlib import Path

import numpy as np

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries
from recon.errors import InputError


def as_planes(series: ImageSeries, path: Path) -> np.ndarray:
    """The images as real values (frame, plane, y, x): complex images give their magnitude."""
    images = np.abs(series.images) if np.iscomplexobj(series.images) else series.images
    if images.ndim == 5:
        raise InputError("this format cannot hold several 3D slabs; write .h5 or .npy", path)
    if series.sliced:
        return images.swapaxes(0, 1)
    return images if images.ndim == 4 else images[:, None]


def plane_corners(geometry: Geometry, shape: tuple[int, ...]) -> np.ndarray:
    """LPS position (plane, 3) of the first voxel of each plane, for images of `shape` (plane, y, x)."""
    planes, rows, columns = shape
    steps = np.array(geometry.directions) * np.array(geometry.voxel_size)[:, None]
    centres = np.array(geometry.centres)
    if len(centres) != planes:  # one volume
        centres = centres[0] + np.outer(np.arange(planes) - planes // 2, steps[2])
    return centres - columns // 2 * steps[0] - rows // 2 * steps[1]


def placement(corners: np.ndarray, steps: np.ndarray, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """The inverse of `plane_corners`, as fields of `Geometry`. `steps` (3, 3) are one voxel along x, y, z."""
    lengths = np.linalg.norm(steps, axis=1)
    return {
        "voxel_size": lengths,
        "directions": steps / lengths[:, None],
        "centres": corners + shape[-1] // 2 * steps[0] + shape[-2] // 2 * steps[1],
    }


def from_planes(planes: np.ndarray, geometry: dict, volume: bool) -> ImageSeries:
    """The series that `planes` (frame, plane, y, x) hold: one slice, several, or a `volume`."""
    count = planes.shape[1]
    sliced = count > 1 and not volume
    if volume and "centres" in geometry:
        geometry = geometry | {"centres": geometry["centres"][[count // 2]]}
    images = planes.swapaxes(0, 1) if sliced else planes if count > 1 else planes[:, 0]
    return ImageSeries(
        images=np.ascontiguousarray(images), sliced=sliced, geometry=Geometry.from_dict(geometry)
    )
