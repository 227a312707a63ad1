from dataclasses import replace

import numpy as np
import pytest

from recon import InputError, compare, save
from recon.io.exposures.opening import open_phaseless
from recon.metrics import score
from recon.optics.simulation.instruments import simulate_cdp, simulate_fpm
from recon.optics.simulation.phantom import phantom
from recon.options.phaseless import PhaselessOptions
from recon.options.simulate_phaseless import SimulateCdpOptions, SimulateFpmOptions
from recon.pipelines.phaseless.run import reconstruct_phaseless
from tests.optics.shared_still import by_methods


def reconstruct(stack, **options):
    return next(reconstruct_phaseless(stack, PhaselessOptions(**options)))


def psnr(stack, truth, **options):
    return score(reconstruct(stack, **options).images, truth, complex_valued=True, ramp=True).psnr


def scores_of_methods(stack, truth, methods, **options):
    results = by_methods(stack, methods, **options)
    return [score(images, truth, complex_valued=True, ramp=True).psnr for images in results]


@pytest.fixture(scope="module")
def film():
    return simulate_fpm(phantom(8, 84), SimulateFpmOptions(leds=7))


def test_the_default_beats_both_baselines_under_leds(film):
    default, *baselines = scores_of_methods(*film, ("default", "static", "per-frame"), upsample=3)
    assert default > max(baselines) + 1


def test_low_rank_methods_beat_both_baselines_on_two_coded_patterns():
    coded = simulate_cdp(phantom(12, 48), SimulateCdpOptions())
    baseline = max(scores_of_methods(*coded, ("static", "per-frame")))
    assert psnr(*coded) > baseline + 5
    assert psnr(*coded, method="altgdmin-lrpr", rank=3) > baseline


def test_a_coded_still_needs_no_clear_background():
    speckle = np.random.default_rng(0).standard_normal((1, 24, 24, 2)).view(complex)[..., 0]
    assert psnr(*simulate_cdp(speckle, SimulateCdpOptions()), method="static") > 40


def test_frames_share_one_phase_and_units_carry_through(film):
    stack, options = film[0], {"iterations": 4, "correct": "none"}
    images = reconstruct(stack, **options).images
    assert np.ptp(np.angle(np.tensordot(images, images[0].conj(), 2))) < 0.02
    for factor in (1e-12, 1e8):
        scaled = reconstruct(replace(stack, intensities=stack.intensities * factor), **options).images
        assert np.allclose(scaled / factor**0.5, images, atol=0.02 * np.abs(images).max())


def test_masked_pixels_have_no_effect(film):
    stack, options = film[0], {"iterations": 3, "correct": "none"}
    mask = np.random.default_rng(0).random(stack.intensities.shape) < 0.5
    first, second = (
        reconstruct(replace(stack, intensities=np.where(mask, stack.intensities, junk), mask=mask), **options)
        for junk in (0, 9999)
    )
    assert np.array_equal(first.images, second.images)


def test_validation_ranks_the_methods_above_the_noise():
    stack, _ = simulate_cdp(phantom(8, 48), SimulateCdpOptions(patterns=3))
    errors = reconstruct(stack, validate=True).validation
    assert errors["noise floor"] < errors["default"] < min(errors["static"], errors["per-frame"])


def test_validation_shows_what_the_corrections_gain():
    stack, _ = simulate_fpm(phantom(1, 144), SimulateFpmOptions(aberration=0.6))
    errors = reconstruct(stack, validate=True, method="static").validation
    assert errors["static"] < 0.7 * errors["uncorrected"]


def test_tiles_join_without_seams():
    stack, truth = simulate_fpm(phantom(1, 264), SimulateFpmOptions(leds=5))
    result = reconstruct(stack, upsample=3, tile=52, method="static", correct="none")
    assert result.choices["tiles"] == 4 and result.choices["undetermined"] == "phase ramp"
    ratio = result.images[0] / truth[0]
    steps = np.abs(np.diff(ratio, axis=0)).mean(axis=1)[12:-12]
    assert steps.max() < 2 * np.median(steps)
    assert np.abs(np.abs(ratio).mean(axis=1) - 1)[12:-12].max() < 0.02


def test_previews_show_each_frames_leds(film):
    result = next(reconstruct_phaseless(film[0], PhaselessOptions(method="static"), previews=True))
    assert np.array_equal(result.sampling.reshape(-1, 2), film[0].leds)
    assert result.geometry.voxel_size[0] == pytest.approx(6.5e-3 / 4 / result.choices["upsample"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 9}, "at most the number of frames"),
        ({"modes": 2}, "scanning"),
        ({"correct": "pupill"}, "did you mean 'pupil'"),
        ({"correct": "none,pupil"}, "stand alone"),
        ({"upsample": 3000}, "memory"),
    ],
)
def test_impossible_options_are_refused(film, options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(film[0], **options)


def test_blood_cells_delay_the_light(shared_data):
    stack = open_phaseless(shared_data / "fpm-blood" / "bloodsmear_green_ptylab.hdf5")
    corner = replace(stack, intensities=stack.intensities[:, 40:92, 40:92])
    image = reconstruct(corner, method="static").images[0]
    amplitude = np.abs(image)
    low, high = np.quantile(amplitude, (0.45, 0.8))
    assert np.angle(image[amplitude < low].mean() / image[amplitude > high].mean()) > 0.2


@pytest.mark.parametrize("cropped", [False, True])
def test_compare_forgives_the_ramp_that_the_reconstruction_forgave(tmp_path, cropped):
    periodic = np.pad(phantom(1, 60), [(0, 0), (0, 60), (0, 60)], "symmetric")
    stack, truth = simulate_fpm(periodic, SimulateFpmOptions(leds=7))
    if cropped:  # as in a real microscope, opposite edges no longer continue each other
        stack, truth = replace(stack, intensities=stack.intensities[:, :22, :22]), truth[:, :66, :66]
    reference = tmp_path / "truth.npy"
    np.save(reference, truth)
    result = reconstruct(stack, reference=reference)
    assert ("undetermined" in result.choices) == cropped
    save(result, tmp_path / "result.h5")
    for source in (result, tmp_path / "result.h5"):
        assert compare(source, reference, complex=True).psnr == pytest.approx(result.scores.psnr)
