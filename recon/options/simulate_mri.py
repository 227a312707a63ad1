"""Options of `recon simulate mri`."""

from recon.errors import InputError
from recon.frozen import frozen
from recon.options.base import Options, flag, option
from recon.options.mapping import RelaxationOptions
from recon.options.mri import parse_pattern
from recon.options.reading import ArrayOptions
from recon.options.trajectory import SimulatedTrajectoryOptions

_FREE_RUNNING_SECONDS = 20.0


@frozen(kw_only=True)
class RawScanOptions(Options, group="A scanner's raw file"):
    """What only a raw file can hold. Any of these makes the output ISMRMRD."""

    realistic: bool = option(
        False, "Surface coils with correlated noise, a rough phase, and anatomy finer than the scan."
    )
    phase_fov: float = option(
        1.0, "Share of the picture's height that is encoded; the rest folds over.", minimum=0.25
    )
    breathing: float | None = option(None, "Breathe, this many times a minute.", minimum=1, metavar="RATE")
    heart_rate: float = option(70.0, "Beats a minute. The series is one beat.", minimum=1, metavar="RATE")
    duration: float | None = option(
        None, "Length of the scan. Default: one beat, or 20 if free-running.", minimum=0.01, metavar="SECONDS"
    )
    free_running: bool = option(False, "Measure a readout every 3 ms through uneven beats, for gating.")
    ecg: bool = option(False, "Stamp each readout with the time since the R wave.", needs="free_running")

    @property
    def seconds(self) -> float:
        """How long the scan lasts."""
        return self.duration or (_FREE_RUNNING_SECONDS if self.free_running else 60 / self.heart_rate)

    def raw_flags(self) -> list[str]:
        """Those of these options that are set."""
        return [flag(name) for name in self.changed() if name in RawScanOptions.__annotations__]


@frozen(kw_only=True)
class SimulateMriOptions(SimulatedTrajectoryOptions, RelaxationOptions, RawScanOptions, ArrayOptions):
    """How to turn an image series into undersampled k-space."""

    sampling: str = option(
        "lines:8",
        "lines:ACCELERATION, interleaved:ACCELERATION, or spokes:COUNT (on the grid), "
        "radial:COUNT or spiral:COUNT for each frame. lines:1 is fully sampled.",
        metavar="PATTERN",
    )
    coils: int = option(8, "Receive coils, in a ring around the object.", minimum=1)
    snr: float = option(30.0, "The images' root mean square over each sample's noise, in dB.", minimum=-100)
    noise: bool = option(True, "Add noise.")
    maps: bool = option(True, "Store the true coil maps. Without them, `recon mri` estimates its own.")
    size: int = option(128, "Width and height of the built-in phantom, or of a --realistic scan.", minimum=8)
    frames: int = option(24, "Frames of the built-in phantom.", minimum=1)
    seed: int = option(0, "Seed of the sampling and the noise.", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        name = parse_pattern(self.sampling).name
        if (any(self.played_delays) or self.partitions) and name not in ("radial", "spiral"):
            raise InputError("--gradient-delays and --partitions are for --sampling radial or spiral")
        if self.phase_fov > 1:
            raise InputError(f"phase_fov must be at most 1, not {self.phase_fov}")
        if self.phase_fov < 1 and name not in ("lines", "interleaved"):
            raise InputError("--phase-fov is for Cartesian lines; use --sampling lines or interleaved")
