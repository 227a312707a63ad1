"""MRI measurements: one reconstruction problem, and a file that holds many of them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from recon.containers.geometry import Geometry
from recon.containers.timeline import Timeline
from recon.frozen import frozen


@frozen(kw_only=True)
class KSpace:
    """One slice or volume through time, in the file's units: for each frame, a list of readouts.

    Cartesian readouts span the encoded grid, oversampling included, with k = 0 at N // 2. Frames with fewer
    readouts than others are padded with unmeasured ones.
    """

    data: np.ndarray
    """complex64 (frame, coil, readout, sample), zero where unmeasured."""
    mask: np.ndarray
    """bool (frame, readout, sample), true where measured."""
    grid: tuple[int, ...]
    """([z,] y, x) of the encoded field of view."""
    lines: np.ndarray | None = None
    """On the grid: (frame, readout), the flat index of each readout in `grid[:-1]`. No frame has one twice."""
    trajectory: np.ndarray | None = None
    """Off the grid: float32 (frame, readout, sample, 2) as (ky, kx), in cycles per pixel of `grid`: within ±0.5."""
    weights: np.ndarray | None = None
    """(frame, readout) from 0 to 1: how much each readout counts in the fit. `None`: all count fully."""
    off_resonance: np.ndarray | None = None
    """Off the grid: (y, x) on `grid`, in cycles per sample of a readout."""
    field_of_view: tuple[int, ...] | None = None
    """The pixels of `grid`, centred on N // 2, that the output covers. `None`: all of them."""
    matrix: tuple[int, ...] | None = None
    """The output's size, to which the field of view is Fourier-interpolated. `None`: no interpolation."""
    noise: np.ndarray | None = None
    """(coil, sample) of noise alone, scaled to the data's bandwidth."""
    calibration: np.ndarray | None = None
    """(coil, [z,] y, x) on `grid`: separately measured reference lines, for coil maps only."""
    maps: np.ndarray | None = None
    """([set,] coil, [z,] y, x) on `grid` or on the field of view, as the user or the file gave them."""

    @classmethod
    def from_grid(cls, data: np.ndarray, mask: np.ndarray, **fields: Any) -> "KSpace":
        """Pack Cartesian `data` (frame, coil, [z,] y, x), which are zero outside `mask` (frame, [z,] y, x)."""
        grid, frames = mask.shape[1:], len(mask)
        mask, data = mask.reshape(frames, -1, grid[-1]), data.reshape(frames, data.shape[1], -1, grid[-1])
        lines = line_table(mask)
        if np.array_equal(lines, np.indices(mask.shape[:2])[1]):
            return cls(data=data, mask=mask, grid=grid, lines=lines, **fields)
        data = np.stack([frame.take(own, 1) for frame, own in zip(data, lines)])
        return cls(data=data, mask=at_lines(mask, lines), grid=grid, lines=lines, **fields)

    def data_on_grid(self) -> np.ndarray:
        """Cartesian samples as (frame, coil, [z,] y, x), zero where unmeasured: for files, not for solving."""
        return self.on_grid(self.data)

    def mask_on_grid(self) -> np.ndarray:
        """The mask of Cartesian samples as (frame, [z,] y, x)."""
        return self.on_grid(self.mask)

    def on_grid(self, array: np.ndarray) -> np.ndarray:
        """(frame, ..., readout, sample) as (frame, ..., [z,] y, sample). Readouts off the grid stay as they are."""
        if self.lines is None:
            return array
        filled = np.zeros((*array.shape[:-2], math.prod(self.grid[:-1]), array.shape[-1]), array.dtype)
        for target, readouts, own in zip(filled, array, self.lines):
            target[..., own, :] = readouts
        return filled.reshape(*array.shape[:-2], *self.grid[:-1], array.shape[-1])

    def summed(self, frames: Iterable[np.ndarray]) -> np.ndarray:
        """The sum (..., [z,] y, x) on the Cartesian grid of one array (..., readout, sample) for each frame."""
        assert self.lines is not None
        total = np.zeros(0)
        for index, (frame, own) in enumerate(zip(frames, self.lines)):
            if not index:
                total = np.zeros((*frame.shape[:-2], math.prod(self.grid[:-1]), self.grid[-1]), frame.dtype)
            total[..., own, :] += frame
        return total.reshape(*total.shape[:-2], *self.grid)

    def frames(self, chosen: slice | np.ndarray) -> "KSpace":
        """The same scan with only the `chosen` frames."""
        arrays = {name: getattr(self, name) for name in ("data", "mask", "lines", "trajectory", "weights")}
        return replace(self, **{name: array[chosen] for name, array in arrays.items() if array is not None})

    def keeping(self, mask: np.ndarray) -> "KSpace":
        """The same scan as if only the samples in `mask` (frame, readout, sample) had been measured."""
        kept = line_table(mask)
        arrays = {name: getattr(self, name) for name in ("lines", "trajectory", "weights")} | {"mask": mask}
        packed: dict[str, Any] = {
            name: at_lines(array, kept) for name, array in arrays.items() if array is not None
        }
        data = np.stack([frame.take(own, 1) for frame, own in zip(self.data, kept)])
        data *= packed["mask"][:, None]
        return replace(self, data=data, **packed)


def line_table(measured: np.ndarray) -> np.ndarray:
    """`KSpace.lines` for bool (frame, line[, sample]): each frame's measured lines in order, then unmeasured ones."""
    measured = np.logical_or.reduce(measured.reshape(*measured.shape[:2], -1), axis=2)
    return np.argsort(~measured, axis=1, kind="stable")[:, : max(int(measured.sum(1).max()), 1)].copy()


def at_lines(array: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The entries (frame, readout, ...) of `array` (frame, line, ...) at each frame's `lines`."""
    return array[np.arange(len(lines))[:, None], lines]


@frozen
class ByFrames:
    """A `KSpaceSeries.read_slice` that can also read some frames of a slice alone, with no more in memory."""

    read: Callable[[int, slice], KSpace]

    def __call__(self, index: int, frames: slice = slice(None)) -> KSpace:
        return self.read(index, frames)


@frozen(kw_only=True)
class KSpaceSeries:
    """The slices that make one output file. Each is read only when it is asked for."""

    read_slice: Callable[[int], KSpace]
    slices: int
    shape: tuple[int, ...]
    """(frame, coil, [z,] y, x) on the grid, and (frame, coil, readout, sample) off it."""
    grid: tuple[int, ...]
    image_shape: tuple[int, ...]
    """([z,] y, x) of the output."""
    cartesian: bool = True
    stacked: bool = False
    """Whether the slices are the z axis of one volume, as in a stack of stars."""
    label: str = ""
    """Empty for a file's first series; else what the output's name gains after an underscore: `set1`."""
    geometry: Geometry = field(default_factory=Geometry)
    maps_from: "KSpaceSeries | None" = None
    """The first set or echo of the same slices, whose coil maps this one shares."""
    timeline: Timeline | None = None
    """When each readout was measured, if the file is a scanner's."""
    choices: Mapping[str, float | int | str] = field(default_factory=dict)
    """What reading found in the data, for `Result.choices`: the rates of heart and breathing."""
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Likewise for `Result.arrays`: the signals that gating followed."""

    @property
    def sliced(self) -> bool:
        """Whether the output's first axis counts slices."""
        return self.slices > 1 and not self.stacked

    @property
    def output_shape(self) -> tuple[int, ...]:
        """([slice,] frame, [z,] y, x) of the images."""
        return (*[self.slices] * self.sliced, self.shape[0], *[self.slices] * self.stacked, *self.image_shape)

    def reader(self, index: int) -> Callable[[slice], KSpace]:
        """A function that gives frames of slice `index`. It reads the slice whole, once, if there is no other way."""
        if isinstance(self.read_slice, ByFrames):
            return partial(self.read_slice, index)
        return self.read_slice(index).frames

    def changed(self, change: Callable[[KSpace, int, slice], KSpace]) -> "KSpaceSeries":
        """The series with `change(kspace, slice index, frames)` applied to whatever is read of it."""
        read = ByFrames(lambda index, frames: change(self.reader(index)(frames), index, frames))
        by_frames = isinstance(self.read_slice, ByFrames)
        return replace(self, read_slice=read if by_frames else lambda index: read(index))


@frozen(kw_only=True)
class MriScan:
    """An opened k-space file."""

    path: Path | None
    format: str
    series: tuple[KSpaceSeries, ...]
    details: Mapping[str, str] = field(default_factory=dict)
    """How the file was read, for `recon info`: key, axes, trajectory units, what was skipped."""
    sources: tuple[Path, ...] = ()
    """Every file that is read, so that no output replaces one."""
