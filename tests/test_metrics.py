import numpy as np
import pytest
from skimage.metrics import normalized_root_mse, peak_signal_noise_ratio, structural_similarity

from recon.errors import InputError, ReconWarning
from recon.metrics import score
from tests.array_files import noise

TRUTH = noise(3, 20, 17) * np.array([1, 0.5, 2])[:, None, None]
RESULT = TRUTH + 0.1 * noise(3, 20, 17, seed=1)


@pytest.mark.parametrize("shape", [(3, 20, 17), (2, 8, 9, 10)])
@pytest.mark.parametrize("scale", [1e-11, 1e6])
def test_scores_are_those_of_scikit_image_with_the_peak_of_the_series(shape, scale):
    truth, result = scale * noise(*shape), scale * (noise(*shape) + 0.3 * noise(*shape, seed=1))
    scores = score(result, truth)
    truth, result = abs(truth).astype(float), abs(result).astype(float)
    peak, pairs = truth.max(), list(zip(truth, result))
    ssim = [structural_similarity(*pair, data_range=peak) for pair in pairs]
    assert scores.psnr == pytest.approx(peak_signal_noise_ratio(truth, result, data_range=peak))
    assert scores.nrmse == pytest.approx(normalized_root_mse(truth, result))
    assert scores.ssim == pytest.approx(np.mean(ssim))
    assert scores.frame_ssim == pytest.approx(ssim)
    assert scores.frame_psnr == pytest.approx(
        [peak_signal_noise_ratio(*pair, data_range=peak) for pair in pairs]
    )
    assert scores.frame_nrmse == pytest.approx([normalized_root_mse(*pair) for pair in pairs])


def test_equal_images_score_perfectly():
    scores = score(TRUTH, TRUTH)
    assert (scores.psnr, scores.ssim, scores.nrmse) == (np.inf, pytest.approx(1), 0)


def test_a_frame_pools_its_slices():
    truth, result = np.stack([TRUTH, TRUTH]), np.stack([TRUTH, RESULT])
    expected = np.array(score(RESULT, TRUTH).frame_psnr) + 10 * np.log10(2)
    assert score(result, truth, sliced=True).frame_psnr == pytest.approx(expected)


def test_thin_volumes_and_tiny_images_have_an_ssim():
    assert score(RESULT[None], TRUTH[None]).ssim == pytest.approx(score(RESULT, TRUTH).ssim)
    assert 0.9 < score(RESULT[:, :4, :6], TRUTH[:, :4, :6]).ssim < 1


def test_a_region_hides_what_lies_outside_it():
    roi, spoiled = np.zeros((20, 17)), RESULT.copy()
    roi[:8], spoiled[:, 12:] = 1, 0
    scores = score(spoiled, TRUTH, roi=roi)
    assert scores == score(RESULT, TRUTH, roi=roi)
    assert scores.nrmse == pytest.approx(normalized_root_mse(abs(TRUTH[:, :8]), abs(RESULT[:, :8])))


def test_one_scale_is_fitted_for_the_whole_series():
    assert score(3 * TRUTH, TRUTH).nrmse == pytest.approx(2)
    assert score(3 * TRUTH, TRUTH, fit_scale=True).nrmse < 1e-12
    assert score(TRUTH * np.array([1, 2, 3])[:, None, None], TRUTH, fit_scale=True).nrmse > 0.1


def test_complex_scores_forgive_only_a_phase_and_if_asked_a_ramp():
    y, x = np.mgrid[:20, :17]
    turned = TRUTH * np.exp(1j * np.array([0.3, 2, -1]))[:, None, None]
    tilted = turned * np.exp(1j * np.array([0.01, 0.37, -2.2])[:, None, None] * (y - 0.6 * x))
    assert score(turned, TRUTH, complex_valued=True).nrmse < 1e-12
    assert score(tilted, TRUTH, complex_valued=True).nrmse > 0.5
    assert score(tilted, TRUTH, complex_valued=True, ramp=True).nrmse < 1e-6
    assert score(TRUTH.conj(), TRUTH, complex_valued=True, ramp=True).nrmse > 0.5


@pytest.mark.parametrize(
    ("reference", "roi", "cause"),
    [
        (TRUTH[:2], None, "shape"),
        (0 * TRUTH, None, "zero everywhere"),
        (TRUTH, np.zeros((20, 17)), "empty"),
        (TRUTH, np.ones((17, 20)), "region of interest has shape"),
    ],
)
def test_what_cannot_be_scored_is_refused(reference, roi, cause):
    with pytest.raises(InputError, match=cause):
        score(RESULT, reference, roi=roi)


def test_a_transposed_reference_gets_a_warning():
    truth = noise(2, 16, 16)
    assert score(truth, truth).nrmse == 0
    with pytest.warns(ReconWarning, match="x and y exchanged"):
        score(truth + 0.1 * noise(2, 16, 16, seed=1), truth.mT)


def test_complex_scores_of_a_result_without_phase_get_a_warning():
    with pytest.warns(ReconWarning, match="holds no phase"):
        score(np.abs(TRUTH), TRUTH, complex_valued=True)


def test_slow_phase_is_forgiven_and_fine_phase_is_not():
    truth, x = np.ones((1, 64, 64), complex), np.arange(64) + 0.5
    slow, fine = (truth * np.exp(0.2j * np.cos(np.pi * x * halves / 64)) for halves in (2, 32))
    errors = [score(one, truth, complex_valued=True, slow_phase=4).nrmse for one in (slow, fine)]
    passed = np.exp(-((4 * 2 * np.pi / 64) ** 2) / 2)  # the Gaussian's response at the slow frequency
    assert errors == pytest.approx([0.2 / 2**0.5 * (1 - passed), 0.2 / 2**0.5], rel=0.02)
