"""Options of sketching, of recovery from a sketch, and of federated recovery from shards."""

from dataclasses import dataclass
from typing import Literal

from recon.errors import InputError
from recon.options.base import Options, RunOptions, option
from recon.options.reading import ArrayOptions


@dataclass(frozen=True, kw_only=True)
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


@dataclass(frozen=True, kw_only=True)
class UnsketchOptions(RunOptions):
    """How a series is recovered from its sketch."""

    method: Literal["default", "altgdmin", "procrustes-flow", "mean"] = option(
        "default", "AltGD-Min with local refinement, a plain low-rank solver, or the best still image."
    )


@dataclass(frozen=True, kw_only=True)
class FederateOptions(Options):
    """How one subspace is recovered from shards."""

    rank: int | None = option(None, "Rank of the shared subspace. Default: from the data.", minimum=1)
    seed: int = option(0, "Seed of the random start.", minimum=0)
