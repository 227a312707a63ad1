"""NIfTI: (x, y, slice or z, time), with an affine from voxels to RAS millimetres."""

import gzip
import math
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries
from recon.errors import InputError, warn
from recon.io.arrays.stored import DEFLATE_LIMIT, damaged, reading, require_room, require_stored
from recon.io.atomic import atomic_path
from recon.io.images.placement import as_planes, from_planes, placement, plane_corners

_LPS_TO_RAS = np.array([-1.0, -1.0, 1.0])  # and back
_VOLUME = b"recon: 3D volume"  # NIfTI itself does not tell a volume from a stack of slices
_MILLIMETRES = {1: 1e3, 2: 1.0, 3: 1e-3}  # by the codes in `xyzt_units`
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
_LONGEST_NIFTI1_AXIS = 32767


def write_nifti(series: ImageSeries, path: Path, timeless: bool = False) -> None:
    """Write float32 magnitudes; compressed if `path` ends in .gz. A `timeless` frame gets no fourth axis."""
    planes = as_planes(series, path)
    geometry = series.geometry
    kind = nibabel.Nifti1Image if max(planes.shape) <= _LONGEST_NIFTI1_AXIS else nibabel.Nifti2Image
    image: Any = kind((planes[0] if timeless else planes).T.astype(np.float32, copy=False), None)
    image.header.set_zooms((*(geometry.voxel_size or (1, 1, 1)), geometry.frame_time or 1)[: image.ndim])
    image.header.set_xyzt_units("mm" if geometry.voxel_size else None, "sec" if geometry.frame_time else None)
    if series.images.ndim == 4 and not series.sliced:
        image.header["descrip"] = _VOLUME
    if (affine := _affine(geometry, planes.shape[1:], path)) is not None:
        image.header.set_sform(affine, "scanner")
        axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
        if np.allclose(axes.T @ axes, np.eye(3), atol=1e-3):  # a qform cannot hold shear
            image.header.set_qform(affine, "scanner")
    with atomic_path(path) as unfinished, unfinished.open("wb") as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
                image.to_stream(compressed)
        else:
            image.to_stream(file)


def read_nifti(path: Path) -> ImageSeries:
    """Read a .nii or .nii.gz file. Its third axis counts slices, unless we wrote it as a volume."""
    with reading(path, "NIfTI"), path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return _read(file, 1, path)
        with gzip.GzipFile(fileobj=file) as expanded:
            return _read(expanded, DEFLATE_LIMIT, path)


def _affine(geometry: Geometry, shape: tuple[int, ...], path: Path) -> np.ndarray | None:
    if not geometry.placed:
        warn(f"{path.name} has no {geometry.unknown}, because the input gives none")
        return None
    corners = plane_corners(geometry, shape)
    steps = np.array(geometry.directions) * np.array(geometry.voxel_size)[:, None]
    if len(corners) > 1:
        step = (corners[-1] - corners[0]) / (len(corners) - 1)
        drift = np.linalg.norm(corners - np.linspace(corners[0], corners[-1], len(corners)), axis=1)
        if drift.max() > 0.1 * np.linalg.norm(step) or abs(step @ steps[2]) < 1e-6:
            warn(f"{path.name} has no position: NIfTI cannot place unevenly spaced slices; --dicom can")
            return None
        steps[2] = step
    return nibabel.affines.from_matvec((steps * _LPS_TO_RAS).T, corners[0] * _LPS_TO_RAS)


def _read(stream: BufferedIOBase, expansion: int, path: Path) -> ImageSeries:
    """Check the header against the size of the file, which may expand by this factor, before reading on."""
    header = _header(stream.read(540), path)
    shape, dtype = _layout(header, path)
    offset, length = (
        max(int(header["vox_offset"]), header.single_vox_offset),
        math.prod(shape) * dtype.itemsize,
    )
    require_stored(offset + length, path.stat().st_size, path, "NIfTI", expansion)
    require_room(length + 8 * math.prod(shape), path)
    stream.seek(offset)
    stored = np.empty(length, np.uint8)
    if stream.readinto(stored.data) < length:
        raise damaged(path, "NIfTI", "it ends before its images do")
    while stream.read(1 << 20):  # gzip checks its length and checksum only at the end
        pass
    planes = stored.view(dtype).reshape(shape).astype(dtype.newbyteorder("="), copy=False)
    with np.errstate(all="ignore"):
        slope, intercept = header.get_slope_inter()
        if slope is not None and (slope, intercept) != (1, 0):
            planes = planes * np.float32(slope) + np.float32(intercept)
        return from_planes(planes, _geometry(header, shape), volume=header["descrip"] == _VOLUME)


def _header(start: bytes, path: Path) -> Any:
    for kind in (nibabel.Nifti1Header, nibabel.Nifti2Header):
        for order in "<>" if len(start) >= kind.sizeof_hdr else "":
            header = kind(start[: kind.sizeof_hdr], order, check=False)
            if header["sizeof_hdr"] == kind.sizeof_hdr and header["magic"] == kind.single_magic:
                return header
    raise InputError("has no whole NIfTI header; give a complete .nii or .nii.gz file", path)


def _layout(header: Any, path: Path) -> tuple[tuple[int, ...], np.dtype]:
    """The shape (frame, plane, y, x) and the type of the stored array."""
    count, *sizes = header["dim"].tolist()
    sizes = sizes[:count] + [1] * (7 - count) if 2 <= count <= 7 else [0]
    if min(sizes) < 1 or max(sizes[4:]) > 1:
        raise InputError(f"has dim = {header['dim'].tolist()}, which is not (x, y, slice, time)", path)
    dtype: Any = nibabel.nifti1.data_type_codes.dtype.get(int(header["datatype"]), np.dtype("V"))
    if dtype.kind not in "iufc" or 8 * dtype.itemsize != header["bitpix"]:
        raise InputError(f"has datatype {header['datatype']}, not grey or complex values; convert it", path)
    return tuple(sizes[3::-1]), header.get_data_dtype()


def _geometry(header: Any, shape: tuple[int, ...]) -> dict:
    units, spacing = int(header["xyzt_units"]), header["pixdim"][1:5].astype(float)
    usable = np.isfinite(spacing) & (spacing > 0)
    millimetres = _MILLIMETRES.get(units & 7, 1.0)
    geometry = {}
    if units & 56 in _SECONDS and usable[3]:
        geometry["frame_time"] = spacing[3] * _SECONDS[units & 56]
    if units & 7 in _MILLIMETRES and usable[:3].all():
        geometry["voxel_size"] = spacing[:3] * millimetres
    if header["sform_code"] > 0 or header["qform_code"] > 0:
        if header["pixdim"][0] == 0:  # the standard reads this qfac as 1
            header["pixdim"][0] = 1
        columns = header.get_best_affine()[:3].T * _LPS_TO_RAS * millimetres
        if np.isfinite(columns).all() and np.linalg.det(columns[:3]) != 0:
            corners = columns[3] + np.outer(np.arange(shape[1]), columns[2])
            geometry |= placement(corners, columns[:3], shape)
    return geometry
