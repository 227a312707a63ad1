"""Real `recon batch` processes that are killed, interrupted, doubled, or run on a Dask cluster.

RECON_BATCH_SCANS=200 runs them at the size of a study.
"""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from recon.cli.app import run
from tests.cluster import closed_address, dask_cluster
from tests.studies import images_of, rows_of, write_study

SCANS = int(os.environ.get("RECON_BATCH_SCANS", 12))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"), SCANS)


@pytest.fixture(scope="module")
def undisturbed(study, tmp_path_factory):
    output = tmp_path_factory.mktemp("undisturbed")
    assert run(["batch", str(study), "-o", str(output)]) == 1
    return images_of(output)


@contextmanager
def batch(study, output, *arguments):
    command = [sys.executable, "-m", "recon", "batch", study, "-o", output, *arguments]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_items(process, count):
    """Whether `count` more items were done before the process ended."""
    done = (line for line in process.stderr if "] done " in line)
    return all(next(done, None) for _ in range(count))


def finish(process):
    errors = process.stderr.read()
    assert "Traceback" not in errors
    return process.wait(), errors


def assert_ended(processes):
    def running():
        try:
            return any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in processes)
        except psutil.NoSuchProcess:
            return running()

    deadline = time.monotonic() + 60
    while running():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def assert_complete(output, undisturbed):
    rows, images = rows_of(output), images_of(output)
    assert len(rows) == SCANS + 3
    assert {name for name, row in rows.items() if row["status"] == "failed"} == {
        "broken-cut",
        "broken-empty",
        "broken-text",
    }
    assert len(images) == len(undisturbed) == SCANS
    for name, expected in undisturbed.items():
        np.testing.assert_allclose(images[name], expected, atol=1e-5 * np.abs(expected).max())
    assert {path.name for path in output.iterdir()} == {
        ".batch",
        "index.html",
        "summary.csv",
        *(f"{name}.h5" for name in images),
    }
    assert not list(output.rglob("*.part"))


def test_killed_at_random_moments_and_run_again(study, undisturbed, tmp_path):
    chance, kills = random.Random(0), 0
    while len(list(tmp_path.glob("*.h5"))) < SCANS - 3:
        with batch(study, tmp_path) as process:
            if wait_for_items(process, chance.randint(1, max(4, SCANS // 20))):
                workers = psutil.Process(process.pid).children()
                time.sleep(chance.uniform(0, 0.1))
                process.kill()
                kills += process.wait() == -signal.SIGKILL
                assert_ended(workers)
        for name, images in images_of(tmp_path).items():  # whatever has its final name is whole
            assert images.shape == undisturbed[name].shape
    with batch(study, tmp_path) as process:
        assert finish(process)[0] == 1
    print(f"killed {kills} times")
    assert kills
    assert_complete(tmp_path, undisturbed)


def test_ctrl_c_keeps_what_is_done_and_two_runs_share_the_rest(study, undisturbed, tmp_path):
    with batch(study, tmp_path, "--jobs", "1") as process:
        assert wait_for_items(process, 1)
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        assert finish(process)[0] == 130
    assert workers and not any(worker.is_running() for worker in workers)
    assert not list(tmp_path.rglob("*.part"))
    before = sum(row["status"] == "done" for row in rows_of(tmp_path).values())
    assert 0 < before < SCANS

    with batch(study, tmp_path) as first, batch(study, tmp_path) as second:
        (status, errors), (other_status, other_errors) = finish(first), finish(second)
    assert status == other_status == 1
    assert before + (errors + other_errors).count("] done ") == SCANS
    assert_complete(tmp_path, undisturbed)


def test_cluster_gives_the_same_images_also_when_a_worker_is_killed(study, undisturbed, tmp_path):
    with dask_cluster(tmp_path) as cluster:
        assert run(["batch", str(study), "-o", str(tmp_path / "calm"), "--scheduler", cluster.address]) == 1
        assert_complete(tmp_path / "calm", undisturbed)
        assert not any(psutil.Process(worker.pid).children() for worker in cluster.workers)

        with batch(study, tmp_path / "rough", "--scheduler", cluster.address) as process:
            assert wait_for_items(process, SCANS // 3)
            orphans = psutil.Process(cluster.workers[0].pid).children()
            cluster.workers[0].kill()
            assert finish(process)[0] == 1
        assert orphans
        assert_ended(orphans)
        assert_complete(tmp_path / "rough", undisturbed)


def test_unreachable_scheduler_is_one_clear_error(study, tmp_path):
    address = closed_address()
    impatient = (
        "import recon.cli.app, recon.pipelines.cluster; "
        "recon.pipelines.cluster.CONNECT_SECONDS = 0.2; recon.cli.app.main()"
    )
    command = [
        sys.executable,
        "-c",
        impatient,
        "batch",
        study,
        "-o",
        tmp_path / "out",
        "--scheduler",
        address,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    errors = done.stderr
    assert done.returncode == 2
    assert errors.count("\n") == 1 and f"no Dask scheduler answered at {address}" in errors
    assert not (tmp_path / "out").exists()
