"""What the commands share: flags made from option classes, the progress bar, and the closing lines."""

import dataclasses
import functools
import inspect
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from recon.compute.heap import prepare_memory
from recon.compute.threads import core_count
from recon.options.base import Options, RunOptions, flag
from recon.pipelines.progress import Progress

if TYPE_CHECKING:
    from recon.containers.result import Result

Command = Callable[..., None]

_FIRST_HEADINGS = ("Arguments", "Options", "Connection", "Method", "Reading")
_FIRST_FLAGS = ("method", "preset")
"""Everyday ones, which would otherwise follow those that their class inherits."""


class GroupedHelp(TyperCommand):
    """Lists flags under the headings that their options name. Typer does so only through rich, which loads slowly."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _FIRST_HEADINGS}
        for parameter in self.get_params(ctx):
            plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if record := parameter.get_help_record(ctx):
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or plain, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def with_options(options_class: type[Options]) -> Callable[[Command], Command]:
    """Replace a command's parameter `options` by one flag for each field of `options_class`."""
    fields = sorted(dataclasses.fields(options_class), key=lambda field: field.name not in _FIRST_FLAGS)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**values: Any) -> None:
            options = options_class(**{field.name: values.pop(field.name) for field in fields})
            command(**values, options=options)

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in own if one.name != "options"]
        parameters += map(_flag, fields)
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {one.name: one.annotation for one in parameters}
        return with_flags

    return decorate


def _flag(field: dataclasses.Field[Any]) -> inspect.Parameter:
    declaration = flag(field.name) + f"/{flag(f'no_{field.name}')}" * (field.default is True)
    help, metavar, group = (field.metadata[key] for key in ("help", "metavar", "group"))
    declared = typer.Option(declaration, help=help, metavar=metavar, rich_help_panel=group)
    annotation = Annotated[field.type, declared]  # type: ignore[name-defined]
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=annotation
    )


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """A `Progress` that draws a bar on stderr, or `None` where stderr is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("reading", total=1000)
        # Never quite complete: rich would stop the clock at the end of the first stage.
        yield lambda stage, fraction: bar.update(task, description=stage, completed=999 * fraction)


def run_and_print(
    kind: str, file: Path, output: Path, options: RunOptions, dicom: bool = False, report: Path | None = None
) -> None:
    """Reconstruct `file` into `output`, and say what was done for each series."""
    start = time.perf_counter()
    if os.path.isfile(file) and (options.threads or core_count()) > 1:
        prepare_memory(file.stat().st_size)
    from recon.pipelines.job import run_job

    with progress_bar() as progress:
        for result, written in run_job(
            kind, file, [output], options, dicom=dicom, report=report, progress=progress
        ):
            print_result(result, written, time.perf_counter() - start)
            start = time.perf_counter()


def print_result(result: "Result", written: list[Path], seconds: float) -> None:
    """The closing lines of a run: what was read, chosen, scored, validated and written."""
    shape = " × ".join(map(str, result.images.shape))
    lines = {
        "Read": result.summary,
        "Chose": _listed(result.choices),
        "Misfit": _misfit(result),
        "Scored": _scored(result),
        "Validated": result.validation and f"error on held-out samples: {_listed(result.validation)}",
        "Wrote": f"{', '.join(map(str, written))} ({shape}) in {seconds:.1f} s",
    }
    for label, text in lines.items():
        if text:
            print(f"{label:<10}{text}")


def _misfit(result: "Result") -> str:
    misfit = result.misfit
    return f"{misfit.ratio:.2f} times the noise, {misfit.peak:.2f} where it is worst" if misfit else ""


def _scored(result: "Result") -> str:
    if not (scores := result.scores):
        return ""
    phased = (
        result.kind == "phaseless" and result.reference is not None and result.reference.dtype.kind == "c"
    )
    basis = ", on complex values" if phased else ""
    return f"PSNR {scores.psnr:.2f} dB, SSIM {scores.ssim:.4f}, NRMSE {scores.nrmse:.4f}{basis}"


def _listed(values: Mapping[str, float | int | str]) -> str:
    return ", ".join(
        f"{name.replace('_', ' ')} {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in values.items()
    )
