import gzip

import nibabel
import numpy as np
import pytest

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries
from recon.errors import InputError, ReconWarning
from recon.io.images.nifti import read_nifti, write_nifti

TURNED = ((0, 1, 0), (0, 0, -1), (-1, 0, 0))


def placed(*centres):
    return Geometry(voxel_size=(1.5, 2, 8), directions=TURNED, centres=centres, frame_time=0.25)


@pytest.mark.parametrize("name", ["cine.nii", "cine.nii.gz"])
@pytest.mark.parametrize(
    ("shape", "centres"),
    [((3, 5, 6), [(1, 2, 3)]), ((3, 4, 5, 6), [(1, 2, 3)]), ((2, 3, 5, 6), [(1, 2, 3), (-7, 2, 3)])],
)
def test_round_trip(tmp_path, name, shape, centres):
    images = np.random.default_rng(0).normal(size=shape).astype(np.float32) + 1j
    write_nifti(
        ImageSeries(images=images, sliced=len(centres) > 1, geometry=placed(*centres)), tmp_path / name
    )
    read = read_nifti(tmp_path / name)
    np.testing.assert_allclose(read.images, abs(images), rtol=1e-6)
    assert (read.sliced, read.geometry) == (len(centres) > 1, placed(*centres))
    theirs = nibabel.load(tmp_path / name)
    assert (theirs.shape[:2], theirs.shape[3], theirs.header.get_zooms()) == ((6, 5), 3, (1.5, 2, 8, 0.25))
    np.testing.assert_allclose(theirs.get_qform(), theirs.get_sform(), atol=1e-5)


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (Geometry(), "no voxel size, position"),
        (placed((0, 0, 0), (-8, 0, 0), (-30, 0, 0)), "unevenly spaced"),
    ],
)
def test_no_position_is_invented(tmp_path, geometry, message):
    with pytest.warns(ReconWarning, match=message):
        write_nifti(
            ImageSeries(images=np.ones((3, 1, 4, 4)), sliced=True, geometry=geometry), tmp_path / "a.nii"
        )
    header = nibabel.load(tmp_path / "a.nii").header
    assert header["sform_code"] == header["qform_code"] == 0
    assert read_nifti(tmp_path / "a.nii").geometry.voxel_size == geometry.voxel_size


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_scaled_big_endian_file_of_nibabel(tmp_path, kind):
    values = np.random.default_rng(0).uniform(5, 9, (6, 5, 1, 3))
    image = kind(values, np.diag([-2, -3, 4, 1]), kind.header_class(endianness=">"), dtype="i2")
    image.header.set_xyzt_units("mm", "msec")
    image.header.set_zooms((2, 3, 4, 40))
    nibabel.save(image, tmp_path / "a.nii")
    read = read_nifti(tmp_path / "a.nii")
    np.testing.assert_allclose(read.images, values.T[:, 0], atol=1e-3)
    assert (read.geometry.centres, read.geometry.frame_time) == (((6, 6, 0),), 0.04)


def test_header_that_claims_too_much(tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000, 30000, 100))
    header["vox_offset"] = 352
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(1000)))
    with pytest.raises(InputError, match="claims 360,000,000,352 bytes"):
        read_nifti(tmp_path / "a.nii.gz")
