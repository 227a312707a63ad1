"""Arrays that a Python caller holds, where the commands have files."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from recon.containers.result import ImageSeries, Result, Scores
from recon.errors import InputError
from recon.io.arrays.stored import all_finite, in_memory
from recon.io.kspace.layouts import COMPANION_KEYS, Layout, given_companions
from recon.io.kspace.opening import scan_from_layout
from recon.options.mri import MriOptions
from recon.options.reading import CompareOptions
from recon.pipelines.compare import Source, compare_files
from recon.pipelines.job import Measurements, recorded_warnings


def open_array(kspace: np.ndarray, values: Mapping[str, Any]) -> Measurements:
    """K-space in memory, read by the rules for a .npy file. The arrays are not copied, and never changed."""
    arrays = {role: values[role] for role in COMPANION_KEYS if isinstance(values.get(role), np.ndarray)}
    rest = {name: value for name, value in values.items() if name not in arrays}
    refuse_arrays(rest)
    options = MriOptions.from_mapping(rest)
    if kspace.dtype.kind != "c" or not kspace.size:
        raise InputError(
            f"k-space must be a complex array with samples in it, not {kspace.dtype} {kspace.shape}"
        )
    stored: dict[str, Any] = {
        role: in_memory(_numbers(array, role), None, _label(role)) for role, array in arrays.items()
    }
    data = in_memory(_read_only(kspace), None, _label("k-space"))
    layout = Layout(data=data, companions=dataclasses.replace(given_companions(options), **stored))
    with recorded_warnings() as messages:
        scan = scan_from_layout(layout, "array", options)
    return Measurements("mri", None, scan, options, tuple(messages))


def refuse_arrays(options: Mapping[str, Any]) -> None:
    """Say where an array can go, if one stands among options that take paths."""
    for name, value in options.items():
        if isinstance(value, np.ndarray | ImageSeries):
            place = (
                "to `reconstruct`" if name in ("reference", "roi") else "with k-space that is an array too"
            )
            raise InputError(f"{name} cannot be an array here; give it {place}, or save it and give the path")


def as_series(images: Any) -> ImageSeries:
    """A result as it is, and an array as the series (frame, [z,] y, x). One picture gains its frame axis."""
    if isinstance(images, ImageSeries):
        return images
    array = _numbers(images, "images")
    if not 2 <= array.ndim <= 5 or not array.size or not all_finite(array):
        raise InputError(
            f"images must be finite, with the axes (frame, [z,] y, x); these have shape {array.shape}"
        )
    array = array.astype(np.result_type(array.dtype, np.float32), copy=False)
    return ImageSeries(images=array[None] if array.ndim == 2 else array, sliced=array.ndim == 5)


def compare_series(result: Source, reference: Source, options: Mapping[str, Any]) -> Scores:
    """Score as `recon compare` does, with options in which `roi` may be an array."""
    roi = options["roi"] if isinstance(options.get("roi"), np.ndarray) else None
    chosen = CompareOptions.from_mapping(options if roi is None else {**options, "roi": None})
    return compare_files(result, reference, chosen, roi).scores


def scored(result: Result, reference: Any = None, roi: Any = None) -> Result:
    """`result` with scores against a reference in memory, or else against the one that it has."""
    if reference is None and result.reference is None:
        raise InputError("roi limits the scores, so it needs a reference")
    truth = as_series(result.reference if reference is None else reference)
    scores = compare_series(result, truth, {"roi": roi})
    return dataclasses.replace(result, reference=truth.images, scores=scores)


def _numbers(value: Any, what: str) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
        raise InputError(
            f"{what} must be a NumPy array of numbers, not {getattr(value, 'dtype', type(value).__name__)}"
        )
    return _read_only(value)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def _label(role: str) -> Path:
    """What messages call an array, where they would name its file."""
    return Path(f"<{role} array>")
