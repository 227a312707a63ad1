"""`recon batch`: many files, or a recipe."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from recon.cli.common import progress_bar, with_options
from recon.errors import InputError
from recon.options.base import Options
from recon.options.batch import AnyOptions

if TYPE_CHECKING:
    from recon.pipelines.batch.record import Record
    from recon.pipelines.batch.run import Batch, Tally

SOME_FAILED = 1


@with_options(AnyOptions)
def command(
    inputs: Annotated[list[str], typer.Argument(help="Files, folders and globs, or one recipe (.toml).")],
    options: Options,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Folder for the results.")] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format", help="Also write npy, nii, nii.gz, mat, cfl, tif, gif or dicom.", metavar="NAMES"
        ),
    ] = None,
    report: Annotated[bool, typer.Option("--report", help="Also write a report for each item.")] = False,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", min=1, help="Items at a time. Default: one for each core.", metavar="N"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    time_limit: Annotated[
        str | None, typer.Option(help="Fail an item that takes longer: 90, 10min, 2h.", metavar="SECONDS")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the work, and do none.")] = False,
) -> None:
    """Reconstruct many MRI, phaseless and sketch files into one folder, with a table and an index.

    A failed item costs only itself. Running again skips what is done. Each file takes those of the options
    that its kind has, and paths in options may hold {name} and {folder} of the input.
    """
    from recon.pipelines.batch.run import prepare_batch

    if jobs is not None and scheduler is not None:
        raise InputError("on a cluster the workers' threads decide how many items run; leave out --jobs")
    names = (formats or []) + ["html"] * report
    batch = prepare_batch(inputs, output, names, options.as_dict(), time_limit)
    if batch.ignored:
        shown = ", ".join(path.name for path in batch.ignored[:5]) + ", ..." * (len(batch.ignored) > 5)
        _say(f"Left out as not being data ({len(batch.ignored)}): {shown}")
    if dry_run:
        _list(batch)
    elif _run(batch, jobs, scheduler).failed:
        raise typer.Exit(SOME_FAILED)


def _list(batch: "Batch") -> None:
    from recon.pipelines.batch.run import list_work

    work = list_work(batch)
    width = max(len(item.name) for item, _ in work)
    for item, done in work:
        state = "done" if done else "fails" if item.problem else "to do"
        details = item.problem or " ".join(f"{name}={value}" for name, value in item.options.items())
        print(f"{state:<7}{item.name:<{width}}  {item.input}  {details}".rstrip())
    print(f"{sum(not done for _, done in work)} of {len(work)} items to do, into {batch.output}")


def _run(batch: "Batch", jobs: int | None, scheduler: str | None) -> "Tally":
    from recon.pipelines.batch.run import run_batch

    start = time.perf_counter()
    with progress_bar() as progress:

        def show(record: "Record", tally: "Tally") -> None:
            count = tally.skipped + tally.done + tally.failed
            if progress is not None:
                progress(f"{count} of {tally.total}", count / tally.total)
            if record.error:
                _say(f"[{count}/{tally.total}] failed {record.item.name}: {record.error}")
            elif progress is None or record.cells["warnings"]:
                remark = record.cells["warnings"] and f"; warning: {record.cells['warnings']}"
                _say(
                    f"[{count}/{tally.total}] done {record.item.name} in {record.cells['seconds']:.1f} s{remark}"
                )

        tally = run_batch(batch, jobs=jobs, scheduler=scheduler, on_record=show, say=_say)
    counts = f"{tally.done} done, {tally.skipped} skipped as done before, {tally.failed} failed"
    print(f"{'Items':<10}{counts}, in {time.perf_counter() - start:.1f} s")
    print(f"{'Wrote':<10}{batch.output}; see summary.csv and index.html there")
    return tally


def _say(message: str) -> None:
    print(message, file=sys.stderr)
