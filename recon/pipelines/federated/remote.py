"""The shards of a cluster as one `SubspaceProblem`: ask every site, and add up the answers."""

import functools
import operator
import os
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from recon.errors import InputError
from recon.operators.subspace import Fit, Survey
from recon.options.sketch import FederateOptions
from recon.pipelines.federated.site import Site

if TYPE_CHECKING:
    from distributed import Client

_POLL_SECONDS = 2


@dataclass
class Traffic:
    """Bytes of the questions and of the answers, over all shards, without Dask's own envelopes."""

    to_shards: int = 0
    from_shards: int = 0


class FederatedProblem:
    """Opens each of `shards` on a worker that can see it. That worker will write the matching output."""

    def __init__(
        self, client: "Client", shards: Sequence[Path], outputs: Sequence[Path], options: FederateOptions
    ) -> None:
        self.traffic = Traffic()
        self._client, self._shards = client, list(shards)
        threads = client.nthreads()
        self._workers = _place(client, self._shards, threads)
        self._sites = self._collect(
            [
                client.submit(
                    Site,
                    shard,
                    output,
                    self._shards,
                    options,
                    threads[at],
                    actor=True,
                    workers=[at],
                    pure=False,
                )
                for shard, output, at in zip(shards, outputs, self._workers)
            ]
        )

    def survey(self) -> Survey:
        return self._sum("survey")

    def start_product(self, basis: np.ndarray, cutoff: float) -> np.ndarray:
        return self._sum("start_product", basis, cutoff)

    def fit(self, basis: np.ndarray) -> Fit:
        return self._sum("fit", basis)

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        """Call a method of every `Site` at once."""
        try:
            answers = self._collect([getattr(site, method)(*arguments) for site in self._sites])
        except RuntimeError:  # how Dask refuses a call to an actor that is gone
            self._require_workers()
            raise
        self.traffic.to_shards += len(answers) * _size(arguments)
        self.traffic.from_shards += sum(map(_size, answers))
        return answers

    def _sum(self, method: str, *arguments: Any) -> Any:
        """Always in the shards' order, so that a run can be repeated to the last bit."""
        return functools.reduce(operator.add, self.ask(method, *arguments))

    def _collect(self, futures: list[Any]) -> list[Any]:
        return [self._wait(*each) for each in zip(futures, self._shards, self._workers)]

    def _wait(self, future: Any, shard: Path, worker: str) -> Any:
        """Dask would wait for ever for a worker that has left, so look for it now and then."""
        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                self._require_workers()
            except OSError as error:
                raise _lost(worker, shard) from error

    def _require_workers(self) -> None:
        present = self._client.nthreads()
        for shard, worker in zip(self._shards, self._workers):
            if worker not in present:
                raise _lost(worker, shard)


def _lost(worker: str, shard: Path) -> InputError:
    return InputError(
        f"its worker {worker} has stopped or cannot be reached; restart it and run again", shard
    )


def _place(client: "Client", shards: list[Path], threads: dict[str, int]) -> list[str]:
    """For each shard, the least busy of the workers on which its file exists."""
    if not threads:
        raise InputError("the scheduler has no workers; start `dask worker` beside each shard")
    seen = client.run(_existing, shards)
    placed: list[str] = []
    for index, shard in enumerate(shards):
        able = sorted(worker for worker in threads if worker in seen and seen[worker][index])
        if not able:
            raise InputError("no worker has this file; give the path at which its worker sees it", shard)
        placed.append(min(able, key=placed.count))
    return placed


def _existing(paths: list[Path]) -> list[bool]:
    return [os.path.exists(path) or os.path.exists(f"{path}.cfl") for path in paths]


def _size(message: object) -> int:
    """Pickled, with arrays counted where they lie."""
    buffers: list[pickle.PickleBuffer] = []
    return len(pickle.dumps(message, 5, buffer_callback=buffers.append)) + sum(
        b.raw().nbytes for b in buffers
    )
