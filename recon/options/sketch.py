"""Options of sketching, of recovery from a sketch, and of federated recovery from shards."""

from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

from recon.errors import InputError
from recon.frozen import frozen
from recon.options.base import RunOptions, option
from recon.options.reading import ArrayOptions, KSpaceOptions


@frozen(kw_only=True)
class SketchOptions(ArrayOptions):
    """How an image series is compressed."""

    ratio: float = option(0.1, "Measurements for each pixel: above 0, and at most 1.")
    transform: Literal["fast", "gaussian"] = option(
        "fast", "Random sums of cosine coefficients, or dense Gaussian matrices (small images only)."
    )
    seed: int = option(0, "Seed of the random matrices. The file stores it in their place.", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.ratio <= 1:
            raise InputError(f"ratio must be above 0 and at most 1, not {self.ratio:g}; 10% is 0.1")
        if self.seed >= 2**63:
            raise InputError(f"seed must be below 2^63, not {self.seed}")


@frozen(kw_only=True)
class UnsketchOptions(RunOptions):
    """How a series is recovered from its sketch."""

    method: Literal["default", "altgdmin", "procrustes-flow", "mean"] = option(
        "default",
        "AltGD-Min with local refinement, a plain low-rank solver, or the best still image.",
        group="Method",
    )


@frozen(kw_only=True)
class ShardOptions(KSpaceOptions):
    """How a file is cut into shards."""

    shards: int = option(4, "How many shards of consecutive frames to make.", minimum=1)
    slice: int | None = option(None, "Which slice to take, from 0, if there are several.", minimum=0)


@frozen(kw_only=True)
class FederateOptions(KSpaceOptions):
    """How shards are read, and how one subspace is recovered from them."""

    rank: int | None = option(None, "Rank of the shared subspace. Default: from the data.", minimum=1)
    max_iterations: int | None = option(None, "Stop after this many, to limit the traffic.", minimum=1)
    seed: int = option(0, "Seed of the random start.", minimum=0)

    def reading(self) -> dict[str, Any]:
        """The options that a worker opens its shard with. Paths no longer depend on the current folder."""
        values = {field.name: getattr(self, field.name) for field in fields(KSpaceOptions)}
        paths = {name: value.absolute() for name, value in values.items() if isinstance(value, Path)}
        return values | paths | ({"trajectory": self.trajectory} if self.spoke_order else {})
