"""A federated run: connect, find the subspace, and have each worker write its own frames."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from recon.compute.threads import core_count, use_threads
from recon.errors import InputError, warn
from recon.frozen import frozen
from recon.options.sketch import FederateOptions
from recon.pipelines.batch.companions import stem_of
from recon.pipelines.cluster import connect
from recon.pipelines.federated.remote import FederatedProblem, Traffic
from recon.pipelines.progress import Progress
from recon.pipelines.sketch.methods import MAX_ITERATIONS
from recon.pipelines.sketch.run import iteration_progress
from recon.solvers.series.altgdmin import Subspace, find_subspace

if TYPE_CHECKING:
    from distributed import Client


@frozen
class Federated:
    """What the coordinator knows at the end. The frames are in `outputs`, on the workers."""

    subspace: Subspace
    outputs: list[Path]
    traffic: Traffic


def federate(
    shards: Sequence[Path],
    folder: Path,
    options: FederateOptions,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Federated:
    """Recover all `shards` in one shared subspace. Without a `scheduler`, on workers of this machine."""
    paths = [Path(os.path.abspath(shard)) for shard in shards]
    for path, count in Counter(paths).items():
        if count > 1:
            raise InputError("is named twice; name each shard once", path)
    options = replace(options, **options.reading())
    outputs = _output_paths(paths, folder.absolute())
    with _client(scheduler, len(paths)) as client, client.as_current(), use_threads(None):
        problem = FederatedProblem(client, paths, outputs, options)
        image_shape = _common_shape(problem, paths)
        advance = iteration_progress(progress, "federating")
        found = find_subspace(
            problem,
            options.rank,
            max_iterations=options.max_iterations or MAX_ITERATIONS,
            observe=advance,
            seed=options.seed,
        )
        residuals = np.array([step.residual for step in found.history])
        problem.ask("write", found.basis.reshape(-1, *image_shape), residuals)
    return Federated(found, outputs, problem.traffic)


def _output_paths(shards: list[Path], folder: Path) -> list[Path]:
    """Named as their shards; numbered in the order given if any two names are equal."""
    stems = [stem_of(shard) for shard in shards]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{stem}_{number}" for number, stem in enumerate(stems, 1)]
    return [folder / f"{stem}.h5" for stem in stems]


def _common_shape(problem: FederatedProblem, shards: list[Path]) -> tuple[int, ...]:
    descriptions = problem.ask("describe")
    first_kind, first_shape, _ = descriptions[0]
    for shard, (kind, shape, messages) in zip(shards, descriptions):
        if (kind, shape) != (first_kind, first_shape):
            found = (
                f"is {kind} data of {shape} pixels, and {shards[0].name} {first_kind} data of {first_shape}"
            )
            raise InputError(f"{found}; all shards must be of one kind and one size", shard)
        for message in messages:
            warn(f"{shard.name}: {message}")
    return first_shape


@contextmanager
def _client(scheduler: str | None, shards: int) -> Iterator["Client"]:
    if scheduler is not None:
        with connect(scheduler) as client:
            yield client
        return
    try:
        from distributed import LocalCluster
    except ImportError as error:
        raise InputError("a federated run needs Dask: pip install 'lowrank-recon[cluster]'") from error
    with (
        LocalCluster(
            n_workers=min(shards, core_count()),
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        connect(cluster.scheduler_address) as client,
    ):
        yield client
