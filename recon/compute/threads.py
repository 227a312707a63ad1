"""The one thread pool. Work is split into tasks here, so BLAS and FFTW each run on one thread."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import pairwise
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")

_limit: ContextVar[int | None] = ContextVar("threads", default=None)
_TASKS_FOR_EACH_THREAD = 5
_BLAS_LOADERS = ("numpy", "scipy.linalg", "scipy.special")


def core_count() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """How many threads `parallel` uses now."""
    return _limit.get() or core_count()


@contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Run the block on `count` threads (`None`: as before), with BLAS kept from adding its own."""
    token = _limit.set(count or _limit.get())
    try:
        with _libraries(*(name in sys.modules for name in _BLAS_LOADERS)).limit(limits=1, user_api="blas"):
            yield
    finally:
        _limit.reset(token)


def parallel(task: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """`[task(item) for item in items]` on all threads. A call from inside a task runs in that task's thread."""
    items = list(items)
    helpers = min(thread_count(), len(items)) - 1
    if helpers < 1:
        return [task(item) for item in items]
    values: dict[int, Value] = {}
    # Neighbouring tasks write to neighbouring memory, so they should not run at the same time.
    share = -(-len(items) // (helpers + 1))
    waiting = iter(sorted(range(len(items)), key=lambda index: index % share))
    stop = threading.Event()

    def work() -> None:
        token = _limit.set(1)
        try:
            for index in waiting:
                if not stop.is_set():
                    values[index] = task(items[index])
        except BaseException:
            stop.set()
            raise
        finally:
            _limit.reset(token)

    futures = [_pool(thread_count() - 1, os.getpid()).submit(work) for _ in range(helpers)]
    work()
    for future in futures:
        future.result()
    return [values[index] for index in range(len(items))]


def aside(work: Callable[[], Value]) -> Future[Value]:
    """Start `work` on one thread of its own, in this context, and leave the pool to the caller."""
    context, worker = copy_context(), ThreadPoolExecutor(1)
    context.run(_limit.set, 1)
    future = worker.submit(context.run, work)
    worker.shutdown(wait=False)
    return future


def chunks(count: int, size: int) -> list[slice]:
    """Split `range(count)` into nearly equal slices of at most `size`."""
    parts = max(1, -(-count // max(size, 1)))
    return [slice(*ends) for ends in pairwise(count * part // parts for part in range(parts + 1))]


def even_chunks(count: int, size: int) -> list[slice]:
    """`chunks`, and so many that the threads end together. For work whose result does not depend on the cuts."""
    threads = thread_count()
    return chunks(count, size if threads == 1 else min(size, count // (_TASKS_FOR_EACH_THREAD * threads)))


@cache
def _libraries(*loaded: bool) -> ThreadpoolController:
    """A search takes 5 ms, so it is repeated only when another BLAS may have been `loaded`."""
    return ThreadpoolController()


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Cached by process too, since threads do not survive a fork."""
    return ThreadPoolExecutor(workers, thread_name_prefix="recon")
