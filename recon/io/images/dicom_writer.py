"""Write a series as derived MR images (DICOM PS3.3, A.4), one file for each plane and frame."""

import copy
import math
import re
import shutil
from collections.abc import Sequence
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
from recon.io.images.derived import LABELS, Derived, frame_delays, usual_peak
from recon.io.images.placement import as_planes, plane_corners

DESCRIPTION = "recon (research use only)"
_OUR_NAMES = re.compile(r"slice\d{3,}_frame\d{4,}\.dcm")
_PEAK = 32767  # of the stored values: some viewers take all 16-bit pixels as signed
_UNITS = {
    "arbitrary": ("[arb'U]", "arbitrary unit"),
    "ms": ("ms", "millisecond"),
    "rad": ("rad", "radian"),
    "1": ("1", "no units"),
}
_IMAGE_TYPES = {"T1map": "T1 MAP", "T2map": "T2 MAP", "T2starmap": "T2 MAP", "part-phase": "PHASE MAP"}

# The standard wants these present, and empty when unknown.
_MAY_BE_EMPTY = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "Laterality"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName", "Manufacturer"),
    *("PositionReferenceIndicator", "ScanOptions", "RepetitionTime", "EchoTime", "EchoTrainLength"),
)


def require_geometry(geometry: Geometry, path: Path | None) -> None:
    """Refuse the input at `path` unless it says where its images lie."""
    if not geometry.placed:
        raise InputError(
            f"gives no {geometry.unknown}, which DICOM needs; drop --dicom and write .nii or .h5", path
        )


def check_dicom_folder(folder: Path) -> None:
    """Refuse a `folder` that holds anything but earlier series of ours, which are replaced."""
    try:
        inner = [entry for entry in folder.iterdir() if entry.name in LABELS and entry.is_dir()]
        entries = [entry for one in (folder, *inner) for entry in one.iterdir() if entry not in inner]
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"cannot be a DICOM folder: {error.strerror}; name a new folder", folder) from error
    if foreign := [entry.relative_to(folder) for entry in entries if not _OUR_NAMES.fullmatch(entry.name)]:
        raise InputError(f"already holds {min(foreign)}; name a new or empty folder for DICOM", folder)


def write_dicom(series: ImageSeries, folder: Path, derived: Sequence[Derived] = ()) -> None:
    """Write magnitudes as 16-bit images with one scale, which the real-world value mapping records.

    Each of `derived` becomes a further series of the same study, in a folder inside `folder`.
    """
    require_geometry(series.geometry, folder)
    check_dicom_folder(folder)
    shared = _describe_study(series.geometry, volume=series.images.ndim == 4 and not series.sliced)
    target = folder.resolve()
    with atomic_path(target) as unfinished:
        for number, one in enumerate((None, *derived), 1):
            image, shown = copy.deepcopy(shared), one.series if one else series
            image.SeriesNumber, image.SeriesInstanceUID = number, generate_uid(None)
            planes = as_planes(shown, folder)
            stored = _describe_values(image, planes if one else np.abs(planes), one)
            _write_series(image, stored, shown.geometry, unfinished / one.label if one else unfinished)
        earlier = unfinished.with_suffix(".earlier.part")
        if target.exists():  # only an empty folder can be replaced in one step
            target.rename(earlier)
    shutil.rmtree(earlier, ignore_errors=True)


def _write_series(image: Dataset, planes: np.ndarray, geometry: Geometry, folder: Path) -> None:
    """A file for each of `planes` (frame, plane, y, x), which hold the values to store."""
    folder.mkdir()
    times = _describe_timing(image, geometry, len(planes))
    for plane, corner in enumerate(plane_corners(geometry, planes.shape[1:])):
        image.ImagePositionPatient = _decimals(corner)
        image.SliceLocation = _decimals(corner @ np.array(geometry.directions)[2])
        for frame, pixels in enumerate(planes[:, plane]):
            image.SOPInstanceUID = generate_uid(None)
            image.InstanceNumber = plane * len(planes) + frame + 1
            image.TemporalPositionIdentifier = frame + 1
            for keyword, seconds in times.items():
                setattr(image, keyword, _decimals(1000 * seconds[frame]))
            image.PixelData = pixels.tobytes()
            image.save_as(folder / f"slice{plane + 1:03}_frame{frame + 1:04}.dcm", enforce_file_format=True)


def _describe_study(geometry: Geometry, volume: bool) -> Dataset:
    """What all series of one reconstruction share."""
    assert geometry.voxel_size and geometry.directions
    image = Dataset()
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    image.SpecificCharacterSet = "ISO_IR 192"
    for keyword in _MAY_BE_EMPTY:
        setattr(image, keyword, None)
    image.SOPClassUID, image.Modality = MRImageStorage, "MR"
    image.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    image.SeriesDescription = DESCRIPTION
    image.DerivationDescription = "Reconstructed from raw data by lowrank-recon"
    image.StudyInstanceUID, image.FrameOfReferenceUID = generate_uid(None), generate_uid(None)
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
    return image


def _describe_values(image: Dataset, planes: np.ndarray, derived: Derived | None) -> np.ndarray:
    """Say how the stored values turn into `planes`, and return those stored values."""
    image.Rows, image.Columns = planes.shape[-2:]
    image.SamplesPerPixel, image.PhotometricInterpretation = 1, "MONOCHROME2"
    image.BitsAllocated, image.BitsStored, image.HighBit, image.PixelRepresentation = 16, 16, 15, 0
    unit = derived.unit if derived else "arbitrary"
    least = -math.pi if unit == "rad" else 0.0
    slope = (float(planes.max()) - least) / _PEAK or 1.0
    if unit in ("ms", "1"):  # a power of ten, so that even the stored values can be read
        slope = 10.0 ** math.ceil(math.log10(slope))
    stored = np.stack(
        [np.rint((frame.astype(float) - least) / slope).clip(0).astype("<u2") for frame in planes]
    )
    if unit == "arbitrary":
        white = max(2, round(float(np.percentile(stored[len(stored) // 2], 99.9))))
        image.WindowCenter, image.WindowWidth = white // 2, white
    else:  # most viewers show units only through these, which the MR image's definition does not list
        image.RescaleSlope, image.RescaleIntercept = _decimals(slope), _decimals(least)
        image.RescaleType = "US" if unit == "1" else unit
        most = math.pi if unit == "rad" else usual_peak(planes[planes > 0])
        image.WindowCenter, image.WindowWidth = _decimals((most + least) / 2), _decimals(most - least)
        image.VOILUTFunction = "LINEAR_EXACT"  # the default takes a width below 1 for an error
    image.RealWorldValueMappingSequence = [_value_mapping(derived, unit, slope, least)]
    if derived:
        image.SeriesDescription = f"{derived.label}, {DESCRIPTION}"
        image.ImageType = ["DERIVED", "SECONDARY", _IMAGE_TYPES.get(derived.label, "OTHER")]
    return stored


def _value_mapping(derived: Derived | None, unit: str, slope: float, intercept: float) -> Dataset:
    code = Dataset()
    code.CodingSchemeDesignator = "UCUM"
    code.CodeValue, code.CodeMeaning = _UNITS[unit]
    mapping = Dataset()
    mapping.LUTLabel = derived.label.upper() if derived else "MAGNITUDE"
    mapping.LUTExplanation = derived.meaning if derived else "Magnitude in the units of the raw data"
    mapping.MeasurementUnitsCodeSequence = [code]
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", _PEAK)
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, intercept
    return mapping


def _describe_timing(image: Dataset, geometry: Geometry, frames: int) -> dict[str, tuple[float, ...]]:
    """Set what holds for all frames, and return by keyword the times that each frame has for itself."""
    image.NumberOfTemporalPositions = frames
    if geometry.frame_time:
        image.TemporalResolution = _decimals(1000 * geometry.frame_time)
    times = frame_delays(geometry, frames)
    if "InversionTime" in times:  # the standard allows it only in such sequences
        image.ScanningSequence = ["RM", "IR"]
    if geometry.trigger_times:  # and this only in gated scans
        image.ScanOptions, image.CardiacNumberOfImages = "CG", frames
        times["TriggerTime"] = geometry.trigger_times
    return times


def _decimals(values: object) -> list[str]:
    return [format_number_as_ds(float(f"{value:.9g}")) for value in np.ravel(np.array(values))]
