"""`recon batch` from end to end: plan, skip what is done, run the rest, and keep the summary current."""

import dataclasses
import itertools
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from recon.errors import InputError, warn
from recon.frozen import frozen
from recon.options.batch import PATH_OPTIONS, check_together, checked_options, names_file
from recon.pipelines.batch.folder import BatchFolder
from recon.pipelines.batch.plan import Item, Plan, Source, anchored, checked_formats, plan_items
from recon.pipelines.batch.pool import run_locally
from recon.pipelines.batch.recipe import is_recipe_name, read_recipe
from recon.pipelines.batch.record import Record
from recon.pipelines.batch.remote import run_on_cluster
from recon.pipelines.batch.spelling import seconds
from recon.pipelines.cluster import connect
from recon.pipelines.failure import describe_failure

_SUMMARY_SECONDS = 5.0


@frozen
class Batch:
    """The items of one run, and where they go."""

    items: list[Item]
    output: Path
    threads: int | None
    ignored: list[Path]
    """Files in the input folders that are not data."""
    time_limit: float | None = None
    """Seconds for each item."""


@dataclass
class Tally:
    """How far a run has come."""

    total: int
    skipped: int = 0
    done: int = 0
    failed: int = 0


def prepare_batch(
    inputs: Sequence[str],
    output: Path | None,
    formats: Sequence[str],
    options: Mapping[str, Any],
    time_limit: str | None = None,
) -> Batch:
    """Find the items in files, folders and globs, or in one recipe, which the other arguments override."""
    if len(inputs) == 1 and is_recipe_name(inputs[0]):
        plan = read_recipe(Path(inputs[0]))
    else:
        plan = Plan(sources=[Source(pattern=pattern) for pattern in inputs], root=Path.cwd())
    output = output or plan.output
    if output is None:
        raise InputError("a batch needs a folder for its results; add -o DIR")
    output = output.resolve()
    plan = _overridden(plan, checked_formats(formats), anchored(checked_options(options), Path.cwd()))
    items, ignored = plan_items(plan, output)
    if not items:
        raise InputError(
            f"there is no file of measurements in {', '.join(one.pattern for one in plan.sources)}"
        )
    _refuse_inputs_in(output, items)
    _check_options(items)
    threads = max(item.options.get("threads", 0) for item in items) or None
    limit = plan.time_limit if time_limit is None else seconds(time_limit)
    return Batch([_without_threads(item) for item in items], output, threads, ignored, limit)


def list_work(batch: Batch) -> list[tuple[Item, bool]]:
    """Each item with its name, and whether it is done already. Nothing is written."""
    folder = BatchFolder(batch.output)
    return [(item, folder.is_done(item)) for item in folder.read(batch.items)]


def run_batch(
    batch: Batch,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_record: Callable[[Record, Tally], None],
    say: Callable[[str], None],
) -> Tally:
    """Run what is not done yet, on this machine or through the Dask scheduler at `scheduler`."""
    folder = BatchFolder(batch.output)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        alive = stack.enter_context(
            folder.locked(lambda: say(f"Waiting for another batch in {batch.output}."))
        )
        waiting = [item for item in folder.read(batch.items) if not folder.is_done(item)]
        folder.forget_old_failures()
        tally = Tally(len(batch.items), skipped=len(batch.items) - len(waiting))
        runnable = [item for item in waiting if not item.problem]
        if client is None:
            records = run_locally(runnable, alive, jobs, batch.threads, batch.time_limit)
        else:
            records = run_on_cluster(client, runnable, alive, batch.threads, batch.time_limit, say)
        stack.enter_context(closing(records))  # type: ignore[type-var]
        refused = [Record(item=one, error=f"{one.input}: {one.problem}") for one in waiting if one.problem]
        _keep_books(folder, itertools.chain(refused, records), tally, on_record)
        _write_index(batch.output)
    return tally


def _keep_books(
    folder: BatchFolder, records: Iterator[Record], tally: Tally, on_record: Callable[[Record, Tally], None]
) -> None:
    """Commit each record. The summary is rewritten now and then, and at the end however that comes."""
    due = 0.0
    try:
        for record in map(folder.commit, records):
            tally.failed += bool(record.error)
            tally.done += not record.error
            on_record(record, tally)
            if (start := time.monotonic()) > due:
                folder.write_summary()
                due = start + max(_SUMMARY_SECONDS, 100 * (time.monotonic() - start))
    finally:
        folder.write_summary()


def _write_index(output: Path) -> None:
    try:
        from recon.report.index import write_index

        write_index(output)
    except Exception as error:  # a night's results are safe, and must not look failed for want of a page
        warn(f"the index was not written: {describe_failure(error)}")


def _overridden(plan: Plan, formats: tuple[str, ...], options: Mapping[str, Any]) -> Plan:
    """`plan` with options from the command line. One that the recipe sweeps narrows the sweep."""
    sources = [
        dataclasses.replace(source, options={**source.options, **options}) if source.options else source
        for source in plan.sources
    ]
    return dataclasses.replace(
        plan,
        sources=sources,
        formats=plan.formats + formats,
        options={**plan.options, **options},
        sweep={name: [options[name]] if name in options else values for name, values in plan.sweep.items()},
    )


def _check_options(items: list[Item]) -> None:
    """Once for each set of options, whichever files they name."""
    distinct = {
        tuple((name, name in PATH_OPTIONS or value) for name, value in item.options.items()): item
        for item in items
    }
    for item in distinct.values():
        check_together(item.options)


def _refuse_inputs_in(output: Path, items: list[Item]) -> None:
    paths = {item.input for item in items}
    paths |= {value for item in items for name, value in item.options.items() if names_file(name, value)}
    for path in map(Path, sorted(paths)):
        if output in (path, path.parent, Path(os.path.realpath(path)).parent):
            raise InputError(
                f"holds the input {path.name}, which a result could replace; choose another folder", output
            )


def _without_threads(item: Item) -> Item:
    """Threads are the budget's to give, and a change in them is no reason to do an item again."""
    options = {name: value for name, value in item.options.items() if name != "threads"}
    return dataclasses.replace(item, options=options)
