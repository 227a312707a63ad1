"""Options that say how a k-space file is to be read."""

from pathlib import Path
from typing import Literal

from recon.frozen import frozen
from recon.options.base import Options, option
from recon.options.gating import GatingOptions
from recon.options.trajectory import TrajectoryOptions


@frozen(kw_only=True)
class ArrayOptions(Options, group="Reading"):
    """Which array of a file to take, and what its axes are."""

    key: str | None = option(None, "Variable or dataset that holds the data.", metavar="NAME")
    axes: str | None = option(
        None,
        "Axis names (x, y, z, coil, slice, time) in the order that `recon info` prints.",
        metavar="NAMES",
    )


@frozen(kw_only=True)
class KSpaceOptions(GatingOptions, TrajectoryOptions, ArrayOptions, group="Reading"):
    """Everything that decides what is read from a k-space file and the files beside it."""

    maps: Path | None = option(None, "Coil maps. Default: estimated from the data.")
    mask: Path | None = option(None, "Which samples were measured. Default: those that are not zero.")
    spokes_per_frame: int | None = option(
        None, "Bin a continuous non-Cartesian scan into frames.", minimum=1, group="Trajectory"
    )
    time_counter: Literal["phase", "repetition", "contrast", "set"] | None = option(
        None, "The scanner's counter that is time. Default: detected."
    )
    keep_patient: bool = option(False, "Copy the patient's name, ID, birth date and sex into DICOM output.")


@frozen(kw_only=True)
class InfoOptions(KSpaceOptions):
    """How `recon info` is to read a file: as `recon mri` would, or with optics as `recon phaseless`."""

    optics: Path | None = option(None, "TOML file that describes the optics of a stack of exposures.")


@frozen(kw_only=True)
class CompareOptions(ArrayOptions):
    """How a result is scored. `key` and `axes` describe the reference."""

    complex: bool = option(False, "Score complex values, after removing each frame's global phase.")
    ramp: Literal["auto", "remove", "keep"] = option(
        "auto",
        "With --complex, also remove each frame's linear phase. "
        "`auto` does, unless the result's .h5 file shows that its phase has no such freedom.",
        needs="complex",
    )
    slow_phase: float | None = option(
        None,
        "With --complex, also remove differences of phase that vary more slowly than a Gaussian of this many pixels. "
        "An LED microscope barely transfers those.",
        minimum=0.5,
        needs="complex",
    )
    fit_scale: bool = option(False, "First multiply the result by the one factor that fits best.")
    roi: Path | None = option(None, "Score only where this image is non-zero.")
