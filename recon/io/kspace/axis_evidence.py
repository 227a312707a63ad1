"""What the signal in a bare k-space array shows of its axes.

It falls off from the middle along x, y and z. Frames resemble each other; coils and partitions do not.
"""

from functools import cache
from itertools import combinations

import numpy as np

from recon.frozen import frozen
from recon.io.arrays.axes import Names, axis_sizes, take
from recon.io.arrays.stored import StoredArray, require_room

STEEP, FLAT = 0.25, 0.6
"""Bounds on `edge_level`: coils seldom fall below the first, and k-space seldom stays above the second."""

_SHORTEST_SIDE = 8
_CENTRE = 24  # the side of the block of k-space that is compared: it has the signal, and little of the noise
_SEARCHED = 2**22  # samples: a compressed file has to unpack them all
_PAIRS = 6  # of neighbours, spread along an axis
_LEAST_COMMON = 8  # samples that two planes must share to be compared
_WEAK = 0.1  # of the strongest plane: what lies below may be noise, which resembles nothing
_ALIKE, _UNLIKE = 0.9, 0.8
"""Bounds on correlations in phase. Measured: frames 0.99, or 0.8 while contrast arrives; coils 0.2 or less."""
_SAME_PICTURE, _OTHER_PICTURE = 0.95, 0.93
"""Bounds on those of magnitude images. Measured: echoes and frames 0.96 or more; an array's coils 0.88."""
_NEXT_PICTURE = 0.97
"""Measured: an echo and the next 0.998; a coil and the next 0.89."""
_CLEARLY_CLOSER = 3


@frozen(kw_only=True)
class Likeness:
    """Median correlations of the planes along one axis: of neighbours, and of all pairs. NaN if not known."""

    near: float
    overall: float
    near_pictures: float
    overall_pictures: float
    """These two compare magnitude images, since echoes drift apart in phase."""
    profile: np.ndarray
    """The peak of each plane, over the highest."""

    @property
    def alike(self) -> bool:
        """Whether the planes are alike throughout, or change by small steps."""
        gradual = _CLEARLY_CLOSER * (1 - self.near_pictures) < 1 - self.overall_pictures <= 1 - _SAME_PICTURE
        return len(self.profile) > 2 and (self.overall >= _ALIKE or gradual)

    @property
    def unlike(self) -> bool:
        """Whether even neighbours differ, and in more than their phase."""
        shaded = self.overall_pictures < _OTHER_PICTURE or (
            self.near < _UNLIKE / 2 and self.near_pictures < _NEXT_PICTURE
        )
        return self.near < _ALIKE and self.overall < _UNLIKE and shaded and not self.alike

    @property
    def peaked(self) -> bool:
        """Whether the signal gathers in the few planes about the middle, as it does along kz."""
        size, strongest = len(self.profile), np.argsort(self.profile)[-3:]
        central = size >= _SHORTEST_SIDE and np.all(abs(strongest - size // 2) <= 2)
        return bool(central and max(_outer_share(self.profile), np.median(self.profile)) < STEEP)

    def allows(self, role: str) -> bool:
        """Whether the axis can be `time`, `coil`, `slice` or `z`."""
        if role == "z":
            return _outer_share(self.profile) <= (STEEP if self.alike else FLAT)
        if role == "time":
            return not self.unlike and (self.alike or not self.peaked)
        return not self.peaked and not (role == "coil" and self.alike)


def borne_out(data: StoredArray, orders: list[Names]) -> list[Names]:
    """Those of `orders`, which agree on x and y, that are left when the planes along each axis are compared."""
    along = cache(lambda axis: likeness(data, orders[0], axis))

    def allowed(names: Names) -> bool:
        # Beside frames, coils need only differ more than those do, which is weighed below.
        roles = ["slice" if name == "coil" and "time" in names else name for name in names]
        return all(along(axis).allows(role) for axis, role in enumerate(roles) if role not in ("", "x", "y"))

    left = list(filter(allowed, orders))
    times = {names.index("time") for names in left if "time" in names}
    if len(times) > 1 and (closest := _closest({axis: along(axis) for axis in times})) is not None:
        left = [names for names in left if names[closest] == "time"]
    # One coil's slices are rare beside coils and partitions, and they would be in phase.
    for names in [names for names in left if "slice" in names and "coil" not in names]:
        planes = along(names.index("slice"))
        roles = ["coil"] + ["z"] * (_outer_share(planes.profile) < STEEP)
        rivals = (tuple(role if name == "slice" else name for name in names) for role in roles)
        if any(rival in left for rival in rivals) and (planes.near < _ALIKE or planes.overall < _UNLIKE / 2):
            left.remove(names)
    return left


def _closest(axes: dict[int, Likeness]) -> int | None:
    """Of several axes that could be time, the one whose planes are alike, and much more so than the others'."""

    def closer(planes: Likeness, other: Likeness) -> bool:
        pairs = [(planes.overall, other.overall), (planes.near_pictures, other.near_pictures)]
        return all(
            1 - far > _CLEARLY_CLOSER * max(1 - close, 1e-4) for close, far in pairs[: 1 + other.alike]
        )

    for axis, planes in axes.items():
        if planes.alike and all(closer(planes, other) for other in axes.values() if other is not planes):
            return axis
    return None


def falls_in_plane(data: StoredArray, names: Names) -> bool:
    """A few frames or coils may fall off by chance, so short axes prove nothing."""
    sizes = axis_sizes(data, names)
    return all(sizes[axis] >= _SHORTEST_SIDE and edge_level(data, names, axis) < STEEP for axis in "yx")


def edge_level(data: StoredArray, names: Names, axis: str) -> float:
    """The largest magnitude in the outer quarter of `axis`, over the largest of all, in a volume with signal."""
    place = dict(
        zip(names, _strong_place(data, [axis for axis, name in enumerate(names) if name in ("y", "x")]))
    )
    volume = take(
        data, names, ("z", "y", "x"), {name: place.get(name, 0) for name in ("slice", "time", "coil")}
    )
    require_room(4 * volume.size, data.path)
    with np.errstate(all="ignore"):  # NaN fails every comparison, and is refused when the samples are read
        return _outer_share(np.moveaxis(np.abs(volume), "zyx".index(axis), 0).max(axis=(1, 2)))


def _outer_share(profile: np.ndarray) -> float:
    distance = np.abs(np.arange(len(profile)) - len(profile) // 2)
    return float(profile[distance >= 0.75 * distance.max()].max() / profile.max())


def likeness(data: StoredArray, names: Names, axis: int) -> Likeness:
    """Compare the centres of the planes that `names` call x and y along `axis`, at one place of all others."""
    plane, size = [names.index(name) for name in "yx"], data.shape[axis]
    index = [slice(at, at + 1) for at in _strong_place(data, plane)]
    for inside in plane:
        middle = data.shape[inside] // 2
        index[inside] = slice(max(middle - _CENTRE // 2, 0), middle + _CENTRE // 2)
    index[axis] = slice(None)
    require_room(16 * size * _CENTRE**2, data.path)
    with np.errstate(all="ignore"):  # NaN fails every comparison, and is refused when the samples are read
        blocks = np.moveaxis(data.read(tuple(index)), [axis, *plane], [0, 1, 2]).astype(complex)
        blocks = blocks.reshape(blocks.shape[:3])
        profile = np.abs(blocks).max(axis=(1, 2))
        profile /= profile.max()
        strong = np.flatnonzero(profile >= _WEAK)
        starts = np.unique(np.linspace(0, max(len(strong) - 2, 0), _PAIRS).astype(int))
        near = _correlations(blocks, [strong[at : at + 2] for at in starts if at + 1 < len(strong)])
        chosen = strong[np.union1d(starts, starts + 1)] if len(strong) > 1 else strong
        overall = _correlations(blocks, list(combinations(chosen, 2)))
    return Likeness(
        near=near[0], overall=overall[0], near_pictures=near[1], overall_pictures=overall[1], profile=profile
    )


def _strong_place(data: StoredArray, plane: list[int]) -> list[int]:
    """An index with signal: that of the highest peak, or in an array too large to search, the middle."""
    middle = [size // 2 for size in data.shape]
    if data.size > _SEARCHED:
        return middle
    index = tuple(
        slice(max(at - 2, 0), at + 2) if axis in plane else slice(None) for axis, at in enumerate(middle)
    )
    with np.errstate(all="ignore"):
        centres = np.abs(data.read(index))
    return [int(at) for at in np.unravel_index(centres.argmax(), centres.shape)]


def _correlations(blocks: np.ndarray, pairs: list) -> tuple[float, float]:
    """The medians over `pairs` of planes, in phase and of magnitude images, from the samples that both have."""
    both = blocks[np.array(pairs, int).reshape(-1, 2)]
    common = (both != 0).all(axis=1, keepdims=True)
    both = (both * common)[common.sum(axis=(1, 2, 3)) >= _LEAST_COMMON]
    if not len(both):
        return np.nan, np.nan
    window = np.outer(*(np.hanning(length + 2)[1:-1] for length in both.shape[2:]))
    found = []
    for values in (both, np.abs(np.fft.ifft2(both * window))):
        values = values / np.linalg.norm(values, axis=(2, 3), keepdims=True)
        found.append(float(np.median(np.sum(values[:, 0] * values[:, 1].conj(), axis=(1, 2)).real)))
    return found[0], found[1]
