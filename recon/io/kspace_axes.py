"""Decide what the axes of a k-space array are, from what can be known, or say that it cannot be."""

import numpy as np

from recon.io.axes import ORDER, Names, axis_sizes, given_names, spread_names, stated_names, take
from recon.io.cfl import TIME_DIMENSIONS
from recon.io.companions import match_maps
from recon.io.layouts import Layout
from recon.io.matching import Rule
from recon.io.stored import AmbiguousInput, StoredArray, require_room, split_names
from recon.io.trajectory import match_trajectory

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
_SHARED_SAMPLES = 0.8
"""Real coils are non-zero in at least this fraction of the places where any of them is."""


def name_kspace_axes(layout: Layout, axes: str | None) -> tuple[Names, str]:
    """The names of the k-space's axes, and how they are known. Off the grid, x is samples and y readouts."""
    data = layout.data
    if axes:
        return given_names(data, axes), "as --axes names them"
    if data.axes is not None and data.path.suffix == ".cfl":
        return _bart_axes(data, layout.companions.trajectory is not None), "BART's dimensions"
    if names := stated_names(data, ORDER):
        return names, "as the file names them"
    if layout.axes:
        return layout.axes, f"the {layout.name} layout"
    return _deduce(layout)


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


def _deduce(layout: Layout) -> tuple[Names, str]:
    """Take the usual orders, strike out those that the data contradict, and accept only a last one."""
    data = layout.data
    usual = _usual_orders(data)
    possible = [
        names for names in usual if _coil_count_is_plausible(data, names) and coils_agree(data, names)
    ]
    fitting = [names for names in possible if _fits_companions(layout, names)]
    if len(usual) == 1 and possible:
        return usual[0], "assumed by convention; --axes overrides"
    if len(fitting) == 1:
        return fitting[0], "the only usual order that fits the sampling and the sizes; --axes overrides"
    examples = " or ".join(",".join(filter(None, names)) for names in (fitting or possible)[:3])
    advice = f"name them in this order with --axes, for example {examples or 'x,y,time,coil'}"
    other_array = "; --key picks another array" if data.key else ""
    raise AmbiguousInput(f"the axes of {data} are ambiguous; {advice}{other_array}", data.path)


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
    maps, trajectory = layout.companions.maps, layout.companions.trajectory
    if trajectory and (sizes["z"] > 1 or match_trajectory(trajectory, sizes, rule) is None):
        return False
    if maps is None:
        return True
    grid = None if trajectory else [(sizes["z"], sizes["y"], sizes["x"])]
    could_be_coils = sizes["coil"] == 1 < sizes["z"] * sizes["slice"]  # maps are seldom given for one coil
    return match_maps(maps, sizes["slice"], sizes["coil"], grid, rule) is not None and not could_be_coils
