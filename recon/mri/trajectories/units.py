"""The units of a trajectory, which files do not state: the one reading that fits, or a refusal."""

import math
from functools import cached_property

import numpy as np

from recon.errors import warn
from recon.frozen import frozen

OVERSHOOT = 1.1
"""Gradients overshoot: a trajectory may pass the edge of k-space by this factor."""
MILLIMETRES = {"per-m": 1000.0, "per-cm": 10.0, "per-mm": 1.0}
PIXEL_CYCLES = {"cycles-per-pixel": 1.0, "radians": 2 * math.pi, "unit-edge": 2.0}
"""One cycle per pixel, in the units that need no field of view."""
_AT_THE_EDGE, _NEAR_THE_EDGE = 0.03, 0.1
_LEAST_REACH = {"cycles-per-pixel": 0.2, "radians": 0.63, "unit-edge": 1 - _AT_THE_EDGE}
_USUAL_LEAST_REACH = 0.4
_SAME = 0.01
_USUAL_STEPS, _LONGEST_STEP = (0.1, 1.5), 8
"""From sample to sample, in cycles per field of view. Some spirals are sparse along their arms, but not beyond 8."""
_SMALLEST_IMAGE, _MOST_FRAMES = 7, 64


class Undecided(Exception):
    """No reading fits, or several do. The message says which."""


@frozen
class Reading:
    """One way to read positions."""

    units: str
    cycle: tuple[float, ...]
    """One cycle per pixel along (y, x), in these units."""


class Course:
    """What tells the units of `positions` (frame, readout, sample, 2): their reach and their steps."""

    def __init__(self, positions: np.ndarray) -> None:
        self._some = positions[:: len(positions) // _MOST_FRAMES + 1].astype(float)
        self.peak = float(np.abs(positions).max())
        self._line = next((one for frame in positions for one in frame if one.any()), positions[0, 0]).astype(
            float
        )
        self._steps = np.linalg.norm(np.diff(self._line, axis=0), axis=-1)

    def reach(self, cycle: tuple[float, ...]) -> float:
        """Over the edge of k-space: of the disc if the samples stay in it, else of the square."""
        y, x = (2 / one * self._some[..., axis] for axis, one in enumerate(cycle))
        radius = math.sqrt((y * y + x * x).max())
        return radius if radius <= OVERSHOOT else float(max(np.abs(y).max(), np.abs(x).max()))

    @cached_property
    def step(self) -> float:
        """The usual distance between neighbouring samples; 0 if they are scattered and follow no path."""
        step = float(np.sort(self._steps)[len(self._steps) // 2]) if len(self._steps) else 0.0
        return step if step < self.peak / 4 else 0.0

    @cached_property
    def is_straight(self) -> bool:
        """Whether the first readout is."""
        return bool(0 < self._steps.sum() < 1.01 * math.dist(self._line[0], self._line[-1]))

    def sampled_pixels(self, cycle: float) -> int:
        """How many pixels straight readouts span, if `cycle` is one cycle per pixel; else 0."""
        if not self.is_straight:
            return 0
        steps = len(self._line) - 1
        size = round(steps * cycle / math.dist(self._line[0], self._line[-1]))
        return size + (size == steps)  # both edges are sampled

    def fits_view(self, cell: float) -> bool:
        """Whether straight readouts step by one k-space `cell`, or by half of one as when they are oversampled."""
        return self.is_straight and any(abs(self.step * count / cell - 1) < _SAME for count in (1, 2))


def at_edge(course: Course, reading: Reading) -> bool:
    """Whether `course` ends at the edge of k-space in this `reading`."""
    return abs(course.reach(reading.cycle) - 1) <= _AT_THE_EDGE


def on_known_grid(
    course: Course, grid: tuple[int, ...], view: tuple[int, ...], pixel: tuple[float, ...] | None
) -> Reading:
    """The reading in which `course` ends at the edge of `grid`, of which the output covers `view`.

    `pixel` is (y, x) in millimetres, if it is known.
    """
    readings = [stated(name, course, grid, view, pixel) for name in (*PIXEL_CYCLES, "cycles-per-fov")]
    readings += [stated(name, course, grid, view, pixel) for name in MILLIMETRES if pixel]
    if max(grid) <= 8:  # π is then also N / 2
        readings = [one for one in readings if one.units != "radians"]
    reaches = {one: course.reach(one.cycle) for one in readings}
    nearest = min(readings, key=lambda one: round(abs(reaches[one] - 1), 3))
    fitting = {
        round(math.log(reach) / _SAME): one  # with pixels of 1 mm, two readings are one
        for one, reach in reversed(reaches.items())
        if _LEAST_REACH.get(one.units, _USUAL_LEAST_REACH) <= reach <= OVERSHOOT
    }.values()
    spaced = [one for one in fitting if course.fits_view(max(one.cycle) / max(view))]
    # A length may reach the edge by chance, where a scan in cycles per pixel stops short of it.
    by_chance = (
        nearest.units in MILLIMETRES and spaced and not course.fits_view(max(nearest.cycle) / max(view))
    )
    if at_edge(course, nearest) and not by_chance:
        return nearest
    return _only(
        course,
        list(fitting),
        spaced,
        [one for one in fitting if abs(reaches[one] - 1) <= _NEAR_THE_EDGE],
        where=f" on a grid of {max(grid)}",
    )


def stated(
    units: str, course: Course, grid: tuple[int, ...], view: tuple[int, ...], pixel: tuple[float, ...] | None
) -> Reading:
    """The reading in these `units`. N of ±N/2 may count the view, the grid, or oversampled samples."""
    if units in PIXEL_CYCLES:
        return Reading(units, (PIXEL_CYCLES[units],) * 2)
    if units in MILLIMETRES:
        assert pixel is not None
        return Reading(units, tuple(MILLIMETRES[units] / length for length in pixel))
    doubled = tuple(2 * size for size in view)
    if abs(course.step - 1) < _SAME and at_edge(course, Reading(units, doubled)):
        return Reading(units, doubled)
    return Reading(units, view if course.peak < OVERSHOOT * max(view) / 2 else grid)


def without_grid(course: Course, field_of_view: float | None) -> str:
    """The units, where the trajectory must give the image's size as well. `field_of_view` is in millimetres."""
    reaches = {name: course.reach((cycle, cycle)) for name, cycle in PIXEL_CYCLES.items()}
    for name, reach in reaches.items():
        if abs(reach - 1) <= _AT_THE_EDGE:
            return name
    cells = {"cycles-per-fov": 1.0}
    cells |= {name: length / field_of_view for name, length in MILLIMETRES.items() if field_of_view}
    steps = {
        name: course.step / cell for name, cell in cells.items() if 2 * course.peak > _SMALLEST_IMAGE * cell
    }
    fitting = [name for name, reach in reaches.items() if _LEAST_REACH[name] <= reach <= OVERSHOOT]
    least = _USUAL_STEPS[0] if field_of_view else 0
    fitting += [name for name, step in steps.items() if not step or least <= step <= _USUAL_STEPS[1]]
    sparse = [
        name for name in steps if name in MILLIMETRES and _USUAL_STEPS[1] < steps[name] <= _LONGEST_STEP
    ]
    if not fitting and not field_of_view and steps:
        warn(
            f"the trajectory reaches {course.peak:.4g} in steps of {course.step:.3g}, so it seems to be in cycles per "
            "length; give --field-of-view, or the image covers that whole length, perhaps a metre"
        )
        return "cycles-per-fov"
    readings = [Reading(name, ()) for name in fitting or sparse]
    exact = [one for one in readings if one.units in cells and course.fits_view(cells[one.units])]
    return _only(course, readings, exact, where="").units


def _only(course: Course, fitting: list[Reading], *better: list[Reading], where: str) -> Reading:
    """The one reading that fits, or else the one that passes the first of the `better` tests that any passes."""
    chosen = fitting if len(fitting) == 1 else next(filter(None, better), fitting)
    if len(chosen) == 1:
        return chosen[0]
    reaches = f"the trajectory reaches {course.peak:.4g}"
    if chosen:
        names = " and ".join(one.units for one in chosen)
        raise Undecided(
            f"{reaches}, which fits both {names}{where}, with images of different scale; rescale it"
        )
    raise Undecided(f"{reaches}, which is the edge of k-space in none of the known units{where}; rescale it")
