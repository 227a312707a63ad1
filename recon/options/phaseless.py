"""Options of `recon phaseless`."""

from pathlib import Path
from typing import Literal

from recon.errors import InputError
from recon.frozen import frozen
from recon.options.base import Options, RunOptions, option, suggestion

CORRECTIONS = ("pupil", "probe", "brightness", "positions", "background")


@frozen(kw_only=True)
class StackOptions(Options, group="Reading"):
    """Everything that decides what is read from a file of exposures."""

    optics: Path | None = option(None, "TOML file that describes the optics, or overrides the file's.")
    key: str | None = option(None, "Variable or dataset that holds the data.", metavar="NAME")


@frozen(kw_only=True)
class PhaselessOptions(StackOptions, RunOptions, group="Method"):
    """How a stack of exposures is read and reconstructed."""

    method: Literal["default", "altgdmin-lrpr", "static", "per-frame"] = option(
        "default", "The default, the paper's low-rank phase retrieval, or a baseline."
    )
    upsample: int | None = option(
        None, "Fourier ptychography: object pixels for each camera pixel. Default: from the LEDs.", minimum=1
    )
    tile: int | None = option(
        None, "Fourier ptychography: side of a tile in camera pixels. Default: from the optics.", minimum=32
    )
    modes: int | None = option(
        None, "Scanning: incoherent modes of the probe. Default: from the data.", minimum=1
    )
    correct: str | None = option(
        None,
        f"What to recover beside the object: none, all, or a list from {', '.join(CORRECTIONS)}. "
        "Default: what the data call for.",
        metavar="NAMES",
    )
    iterations: int | None = option(
        None,
        "Iterations of the last stage. Default: by method.",
        minimum=1,
        methods=("default", "altgdmin-lrpr", "per-frame"),
    )
    validate: bool = option(
        False, "Also hold exposures out, and report how well each method predicts them.", group="Scores"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.corrections()

    def corrections(self) -> frozenset[str] | None:
        """The names in `correct`, or `None` where the data are to decide. A probe counts as a pupil."""
        if self.correct is None:
            return None
        names = {name.strip() for name in self.correct.split(",")}
        for name in sorted(names - {*CORRECTIONS, "all", "none"}):
            raise InputError(
                f"unknown correction {name!r}; {suggestion(name, [*CORRECTIONS, 'all', 'none'])}"
            )
        if "none" in names and len(names) > 1:
            raise InputError(f"correct is {self.correct!r}, but 'none' must stand alone")
        if names & {"pupil", "probe"}:
            names |= {"pupil", "probe"}
        return frozenset(CORRECTIONS if "all" in names else names - {"none"})
