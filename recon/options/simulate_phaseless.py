"""Options of `recon simulate fpm`, `scan` and `cdp`."""

from recon.frozen import frozen
from recon.options.base import option
from recon.options.reading import ArrayOptions


@frozen(kw_only=True)
class SampleOptions(ArrayOptions):
    """What is put in the beam, and how much light falls on it."""

    frames: int | None = option(None, "Frames. Default: all of IMAGES, or 16 of the phantom.", minimum=1)
    size: int = option(192, "Side of the phantom in object pixels.", minimum=48)
    phase: float = option(0.0, "Give real IMAGES a phase: radians at their brightest.")
    photons: float = option(1e4, "Photons for each pixel and exposure.", minimum=1e-3)
    seed: int = option(0, "Seed of every random choice.", minimum=0)


@frozen(kw_only=True)
class SimulateFpmOptions(SampleOptions):
    """A 4×, NA 0.1 microscope at 520 nm under LEDs that are 4 mm apart and 70 mm away, and its faults."""

    leds: int = option(9, "Side of the LED array, up to 15.", minimum=2)
    exposures: int | None = option(
        None, "LEDs in each frame: the centre, and a new draw. Default: 12, or all for one frame.", minimum=1
    )
    aberration: float = option(
        0.0, "Defocus, astigmatism and coma, in radians root mean square.", minimum=0, group="Faults"
    )
    shift: float = option(
        0.0, "Move the LED array by this many millimetres, without saying so in the file.", group="Faults"
    )
    rotation: float = option(0.0, "Turn the LED array by this many degrees, likewise.", group="Faults")
    flicker: float = option(0.0, "Relative spread of the LEDs' brightness.", minimum=0, group="Faults")
    background: float = option(0.0, "Stray photons for each pixel.", minimum=0, group="Faults")
    faults: bool = option(
        False,
        "Add the usual faults of a home-built microscope, drawn by --seed and not stated in the file: aberrations, "
        "misplaced and uneven LEDs, a camera offset and read noise.",
        group="Faults",
    )
    multiplex: int | None = option(
        None,
        "Light four half circles in bright field, and this many LEDs at once in each dark-field exposure. "
        "--exposures then counts both kinds; default: 8, or enough for all LEDs in one frame.",
        minimum=1,
    )


@frozen(kw_only=True)
class SimulateScanOptions(SampleOptions):
    """An X-ray scan with a probe 32 pixels wide."""

    exposures: int | None = option(None, "Positions in each frame. Default: from the size.", minimum=1)
    near_field: bool = option(False, "A cone beam and a near detector.")
    position_error: float = option(0.0, "Error of the recorded positions, in pixels.", minimum=0)


@frozen(kw_only=True)
class SimulateCdpOptions(SampleOptions):
    """Far fields behind random phase masks."""

    patterns: int | None = option(None, "Patterns in each frame. Default: 2, or 6 for one frame.", minimum=1)
