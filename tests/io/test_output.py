"""Outputs, read by other programs and by `read_images`."""

import dataclasses
import json

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries, Result
from recon.errors import InputError
from recon.io.images.reading import read_images
from recon.io.output import check_output, save
from recon.io.result_file import read_result
from recon.metrics import score
from tests.array_files import bart, noise, write_pair

IMAGES = noise(3, 8, 9)
GEOMETRY = Geometry(voxel_size=(0.0005, 0.0004, 0.001), frame_time=0.25, dicom_fields={"PatientName": "Doe"})
RESULT = Result(
    kind="phaseless",
    images=IMAGES,
    geometry=GEOMETRY,
    summary="three frames",
    options={"rank": 2},
    choices={"rank": np.int64(2), "noise": np.float32(0.5)},
    arrays={"pupil": noise(4, 4)},
    history=(1.0, 0.5),
    validation={"default": 0.1},
    warnings=("look again",),
    scores=score(IMAGES + 0.1, IMAGES),
)


@pytest.mark.parametrize("suffix", [".npy", ".h5", ".mat", ".cfl", ".tif"])
@pytest.mark.parametrize(
    ("shape", "sliced"),
    [
        ((1, 8, 9), False),
        ((3, 8, 9), False),
        ((1, 4, 8, 9), False),
        ((3, 3, 8, 9), True),
        ((2, 1, 8, 9), True),
    ],
)
def test_outputs_read_back(tmp_path, suffix, shape, sliced):
    images, path = noise(*shape), tmp_path / f"out{suffix}"
    save(ImageSeries(images=images, sliced=sliced), path)
    expected = abs(images) if suffix == ".tif" else images
    np.testing.assert_array_equal(read_images(path, like=shape, sliced=sliced).images, expected, strict=True)
    if not (sliced and suffix == ".npy"):  # .npy cannot say that its first axis is slices
        series = read_images(path)
        assert (series.images.shape, series.sliced) == (shape, sliced)


def test_matlab_sees_x_first(tmp_path):
    save(RESULT, tmp_path / "out.mat")
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "out.mat")["images"], IMAGES.T)


def test_bart_finds_time_and_slices_on_its_dimensions(tmp_path):
    images = noise(2, 3, 8, 9)
    save(ImageSeries(images=images, sliced=True), tmp_path / "out.cfl")
    bart(tmp_path, "slice 13 1 10 2 0 4 out column")
    np.testing.assert_array_equal(np.fromfile(tmp_path / "column.cfl", np.complex64), images[1, 2, :, 4])


def test_a_phaseless_tiff_is_a_hyperstack_of_amplitude_and_phase(tmp_path):
    save(RESULT, tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert (file.series[0].axes, file.pages.first.get_resolution()) == ("TCYX", (2, 2.5))
        assert file.imagej_metadata.items() >= {"unit": "um", "finterval": 0.25, "hyperstack": True}.items()
        np.testing.assert_array_equal(file.asarray(), np.stack([abs(IMAGES), np.angle(IMAGES)], axis=1))
    series = read_images(tmp_path / "out.tif")
    np.testing.assert_allclose(series.images, IMAGES, atol=1e-6)
    assert series.geometry.voxel_size == pytest.approx(GEOMETRY.voxel_size)


def test_a_gif_plays_the_frames_with_slices_as_tiles(tmp_path):
    images = np.zeros((3, 2, 8, 9))
    images[1, 0], images[2, 1] = 2, 1
    save(ImageSeries(images=images, sliced=True, geometry=GEOMETRY), tmp_path / "out.gif")
    with Image.open(tmp_path / "out.gif") as film:
        assert (film.n_frames, film.size, film.info["duration"]) == (2, (18, 16), 250)
        assert np.asarray(film.convert("L"))[::8, ::9].tolist() == [[0, 255], [0, 0]]
        film.seek(1)
        assert np.asarray(film.convert("L"))[::8, ::9].tolist() == [[0, 0], [128, 0]]


def test_the_result_file_keeps_the_record_and_no_patient(tmp_path):
    path = tmp_path / "out.h5"
    result = dataclasses.replace(RESULT, sources=(tmp_path / "in.h5",))
    save(result, path)
    np.testing.assert_equal(vars(read_result(path)), vars(result))
    assert b"Doe" not in path.read_bytes()
    with h5py.File(path, "r+") as file:
        assert {"recon", "numpy"} <= json.loads(file.attrs["versions"]).keys()
        file.attrs["format_version"] += 1
    for read in (read_result, read_images):
        with pytest.raises(InputError, match="format version 2, and this recon reads up to 1"):
            read(path)


def test_no_output_replaces_an_input(tmp_path):
    write_pair(tmp_path / "k", IMAGES, [0, 1, 2])
    (tmp_path / "link.npy").symlink_to(tmp_path / "k.cfl")
    for output, source in [("k.cfl", "k.hdr"), ("k.cfl", "k"), ("link.npy", "k.cfl")]:
        with pytest.raises(InputError, match="would replace the input"):
            check_output(tmp_path / output, [tmp_path / source])
    with pytest.raises(InputError, match="would replace the input"):
        check_output(tmp_path, [tmp_path / "k.cfl"], dicom=True)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("out.png", "no output format"),
        ("folder.npy", "not a plain file"),
        ("file/out.npy", "writable folder"),
    ],
)
def test_impossible_outputs_are_refused_before_any_work(tmp_path, name, cause):
    (tmp_path / "folder.npy").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause):
        check_output(tmp_path / name, [])


@pytest.mark.parametrize("suffix", [".npy", ".h5", ".mat", ".cfl", ".tif", ".gif"])
def test_a_full_disk_leaves_the_earlier_output_whole(tmp_path, suffix):
    resource = pytest.importorskip("resource")
    save(RESULT, tmp_path / f"out{suffix}")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot be written"):
            save(ImageSeries(images=noise(6, 512, 512)), tmp_path / f"out{suffix}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
