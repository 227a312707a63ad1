import numpy as np
import pytest

from recon.containers.kspace import KSpace
from recon.errors import ReconWarning
from recon.mri.coverage import acceleration, is_fully_sampled, warn_of_sampling
from recon.mri.sampling import draw_trajectory
from recon.options.mri import Pattern
from tests.mri.scans import blobs, cartesian, coordinates, interleaved

Y, X = coordinates((32, 32))


def masked(mask):
    return cartesian(blobs(4, (32, 32)), np.ones(1), mask)


def radial(trajectory):
    mask = np.ones(trajectory.shape[:-1], bool)
    return KSpace(data=mask[:, None], mask=mask, grid=(32, 32), trajectory=trajectory)


def test_acceleration_counts_an_oversampled_spoke_once():
    assert acceleration(masked(interleaved(4, 32, 4))) == 4
    assert acceleration(radial(draw_trajectory(Pattern("radial", 8), 2, 32))) == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize("mask", [True, Y > -0.5, (Y > -0.5) & (X > -0.5), np.hypot(X, Y) < 1])
def test_missing_edges_still_count_as_fully_sampled(mask):
    assert is_fully_sampled(masked(mask))
    warn_of_sampling(masked(mask))


@pytest.mark.parametrize(
    "mask", [interleaved(1, 32, 2), np.abs(Y) < 0.1, np.random.default_rng(0).random((32, 32)) < 0.7]
)
def test_undersampling_that_never_changes_is_warned_of(mask):
    with pytest.warns(ReconWarning, match="same in every frame"):
        warn_of_sampling(masked(mask))


def test_a_trajectory_that_never_changes_is_warned_of():
    turning = draw_trajectory(Pattern("radial", 8), 3, 32)
    warn_of_sampling(radial(turning))
    with pytest.warns(ReconWarning, match="same in every frame"):
        warn_of_sampling(radial(turning[[0, 0, 0]]))


def test_empty_frames_are_named():
    with pytest.warns(ReconWarning, match="empty frames, counted from 0: 2;"):
        warn_of_sampling(masked((np.arange(4) != 2)[:, None, None]))
