"""The pictures of a result, as stacks (slice, frame, y, x) with the colours and range to show them in."""

import numpy as np

from recon.containers.ambiguity import Ambiguity
from recon.containers.result import Result
from recon.frozen import frozen
from recon.metrics import align_phase

BASELINE_NAMES = {"mri": "Zero-filled", "phaseless": "Still object", "sketch": "Best still image"}
_WHITE_PERCENTILE = 99.8
_SAMPLE = 500_000


@frozen
class Layer:
    """One panel. Those with the same `role` (value, error or phase) share their window and colours."""

    title: str
    role: str
    values: np.ndarray
    """Real, (slice, frame, y, x)."""


COLOUR_MAPS = {"value": "gray", "error": "inferno", "phase": "twilight"}


def as_stack(images: np.ndarray, sliced: bool) -> np.ndarray:
    """([slice,] frame, [z,] y, x) as (slice, frame, y, x), with the planes of a volume as slices."""
    images = images if sliced else images[None]
    if images.ndim == 5:
        images = images.swapaxes(1, 2)
    return images.reshape(-1, *images.shape[-3:])


def layer_rows(result: Result, keep: tuple[slice, ...] = ()) -> list[list[Layer]]:
    """Baseline, result, reference and error side by side, and phases below; of the part `keep` of the stack."""
    named = {
        BASELINE_NAMES[result.kind]: result.baseline,
        "Result": result.images,
        "Reference": result.reference,
    }
    stacks = {
        name: as_stack(np.broadcast_to(images, result.images.shape), result.sliced)[keep]
        for name, images in named.items()
        if images is not None
    }
    if result.kind == "phaseless":
        return _amplitude_and_phase(stacks, Ambiguity.from_choices(result.choices))
    signed = not np.iscomplexobj(result.images)
    shown = {name: stack.real if signed else np.abs(stack) for name, stack in stacks.items()}
    return [[Layer(name, "value", stack) for name, stack in shown.items()] + _error(shown)]


def default_window(rows: list[list[Layer]], role: str) -> tuple[float, float]:
    """The values that are shown as the two ends of the colour map, before the reader changes them."""
    layers = [layer for row in rows for layer in row if layer.role == role]
    values = next((one for one in layers if one.title.startswith("Result")), layers[0]).values
    if role == "phase":
        reach = min(np.pi, 1.3 * robust_range(np.abs(values))[1])
        return -reach, reach
    return robust_range(values)


def robust_range(values: np.ndarray) -> tuple[float, float]:
    """The range of `values` without its outliers; never empty."""
    sample = values.flat[:: (values.size // _SAMPLE) | 1]
    low, high = np.percentile(np.nan_to_num(sample), [100 - _WHITE_PERCENTILE, _WHITE_PERCENTILE]).tolist()
    if high <= low:
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if abs(low) < high / 20:  # a dark background
        low = 0.0
    return (low, high) if high > low else (min(low, 0.0), max(high, 0.0) or 1.0)


def pixel_aspect(result: Result) -> float:
    """A pixel's height over its width."""
    size = result.geometry.voxel_size
    return size[1] / size[0] if size and size[0] > 0 and size[1] > 0 else 1.0


def _error(stacks: dict[str, np.ndarray]) -> list[Layer]:
    if "Reference" not in stacks:
        return []
    return [Layer("Error", "error", np.abs(stacks["Result"] - stacks["Reference"]))]


def _amplitude_and_phase(stacks: dict[str, np.ndarray], free: Ambiguity) -> list[list[Layer]]:
    """No measurement fixes a frame's global phase: the result's mean is turned to zero, and the rest to match.

    The reference is also matched in whatever else is `free`, as it is in the scores.
    """
    result = _aligned(stacks["Result"], np.ones_like(stacks["Result"]))
    phased = [name for name, stack in stacks.items() if np.iscomplexobj(stack)]
    for name in phased:
        stacks[name] = _aligned(stacks[name], result, ramp=free.ramp and name == "Reference")
    scored = result if "Reference" in phased else np.abs(result)  # a real reference has amplitudes only
    if free.scale and "Reference" in stacks and (overlap := np.vdot(scored, stacks["Reference"]).real) > 0:
        stacks["Reference"] = stacks["Reference"] * (np.vdot(scored, scored).real / overlap)
    amplitudes = [Layer(f"{name}: amplitude", "value", np.abs(stack)) for name, stack in stacks.items()]
    phases = [Layer(f"{name}: phase", "phase", np.angle(stacks[name])) for name in phased]
    return [amplitudes + _error({**stacks, "Result": scored}), phases]


def _aligned(stack: np.ndarray, target: np.ndarray, ramp: bool = False) -> np.ndarray:
    aligned = np.empty_like(stack)
    for place in np.ndindex(stack.shape[:2]):
        aligned[place] = align_phase(stack[place], target[place], ramp)
    return aligned
