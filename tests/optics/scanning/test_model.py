from dataclasses import replace

import h5py
import numpy as np
import pytest

from recon.containers.scanning import Beamline, ScanningStack
from recon.errors import InputError, ReconWarning
from recon.io.exposures.opening import open_phaseless, write_phaseless
from recon.optics.scanning.probe import disc
from recon.optics.scanning.shadows import track_shadow
from recon.optics.simulation.phantom import phantom
from recon.pipelines.phaseless.simulate_scan import simulate_scan
from tests.optics.shared_still import by_methods
from tests.small_scans import LENS, SIDE, SPAN, TRUTH, psnr, scan, still


def test_object_probe_and_noise_come_from_the_patterns_alone_in_any_units():
    stack, _ = scan()
    model, image = still(
        replace(stack, intensities=stack.intensities * 1e-10, mask=disc((SIDE, SIDE), 4) < 0.5)
    )
    (probe,) = model.arrays()["probe"]
    assert psnr(image) > 27
    assert psnr(probe[None], LENS[None]) > 30
    assert model.amplitude_noise() == pytest.approx(0.5e-5, rel=0.1)
    assert model.choices()["corrected"] == "positions, probe"


def test_wrong_positions_are_found():
    stack, true = scan(error=1)
    model, image = still(stack, modes=1)
    assert np.std(model.arrays()["positions"] - true, axis=0).max() < 0.5 * np.std(stack.positions - true)
    assert psnr(image) > psnr(still(stack, correct="probe", modes=1)[1]) + 3


def test_two_incoherent_modes_are_told_apart():
    stack, _ = scan(modes=(LENS, 0.6 * LENS.conj()))
    model, image = still(stack, iterations=120, correct="probe", modes=2)
    first, second = np.sum(abs(model.arrays()["probe"]) ** 2, axis=(1, 2))
    assert second / first == pytest.approx(0.36, rel=0.2)
    assert psnr(image) > psnr(still(stack, correct="probe", modes=1)[1]) + 6


def test_brightness_is_corrected_when_the_data_call_for_it():
    stack, _ = scan(flicker=0.1)
    model, image = still(stack, modes=1)
    assert np.std(model.arrays()["brightness"]) == pytest.approx(0.1, rel=0.3)
    assert psnr(image) > psnr(still(stack, correct="probe,positions", modes=1)[1]) + 2


def test_stray_light_is_measured():
    model, _ = still(scan(stray=30)[0], correct="probe,background", modes=1)
    assert np.median(model.arrays()["background"][:4]) == pytest.approx(30, rel=0.2)


def test_the_shadow_gives_the_defocus_and_tells_of_exchanged_axes():
    stack, _ = scan()
    assert track_shadow(stack.intensities, stack.positions, None).scale == pytest.approx(0.75, rel=0.25)
    assert track_shadow(stack.intensities, -stack.positions, None).scale < 0
    turn = track_shadow(stack.intensities, stack.positions[:, ::-1], None).turn
    assert (turn.mirrored, abs(turn.degrees)) == (True, pytest.approx(90, abs=5))


@pytest.mark.parametrize(
    ("probe", "count", "message"), [(LENS, 9, "overlap"), (np.ones_like(LENS), 64, "undersamples")]
)
def test_warnings(probe, count, message):
    with pytest.warns(ReconWarning, match=message):
        still(replace(scan((probe,), count)[0], probe=probe[None]), iterations=2, correct="none")


def test_a_near_field_asks_for_its_focus_and_is_then_reconstructed(tmp_path):
    stack, truth = simulate_scan(phantom(1, 64), near_field=True, exposures=36)
    write_phaseless(stack, tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["focus_distance"], file["near_field"], file["entrancePupilDiameter"]
    with pytest.raises(InputError, match=r"focus_distance .* suggest about (3\.[6-9]|4(\.[1-4])?) mm"):
        open_phaseless(tmp_path / "a.h5")
    assert psnr(abs(still(stack, modes=1)[1]), abs(truth)) > 30


def test_a_near_field_that_fills_the_camera_does_not_wrap_around():
    rng, beamline = (
        np.random.default_rng(0),
        Beamline(wavelength=1.0, distance=6.0, detector_pixel=(1, 1), near_field=True),
    )
    nu = np.fft.fftfreq(80)
    sample = np.pad(TRUTH[0], 16, "symmetric")
    shadow = abs(np.fft.ifft2(np.fft.fft2(sample) * np.exp(-6j * np.pi * np.add.outer(nu**2, nu**2)))) ** 2
    positions = np.array([(0, 0), (SPAN, SPAN), *rng.integers(0, SPAN, (30, 2))])
    patterns = np.array([shadow[y + 4 : y + 4 + SIDE, x + 4 : x + 4 + SIDE] for y, x in positions])
    optics = {"positions": positions * 1.0, "beamline": beamline, "probe": np.ones((1, SIDE, SIDE))}
    model, _ = still(ScanningStack(intensities=patterns, frame=np.zeros(32, int), **optics), correct="none")
    assert model.history[-1] < 2e-3


def test_the_default_beats_both_baselines_on_a_moving_sample():
    stack, truth = simulate_scan(phantom(8, 64), exposures=6)
    default, *baselines = (psnr(one, truth) for one in by_methods(stack, ("default", "static", "per-frame")))
    assert default > max(baselines) + 2
