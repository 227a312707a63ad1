"""Options of `recon mri`."""

import math
from typing import Literal, NamedTuple

from recon.errors import InputError
from recon.frozen import frozen
from recon.options.base import RunOptions, option, suggestion
from recon.options.mapping import MappingOptions
from recon.options.reading import KSpaceOptions

GRID_PATTERNS = ("lines", "interleaved", "spokes")
TRAJECTORY_PATTERNS = ("radial", "spiral")


class Pattern(NamedTuple):
    """A sampling pattern such as `lines:8`."""

    name: str
    amount: float
    """The acceleration of `lines` and `interleaved`; else the readouts in each frame."""


def parse_pattern(text: str, names: tuple[str, ...] = GRID_PATTERNS + TRAJECTORY_PATTERNS) -> Pattern:
    """Read `NAME:AMOUNT`, where the name is one of `names`."""
    name, _, number = text.strip().partition(":")
    if name not in names:
        advice = f"write it as in lines:{name}" if name.isdecimal() else suggestion(name, list(names))
        raise InputError(f"unknown sampling pattern {name!r}; {advice}")
    try:
        amount = float(number)
    except ValueError:
        amount = math.nan
    if not 1 <= amount <= 10_000 or not (name == "lines" or amount.is_integer()):
        kind = "number" if name == "lines" else "whole number"
        raise InputError(f"the sampling pattern {text!r} needs a {kind} from 1 to 10000, as in {name}:8")
    return Pattern(name, amount)


@frozen(kw_only=True)
class MriOptions(MappingOptions, KSpaceOptions, RunOptions, group="Method"):
    """How to read and reconstruct a k-space file."""

    method: Literal["default", "altgdmin", "procrustes-flow", "zero-filled", "mean", "sense", "l+s"] = option(
        "default", "How to reconstruct. The default is AltGD-Min, then local low-rank refinement."
    )
    preset: Literal["default", "fast"] = option("default", "`fast` gives up some quality, for previews.")
    virtual_coils: int | None = option(
        None, "Compress the coils to this many. Default: from the data.", minimum=1
    )
    map_sets: int | None = option(
        None, "Sets of coil maps; two hold a body that folds over. Default: from the data.", minimum=1
    )
    even_intensity: bool = option(False, "Remove the shading of surface coils. The images lose their units.")
    align: bool = option(False, "Register every frame to one, as the analysis of perfusion needs.")
    undersample: str | None = option(
        None,
        "Drop samples from fully sampled k-space, and score against all of it: "
        "lines:ACCELERATION, interleaved:ACCELERATION or spokes:COUNT.",
        metavar="PATTERN",
        group="Scores",
    )
    validate: bool = option(
        False, "Hold some samples out, and report how well each method predicts them.", group="Scores"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.undersample is not None:
            parse_pattern(self.undersample, GRID_PATTERNS)
