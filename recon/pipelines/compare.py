"""Score a result against a reference, which may be images or fully sampled k-space."""

from dataclasses import dataclass
from pathlib import Path

from recon.containers.result import ImageSeries, Scores
from recon.errors import InputError
from recon.io.arrays import list_arrays
from recon.io.detect import detect
from recon.io.images import holds_kspace, open_images, read_images, read_roi
from recon.metrics import score
from recon.options.mri import MriOptions
from recon.options.reading import ArrayOptions, CompareOptions
from recon.pipelines.mri_reference import load_reference


@dataclass(frozen=True)
class Comparison:
    """Scores, and in words what they were taken on."""

    scores: Scores
    basis: str


def compare_files(result: Path, reference: Path, options: CompareOptions) -> Comparison:
    """Read both files into one shape, and score the first against the second."""
    is_kspace = holds_kspace(reference, options.key)
    series, truth = _read_pair(result, reference, options, is_kspace)
    if not truth.images.any():
        raise InputError("is zero everywhere, so there is nothing to score against", reference)
    shape = series.images.shape
    roi = read_roi(options.roi, shape, series.sliced, (reference, options.axes)) if options.roi else None
    ramp = options.complex and (
        options.ramp == "remove" or (options.ramp == "auto" and _may_have_ramp(result))
    )
    scores = score(
        series.images,
        truth.images,
        sliced=series.sliced,
        roi=roi,
        fit_scale=options.fit_scale,
        complex_valued=options.complex,
        ramp=ramp,
    )
    removed = "phase and ramp" if ramp else "global phase"
    basis = [
        f"complex values without each frame's {removed}" if options.complex else "magnitudes",
        "scale fitted" if options.fit_scale else "not rescaled",
        *[f"inside {options.roi}"] * (roi is not None),
        *["the reference reconstructed from k-space"] * is_kspace,
    ]
    return Comparison(scores, ", ".join(basis))


def _read_pair(
    result: Path, reference: Path, options: CompareOptions, is_kspace: bool
) -> tuple[ImageSeries, ImageSeries]:
    """The result sets the shape, unless it leaves open whether its four axes hold slices or a volume."""
    stored, _ = open_images(result, ArrayOptions())
    unsettled = stored.axes is None and len(stored.shape) == 4
    reading = ArrayOptions(key=options.key, axes=options.axes)
    if is_kspace or unsettled:
        truth = (
            load_reference(reference, MriOptions(**reading.as_dict()))
            if is_kspace
            else read_images(reference, reading)
        )
        return read_images(result, like=truth.images.shape, sliced=truth.sliced), truth
    series = read_images(result)
    return series, read_images(reference, reading, like=series.images.shape, sliced=series.sliced)


def _may_have_ramp(result: Path) -> bool:
    """A ramp can move between an object and its probe. Only a result file can show that there is no probe."""
    return detect(result).format != "result" or "probe" in list_arrays(result)
