"""Write a series as derived MR images (DICOM PS3.3, A.4), one file for each plane and frame."""

import re
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom import config
from pydicom.datadict import dictionary_VR
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from pydicom.valuerep import format_number_as_ds, validate_value

from recon.containers.geometry import Geometry
from recon.containers.result import ImageSeries
from recon.errors import InputError, warn
from recon.io.atomic import atomic_path
from recon.io.images.placement import as_planes, plane_corners

DESCRIPTION = "recon (research use only)"
_OUR_NAMES = re.compile(r"slice\d{3,}_frame\d{4,}\.dcm")
_PEAK = 32767  # of the stored values: some viewers take all 16-bit pixels as signed

# The standard wants these present, and empty when unknown.
_MAY_BE_EMPTY = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "Laterality"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName", "Manufacturer"),
    *("PositionReferenceIndicator", "ScanOptions", "RepetitionTime", "EchoTime", "EchoTrainLength"),
)


def require_geometry(geometry: Geometry, path: Path | None) -> None:
    """Refuse the input at `path` unless it says where its images lie."""
    if not geometry.placed:
        missing = "position or orientation" if geometry.voxel_size else "voxel size, position or orientation"
        raise InputError(f"gives no {missing}, which DICOM needs; drop --dicom and write .nii or .h5", path)


def check_dicom_folder(folder: Path) -> None:
    """Refuse a `folder` that holds anything but an earlier series of ours, which is replaced."""
    try:
        foreign = [entry.name for entry in folder.iterdir() if not _OUR_NAMES.fullmatch(entry.name)]
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"cannot be a DICOM folder: {error.strerror}; name a new folder", folder) from error
    if foreign:
        raise InputError(f"already holds {min(foreign)}; name a new or empty folder for DICOM", folder)


def write_dicom(series: ImageSeries, folder: Path) -> None:
    """Write magnitudes as 16-bit images with one scale, which the real-world value mapping records."""
    geometry = series.geometry
    require_geometry(geometry, folder)
    check_dicom_folder(folder)
    planes = np.abs(as_planes(series, folder))
    slope = float(planes.max()) / _PEAK or 1.0
    image = Dataset()
    _describe_series(image, geometry, volume=series.images.ndim == 4 and not series.sliced)
    _describe_pixels(image, planes, slope)
    _describe_timing(image, geometry, len(planes))
    target = folder.resolve()
    with atomic_path(target) as unfinished:
        unfinished.mkdir()
        for plane, corner in enumerate(plane_corners(geometry, planes.shape[1:])):
            image.ImagePositionPatient = _decimals(corner)
            image.SliceLocation = _decimals(corner @ np.array(geometry.directions)[2])
            for frame, pixels in enumerate(planes[:, plane]):
                image.SOPInstanceUID = generate_uid(None)
                image.InstanceNumber = plane * len(planes) + frame + 1
                image.TemporalPositionIdentifier = frame + 1
                if geometry.trigger_times:  # the standard allows it only in gated scans
                    image.TriggerTime = _decimals(1000 * geometry.trigger_times[frame])
                image.PixelData = np.rint(pixels.astype(float) / slope).astype("<u2").tobytes()
                name = f"slice{plane + 1:03}_frame{frame + 1:04}.dcm"
                image.save_as(unfinished / name, enforce_file_format=True)
        earlier = unfinished.with_suffix(".earlier.part")
        if target.exists():  # only an empty folder can be replaced in one step
            target.rename(earlier)
    shutil.rmtree(earlier, ignore_errors=True)


def _describe_series(image: Dataset, geometry: Geometry, volume: bool) -> None:
    assert geometry.voxel_size and geometry.directions
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    image.SpecificCharacterSet = "ISO_IR 192"
    for keyword in _MAY_BE_EMPTY:
        setattr(image, keyword, None)
    image.SOPClassUID, image.Modality = MRImageStorage, "MR"
    image.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    image.SeriesDescription = DESCRIPTION
    image.DerivationDescription = "Reconstructed from raw data by lowrank-recon"
    for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        setattr(image, keyword, generate_uid(None))
    image.SeriesNumber = 1
    image.ContentDate, image.ContentTime = datetime.now().strftime("%Y%m%d %H%M%S").split()
    image.ScanningSequence, image.SequenceVariant = "RM", "NONE"  # research mode
    image.MRAcquisitionType = "3D" if volume else "2D"
    image.ImageOrientationPatient = _decimals(geometry.directions[:2])
    image.PixelSpacing = _decimals(geometry.voxel_size[1::-1])  # between rows first
    image.SliceThickness = _decimals(geometry.slice_thickness or geometry.voxel_size[2])
    image.SpacingBetweenSlices = _decimals(geometry.voxel_size[2])
    for keyword, value in geometry.dicom_fields.items():
        try:
            validate_value(dictionary_VR(keyword), value, config.RAISE)
            setattr(image, keyword, re.sub(r"[\\\x00-\x1f]", " ", value))
        except ValueError:
            warn(f"the input's {keyword} is not valid in DICOM, and is left out")


def _describe_pixels(image: Dataset, planes: np.ndarray, slope: float) -> None:
    image.Rows, image.Columns = planes.shape[-2:]
    image.SamplesPerPixel, image.PhotometricInterpretation = 1, "MONOCHROME2"
    image.BitsAllocated, image.BitsStored, image.HighBit, image.PixelRepresentation = 16, 16, 15, 0
    white = max(2, round(float(np.percentile(planes[len(planes) // 2], 99.9)) / slope))
    image.WindowCenter, image.WindowWidth = white // 2, white
    units = Dataset()
    units.CodeValue, units.CodingSchemeDesignator, units.CodeMeaning = "[arb'U]", "UCUM", "arbitrary unit"
    mapping = Dataset()
    mapping.LUTLabel, mapping.LUTExplanation = "MAGNITUDE", "Magnitude in the units of the raw data"
    mapping.MeasurementUnitsCodeSequence = [units]
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", _PEAK)
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, 0.0
    image.RealWorldValueMappingSequence = [mapping]


def _describe_timing(image: Dataset, geometry: Geometry, frames: int) -> None:
    image.NumberOfTemporalPositions = frames
    if geometry.frame_time:
        image.TemporalResolution = _decimals(1000 * geometry.frame_time)
    if geometry.trigger_times:
        image.ScanOptions, image.CardiacNumberOfImages = "CG", frames


def _decimals(values: object) -> list[str]:
    return [format_number_as_ds(float(f"{value:.9g}")) for value in np.ravel(np.array(values))]
