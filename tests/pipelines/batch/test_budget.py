import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from recon.errors import ReconWarning
from recon.pipelines.batch.budget import PROCESS_BYTES, Budget, fit_jobs

GB = 10**9


def test_jobs_follow_cores_threads_items_and_memory():
    assert fit_jobs(None, None, items=99, cores=8, memory=64 * GB) == 8
    assert fit_jobs(None, 4, items=99, cores=8, memory=64 * GB) == 2
    assert fit_jobs(None, None, items=3, cores=8, memory=64 * GB) == 3
    assert fit_jobs(None, None, items=99, cores=8, memory=GB) == 2
    with pytest.warns(ReconWarning, match="running 8"):
        assert fit_jobs(20, None, items=99, cores=8, memory=64 * GB) == 8


@pytest.mark.parametrize(("needed", "threads"), [(GB, 2), (4 * GB, 4), (6 * GB, 8), (99 * GB, 8)])
def test_large_items_get_the_cores_that_others_cannot_use(needed, threads):
    with Budget(jobs=4, threads=None, cores=8, memory=10 * GB).admit(needed) as given:
        assert given == threads


def test_what_runs_together_fits():
    budget = Budget(jobs=4, threads=None, cores=4, memory=10 * GB + 4 * PROCESS_BYTES)
    running, totals = [], []

    def work(needed):
        with budget.admit(needed) as threads:
            running.append((needed, threads))
            totals.append([sum(column) for column in zip(*running.copy())])
            threading.Event().wait(0.005)
            running.remove((needed, threads))

    with ThreadPoolExecutor(4) as executor:
        list(executor.map(work, [size * GB for size in (1, 6, 2, 5, 5, 9, 1, 1, 3, 4) * 3]))
    assert max(memory for memory, _ in totals) <= 10 * GB
    assert max(threads for _, threads in totals) <= 4


def test_small_items_run_side_by_side():
    budget = Budget(jobs=2, threads=None, cores=2, memory=10 * GB)
    with budget.admit(GB) as first, budget.admit(GB) as second:
        assert first == second == 1
