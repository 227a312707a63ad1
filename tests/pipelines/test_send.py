"""`recon send`: what it replays, how fast, and what it saves."""

import io
import socket
import subprocess
import sys

import ismrmrd
import numpy as np
import pytest

import recon
from recon import InputError
from recon.cli.app import run
from recon.io.images.reading import read_images
from recon.io.kspace.opening import open_kspace
from recon.options.reading import KSpaceOptions
from recon.options.stream import SendOptions
from recon.pipelines.send.replay import open_replay
from recon.pipelines.send.sending import due_times, send
from tests.array_files import noise, spokes
from tests.live_scans import (
    SIZE,
    add_frame,
    beating,
    empty_scan,
    error_of,
    frames_of,
    real_time,
    replies,
    serving,
)
from tests.mrd_files import coil_images, dft


def distance(images, truth):
    assert images.shape == truth.shape
    return np.linalg.norm(abs(images) - abs(truth)) / np.linalg.norm(truth)


def test_ismrmrd_goes_to_stdout_as_it_is(tmp_path):
    scan = real_time(2, flags=[8])[0]
    scan.acquisitions[3].user_int[2] = 7
    command = [sys.executable, "-m", "recon", "send", scan.write(tmp_path / "scan.h5")]
    data = subprocess.run(command, capture_output=True, check=True, timeout=600).stdout
    header, *readouts = ismrmrd.ProtocolDeserializer(io.BytesIO(data)).deserialize()
    assert header == ismrmrd.xsd.CreateFromDocument(scan.header())
    for got, sent in zip(readouts, scan.acquisitions, strict=True):
        assert bytes(got.getHead()) == bytes(sent.getHead()) and np.array_equal(got.data, sent.data)


def test_images_are_saved_by_slice_and_series_as_the_file_path_has_them(tmp_path, capsys):
    scan = empty_scan()
    for number, own, index in np.ndindex(3, 2, 2):
        frame = frames_of((1 + own + 2 * index) * beating(3), SIZE)[number]
        add_frame(scan, frame, repetition=number, set=own, slice=index, position=(-9 * index, 0, 0))
    path = scan.write_quickly(tmp_path / "scan.h5")
    with serving() as server:
        arguments = ["send", str(path), "--port", str(server.port), "--readout-time", "0.1", "-o"]
        assert run([*arguments, str(tmp_path / "out.h5")]) == 0
    assert "12 images came back" in (said := capsys.readouterr().out) and "Delay" in said
    for series, name in enumerate(["out.h5", "out_series1.h5"]):
        live, whole = read_images(tmp_path / name, KSpaceOptions()), recon.reconstruct(path, series=series)
        assert distance(live.images, whole.images) < 0.01
        for field in ("voxel_size", "directions", "centres", "frame_time"):
            assert np.allclose(getattr(live.geometry, field), getattr(whole.geometry, field))


def test_without_a_port_the_images_are_made_here(tmp_path):
    scan, truth = real_time(3)
    send(scan.write_stream(tmp_path / "scan.mrd"), tmp_path / "images.mrd", SendOptions())
    assert error_of(replies((tmp_path / "images.mrd").read_bytes())[0], truth) < 0.03


@pytest.mark.parametrize("shape", [(2, 3, 16, 20), (2, 3, 6, 16, 20)], ids=["slice", "volume"])
def test_an_array_is_replayed(tmp_path, shape):
    images = beating(2)[:, ::2, 6:26] if len(shape) == 4 else beating(12)[:, ::2, 6:26].reshape(2, 6, 16, 20)
    coils = np.moveaxis(
        coil_images(images.reshape(-1, 16, 20), 3).reshape(*images.shape[:-2], 3, 16, 20), -3, 1
    )
    np.save(tmp_path / "k.npy", dft(coils, range(2, len(shape))).astype(np.complex64))
    axes = "time,coil,y,x" if len(shape) == 4 else "time,coil,z,y,x"
    send(tmp_path / "k.npy", tmp_path / "out.npy", SendOptions(axes=axes))
    assert distance(np.load(tmp_path / "out.npy"), images) < 0.02


@pytest.mark.filterwarnings("ignore::recon.errors.ReconWarning")
@pytest.mark.parametrize("sampling", ["spokes:12", "radial:9"])
def test_a_replay_opens_as_the_file_itself(tmp_path, sampling):

    simulation = recon.simulate(size=24, frames=3, coils=2, sampling=sampling, maps=False)
    (tmp_path / "sent.mrd").write_bytes(b"".join(open_replay(simulation.path, KSpaceOptions()).messages()))
    before, after = (
        open_kspace(path).series[0].read_slice(0) for path in (simulation.path, tmp_path / "sent.mrd")
    )
    assert np.array_equal(before.data_on_grid(), after.data_on_grid()) and before.grid == after.grid
    assert before.trajectory is None or np.allclose(before.trajectory, after.trajectory)


def test_the_pace_is_the_stamps_or_else_3_ms(tmp_path):
    scan = real_time(2)[0]
    stamped = open_replay(scan.write_quickly(tmp_path / "stamped.h5"), KSpaceOptions())
    for readout in scan.acquisitions:
        readout.acquisition_time_stamp = 0
    plain = open_replay(scan.write_quickly(tmp_path / "plain.h5"), KSpaceOptions())
    assert due_times(stamped, SendOptions()) is None
    assert np.allclose(np.diff(due_times(stamped, SendOptions(pace=True))), 0.0025)
    assert np.allclose(np.diff(due_times(plain, SendOptions(pace=True))), 0.003)
    assert np.allclose(np.diff(due_times(stamped, SendOptions(readout_time=7))), 0.007)


def test_a_servers_error_is_passed_on_and_its_images_are_saved(tmp_path):
    scan = real_time(3, SIZE)[0]
    scan.acquisitions[-5].data[0, 0] = np.inf
    with (
        serving() as server,
        pytest.raises(InputError, match=r"server says.*non-finite"),
        pytest.warns(match="2 images"),
    ):
        send(scan.write_quickly(tmp_path / "scan.h5"), tmp_path / "out.npy", SendOptions(port=server.port))
    assert np.load(tmp_path / "out.npy").shape == (2, SIZE, SIZE)


def test_no_server_and_an_output_over_the_input_are_refused(tmp_path):
    path = real_time(1)[0].write_stream(tmp_path / "scan.mrd")
    with socket.socket() as deaf, pytest.raises(InputError, match="no server answers"):
        deaf.bind(("127.0.0.1", 0))
        send(path, None, SendOptions(port=deaf.getsockname()[1]))
    with pytest.raises(InputError, match="would replace the input"):
        send(path, path, SendOptions())


def test_a_fault_while_reading_ends_the_exchange(tmp_path, monkeypatch):
    def fail(*_):
        raise ValueError("unforeseen")

    monkeypatch.setattr("recon.pipelines.send.replay.readout_message", fail)
    with serving(idle_limit=20) as server, pytest.raises(ValueError, match="unforeseen"):
        send(real_time(1)[0].write_stream(tmp_path / "scan.mrd"), None, SendOptions(port=server.port))


def test_readouts_too_long_for_their_message_are_refused(tmp_path):
    k = spokes(512, 128).reshape(1, -1)
    np.savez(tmp_path / "k.npz", kspace=noise(1, 2, k.size), ktraj=k, grid=[128, 128])
    with pytest.raises(InputError, match="readouts of 65,536 samples"):
        open_replay(tmp_path / "k.npz", KSpaceOptions())
