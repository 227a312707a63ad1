import numpy as np
import pytest

from recon.mri.sampling import draw_mask, draw_trajectory
from recon.options.mri import Pattern


def drawn(name, amount, allowed):
    return draw_mask(Pattern(name, amount), allowed, np.random.default_rng(0))


def test_random_lines_are_whole_denser_at_the_centre_and_new_in_every_frame():
    mask = drawn("lines", 6, np.ones((40, 96, 5), bool))
    lines = mask[..., 0]
    assert (mask == lines[..., None]).all()
    assert (lines.sum(1) == 16).all()
    assert lines[:, 47:50].all()
    assert lines[:, 36:44].mean() > 3 * lines[:, :8].mean() > 0
    assert len(np.unique(lines, axis=0)) == 40


def test_lines_are_drawn_among_those_that_were_measured():
    allowed = np.ones((3, 8, 32, 4), bool)
    allowed[:, :, :8] = False
    mask = drawn("lines", 4, allowed)
    assert not (mask & ~allowed).any()
    assert (mask[..., 0].sum((1, 2)) == 64).all()


def test_interleaved_frames_together_measure_each_line_once():
    assert (drawn("interleaved", 3, np.ones((3, 4, 10, 2), bool)).sum(0) == 1).all()


def test_spokes_on_the_grid_cross_the_centre_and_reach_the_edge():
    mask = drawn("spokes", 5, np.ones((4, 31, 40), bool))
    assert mask[:, 15, 20].all()
    assert mask[0, 15].all()
    assert (mask.sum((1, 2)) > 5 * 25).all()
    assert (mask.sum((1, 2)) < 5 * 55).all()


def test_radial_spokes_turn_by_the_golden_angle_across_frames():
    ends = draw_trajectory(Pattern("radial", 3), 4, 16)[:, :, 0].reshape(-1, 2)
    angles = np.degrees(np.arctan2(*ends.T))
    np.testing.assert_allclose(np.diff(angles) % 360, 111.246, atol=1e-2)


@pytest.mark.parametrize("name", ["radial", "spiral"])
def test_readouts_step_by_half_a_cell_and_reach_the_edge(name):
    trajectory = draw_trajectory(Pattern(name, 4), 2, 64)
    np.testing.assert_allclose(np.linalg.norm(np.diff(trajectory, axis=2), axis=-1), 0.5 / 64, rtol=0.05)
    assert 0.49 < np.linalg.norm(trajectory, axis=-1).max() < 0.5 + 1e-6
