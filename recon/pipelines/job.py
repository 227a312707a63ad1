"""One file in, its results out: what the commands, batches and Python calls have in common."""

import dataclasses
import shlex
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from recon.containers.result import Result
from recon.errors import InputError, ReconWarning
from recon.io.output import check_output, save
from recon.operators.threads import use_threads
from recon.options.base import RunOptions
from recon.pipelines.kinds import pipeline
from recon.pipelines.progress import Progress


@dataclass(frozen=True)
class Measurements:
    """An opened input, with the options that it was opened with and the warnings that this gave."""

    kind: str
    path: Path | None
    content: Any = dataclasses.field(repr=False)
    options: RunOptions
    warnings: tuple[str, ...] = ()

    @property
    def series(self) -> int:
        """How many separate series there are: the sets, encodings and contrasts of a scanner file."""
        return len(self.content.series) if self.kind == "mri" else 1


def run_job(
    kind: str,
    path: Path,
    outputs: Sequence[Path],
    options: RunOptions,
    *,
    dicom: bool = False,
    report: Path | None = None,
    progress: Progress | None = None,
) -> Iterator[tuple[Result, list[Path]]]:
    """Reconstruct `path` into each of `outputs`. Yields every series with the files written for it."""
    _check_outputs(outputs, report, [path, *option_files(options)], dicom)
    measurements = open_measurements(kind, path, options)
    check_measurements(measurements, outputs, report, dicom)
    for result in reconstruct_series(measurements, progress, previews=report is not None):
        written = [labelled(output, result.label) for output in outputs]
        for output in written:
            save(result, output, dicom=dicom)
        if report is not None:
            from recon.report.html import write_report

            written.append(labelled(report, result.label))
            write_report(result, written[-1], command_line(kind, path, outputs[0], options, dicom))
        yield result, written


def open_measurements(kind: str, path: Path, options: RunOptions) -> Measurements:
    """Open `path` as measurements of `kind`."""
    with _recorded_warnings() as messages, use_threads(options.threads):
        content = pipeline(kind).open(path, options)
    return Measurements(kind, path, content, options, tuple(messages))


def reconstruct_series(
    measurements: Measurements, progress: Progress | None = None, previews: bool = False
) -> Iterator[Result]:
    """A result for each series, carrying the warnings that concern it."""
    options = measurements.options
    results = pipeline(measurements.kind).reconstruct(
        measurements.content, options, progress, previews=previews
    )
    while True:
        with _recorded_warnings() as messages, use_threads(options.threads):
            result = next(results, None)
        if result is None:
            return
        kept = dict.fromkeys((*measurements.warnings, *result.warnings, *messages))
        yield dataclasses.replace(result, warnings=tuple(kept))


def check_measurements(
    measurements: Measurements, outputs: Sequence[Path], report: Path | None, dicom: bool
) -> None:
    """Refuse, before any solving, the outputs that only the opened file shows to be impossible."""
    if measurements.kind != "mri":
        return
    scan = measurements.content
    for series in scan.series:
        paths = [labelled(output, series.label) for output in outputs]
        sources = [*scan.sources, *option_files(measurements.options)]
        _check_outputs(paths, report and labelled(report, series.label), sources, dicom)
        if dicom:
            from recon.io.dicom import require_geometry

            require_geometry(series.geometry, scan.path)


def labelled(path: Path, label: str) -> Path:
    """Where a further series goes: cine.nii.gz becomes cine_set1.nii.gz."""
    if not label:
        return path
    suffix = path.name[-7:] if path.name.lower().endswith(".nii.gz") else path.suffix
    return path.with_name(f"{path.name.removesuffix(suffix)}_{label}{suffix}")


def option_files(options: RunOptions) -> list[Path]:
    """The files that `options` name: maps, masks, references and the like."""
    values = (getattr(options, field.name) for field in dataclasses.fields(options))
    return [value for value in values if isinstance(value, Path)]


def command_line(kind: str, path: Path, output: Path, options: RunOptions, dicom: bool = False) -> str:
    """The shell command that gives this result."""
    words = ["recon", "unsketch" if kind == "sketch" else kind, str(path), "-o", str(output)]
    for name, value in options.as_dict().items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", str(value)]
    return shlex.join([*words, "--dicom"] if dicom else words)


def _check_outputs(outputs: Sequence[Path], report: Path | None, sources: list[Path], dicom: bool) -> None:
    for output in outputs:
        check_output(output, sources, dicom=dicom)
    if report is None:
        return
    if report.suffix.lower() not in (".html", ".htm") or report.is_dir():
        raise InputError("a report is an HTML file; give it a name that ends in .html", report)
    if report.exists() and any(source.exists() and report.samefile(source) for source in sources):
        raise InputError("the report would replace an input; choose another name", report)


@contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    """Note the block's `ReconWarning`s whatever the filters say; if it ends well, issue each once."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReconWarning)
        yield messages
    for warning in {str(warning.message): warning for warning in caught}.values():
        if issubclass(warning.category, ReconWarning):
            messages.append(str(warning.message))
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
