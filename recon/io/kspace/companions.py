"""Attach coil maps and a sampling mask to k-space of any format."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from recon.containers.kspace import KSpace, KSpaceSeries, at_lines
from recon.errors import InputError, warn
from recon.io.arrays.axes import Names, axis_sizes, describe_axes, take
from recon.io.arrays.matching import Rule, Sizes, match_axes
from recon.io.arrays.stored import StoredArray, require_finite, to_complex64
from recon.mri.oversampling import to_output_grid

_SPACE = ("z", "y", "x")
_MOST_SETS = 4
_CORNER_EXCESS = 2
_UNMEASURED_LIMIT = 0.25


def series_sizes(series: KSpaceSeries) -> dict[str, int]:
    """The size of each axis of a series' data. Off the grid, x is samples and y readouts."""
    frames, coils, *space = series.shape
    return {"slice": series.slices, "time": frames, "coil": coils} | dict(zip(_SPACE, (1, *space)[-3:]))


def origin(stored: StoredArray) -> str:
    """Where an array comes from, for `details`."""
    return f"{stored.key} in {stored.path.name}" if stored.key else stored.path.name


def match_maps(
    maps: StoredArray, slices: int, coils: int, grids: Sequence[tuple[int, ...]] | None, rule: Rule | None
) -> Names | None:
    """The axes of `maps` if they fit one of `grids`, or with `None` any plane."""
    common: Sizes = {"slice": (1, slices), "coil": (coils,), "set": None}
    spaces: list[Sizes] = [{"y": range(2, 2**31), "x": range(2, 2**31)}]
    if grids is not None:
        spaces = [{name: (size,) for name, size in zip(_SPACE[::-1], grid[::-1])} for grid in grids]
    return next(filter(None, (match_axes(maps, {**common, **space}, rule) for space in spaces)), None)


def name_maps_axes(
    maps: StoredArray, series: KSpaceSeries, grids: Sequence[tuple[int, ...]] | None, rule: Rule | None
) -> Names:
    """As `match_maps`, for a series, with an error if they do not fit."""
    names = match_maps(maps, series.slices, series.shape[1], grids, rule) or _with_sets(maps, series, grids)
    if names is None:
        step, order = (-1, "x first") if maps.column_major else (1, "coils first, x last")
        wanted = " or ".join(" × ".join(map(str, grid[::step])) for grid in dict.fromkeys(grids or ()))
        needed = f"{series.shape[1]} coils" + (f" of {wanted} ({order})" if wanted else "")
        cause = f"coil maps of shape {maps.shape} do not fit k-space that needs {needed}"
        raise InputError(f"{cause}; give this scan's maps, or none to have them estimated", maps.path)
    return names


def _with_sets(
    maps: StoredArray, series: KSpaceSeries, grids: Sequence[tuple[int, ...]] | None
) -> Names | None:
    """The axes of unnamed maps that are ([slice,] set, coil, [z,] y, x), or the reverse in MATLAB's order."""
    names = ("slice", "set", "coil", *_SPACE[-len(series.grid) :])[-len(maps.shape) :]
    names = names[::-1] if maps.column_major else names
    if maps.axes or "set" not in names or len(names) != len(maps.shape):
        return None
    if maps.shape[names.index("set")] > min(series.shape[1], _MOST_SETS):
        return None
    return match_maps(dataclasses.replace(maps, axes=names), series.slices, series.shape[1], grids, None)


def with_maps(series: KSpaceSeries, maps: StoredArray, rule: Rule | None) -> tuple[KSpaceSeries, str]:
    """The series with these coil maps, and how they were read."""
    names = name_maps_axes(maps, series, [series.grid, series.image_shape], rule)
    sizes, space = axis_sizes(maps, names), _SPACE[-len(series.grid) :]
    note = f"{origin(maps)}: {describe_axes(maps, names)}"
    sets = sizes.get("set", 1)
    if sets > 1 and not series.cartesian:
        note += "; only the first set is used"
    if sizes["slice"] < series.slices:
        warn(f"{maps.path}: one set of coil maps serves all {series.slices} slices")

    def attach(kspace: KSpace, index: int, _: slice) -> KSpace:
        stored = [take(maps, names, ("coil", *space), {"slice": index, "set": own}) for own in range(sets)]
        values = to_complex64(np.stack(stored) if sets > 1 else stored[0], maps.path)
        require_finite(values, "the coil maps", maps.path)
        if not values.any():
            raise InputError("the coil maps are zero everywhere; give none to have them estimated", maps.path)
        covered = kspace.field_of_view or kspace.grid
        if values.shape[-len(space) :] not in (kspace.grid, covered):  # on the interpolated output matrix
            values = to_output_grid(values, None, covered)
        return dataclasses.replace(kspace, maps=values)

    return series.changed(attach), note


def match_mask(mask: StoredArray, sizes: Mapping[str, int], rule: Rule | None) -> Names | None:
    """The axes of `mask` if it fits k-space of these `sizes`. It may lack any axis but y."""
    allowed = {name: (size,) if name == "y" else (1, size) for name, size in sizes.items()}
    return match_axes(mask, allowed, rule)


def with_mask(
    series: KSpaceSeries, mask: StoredArray, rule: Rule | None, replace: bool
) -> tuple[KSpaceSeries, str]:
    """The series under this mask, and how it was read. With `replace`, zeros inside it count as measured."""
    sizes = series_sizes(series)
    names = match_mask(mask, sizes, rule)
    if names is None:
        wanted = ", ".join(f"{name} {size}" for name, size in sizes.items() if size > 1)
        cause = f"a mask of shape {mask.shape} does not fit k-space with {wanted}"
        raise InputError(f"{cause}; give this scan's mask, or none to count zeros as unsampled", mask.path)
    space = _SPACE[2 - len(series.shape) :]

    @lru_cache(maxsize=1)
    def read_mask(index: int) -> np.ndarray:
        values = take(mask, names, ("time", "coil", *space), {"slice": index})
        require_finite(values, "the mask", mask.path)
        if not values.any():
            raise InputError("the mask is zero everywhere; it must be non-zero where measured", mask.path)
        return np.logical_or.reduce(values != 0, axis=1)

    def apply(kspace: KSpace, index: int, frames: slice) -> KSpace:
        non_zero = kspace.mask_on_grid()
        chosen = read_mask(index if "slice" in names else 0)
        chosen = np.broadcast_to(chosen[frames] if len(chosen) > 1 else chosen, non_zero.shape)
        if series.cartesian and _is_cornered(chosen, non_zero):
            warn(f"{mask.path}: the mask has k = 0 in its corner; it was shifted to the centre")
            chosen = np.fft.fftshift(chosen, range(1, chosen.ndim))
        empty = np.count_nonzero(chosen & ~non_zero) / (np.count_nonzero(chosen) or 1)
        if replace and empty > _UNMEASURED_LIMIT:
            warn(f"{mask.path}: {empty:.0%} of the samples that the mask calls measured are exactly zero")
        measured = chosen.copy() if replace else chosen & non_zero
        if kspace.lines is None:
            return dataclasses.replace(kspace, data=kspace.data * measured[:, None], mask=measured)
        if replace and empty:  # lines of zeros count too, so they must be packed again
            return KSpace.from_grid(kspace.data_on_grid() * measured[:, None], measured)
        return kspace.keeping(at_lines(measured.reshape(len(measured), -1, kspace.grid[-1]), kspace.lines))

    return series.changed(apply), f"{origin(mask)}: {describe_axes(mask, names)}"


def is_heavier_in_corners(array: np.ndarray, factor: float) -> bool:
    """Whether (..., y, x) has `factor` times more energy around index 0 than around N // 2."""
    near = [np.arange(-max(1, size // 16), max(1, size // 16) + 1) for size in array.shape[-2:]]

    def energy(origins: Sequence[int]) -> float:
        rows, columns = ((offsets + at) % size for offsets, at, size in zip(near, origins, array.shape[-2:]))
        return float(np.sum(np.abs(array[..., rows[:, None], columns]).astype(float) ** 2))

    return energy((0, 0)) > factor * energy([size // 2 for size in array.shape[-2:]])


def _is_cornered(mask: np.ndarray, non_zero: np.ndarray) -> bool:
    """The data's zeros show where the mask belongs. In fully sampled data, its density has to."""
    if np.array_equal(mask, non_zero):
        return False
    shifted = np.fft.fftshift(mask, range(1, mask.ndim))
    return np.array_equal(shifted, non_zero) or (non_zero[shifted].all() and _is_densest_in_corners(mask))


def _is_densest_in_corners(mask: np.ndarray) -> bool:
    always_has_corner = bool(mask.reshape(len(mask), -1)[:, 0].all())
    return always_has_corner and min(mask.shape[-2:]) >= 16 and is_heavier_in_corners(mask, _CORNER_EXCESS)
