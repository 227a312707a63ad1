"""`load`, `reconstruct`, `save` and `compare`: the commands' work as Python calls. See docs/python.md."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from recon.containers.result import ImageSeries, Result, Scores
from recon.errors import InputError, warn
from recon.io import output
from recon.io.detect import detect
from recon.options.batch import OPTIONS_BY_KIND
from recon.options.phaseless import StackOptions
from recon.options.reading import KSpaceOptions
from recon.pipelines.in_memory import as_series, compare_series, open_array, refuse_arrays, scored
from recon.pipelines.job import Measurements, command_line, open_measurements, reconstruct_series
from recon.pipelines.kinds import kind_of
from recon.pipelines.progress import Progress
from recon.pipelines.targets import Targets
from recon.report.display import displayable

PathLike = str | os.PathLike[str]

_READING_OPTIONS = {field.name for own in (KSpaceOptions, StackOptions) for field in dataclasses.fields(own)}


def load(source: PathLike | np.ndarray, **options: Any) -> Measurements | Result:
    """Open k-space, a stack of exposures or a sketch, told apart by content; or read back a result's .h5.

    `options` are the flags of `recon mri`, `recon phaseless` or `recon unsketch`, with underscores.
    An array is k-space, (frame, coil, [z,] y, x) unless `axes` says otherwise; `maps`, `mask` and
    `trajectory` may then be arrays too.
    """
    if isinstance(source, np.ndarray):
        return open_array(source, options)
    path = _path(source, "a path or a NumPy array of k-space")
    refuse_arrays(options)
    if detect(path).format == "result" and not options:
        from recon.io.result_file import read_result

        return displayable(read_result(path))
    kind = kind_of(path, has_optics=options.get("optics") is not None)
    return open_measurements(kind, path, OPTIONS_BY_KIND[kind].from_mapping(options))


def reconstruct(
    source: Measurements | Result | PathLike | np.ndarray,
    *,
    series: int | None = None,
    progress: Progress | None = None,
    previews: bool = False,
    **options: Any,
) -> Result:
    """Reconstruct what `load` returned or takes. `options` are as for `load`, and add to those given there.

    For MRI and sketches, `reference` and `roi` may be arrays. Of a file with several `series`, such as sets
    or encodings, this gives the one with that index; by default the first, with a warning.
    `progress(stage, fraction)` is called along the way.
    `previews` keeps the plain reconstruction and the sampling, for a report.
    """
    against = {name: options.pop(name) for name in ("reference", "roi") if _is_array(options.get(name))}
    if "reference" in against and "roi" in options:
        against["roi"] = options.pop("roi")
    measurements = _one_series(_measurements(source, options), series)
    if against and measurements.kind == "phaseless":  # only its pipeline knows which ambiguities to remove
        raise InputError("a phaseless reference and roi are files; to score against arrays, call `compare`")
    (result,) = reconstruct_series(measurements, progress, previews)
    return displayable(scored(result, **against) if against else result)


def save(result: ImageSeries | np.ndarray, path: PathLike, *, dicom: bool = False) -> None:
    """Write a result, or images (frame, [z,] y, x), in the format that the suffix of `path` names.

    The suffixes are those of the commands' `-o`, and .html for a result's report. With `dicom`, `path` is
    a folder. The file appears whole or not at all, and never replaces one of the result's inputs.
    """
    path = _path(path, "a path")
    if not (isinstance(result, Result) and path.suffix.lower() == ".html"):
        output.save(as_series(result), path, dicom=dicom)
        return
    options = OPTIONS_BY_KIND[result.kind].from_mapping(result.options)
    on_disk = result.sources and result.sources[0].exists()
    command = (
        command_line(result.kind, result.sources[0], path.with_suffix(".h5"), options) if on_disk else ""
    )
    targets = Targets({}, report=path)
    targets.check(list(result.sources))
    targets.write(result, command)


def compare(
    result: ImageSeries | PathLike | np.ndarray,
    reference: ImageSeries | PathLike | np.ndarray,
    **options: Any,
) -> Scores:
    """PSNR, SSIM and NRMSE of `result` against `reference`, for the series and for each frame.

    `options` are the flags of `recon compare`, such as `complex`, `fit_scale` and `roi`, which may be an array.
    """
    return compare_series(_file_or_series(result), _file_or_series(reference), options)


def _file_or_series(value: Any) -> Path | ImageSeries:
    return _path(value, "a path") if isinstance(value, str | os.PathLike) else as_series(value)


def _measurements(source: Any, options: dict[str, Any]) -> Measurements:
    if not isinstance(source, Measurements | Result):
        source, options = load(source, **options), {}
    if isinstance(source, Result):
        raise InputError("this is a result already; `reconstruct` takes measurements")
    for name in sorted(_READING_OPTIONS & options.keys()):
        raise InputError(f"{name} decides how the file is read; give it to `load`")
    merged = type(source.options).from_mapping(source.options.as_dict() | options)
    return dataclasses.replace(source, options=merged)


def _one_series(measurements: Measurements, index: int | None) -> Measurements:
    count = measurements.series
    if index is None and count > 1:
        warn(
            f"{measurements.path} holds {count} series, and this is the first; choose with series=0 to {count - 1}"
        )
    if index not in (None, *range(count)):
        raise InputError(f"series must be from 0 to {count - 1}, not {index!r}", measurements.path)
    if count == 1:
        return measurements
    scan = dataclasses.replace(measurements.content, series=(measurements.content.series[index or 0],))
    return dataclasses.replace(measurements, content=scan)


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | ImageSeries)


def _path(value: Any, expected: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"expected {expected}, not {type(value).__name__}")
    return Path(value).expanduser()
