"""fastMRI: `kspace` (slice, [coil,] readout, phase) on the encoded grid, with an ISMRMRD header."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from recon.containers.geometry import Geometry
from recon.containers.kspace import KSpace, KSpaceSeries, MriScan
from recon.containers.readouts import Encoding
from recon.errors import InputError
from recon.io.arrays.hdf5 import open_hdf5
from recon.io.arrays.stored import reading, require_finite, require_room
from recon.io.scanner.mrd_header import names_echo_planar, read_encodings
from recon.io.scanner.mrd_records import read_header
from recon.io.scanner.unsupported import unsupported
from recon.options.reading import KSpaceOptions


def open_fastmri(path: Path, options: KSpaceOptions) -> MriScan:
    """Open a volume as slices of one frame each. As everywhere, x is the readout and comes last."""
    key = options.key or "kspace"
    with reading(path, "fastMRI"), open_hdf5(path) as file:
        slices, *coils, width, height = _shape(file.get(key), key, path)
        columns = _measured_columns(file, height, path)
        header = file.get("ismrmrd_header")
        encoding = None if header is None else _encoding(read_header(header, path), path)
    grid = (height, width)
    shape = (1, math.prod(coils), *grid)
    # fastMRI's own images are plain crops, and some are narrower than the header asks.
    crop = grid if encoding is None else tuple(map(min, grid, encoding.output.matrix[1:]))

    def read_slice(index: int) -> KSpace:
        require_room(24 * math.prod(shape), path)
        with open_hdf5(path) as file, np.errstate(all="ignore"):
            data = np.ascontiguousarray(file[key][index].swapaxes(-1, -2), np.complex64).reshape(shape)
        require_finite(data, f"slice {index}", path)
        data[:, :, ~columns] = 0
        return KSpace.from_grid(
            data, np.logical_or.reduce(data != 0, axis=1), field_of_view=crop, matrix=crop
        )

    series = KSpaceSeries(
        read_slice=read_slice,
        slices=slices,
        shape=shape,
        grid=grid,
        image_shape=crop,
        geometry=_geometry(encoding, grid),
    )
    details = {"key": key, "axes": "slice, coil, x, y" if coils else "slice, x, y"}
    return MriScan(path=path, format="fastmri", series=(series,), details=details, sources=(path,))


def _encoding(header: Element, path: Path) -> Encoding:
    if names_echo_planar(header):
        raise unsupported("EPI", path)
    return read_encodings(header, path)[0]


def _shape(dataset: object, key: str, path: Path) -> tuple[int, ...]:
    if not isinstance(dataset, h5py.Dataset):
        raise InputError(f"has no dataset {key!r}; fastMRI keeps its k-space in 'kspace'", path)
    if dataset.dtype.kind != "c" or dataset.ndim not in (3, 4) or not dataset.size:
        found = f"its {key!r} is {dataset.dtype} of shape {dataset.shape}"
        raise InputError(f"{found}, not complex (slice, [coil,] readout, phase); name it with --axes", path)
    return dataset.shape


def _measured_columns(file: h5py.File, count: int, path: Path) -> np.ndarray:
    mask = file.get("mask")
    if mask is None:
        return np.ones(count, bool)
    if not isinstance(mask, h5py.Dataset) or mask.size != count or mask.dtype.kind not in "biuf":
        raise InputError(f"its mask does not hold one number for each of {count} lines; correct it", path)
    return np.ravel(mask[()]) != 0


def _geometry(encoding: Encoding | None, grid: tuple[int, int]) -> Geometry:
    """The header has lengths but no positions, and they hold only if the grid is still the encoded one."""
    if encoding is None or not encoding.encoded.lengths or not encoding.output.lengths:
        return Geometry()
    if not np.allclose(encoding.encoded.matrix[1:], grid, rtol=0.02):
        return Geometry()
    _, y, x = np.divide(encoding.encoded.lengths, encoding.encoded.matrix).tolist()
    return Geometry(voxel_size=(x, y, encoding.output.lengths[0]), slice_thickness=encoding.output.lengths[0])
