"""What the samples say of their own trajectory: its delays, and the grid that holds the body."""

import math
from dataclasses import replace

import numpy as np

from recon.compute.fft import continued
from recon.containers.kspace import KSpace
from recon.mri.trajectories.delays import GradientErrors, corrected, estimate_errors
from recon.mri.trajectories.extent import body_size
from recon.mri.trajectories.spokes import Spokes, find_spokes
from recon.options.trajectory import parse_delays

_GRAIN = 16
"""Grids are whole multiples of this, for which transforms are fast."""
_LARGEST_ENLARGEMENT = 3
_MARGIN = 1.1
"""Left round the body on a grid that is smaller than the output."""


def calibrate_trajectory(
    kspace: KSpace, gradient_delays: str = "auto"
) -> tuple[KSpace, dict[str, float | int | str]]:
    """`kspace` with its delays corrected, on the smallest grid that holds its body and any stated field of view.

    Also returns what was found, for the user. Cartesian k-space comes back as it is.
    """
    if kspace.trajectory is None:
        return kspace, {}
    spokes = find_spokes(kspace)
    view, grid = kspace.field_of_view or kspace.grid, _grid(kspace, spokes)
    kspace, choices = _corrected(kspace, spokes, gradient_delays)
    if grid != view:
        choices["grid"] = f"{grid[0]} × {grid[1]} (to hold the body)"
    return on_grid(kspace, grid), choices


def on_grid(kspace: KSpace, grid: tuple[int, ...]) -> KSpace:
    """The same scan on a `grid` with more or fewer pixels of the same size. Its images keep their units."""
    maps, field = (
        None if one is None else continued(one, grid) for one in (kspace.maps, kspace.off_resonance)
    )
    kspace = replace(kspace, maps=maps, off_resonance=field)
    if grid == kspace.grid:
        return kspace
    scale = np.float32(math.sqrt(math.prod(kspace.grid) / math.prod(grid)))
    noise = None if kspace.noise is None else kspace.noise * scale
    view = kspace.field_of_view or kspace.grid
    return replace(kspace, data=kspace.data * scale, noise=noise, grid=grid, field_of_view=view)


def _grid(kspace: KSpace, spokes: Spokes | None) -> tuple[int, ...]:
    """A stated field of view is always solved whole, since what is too faint for a shadow may still be seen."""
    view = least = kspace.field_of_view or kspace.grid
    body = body_size(kspace, spokes, view)
    if (
        spokes is not None and kspace.field_of_view is None
    ):  # the grid may be the span of oversampled readouts
        half_span = 0.5 / np.linalg.norm(spokes.step, axis=1).mean()
        least = tuple(
            min(size, _rounded_up(max(0.99 * half_span, _MARGIN * own))) for size, own in zip(view, body)
        )
    return tuple(
        size if own <= size else _rounded_up(min(own, _LARGEST_ENLARGEMENT * size))
        for size, own in zip(least, body)
    )


def _rounded_up(size: float) -> int:
    return _GRAIN * math.ceil(size / _GRAIN)


def _corrected(
    kspace: KSpace, spokes: Spokes | None, wanted: str
) -> tuple[KSpace, dict[str, float | int | str]]:
    given = parse_delays(wanted)
    if given is not None and not any(given):
        return kspace, {"gradient_delays": "off"}
    found = None if spokes is None else estimate_errors(kspace, spokes)
    if given is not None:
        found = GradientErrors(given, found.phases) if found else GradientErrors(given)
    if found is None:
        return kspace, {} if spokes is None else {
            "gradient_delays": "not corrected (the spokes do not show them)"
        }
    words = f"{_listed(found.delays)} samples ({'given' if given else 'found'})"
    choices: dict[str, float | int | str] = {"gradient_delays": words if any(found.delays) else "none found"}
    if any(found.phases):
        choices["eddy_phases"] = f"{_listed(found.phases)} rad"
    return corrected(kspace, found), choices


def _listed(values: tuple[float, ...]) -> str:
    return ",".join(f"{value:z.3f}" for value in values)
