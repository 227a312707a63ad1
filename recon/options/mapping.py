"""Options of parameter maps, and of simulating the relaxation that they measure."""

import math
from typing import Literal

from recon.errors import InputError
from recon.frozen import frozen
from recon.options.base import Options, option

Preparation = Literal["inversion", "look-locker", "saturation"]

_LONGEST_DELAY = 1e6
"""In milliseconds. Nothing relaxes for a quarter of an hour."""


def parse_delays(text: str) -> tuple[float, ...]:
    """Read `MS,MS,...`."""
    delays = []
    for word in text.replace(",", " ").split() or [text]:
        try:
            delay = float(word)
        except ValueError:
            delay = math.nan
        if not 0 <= delay <= _LONGEST_DELAY:
            raise InputError(f"delays are milliseconds from 0 up, as in 10,20,40; {word!r} is not one")
        delays.append(delay)
    return tuple(delays)


@frozen(kw_only=True)
class MappingOptions(Options, group="Parameter maps and phase"):
    """What is worked out from the images, and written beside them."""

    fit: Literal["t1", "t2"] | None = option(None, "Map this relaxation time. t2 serves T2* too.")
    delays: str | None = option(
        None,
        "Each frame's inversion, saturation or echo time. Default: from the header or the sequence file.",
        metavar="MS,MS,...",
    )
    preparation: Preparation | None = option(
        None,
        "The pulse before the readouts of --fit t1. Default: inversion, with Look-Locker's correction "
        "if the curves show that it is due. look-locker always corrects.",
    )
    phase: bool = option(False, "Also write the phase, beside NIfTI, DICOM, TIFF and GIF magnitudes.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.delays is not None:
            parse_delays(self.delays)
            if self.fit is None:
                raise InputError("--delays are for a map; add --fit t1 or --fit t2")
        if self.preparation is not None and self.fit != "t1":
            raise InputError("--preparation is for --fit t1; add that, or leave it out")


@frozen(kw_only=True)
class RelaxationOptions(Options, group="Relaxation"):
    """How a simulated object relaxes."""

    relaxation: Literal["inversion", "look-locker", "saturation", "echoes"] | None = option(
        None, "Simulate a phantom that relaxes, for --fit t1 or (echoes) --fit t2."
    )
    delays: str | None = option(
        None, "Each frame's delay, with --relaxation. Default: a usual protocol.", metavar="MS,MS,..."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.delays is not None:
            parse_delays(self.delays)
            if self.relaxation is None:
                raise InputError("--delays are for a phantom that relaxes; add --relaxation")
