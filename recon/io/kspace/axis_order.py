"""Decide what the axes of a k-space array are, from what can be known, or say that it cannot be."""

import dataclasses
from itertools import permutations

import numpy as np

from recon.errors import warn
from recon.io.arrays.axes import ORDER, Names, axis_sizes, given_names, spread_names, stated_names, take
from recon.io.arrays.cfl import TIME_DIMENSIONS
from recon.io.arrays.matching import Rule
from recon.io.arrays.stored import AmbiguousInput, StoredArray, require_room, split_names
from recon.io.kspace.axis_evidence import FLAT, STEEP, borne_out, edge_level, falls_in_plane, likeness
from recon.io.kspace.companions import match_maps, match_mask
from recon.io.kspace.layouts import Layout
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
_NEARLY_EQUAL = 0.98
"""Neighbouring frames correlate by more than this, and neighbouring coils by less."""
_CMRXRECON = ("x", "y", "coil", "slice", "time")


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
    plausible = plausible or [names for names in usual if falls_in_plane(data, names)]
    possible = [names for names in plausible if coils_agree(data, names)]
    fitting = [names for names in possible if _fits_companions(layout, names)] or _unbroken_order(layout)
    on_grid = layout.companions.trajectory is None
    if len(usual) == 1 and possible and fitting in ([], usual):
        return _convention(layout, usual[0])
    if on_grid and data.key == "kspace" and (published := _cmrxrecon_order(data, fitting)):
        return published, "the CMRxRecon layout; --axes overrides"
    if continuous:
        fitting = [names for names in fitting if "time" not in names] or fitting
    if len(fitting) == 2 and on_grid:
        fitting = _told_by_signal(data, fitting)
    if len(fitting) == 1:
        return fitting[0], "the only usual order that fits the data; --axes overrides"
    if len(fitting) == 2 and not on_grid and len(told := borne_out(data, fitting)) == 1:
        return told[0], "from the data: coils differ, and frames resemble each other; --axes overrides"
    likely = _reversed_orders(layout, usual) or fitting or possible
    shown = [names for names in likely if on_grid and falls_in_plane(data, names)] or _unusual_orders(data)
    return _told_by_likeness(layout, shown if on_grid else [], likely)


def _convention(layout: Layout, names: Names) -> tuple[Names, str]:
    """The one usual order, unless the data show the plane elsewhere, or that its coils are something else."""
    data = layout.data
    if layout.companions.trajectory is None:
        if not falls_in_plane(data, names):
            if others := _unusual_orders(data):
                return _told_by_likeness(layout, others, others)
        elif "coil" in names and (others := _rivals(layout, names)):
            return _told_by_likeness(layout, others, others)
    _warn_of_partitions(data, names)
    return names, "assumed by convention; --axes overrides"


def _rivals(layout: Layout, names: Names) -> list[Names]:
    """The orders to take instead, if the supposed coils are clearly partitions, or clearly the frames."""
    data = layout.data
    coils, others = likeness(data, names, names.index("coil")), []
    if coils.peaked and "z" not in names:
        others = [_renamed(names, coil="z"), _renamed(names, coil="z", time="coil")]
    elif "time" in names and (coils.alike or coils.near > _NEARLY_EQUAL):
        swapped, frames = (
            _renamed(names, coil="time", time="coil"),
            likeness(data, names, names.index("time")),
        )
        others = [swapped] if not frames.alike and borne_out(data, [names, swapped]) == [swapped] else []
    return [
        other
        for other in dict.fromkeys(others)
        if coils_agree(data, other) and _fits_companions(layout, other)
    ]


def _renamed(names: Names, **changes: str) -> Names:
    return tuple(changes.get(name, name) for name in names)


def _cmrxrecon_order(data: StoredArray, fitting: list[Names]) -> Names | None:
    """Its files of 2025 call the array `kspace`, as anybody may: so the supposed coils must look like coils."""
    names = tuple(name if size > 1 else "" for name, size in zip(_CMRXRECON, data.shape))
    if not data.column_major or len(data.shape) != len(_CMRXRECON):
        return None
    fits = names in fitting or (len(fitting) != 1 and 1 in data.shape and coils_agree(data, names))
    if not fits or names[:2] != ("x", "y"):
        return None
    return names if not names[2] or likeness(data, names, 2).allows("coil") else None


def _told_by_likeness(layout: Layout, orders: list[Names], likely: list[Names]) -> tuple[Names, str]:
    """The one of `orders` that the planes bear out. The error suggests those that are left, or `likely` ones."""
    data = layout.data
    orders = [names for names in orders if _fits_companions(layout, names)]
    planes = {(names.index("y"), names.index("x")) for names in orders}
    left = borne_out(data, orders) if len(planes) == 1 else []
    if len(left) != 1:
        raise _ambiguous(data, left or orders or likely)
    reasons = {
        "time": "the frames resemble each other",
        "coil": "the coils differ",
        "z": "the signal falls off in z",
    }
    found = [reason for name, reason in reasons.items() if name in left[0]] or [
        "the signal falls off in x and y"
    ]
    return left[0], f"from the data: {', '.join(found)}; --axes overrides"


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
        and edge_level(data, as_volume, "z") < STEEP**2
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
    if "z" not in volume or "z" in other or not falls_in_plane(data, volume):
        return pair
    level = edge_level(data, volume, "z")
    if level > FLAT:
        return [other]
    return [volume] if level < STEEP and other[volume.index("z")] == "coil" else pair


def _reversed_orders(layout: Layout, usual: list[Names]) -> list[Names]:
    """The other language's orders, if the signal shows the image's axes at the other end of the array."""
    data = layout.data
    if layout.companions.trajectory or not usual or falls_in_plane(data, usual[0]):
        return []
    orders = _usual_orders(dataclasses.replace(data, column_major=not data.column_major))
    if len(orders) == 1:
        orders = list(dict.fromkeys([*orders, _renamed(orders[0], coil="time", time="coil")]))
    return [names for names in orders if falls_in_plane(data, names) and coils_agree(data, names)]


def _unusual_orders(data: StoredArray) -> list[Names]:
    """Any order of four axes that the signal and the sampling bear out. Neither tells x from y."""
    if len(data.shape) != 4:
        return []
    orders = permutations(("time", "coil", "y", "x"))
    natural = (names for names in orders if (names.index("x") < names.index("y")) == data.column_major)
    return [names for names in natural if falls_in_plane(data, names) and coils_agree(data, names)]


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
    if trajectory:
        from recon.io.kspace.trajectory import match_trajectory

        if sizes["z"] > 1 or match_trajectory(trajectory, sizes, rule) is None:
            return False
    if maps is None:
        return True
    grid = None if trajectory else [(sizes["z"], sizes["y"], sizes["x"])]
    could_be_coils = sizes["coil"] == 1 < sizes["z"] * sizes["slice"]  # maps are seldom given for one coil
    return match_maps(maps, sizes["slice"], sizes["coil"], grid, rule) is not None and not could_be_coils
