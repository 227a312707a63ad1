import numpy as np
import pytest

from recon.mri.mapping.fit import fit_maps
from recon.mri.mapping.model import Relaxation
from recon.mri.mapping.phantom import LESION, T1, relaxing_phantom
from recon.mri.methods import solve
from recon.mri.simulation.scan import simulate
from recon.options.mri import Pattern
from recon.solvers.series.polarity import changes_sign
from tests.operator_checks import random_array

PHANTOM = relaxing_phantom("inversion", 96)


@pytest.mark.parametrize("unit", [1e-25, 1j, 1e25])
@pytest.mark.parametrize("kind", ["inversion", "look-locker", "saturation", "echoes"])
def test_only_an_inversion_changes_sign(kind, unit):
    images = relaxing_phantom(kind, 32).images
    drift = np.exp(0.3j * np.cos(2 * np.arange(len(images))))[:, None, None]
    assert changes_sign((images * drift * unit).astype("c8")) == (kind in ("inversion", "look-locker"))


def test_a_turning_phase_one_odd_frame_and_noise_are_no_change_of_sign():
    still, frame = PHANTOM.images[-1], np.arange(20)[:, None, None]
    noise = random_array(np.random.default_rng(0), (20, *still.shape), "c8")
    for series in (still * np.exp(0.5j * frame), still * np.where(frame, 1, -1), noise, 0 * noise):
        assert not changes_sign(series.astype("c8"))


def test_first_frames_with_a_phase_of_their_own_are_no_change_of_sign():
    series = np.repeat(PHANTOM.images[-1:], 20, 0)
    series[:4] *= -np.exp(2j * np.linspace(-1, 1, 96))
    assert not changes_sign(series)


def test_an_inversion_recovery_from_an_eighth_of_the_lines_has_no_ghost():
    """In this draw, the late frames all miss a line near the centre."""
    images = solve(simulate(PHANTOM.images, Pattern("lines", 8), 8, 30, seed=1)).images
    times = fit_maps(images, Relaxation("t1", PHANTOM.delays, "inversion")).time
    medians = [np.median(times[PHANTOM.labels == label]) for label in range(1, LESION)]
    np.testing.assert_allclose(medians, T1, rtol=0.01)
    assert times[PHANTOM.labels == LESION].mean() / np.median(times[PHANTOM.labels == 1]) > 1 + 0.75 * 0.2
