import nibabel
import numpy as np
import pytest

import recon
from recon import InputError
from recon.io.kspace.opening import open_kspace
from recon.mri.trajectories import stacks
from recon.options.reading import KSpaceOptions
from tests.mrd_files import Mrd, dft
from tests.off_grid_files import arms, as_mrd, body, error, golden_spokes, measured, pairs

SIZE, PROFILE = 16, np.array([0.2, 0.6, 1, 0.8, 0.5, 0.3])
K = golden_spokes(2, 13, 32)
PLANE, ALONG = measured(body(SIZE, 2), K, coils=2), dft(PROFILE, (0,))
PLACED = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1), "position": (5, 6, 7)}


def stack(folder, partitions=range(6), plane=PLANE, positions=lambda z: pairs(K), counted=True, **header):
    mrd = Mrd(
        **{"encoded": (SIZE, SIZE, 6), "encoded_mm": (32, 32, 18), "recon_mm": (32, 32, 18), **header},
        trajectory="radial",
    )
    for z in partitions:
        as_mrd(plane * ALONG[z], positions(z), SIZE, mrd, kspace_encode_step_2=z * counted, **PLACED)
    return mrd.write_quickly(folder / "scan.h5")


def profile(path, **options):
    (series,) = open_kspace(path, KSpaceOptions(**options)).series
    assert series.stacked
    return np.array([np.vdot(PLANE, series.read_slice(z).data) for z in range(series.slices)]) / np.vdot(
        PLANE, PLANE
    )


@pytest.mark.parametrize("k", [K, arms(4, 120, 2)])
def test_a_stack_gives_a_volume_with_its_geometry(tmp_path, k):
    series = body(SIZE, len(k))
    result = recon.reconstruct(stack(tmp_path, plane=measured(series, k, 2), positions=lambda z: pairs(k)))
    assert error(result.images, series[:, None] * PROFILE[:, None, None]) < 0.06
    recon.save(result, tmp_path / "out.nii")
    affine = nibabel.load(tmp_path / "out.nii").affine
    np.testing.assert_allclose(affine @ (8, 8, 3, 1), (-5, -6, 7, 1), atol=1e-4)
    np.testing.assert_allclose(abs(affine.diagonal()), (2, 2, 3, 1))


def test_slices_are_the_same_in_batches_of_any_size(tmp_path, monkeypatch):
    monkeypatch.setattr(stacks, "_BATCH_BYTES", 4 * 8 * PLANE.size)
    np.testing.assert_allclose(profile(stack(tmp_path)), PROFILE, atol=1e-5)


def test_partitions_that_partial_fourier_leaves_out_stay_empty(tmp_path):
    np.testing.assert_allclose(
        dft(profile(stack(tmp_path, range(2, 6))), (0,)), ALONG * [0, 0, 1, 1, 1, 1], atol=1e-5
    )


def test_oversampling_along_z_is_cropped(tmp_path):
    path = stack(tmp_path, recon=(SIZE, SIZE, 4), recon_mm=(32, 32, 12))
    np.testing.assert_allclose(profile(path), PROFILE[1:5], atol=1e-5)


def test_kz_stands_in_for_missing_counters(tmp_path):
    def with_kz(z):
        return np.concatenate([pairs(K), np.full((*K.shape, 1), (z - 3) / 6)], axis=-1)

    np.testing.assert_allclose(profile(stack(tmp_path, positions=with_kz, counted=False)), PROFILE, atol=1e-5)


def test_a_stack_without_positions_gets_its_spokes_and_a_field_map(tmp_path):
    np.save(tmp_path / "hertz.npy", 10 * np.arange(6)[:, None, None] * np.ones((SIZE, SIZE)))
    options = KSpaceOptions(field_map=tmp_path / "hertz.npy", dwell_time=5)
    kspace = open_kspace(stack(tmp_path, positions=lambda z: None), options).series[0].read_slice(4)
    np.testing.assert_allclose(kspace.trajectory[..., ::-1], pairs(K), atol=1e-5)
    np.testing.assert_allclose(kspace.off_resonance, np.full((SIZE, SIZE), 40 * 5e-6), rtol=1e-5)


def test_a_simulated_stack_comes_back_with_its_delays():
    scan = recon.simulate(
        sampling="radial:21", partitions=3, size=24, frames=3, coils=3, gradient_delays="0.7,-0.4"
    )
    result = recon.reconstruct(scan)
    assert error(result.images, scan.truth) < 0.12
    found = result.choices["gradient_delays"].split()[0].split(",")
    np.testing.assert_allclose(list(map(float, found)), (0.7, -0.4, 0), atol=0.03)


def test_an_array_with_z_is_a_stack(tmp_path):
    np.save(tmp_path / "k.npy", PLANE[:, :, None] * ALONG[:, None, None])
    np.save(tmp_path / "t.npy", K)
    found = profile(tmp_path / "k.npy", trajectory=tmp_path / "t.npy", axes="time,coil,z,y,x")
    np.testing.assert_allclose(found, PROFILE, atol=1e-5)


def test_a_scan_that_stops_within_a_spoke_drops_that_spoke(tmp_path):
    mrd = Mrd((SIZE, SIZE, 6), trajectory="radial")
    for z in range(6):
        kept = np.s_[: 13 - (z > 3)]
        as_mrd(PLANE[:1, :, kept] * ALONG[z], pairs(K)[:1, kept], SIZE, mrd, kspace_encode_step_2=z)
    kspace = open_kspace(mrd.write_quickly(tmp_path / "scan.h5")).series[0].read_slice(2)
    assert kspace.mask[0, :, 0].tolist() == [True] * 12 + [False]
    np.testing.assert_allclose(kspace.data[0, :, :12], PLANE[0, :, :12], atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"partitions": (0, 2, 3, 4)}, "undersampling along kz"),
        ({"partitions": (0, 1)}, "partitions run from -3 to -2"),
        ({"positions": lambda z: pairs(K * np.exp(0.1j * z))}, "turn from one partition to the next"),
        ({"positions": lambda z: np.concatenate([pairs(K), K.real[..., None]], -1)}, "3D non-Cartesian"),
    ],
)
def test_what_does_not_split_into_slices_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        profile(stack(tmp_path, **changes))


def test_slabs_that_only_the_counters_show_are_kept_apart(tmp_path):
    mrd = Mrd(encoded=(SIZE, SIZE, 1), encoded_mm=(32, 32, 18), recon_mm=(32, 32, 18), trajectory="radial")
    for slab, z in np.ndindex(2, 6):
        placed = PLACED | {"position": (5, 6, 7 + 18 * slab)}
        as_mrd(
            PLANE * ALONG[z] * (1 + slab), pairs(K), SIZE, mrd, kspace_encode_step_2=z, slice=slab, **placed
        )
    first, second = open_kspace(mrd.write_quickly(tmp_path / "slabs.h5")).series
    assert (first.label, second.label) == ("", "slab1")
    np.testing.assert_allclose(second.read_slice(2).data, 2 * first.read_slice(2).data, atol=1e-4)
