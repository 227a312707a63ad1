import numpy as np
import pytest

from recon import InputError, ReconWarning
from recon.containers.phaseless import Stack
from recon.optics.exposures import prepare, screen


def counts(mean=200, dtype=np.int32):
    return np.random.default_rng(0).poisson(mean, (20, 12, 12)).astype(dtype)


def stack_of(intensities, **more):
    return Stack(intensities=intensities, frame=np.arange(20) // 10, **more)


def test_leaves_out_exactly_the_bad_pixels():
    values, bad = counts(dtype=np.float32), np.zeros((20, 12, 12), bool)
    faults = {
        (3, 1, 1): -2,
        (4, 2, 2): np.nan,
        (5, 3, 3): np.inf,
        (6, 4, 4): 4095,
        (..., 8, 8): 0,
        (..., 0, 9): 900,
    }
    for place, value in faults.items():
        values[place], bad[place] = value, True
    exposures = prepare(screen(stack_of(values)))
    assert np.array_equal(exposures.valid, ~bad)
    assert np.allclose(exposures.amplitudes**2, np.where(bad, 0, values))


def test_pixels_that_are_only_dark_stay():
    values = counts(0.05)
    assert not values.any(axis=0).all()
    assert prepare(stack_of(values)).valid.all()


def test_subtracts_the_dark_frame_without_losing_pixels_below_it():
    values = counts()
    exposures = prepare(stack_of(values, dark=np.full((12, 12), 200.0)))
    assert exposures.valid.all()
    assert np.allclose(exposures.amplitudes**2, np.maximum(values - 200, 0))


def test_an_empty_exposure_is_refused_unless_it_is_masked():
    values, mask = counts(), np.ones((20, 12, 12), bool)
    values[7] = mask[7] = 0
    with pytest.raises(InputError, match="1 of 20 exposures are all zero, first number 7"):
        screen(stack_of(values))
    assert not prepare(screen(stack_of(values, mask=mask))).used[7]


def test_an_empty_frame_is_refused():
    mask = np.arange(20)[:, None, None] < np.full((12, 12), 10)
    with pytest.raises(InputError, match="frame 1 is all zero or masked"):
        screen(stack_of(counts(), mask=mask))


def test_warns_of_heavy_saturation():
    with pytest.warns(ReconWarning, match="saturated at 255"):
        screen(stack_of(np.minimum(counts(250), 255).astype(np.uint8)))
