"""Axes, layouts, maps and masks of k-space arrays."""

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from recon.containers.kspace import KSpace
from recon.errors import InputError, ReconWarning
from recon.io.kspace.opening import open_kspace
from recon.io.kspace.writing import write_kspace
from recon.options.reading import KSpaceOptions
from tests.array_files import first_slice, lines, noise, spokes, write_h5, write_mat73, write_pair
from tests.mrd_files import Mrd, coil_images, dft, marked_series

FULL, MAPS, MASK = noise(3, 4, 10, 12), noise(4, 10, 12, seed=1), lines(3, 10, 12)
DATA = FULL * MASK[:, None]
NAMES = ("time", "coil", "y", "x")


def saved(path, array):
    if path.suffix == ".mat":
        scipy.io.savemat(path, {"a": array})
    else:
        np.save(path, array)
    return path


@given(st.permutations(range(4)), st.sampled_from([".npy", ".mat"]))
def test_any_order_reads_with_axes_and_turns_its_companions_alike(tmp_path, order, suffix):
    full, maps, mask = (
        FULL[..., :10],
        MAPS[None, ..., :10],
        noise(3, 1, 10, 10).real > 0,
    )  # square: sizes cannot tell
    files = {
        name: saved(tmp_path / f"{name}{suffix}", array.transpose(order).squeeze())
        for name, array in {"path": full, "maps": maps, "mask": mask}.items()
    }
    kspace = first_slice(**files, axes=",".join(NAMES[axis] for axis in order))
    np.testing.assert_array_equal(kspace.data_on_grid(), full * mask)
    np.testing.assert_array_equal(kspace.maps, maps[0])
    assert kspace.data_on_grid().flags.c_contiguous


def test_a_companion_that_names_its_axes_keeps_them(tmp_path):
    mask = noise(10, 10).real > 0
    files = {
        "path": saved(tmp_path / "k.mat", FULL[..., :10]),
        "mask": write_pair(tmp_path / "m", mask, [1, 0]),
    }
    np.testing.assert_array_equal(first_slice(**files, axes="time,coil,y,x").mask_on_grid()[0], mask)


def test_four_axes_follow_the_convention_and_say_so(tmp_path):
    scan = open_kspace(saved(tmp_path / "k.npy", DATA))
    assert scan.details["axes"].startswith("time 3, coil 4, y 10, x 12 (assumed by convention")
    np.testing.assert_array_equal(
        scan.series[0].read_slice(0).mask_on_grid(), MASK
    )  # masking left -0.0 in DATA


@pytest.mark.parametrize(
    ("name", "array", "example"),
    [
        ("k.npy", DATA[:, 0], "time,y,x or z,y,x"),
        ("k.npy", DATA.swapaxes(0, 1), None),
        ("k.npy", noise(32, 32, 5, 4), None),
        ("k.npy", noise(2, 3, 4, 10, 12), "time,coil,z,y,x or slice,time,coil,y,x"),
        ("k.mat", FULL.T, "x,y,time,coil or x,y,coil,time"),
        ("k.mat", DATA.T, "x,y,coil,time or x,y,z,time"),
    ],
)
def test_ambiguous_axes_are_never_guessed(tmp_path, name, array, example):
    advice = f"for example {example}" if example else "from x, y, z, coil, slice and time"
    with pytest.raises(InputError, match=f"ambiguous; .* --axes, {advice}"):
        open_kspace(saved(tmp_path / name, array))


@pytest.mark.parametrize("order", [(1, 0, 2, 3), (0, 2, 3, 1), (1, 2, 3, 0), (2, 1, 0, 3)])
def test_an_unusual_order_is_taken_where_the_signal_shows_it(tmp_path, order):
    kspace = dft(coil_images(marked_series(6, 32, 40), 4), (-2, -1)) * lines(6, 32, 40)[:, None]
    read = first_slice(saved(tmp_path / "k.npy", kspace.transpose(order)))
    np.testing.assert_array_equal(read.data_on_grid(), kspace.astype(np.complex64))


@pytest.mark.parametrize(
    ("suffix", "array", "expected"),
    [(".mat", FULL.T, FULL), (".mat", FULL.transpose(3, 2, 0, 1), FULL), (".npy", FULL[0], FULL[:1])],
)
def test_the_size_of_the_maps_settles_the_axes(tmp_path, suffix, array, expected):
    kspace = first_slice(saved(tmp_path / f"k{suffix}", array), maps=saved(tmp_path / "maps.npy", MAPS))
    np.testing.assert_array_equal(kspace.data_on_grid(), expected)


def test_the_sampling_tells_a_volume_from_slices(tmp_path):
    volume = noise(2, 3, 4, 10, 12) * lines(4, 10, 12)
    assert open_kspace(saved(tmp_path / "k.npy", volume)).series[0].shape == volume.shape
    series = open_kspace(saved(tmp_path / "k.npy", np.stack([DATA, 2 * DATA]))).series[0]
    np.testing.assert_array_equal(series.read_slice(1).data_on_grid(), 2 * DATA)


def test_axes_that_contradict_the_sampling_warn(tmp_path):
    with pytest.warns(ReconWarning, match="not sampled alike"):
        open_kspace(saved(tmp_path / "k.npy", DATA), KSpaceOptions(axes="coil,time,y,x"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": "time,y,x"}, "has 4 axes"),
        ({"axes": "tme,coil,y,x"}, "did you mean 'time'"),
        ({"axes": "x,coil,y,x"}, "x twice"),
        ({"key": "kspace"}, "leave out --key"),
        ({"spokes_per_frame": 2}, "is Cartesian"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        first_slice(saved(tmp_path / "k.npy", DATA), **options)


@pytest.mark.parametrize("time", [5, 6, 7, 10, 11])
def test_bart_has_time_on_any_of_its_time_axes(tmp_path, time):
    path = write_pair(tmp_path / "k", np.stack([DATA, 2 * DATA]), [13, time, 3, 1, 0])
    maps = write_pair(tmp_path / "maps", np.stack([[MAPS, 0 * MAPS], [3 * MAPS, MAPS]]), [13, 4, 3, 1, 0])
    scan = open_kspace(path, KSpaceOptions(maps=maps))
    np.testing.assert_array_equal(scan.series[0].read_slice(1).data_on_grid(), 2 * DATA)
    np.testing.assert_array_equal(scan.series[0].read_slice(1).maps, [3 * MAPS, MAPS])
    assert "set 2" in scan.details["maps"]
    assert {file.name for file in scan.sources} == {"k.cfl", "k.hdr", "maps.cfl", "maps.hdr"}


@pytest.mark.parametrize(
    ("dimensions", "cause"),
    [([10, 5, 1, 0], "several time axes"), ([14, 3, 1, 0], "axis 14"), ([10, 3, 2, 1], "give --trajectory")],
)
def test_unclear_bart_dimensions_need_axes(tmp_path, dimensions, cause):
    path = write_pair(tmp_path / "k", DATA, dimensions)
    maps = write_pair(tmp_path / "maps", MAPS, [3, *dimensions[2:]])
    with pytest.raises(InputError, match=cause):
        open_kspace(path)
    kspace = first_slice(path, axes="x,y,coil,time", maps=maps)
    np.testing.assert_array_equal(kspace.data_on_grid(), DATA)
    np.testing.assert_array_equal(kspace.maps, MAPS)


@pytest.mark.parametrize(
    ("name", "key", "mask_name", "mask_key"),
    [
        ("cine.mat", "kspace_sub04", "cine_mask.mat", "mask04"),
        ("UnderSample_Task2/P1/cine_kus_R8.mat", "kus", "Mask_Task2/P1/cine_mask_R8.mat", "mask"),
    ],
)
def test_cmrxrecon_finds_its_mask_and_reads_one_slice(tmp_path, name, key, mask_name, mask_key):
    mask = noise(3, 10, 12).real > 0
    data = np.stack([FULL, 2 * FULL], axis=1) * mask[:, None, None]
    data[..., 0] = 0  # measured, yet zero
    for file, content in ((name, {key: data.T}), (mask_name, {mask_key: mask.T.astype(float)})):
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        write_mat73(tmp_path / file, **content)
    scan = open_kspace(tmp_path / name)
    np.testing.assert_array_equal(scan.series[0].read_slice(1).data_on_grid(), data[:, 1])
    np.testing.assert_array_equal(scan.series[0].read_slice(1).mask_on_grid(), mask)
    assert tmp_path / mask_name in scan.sources


def test_cmrxrecon_of_one_coil_has_no_coil_axis(tmp_path):
    series = open_kspace(write_mat73(tmp_path / "cine.mat", kspace_single_full=FULL.T)).series[0]
    assert (series.slices, series.shape) == (4, (3, 1, 10, 12))


@pytest.mark.parametrize(("rows", "inverse"), [(9, True), (10, True), (10, False)])
def test_l_plus_s_gets_the_sign_that_fits_its_maps(tmp_path, rows, inverse):
    coil_images = noise(3, 1, rows, 12) * MAPS[:, :rows]
    kdata = dft(coil_images.conj(), (-2, -1)).conj() if inverse else dft(coil_images, (-2, -1))
    scipy.io.savemat(tmp_path / "k.mat", {"kdata": kdata.transpose(3, 2, 0, 1), "b1": MAPS[:, :rows].T})
    scan = open_kspace(tmp_path / "k.mat")
    np.testing.assert_allclose(
        scan.series[0].read_slice(0).data_on_grid(), dft(coil_images, (-2, -1)), atol=1e-5
    )
    assert ("inverse FFT" in scan.details["sign"]) == inverse


@pytest.mark.parametrize(
    "mask", [MASK, MASK[0], MASK[..., 0], MASK[0, :, 0], MASK[:, None, :, :1], 1.0 * (DATA != 0)]
)
def test_masks_of_lines_and_of_one_frame_are_broadcast(tmp_path, mask):
    kspace = first_slice(saved(tmp_path / "k.npy", FULL), mask=saved(tmp_path / "mask.npy", mask))
    expected = MASK if len(mask) == 3 else MASK[[0, 0, 0]]
    np.testing.assert_array_equal(kspace.mask_on_grid(), expected)
    np.testing.assert_array_equal(kspace.data_on_grid(), FULL * expected[:, None])


@pytest.mark.parametrize("undersampled", [False, True])
def test_a_mask_with_dc_in_the_corner_is_centred(tmp_path, undersampled):
    mask = np.zeros((32, 32), bool)
    mask[[5, 14, 15, 16, 17, 18, 24]] = True
    path = saved(tmp_path / "k.npy", noise(1, 2, 32, 32) * (mask | (not undersampled)))
    np.testing.assert_array_equal(
        first_slice(path, mask=saved(tmp_path / "m.npy", mask)).mask_on_grid()[0], mask
    )
    with pytest.warns(ReconWarning, match="corner"):
        kspace = first_slice(path, mask=saved(tmp_path / "m.npy", np.fft.ifftshift(mask)))
    np.testing.assert_array_equal(kspace.mask_on_grid()[0], mask)


def test_a_mask_of_another_scan_warns(tmp_path):
    with pytest.warns(ReconWarning, match="50% of the samples"):
        first_slice(saved(tmp_path / "k.npy", DATA), mask=saved(tmp_path / "m.npy", np.ones((10, 12))))


def test_kspace_with_dc_in_the_corner_warns(tmp_path):
    with pytest.warns(ReconWarning, match="fftshift"):
        first_slice(saved(tmp_path / "k.npy", np.fft.fft2(10 + FULL)))


def test_maps_and_masks_apply_to_scanner_files(tmp_path):
    path = Mrd((12, 10, 1), (6, 10, 1)).add_frames(DATA).write(tmp_path / "scan.h5")
    files = {
        "maps": saved(tmp_path / "maps.npy", MAPS[..., :6]),
        "mask": saved(tmp_path / "m.npy", np.arange(10) < 5),
    }
    whole, kspace = first_slice(path), first_slice(path, **files)
    np.testing.assert_array_equal(kspace.mask_on_grid(), whole.mask & (np.arange(10) < 5)[:, None])
    np.testing.assert_array_equal(kspace.maps, MAPS[..., :6])


def test_maps_saved_by_matlab_as_v73_load(tmp_path, shared_data):
    path = shared_data / "mat73-maps" / "sens.mat"
    with h5py.File(path) as file:
        expected = (file["sens"]["real"] + 1j * file["sens"]["imag"])[:, 0]
    maps = first_slice(saved(tmp_path / "k.npy", noise(1, 32, 64, 64)), maps=path).maps
    np.testing.assert_allclose(maps, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "axes", "shape", "fraction"),
    [
        ("t2mapping_lactate_retrospective_data", "x,y,time", (20, 1, 70, 140), 1),
        ("t2mapping_urea_prospective_data", "x,y,time", (20, 1, 140, 280), 0.5),
        ("kspace_n15urea_prospective", "x,y,z,time", (13, 1, 12, 40, 80), 0.4),
    ],
)
def test_measured_carbon13_reads(shared_data, name, axes, shape, fraction):
    kspace = first_slice(shared_data / "carbon13" / f"{name}.mat", axes=axes)
    assert (kspace.data_on_grid().shape, kspace.mask_on_grid().mean()) == (
        shape,
        pytest.approx(fraction, abs=0.02),
    )


K = spokes(30, 12).reshape(3, 10, 12)
WRITTEN = {
    "lines": KSpace.from_grid(DATA, MASK, maps=MAPS),
    "one frame and coil": KSpace.from_grid(DATA[:1, :1], MASK[:1]),
    "volume": KSpace.from_grid(noise(2, 3, 4, 5, 6), np.ones((2, 4, 5, 6), bool)),
    "radial": KSpace(data=DATA, mask=MASK, grid=(14, 9), trajectory=np.stack([K.imag, K.real], -1)),
}


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".mat", ".cfl"])
@pytest.mark.parametrize("name", WRITTEN)
def test_written_kspace_reads_back_with_no_options(tmp_path, name, suffix):
    files = write_kspace(WRITTEN[name], tmp_path / f"k{suffix}")
    kspace = first_slice(files[0])
    for field, expected in vars(WRITTEN[name]).items():
        if expected is None:
            assert getattr(kspace, field) is None
        else:
            np.testing.assert_allclose(getattr(kspace, field), expected, atol=1e-6)


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".mat", ".cfl"])
def test_a_newer_format_version_is_refused(tmp_path, monkeypatch, suffix):
    with monkeypatch.context() as patch:
        patch.setattr("recon.io.kspace.writing.FORMAT_VERSION", 2)
        write_kspace(WRITTEN["lines"], tmp_path / f"k{suffix}")
    with pytest.raises(InputError, match="format version 2"):
        open_kspace(tmp_path / f"k{suffix}")


def test_real_arrays_are_not_kspace(tmp_path):
    with pytest.raises(InputError, match="recon simulate mri"):
        open_kspace(write_h5(tmp_path / "a.h5", data=abs(FULL)))


def bump(*shape):
    """Falls off from N // 2 along every axis, as k-space does."""
    axes = np.meshgrid(*((np.arange(size) - size // 2) / size for size in shape), indexing="ij")
    return np.exp(-30 * sum(axis**2 for axis in axes)).astype(np.complex64)


SERIES = np.ones((6, 1, 1), np.float32) * bump(10, 12)
BOLUS = bump(6, 10, 12)


@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_frames_of_one_coil_are_told_from_a_volume_by_their_even_signal(tmp_path, suffix):
    def stored(name, array):
        return saved(tmp_path / f"{name}{suffix}", array.T if suffix == ".mat" else array)

    mask = lines(6, 10, 12)
    np.testing.assert_array_equal(first_slice(stored("k", SERIES * mask)).data_on_grid()[:, 0], SERIES * mask)
    np.testing.assert_array_equal(
        first_slice(stored("k", SERIES), mask=stored("m", mask)).mask_on_grid(), mask
    )
    np.testing.assert_array_equal(first_slice(stored("k", SERIES)).data_on_grid()[:, 0], SERIES)
    with pytest.raises(InputError, match="ambiguous"):
        open_kspace(stored("k", BOLUS * mask))


@pytest.mark.parametrize(
    ("block", "slices", "shape"), [(BOLUS, 1, (2, 3, 6, 10, 12)), (SERIES, 2, (3, 6, 10, 12))]
)
def test_the_signal_tells_a_full_volume_from_slices(tmp_path, block, slices, shape):
    series = open_kspace(saved(tmp_path / "k.npy", np.tile(block, (2, 3, 1, 1, 1)))).series[0]
    assert (series.slices, series.shape) == (slices, shape)


def test_numpy_order_in_a_mat_file_is_suggested(tmp_path):
    with pytest.raises(InputError, match="for example time,coil,y,x"):
        open_kspace(saved(tmp_path / "k.mat", np.tile(SERIES, (3, 1, 1, 1))))


def test_samples_in_one_list_for_each_frame(tmp_path):
    np.savez(tmp_path / "k.npz", kspace=FULL.reshape(3, 4, -1), ktraj=K.reshape(3, -1), sens_maps=MAPS)
    kspace = first_slice(tmp_path / "k.npz")
    np.testing.assert_array_equal(kspace.data_on_grid(), FULL.reshape(3, 4, 1, -1))
    np.testing.assert_allclose(kspace.trajectory[..., 1].ravel(), K.real.ravel(), atol=1e-6)
    np.testing.assert_array_equal(kspace.maps, MAPS)


def test_a_scan_that_is_to_be_binned_has_no_time_axis(tmp_path):
    np.savez(tmp_path / "k.npz", kspace=FULL[0], traj=K[0])
    kspace = first_slice(tmp_path / "k.npz", spokes_per_frame=5)
    np.testing.assert_array_equal(kspace.data_on_grid()[1], FULL[0, :, 5:])


@pytest.mark.parametrize(
    "arrays", [{"kspace": np.stack([FULL.real, FULL.imag], -1)}, {"k_real": FULL.real, "k_imag": FULL.imag}]
)
def test_real_and_imaginary_parts_are_to_be_joined(tmp_path, arrays):
    with pytest.raises(InputError, match="join its real and imaginary parts"):
        open_kspace(write_h5(tmp_path / "a.h5", **arrays))


def test_wrong_maps_are_told_the_order_of_their_own_format(tmp_path):
    with pytest.raises(InputError, match=r"4 coils of 10 × 12 \(coils first"):
        first_slice(saved(tmp_path / "k.npy", DATA), maps=saved(tmp_path / "m.npy", MAPS.transpose(1, 2, 0)))


def test_a_gif_is_not_called_damaged(tmp_path):
    (tmp_path / "film.gif").write_bytes(b"GIF89a" + bytes(30))
    with pytest.raises(InputError, match="only for viewing"):
        open_kspace(tmp_path / "film.gif")


def test_volumes_of_one_coil_that_pass_for_coils_warn(tmp_path):
    with pytest.warns(ReconWarning, match="--axes time,z,y,x"):
        open_kspace(saved(tmp_path / "k.npy", np.stack([BOLUS, BOLUS])))


def test_many_coils_of_a_small_image_pass_if_the_signal_shows_the_plane(tmp_path):
    kspace = np.tile(SERIES[0], (2, 40, 1, 1))
    assert open_kspace(saved(tmp_path / "k.npy", kspace)).series[0].shape == kspace.shape


def test_maps_on_an_interpolated_matrix_keep_their_strength(tmp_path):
    mrd = Mrd((16, 16, 1), (32, 32, 1), (200, 200, 5), (200, 200, 5))
    path = mrd.add_frames(dft(coil_images(marked_series(2, 16, 16), 2), (2, 3))).write_quickly(
        tmp_path / "k.h5"
    )
    maps = first_slice(path, maps=saved(tmp_path / "maps.npy", np.full((2, 32, 32), 0.6j))).maps
    np.testing.assert_allclose(maps, np.full((2, 16, 16), 0.6j), atol=1e-6)
