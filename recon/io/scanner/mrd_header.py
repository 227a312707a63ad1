"""The XML header of ISMRMRD and fastMRI files, read leniently: real ones often break the schema."""

import base64
import binascii
import contextlib
import math
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from recon.containers.readouts import Encoding, Space
from recon.errors import InputError
from recon.io.scanner.siemens import protocol_number, table_offset
from recon.io.scanner.unsupported import unsupported

_COUNTER_NAMES = {"line": "kspace_encoding_step_1", "partition": "kspace_encoding_step_2"}
_PATIENT_POSITIONS = ("HFP", "HFS", "HFDR", "HFDL", "FFP", "FFS", "FFDR", "FFDL")
_LARGEST = 65535  # sizes and counters have 16 bits


def parse_header(text: str, path: Path | str) -> Element:
    """The root element. Tags lose their namespace."""
    # Taking only the root element leaves out padding, a wrong declaration and any entity definitions.
    whole = re.search(r"<((?:\w{1,32}:)?ismrmrdHeader)\b", text)
    end = text.rfind(f"</{whole[1]}>") if whole else -1
    if whole is None or end < 0:
        raise InputError("has no whole ismrmrdHeader; convert or copy it again", path)
    text = re.sub(r"&(?!#?\w+;)|[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", text[whole.start() : end])
    try:
        header = ElementTree.fromstring(f"{text}</{whole[1]}>")
    except ElementTree.ParseError as error:
        raise InputError(f"its XML header is damaged ({error}); convert or copy it again", path) from error
    for element in header.iter():
        element.tag = element.tag.rpartition("}")[2]
    return header


def read_encodings(header: Element, path: Path | str) -> tuple[Encoding, ...]:
    """Every encoding of the header. Raises for simultaneous multi-slice."""
    elements = header.findall("encoding")
    if not elements:
        raise InputError("its XML header has no encoding; convert it again", path)
    if _is_multi_band(header):
        raise unsupported("simultaneous multi-slice", path)
    return tuple(_encoding(element, path) for element in elements)


def dicom_fields(header: Element, keep_patient: bool) -> dict[str, str]:
    """What the header has for `Geometry.dicom_fields`."""
    position = text_of(header, "measurementInformation/patientPosition")
    fields = {
        "Manufacturer": vendor(header),
        "PatientPosition": position if position in _PATIENT_POSITIONS else "",
    }
    for keyword, tag in (("RepetitionTime", "TR"), ("EchoTime", "TE"), ("FlipAngle", "flipAngle_deg")):
        if value := number_of(header, f"sequenceParameters/{tag}"):
            fields[keyword] = f"{value:g}"
    if keep_patient:
        sex = text_of(header, "subjectInformation/patientGender").upper()
        fields |= {
            "PatientName": text_of(header, "subjectInformation/patientName"),
            "PatientID": text_of(header, "subjectInformation/patientID"),
            "PatientBirthDate": text_of(header, "subjectInformation/patientBirthdate").replace("-", ""),
            "PatientSex": sex if sex in ("F", "M", "O") else "",
        }
    return {keyword: value for keyword, value in fields.items() if value}


def delays(header: Element) -> dict[str, tuple[float, ...]]:
    """The header's lists for `Readouts.delays`."""
    lists = {}
    for name, tag in (("echo_times", "TE"), ("inversion_times", "TI"), ("repetition_times", "TR")):
        listed = (number_of(element, ".") for element in header.findall(f"sequenceParameters/{tag}"))
        lists[name] = tuple(value / 1000 for value in listed if value is not None)
    return lists


def position_offset(header: Element) -> np.ndarray:
    """What the readouts' positions leave out, in LPS millimetres: on Siemens, how far the table has moved."""
    if not from_siemens(header):
        return np.zeros(3)
    where = "measurementInformation/relativeTablePosition"
    stated = np.array([number_of(header, f"{where}/{axis}") or 0 for axis in "xyz"], float)
    return stated if stated.any() else table_offset(siemens_protocol(header))


def siemens_protocol(header: Element) -> str:
    """The text of the twix protocol, which `siemens_to_ismrmrd -B` keeps; else nothing."""
    sections = []
    for parameter in header.iter("userParameterBase64"):
        if text_of(parameter, "name").startswith("SiemensBuffer_"):
            with contextlib.suppress(binascii.Error, ValueError):
                sections.append(base64.b64decode(text_of(parameter, "value")).decode("latin-1"))
    return "\n".join(sections)


def names_echo_planar(header: Element) -> bool:
    """Whether a trajectory or the sequence is called EPI."""
    names = [text_of(element, ".") for element in header.findall("encoding/trajectory")]
    names.append(text_of(header, "sequenceParameters/sequence_type"))
    return any(name.lower() == "epi" or "EPI" in name for name in names)


def echo_planar_description(header: Element) -> Element | None:
    """The description of a trajectory as EPI, with the times of its gradient's ramps."""
    descriptions = header.findall("encoding/trajectoryDescription")
    return next((item for item in descriptions if "EPI" in text_of(item, "identifier").upper()), None)


def from_siemens(header: Element) -> bool:
    """Whether the scan was made on a Siemens scanner."""
    return "siemens" in vendor(header).lower()


def vendor(header: Element) -> str:
    """The scanner's maker, or nothing."""
    return text_of(header, "acquisitionSystemInformation/systemVendor")


def text_of(element: Element, where: str) -> str:
    """The text at the path `where`, or nothing."""
    return (element.findtext(where) or "").strip()


def number_of(element: Element, where: str) -> float | None:
    """The finite number at the path `where`, if there is one."""
    try:
        value = float(text_of(element, where))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _is_multi_band(header: Element) -> bool:
    factors = [number_of(element, ".") for element in header.iter("multiband_factor")]
    for parameter in header.findall("userParameters/*"):
        name = text_of(parameter, "name").rpartition(".")[2]
        if re.fullmatch(r"l?(multi_?band|sms|mb)_?factor", name, re.IGNORECASE):
            factors.append(number_of(parameter, "value"))
    factors.append(protocol_number(siemens_protocol(header), "lMultiBandFactor"))
    return any(factor and factor > 1 for factor in factors)


def _encoding(element: Element, path: Path | str) -> Encoding:
    encoded = _space(element, "encodedSpace", path)
    output = encoded if element.find("reconSpace") is None else _space(element, "reconSpace", path)
    limits: dict[str, range] = {}
    centres: dict[str, int] = {}
    for name in ("line", "partition", "slice", "contrast", "phase", "repetition", "set"):
        where = f"encodingLimits/{_COUNTER_NAMES.get(name, name)}"
        least, most, centre = (_count(element, f"{where}/{tag}") for tag in ("minimum", "maximum", "center"))
        if most is not None:
            limits[name] = range(least or 0, most + 1)
        if centre is not None and name in _COUNTER_NAMES:
            centres[name] = centre
    named = text_of(element, "trajectory").lower()
    cartesian = named in ("", "cartesian")
    return Encoding(
        encoded=encoded, output=output, cartesian=cartesian, trajectory=named, limits=limits, centres=centres
    )


def _space(element: Element, name: str, path: Path | str) -> Space:
    depth = text_of(element, f"{name}/matrixSize/z")
    z, y, x = (_count(element, f"{name}/matrixSize/{axis}") for axis in "zyx")
    if not y or not x or (depth and z is None):
        raise InputError(f"its header has no {name} matrix with sizes from 1 to {_LARGEST}; correct it", path)
    lengths = [number_of(element, f"{name}/fieldOfView_mm/{axis}") or 0 for axis in "zyx"]
    known = all(1e-6 < length < 1e6 for length in lengths)
    return Space(matrix=(z or 1, y, x), lengths=tuple(lengths) if known else None)


def _count(element: Element, where: str) -> int | None:
    value = number_of(element, where)
    return int(value) if value is not None and 0 <= value <= _LARGEST else None
