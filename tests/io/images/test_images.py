import numpy as np
import pytest
import scipy.io
import tifffile

from recon.errors import InputError
from recon.io.images.reading import holds_kspace, read_images, read_roi
from recon.options.reading import ArrayOptions
from tests.array_files import lines, noise, write_h5, write_pair
from tests.mrd_files import dft, marked_series

IMAGES = noise(3, 8, 8)


def test_matlab_has_x_first_unless_axes_say_otherwise(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"new": IMAGES.T})
    np.testing.assert_array_equal(read_images(tmp_path / "a.mat").images, IMAGES)
    turned = read_images(tmp_path / "a.mat", ArrayOptions(axes="y,x,time"))
    np.testing.assert_array_equal(turned.images, IMAGES.swapaxes(1, 2))


def test_a_reference_is_turned_like_its_kspace_only_in_a_like_format(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"a": IMAGES.transpose(1, 2, 0)})
    np.save(tmp_path / "a.npy", IMAGES)
    for name in ("a.mat", "a.npy"):
        series = read_images(tmp_path / name, like=IMAGES.shape, beside=(tmp_path / "a.mat", "y,x,coil,time"))
        np.testing.assert_array_equal(series.images, IMAGES)


@pytest.mark.parametrize(("stored", "read"), [("u2", "f4"), ("f8", "f8"), (">c16", "c16")])
def test_precision_is_kept_and_a_picture_gains_its_frame_axis(tmp_path, stored, read):
    np.save(tmp_path / "a.npy", np.eye(4, dtype=stored))
    np.testing.assert_array_equal(
        read_images(tmp_path / "a.npy").images, np.eye(4, dtype=read)[None], strict=True
    )


def test_a_folder_of_tiffs_is_in_numerical_order(tmp_path):
    for number in range(1, 12):
        tifffile.imwrite(tmp_path / f"frame{number}.tif", np.full((4, 5), number, np.uint8))
    assert read_images(tmp_path).images[:, 0, 0].tolist() == list(range(1, 12))


def test_a_region_serves_all_frames_and_perhaps_one_slice(tmp_path):
    np.save(tmp_path / "roi.npy", np.ones((2, 8, 9)))
    assert read_roi(tmp_path / "roi.npy", (2, 5, 8, 9), sliced=True).shape == (2, 1, 8, 9)
    assert read_roi(tmp_path / "roi.npy", (5, 2, 8, 9)).shape == (1, 2, 8, 9)
    with pytest.raises(InputError, match=r"roi\.npy: has shape"):
        read_roi(tmp_path / "roi.npy", (5, 8, 9))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"a": IMAGES * np.nan}, "non-finite"),
        ({"a": np.arange(4)}, "not an image"),
        ({"ptychogram": 1}, "measurements"),
    ],
)
def test_what_is_no_image_series_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_images(write_h5(tmp_path / "a.h5", **content))


def test_kspace_is_told_from_complex_images_by_its_content(tmp_path):
    images = marked_series(4, 24, 21) * np.exp(0.05j * np.arange(21))
    kspace = dft(images, (-2, -1))
    for array, expected in [(images, False), (kspace, True), (kspace * lines(4, 24, 21), True)]:
        assert holds_kspace(write_pair(tmp_path / "a", array, [10, 1, 0])) == expected


def test_a_key_picks_images_from_beside_kspace(tmp_path):
    path = write_h5(tmp_path / "a.h5", kspace=IMAGES, rss=abs(IMAGES))
    assert [holds_kspace(path, key) for key in (None, "kspace", "rss")] == [True, True, False]


def test_measured_kspace_is_told_from_measured_images(shared_data):
    assert [holds_kspace(path) for path in sorted(shared_data.glob("carbon13/*.mat"))] == [True] * 3
    assert not holds_kspace(shared_data / "dce" / "dce_mri.mat")
