"""Fold-over, given maps and the judge of the fit, through the whole pipeline."""

import numpy as np
import pytest

import recon
from recon import InputError, ReconWarning
from recon.cli.app import run
from tests.mri.scans import (
    blobs,
    complex_noise,
    coordinates,
    gaussian_coils,
    interleaved,
    relative_error,
    transform,
)

TALL, HEIGHT = (64, 40), 40
NOISE = 0.004


def coil_images(frames=8, grid=TALL, height=HEIGHT, coils=8):
    """Of a body on `grid`, folded onto `height` rows."""
    texture = np.exp(np.random.default_rng(0).uniform(-0.4, 0.4, grid))
    whole = (blobs(frames, grid) * texture)[:, None] * gaussian_coils(coils, grid)
    folded = np.zeros((*whole.shape[:-2], height, grid[-1]), complex)
    for row in range(grid[-2]):
        folded[..., (row - grid[-2] // 2 + height // 2) % height, :] += whole[..., row, :]
    return folded


def scan_of(images, lines=True):
    kspace = transform(images, images.ndim - 2)
    kspace = (kspace + NOISE * complex_noise(kspace.shape)).astype(np.complex64)
    return kspace * np.expand_dims(lines, 1) if lines is not True else kspace


def error(result, images):
    return relative_error(abs(result.images), np.linalg.norm(images, axis=1))


FOLDED = coil_images()
LINES = interleaved(8, HEIGHT, 3)


@pytest.fixture(scope="module")
def unfolded():
    return recon.reconstruct(scan_of(FOLDED, LINES))


def test_a_body_that_folds_over_gets_two_sets(unfolded):
    assert unfolded.choices["map_sets"] == 2
    assert unfolded.arrays["maps"].shape == (2, 8, HEIGHT, 40)
    assert error(unfolded, FOLDED) < 0.02
    assert 0.3 < unfolded.misfit.ratio < 1.3


def test_one_set_warns_of_the_field_of_view():
    with pytest.warns(ReconWarning, match="field of view.*--map-sets 2"):
        result = recon.reconstruct(scan_of(FOLDED, LINES), map_sets=1)
    assert error(result, FOLDED) > 0.05


def test_stored_sets_can_be_given_again(unfolded):
    again = recon.reconstruct(scan_of(FOLDED, LINES), maps=unfolded.arrays["maps"])
    assert relative_error(abs(again.images), abs(unfolded.images)) < 0.01


def test_sets_that_are_not_orthogonal_give_the_same_magnitude():
    maps = gaussian_coils(8, (2 * HEIGHT, 40))
    layers = np.stack(np.split(np.roll(maps, -HEIGHT // 2, 1), 2, 1))
    images = np.einsum("mcyx,tmyx->tcyx", layers, np.stack([blobs(2, (HEIGHT, 40))] * 2, 1))
    assert error(recon.reconstruct(scan_of(images), maps=3 * layers), images) < 0.01


def test_a_body_that_fits_keeps_one_set():
    images = coil_images(height=TALL[0])
    result = recon.reconstruct(scan_of(images, interleaved(8, TALL[0], 3)))
    assert "map_sets" not in result.choices
    assert result.arrays["maps"].shape == (8, *TALL)


@pytest.mark.parametrize("method", ["zero-filled", "mean", "sense", "l+s", "altgdmin", "procrustes-flow"])
def test_every_method_takes_two_sets(method):
    images = np.repeat(FOLDED[:1], 4, 0)
    assert error(recon.reconstruct(scan_of(images), method=method), images) < 0.02


def test_a_single_frame_with_calibration_lines_unfolds():
    rows = np.arange(HEIGHT)[None, :, None]
    result = recon.reconstruct(scan_of(FOLDED[:1], (rows % 2 == 0) | (abs(rows - HEIGHT // 2) < 9)))
    assert result.choices["map_sets"] == 2
    assert error(result, FOLDED[:1]) < 0.05


def test_a_volume_unfolds():
    images = coil_images(2, (12, 36, 20), 21, 6)
    result = recon.reconstruct(scan_of(images), axes="time,coil,z,y,x")
    assert result.arrays["maps"].shape == (2, 6, 12, 21, 20)
    assert error(result, images) < 0.03


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"map_sets": 9}, "need as many coils"), ({"map_sets": 2, "maps": FOLDED[0]}, "given maps hold 1")],
)
def test_impossible_sets_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        recon.reconstruct(scan_of(FOLDED, LINES), **options)


def test_maps_that_fade_out_do_not_light_up_the_noise():
    radius, truth = np.hypot(*coordinates(TALL)), blobs(4, TALL)
    maps = gaussian_coils(4, TALL)
    faded = maps * np.clip(10 * (1.05 - radius), 0, 1) ** 3
    result = recon.reconstruct(scan_of(truth[:, None] * maps), maps=faded, axes="time,coil,y,x")
    assert abs(result.images[:, radius > 0.97]).max() < 10 * NOISE
    assert relative_error(result.images, truth) < 0.03


def test_weak_maps_over_clear_signal_are_still_divided_out():
    truth, maps = 30 * blobs(4, TALL), gaussian_coils(4, TALL) * 10 ** coordinates(TALL)[0]
    result = recon.reconstruct(scan_of(truth[:, None] * maps), maps=maps, axes="time,coil,y,x")
    assert relative_error(result.images, truth) < 0.005


def test_wrong_maps_are_named():
    maps = gaussian_coils(8, TALL)
    scan = scan_of(blobs(8, TALL)[:, None] * maps, interleaved(8, TALL[0], 2))
    with pytest.warns(ReconWarning, match="given coil maps do not fit"):
        recon.reconstruct(scan, maps=maps[::-1])


def test_a_frame_with_spikes_is_named():
    scan = scan_of(coil_images(height=TALL[0]), interleaved(8, TALL[0], 2))
    scan[5, :, 1:20:2, 7] += complex_noise((8, 10))
    with pytest.warns(ReconWarning, match="frames 5, counted from 0"):
        recon.reconstruct(scan, maps=gaussian_coils(8, TALL))


def test_even_intensity_takes_out_the_shading_and_keeps_the_contrast():
    y, x = coordinates((64, 64))
    body, dark = np.hypot(y, x) < 0.85, np.hypot(y - 0.2, x) < 0.15
    loops = 1.25 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]
    scan = scan_of(((body - 0.5 * dark) / (x + 1j * y - loops) ** 2)[None])
    plain, even = (abs(recon.reconstruct(scan, even_intensity=on).images[0]) for on in (False, True))
    tissue = (np.hypot(y, x) < 0.8) & ~dark
    assert plain[tissue].max() > 2.5 * plain[tissue].min()
    assert even[tissue].max() < 1.4 * even[tissue].min()
    assert even[dark].mean() / even[32, 32] == pytest.approx(0.5, abs=0.03)


def test_a_slight_fold_under_breathing_gets_its_second_set(tmp_path):
    flags = "--realistic --breathing 30 --duration 2 --size 64 --frames 10 --sampling lines:4 --phase-fov 0.7"
    assert run(["simulate", "mri", "-o", str(tmp_path / "scan.mrd"), *flags.split()]) == 0
    result = recon.reconstruct(tmp_path / "scan.mrd", reference=tmp_path / "scan_truth.npy")
    assert result.choices["map_sets"] == 2 and result.scores.psnr > 35
