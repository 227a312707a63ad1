"""What a result is scored against: images as they are, or fully sampled k-space made into images."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.containers.kspace import MriScan
from recon.containers.result import ImageSeries
from recon.errors import InputError
from recon.io.detect import READOUT_FORMATS, detect
from recon.io.images.reading import IMAGE_KEYS, holds_kspace, read_images
from recon.io.kspace.opening import open_kspace
from recon.io.listing import list_arrays, named
from recon.options.mri import MriOptions
from recon.options.reading import ArrayOptions, KSpaceOptions
from recon.pipelines.mri.one_slice import full_reconstruction
from recon.pipelines.naming import naming


def load_reference(
    path: Path,
    options: ArrayOptions,
    *,
    like: tuple[int, ...] | None = None,
    sliced: bool = False,
    beside: Path | None = None,
    label: str = "",
) -> ImageSeries:
    """The images in `path`, or those of the k-space in it. With `like` (and `sliced`), they have that shape.

    `options` describe `path` itself, unless it goes with the k-space file `beside`. Then they describe that
    file, and the reference is turned by the same rule. `label` picks among a scanner file's series.
    """
    own = options if beside is None else _borrowed(options, path, beside)
    if not holds_kspace(path, own.key):
        if beside is None:
            return read_images(path, options, like=like, sliced=sliced)
        return read_images(
            path, ArrayOptions(key=own.key), like=like, sliced=sliced, beside=(beside, options.axes)
        )
    reading = own if isinstance(own, KSpaceOptions) else KSpaceOptions(key=own.key, axes=own.axes)
    return _from_kspace(open_kspace(path, reading), like, label)


def _borrowed(options: ArrayOptions, path: Path, beside: Path) -> KSpaceOptions:
    """Those options of the k-space file `beside` that hold for its reference too: never the sampling."""
    found, other = detect(path), detect(beside)
    borrowed = KSpaceOptions(maps=options.maps) if isinstance(options, MriOptions) else KSpaceOptions()
    if found.format != other.format:
        return borrowed
    if found.format in READOUT_FORMATS:
        return replace(borrowed, time_counter=getattr(options, "time_counter", None))
    arrays = list_arrays(path)
    keys = (
        [stored.key for stored in named(arrays, IMAGE_KEYS)]
        if path.resolve() == beside.resolve()
        else [options.key]
    )
    return replace(borrowed, key=next((key for key in keys if key in arrays), None), axes=options.axes)


def _from_kspace(scan: MriScan, like: tuple[int, ...] | None, label: str) -> ImageSeries:
    series = next((one for one in scan.series if one.label == label), scan.series[0])
    shape = series.output_shape
    if like is not None and shape != like:
        cause = f"gives images of shape {shape}, not {like}"
        raise InputError(f"{cause}; give a file of the same series", scan.path)
    images = np.zeros((series.slices, series.shape[0], *series.image_shape), np.complex64)
    with naming(scan.path):
        for index in range(series.slices):
            images[index] = full_reconstruction(series.read_slice(index), "a reference")
    images = images.swapaxes(0, 1) if series.stacked else images
    return ImageSeries(
        images=images.reshape(shape),
        sliced=series.sliced,
        geometry=series.geometry,
    )
