import numpy as np
import pytest

from recon.mri.mapping.phantom import relaxing_phantom
from recon.operators import FunctionOperator
from recon.solvers import solve
from recon.solvers.series.alignment import find_alignment
from recon.solvers.series.motion import estimation, following
from recon.solvers.series.motion.estimation import estimate_motion
from tests.solvers.series.motion.moving import breathing, error


def noisy(series, level=0.03):
    return (series + level * np.random.default_rng(0).standard_normal(series.shape)).astype("f4")


@pytest.mark.parametrize(
    ("many", "bolus", "unit"), [(False, False, 1), (False, True, 1e-20j), (True, True, 1e20)]
)
def test_breathing_is_found_to_a_fraction_of_a_pixel(monkeypatch, many, bolus, unit):
    if many:
        monkeypatch.setattr(estimation, "_FEW_FRAMES", 14)
    series, _, shifts = breathing(bolus=bolus)
    found = estimate_motion(noisy(series) * unit).shifts[:, 0, :, 5, 5]
    assert np.abs(found - np.outer(shifts - shifts.mean(), [1, 0.3])).max() < 0.25


def test_a_volume_beside_an_empty_band_moves_in_each_plane():
    series, _, shifts = breathing()
    volume = np.pad(noisy(np.stack([series] * 3, 1)), ((0, 0), (0, 0), (0, 64), (0, 0)))
    assert np.abs(estimate_motion(volume).shifts[:, :, 0, 5, 5].T - shifts + shifts.mean()).max() < 0.25


@pytest.mark.parametrize("kind", ["still", "bolus", "recovery", "noise", "zeros", "tiny"])
def test_what_does_not_move_shows_no_motion(kind):
    moving, still, _ = breathing(bolus=kind == "bolus")
    series = {
        "recovery": noisy(np.abs(1 - 2 * np.exp(-np.arange(16)[:, None, None] / (5 * still**2)))),
        "noise": noisy(0 * still),
        "zeros": 0 * still,
        "tiny": moving[:, 20:40, 20:40],
    }.get(kind, noisy(still))
    assert find_alignment(series) is None


def test_an_inversions_null_is_no_motion_and_hides_none():
    still, shifts = (
        relaxing_phantom("inversion", 96).images,
        np.rint(2 * np.sin(1.3 * np.arange(12))).astype(int),
    )
    assert find_alignment(still) is None
    alignment = find_alignment(np.stack([np.roll(frame, shift, 0) for frame, shift in zip(still, shifts)]))
    found = alignment.field.shifts[:, 0, 0, 3:-3, 3:-3]
    assert np.abs(found - (shifts - shifts[alignment.frame])[:, None, None]).mean() < 0.1


def test_alignment_gives_the_reference_frames_anatomy_with_each_frames_contrast():
    alignment = find_alignment(noisy(breathing(bolus=True)[0]))
    series, still, shifts = breathing(bolus=True, held=alignment.frame)
    aligned = alignment.apply(series)
    assert abs(shifts[alignment.frame]) < 1 and alignment.largest_shift == pytest.approx(2.6, abs=0.7)
    np.testing.assert_array_equal(aligned[alignment.frame], series[alignment.frame].astype("f4"))
    assert error(aligned, still) < 0.25 * error(series, still)


@pytest.mark.parametrize("bolus", [False, True])
def test_blocks_that_follow_the_motion_recover_more(monkeypatch, bolus):
    truth, _, _ = breathing(bolus=bolus)
    mask = np.random.default_rng(1).random(truth.shape) < 0.2
    operator = FunctionOperator(lambda x: mask * x, lambda y: mask * y, truth.shape)
    followed = error(solve(operator, mask * noisy(truth), noise=0.03).dense(), truth)
    monkeypatch.setattr(following, "estimate_motion", lambda *_: None)
    assert followed < 0.85 * error(solve(operator, mask * noisy(truth), noise=0.03).dense(), truth)
