"""MRI measurements: one reconstruction problem, and a file that holds many of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from recon.containers.geometry import Geometry


@dataclass(frozen=True, kw_only=True)
class KSpace:
    """One slice or volume through time, in the file's units.

    Cartesian data lie on the encoded grid, oversampling included, with k = 0 at N // 2.
    """

    data: np.ndarray
    """complex64, zero where unmeasured: (frame, coil, [z,] y, x), or (frame, coil, readout, sample)."""
    mask: np.ndarray
    """bool, true where measured: the shape of `data` without its coil axis."""
    grid: tuple[int, ...]
    """([z,] y, x) of the encoded field of view. For Cartesian data, the shape of one coil's frame."""
    trajectory: np.ndarray | None = None
    """float32 (frame, readout, sample, 2) as (ky, kx), in cycles per pixel of `grid`: within ±0.5."""
    field_of_view: tuple[int, ...] | None = None
    """The pixels of `grid`, centred on N // 2, that the output covers. `None`: all of them."""
    matrix: tuple[int, ...] | None = None
    """The output's size, to which the field of view is Fourier-interpolated. `None`: no interpolation."""
    noise: np.ndarray | None = None
    """(coil, sample) of noise alone, scaled to the data's bandwidth."""
    calibration: np.ndarray | None = None
    """(coil, [z,] y, x) on `grid`: separately measured reference lines, for coil maps only."""
    maps: np.ndarray | None = None
    """(coil, [z,] y, x) on `grid` or on the field of view, as the user or the file gave them."""


@dataclass(frozen=True, kw_only=True)
class KSpaceSeries:
    """The slices that make one output file. Each is read only when it is asked for."""

    read_slice: Callable[[int], KSpace]
    slices: int
    shape: tuple[int, ...]
    """Of each slice's `data`."""
    grid: tuple[int, ...]
    image_shape: tuple[int, ...]
    """([z,] y, x) of the output."""
    cartesian: bool = True
    label: str = ""
    """Empty for a file's first series; else what the output's name gains after an underscore: `set1`."""
    geometry: Geometry = field(default_factory=Geometry)


@dataclass(frozen=True, kw_only=True)
class MriScan:
    """An opened k-space file."""

    path: Path | None
    format: str
    series: tuple[KSpaceSeries, ...]
    details: Mapping[str, str] = field(default_factory=dict)
    """How the file was read, for `recon info`: key, axes, trajectory units, what was skipped."""
    sources: tuple[Path, ...] = ()
    """Every file that is read, so that no output replaces one."""
