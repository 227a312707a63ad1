"""What a file holds and how it would be read, as JSON values."""

import math
from pathlib import Path
from typing import Any

from recon.compute.memory import available_memory
from recon.containers.kspace import KSpaceSeries
from recon.io.arrays.axes import describe_axes
from recon.io.arrays.stored import AmbiguousInput, StoredArray
from recon.io.detect import FileType, detect
from recon.io.images.reading import IMAGE_KEYS, holds_kspace, open_images, read_images
from recon.io.kspace.layouts import COMPANION_KEYS
from recon.io.kspace.opening import open_kspace
from recon.io.listing import list_arrays, named, pick_array
from recon.mri.coverage import acceleration
from recon.options.mri import MriOptions
from recon.options.reading import InfoOptions
from recon.pipelines.kinds import pipeline
from recon.pipelines.mri.budget import windows

_ARRAY_FORMATS = ("cfl", "npy", "npz", "mat", "hdf5", "result")


def describe(path: Path, options: InfoOptions) -> dict[str, Any]:
    """A file that needs an option is described as far as it can be, and `needs` says what is missing."""
    found = detect(path)
    facts: dict[str, Any] = {"file": str(path), "format": found.format, "kind": found.kind}
    arrays = list_arrays(path) if found.format in _ARRAY_FORMATS else {}
    if arrays:
        facts["arrays"] = [
            {"key": key, "shape": list(stored.shape), "dtype": stored.dtype.name}
            for key, stored in arrays.items()
        ]
    try:
        facts["kind"] = _kind(path, found, arrays, options)
        return facts | _DESCRIBERS[facts["kind"]](path, options)
    except AmbiguousInput as question:
        return facts | {"needs": str(question).removeprefix(f"{question.path}: ")}


def _kind(path: Path, found: FileType, arrays: dict[str, StoredArray], options: InfoOptions) -> str:
    if options.optics:
        return "phaseless"
    if found.kind != "array" and not (options.key and found.format == "hdf5"):
        return found.kind
    if options.maps or options.mask or options.trajectory or "coil" in (options.axes or ""):
        return "mri"
    if len(arrays) == 1 and named(arrays, COMPANION_KEYS["maps"]):
        return "maps"
    if holds_kspace(path, options.key):
        return "mri"
    stored = pick_array(arrays, options.key, IMAGE_KEYS)
    could_have_coils = stored.is_complex and stored.axes is None and len(stored.shape) > 3
    return "mri" if could_have_coils and not named(arrays, IMAGE_KEYS) else "images"


def _describe_mri(path: Path, options: InfoOptions) -> dict[str, Any]:
    scan = open_kspace(path, options)
    needed = pipeline("mri").memory_needed(scan, MriOptions())
    fits = needed <= available_memory()
    series = [_describe_series(one) | (_describe_samples(one) if fits else {}) for one in scan.series]
    facts = {
        **scan.details,
        **(series[0] if len(series) == 1 else {"series": series}),
        "memory_needed": needed,
    }
    return facts if fits else facts | {"needs": "more memory than is available; no samples were read"}


def _describe_series(series: KSpaceSeries) -> dict[str, Any]:
    """Shapes are ([z,] y, x)."""
    frames, coils, *sampled = series.shape
    readouts = "non-Cartesian, {} readouts of {} samples".format(*sampled)
    return {
        **({"label": series.label} if series.label else {}),
        "slices": series.slices,
        "frames": frames,
        "coils": coils,
        "encoded_shape": list(series.grid),
        "image_shape": list(series.image_shape),
        "geometry": series.geometry.describe(),
        "sampling": "Cartesian" if series.cartesian else readouts,
    }


def _describe_samples(series: KSpaceSeries) -> dict[str, Any]:
    """What the middle slice shows, or its first window."""
    middle = series.reader(series.slices // 2)(windows(series, MriOptions())[0])
    estimated = {"maps": "to be estimated"} if middle.maps is None and series.shape[1] > 1 else {}
    return {"acceleration": round(float(acceleration(middle)), 2) if middle.mask.any() else None, **estimated}


def _describe_images(path: Path, options: InfoOptions) -> dict[str, Any]:
    stored, names, geometry = open_images(path, options)
    basis = "as --axes names them" if options.axes else "as the file names them" if stored.axes else None
    series = read_images(path, options)
    facts = {
        **({"key": stored.key} if stored.key else {}),
        "axes": f"{describe_axes(stored, names)} ({basis or 'assumed by convention; --axes overrides'})",
        "read_as": list(series.images.shape),
        "values": f"{stored.dtype.name}, magnitudes up to {abs(series.images).max():.4g}",
        "geometry": geometry.describe(),
    }
    if detect(path).format == "result":
        return facts | _describe_record(path)
    other = (
        "`recon mri` would take it for k-space"
        if stored.is_complex
        else "if it holds exposures, give --optics"
    )
    return facts | {"use": f"as a reference, or to simulate or sketch from; {other}"}


def _describe_record(path: Path) -> dict[str, Any]:
    from recon.io.result_file import read_record

    record = read_record(path)
    facts = {"made_from": record.get("summary")}
    facts |= {name: record.get(name) for name in ("options", "choices", "validation", "warnings")}
    if scores := record.get("scores"):
        facts["scores"] = {name: getattr(scores, name) for name in ("psnr", "ssim", "nrmse")}
    return {name: _finite(value) for name, value in facts.items() if value}


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become text."""
    if isinstance(value, dict):
        return {name: _finite(inner) for name, inner in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _describe_phaseless(path: Path, options: InfoOptions) -> dict[str, Any]:
    from recon.io.exposures.opening import describe_phaseless
    from recon.options.phaseless import PhaselessOptions

    reading = PhaselessOptions(optics=options.optics, key=options.key)
    facts = describe_phaseless(path, reading)
    return facts if "needs" in facts else facts | _memory("phaseless", path, reading)


def _describe_sketch(path: Path, options: InfoOptions) -> dict[str, Any]:
    from recon.io.sketch_file import describe_sketch
    from recon.options.sketch import UnsketchOptions

    return describe_sketch(path) | _memory("sketch", path, UnsketchOptions())


def _memory(kind: str, path: Path, options: object) -> dict[str, int]:
    steps = pipeline(kind)
    return {"memory_needed": int(steps.memory_needed(steps.open(path, options), options))}


_DESCRIBERS = {
    "mri": _describe_mri,
    "images": _describe_images,
    "phaseless": _describe_phaseless,
    "sketch": _describe_sketch,
    "maps": lambda path, options: {"use": "coil maps, by their name; give this file as --maps"},
}
