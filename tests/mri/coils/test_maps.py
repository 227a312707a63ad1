from dataclasses import replace

import numpy as np
import pytest

from recon.containers.kspace import KSpace
from recon.errors import InputError, ReconWarning
from recon.mri.coils.calibration import centre_of
from recon.mri.coils.espirit import espirit, interpolate
from recon.mri.coils.maps import _strongest_frames, estimate_maps
from recon.mri.sampling import draw_mask, draw_trajectory
from recon.options.mri import Pattern
from tests.mri.scans import blobs, cartesian, coordinates, gaussian_coils, interleaved, relative_error

GRID = (41, 48)
COILS = gaussian_coils(4, GRID)


def estimated(scan, preset="default"):
    return estimate_maps(centre_of(scan), scan.grid, preset)[0]


def unexplained(maps, true_maps, images):
    """The share of the true coil images that no image times `maps` explains."""
    coil_images = true_maps * images.mean(0)
    return relative_error(maps * np.sum(maps.conj() * coil_images, axis=0), coil_images)


def test_espirit_alone_finds_the_maps():
    images = blobs(1, GRID)
    scan = cartesian(images, COILS, noise=0.005)
    assert unexplained(interpolate(espirit(scan.data[0], scan.mask[0]).maps, GRID), COILS, images) < 0.01


def test_maps_have_unit_norm_everywhere_and_leave_the_image_phase_smooth():
    images = blobs(4, GRID)
    maps = estimated(cartesian(images, COILS, interleaved(4, 41, 2), noise=0.01))
    np.testing.assert_allclose(np.linalg.norm(maps, axis=0), 1, atol=1e-5)
    rim = (np.abs(images) > 0) & (np.abs(images) < 0.2)
    assert unexplained(maps, COILS, images * rim) < 0.05
    image = np.sum(maps.conj() * COILS, axis=0) * images[0]
    for step in (image[1:] * image[:-1].conj(), image[:, 1:] * image[:, :-1].conj()):
        assert np.abs(np.angle(step[step != 0])).max() < 0.2


def test_the_maps_do_not_take_on_the_phase_of_the_object():
    images, (y, x) = blobs(1, GRID), coordinates(GRID)
    plain, flowing = (estimated(cartesian(images * np.exp(1j * phase), COILS)) for phase in (0, 2 * x * y))
    agreement = np.sum(plain.conj() * flowing, axis=0)[np.abs(images[0]) > 0.3]
    assert np.abs(np.angle(agreement / agreement.mean())).max() < 0.05


def test_a_rough_start_leads_to_the_polynomials_of_a_careful_one(monkeypatch):
    images, cares = blobs(1, GRID), []
    scan = cartesian(images, COILS, noise=0.02)
    monkeypatch.setattr("recon.mri.coils.maps.espirit", lambda *own: cares.append(own[-1]) or espirit(*own))
    rough = unexplained(estimated(scan), COILS, images)
    assert cares == ["rough"]
    monkeypatch.setattr("recon.mri.coils.maps._EVEN_FIT", 2)
    assert rough < 1.05 * unexplained(estimated(scan), COILS, images)
    assert cares[-1] == "full"


def test_a_peak_far_off_centre():
    images = blobs(1, GRID) * np.exp(11j * np.pi * coordinates(GRID)[0])
    assert unexplained(estimated(cartesian(images, COILS, noise=0.005)), COILS, images) < 0.01


def test_an_object_that_fills_the_field_of_view():
    images = blobs(1, GRID) + 1
    assert unexplained(estimated(cartesian(images, COILS, noise=0.005)), COILS, images) < 0.005


def test_a_time_average_with_holes():
    images = blobs(1, GRID)
    lines = (np.arange(41) % 2 == 0) | (np.abs(np.arange(41) - 20) <= 1)
    assert unexplained(estimated(cartesian(images, COILS, lines[:, None], 0.005)), COILS, images) < 0.05


def test_a_change_of_contrast_is_taken_out_of_the_average():
    images = blobs(12, GRID) * np.linspace(0.3, 1.5, 12)[:, None, None]
    mask = draw_mask(Pattern("lines", 3), np.ones(images.shape, bool), np.random.default_rng(0))
    scan = cartesian(images, COILS, mask, noise=0.005)
    careful, fast = (unexplained(estimated(scan, preset), COILS, images) for preset in ("default", "fast"))
    assert careful < 0.7 * fast
    assert careful < 0.02


def test_an_inversion_recovery_whose_average_cancels():
    images = blobs(1, GRID)
    scan = cartesian(images * np.linspace(-1, 1, 12)[:, None, None], COILS, interleaved(12, 41, 2), 0.003)
    assert unexplained(estimated(scan), COILS, images) < 0.03


def test_separate_calibration_lines_serve_where_the_average_is_aliased():
    images = blobs(1, GRID)
    scan = cartesian(images, COILS, interleaved(1, 41, 2))
    with pytest.warns(ReconWarning, match="give --maps"):
        estimated(scan)
    lines = cartesian(1e-3 * np.abs(images), COILS, (np.abs(np.arange(41) - 20) < 8)[:, None]).data[0]
    maps, source = estimate_maps(centre_of(replace(scan, calibration=lines)), GRID)
    assert "calibration lines" in source
    assert unexplained(maps, COILS, images) < 0.02


def test_a_scan_that_misses_the_centre_has_no_maps():
    grid = (200, 8)
    scan = cartesian(blobs(1, grid), gaussian_coils(2, grid), np.abs(coordinates(grid)[0]) > 0.8)
    with pytest.raises(InputError, match="give --maps"):
        estimated(scan)


def test_a_volume():
    grid = (10, 20, 21)
    images, coils = blobs(1, grid), gaussian_coils(4, grid)
    assert unexplained(estimated(cartesian(images, coils, noise=0.005)), coils, images) < 0.02


@pytest.mark.parametrize("pattern", [Pattern("radial", 12), Pattern("spiral", 6)])
def test_samples_off_the_grid(pattern):
    grid = (32, 32)
    images, coils = blobs(4, grid), gaussian_coils(4, grid)
    trajectory = draw_trajectory(pattern, 4, 32)
    rows, columns = np.moveaxis(np.exp(-2j * np.pi * trajectory[..., None] * (np.arange(32) - 16)), -2, 0)
    data = np.einsum("tcyx,trsy,trsx->tcrs", images[:, None] * coils, rows, columns, optimize=True) / 32
    mask = np.ones(trajectory.shape[:-1], bool)
    scan = KSpace(data=data.astype(np.complex64), mask=mask, grid=grid, trajectory=trajectory)
    assert unexplained(estimated(scan), coils, images) < 0.03


@pytest.mark.parametrize("lowest, frames", [(1, 12), (-1, 6)])
def test_off_the_grid_half_of_the_frames_serve_only_where_the_average_cancels(lowest, frames):
    angles = np.arange(12 * 20).reshape(12, 20, 1) * 1.942
    radii = np.arange(-16, 16) / 32
    trajectory = np.stack([radii * np.sin(angles), radii * np.cos(angles)], -1).astype("f4")
    data = np.linspace(lowest, 1, 12)[:, None, None, None] * np.exp(-40 * radii**2) * np.ones((2, 20, 1))
    scan = KSpace(
        data=data.astype("c8"), mask=np.ones((12, 20, 32), bool), grid=(16, 16), trajectory=trajectory
    )
    assert len(_strongest_frames(scan).data) == frames
