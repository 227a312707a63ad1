"""The generator of frames: quality, lag, and the kinds of scans."""

import io
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import recon
from recon import InputError, ReconWarning
from recon.pipelines.stream import follower, session
from recon.pipelines.stream.track import Schedule
from tests.live_scans import (
    COILS,
    LINES,
    SIZE,
    UNIT,
    add_frame,
    beating,
    by_hand,
    empty_scan,
    error_of,
    frames_of,
    real_time,
)
from tests.mrd_files import coil_images, dft, padded


def run(scan, **options):
    """The frames, and for each how many readouts had been read when it came."""
    messages = by_hand(scan)
    file, ends = io.BytesIO(b"".join(messages)), np.cumsum([len(one) for one in messages])[3:-1]
    found = [(one, np.sum(ends <= file.tell())) for one in recon.stream(file, threads=1, **options)]
    return [frame for frame, _ in found], np.array([count for _, count in found])


@pytest.mark.parametrize("lag", [8, 3, 0])
def test_frames_are_right_and_in_time(lag):
    scan, truth = real_time(17)
    frames, read = run(scan, lag=lag)
    assert [one.index for one in frames] == [one.counters["repetition"] for one in frames] == list(range(17))
    assert error_of(frames[3:], truth[3:]) < 0.02 < 0.04 < error_of(frames[3:], truth[2:-1])
    assert [one.last_readout for one in frames] == list(LINES * np.arange(1, 18))
    assert np.max(read - LINES * np.arange(1, 18)) <= max(lag * LINES, 1)


def test_a_flag_ends_a_frame_at_once():
    assert list(run(real_time(3, flags=[14])[0], lag=0)[1]) == [LINES, 2 * LINES, 3 * LINES]


@given(st.integers(0, 24))
def test_every_schedule_keeps_its_lag(lag):
    schedule = Schedule.for_lag(lag)
    assert schedule.hop >= 1 and 0 <= schedule.ahead <= schedule.hop - 1 + schedule.ahead <= max(lag - 1, 0)


def test_renewed_maps_leave_no_seam_and_runs_agree(monkeypatch):
    adopted, adopt = [], follower.Follower._adopt
    monkeypatch.setattr(follower.Follower, "_adopt", lambda *both: (adopted.append(1), adopt(*both)))
    scan, truth = real_time(41)
    frames, _ = run(scan)
    assert adopted and max(error_of([one], own[None]) for one, own in zip(frames, truth)) < 0.025
    assert error_of(frames, np.array([one.image for one in run(scan)[0]])) < 1e-3


@pytest.mark.parametrize("interleaved", [True, False])
def test_slices_stay_apart_and_none_waits_for_the_end(interleaved):
    scan, truths = empty_scan(), [beating(10), 2 * beating(10)[:, ::-1]]
    frames = [frames_of(truth, seed=seed) for seed, truth in enumerate(truths)]
    for number, index in sorted(np.ndindex(2, 10), key=lambda pair: pair[::-1] if interleaved else pair):
        add_frame(scan, frames[number][index], slice=number, phase=index, position=(10 * number, 0, 0))
    found, read = run(scan)
    for number, truth in enumerate(truths):
        own = [one for one in found if one.counters["slice"] == number]
        assert error_of(own, truth) < 0.025 and own[0].geometry.centres == ((10 * number, 0, 0),)
    assert max(read - [one.last_readout for one in found]) <= 8 * LINES * (1 + interleaved)


def test_sets_are_series_unless_they_are_time():
    scan, truth = empty_scan(), beating(3)
    for number, frame in enumerate(frames_of(truth, SIZE)):
        add_frame(scan, frame, set=number)
    assert [(one.series, one.index) for one in run(scan)[0]] == [(0, 0), (1, 0), (2, 0)]
    frames, _ = run(scan, time_counter="set")
    assert [(one.series, one.index) for one in frames] == [(0, 0), (0, 1), (0, 2)] and error_of(
        frames, truth
    ) < 0.02


def test_a_segmented_scan_gives_each_frame_once():
    scan, truth = empty_scan(), beating(4)
    frames = frames_of(truth, SIZE)
    for beat, phase in np.ndindex(8, 4):
        add_frame(scan, frames[phase][4 * beat : 4 * beat + 4], phase=phase)
    assert error_of(run(scan)[0], truth) < 0.02


def test_counters_that_return_lose_nothing():
    scan, truth = empty_scan(), beating(6)
    for number, frame in enumerate(frames_of(truth)):
        add_frame(scan, frame, phase=number % 3)
    with pytest.warns(ReconWarning, match="counters return"):
        assert error_of(run(scan)[0], truth) < 0.025


def test_a_turned_slice_starts_anew():
    scan, truth = empty_scan(), np.concatenate([beating(7), beating(7).mT[:, ::-1]])
    for number, frame in enumerate(frames_of(truth)):
        turned = {"phase_dir": (1, 0, 0), "slice_dir": (0, 0, -1)} if number >= 7 else {}
        add_frame(scan, frame, repetition=number, **turned)
    frames, _ = run(scan)
    assert max(error_of([one], own[None]) for one, own in zip(frames, truth)) < 0.025
    assert [one.geometry.directions[1] for one in frames[6:8]] == [(0, 0, 1), (1, 0, 0)]


def test_noise_and_reference_lines_serve_and_make_no_image(tmp_path):
    scan, truth, rng = empty_scan(), beating(6), np.random.default_rng(0)
    levels = UNIT * np.array([0.003, 0.003, 0.003, 0.05])[:, None]

    def noise():
        return levels * (rng.standard_normal((COILS, 2 * SIZE, 2)) @ (1, 1j))

    frames = frames_of(truth, SIZE)
    for _ in range(16):
        scan.add(noise(), flags=[19])
    for line, samples in frames[0][8:24]:
        scan.add(samples + noise(), line, flags=[20])
    for number, frame in enumerate(frames):
        add_frame(scan, [(line, samples + noise()) for line, samples in frame[::2]], repetition=number)
        scan.add(1000 * noise(), flags=[23], repetition=number)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReconWarning)
        whitened = error_of(run(scan)[0], truth)
        whole = abs(recon.reconstruct(scan.write_quickly(tmp_path / "scan.h5")).images)
        assert whitened < 1.2 * np.linalg.norm(whole - truth) / np.linalg.norm(truth)
        del scan.acquisitions[:16]
        assert whitened < 0.7 * error_of(run(scan)[0], truth)


def radial(frames, spokes, delay=0.0, positions=True):
    """Golden-angle spokes without counters, by an explicit DFT."""
    scan, truth = empty_scan(trajectory="radial"), beating(frames)
    scan.encoded_mm, scan.recon_mm = (4 * SIZE, 2 * SIZE, 8), (2 * SIZE, 2 * SIZE, 8)
    pixels, radii = np.arange(SIZE) - SIZE // 2, (np.arange(2 * SIZE) - SIZE) / (2 * SIZE)
    rng = np.random.default_rng(0)
    for number, coils in enumerate(np.repeat(coil_images(truth, COILS), spokes, 0)):
        heading = np.array([np.cos(angle := np.deg2rad(111.246) * number), np.sin(angle)])
        x, y = np.exp(-2j * np.pi * ((radii + delay / (2 * SIZE))[:, None] * heading).T[..., None] * pixels)
        samples = np.einsum("cyx,sy,sx->cs", coils, y, x, optimize=True) / SIZE
        samples += 0.003 * UNIT * (rng.standard_normal((*samples.shape, 2)) @ (1, 1j))
        scan.add(samples, positions=radii[:, None] * heading if positions else None)
    return scan, truth


def test_spokes_are_binned_and_their_delays_found():
    scan, truth = radial(11, 13, delay=0.7)
    frames, _ = run(scan, spokes_per_frame=13)
    images = np.array([one.image for one in frames])
    assert error_of(frames, truth * np.vdot(images, truth) / np.vdot(truth, truth)) < 0.03
    assert [one.counters["repetition"] for one in frames] == list(range(11))


def test_a_stack_of_stars_gives_volumes():
    plane, truth = radial(3, 21)
    profile, scan = np.array([1.0, 0.5, 2.0, 1.5]), empty_scan(trajectory="radial")
    scan.encoded, scan.recon = (2 * SIZE, SIZE, 4), (SIZE, SIZE, 4)
    scan.encoded_mm, scan.recon_mm = plane.encoded_mm, plane.recon_mm
    for number, spoke in enumerate(plane.acquisitions):
        for partition, factor in enumerate(dft(profile, [0])):
            counters = {"kspace_encode_step_2": partition, "repetition": number // 21}
            scan.add(factor * spoke.data, number % 21, positions=spoke.traj, **counters)
    frames, truth = run(scan)[0], truth[:, None] * profile[:, None, None]
    scale = np.vdot([one.image for one in frames], truth) / np.vdot(truth, truth)
    assert error_of(frames, scale * truth) < 0.03


def test_spokes_without_positions_are_refused():
    with pytest.raises(InputError, match="no sample positions"):
        run(radial(1, 3, positions=False)[0])


def test_two_sets_hold_a_fold():
    tall = np.repeat(beating(11), 3, 1)[:, ::2]
    coils = coil_images(tall + 0.3 * UNIT, 8)
    folded = padded(coils, (2 * SIZE, SIZE))
    folded = folded[:, :, SIZE // 2 : -SIZE // 2] + np.roll(folded, SIZE, 2)[:, :, SIZE // 2 : -SIZE // 2]
    kspace, scan, rng = dft(padded(folded, (SIZE, 2 * SIZE)), (2, 3)), empty_scan(), np.random.default_rng(0)
    kspace += 0.001 * UNIT * (rng.standard_normal((*kspace.shape, 2)) @ (1, 1j))
    for number, frame in enumerate(kspace):
        add_frame(scan, [(line, frame[:, line]) for line in range(number % 2, SIZE, 2)], repetition=number)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReconWarning)
        one, chosen = (
            error_of(run(scan, map_sets=sets)[0], np.linalg.norm(folded, axis=1)) for sets in (1, None)
        )
    assert chosen < min(0.03, 0.7 * one)


@pytest.mark.parametrize("value", [np.nan, 3e38])
def test_a_bad_readout_ends_the_stream_after_the_finished_frames(value):
    scan, truth = real_time(4)
    scan.acquisitions[3 * LINES + 5].data[0, 0] = value
    frames = []
    with pytest.raises(InputError, match="readout 42 has non-finite"):
        frames.extend(recon.stream(io.BytesIO(b"".join(by_hand(scan))), threads=1))
    assert error_of(frames, truth[:3]) < 0.03


@pytest.mark.parametrize(
    ("limit", "value", "words"), [("UNFINISHED_LIMIT", 9000, "unfinished"), ("TRACK_LIMIT", 0, "slices")]
)
def test_what_is_held_is_limited(monkeypatch, limit, value, words):
    monkeypatch.setattr(session, limit, value)
    with pytest.raises(InputError, match=words):
        run(real_time(1)[0])


@pytest.mark.parametrize(("source", "options"), [(io.StringIO(), {}), (3, {}), (io.BytesIO(), {"lag": -1})])
def test_bad_arguments_are_refused_at_the_call(source, options):
    with pytest.raises(InputError):
        recon.stream(source, **options)


@pytest.mark.filterwarnings("ignore::recon.errors.ReconWarning")
def test_damaged_streams_give_frames_or_one_clear_error():
    messages, rng, refused = by_hand(real_time(2, SIZE)[0]), np.random.default_rng(0), 0
    whole, starts = b"".join(messages), np.cumsum([0, *map(len, messages)])
    for _ in range(60):
        data = bytearray(whole)
        for index in rng.choice([1, 3, 4, 20, 35, 40], rng.integers(1, 4)):
            place = starts[index] + rng.integers(len(messages[1]) if index == 1 else rng.choice([50, 342]))
            data[place] = rng.choice([0, 1, 48 + rng.integers(10), 255, rng.integers(256)])
        try:
            assert all(np.isfinite(one.image).all() for one in recon.stream(io.BytesIO(data), threads=1))
        except InputError as error:
            refused += 1
            assert str(error).startswith("stream: ")
    assert 5 < refused < 55
