import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pydicom
import pytest

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries
from recon.errors import InputError, ReconWarning
from recon.io.images.dicom_reader import read_dicom
from recon.io.images.dicom_writer import write_dicom

GEOMETRY = Geometry(
    voxel_size=(1.5, 2, 8),
    directions=((0, 1, 0), (0, 0, -1), (-1, 0, 0)),
    centres=((1, 2, 3), (-7, 2, 3)),
    slice_thickness=6,
    frame_time=0.25,
    trigger_times=(0.125, 0.375, 0.625),
)


def series(sliced=True, **changed):
    images = 1e-9 * np.random.default_rng(0).uniform(size=(2, 3, 5, 6))
    return ImageSeries(images=images, sliced=sliced, geometry=replace(GEOMETRY, **changed))


def volume():
    return series(sliced=False, centres=((1, 2, 3),), trigger_times=(0, 0.25))


@pytest.mark.parametrize(
    "written", [series(), volume(), series(directions=((0, 1, 0), (0, 0, 1), (-1, 0, 0)))]
)
def test_round_trip_whatever_the_names(tmp_path, written):
    write_dicom(written, tmp_path / "out")
    for file, number in zip(sorted((tmp_path / "out").iterdir()), (4, 1, 10, 3, 2, 0)):
        file.rename(file.with_name(str(number)))
    (tmp_path / "out" / "notes.txt").write_text("not an image")
    read = read_dicom(tmp_path / "out")
    np.testing.assert_allclose(read.images, written.images, atol=2e-14)
    assert (read.sliced, read.geometry) == (written.sliced, written.geometry)


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dicom3tools")
@pytest.mark.parametrize(
    "written",
    [
        volume(),
        series(trigger_times=None),
        series(trigger_times=None, frame_time=None),
        series(dicom_fields={"PatientName": "Müller^Zoë", "PatientBirthDate": "19700102", "EchoTime": "1.5"}),
    ],
)
def test_validator_finds_no_error(tmp_path, written):
    write_dicom(written, tmp_path / "out")
    files = sorted((tmp_path / "out").iterdir())
    for command in (["dciodvfy", files[-1]], ["dcentvfy", *files]):
        run = subprocess.run(command, capture_output=True, text=True)
        assert (run.returncode, "Error" in run.stderr) == (0, False), run.stderr


def test_an_earlier_series_is_replaced_with_fresh_identifiers(tmp_path):
    identifiers = set()
    for written in (volume(), series()):
        write_dicom(written, tmp_path / "out")
        for image in map(pydicom.dcmread, (tmp_path / "out").iterdir()):
            identifiers |= {image.SOPInstanceUID, image.SeriesInstanceUID, image.StudyInstanceUID}
    assert len(identifiers) == 2 * (6 + 2)
    assert read_dicom(tmp_path / "out").sliced
    assert [entry.name for entry in tmp_path.iterdir()] == ["out"]


def test_other_files_are_never_replaced(tmp_path):
    (tmp_path / "101.dcm").write_text("precious")
    for target, message in ((tmp_path, "already holds 101.dcm"), (tmp_path / "101.dcm", "name a new folder")):
        with pytest.raises(InputError, match=message):
            write_dicom(series(), target)
    assert (tmp_path / "101.dcm").read_text() == "precious"


def test_needs_a_position(tmp_path):
    with pytest.raises(InputError, match="no position or orientation"):
        write_dicom(series(directions=None), tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_an_invalid_field_is_left_out(tmp_path):
    with pytest.warns(ReconWarning, match="PatientBirthDate"):
        write_dicom(series(dicom_fields={"PatientBirthDate": "yesterday"}), tmp_path / "out")
    assert not pydicom.dcmread(next((tmp_path / "out").iterdir())).PatientBirthDate


def test_folders_that_are_not_one_whole_series(tmp_path):
    for name in ("one", "two"):
        write_dicom(series(), tmp_path / name)
    next((tmp_path / "two").iterdir()).rename(tmp_path / "one" / "stray")
    for name, message in (("one", "2 DICOM series"), ("two", "not a whole series"), (".", "no DICOM images")):
        with pytest.raises(InputError, match=message):
            read_dicom(tmp_path / name)


def test_measured_cine(shared_data):
    read = read_dicom(shared_data / "cine-a")
    frames = [pydicom.dcmread(file).pixel_array for file in sorted((shared_data / "cine-a").iterdir())]
    np.testing.assert_array_equal(read.images, frames)
    assert read.geometry.frame_time == pytest.approx(0.0375)
    assert not read.geometry.dicom_fields
