"""Which zeros of an array were measured."""

import numpy as np
import pytest

from tests.array_files import first_slice

RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=(4, 1, 48, 64, 2)) @ [1, 1j]
Y, X = np.ogrid[-24:24, -32:32]
WHOLE_LINES = {
    "all": np.ones((4, 48, 1), bool),
    "some lines": RANDOM.random((4, 48, 1)) < 0.5,
    "some columns": RANDOM.random((4, 1, 64)) < 0.5,
    "partial echo": (X > -12) & (Y > -10),
}
POINTS = {
    "half": RANDOM.random((4, 48, 64)) < 0.5,
    "nine in ten": RANDOM.random((4, 48, 64)) < 0.9,
    "ellipse": np.hypot(Y / 24, X / 32) < 1,
}


def mask_of(tmp_path, values, pattern):
    pattern = np.broadcast_to(pattern, (4, 48, 64))
    np.save(tmp_path / "k.npy", (values * pattern[:, None]).astype(np.complex64))
    return first_slice(tmp_path / "k.npy", axes="time,coil,y,x").mask_on_grid(), pattern


@pytest.mark.parametrize("name", WHOLE_LINES)
@pytest.mark.parametrize(("deviation", "step"), [(1.5, 1), (12, 3.7e-6)])
def test_zeros_that_quantised_noise_explains_were_measured(tmp_path, name, deviation, step):
    values = step * np.round(deviation * NOISE)
    found, pattern = mask_of(tmp_path, values, WHOLE_LINES[name])
    assert not values[:, 0][pattern].all() and np.array_equal(found, pattern)


@pytest.mark.parametrize("name", POINTS)
@pytest.mark.parametrize(
    "values", [NOISE, np.round(5 * NOISE), np.ones_like(NOISE)], ids=["float", "whole", "flat"]
)
def test_a_pattern_of_points_stays(tmp_path, name, values):
    found, pattern = mask_of(tmp_path, values, POINTS[name])
    assert np.array_equal(found, pattern & (values[:, 0] != 0))


def test_one_sample_that_was_struck_out_stays_out(tmp_path):
    assert np.array_equal(*mask_of(tmp_path, NOISE, (Y != 3) | (X != 5)))


@pytest.mark.parametrize("name", ["recovery", "echoes"])
def test_a_fully_sampled_scan_in_whole_numbers_is_complete(shared_data, name):
    assert first_slice(shared_data / "rat-relax" / f"{name}.npz").mask.all()
