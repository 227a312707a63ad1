"""Where an image series lies in space and time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

Vector = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """What the input says of the output grid. `None` means that it does not say: nothing is invented.

    Lengths are in millimetres, times in seconds, and positions in the patient's LPS coordinates.
    """

    voxel_size: Vector | None = None
    """Spacing along x, y, and z or the slices."""
    directions: tuple[Vector, Vector, Vector] | None = None
    """Unit vectors along x, y and z."""
    centres: tuple[Vector, ...] | None = None
    """For each slice (or the one volume), the position of its voxel N // 2."""
    slice_thickness: float | None = None
    frame_time: float | None = None
    trigger_times: tuple[float, ...] | None = None
    """For each frame of a gated scan, the time since the trigger."""
    echo_times: tuple[float, ...] | None = None
    """One for each frame if the frames are echoes, else as the input lists them. Likewise the next two."""
    inversion_times: tuple[float, ...] | None = None
    """From the inversion or saturation pulse to the centre of k-space."""
    repetition_times: tuple[float, ...] | None = None
    dicom_fields: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    """By DICOM keyword, for DICOM output alone: with `keep_patient`, they name the patient."""

    @property
    def placed(self) -> bool:
        """Whether every voxel has a known position in the patient."""
        return None not in (self.voxel_size, self.directions, self.centres)

    @property
    def unknown(self) -> str:
        """In words, what keeps it from being `placed`."""
        return "position or orientation" if self.voxel_size else "voxel size, position or orientation"

    def as_dict(self) -> dict[str, Any]:
        """What is known, as JSON values, without `dicom_fields`."""
        values = {item.name: getattr(self, item.name) for item in fields(self) if item.compare}
        return {name: value for name, value in values.items() if value is not None}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `as_dict`; lists and arrays become tuples."""
        return cls(**{name: _frozen(value) for name, value in values.items() if value is not None})

    def describe(self) -> str:
        """One line for users."""
        size = " × ".join(f"{length:.3g}" for length in self.voxel_size or ())
        return ", ".join(
            (
                f"voxels of {size} mm" if size else "no voxel size",
                "placed in the patient" if self.placed else "no position or orientation",
                f"{1000 * self.frame_time:.4g} ms a frame" if self.frame_time else "no frame time",
            )
        )


def _frozen(value: Any) -> Any:
    return (
        tuple(map(_frozen, value))
        if isinstance(value, Iterable) and not isinstance(value, str)
        else float(value)
    )
