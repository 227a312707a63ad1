import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recon.solvers.series.motion.warping import Field, Warp
from tests.operator_checks import random_array
from tests.solvers.series.motion.moving import error, texture


def sheared(y, x):
    return np.stack([1.3 + 0.05 * (y - 20) + 0.03 * x, -0.6 + 0.04 * y - 0.02 * x])


FIELD = Field(sheared(*np.mgrid[:49:6, :49:6]).astype("f4")[None, None], 6.0)
INSIDE = np.s_[:, 10:-12, 10:-10]


@pytest.mark.parametrize("turn", [1, 1 + 2j])
def test_a_warp_reads_the_picture_at_the_shifted_places(turn):
    places = np.mgrid[:48, :45]
    picture = (turn * texture(*places))[None].astype("f4" if turn == 1 else "c8")
    warped = Warp(FIELD, picture)(picture, np.empty_like(picture))
    assert error(warped[INSIDE], turn * texture(*places + sheared(*places))[None][INSIDE]) < 2e-3
    back = Warp(FIELD.inverse(), picture)(warped, np.empty_like(picture), onto=picture)
    assert error(back[INSIDE], 2 * picture[INSIDE]) < 2e-3


@pytest.mark.parametrize("dtype", ["f4", "c8"])
def test_a_steep_field_is_followed_in_every_pixel(dtype):
    def zigzag(x):
        return np.stack([0.3 * np.abs(x % 24 - 12), 0 * x])

    places = np.mgrid[:48, :45]
    picture = texture(*places)[None].astype(dtype)
    field = Field(zigzag(np.mgrid[:49:6, :49:6][1]).astype("f4")[None, None], 6.0)
    warped = Warp(field, picture)(picture, np.empty_like(picture))
    assert np.abs(warped - texture(*places + zigzag(places[1])))[INSIDE].max() < 0.01


@given(
    st.lists(st.integers(1, 21), min_size=3, max_size=4),
    st.sampled_from(["f4", "c8"]),
    st.integers(-25, 25),
    st.integers(-25, 25),
)
def test_whole_shifts_move_every_pixel_exactly_and_continue_the_edges(shape, dtype, down, across):
    series = random_array(np.random.default_rng(0), (min(shape[0], 3), *shape[1:]), dtype)
    shifts = np.zeros((len(series), shape[1] if len(shape) == 4 else 1, 2, 3, 2), "f4")
    shifts[:, :, 0], shifts[:, :, 1] = down, across
    guarded = np.full((len(series) + 2, *series.shape[1:]), np.nan, dtype)
    Warp(Field(shifts, 6.0), series)(series, guarded[1:-1])
    rows, columns = (np.clip(np.arange(n) + by, 0, n - 1) for n, by in zip(shape[-2:], (down, across)))
    np.testing.assert_allclose(guarded[1:-1], series[..., rows[:, None], columns], atol=1e-5)
    assert np.isnan(guarded[[0, -1]]).all()


def test_a_field_kept_inside_moves_nothing_across_an_edge():
    shifts = FIELD.inside(49, 49).shifts[0, 0]
    assert not shifts[0, [0, -1]].any() and not shifts[1, :, [0, -1]].any()
    np.testing.assert_array_equal(shifts[:, 3:5, 3:5], FIELD.shifts[0, 0, :, 3:5, 3:5])


def test_a_series_of_another_shape_is_refused():
    picture = np.zeros((1, 48, 45), "f4")
    with pytest.raises(ValueError, match="like the one"):
        Warp(FIELD, picture)(picture[:, :40], picture)


def test_a_filter_that_the_kernel_lacks_is_refused():
    with pytest.raises(ValueError, match="the kernels take taps"):
        Warp(FIELD, np.zeros((1, 48, 45), "f4"), taps=6)
