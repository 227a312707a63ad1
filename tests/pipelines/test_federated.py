import numpy as np
import psutil
import pytest
from distributed.comm import tcp

from recon.compute.fft import fftc
from recon.containers.kspace import KSpace
from recon.errors import InputError, ReconWarning
from recon.io.kspace.opening import open_kspace
from recon.io.kspace.writing import write_kspace
from recon.io.result_file import read_result
from recon.mri.simulation.phantom import phantom
from recon.mri.simulation.scan import simulate
from recon.options.mri import Pattern
from recon.options.sketch import FederateOptions, ShardOptions
from recon.pipelines.cluster import connect
from recon.pipelines.federated.cutting import cut_into_shards
from recon.pipelines.federated.run import federate
from recon.pipelines.federated.site import Site
from tests.cluster import closed_address, dask_cluster
from tests.operator_checks import assert_close, random_array
from tests.sketch_cases import low_rank_series, recon, refusal, sketched, unsketched


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("cluster"), workers=2) as running:
        yield running


def shards_of(path, *flags):
    recon("shard", path, "-o", path.with_suffix(""), *flags)
    return sorted(path.with_suffix("").iterdir())


def joined(folder):
    return np.concatenate([read_result(path).images for path in sorted(folder.iterdir())])


def scan(path, with_maps=True):
    """A series of rank 2, seen by three coils on half the lines."""
    rng = np.random.default_rng(1)
    series = low_rank_series(32, (16, 12), 2, np.complex64)
    maps = 2 + random_array(rng, (3, 16, 12), np.complex64)
    mask = np.broadcast_to(rng.random((32, 16, 1)) < 0.5, series.shape)
    data = fftc(series[:, None] * maps) * mask[:, None]
    write_kspace(KSpace.from_grid(data, mask, maps=maps if with_maps else None), path)
    return series


def test_four_shards_equal_one_machine(tmp_path, cluster, capsys):
    series = low_rank_series(61, (10, 10), 3)
    path = sketched(tmp_path, series, "--ratio", 0.3, "--transform", "gaussian")
    shards = shards_of(path)
    recon("federate", *shards, "-o", tmp_path / "out", "--scheduler", cluster.address)
    assert len(shards) == 4 and "to the shards" in capsys.readouterr().out
    assert_close(joined(tmp_path / "out"), unsketched(path, "--method", "altgdmin"), 1e-10)
    assert_close(joined(tmp_path / "out"), series, 1e-10)


def test_traffic_does_not_grow_with_frames_or_measurements(tmp_path, cluster, monkeypatch):
    """Counts every byte that Dask moves through this process's sockets, whatever the product reports."""
    moved, write, from_frames = [], tcp.TCP.write, tcp.from_frames

    async def counted_write(*arguments, **keywords):
        moved.append(count := await write(*arguments, **keywords))
        return count

    async def counted_read(frames, **keywords):
        moved.append(sum(memoryview(frame).nbytes for frame in frames))
        return await from_frames(frames, **keywords)

    monkeypatch.setattr(tcp.TCP, "write", counted_write)
    monkeypatch.setattr(tcp, "from_frames", counted_read)
    pixels, rank, iterations, totals = 48 * 48, 2, 5, []
    for name, frames, ratio in (("a", 32, 0.1), ("b", 320, 0.1), ("c", 32, 0.9)):
        shards = shards_of(
            sketched(tmp_path, low_rank_series(frames, (48, 48), 3), "--ratio", ratio, name=name)
        )
        moved.clear()
        options = FederateOptions(rank=rank, max_iterations=iterations)
        traffic = federate(shards, tmp_path / "out", options, cluster.address).traffic
        totals.append(sum(moved))
        assert traffic.to_shards + traffic.from_shards == pytest.approx(totals[-1], rel=0.03)
    assert totals[1:] == pytest.approx([totals[0]] * 2, rel=0.005)
    with connect(cluster.address) as client:
        between_workers = client.run(lambda dask_worker: dask_worker.state.transfer_incoming_count_total)
    assert totals[0] > 2 * 4 * iterations * rank * pixels * 8 and not any(between_workers.values())


def test_kspace_shards_keep_their_maps_and_units(tmp_path, cluster):
    series = scan(tmp_path / "scan.h5")
    shards = shards_of(tmp_path / "scan.h5", "--shards", 3)
    recon("federate", *shards, "-o", tmp_path / "out", "--rank", 2, "--scheduler", cluster.address)
    assert_close(joined(tmp_path / "out"), series, 5e-3)


def test_missing_maps_are_refused_by_federate_and_estimated_by_shard(tmp_path, cluster, capsys):
    path = tmp_path / "scan.h5"
    scan(path, with_maps=False)
    assert "no maps" in refusal(
        capsys, "federate", path, "-o", tmp_path / "out", "--scheduler", cluster.address
    )
    first, second = (open_kspace(one).series[0].read_slice(0).maps for one in shards_of(path, "--shards", 2))
    assert first.shape == (3, 16, 12) and np.array_equal(first, second)


def test_bad_shards_are_refused(tmp_path, cluster, capsys):
    small = sketched(tmp_path, np.ones((2, 8, 8)), name="small")
    large = sketched(tmp_path, np.ones((2, 8, 9)), name="large")
    stack = sketched(tmp_path, np.ones((2, 3, 8, 8)), "--axes", "slice,time,y,x", name="stack")
    target = ["-o", tmp_path / "out", "--scheduler", cluster.address]
    assert "one kind and one size" in refusal(capsys, "federate", small, large, *target)
    assert "named twice" in refusal(capsys, "federate", small, small, *target)
    assert "no worker has this file" in refusal(capsys, "federate", tmp_path / "absent.h5", *target)
    assert "holds 2 slices" in refusal(capsys, "federate", stack, *target)
    assert "replace the input" in refusal(capsys, "federate", small, *target[2:], "-o", tmp_path)
    assert "no Dask scheduler" in refusal(capsys, "federate", small, *target[:3], closed_address())
    assert "--slice" in refusal(capsys, "shard", stack, *target[:2], "--shards", 2)
    assert "lower --shards" in refusal(capsys, "shard", small, *target[:2])
    assert not (tmp_path / "out").exists()


def test_the_local_cluster_listens_on_loopback_and_equal_names_do_not_collide(tmp_path):
    series = low_rank_series(40, (8, 8), 1)
    shards = []
    for seed, part in enumerate(np.split(series, 2)):
        (tmp_path / f"site{seed}").mkdir()
        shards.append(sketched(tmp_path / f"site{seed}", part, "--ratio", 0.4, "--seed", seed))
    hosts = set()

    def note_listeners(*_):
        hosts.update(one.laddr.ip for one in psutil.Process().net_connections() if one.status == "LISTEN")

    federate(shards, tmp_path / "out", FederateOptions(rank=1), progress=note_listeners)
    assert hosts == {"127.0.0.1"}
    assert_close(joined(tmp_path / "out"), series, 1e-10)


def test_a_lost_worker_is_a_clear_error(tmp_path):
    shards = shards_of(sketched(tmp_path, low_rank_series(8, (8, 8), 3), "--ratio", 0.5))
    with (
        dask_cluster(tmp_path, workers=1) as own,
        pytest.raises(InputError, match=r"its worker .* has stopped"),
    ):
        federate(shards, tmp_path / "out", FederateOptions(), own.address, lambda *_: own.workers[0].kill())
    assert not (tmp_path / "out").exists()


def test_shards_of_an_earlier_cut_are_not_left_among_the_new(tmp_path, capsys):
    path = sketched(tmp_path, low_rank_series(12, (10, 10), 2), "--ratio", 0.3)
    before = {shard: shard.read_bytes() for shard in shards_of(path)}
    assert "_3.h5: would stay" in refusal(capsys, "shard", path, "-o", path.with_suffix(""), "--shards", 2)
    assert before == {shard: shard.read_bytes() for shard in before}
    assert len(shards_of(path, "--shards", 5)) == 5


@pytest.mark.parametrize("by_shard", ["auto", "off"])
def test_gradient_delays_are_corrected_by_shard_or_else_by_federate(tmp_path, by_shard):
    still = phantom(1, 32)
    write_kspace(
        simulate(still.repeat(4, 0), Pattern("radial", 21), 3, None, delays=(0.8, 0.5, 0)), tmp_path / "a.h5"
    )
    (shard,) = shards_of(tmp_path / "a.h5", "--shards", 1, "--gradient-delays", by_shard)
    options = FederateOptions(gradient_delays="off" if by_shard == "auto" else "auto")
    site = Site(shard, tmp_path / "out.h5", [shard], options, threads=1)
    assert site.fit(still.reshape(1, -1)).misfit < 1e-3 * site.survey().energy


def test_shard_says_that_it_drops_a_field_map(tmp_path):
    write_kspace(simulate(phantom(2, 16), Pattern("spiral", 4), 1, None), tmp_path / "a.h5")
    np.save(tmp_path / "hertz.npy", np.full((16, 16), 20.0))
    options = ShardOptions(shards=2, field_map=tmp_path / "hertz.npy", dwell_time=5)
    with pytest.warns(ReconWarning, match="cannot hold the field map"):
        list(cut_into_shards(tmp_path / "a.h5", tmp_path / "shards", options))


def test_a_long_shard_needs_room_for_all_its_frames(tmp_path, monkeypatch):
    frames, needs = (8, 200, 392), []
    monkeypatch.setattr("recon.pipelines.mri.budget.available_memory", lambda: 0)  # the shortest windows
    monkeypatch.setattr("recon.pipelines.federated.site.require_memory", lambda size, *_: needs.append(size))
    for count in frames:
        data = np.ones((count, 1, 8, 8), np.complex64)
        write_kspace(KSpace.from_grid(data, data[:, 0] != 0), path := tmp_path / f"{count}.h5")
        Site(path, tmp_path / "out.h5", [path], FederateOptions(), threads=1)
    assert (np.diff(needs) > 10 * 192 * data[0].nbytes).all()
