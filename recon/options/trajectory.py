"""Options of scans off the grid: where the samples lie, and what moved them."""

import math
from pathlib import Path
from typing import Literal

from recon.errors import InputError
from recon.frozen import frozen
from recon.options.base import Options, option

SPOKE_ORDERS = ("radial", "golden-angle", "tiny-golden-angle", "uniform")
"""What `--trajectory` takes in place of a file. `radial` leaves the choice among the others to the data."""
Units = Literal["cycles-per-pixel", "radians", "cycles-per-fov", "unit-edge", "per-m", "per-cm", "per-mm"]
Delays = tuple[float, float, float]
"""xx, yy and xy, in samples along the readout."""

_LONGEST_DELAY = 32


@frozen(kw_only=True)
class TrajectoryOptions(Options, group="Trajectory"):
    """How the samples of a radial or spiral scan are placed."""

    trajectory: Path | None = option(
        None,
        "Sample positions: an array, a Pulseq .seq or another ISMRMRD file. "
        f"Or the order of the spokes: {', '.join(SPOKE_ORDERS)}.",
    )
    trajectory_units: Units | None = option(
        None,
        "The edge of k-space is at 0.5, π, N/2 or 1, or positions are in cycles per length. Default: detected.",
    )
    matrix: int | None = option(
        None, "Image size of a non-Cartesian scan. Default: from the file.", minimum=2
    )
    field_of_view: float | None = option(
        None, "Width of a non-Cartesian image in mm. Default: from the file.", minimum=1e-3, metavar="MM"
    )
    gradient_delays: str = option(
        "auto",
        "`auto` finds them from the spokes; `off`; or their values in samples.",
        metavar="XX[,YY[,XY]]",
    )
    field_map: Path | None = option(
        None, "Off-resonance in Hz on the output's grid, to deblur long readouts."
    )
    dwell_time: float | None = option(
        None,
        "Microseconds between samples. Default: from the file.",
        minimum=1e-3,
        metavar="US",
        needs="field_map",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_delays(self.gradient_delays)

    @property
    def spoke_order(self) -> str | None:
        """The name that `trajectory` is, unless a file has that name."""
        path = self.trajectory
        return str(path) if path and str(path) in SPOKE_ORDERS and not path.is_file() else None


@frozen(kw_only=True)
class SimulatedTrajectoryOptions(Options, group="Radial and spiral scans"):
    """What `recon simulate mri` adds to scans off the grid."""

    gradient_delays: str = option(
        "off",
        "Move the samples, in samples along the readout. The file does not say so.",
        metavar="XX[,YY[,XY]]",
    )
    partitions: int | None = option(None, "Scan a slab of the built-in phantom, as a stack.", minimum=2)

    @property
    def played_delays(self) -> Delays:
        """`gradient_delays` as numbers."""
        delays = parse_delays(self.gradient_delays)
        if delays is None:
            raise InputError("a simulation needs the values of its gradient delays, as in 0.4,0.25")
        return delays


def parse_delays(text: str) -> Delays | None:
    """Read `XX[,YY[,XY]]` or `off`. `None` stands for `auto`."""
    if text in ("auto", "off"):
        return None if text == "auto" else (0.0, 0.0, 0.0)
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = [math.nan]
    if len(values) > 3 or not all(abs(value) <= _LONGEST_DELAY for value in values):
        raise InputError(
            f"gradient delays are auto, off, or up to three numbers of samples within ±{_LONGEST_DELAY}, "
            f"as in 0.4,0.25; not {text!r}"
        )
    return values[0], values[min(len(values), 2) - 1], values[2] if len(values) == 3 else 0.0
