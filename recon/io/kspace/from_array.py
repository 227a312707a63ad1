"""K-space that a file holds as one array: BART, NumPy, plain HDF5 and MATLAB."""

import dataclasses
import math

import numpy as np

from recon.compute.fft import ifftc
from recon.compute.threads import parallel
from recon.containers.kspace import ByFrames, KSpace, KSpaceSeries
from recon.errors import InputError, warn
from recon.io.arrays.axes import Names, axis_sizes, take
from recon.io.arrays.stored import StoredArray, require_finite, to_complex64
from recon.io.kspace.companions import is_heavier_in_corners

_BOTH_MAGNITUDES = np.uint64(0x7FFFFFFF_7FFFFFFF)
_CORNER_EXCESS = 50
_CLEARLY_BETTER = 0.5


def array_series(data: StoredArray, names: Names, cartesian: bool) -> KSpaceSeries:
    """The array's slices, each read when it is asked for. Off the grid, `grid` is still to be set."""
    sizes = axis_sizes(data, names)
    space = ("z", "y", "x") if sizes["z"] > 1 else ("y", "x")
    grid = tuple(sizes[name] for name in space)
    if sizes["x"] == 1 or (cartesian and sizes["y"] == 1):
        raise InputError(f"{data} would be one line, not an image; check the axes and --axes", data.path)

    def read_slice(index: int, frames: slice) -> KSpace:
        values = to_complex64(
            take(data, names, ("time", "coil", *space), {"slice": index, "time": frames}), data.path
        )
        mask = _measured(values, data)
        if not mask.any() and sizes["slice"] == 1 and len(mask) == sizes["time"]:
            raise InputError("the k-space is zero everywhere; export it again", data.path)
        if cartesian and is_heavier_in_corners(values[:, 0], _CORNER_EXCESS):
            warn(
                f"{data.path}: the signal is in the corners of k-space, but k = 0 must be at N // 2; fftshift it"
            )
        return KSpace.from_grid(values, mask) if cartesian else KSpace(data=values, mask=mask, grid=grid)

    shape = (sizes["time"], sizes["coil"], *grid)
    return KSpaceSeries(
        read_slice=ByFrames(read_slice),
        slices=sizes["slice"],
        shape=shape,
        grid=grid,
        image_shape=grid,
        cartesian=cartesian,
    )


def _measured(values: np.ndarray, data: StoredArray) -> np.ndarray:
    """Where any coil is non-zero. Each frame is checked and reduced while it is in the cache."""

    def measured(frame: np.ndarray) -> np.ndarray:
        require_finite(frame, "the k-space", data.path)
        bits = np.bitwise_or.reduce(frame.view(np.uint64), axis=0)
        return bits & _BOTH_MAGNITUDES != 0  # -0.0, which masking leaves, is zero too

    return np.array(parallel(measured, values))


def with_fitting_sign(series: KSpaceSeries) -> tuple[KSpaceSeries, str]:
    """Undo the L+S layout's inverse FFT, unless the usual sign clearly fits the series' maps better."""
    first = series.read_slice(0)
    if _misfit_of_maps(first) < _CLEARLY_BETTER * _misfit_of_maps(_mirrored(first)):
        return series, "the usual one: with the L+S layout's own, the coil maps do not fit"
    mirrored = dataclasses.replace(series, read_slice=lambda index: _mirrored(series.read_slice(index)))
    return mirrored, "k becomes -k, as the L+S layout's forward transform is an inverse FFT"


def _mirrored(kspace: KSpace) -> KSpace:
    rows, columns = ((size // 2 * 2 - np.arange(size)) % size for size in kspace.grid[-2:])
    assert kspace.lines is not None
    lines = np.arange(math.prod(kspace.grid[:-1])).reshape(kspace.grid[:-1]).take(rows, -1).ravel()
    data, mask = (array.take(columns, -1) for array in (kspace.data, kspace.mask))
    return dataclasses.replace(kspace, data=data, mask=mask, lines=lines[kspace.lines])


def _misfit_of_maps(kspace: KSpace) -> float:
    """The share of the time-averaged coil images that no image times the maps explains."""
    assert kspace.maps is not None
    coil_images = ifftc(
        kspace.summed(kspace.data).astype(complex) / np.maximum(kspace.mask_on_grid().sum(axis=0), 1)
    )
    maps = kspace.maps.astype(complex)
    explained = np.abs(np.sum(maps.conj() * coil_images, axis=0)) ** 2
    explained /= np.maximum(np.sum(np.abs(maps) ** 2, axis=0), 1e-200)
    return max(1 - explained.sum() / np.sum(np.abs(coil_images) ** 2), 1e-6)
