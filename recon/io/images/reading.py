"""Read an image series, as a reference or to simulate from, whatever its format."""

import dataclasses
from pathlib import Path

import numpy as np

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries
from recon.errors import InputError
from recon.io.arrays.axes import Names, axis_sizes, given_names, parse_axes, spread_names, stated_names, take
from recon.io.arrays.matching import Rule, Sizes, match_axes
from recon.io.arrays.stored import AmbiguousInput, Index, StoredArray, in_memory, require_finite, require_room
from recon.io.detect import FileType, detect
from recon.io.image_axes import IMAGE_AXES, USUAL_AXES, image_axes
from recon.io.listing import KSPACE_KEYS, list_arrays, named, pick_array
from recon.options.reading import ArrayOptions

IMAGE_KEYS = ("images", "image", "img", "truth", "reference", "reconstruction_rss", "reconstruction_esc")


def read_images(
    path: Path,
    options: ArrayOptions | None = None,
    *,
    like: tuple[int, ...] | None = None,
    sliced: bool = False,
    beside: tuple[Path | None, str | None] | None = None,
) -> ImageSeries:
    """The series in `path`, in floating point of at least single precision; real if the file is.

    With `like` (and `sliced`), it must turn into exactly that shape. `beside` is the k-space file
    that it goes with and that file's --axes: it is then turned by the same rule.
    """
    path, options = Path(path), options or ArrayOptions()
    stored, geometry = _open(path, options.key)
    if like is None or options.axes:
        names = name_image_axes(stored, options.axes)
        sliced = sliced if like else axis_sizes(stored, names)["slice"] > 1
        images = _turned(stored, names)
    else:
        images = _matched(stored, like, sliced, beside, broadcast=False)
    if like is None:
        images = images if images.shape[2] > 1 else images[:, :, 0]
        images = images if sliced else images[0]
    elif _long(images.shape) != _long(like):
        cause = f"--axes {options.axes} turns it into {tuple(_long(images.shape))}, and the images are {like}"
        raise InputError(f"{cause}; correct --axes, or give a file of the same series", path)
    return ImageSeries(images=images.reshape(like or images.shape), sliced=sliced, geometry=geometry)


def read_roi(
    path: Path,
    shape: tuple[int, ...],
    sliced: bool = False,
    beside: tuple[Path | None, str | None] | None = None,
) -> np.ndarray:
    """A bool region that broadcasts against images of `shape`: one for all frames and slices, or for each."""
    stored, _ = _open(Path(path), None, ("roi", "mask", *IMAGE_KEYS))
    region = _matched(stored, shape, sliced, beside, broadcast=True) != 0
    if not region.any():
        raise InputError("the region of interest is empty; it must be non-zero where scores are wanted", path)
    sizes = dict(zip(IMAGE_AXES, region.shape))
    return region.reshape([sizes[name] for name in image_axes(len(shape), sliced)])


def open_images(path: Path, options: ArrayOptions) -> tuple[StoredArray, Names, Geometry]:
    """The series unread, its axes for `axes.take`, and its geometry. NIfTI and DICOM are read at once."""
    stored, geometry = _open(Path(path), options.key)
    return stored, name_image_axes(stored, options.axes), geometry


def name_image_axes(stored: StoredArray, axes: str | None = None) -> Names:
    """From --axes, from the file, or by convention: ([slice,] time, [z,] y, x), and the reverse in MATLAB."""
    if axes:
        names = given_names(stored, axes)
        if axis_sizes(stored, names)["coil"] > 1:
            raise InputError(
                f"{stored} has coils, and an image series has none; combine them first", stored.path
            )
        return names
    count = len(stored.shape)
    if stored.column_major or count not in USUAL_AXES or 1 in stored.shape[-2:]:
        count = sum(size > 1 for size in stored.shape)
    usual = USUAL_AXES.get(count, ())[:: -1 if stored.column_major else 1]
    found = stated_names(stored, IMAGE_AXES) or (usual and spread_names(stored, usual))
    if not found:
        raise AmbiguousInput(f"{stored} is not an image series, which has two to five axes", stored.path)
    return found


def holds_kspace(path: Path, key: str | None = None) -> bool:
    """Whether `path` holds k-space and not images: by format, by name, or by where the energy lies."""
    found = detect(path)
    if found.kind != "array" and not (key and found.format in ("hdf5", "fastmri")):
        return found.kind == "mri"
    arrays = list_arrays(path)
    if any(stored.is_complex and key in (None, stored.key) for stored in named(arrays, KSPACE_KEYS)):
        return True
    stored = pick_array(arrays, key, IMAGE_KEYS)
    if not stored.is_complex or stored.name.lower() in IMAGE_KEYS:
        return False
    has_coils = any(name == "coil" and size > 1 for name, size in zip(stored.axes or (), stored.shape))
    return has_coils or _peaks_at_centre(stored)


def _peaks_at_centre(stored: StoredArray) -> bool:
    """Along two axes, the energy has a narrow peak near N // 2."""
    require_room(4 * stored.size, stored.path)
    with np.errstate(all="ignore"):
        energy = np.abs(stored.read(()))
        energy /= energy.max()
        energy **= 2
    peaked = 0
    for axis, size in enumerate(energy.shape):
        profile = energy.sum(axis=tuple(other for other in range(energy.ndim) if other != axis))
        near = abs(int(profile.argmax()) - size // 2) <= max(1, size // 16)
        peaked += near and profile.max() > 3 * np.quantile(profile, 0.75)
    return bool(peaked >= 2)


def _open(path: Path, key: str | None, usual: tuple[str, ...] = IMAGE_KEYS) -> tuple[StoredArray, Geometry]:
    found = detect(path)
    if found.format in ("nifti", "dicom"):
        series = _read_placed(path, found)
        return in_memory(series.images, image_axes(series.images.ndim, series.sliced), path), series.geometry
    if found.format in ("tiff", "png") and path.is_dir():
        return _tiff_folder(path), Geometry()
    if found.kind not in ("array", "images") and key is None and found.format not in ("hdf5", "fastmri"):
        raise InputError(f"holds {found.kind} measurements, not images; reconstruct it first", path)
    stored = pick_array(list_arrays(path), key, usual)
    if found.format == "fastmri" and stored.key.startswith("reconstruction_") and len(stored.shape) == 3:
        stored = dataclasses.replace(stored, axes=("slice", "x", "y"))  # readout first, as in its k-space
    return stored, _read_geometry(path, found)


def _read_placed(path: Path, found: FileType) -> ImageSeries:
    if found.format == "nifti":
        from recon.io.images.nifti import read_nifti

        return read_nifti(path)
    from recon.io.images.dicom_reader import read_dicom

    return read_dicom(path)


def _read_geometry(path: Path, found: FileType) -> Geometry:
    if found.format == "result":
        from recon.io.result_file import read_record

        return read_record(path)["geometry"]
    if found.format == "tiff":
        from recon.io.images.tiff import read_tiff_geometry

        return read_tiff_geometry(path)
    return Geometry()


def _tiff_folder(folder: Path) -> StoredArray:
    """One frame from each file, read when it is asked for."""
    from recon.io.exposures.pictures import read_picture
    from recon.io.exposures.plain_files import picture_files

    files = picture_files(folder)
    first = read_picture(files[0])

    def read_frame(file: Path) -> np.ndarray:
        frame = read_picture(file)
        if frame.shape != first.shape:
            raise InputError(
                f"has shape {frame.shape}, unlike {files[0].name}; move it out of the folder", file
            )
        return frame

    def read(index: Index) -> np.ndarray:
        return np.stack([read_frame(file)[index[1:]] for file in (files[index[0]] if index else files)])

    return StoredArray(path=folder, shape=(len(files), *first.shape), dtype=first.dtype, read=read)


def _turned(stored: StoredArray, names: Names) -> np.ndarray:
    """All of (slice, time, z, y, x)."""
    dtype = np.result_type(stored.dtype, np.float32)
    require_room(stored.size * dtype.itemsize, stored.path)
    images = np.ascontiguousarray(take(stored, names, IMAGE_AXES), dtype)
    require_finite(images, "the images", stored.path)
    return images


def _matched(
    stored: StoredArray,
    shape: tuple[int, ...],
    sliced: bool,
    beside: tuple[Path | None, str | None] | None,
    broadcast: bool,
) -> np.ndarray:
    """All of (slice, time, z, y, x), by the naming that gives the array the sizes of `shape`."""
    wanted = dict(zip(image_axes(len(shape), sliced), shape))
    sizes: Sizes = {
        name: (size, 1) if broadcast and name not in ("y", "x") else (size,) for name, size in wanted.items()
    }
    rule = None
    if beside and beside[0] and beside[1]:
        format = detect(beside[0]).format
        rule = Rule(parse_axes(beside[1]), format in ("mat", "cfl"), overrides_file=format == "cfl")
    names = match_axes(stored, sizes, rule)
    if names is None and stored.axes is not None:
        # Formats differ on whether a third axis is z, slices or time.
        for depth in ({"slice": "z"}, {"z": "slice"}, {"z": "time"}, {"slice": "time"}):
            renamed = tuple(depth.get(name, name) for name in stored.axes)
            names = names or match_axes(dataclasses.replace(stored, axes=renamed), sizes)
    if names is None:
        raise _wrong_shape(stored, shape)
    return _turned(stored, names)


def _long(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size > 1]


def _wrong_shape(stored: StoredArray, shape: tuple[int, ...]) -> InputError:
    order = " (x first; --axes y,x,time would transpose it)" if stored.column_major else ""
    cause = f"has shape {stored.shape}{order}, which does not fit images of shape {shape}"
    return InputError(f"{cause}; give a file of the same series", stored.path)
