"""Read one DICOM series, stored as one image a file."""

import math
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pydicom
from pydicom.dataset import Dataset
from pydicom.filebase import DicomBytesIO
from pydicom.misc import is_dicom
from pydicom.pixels import get_decoder

from recon.containers.result import ImageSeries
from recon.errors import InputError
from recon.frozen import frozen
from recon.io.arrays.stored import reading, require_room
from recon.io.images.dicom_writer import DESCRIPTION
from recon.io.images.placement import from_planes, placement

_ORDER_IN_TIME = ("TemporalPositionIdentifier", "TriggerTime", "AcquisitionNumber", "InstanceNumber")
_DIRECTORY = "1.2.840.10008.1.3.10"


@frozen(kw_only=True)
class _Image:
    pixels: np.ndarray
    series: str
    order: tuple[float, ...]
    corner: np.ndarray | None
    orientation: np.ndarray | None
    pixel_size: np.ndarray | None
    """Along x and y."""
    thickness: float | None
    trigger_time: float | None
    frame_time: float | None
    volume: bool
    ours: bool


def read_dicom(folder: Path) -> ImageSeries:
    """Read the images of a folder (or one file), sorted by position and then by time."""
    files = _list_files(folder)
    images = [image for image in (_read_file(file, len(files)) for file in files) if image]
    if not images:
        raise InputError("holds no DICOM images; name the folder of one series", folder)
    if len(names := {image.series for image in images}) > 1:
        raise InputError(f"holds {len(names)} DICOM series; put one of them in a folder of its own", folder)
    stack = _sort(images, folder)
    planes = np.array([[image.pixels for image in plane] for plane in stack]).swapaxes(0, 1)
    return from_planes(planes, _geometry(stack), volume=images[0].volume)


def _list_files(folder: Path) -> list[Path]:
    """A file named .dcm counts even without DICOM's signature, so that a damaged one is not passed over."""
    try:
        entries = sorted(folder.iterdir()) if folder.is_dir() else [folder]
        visible = (entry for entry in entries if entry.is_file() and not entry.name.startswith("."))
        return [file for file in visible if file.suffix.lower() in (".dcm", ".ima") or is_dicom(file)]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", error.filename or folder) from error


def _read_file(path: Path, count: int) -> _Image | None:
    """One of `count` files; `None` for a DICOMDIR."""
    with reading(path, "DICOM"), warnings.catch_warnings(action="ignore"):  # of harmless breaches
        # From memory, a damaged length cannot ask for more than the file holds.
        dataset = pydicom.dcmread(DicomBytesIO(path.read_bytes()))
        if dataset.file_meta.get("MediaStorageSOPClassUID") == _DIRECTORY:
            return None
        _check_supported(dataset, path)
        require_room(12 * dataset.Rows * dataset.Columns * count, path)
        return _image(dataset)


def _check_supported(dataset: Dataset, path: Path) -> None:
    if "PixelData" not in dataset:
        raise InputError("holds no image: it is cut short, or of another kind; replace or remove it", path)
    syntax = dataset.file_meta.TransferSyntaxUID
    for refused, name in (
        (syntax.is_compressed and not get_decoder(syntax).is_available, f"compressed as {syntax.name}"),
        (int(dataset.get("NumberOfFrames") or 1) > 1, "multi-frame DICOM"),
        ("MOSAIC" in (dataset.get("ImageType") or ()), "a Siemens mosaic"),
        (dataset.PhotometricInterpretation not in ("MONOCHROME1", "MONOCHROME2"), "colour DICOM"),
    ):
        if refused:
            raise InputError(f"is {name}, which is not supported; convert the series to NIfTI", path)


def _image(dataset: Dataset) -> _Image:
    slope, intercept = _number(dataset, "RescaleSlope"), _number(dataset, "RescaleIntercept")
    if slope is None and (mappings := dataset.get("RealWorldValueMappingSequence")):
        slope, intercept = (_number(mappings[0], f"RealWorldValue{part}") for part in ("Slope", "Intercept"))
    spacing, trigger_time = _numbers(dataset, "PixelSpacing", 2), _number(dataset, "TriggerTime")
    return _Image(
        pixels=(dataset.pixel_array.reshape(dataset.Rows, -1) * (slope or 1.0) + (intercept or 0)).astype(
            "f4"
        ),
        series=str(dataset.get("SeriesInstanceUID")),
        order=tuple(_number(dataset, keyword) or 0 for keyword in _ORDER_IN_TIME),
        corner=_numbers(dataset, "ImagePositionPatient", 3),
        orientation=_numbers(dataset, "ImageOrientationPatient", 6),
        pixel_size=spacing[::-1] if spacing is not None and spacing.min() > 0 else None,
        thickness=abs(_number(dataset, "SliceThickness") or 0) or None,
        trigger_time=None if trigger_time is None else trigger_time / 1000,
        frame_time=abs(_number(dataset, "TemporalResolution") or 0) / 1000 or None,
        volume=dataset.get("MRAcquisitionType") == "3D",
        ours=str(dataset.get("SeriesDescription")).endswith(DESCRIPTION),
    )


def _numbers(dataset: Dataset, keyword: str, count: int) -> np.ndarray | None:
    values = np.array(dataset.get(keyword) if dataset.get(keyword) != "" else None, float).ravel()
    return values if len(values) == count and (abs(values) < 1e15).all() else None


def _number(dataset: Dataset, keyword: str) -> float | None:
    values = _numbers(dataset, keyword, 1)
    return None if values is None else float(values[0])


def _normal(image: _Image) -> np.ndarray | None:
    if image.orientation is None or image.corner is None:
        return None
    normal = np.cross(image.orientation[:3], image.orientation[3:])
    return normal if math.isclose(np.linalg.norm(normal), 1, abs_tol=0.01) else None


def _sort(images: list[_Image], folder: Path) -> list[list[_Image]]:
    """For each plane, its images in order of time."""
    first, normal = images[0], _normal(images[0])
    planes: dict[float, list[_Image]] = defaultdict(list)
    for image in sorted(images, key=lambda image: image.order):
        if image.pixels.shape != first.pixels.shape or not _alike(image, first):
            raise InputError("holds images of several sizes or orientations; keep one kind in it", folder)
        depth = 0.0 if normal is None else float(image.corner @ normal)
        planes[next((known for known in planes if abs(known - depth) < 0.02), depth)].append(image)
    if len(counts := {len(plane) for plane in planes.values()}) > 1:
        found = f"its slices have between {min(counts)} and {max(counts)} frames"
        raise InputError(f"is not a whole series: {found}; copy it again", folder)
    # Our own series keep their order, which runs against DICOM's normal if their axes are left-handed.
    return list(planes.values()) if first.ours else [planes[depth] for depth in sorted(planes)]


def _alike(image: _Image, other: _Image) -> bool:
    if _normal(image) is None or _normal(other) is None:
        return _normal(image) is _normal(other)
    return np.allclose(np.array(image.orientation), np.array(other.orientation), atol=1e-3)


def _geometry(stack: list[list[_Image]]) -> dict:
    first, normal = stack[0][0], _normal(stack[0][0])
    geometry: dict = {"slice_thickness": first.thickness, "frame_time": first.frame_time}
    times = np.array([image.trigger_time for image in stack[0]], float)
    if len(times) > 1 and (np.diff(times) > 0).all():
        geometry |= {"trigger_times": times, "frame_time": np.diff(times).mean()}
    corners = np.array([plane[0].corner for plane in stack], float)
    spacing = np.diff(corners @ normal).mean() if len(stack) > 1 else first.thickness
    if first.pixel_size is None or spacing is None:
        return geometry
    geometry["voxel_size"] = size = np.append(first.pixel_size, abs(spacing))
    if normal is not None:
        directions = np.append(np.array(first.orientation), np.sign(spacing) * normal).reshape(3, 3)
        geometry |= placement(corners, directions * size[:, None], first.pixels.shape)
    return geometry
