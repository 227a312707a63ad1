"""Decide what the axes of a k-space array are, from what can be known, or say that it cannot be."""

import dataclasses
from itertools import permutations

import numpy as np

from recon.errors import warn
from recon.io.arrays.axes import ORDER, Names, axis_sizes, given_names, spread_names, stated_names, take
from recon.io.arrays.cfl import TIME_DIMENSIONS
from recon.io.arrays.matching import Rule
from recon.io.arrays.stored import AmbiguousInput, StoredArray, require_room, split_names
from recon.io.kspace.companions import match_maps, match_mask
from recon.io.kspace.layouts import Layout
from recon.io.kspace.trajectory import match_trajectory
from recon.options.reading import KSpaceOptions

_ROW_MAJOR = {
    2: ["y,x"],
    3: ["time,y,x", "coil,y,x", "z,y,x"],
    4: ["time,coil,y,x"],
    5: ["time,coil,z,y,x", "slice,time,coil,y,x"],
    6: ["slice,time,coil,z,y,x"],
}
_COLUMN_MAJOR = {
    2: ["x,y"],
    3: ["x,y,time", "x,y,coil", "x,y,z"],
    4: ["x,y,time,coil", "x,y,coil,time", "x,y,z,time", "x,y,z,coil", "x,y,slice,time"],
    5: [
        "x,y,z,time,coil",
        "x,y,z,coil,time",
        "x,y,coil,slice,time",
        "x,y,time,coil,slice",
        "x,y,coil,time,slice",
    ],
}
_UNBROKEN = {2: "coil,x", 3: "time,coil,x"}
"""Off the grid, a frame's samples may form one list, not cut into readouts."""
_SHARED_SAMPLES = 0.8
"""Real coils are non-zero in at least this fraction of the places where any of them is."""
_SHORTEST_SIDE = 8
_STEEP, _FLAT = 0.25, 0.6
"""Bounds on `_edge_level`: coils seldom fall below the first, and k-space seldom stays above the second."""


def name_kspace_axes(layout: Layout, options: KSpaceOptions) -> tuple[Names, str]:
    """The names of the k-space's axes, and how they are known. Off the grid, x is samples and y readouts."""
    data = layout.data
    if options.axes:
        return given_names(data, options.axes), "as --axes names them"
    if data.axes is not None and data.path.suffix == ".cfl":
        return _bart_axes(data, layout.companions.trajectory is not None), "BART's dimensions"
    if names := stated_names(data, ORDER):
        return names, "as the file names them"
    if layout.axes:
        return layout.axes, f"the {layout.name} layout"
    return _deduce(layout, continuous=bool(options.spokes_per_frame))


def coils_agree(data: StoredArray, names: Names) -> bool:
    """Whether the supposed coils were sampled alike in the first frame, as real ones are. Dead ones pass."""
    if axis_sizes(data, names)["coil"] == 1:
        return True
    frame = take(data, names, ("coil", "z", "y", "x"), {"slice": 0, "time": 0})
    require_room(frame.size, data.path)
    with np.errstate(invalid="ignore"):  # NaN is refused when the samples are read
        measured = np.not_equal(frame, 0).reshape(len(frame), -1)
    live = measured.any(axis=1).sum()
    return np.count_nonzero(measured) >= _SHARED_SAMPLES * live * measured.any(axis=0).sum()


def _bart_axes(data: StoredArray, has_trajectory: bool) -> Names:
    in_use = [name for axis, name in TIME_DIMENSIONS.items() if data.shape[axis : axis + 1] > (1,)]
    if len(in_use) > 1:
        advice = "take one with `bart slice`, or name the long axes with --axes, one of them as slice"
        raise AmbiguousInput(f"has several time axes ({', '.join(in_use)}); {advice}", data.path)
    names = stated_names(data, ORDER) or ()
    if data.shape[0] > 1:
        return names
    if not has_trajectory:
        advice = "give --trajectory, or for a Cartesian plane name the long axes with --axes"
        raise AmbiguousInput(f"dimension 0 has size 1, as in BART's non-Cartesian data; {advice}", data.path)
    return ("", "x", "y", *names[3:])[: len(names)]


def _deduce(layout: Layout, continuous: bool) -> tuple[Names, str]:
    """Take the usual orders, strike out those that the data contradict, and accept only a last one."""
    data = layout.data
    usual = _usual_orders(data)
    plausible = [names for names in usual if _coil_count_is_plausible(data, names)]
    plausible = plausible or [names for names in usual if _falls_in_plane(data, names)]
    possible = [names for names in plausible if coils_agree(data, names)]
    fitting = [names for names in possible if _fits_companions(layout, names)] or _unbroken_order(layout)
    if len(usual) == 1 and possible and fitting in ([], usual):
        if not (layout.companions.trajectory or _falls_in_plane(data, usual[0])) and (
            others := _unusual_orders(data)
        ):
            raise _ambiguous(data, others)
        _warn_of_partitions(data, usual[0])
        return usual[0], "assumed by convention; --axes overrides"
    if continuous:
        fitting = [names for names in fitting if "time" not in names] or fitting
    if len(fitting) == 2 and layout.companions.trajectory is None:
        fitting = _told_by_signal(data, fitting)
    if len(fitting) == 1:
        return fitting[0], "the only usual order that fits the data; --axes overrides"
    raise _ambiguous(data, _reversed_orders(layout, usual) or fitting or possible or _unusual_orders(data))


def _ambiguous(data: StoredArray, likely: list[Names]) -> AmbiguousInput:
    examples = " or ".join(",".join(filter(None, names)) for names in likely[:3])
    choice = f"for example {examples}" if examples else "from x, y, z, coil, slice and time"
    advice = f"name them in this order with --axes, {choice}"
    other_array = "; --key picks another array" if data.key else ""
    return AmbiguousInput(f"the axes of {data} are ambiguous; {advice}{other_array}", data.path)


def _warn_of_partitions(data: StoredArray, names: Names) -> None:
    """One coil's volumes, (time, z, y, x), have the four axes of the convention too."""
    as_volume = tuple("z" if name == "coil" else name for name in names)
    if (
        axis_sizes(data, names)["coil"] > 3
        and "z" not in names
        and _edge_level(data, as_volume, "z") < _STEEP**2
    ):
        advice = f"if they are one coil's kz, give --axes {','.join(filter(None, as_volume))}"
        warn(f"{data.path}: the signal falls off steeply from the middle of the supposed coils; {advice}")


def _unbroken_order(layout: Layout) -> list[Names]:
    if layout.companions.trajectory is None or len(layout.data.shape) not in _UNBROKEN:
        return []
    names = split_names(_UNBROKEN[len(layout.data.shape)])[:: -1 if layout.data.column_major else 1]
    return [names] if _fits_companions(layout, names) and coils_agree(layout.data, names) else []


def _told_by_signal(data: StoredArray, pair: list[Names]) -> list[Names]:
    """Of a volume and another reading, the one that the signal shows: it falls off along kz as along ky.

    Frames and slices may also be strongest in the middle, so a fall proves z only against coils.
    """
    volume, other = sorted(pair, key=lambda names: "z" not in names)
    if "z" not in volume or "z" in other or not _falls_in_plane(data, volume):
        return pair
    level = _edge_level(data, volume, "z")
    if level > _FLAT:
        return [other]
    return [volume] if level < _STEEP and other[volume.index("z")] == "coil" else pair


def _reversed_orders(layout: Layout, usual: list[Names]) -> list[Names]:
    """The other language's orders, if the signal shows the image's axes at the other end of the array."""
    data = layout.data
    if layout.companions.trajectory or not usual or _falls_in_plane(data, usual[0]):
        return []
    orders = _usual_orders(dataclasses.replace(data, column_major=not data.column_major))
    return [names for names in orders if _falls_in_plane(data, names) and coils_agree(data, names)]


def _unusual_orders(data: StoredArray) -> list[Names]:
    """Any order of four axes that the signal and the sampling bear out. Neither tells x from y."""
    if len(data.shape) != 4:
        return []
    orders = permutations(("time", "coil", "y", "x"))
    natural = (names for names in orders if (names.index("x") < names.index("y")) == data.column_major)
    return [names for names in natural if _falls_in_plane(data, names) and coils_agree(data, names)]


def _falls_in_plane(data: StoredArray, names: Names) -> bool:
    """A few frames or coils may fall off by chance, so short axes prove nothing."""
    sizes = axis_sizes(data, names)
    return all(sizes[axis] >= _SHORTEST_SIDE and _edge_level(data, names, axis) < _STEEP for axis in "yx")


def _edge_level(data: StoredArray, names: Names, axis: str) -> float:
    """The largest magnitude in the outer quarter of `axis`, over the largest of all, in the first volume."""
    volume = take(data, names, ("z", "y", "x"), {"slice": 0, "time": 0, "coil": 0})
    require_room(4 * volume.size, data.path)
    with np.errstate(all="ignore"):  # NaN fails every comparison, and is refused when the samples are read
        profile = np.moveaxis(np.abs(volume), "zyx".index(axis), 0).max(axis=(1, 2))
        distance = np.abs(np.arange(len(profile)) - len(profile) // 2)
        return float(profile[distance >= 0.75 * distance.max()].max() / profile.max())


def _usual_orders(data: StoredArray) -> list[Names]:
    """Orders that differ only in axes of size 1 count once. A slice axis is there only for several."""
    table = _COLUMN_MAJOR if data.column_major else _ROW_MAJOR
    count = len(data.shape)
    if data.column_major or count not in table or 1 in data.shape[-2:]:
        count = sum(size > 1 for size in data.shape)
    orders = (spread_names(data, split_names(text)) or () for text in table.get(count, ()))
    long_only = (tuple(name if size > 1 else "" for name, size in zip(names, data.shape)) for names in orders)
    distinct = list(dict.fromkeys(long_only))
    return distinct[:1] if data.shape[:1] == (1,) and count == 5 and not data.column_major else distinct


def _coil_count_is_plausible(data: StoredArray, names: Names) -> bool:
    """Many more coils than columns means that the image's axes came first."""
    sizes = axis_sizes(data, names)
    return sizes["coil"] <= max(sizes["x"], 8) or sizes["coil"] <= min(sizes["x"], sizes["y"]) * 2 <= 64


def _fits_companions(layout: Layout, names: Names) -> bool:
    sizes, rule = axis_sizes(layout.data, names), Rule(names, layout.data.column_major)
    maps, mask, trajectory = layout.companions.maps, layout.companions.mask, layout.companions.trajectory
    if mask and not coils_agree(mask, match_mask(mask, sizes, rule) or ()):
        return False
    if trajectory and (sizes["z"] > 1 or match_trajectory(trajectory, sizes, rule) is None):
        return False
    if maps is None:
        return True
    grid = None if trajectory else [(sizes["z"], sizes["y"], sizes["x"])]
    could_be_coils = sizes["coil"] == 1 < sizes["z"] * sizes["slice"]  # maps are seldom given for one coil
    return match_maps(maps, sizes["slice"], sizes["coil"], grid, rule) is not None and not could_be_coils
