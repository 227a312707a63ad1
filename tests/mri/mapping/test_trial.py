import numpy as np

from recon.mri.encoding import encode
from recon.mri.mapping.fit import fit_maps
from recon.mri.mapping.model import Relaxation
from recon.mri.mapping.phantom import LESION, relaxing_phantom
from recon.mri.mapping.subspace import solve_with_model
from recon.mri.mapping.trial import with_model
from recon.mri.methods import solve
from recon.mri.simulation.scan import simulate
from recon.options.mri import Pattern
from tests.mri.scans import complex_noise, relative_error

PHANTOM = relaxing_phantom("echoes", 64, tuple(range(10, 170, 15)))
MODEL = Relaxation("t2", PHANTOM.delays)


def both(images, acceleration=6):
    kspace = simulate(images, Pattern("lines", acceleration), 6, 30)
    plain = solve(kspace)
    return plain, with_model(kspace, plain, MODEL, solve)


def test_a_small_lesion_keeps_its_contrast_and_each_tissue_its_time():
    plain, modelled = (fit_maps(one.images, MODEL).time for one in both(PHANTOM.images))
    body = PHANTOM.labels > 0
    assert (
        modelled[PHANTOM.labels == LESION].mean() / np.median(modelled[PHANTOM.labels == 1]) > 1 + 0.8 * 0.2
    )
    for label in range(1, LESION):
        assert abs(np.median((modelled / (PHANTOM.times + ~body))[PHANTOM.labels == label]) - 1) < 0.02
    errors = [np.abs(times[body] / PHANTOM.times[body] - 1).mean() for times in (plain, modelled)]
    assert errors[1] < min(0.012, 0.8 * errors[0])


def test_texture_in_the_density_lets_no_noise_into_a_recovery_from_saturation():
    phantom = relaxing_phantom("saturation", 64)
    model = Relaxation("t1", phantom.delays, "saturation")
    kspace = simulate(phantom.images, Pattern("lines", 4), 8, 30)
    times = fit_maps(with_model(kspace, solve(kspace), model, solve).images, model).time
    body = phantom.labels > 0
    assert np.abs(times[body] / phantom.times[body] - 1).mean() < 0.008
    assert times[phantom.labels == LESION].mean() / np.median(times[phantom.labels == 1]) > 1 + 0.8 * 0.2


def test_tissue_that_does_not_follow_the_model_keeps_its_curve():
    images, vial = PHANTOM.images.copy(), PHANTOM.labels == 4
    images[:, vial] *= 1 + 0.5 * np.cos(2.2 * np.arange(len(images)))[:, None]
    kspace = simulate(images, Pattern("lines", 6), 6, 30)
    plain = solve(kspace)
    modelled = solve_with_model(*encode(kspace), plain.images, plain.noise, MODEL)
    assert relative_error(modelled[:, vial].mean(1), images[:, vial].mean(1)) < 0.03


def test_the_model_stays_out_where_it_predicts_worse():
    y, x = np.indices((64, 64))
    curves = np.exp(1j * np.angle(complex_noise((len(MODEL.delays), 1, 1))))
    images = PHANTOM.labels.clip(0, 1) * (1 + 0.08 * np.cos(1.9 * y + x) * curves)
    plain, modelled = both(images.astype(np.complex64), 4)
    assert modelled.choices["model_share"] < 0.5
    assert relative_error(modelled.images, images) < 1.02 * relative_error(plain.images, images)


def test_full_sampling_is_left_alone():
    plain, modelled = both(PHANTOM.images, 1)
    assert modelled is plain
