"""Jobs and threads together fit the cores and the memory."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from recon.errors import warn

PROCESS_BYTES = 200_000_000
"""What a worker process holds with its libraries loaded and no data."""


def fit_jobs(jobs: int | None, threads: int | None, items: int, cores: int, memory: int) -> int:
    """How many worker processes to run: by default one for each core, which is the fastest use of it."""
    fitting = max(1, min(cores // (1 if jobs else threads or 1), memory // (2 * PROCESS_BYTES)))
    if jobs is not None and min(jobs, items) > fitting:
        warn(f"{jobs} jobs do not fit this machine's {cores} cores and free memory; running {fitting}")
    return max(1, min(jobs or fitting, fitting, items))


class Budget:
    """Admits items in the order they ask, as long as their memory and threads are free."""

    def __init__(self, jobs: int, threads: int | None, cores: int, memory: int) -> None:
        self.memory = max(1, memory - jobs * PROCESS_BYTES)
        self._jobs, self._threads, self._cores = jobs, threads, cores
        self._free_memory, self._free_cores = self.memory, cores
        self._queue = threading.Lock()
        self._changed = threading.Condition()

    @contextmanager
    def admit(self, needed: int) -> Iterator[int]:
        """Wait for room for `needed` bytes, and yield the threads to use. More than all runs alone.

        An item so large that few fit side by side gets the cores that the others cannot use.
        """
        memory = min(max(needed, 1), self.memory)
        share = max(1, self._cores // min(self._jobs, self.memory // memory))
        threads = min(self._threads or share, share)
        with self._queue, self._changed:
            self._changed.wait_for(lambda: self._free_memory >= memory and self._free_cores >= threads)
            self._free_memory -= memory
            self._free_cores -= threads
        try:
            yield threads
        finally:
            with self._changed:
                self._free_memory += memory
                self._free_cores += threads
                self._changed.notify_all()
