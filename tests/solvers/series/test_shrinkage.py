import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dctn, idctn
from scipy.ndimage import convolve1d

from recon.compute.kernels.sizes import LONGEST_WINDOW
from recon.compute.threads import use_threads
from recon.solvers.series import shrinkage
from recon.solvers.series.shrinkage import Shrinker, _windows
from tests.operator_checks import assert_close, random_array


def shrunk(series, level, calls=1):
    """What each of the first `calls` calls makes of `series`. Guard frames around the output must stay unwritten."""
    shrink, results = Shrinker(series.shape, 0), []
    for _ in range(calls):
        guarded = np.full((len(series) + 2, *series.shape[1:]), np.nan, series.dtype)
        shrink(series, guarded[1:-1], level)
        assert np.isnan(guarded[[0, -1]]).all()
        results.append(guarded[1:-1])
    return results


@given(
    st.integers(1, 70), st.lists(st.integers(1, 21), min_size=2, max_size=3), st.sampled_from(["f4", "c8"])
)
def test_a_faint_level_returns_every_pixel_whatever_the_shape(frames, image, dtype):
    series = random_array(np.random.default_rng(0), (frames, *image), dtype)
    for result in shrunk(series, 1e-4, calls=6):
        assert_close(result, series, 1e-3)


def blurred(power):
    for axis in (1, 2):
        power = convolve1d(power, [0.55, 1, 0.55], axis, mode="nearest")
    return 0.22 * power


@pytest.mark.parametrize("side", [4, 8])
@pytest.mark.parametrize("strengths", [[60, 20, 6], [400, 200, 100, 50, 10, 3]])
def test_one_block_matches_the_method_written_out_in_numpy(side, strengths):
    rng, count = np.random.default_rng(0), len(strengths)
    curves, pictures = (np.linalg.qr(rng.standard_normal((size, count))).Q for size in (count, side**2))
    frames = (curves * strengths @ pictures.T * side).astype("f4")
    spectra = dctn((curves.T @ frames).reshape(count, side, side), axes=(1, 2), norm="ortho")
    whole = 1 - 0.025 * (side + count**0.5) ** 2 / (spectra**2).sum((1, 2), keepdims=True)
    signal = blurred(spectra**2) * np.r_[0.75, np.ones(count - 1)][:, None, None]
    shrunk_pictures = idctn(spectra * whole * signal / (signal + 1), axes=(1, 2), norm="ortho")
    expected = np.tensordot(curves, shrunk_pictures, 1)

    shrink, series = Shrinker((count, side, side), 0), frames.reshape(count, side, side)
    result = np.empty_like(series)
    for _ in range(2):  # the second call's blocks are as large as this picture, and bring the level to 1
        shrink(series, result, (side / 8) ** 0.35)
    assert np.linalg.norm(result - expected) < 0.02 * np.linalg.norm(result - series)


@pytest.mark.parametrize("frames", [5, 50])
def test_the_change_is_the_result_less_the_series(frames):
    series = random_array(np.random.default_rng(0), (frames, 30, 21), "c8")
    support = np.arange(30)[:, None].repeat(21, 1) < 10
    plain, changing = (Shrinker(series.shape, 0, support) for _ in range(2))
    result, change = np.empty((2, *series.shape), "c8")
    for _ in range(4):
        plain(series, result, 1.0)
        changing(series, change, 1.0, change=True)
        assert_close(series + change, result, 1e-5)


def test_windows_fit_the_kernel_and_cover_every_frame():
    rng = np.random.default_rng(0)
    for frames in list(range(1, 100)) * 20:
        lengths = [window.stop - window.start for window in _windows(frames, rng)]
        assert sum(lengths) == frames and max(lengths) <= LONGEST_WINDOW


@pytest.mark.parametrize(("setting", "value"), [("_FINE_SIDES", (6,)), ("_WINDOW", 40)])
def test_a_size_that_the_kernel_lacks_is_refused(monkeypatch, setting, value):
    monkeypatch.setattr(shrinkage, setting, value)
    with pytest.raises(ValueError, match="the kernels take"):
        shrunk(np.ones((100, 8, 8), "f4"), 1.0, calls=2)


@pytest.mark.parametrize("frames", [1, 12, 60])
def test_removes_noise_and_keeps_a_moving_spot_under_a_changing_phase(frames):
    time, y, x = np.mgrid[:frames, :40, :36]
    truth = np.exp(
        -((y - 20 - 3 * np.sin(time / 3)) ** 2 + (x - 18) ** 2) / 60 + 1j * (0.05 * x + 0.1 * time)
    )
    noise = random_array(np.random.default_rng(0), truth.shape, "c8") * 0.05 / np.sqrt(2)
    for result in shrunk((truth + noise).astype("c8"), 0.1, calls=4):
        assert np.linalg.norm(result - truth) < 0.6 * np.linalg.norm(noise)


def test_threads_do_not_change_the_result():
    series = random_array(np.random.default_rng(0), (40, 70, 66), "c8")
    results = []
    for threads in (1, 3):
        with use_threads(threads):
            results.append(shrunk(series, 1.0, calls=3))
    np.testing.assert_array_equal(*results)


def test_blocks_outside_the_support_are_left_alone():
    series = random_array(np.random.default_rng(0), (6, 48, 32), "c8")
    support = np.arange(48)[:, None].repeat(32, 1) < 20
    whole, part = np.full((2, *series.shape), np.nan, "c8")
    Shrinker(series.shape, 0)(series, whole, 1.0)
    Shrinker(series.shape, 0, support)(series, part, 1.0)
    np.testing.assert_array_equal(part[:, :20], whole[:, :20])
    np.testing.assert_array_equal(part[:, 24:], series[:, 24:])
