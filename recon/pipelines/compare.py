"""Score a result against a reference, which may be images or fully sampled k-space."""

from pathlib import Path

import numpy as np

from recon.containers.ambiguity import Ambiguity
from recon.containers.result import ImageSeries, Result, Scores
from recon.errors import InputError
from recon.frozen import frozen
from recon.io.detect import detect
from recon.io.images.reading import holds_kspace, open_images, read_images, read_roi
from recon.io.result_file import read_record
from recon.metrics import score
from recon.options.reading import ArrayOptions, CompareOptions
from recon.pipelines.mri.reference import load_reference

Source = Path | ImageSeries


@frozen
class Comparison:
    """Scores, and in words what they were taken on."""

    scores: Scores
    basis: str


def compare_files(
    result: Source, reference: Source, options: CompareOptions, roi: np.ndarray | None = None
) -> Comparison:
    """Score `result` against `reference`. Either may be in memory already, and so may the `roi`."""
    options.warn_of_unused()
    reference_file = reference if isinstance(reference, Path) else None
    is_kspace = reference_file is not None and holds_kspace(reference_file, options.key)
    series, truth = _read_pair(result, reference, ArrayOptions(key=options.key, axes=options.axes), is_kspace)
    if not truth.images.any():
        raise InputError(
            "the reference is zero everywhere; there is nothing to score against", reference_file
        )
    if options.roi:
        roi = read_roi(options.roi, series.images.shape, series.sliced, (reference_file, options.axes))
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
        slow_phase=options.slow_phase,
    )
    removed = "phase and ramp" if ramp else "global phase"
    if options.slow_phase:
        removed = f"phase slower than {options.slow_phase:g} pixels"
    basis = [
        f"complex values without each frame's {removed}" if options.complex else "magnitudes",
        "scale fitted" if options.fit_scale else "not rescaled",
        *["inside the region of interest"] * (roi is not None),
        *["the reference reconstructed from k-space"] * is_kspace,
    ]
    return Comparison(scores, ", ".join(basis))


def _read_pair(
    result: Source, reference: Source, options: ArrayOptions, is_kspace: bool
) -> tuple[ImageSeries, ImageSeries]:
    """Both in one shape: the result's, unless only the reference can tell slices from a volume."""
    if isinstance(result, Path) and (is_kspace or _has_four_unnamed_axes(result)):
        truth = load_reference(reference, options) if isinstance(reference, Path) else reference
        return read_images(result, like=truth.images.shape, sliced=truth.sliced), truth
    series = read_images(result) if isinstance(result, Path) else result
    if isinstance(reference, Path):
        reference = load_reference(reference, options, like=series.images.shape, sliced=series.sliced)
    return series, reference


def _has_four_unnamed_axes(path: Path) -> bool:
    if detect(path).kind != "array":
        return False
    stored, _, _ = open_images(path, ArrayOptions())
    return stored.axes is None and len(stored.shape) == 4


def _may_have_ramp(result: Source) -> bool:
    """Only a whole result records whether its data determine a phase ramp."""
    if isinstance(result, Path):
        is_result = detect(result).format == "result"
        choices = read_record(result).get("choices") if is_result else None
    else:
        choices = result.choices if isinstance(result, Result) else None
    return choices is None or Ambiguity.from_choices(choices).ramp
