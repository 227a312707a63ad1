"""Scanner files through `recon mri`: the same images from every layout, in the right place."""

import shutil
import subprocess

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from recon.cli.app import run
from tests.mrd_files import Mrd, coil_images, dft, marked_series, padded
from tests.twix_files import protocol, readout, write_twix

OBLIQUE = Rotation.from_euler("zyx", [35, -20, 50], degrees=True).as_matrix()
PLACE = dict(zip(("read_dir", "phase_dir", "slice_dir"), OBLIQUE))
PATIENT = "<subjectInformation><patientName>Doe^Jane</patientName></subjectInformation>"


def magnitudes(path, *flags):
    assert run(["mri", str(path), "-o", str(path.with_name("images.npy")), *flags]) == 0
    return abs(np.load(path.with_name("images.npy")))


def error(images, truth):
    return np.linalg.norm(images - truth) / np.linalg.norm(truth)


def test_every_layout_gives_the_same_images(tmp_path):
    truth = marked_series(1, 27, 24)
    kspace = dft(padded(coil_images(truth, 4), (27, 48)), (-2, -1))
    mrd = Mrd((48, 27, 1), (24, 27, 1)).add_frames(kspace)
    with h5py.File(tmp_path / "fastmri.h5", "w") as file:
        file.update(kspace=kspace.swapaxes(2, 3).astype(np.complex64), ismrmrd_header=mrd.header())
    blocks = [readout(kspace[0, :, line], Lin=line, centre_line=13) for line in range(27)]
    expected = magnitudes(mrd.write(tmp_path / "scan.h5"))
    assert error(expected, truth) < 0.01
    for path in (tmp_path / "fastmri.h5", write_twix(tmp_path / "scan.dat", (protocol(24, 27), blocks))):
        assert error(magnitudes(path), expected) < 1e-4


@settings(max_examples=8)
@given(
    rows=st.integers(24, 29),
    columns=st.integers(24, 29),
    oversampling=st.sampled_from([1, 2, 3]),
    partial_fourier=st.sampled_from([1, 7 / 8, 6 / 8]),
    echo=st.sampled_from([1, 0.8]),
    seed=st.integers(0, 9),
)
def test_irregular_sampling(tmp_path, rows, columns, oversampling, partial_fourier, echo, seed):
    truth, width = marked_series(2, rows, columns), columns * oversampling
    kspace = dft(padded(coil_images(truth, 3), (rows, width)), (-2, -1))
    line, sample = round(rows * (1 - partial_fourier)), round(width * (1 - echo))
    mrd = Mrd((width, rows, 1), (columns, rows, 1), centre=rows // 2 - line)
    mrd.add_frames(kspace[:, :, line:, sample:], center_sample=width // 2 - sample)
    np.random.default_rng(seed).shuffle(mrd.acquisitions)
    assert error(magnitudes(mrd.write_quickly(tmp_path / "scan.h5")), truth) < 0.03


def test_partial_fourier_beats_zero_filling(tmp_path):
    truth = np.round(5 * marked_series(6, 48, 48)) / 5  # with sharp edges
    mrd = Mrd((48, 48, 1), centre=12).add_frames(dft(coil_images(truth, 4), (-2, -1))[:, :, 12:])
    path = mrd.write_quickly(tmp_path / "scan.h5")
    assert error(magnitudes(path), truth) < 0.8 * error(magnitudes(path, "--method", "zero-filled"), truth)


def oblique_scan(path, encoded, recon, encoded_mm, recon_mm, in_header=""):
    """A Gaussian marker, from its k-space formula. Returns its position in LPS."""
    centre, offset = np.array([12.0, -30, 45]), np.array([13.3, -9.1, 7.0])
    kz, ky, kx = np.ix_(*((np.arange(n) - n // 2) / mm for n, mm in zip(encoded[::-1], encoded_mm[::-1])))
    shift = kx * offset[0] + ky * offset[1] + kz * offset[2]
    kspace = np.exp(-2j * np.pi * shift - 2 * (np.pi * 4) ** 2 * (kx**2 + ky**2 + kz**2))
    mrd = Mrd(encoded, recon, encoded_mm, recon_mm, in_header=in_header)
    heights = [0] if encoded[2] > 1 else [7, -7, 0]
    for (counter, height), (phase, z, y) in (
        (s, i) for s in enumerate(heights) for i in np.ndindex(2, *kspace.shape[:2])
    ):
        gain = 1 if encoded[2] > 1 or height == 7 else 1e-4
        counters = {"slice": counter, "phase": phase, "kspace_encode_step_2": z}
        place = {"position": centre + height * OBLIQUE[2], "physiology_time_stamp": (4 + 16 * phase, 0, 0)}
        mrd.add(gain * kspace[None, z, y], y, **counters, **place, **PLACE)
    mrd.write_quickly(path)
    return centre + offset @ OBLIQUE


def centroid(values, positions):
    weights = np.where(values > 0.05 * values.max(), values, 0)
    return np.tensordot(weights, positions, weights.ndim) / weights.sum()


@pytest.mark.parametrize(
    "spaces",
    [
        ((48, 21, 1), (24, 21, 1), (144, 52.5, 5), (72, 52.5, 5)),
        ((50, 22, 1), (25, 32, 1), (150, 75, 5), (75, 60, 5)),
        ((24, 20, 16), (24, 20, 13), (72, 60, 56), (72, 60, 45.5)),
    ],
    ids=["oversampled", "interpolated", "volume"],
)
def test_the_marker_lands_at_its_position(tmp_path, spaces):
    expected = oblique_scan(tmp_path / "scan.h5", *spaces)
    command = ["mri", str(tmp_path / "scan.h5"), "--method", "zero-filled", "-o"]
    assert run([*command, str(tmp_path / "cine.nii.gz")]) == 0
    assert run([*command, str(tmp_path / "cine"), "--dicom"]) == 0

    nifti = nibabel.load(tmp_path / "cine.nii.gz")
    voxels = np.moveaxis(np.indices(nifti.shape[:3]), 0, -1)
    found = centroid(nifti.get_fdata()[..., 0], nibabel.affines.apply_affine(nifti.affine, voxels))
    np.testing.assert_allclose(found * [-1, -1, 1], expected, atol=0.2)  # millimetres
    assert nifti.header.get_zooms()[3] == pytest.approx(0.04)

    images = [pydicom.dcmread(file) for file in (tmp_path / "cine").iterdir()]
    assert {image.TriggerTime for image in images} == {10, 50}
    positions = []
    for image in images:
        along_row, along_column = np.reshape(image.ImageOrientationPatient, (2, 3))
        steps = np.array([along_column, along_row]) * np.array(image.PixelSpacing)[:, None]
        pixels = np.moveaxis(np.indices(image.pixel_array.shape), 0, -1)
        positions.append(np.array(image.ImagePositionPatient) + pixels @ steps)
    found = centroid(np.array([image.pixel_array for image in images], float), np.array(positions))
    np.testing.assert_allclose(found, expected, atol=0.2)


@pytest.mark.parametrize(
    ("output", "flags", "named"),
    [
        ("cine", ["--dicom"], False),
        ("cine", ["--dicom", "--keep-patient"], True),
        *((f"cine.{suffix}", ["--keep-patient"], False) for suffix in ("h5", "nii", "mat", "tif")),
    ],
)
def test_the_patient_is_named_only_in_dicom_and_on_request(tmp_path, capsys, output, flags, named):
    oblique_scan(tmp_path / "scan.h5", (24, 20, 1), None, (72, 60, 5), (72, 60, 5), PATIENT)
    target = tmp_path / "out" / output
    assert run(["mri", str(tmp_path / "scan.h5"), "--method", "zero-filled", "-o", str(target), *flags]) == 0
    files = [file for file in target.parent.rglob("*") if file.is_file()]
    assert {b"Doe^Jane" in file.read_bytes() for file in files} == {named}
    assert "Doe" not in "".join(capsys.readouterr())


def test_dicom_needs_geometry(tmp_path, capsys):
    path = Mrd((8, 6, 1)).add_frames(np.ones((1, 1, 6, 8))).write_quickly(tmp_path / "scan.h5")
    assert run(["mri", str(path), "-o", str(tmp_path / "cine"), "--dicom"]) == 2
    assert "scan.h5: gives no position or orientation" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("edge", "encoded"), [(0.5, 64), (np.pi, 32), (16, 32), (16, 64), (32, 64)])
def test_radial_scan_in_any_units(tmp_path, edge, encoded):
    truth = marked_series(1, 32, 32)
    images, index = coil_images(truth, 4)[0], np.arange(32) - 16
    mrd = Mrd((encoded, 51, 1), (32, 32, 1), trajectory="radial")
    for spoke, angle in enumerate(np.arange(51) * np.pi / 51):
        k = np.outer(np.arange(-32, 32) / 64, [np.cos(angle), np.sin(angle)])
        along_x, along_y = np.exp(-2j * np.pi * k.T[:, :, None] * index)
        mrd.add(np.einsum("cyx,sy,sx->cs", images, along_y, along_x) / 32, spoke, positions=2 * edge * k)
    images = magnitudes(mrd.write_quickly(tmp_path / "scan.h5"))
    assert error(images * truth.sum() / images.sum(), truth) < 0.03


@pytest.mark.skipif(not shutil.which("ismrmrd_generate_cartesian_shepp_logan"), reason="needs ismrmrd-tools")
def test_file_of_the_reference_generator(tmp_path):
    arguments = ["-m", "128", "-c", "8", "-r", "4", "-a", "2", "-C", "-o", tmp_path / "scan.h5"]
    subprocess.run(["ismrmrd_generate_cartesian_shepp_logan", *arguments], check=True, capture_output=True)
    with h5py.File(tmp_path / "scan.h5") as file:
        phantom, maps = (file[f"dataset/{name}"][0].view(np.complex64) for name in ("phantom", "csm"))
    truth = abs(phantom) * np.linalg.norm(maps, axis=0)
    images = magnitudes(tmp_path / "scan.h5")
    errors = np.sqrt(np.mean((images * np.sum(images * truth) / np.sum(images**2) - truth) ** 2, axis=(1, 2)))
    assert 20 * np.log10(truth.max() / errors.max()) > 35


def test_radial_twix_with_a_given_trajectory_is_binned(tmp_path):
    angles = np.arange(102) * np.pi * (np.sqrt(5) - 1) / 2
    k = np.exp(1j * angles)[:, None] * np.arange(-32, 32) / 64
    np.save(tmp_path / "k.npy", k)
    blob = np.exp(-2j * np.pi * (5 * k.real - 3 * k.imag) - 60 * abs(k) ** 2)
    blocks = [readout(samples[None]) for samples in blob]
    for spoke, block in enumerate(blocks):
        block.mdh.TimeStamp = 1000 + 2 * spoke
    path = write_twix(tmp_path / "scan.dat", (protocol(32, 32), blocks))
    flags = ["--trajectory", str(tmp_path / "k.npy"), "--spokes-per-frame", "51"]
    assert run(["mri", str(path), "-o", str(tmp_path / "a.nii"), *flags]) == 0
    nifti = nibabel.load(tmp_path / "a.nii")
    assert nifti.header.get_zooms() == pytest.approx((2, 2, 5, 51 * 0.005))
    assert np.unravel_index(nifti.get_fdata()[..., 0, 1].argmax(), (32, 32)) == (16 + 5, 16 - 3)
