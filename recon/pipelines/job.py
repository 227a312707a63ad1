"""One file in, its results out: what the commands, batches and Python calls have in common."""

import dataclasses
import shlex
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from recon.compute.threads import use_threads
from recon.containers.result import Result
from recon.errors import ReconWarning
from recon.io.spool import Spool
from recon.options.base import RunOptions, flag
from recon.pipelines.kinds import pipeline
from recon.pipelines.progress import Progress
from recon.pipelines.targets import Targets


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
    targets = Targets(dict.fromkeys(outputs, dicom), report)
    targets.check([path, *option_files(options)])
    command = command_line(kind, path, outputs[0], options, dicom)
    yield from reconstruct_into(open_measurements(kind, path, options), targets, command, progress)


def reconstruct_into(
    measurements: Measurements, targets: Targets, command: str, progress: Progress | None = None
) -> Iterator[tuple[Result, list[Path]]]:
    """Solve and write each series, after refusing what the opened file shows to be impossible."""
    if measurements.kind == "mri":
        scan = measurements.content
        for series in scan.series:
            targets.labelled(series.label).check([*scan.sources, *option_files(measurements.options)])
            targets.check_geometry(series.geometry, scan.path)
    elif measurements.kind == "sketch":
        targets.check_geometry(measurements.content.geometry, measurements.content.path)
    with Spool(next(iter(targets.outputs))) as spool:
        storage = {"zeros": spool.zeros} if measurements.kind == "mri" else {}
        for result in reconstruct_series(measurements, progress, targets.report is not None, **storage):
            yield result, targets.labelled(result.label).write(result, command)


def open_measurements(kind: str, path: Path, options: RunOptions) -> Measurements:
    """Open `path` as measurements of `kind`."""
    with recorded_warnings() as messages, use_threads(options.threads):
        content = pipeline(kind).open(path, options)
    return Measurements(kind, path, content, options, tuple(messages))


def reconstruct_series(
    measurements: Measurements, progress: Progress | None = None, previews: bool = False, **storage: Any
) -> Iterator[Result]:
    """A result for each series, carrying the warnings that concern it."""
    options = measurements.options
    with recorded_warnings() as unused:
        options.warn_of_unused()
    results = pipeline(measurements.kind).reconstruct(
        measurements.content, options, progress, previews=previews, **storage
    )
    while True:
        with recorded_warnings() as messages, use_threads(options.threads):
            result = next(results, None)
        if result is None:
            return
        kept = dict.fromkeys((*measurements.warnings, *unused, *result.warnings, *messages))
        yield dataclasses.replace(result, warnings=tuple(kept))


def option_files(options: RunOptions) -> list[Path]:
    """The files that `options` name: maps, masks, references and the like."""
    values = (getattr(options, field.name) for field in dataclasses.fields(options))
    return [value for value in values if isinstance(value, Path)]


def command_line(kind: str, path: Path, output: Path, options: RunOptions, dicom: bool = False) -> str:
    """The shell command that gives this result."""
    words = ["recon", "unsketch" if kind == "sketch" else kind, str(path), "-o", str(output)]
    for name, value in options.as_dict().items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            words += [flag(name), str(value)]
    return shlex.join([*words, "--dicom"] if dicom else words)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Note the block's `ReconWarning`s whatever the filters say; if it ends well, issue each once."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReconWarning)
        yield messages
    for warning in {str(warning.message): warning for warning in caught}.values():
        if issubclass(warning.category, ReconWarning):
            messages.append(str(warning.message))
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
