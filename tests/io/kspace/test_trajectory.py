"""Non-Cartesian k-space: the forms and units of trajectories, grids, and binning."""

import numpy as np
import pytest
import scipy.io

from recon.errors import InputError, ReconWarning
from recon.io.kspace.opening import open_kspace
from recon.io.listing import read_array
from recon.options.reading import KSpaceOptions
from tests.array_files import bart, first_slice, noise, sampled, spokes, write_pair
from tests.mrd_files import Mrd

K, DATA = spokes(14, 16), noise(1, 3, 14, 16)
POSITIONS = np.stack([K.imag, K.real], axis=-1)[None]
PAIRS = np.stack([K.real, K.imag], axis=-1)


def opened(folder, trajectory, **options):
    np.save(folder / "k.npy", DATA)
    np.save(folder / "t.npy", trajectory)
    return open_kspace(folder / "k.npy", KSpaceOptions(trajectory=folder / "t.npy", **options))


@pytest.mark.parametrize(
    ("units", "scale"), [("cycles-per-pixel", 1), ("radians", 2 * np.pi), ("cycles-per-fov", 16)]
)
@pytest.mark.parametrize(
    "form", [K, K[None], PAIRS, np.moveaxis(PAIRS, -1, 0), np.dstack([PAIRS, 0 * K.real])]
)
def test_every_form_and_unit_gives_the_same_positions(tmp_path, form, units, scale):
    scan = opened(tmp_path, scale * form)
    kspace = scan.series[0].read_slice(0)
    np.testing.assert_allclose(kspace.trajectory, POSITIONS, atol=1e-6)
    assert kspace.grid == (16, 16)
    assert f"{units} (detected)" in scan.details["trajectory"]


def test_stated_units_settle_what_cannot_be_detected(tmp_path):
    with pytest.raises(InputError, match=r"reaches 1.5, .* --trajectory-units"):
        opened(tmp_path, 3 * K)
    kspace = opened(tmp_path, 2 * K, trajectory_units="radians", matrix=20).series[0].read_slice(0)
    np.testing.assert_allclose(kspace.trajectory, POSITIONS / np.pi, atol=1e-6)


def test_wrong_units_are_refused_and_never_wrapped(tmp_path):
    with pytest.raises(InputError, match=r"6\.28 times the edge"):
        opened(tmp_path, 2 * np.pi * K, trajectory_units="cycles-per-pixel", matrix=16).series[0].read_slice(
            0
        )


def test_a_smaller_matrix_leaves_out_the_outer_samples(tmp_path):
    with pytest.warns(ReconWarning, match="left out"):
        kspace = opened(tmp_path, 16 * K, matrix=8).series[0].read_slice(0)
    np.testing.assert_array_equal(kspace.mask, abs(POSITIONS).max(axis=-1) <= 0.25)
    np.testing.assert_array_equal(kspace.data, DATA * kspace.mask[:, None])


@pytest.mark.parametrize(
    ("trajectory", "cause"),
    [
        (K[:, :15], "does not fit"),
        (np.dstack([PAIRS, K.real]), "only 2D"),
        (K * np.nan, "non-finite"),
        (K * np.exp(1j * np.arange(16)), "give --matrix"),
    ],
)
def test_unusable_trajectories_are_refused(tmp_path, trajectory, cause):
    with pytest.raises(InputError, match=rf"t\.npy: .*{cause}"):
        opened(tmp_path, trajectory)


def test_grasp_is_binned_in_the_order_of_acquisition(tmp_path):
    maps = noise(3, 8, 10)
    scipy.io.savemat(tmp_path / "k.mat", {"kdata": DATA[0].T, "k": K.T, "w": abs(K.T), "b1": maps.T})
    scan = open_kspace(tmp_path / "k.mat", KSpaceOptions(spokes_per_frame=4))
    kspace = scan.series[0].read_slice(0)
    assert (scan.series[0].shape, kspace.data.shape, kspace.grid) == ((3, 3, 4, 16), (3, 3, 4, 16), (8, 10))
    np.testing.assert_array_equal(kspace.data[2], DATA[0, :, 8:12])
    np.testing.assert_allclose(kspace.trajectory[2], POSITIONS[0, 8:12], atol=1e-6)
    np.testing.assert_array_equal(kspace.maps, maps)
    assert "the last 2 are left out" in scan.details["binning"]
    with pytest.raises(InputError, match="14 readouts, fewer than"):
        first_slice(tmp_path / "k.mat", spokes_per_frame=15)


def test_what_bart_samples_is_the_dft_at_the_positions_read(tmp_path):
    write_pair(tmp_path / "images", noise(2, 3, 16, 16), [10, 3, 1, 0])
    bart(tmp_path, "traj -r -G -x 16 -y 5 -t 2 traj", "nufft traj images k")
    kspace = first_slice(tmp_path / "k", trajectory=tmp_path / "traj")
    images = read_array(tmp_path / "images").squeeze().T
    k = kspace.trajectory[..., 1] + 1j * kspace.trajectory[..., 0]
    expected = np.stack([sampled(*frame) for frame in zip(images, k)])
    assert kspace.grid == (16, 16)
    assert np.linalg.norm(kspace.data - expected) < 0.06 * np.linalg.norm(expected)


@pytest.mark.parametrize("scale", [1, 2 * np.pi, 16, 32])
def test_ismrmrd_trajectories_get_their_units_here_too(tmp_path, scale):
    mrd = Mrd((32, 32, 1), (16, 16, 1), trajectory="radial")  # N of ±N/2 may be either matrix
    for spoke in range(14):
        mrd.add(DATA[0, :, spoke], spoke, positions=scale * PAIRS[spoke])
    kspace = first_slice(mrd.write(tmp_path / "scan.h5"), spokes_per_frame=7)
    np.testing.assert_allclose(kspace.trajectory, POSITIONS.reshape(2, 7, 16, 2), atol=1e-6)


def test_a_measured_radial_scan_opens_with_no_options(shared_data):
    kspace = first_slice(shared_data / "radial-heart" / "radial_cardiac_25_projections.mat")
    assert (kspace.data.shape, kspace.grid, kspace.mask.all()) == ((1, 12, 25, 256), (256, 256), True)
